/**
 * Collections whose elements are state themselves, so that concurrent edits of one element all take effect. Each takes
 * a function that makes an element's handle, such as `() => new Counter()`.
 */

import host from "drp:blueprint/state";
import { MultiRegister } from "./cells.ts";
import { pin } from "./context.ts";
import { List } from "./sequences.ts";
import { children, find, path, place, State } from "./state.ts";
import { utf8 } from "./values.ts";

abstract class Nested<S extends State> extends State {
  readonly #make: () => S;
  /** The number of path segments that name an element. */
  protected readonly depth: number = 1;

  constructor(make: () => S) {
    super();
    this.#make = make;
  }

  protected at(...names: string[]): S {
    return place(this.#make(), [...this[path], ...names]);
  }

  override [find](rest: readonly string[]): State | undefined {
    return rest.length < this.depth ? undefined : this.#make()[find](rest.slice(this.depth));
  }
}

/** State for every key, with no removal. Reaching an entry costs no host call. */
export class GrowMap<S extends State> extends Nested<S> {
  /** The state of a key. It reads as empty until it is written. */
  entry(key: string): S {
    return this.at(key);
  }

  /** The keys whose state holds anything, in order. */
  keys(): string[] {
    return children(this);
  }

  entries(): [string, S][] {
    return this.keys().map((key) => [key, this.at(key)]);
  }
}

/**
 * A map of state whose keys can be removed.
 *
 * Concurrent insertions of a key share one entry. A removal beats the edits concurrent with it, and a key that is
 * inserted again starts empty.
 */
export class NestedMap<S extends State> extends Nested<S> {
  protected override readonly depth = 2;

  /** The state of a key, which is inserted if it is missing. */
  entry(key: string): S {
    const slot = new Slot(this, key);
    const seen = slot.seen();
    if (seen % 2 === 0) slot.advance(seen + 1);
    return this.at(key, `${seen | 1}`);
  }

  /** The state of a key, unless it is missing or a concurrent call removed the entry that the author saw. */
  get(key: string): S | undefined {
    const slot = new Slot(this, key);
    return (slot.seen() | 1) === slot.life ? this.at(key, `${slot.life}`) : undefined;
  }

  /** Removes the entry that the author saw, with everything in it. */
  delete(key: string): void {
    const slot = new Slot(this, key);
    const seen = slot.seen();
    if (seen % 2 === 0) return;
    slot.advance(seen + 1);
    host.delete([...this[path], key, `${seen}`]);
  }

  keys(): string[] {
    return this.entries().map(([key]) => key);
  }

  /** The keys and their state, as the map stands now. */
  entries(): [string, S][] {
    return children(this).flatMap((key): [string, S][] => {
      const { life } = new Slot(this, key);
      return life % 2 === 1 ? [[key, this.at(key, `${life}`)]] : [];
    });
  }
}

/**
 * A key of a {@link NestedMap}. Each insertion and removal raises its life by one, so an odd life is present. Each life
 * has its own contents, so a late edit of a removed entry cannot leak into the next.
 */
class Slot {
  readonly #lives: MultiRegister<number>;
  readonly life: number;

  constructor(map: State, key: string) {
    this.#lives = place(new MultiRegister<number>(), [...map[path], key]);
    this.life = Math.max(0, ...this.#lives.values());
  }

  /** The life that the author saw. It cannot be a later one than this replay has reached. */
  seen(): number {
    // A pin's name travels in the vertex, so it is a short hash (FNV-1a) of the path.
    const bytes = utf8(JSON.stringify(this.#lives[path]));
    const hash = bytes.reduce((hash, byte) => Math.imul(hash ^ byte, 0x0100_0193) >>> 0, 0x811c_9dc5);
    return Math.min(pin(hash.toString(16), this.life) >>> 0, this.life);
  }

  advance(life: number): void {
    this.#lives.set(Math.max(life, this.life));
  }
}

/** A list of state. An index means the element that the author saw there, and a removal beats concurrent edits. */
export class NestedList<S extends State> extends Nested<S> {
  get #order(): List<0> {
    return place(new List<0>(), this[path]);
  }

  /** Appends an empty element. */
  push(): S {
    return this.at(this.#order.push(0));
  }

  /** Inserts an empty element before `index`. Refuses an index past the end. */
  insert(index: number): S {
    return this.at(this.#order.insert(index, 0));
  }

  /** The element at `index`, unless a concurrent call removed it. Refuses an index outside the list. */
  get(index: number): S | undefined {
    const element = this.#order.element(index);
    return element && this.at(element.id);
  }

  /** Removes the element at `index`, with everything in it. Refuses an index outside the list. */
  remove(index: number): void {
    const element = this.#order.element(index);
    if (!element) return;
    this.#order.removeId(element.id);
    host.delete([...this[path], element.id]);
  }

  items(): S[] {
    return this.#order.elements().map(({ id }) => this.at(id));
  }

  get length(): number {
    return this.#order.length;
  }
}
