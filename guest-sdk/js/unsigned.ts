/** The engine passes a `u32` as if it were signed, which garbles those from 2^31 up. This converts them on the way. */

/** Where a value holds a `u32`: itself, in each item, in some fields, or in the payloads of some cases. */
export type Places = true | { each: Places } | { fields: Record<string, Places> } | { cases: Record<string, Places> };

export const fromEngine = (value: unknown, places: Places | null): unknown => convert(value, places, (n) => n >>> 0);

export const toEngine = (value: unknown, places: Places | null): unknown => convert(value, places, (n) => n | 0);

/** Copies what it changes. A value of the wrong type is left for the engine to report. */
function convert(value: unknown, places: Places | null | undefined, change: (n: number) => number): unknown {
  if (places === true) return typeof value === "number" ? change(value) : value;
  if (!places || typeof value !== "object" || value === null) return value;
  if ("each" in places) return Array.isArray(value) ? value.map((item) => convert(item, places.each, change)) : value;
  if ("cases" in places) {
    const { tag, val } = value as { tag: string; val: unknown };
    return Object.hasOwn(places.cases, tag) ? { tag, val: convert(val, places.cases[tag], change) } : value;
  }
  const copy = Array.isArray(value) ? [...value] : { ...value };
  for (const name in places.fields) {
    Reflect.set(copy, name, convert(Reflect.get(value, name), places.fields[name], change));
  }
  return copy;
}
