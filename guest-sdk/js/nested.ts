/**
 * Collections whose elements are state themselves, so that concurrent edits of one element all take effect. Each takes
 * a function that makes an element's handle, such as `() => new Counter()`.
 */

import crdt from "drp:blueprint/crdt";
import host, { type Entry } from "drp:blueprint/state";
import { pin } from "./context.ts";
import { all, elements, Keyed, read, slice } from "./pages.ts";
import { List } from "./sequences.ts";
import { aside } from "./slots.ts";
import { ALL, child, children, find, type Path, path, place, running, State } from "./state.ts";
import { decode, encode, utf8 } from "./values.ts";

/** Finds a handle within an element, whose name takes the first `depth` segments of `rest`. */
function findWithin(make: () => State, depth: number, rest: Path): State | undefined {
  return rest.length < depth ? undefined : make()[find](rest.slice(depth));
}

/** State for every key, with no removal. Reaching an entry costs no host call. */
export class GrowMap<S extends State> extends Keyed<[string, S]> {
  readonly #make: () => S;

  constructor(make: () => S) {
    super();
    this.#make = make;
  }

  /** The state of a key. It reads as empty until it is written. */
  entry(key: string): S {
    return place(this.#make(), child(this[path], key));
  }

  /** The keys whose state holds anything, in order. */
  keys(): string[] {
    return children(this);
  }

  entries(): [string, S][] {
    return all(this);
  }

  [read]({ name }: Entry): [string, S] {
    return [name, this.entry(name)];
  }

  override [find](rest: Path): State | undefined {
    return findWithin(this.#make, 1, rest);
  }
}

/**
 * A map of state whose keys can be removed.
 *
 * Concurrent insertions of a key share one entry. A removal beats the edits concurrent with it, and a key that is
 * inserted again starts empty.
 */
export class NestedMap<S extends State> extends Keyed<[string, S]> {
  readonly #make: () => S;

  constructor(make: () => S) {
    super();
    this.#make = make;
  }

  /** The state of a key, which is inserted if it is missing. */
  entry(key: string): S {
    const slot = new Slot(this[path], key);
    const seen = slot.seen();
    if (seen % 2 === 0) slot.advance(seen + 1);
    return place(this.#make(), slot.contents(seen | 1));
  }

  /** The state of a key, unless it is missing or a concurrent call removed the entry that the author saw. */
  get(key: string): S | undefined {
    const slot = new Slot(this[path], key);
    return (slot.seen() | 1) === slot.life ? place(this.#make(), slot.contents(slot.life)) : undefined;
  }

  /** Removes the entry that the author saw, with everything in it. */
  delete(key: string): void {
    const slot = new Slot(this[path], key);
    const seen = slot.seen();
    if (seen % 2 === 0) return;
    slot.advance(seen + 1);
    host.delete(slot.contents(seen));
  }

  keys(): string[] {
    return children(this).filter((key) => new Slot(this[path], key).life % 2 === 1);
  }

  /** The keys and their state, as the map stands now. */
  entries(): [string, S][] {
    return all(this);
  }

  [read]({ name }: Entry): [string, S] | undefined {
    const slot = new Slot(this[path], name);
    return slot.life % 2 === 1 ? [name, place(this.#make(), slot.contents(slot.life))] : undefined;
  }

  override [find](rest: Path): State | undefined {
    return findWithin(this.#make, 2, rest);
  }
}

/**
 * A key of a {@link NestedMap}. Each insertion and removal raises its life by one, so an odd life is present. Each life
 * has its own contents, so a late edit of a removed entry cannot leak into the next. The life is the largest in two
 * cells: the key's own, and one {@link aside} for the lives in which it is absent.
 */
class Slot {
  readonly #own: Path;
  readonly #absent: Path;
  readonly life: number;

  constructor(map: Path, key: string) {
    this.#own = child(map, key);
    this.#absent = aside(map, key);
    this.life = Math.max(largest(this.#own), largest(this.#absent));
  }

  /** The life that the author saw. It cannot be a later one than this replay has reached. */
  seen(): number {
    if (running.isQuery) return this.life;
    // A pin's name travels in the vertex, so it is a short hash (FNV-1a) of the path.
    const bytes = utf8(JSON.stringify(this.#own));
    const hash = bytes.reduce((hash, byte) => Math.imul(hash ^ byte, 0x0100_0193) >>> 0, 0x811c_9dc5);
    return Math.min(pin(hash.toString(16), this.life) >>> 0, this.life);
  }

  advance(life: number): void {
    const next = Math.max(life, this.life);
    crdt.multiWrite(this.#own, next % 2 === 1 ? encode(next) : null);
    if (next % 2 === 0) crdt.multiWrite(this.#absent, encode(next));
  }

  contents(life: number): Path {
    return child(this.#own, `${life}`);
  }
}

function largest(cell: Path): number {
  const lives = crdt.multiRead(cell);
  let life = 0;
  for (let index = 0; index < lives.length; index++) {
    const stored = lives[index] as Uint8Array;
    // Nearly every life is one digit.
    life = Math.max(life, stored.length === 1 ? (stored[0] as number) - 0x30 : decode(stored));
  }
  return life;
}

/** A list of state. An index means the element that the author saw there, and a removal beats concurrent edits. */
export class NestedList<S extends State> extends State {
  readonly #make: () => S;

  constructor(make: () => S) {
    super();
    this.#make = make;
  }

  #at(id: string): S {
    return place(this.#make(), child(this[path], id));
  }

  get #order(): List<0> {
    return place(new List<0>(), this[path]);
  }

  /** Appends an empty element. */
  push(): S {
    return this.#at(this.#order.push(0));
  }

  /** Inserts an empty element before `index`. Refuses an index past the end. */
  insert(index: number): S {
    return this.#at(this.#order.insert(index, 0));
  }

  /** The element at `index`, unless a concurrent call removed it. Refuses an index outside the list. */
  get(index: number): S | undefined {
    const element = this.#order.element(index);
    return element && this.#at(element.id);
  }

  /** Removes the element at `index`, with everything in it. Refuses an index outside the list. */
  remove(index: number): void {
    const element = this.#order.element(index);
    if (!element) return;
    this.#order.removeId(element.id);
    host.delete([...this[path], element.id]);
  }

  items(): S[] {
    return this.page(0, ALL);
  }

  /** Up to `count` elements from `start`, as the list stands now. */
  page(start: number, count: number): S[] {
    return slice(this, start, count, (element) => this.#at(element.id));
  }

  /** The elements from `start`, read as they are needed. An insertion or removal meanwhile shifts those that follow. */
  iterate(start = 0): Generator<S, void> {
    return elements(this, start, (element) => this.#at(element.id));
  }

  [Symbol.iterator](): Generator<S, void> {
    return this.iterate();
  }

  get length(): number {
    return this.#order.length;
  }

  override [find](rest: Path): State | undefined {
    return findWithin(this.#make, 1, rest);
  }
}
