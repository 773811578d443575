/**
 * Values as bytes. A stored value is JSON with sorted keys, so that equal values have equal bytes. What JSON lacks is
 * marked with a leading `~`.
 */

const TILDE = 0x7e;
/** The engine takes 65,535. */
const MAX_ARGUMENTS = 60_000;

/** Takes JSON data, bigints, `Uint8Array`, `Int8Array`, `Date`, `Map` and `Set`. */
export function encode(value: unknown): Uint8Array {
  return utf8(write(value));
}

export function decode<T>(bytes: Uint8Array): T {
  return JSON.parse(text(bytes), bytes.includes(TILDE) ? revive : undefined);
}

export function text(bytes: Uint8Array): string {
  // The engine has no TextDecoder, and these functions are native where a loop would be interpreted.
  const latin = atob(bytes.toBase64());
  // Decoding costs four times the fuel of this check, and most values are ASCII.
  const isAscii = bytes.length <= MAX_ARGUMENTS && Reflect.apply(Math.max, null, bytes) < 0x80;
  return isAscii ? latin : decodeURIComponent(escape(latin));
}

export function utf8(text: string): Uint8Array {
  return Uint8Array.fromBase64(btoa(unescape(encodeURIComponent(text))));
}

function write(value: unknown): string {
  switch (typeof value) {
    case "string":
      return JSON.stringify(value.startsWith("~") ? `~${value}` : value);
    case "bigint":
      return `"~n${value}"`;
    case "number":
      return Number.isFinite(value) ? `${value}` : `"~f${value}"`;
    case "boolean":
      return `${value}`;
    case "undefined":
      return '"~u"';
    case "object":
      return value === null ? "null" : writeObject(value);
    default:
      throw new TypeError(`cannot store a ${typeof value}`);
  }
}

function writeObject(value: object): string {
  if (Array.isArray(value)) return `[${Array.from(value, write)}]`;
  if (value instanceof Uint8Array) return `"~b${value.toBase64()}"`;
  if (value instanceof Int8Array) return `"~i${new Uint8Array(value).toBase64()}"`;
  if (value instanceof Date) return `"~d${value.getTime()}"`;
  if (value instanceof Set) return `[${['"~S"', ...Array.from(value, write).sort()]}]`;
  if (value instanceof Map) return `[${['"~M"', ...Array.from(value, write).sort()]}]`;
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== null && prototype !== Object.prototype) {
    throw new TypeError(`cannot store an instance of ${value.constructor.name}; use a plain object`);
  }
  const fields = Object.entries(value).map(([name, field]) => `${JSON.stringify(name)}:${write(field)}`);
  return `{${fields.sort()}}`;
}

/** Works from the leaves up, so an array's marker has become a constructor by the time that the array is seen. */
function revive(_name: string, value: unknown): unknown {
  if (typeof value !== "string") {
    if (!Array.isArray(value)) return value;
    if (value[0] === Set) return new Set(value.slice(1));
    return value[0] === Map ? new Map(value.slice(1)) : value;
  }
  if (value[0] !== "~") return value;
  const rest = value.slice(2);
  switch (value[1]) {
    case "~":
      return value.slice(1);
    case "n":
      return BigInt(rest);
    case "f":
      return Number(rest);
    case "u":
      return undefined;
    case "b":
      return Uint8Array.fromBase64(rest);
    case "i":
      return new Int8Array(Uint8Array.fromBase64(rest));
    case "d":
      return new Date(Number(rest));
    case "S":
      return Set;
    case "M":
      return Map;
    default:
      throw new SyntaxError(`${value} is no stored value`);
  }
}

/** Writes a WIT value as the JSON that signals and events carry: field names in kebab case, and bytes as numbers. */
export function toJson(value: unknown): string {
  return JSON.stringify(value ?? null, (_, part) => {
    if (typeof part === "bigint") return Number.isSafeInteger(Number(part)) ? Number(part) : `${part}`;
    if (typeof part === "number" && !Number.isFinite(part)) return `${part}`;
    if (ArrayBuffer.isView(part)) return Array.from(part as Uint8Array);
    if (typeof part !== "object" || part === null || Array.isArray(part)) return part;
    const fields = Object.entries(part);
    if (fields.length === 2 && "tag" in part && "val" in part) return { tag: part.tag, value: part.val };
    return Object.fromEntries(fields.map(([name, field]) => [name.replace(/\B[A-Z]/g, "-$&").toLowerCase(), field]));
  });
}
