/** Reads a collection from the host a few entries at a time, so that a reader pays for little more than it takes. */

import crdt, { type Element } from "drp:blueprint/crdt";
import host, { type Entry } from "drp:blueprint/state";
import { whole } from "./refusal.ts";
import { ALL, path, State } from "./state.ts";

/** A reply may have 64 MiB, and each value in it 1 MiB. */
const MAX_BATCH = 32;

/** Makes an entry of a scanned child, or nothing of one that is hidden. */
export const read = Symbol("read");

/** A collection that is listed by key, in the order of the keys' code points. */
export abstract class Listed<T> extends State {
  /** The entries after a key, or all of them, read as they are needed. It may miss a write that is made meanwhile. */
  abstract iterate(after?: string | null): Generator<T, void>;

  [Symbol.iterator](): Generator<T, void> {
    return this.iterate();
  }

  /** Up to `limit` entries after a key, or from the start for null. Fewer means that there are no more. */
  page(after: string | null, limit: number): T[] {
    const found: T[] = [];
    if (whole(limit) === 0) return found;
    for (const entry of this.iterate(after)) {
      if (found.push(entry) === limit) break;
    }
    return found;
  }
}

/** A collection whose keys are the children of its path. */
export abstract class Keyed<T> extends Listed<T> {
  abstract [read](child: Entry): T | undefined;

  *iterate(after: string | null = null): Generator<T, void> {
    for (let size = 2; ; size = Math.min(size * 2, MAX_BATCH)) {
      const batch = host.scan(this[path], after, size);
      for (const child of batch) {
        after = child.name;
        const entry = this[read](child);
        if (entry !== undefined) yield entry;
      }
      if (batch.length < size) return;
    }
  }
}

/** Every entry of a collection, from one scan. */
export function all<T>(collection: Keyed<T>): T[] {
  const found: T[] = [];
  for (const child of host.scan(collection[path], null, ALL)) {
    const entry = collection[read](child);
    if (entry !== undefined) found.push(entry);
  }
  return found;
}

/** What `make` gives for up to `count` elements of a list from the index `start`. */
export function slice<T>(list: State, start: number, count: number, make: (element: Element) => T): T[] {
  // In place, since `map` costs as much fuel as the host call when there are few.
  const found: (Element | T)[] = crdt.listRead(list[path], whole(start), whole(count));
  for (let index = 0; index < found.length; index++) found[index] = make(found[index] as Element);
  return found as T[];
}

/** What `make` gives for each element of a list from the index `start`. */
export function* elements<T>(list: State, start: number, make: (element: Element) => T): Generator<T, void> {
  for (let size = 2; ; size = Math.min(size * 2, MAX_BATCH)) {
    const batch = crdt.listRead(list[path], whole(start), size);
    for (const element of batch) yield make(element);
    if (batch.length < size) return;
    start += size;
  }
}
