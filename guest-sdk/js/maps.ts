/** Maps and sets of whole values. Keys and items are strings, listed in the order of their code points. */

import type { Entry } from "drp:blueprint/state";
import { all, Keyed, Listed, read } from "./pages.ts";
import { decideLayout, type Policy, removalWins, setLayout, writeWins } from "./slots.ts";
import { children, path } from "./state.ts";
import { decode, encode } from "./values.ts";

const policy = Symbol("policy");

/** A multi-value cell for each key. */
abstract class Slots<T> extends Keyed<T> {
  get [policy](): Policy {
    return writeWins;
  }

  has(key: string): boolean {
    return this[policy].latest(this[path], key) !== undefined;
  }
}

/** A map in which a write beats a concurrent removal. Of concurrent writes, the latest by claimed time shows. */
export class SetWinsMap<V> extends Slots<[string, V]> {
  get(key: string): V | undefined {
    const bytes = this[policy].latest(this[path], key);
    return bytes && decode<V>(bytes);
  }

  set(key: string, value: V): void {
    this[policy].write(this[path], key, encode(value));
  }

  delete(key: string): void {
    this[policy].remove(this[path], key);
  }

  keys(): string[] {
    return children(this);
  }

  entries(): [string, V][] {
    return all(this);
  }

  [read]({ name }: Entry): [string, V] | undefined {
    const bytes = this[policy].latest(this[path], name);
    return bytes && [name, decode<V>(bytes)];
  }
}

/** A map in which a removal beats a concurrent write. A removed key leaves a marker, which listing does not visit. */
export class DeleteWinsMap<V> extends SetWinsMap<V> {
  override get [policy](): Policy {
    return removalWins;
  }

  override keys(): string[] {
    return children(this).filter((key) => this.has(key));
  }

  /**
   * For `migrate`, when the old blueprint's SDK had no `page`: keeps its calls that are still on their way from beating
   * a concurrent removal. Without it the next write decides, by whether the map holds anything.
   */
  keepMarkersInPlace(): void {
    decideLayout(this[path], true);
  }

  /**
   * Has later removals put their markers where listing does not visit them, as they do in a new map. Call it once no
   * call of a blueprint whose SDK had no `page` can still arrive.
   */
  putMarkersAside(): void {
    setLayout(this[path], false);
  }
}

/** A set that only grows. */
export class GrowSet extends Slots<string> {
  add(item: string): void {
    this[policy].write(this[path], item, Uint8Array.of(1));
  }

  items(): string[] {
    return children(this);
  }

  [read]({ name }: Entry): string | undefined {
    return name;
  }
}

/** A set in which an addition beats a concurrent removal, even of an item that was present. */
export class AddWinsSet extends GrowSet {
  delete(item: string): void {
    this[policy].remove(this[path], item);
  }
}

/** A set in which a removal beats a concurrent addition. It leaves a marker, which listing does not visit. */
export class RemoveWinsSet extends GrowSet {
  override get [policy](): Policy {
    return removalWins;
  }

  delete(item: string): void {
    this[policy].remove(this[path], item);
  }

  override items(): string[] {
    return all(this);
  }

  /** As {@link DeleteWinsMap.keepMarkersInPlace}. */
  keepMarkersInPlace(): void {
    decideLayout(this[path], true);
  }

  /** As {@link DeleteWinsMap.putMarkersAside}. */
  putMarkersAside(): void {
    setLayout(this[path], false);
  }

  override [read]({ name }: Entry): string | undefined {
    return this.has(name) ? name : undefined;
  }
}

/** A set from which an item, once removed, is gone for good. */
export class TwoPhaseSet extends Listed<string> {
  private readonly added = new AddWinsSet();
  private readonly removed = new GrowSet();

  add(item: string): void {
    this.added.add(item);
  }

  /** Removes an item and bars it, even if it has not been added yet. */
  delete(item: string): void {
    this.removed.add(item);
    // So that pages need not pass over it.
    this.added.delete(item);
  }

  has(item: string): boolean {
    return this.added.has(item) && !this.removed.has(item);
  }

  items(): string[] {
    const removed = new Set(this.removed.items());
    return this.added.items().filter((item) => !removed.has(item));
  }

  *iterate(after: string | null = null): Generator<string, void> {
    for (const item of this.added.iterate(after)) {
      if (!this.removed.has(item)) yield item;
    }
  }
}
