// Inputs for a function's arguments, made from their WIT types.

import type { WitType } from "../client.ts";
import { fill, h } from "../ui/dom.ts";
import type { Param } from "./api.ts";
import { choice, labelled, textInput } from "./widgets.ts";

export type Editor<T = unknown> = { element: HTMLElement; read(): T };

export function argumentsEditor(params: Param[]): Editor<unknown[]> {
  const fields = params.map(({ name, type }) => field(name, type));
  return {
    element: h("div.fields", {}, ...fields.map(({ element }) => element)),
    read: () => fields.map(({ read }) => read()),
  };
}

function field(name: string, type: WitType): Editor {
  const { element, read } = editor(type);
  const label = [name, " ", h("code.muted", {}, typeof type === "string" ? type : Object.keys(type)[0])];
  const single = element instanceof HTMLInputElement || element instanceof HTMLSelectElement;
  return { element: single ? labelled(label, element) : h("fieldset", {}, h("legend", {}, label), element), read };
}

function editor(type: WitType): Editor {
  if (typeof type === "string") return scalar(type);
  if ("list" in type) return list(type.list);
  if ("tuple" in type) return argumentsEditor(type.tuple.map((type, index) => ({ name: String(index), type })));
  if ("record" in type) {
    const { element, read } = argumentsEditor(type.record);
    return { element, read: () => Object.fromEntries(read().map((item, index) => [type.record[index]?.name, item])) };
  }
  if ("enum" in type) {
    const element = choice(type.enum);
    return { element, read: () => element.value };
  }
  if ("flags" in type) {
    const boxes = type.flags.map((name) => ({ name, box: h("input", { type: "checkbox" }) }));
    return {
      element: h("div.row", {}, ...boxes.map(({ name, box }) => h("label.row", {}, box, name))),
      read: () => boxes.filter(({ box }) => box.checked).map(({ name }) => name),
    };
  }
  if ("variant" in type) return cases(new Map(type.variant.map(({ name, type }) => [name, type])));
  if ("result" in type) return cases(new Map(Object.entries({ ok: type.result.ok, err: type.result.err })));
  const { element, read } = cases(new Map(Object.entries({ none: null, some: type.option })));
  const nested = typeof type.option === "object" && "option" in type.option;
  return { element, read: () => (read().tag === "none" ? null : nested ? read() : read().value) };
}

function scalar(type: Extract<WitType, string>): Editor {
  if (type === "bool") {
    const element = h("input", { type: "checkbox" });
    return { element, read: () => element.checked };
  }
  if (type === "string") return checked(() => "", String, false);
  if (type === "char") return checked((text) => ([...text].length === 1 ? "" : "Enter one character."), String);
  if (type === "f32" || type === "f64") {
    const valid = (text: string): boolean => text.trim() === "NaN" || (text.trim() !== "" && !Number.isNaN(+text));
    return checked((text) => (valid(text) ? "" : "Enter a number."), Number);
  }
  const values = 2n ** BigInt(type.slice(1));
  const min = type.startsWith("s") ? -values / 2n : 0n;
  const max = min + values - 1n;
  const fits = (text: string): boolean => /^\s*[-+]?\d+\s*$/.test(text) && BigInt(text) >= min && BigInt(text) <= max;
  return checked((text) => (fits(text) ? "" : `Enter a whole number from ${min} to ${max}.`), BigInt);
}

function checked(complain: (text: string) => string, parse: (text: string) => unknown, required = true): Editor {
  const element = textInput("", required);
  element.addEventListener("input", () => element.setCustomValidity(complain(element.value)));
  return { element, read: () => parse(element.value) };
}

function list(type: WitType): Editor<unknown[]> {
  const items = new Set<Editor>();
  const append = (): void => {
    const item = field("item", type);
    const remove = (): void => {
      items.delete(item);
      row.remove();
      add.focus();
    };
    const row = h("div.item", {}, item.element, h("button.small", { type: "button", click: remove }, "Remove"));
    items.add(item);
    add.before(row);
    row.querySelector<HTMLElement>("input, select, button")?.focus();
  };
  const add = h("button.small", { type: "button", click: append }, "Add item");
  return { element: h("div.items", {}, add), read: () => [...items].map(({ read }) => read()) };
}

function cases(payloads: Map<string, WitType | null>): Editor<{ tag: string; value: unknown }> {
  const tag = choice([...payloads.keys()]);
  const slot = h("div.contents");
  let payload: Editor | undefined;
  const show = (): void => {
    const type = payloads.get(tag.value);
    payload = type ? field("value", type) : undefined;
    fill(slot, payload?.element);
  };
  tag.addEventListener("change", show);
  show();
  return {
    element: h("div.fields", {}, labelled("case", tag), slot),
    read: () => ({ tag: tag.value, value: payload ? payload.read() : null }),
  };
}
