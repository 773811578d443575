// Builds elements. Strings only ever become text nodes or attribute values, so no input can become markup.

export type Child = Node | string | number | null | undefined | false | Child[];
type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => void)>;

/** `spec` is a tag and its classes, as in `button.primary`. A function in `attributes` listens to the event so named. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  spec: Tag | `${Tag}.${string}`,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const [tag, ...classes] = spec.split(".");
  return dress(document.createElement(tag as Tag), classes, attributes, children);
}

export function svg(spec: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  const [tag = "g", ...classes] = spec.split(".");
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, attributes, children);
}

/** Replaces an element's children. */
export function fill(element: Element, ...children: Child[]): void {
  const fragment = document.createDocumentFragment();
  const add = (child: Child): void => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child instanceof Node) fragment.append(child);
    else if (child || child === 0) fragment.append(visible(String(child)));
  };
  add(children);
  element.replaceChildren(fragment);
}

function dress<E extends Element>(element: E, classes: string[], attributes: Attributes, children: Child[]): E {
  element.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, children);
  return element;
}

/** Spells out the characters that would be invisible or would reverse the text around them. */
function visible(text: string): string {
  const hidden = /(?![\t\n\r])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;
  return text.replace(hidden, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

export function count(amount: number, one: string, many = `${one}s`): string {
  return `${amount.toLocaleString("en")} ${amount === 1 ? one : many}`;
}

/** The name of the CSS class that colours a key. */
export function hue(index: number): string {
  return `hue${index % 6}`;
}

export function logo(): SVGElement {
  const dots = [
    [12, 4],
    [5, 12],
    [19, 12],
    [12, 20],
  ];
  return svg(
    "svg.logo",
    { viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: "M12 4 5 12l7 8 7-8z" }),
    dots.map(([cx, cy]) => svg("circle", { cx, cy, r: 3 })),
  );
}
