/** Single values. */

import crdt from "drp:blueprint/crdt";
import host, { type Entry } from "drp:blueprint/state";
import { all, Keyed, read } from "./pages.ts";
import { child, children, path, place, State } from "./state.ts";
import { decode, encode } from "./values.ts";

/**
 * A plain variable. Calls are replayed one after another, so reading, checking and writing it keeps any invariant.
 *
 * `drp merge` cannot join two cells that differ, and names them instead.
 */
export class Cell<T> extends State {
  get(): T | undefined {
    const bytes = host.get(this[path]);
    return bytes ? decode(bytes) : undefined;
  }

  set(value: T): void {
    host.put(this[path], encode(value));
  }

  clear(): void {
    host.delete(this[path]);
  }

  /** Whether the last write is one that this call's author had not seen. */
  raced(): boolean {
    return host.raced(this[path]);
  }
}

/** A {@link Cell} for each key. Of concurrent writes to a key, the last in the object's order stays. */
export class CellMap<V> extends Keyed<[string, V]> {
  cell(key: string): Cell<V> {
    return place(new Cell<V>(), child(this[path], key));
  }

  get(key: string): V | undefined {
    return this.cell(key).get();
  }

  set(key: string, value: V): void {
    this.cell(key).set(value);
  }

  delete(key: string): void {
    this.cell(key).clear();
  }

  keys(): string[] {
    return children(this);
  }

  /** The keys and values, in order of key. One host call. */
  entries(): [string, V][] {
    return all(this);
  }

  [read]({ name, value }: Entry): [string, V] | undefined {
    return value ? [name, decode(value)] : undefined;
  }
}

/** A value that changes only by being joined with another: a state-based CRDT of your own. */
export class Joined<T> extends State {
  /** Should be commutative, associative and idempotent, which `drp check` tests. It cannot reach state. */
  readonly merge: (ours: T, theirs: T) => T;

  constructor(merge: (ours: T, theirs: T) => T) {
    super();
    this.merge = merge;
  }

  /** The join of all values so far. */
  get(): T | undefined {
    const bytes = host.get(this[path]);
    return bytes ? decode(bytes) : undefined;
  }

  join(value: T): void {
    host.join(this[path], encode(value));
  }

  /** Whether the last join is one that this call's author had not seen. */
  raced(): boolean {
    return host.raced(this[path]);
  }
}

/** A value whose concurrent writes are all kept, until someone who has seen them writes again. */
export class MultiRegister<T> extends State {
  /** The values that nothing has replaced, oldest first by claimed time. */
  values(): T[] {
    return crdt.multiRead(this[path]).map((bytes) => decode(bytes));
  }

  /** Replaces the values that the author saw. */
  set(value: T): void {
    crdt.multiWrite(this[path], encode(value));
  }

  /** Removes the values that the author saw. A concurrent write stays. */
  clear(): void {
    crdt.multiWrite(this[path], null);
  }
}

/**
 * A last-writer-wins value. A write replaces those that its author saw, whatever the clocks say. Of concurrent writes,
 * the one with the latest claimed time shows.
 */
export class Register<T> extends MultiRegister<T> {
  get(): T | undefined {
    const latest = crdt.multiRead(this[path]).pop();
    return latest && decode<T>(latest);
  }
}
