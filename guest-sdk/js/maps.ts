/** Maps and sets of whole values. Keys and items are strings, listed in the order of their code points. */

import crdt from "drp:blueprint/crdt";
import { children, path, State } from "./state.ts";
import { decode, encode } from "./values.ts";

/** No value is empty, so an empty version is a removal that hides the writes concurrent with it. */
const REMOVED = new Uint8Array();

function latest(state: State, key: string): Uint8Array | undefined {
  const versions = crdt.multiRead([...state[path], key]);
  return versions.some((version) => version.length === 0) ? undefined : versions.pop();
}

function write(state: State, key: string, version: Uint8Array | null): void {
  crdt.multiWrite([...state[path], key], version);
}

/** A map in which a write beats a concurrent removal. Of concurrent writes, the latest by claimed time shows. */
export class SetWinsMap<V> extends State {
  get(key: string): V | undefined {
    const bytes = latest(this, key);
    return bytes && decode<V>(bytes);
  }

  has(key: string): boolean {
    return latest(this, key) !== undefined;
  }

  set(key: string, value: V): void {
    write(this, key, encode(value));
  }

  delete(key: string): void {
    write(this, key, null);
  }

  keys(): string[] {
    return children(this);
  }

  entries(): [string, V][] {
    return this.keys().map((key) => [key, this.get(key) as V]);
  }
}

/** A map in which a removal beats a concurrent write. A removed key leaves a small marker. */
export class DeleteWinsMap<V> extends SetWinsMap<V> {
  override delete(key: string): void {
    write(this, key, REMOVED);
  }

  override keys(): string[] {
    return children(this).filter((key) => this.has(key));
  }
}

/** A set that only grows. */
export class GrowSet extends State {
  add(item: string): void {
    write(this, item, Uint8Array.of(1));
  }

  has(item: string): boolean {
    return latest(this, item) !== undefined;
  }

  items(): string[] {
    return children(this);
  }
}

/** A set in which an addition beats a concurrent removal, even of an item that was present. */
export class AddWinsSet extends GrowSet {
  delete(item: string): void {
    write(this, item, null);
  }
}

/** A set in which a removal beats a concurrent addition. A removed item leaves a small marker. */
export class RemoveWinsSet extends GrowSet {
  delete(item: string): void {
    write(this, item, REMOVED);
  }

  override items(): string[] {
    return children(this).filter((item) => this.has(item));
  }
}

/** A set from which an item, once removed, is gone for good. */
export class TwoPhaseSet extends State {
  private readonly added = new GrowSet();
  private readonly removed = new GrowSet();

  add(item: string): void {
    this.added.add(item);
  }

  /** Removes an item and bars it, even if it has not been added yet. */
  delete(item: string): void {
    this.removed.add(item);
  }

  has(item: string): boolean {
    return this.added.has(item) && !this.removed.has(item);
  }

  items(): string[] {
    const removed = new Set(this.removed.items());
    return this.added.items().filter((item) => !removed.has(item));
  }
}
