/** Facts about the running call, and what it can tell the outside. Keys and ids are lower-case hexadecimal. */

import host from "drp:blueprint/context";
import { decode, encode, toJson } from "./values.ts";

/** The object's id. */
export const object = (): string => host.object();

/** The key that signed the vertex. In `create` and `migrate` it is the creator's, and in a query the asking node's. */
export const author = (): string => host.author();

/** A short name for this call, the same on every replay. */
export const operation = (): string => host.operation();

/** The time that the author claims, in milliseconds since 1970. `Date.now()` gives the same. */
export const time = (): number => Number(host.time());

/** Whether the author holds `owner`, `admin`, `writer` or a named role. */
export const hasRole = (role: string): boolean => host.hasRole(role);

/** The next 64 bits of a stream seeded from the call, which `Math.random()` also draws on. The author can foresee it. */
export const random = (): bigint => host.random();

/** Tells watchers that something happened, with `data` as JSON. The event stands or falls with the call. */
export const emit = (name: string, data?: unknown): void => host.emit(name, toJson(data));

/** Writes a line to the node's log. */
export const log = (message: string): void => host.log(message);

/** Whether `text` has the form of an author's key or an object's id. */
export const isId = (text: string): boolean => /^[0-9a-f]{64}$/.test(text);

/**
 * Returns `value` on the author's node, and the author's value on every replay.
 *
 * A pin is the author's input, so check it as you would an argument. One with another `typeof` counts as missing, and
 * the replay gets its own `value`.
 */
export function pin<T>(name: string, value: T): T {
  const bytes = host.pin(name, encode(value));
  try {
    const pinned = decode<T>(bytes);
    return typeof pinned === typeof value || value === null || value === undefined ? pinned : value;
  } catch {
    return value;
  }
}
