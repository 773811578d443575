/**
 * Text and lists. An index means what the author saw there, wherever it has moved since. So leave range checks to
 * these methods: a comparison with `length` would void a call that a concurrent edit has only moved.
 */

import crdt from "drp:blueprint/crdt";
import editing from "drp:blueprint/editing";
import type { Step } from "./history.ts";
import { elements, slice } from "./pages.ts";
import { refusing, whole } from "./refusal.ts";
import { ALL, path, State } from "./state.ts";
import { decode, encode } from "./values.ts";

/** Text that many can edit at once. Indexes count code points, and concurrent runs of typing never interleave. */
export class Text extends State {
  /** Removes `remove` code points at `at` and inserts `insert` there. Refuses a range outside the text. */
  splice(at: number, remove: number, insert = ""): void {
    refusing(() => crdt.textSplice(this[path], whole(at), whole(remove), insert));
  }

  /** Like {@link splice}, and remembers a step for `history` with this note, which should name the text. */
  edit(at: number, remove: number, insert: string, note: unknown = null): void {
    refusing(() => editing.textEdit(this[path], whole(at), whole(remove), insert, encode(note)));
  }

  /** Takes back a step of {@link edit}, and remembers the opposite under the same note. Others' text stays. */
  revert({ stored }: Step<unknown>): void {
    editing.textRevert(this[path], stored.change, stored.note);
  }

  /** Names the place before the code point at `at`, or the end. Refuses an index past the end. */
  cursor(at: number): string {
    return refusing(() => editing.cursor(this[path], whole(at)));
  }

  /** Where a {@link cursor} is now. Refuses one that is not this text's. */
  position(cursor: string): number {
    return refusing(() => editing.position(this[path], cursor));
  }

  /**
   * Makes the whole text the value of the running query, which should return this placeholder. Watchers then get each
   * edit as it was made, at a cost that does not grow with the text.
   */
  answer(): string {
    editing.textAnswer(this[path]);
    return "";
  }

  /** The whole text, or up to `count` code points from `start`. */
  get(start = 0, count = ALL): string {
    return crdt.textRead(this[path], whole(start), whole(count));
  }

  /** The number of code points. */
  get length(): number {
    return crdt.length(this[path]);
  }
}

/** A value of a {@link List}, with the id that names it on every replica. */
export interface Element<T> {
  id: string;
  value: T;
}

const decodeElement = <T>(element: { value: Uint8Array }): T => decode(element.value);

/** A list of whole values. For elements that are edited in place, use a `NestedList`. */
export class List<T> extends State {
  /** Appends a value and returns its element's id. */
  push(value: T): string {
    return refusing(() => crdt.listInsert(this[path], null, encode(value)));
  }

  /** Inserts a value before `index` and returns its element's id. Refuses an index past the end. */
  insert(index: number, value: T): string {
    return refusing(() => crdt.listInsert(this[path], whole(index), encode(value)));
  }

  /** The element at `index`, unless a concurrent call removed it. Refuses an index outside the list. */
  element(index: number): Element<T> | undefined {
    const { id, value, removed } = refusing(() => crdt.listAt(this[path], whole(index)));
    return removed ? undefined : { id, value: decode(value) };
  }

  /** The value of {@link element}. */
  get(index: number): T | undefined {
    return this.element(index)?.value;
  }

  /** Removes and returns what {@link get} would return. */
  remove(index: number): T | undefined {
    const element = this.element(index);
    if (element) this.removeId(element.id);
    return element?.value;
  }

  /** Removes an element by id. False when the list does not hold it. */
  removeId(id: string): boolean {
    return crdt.listRemove(this[path], id);
  }

  /** Where an element is now, if the list holds it. */
  indexOf(id: string): number | undefined {
    const found = editing.listFind(this[path], id);
    return found?.value ? found.index : undefined;
  }

  /** All elements, or up to `count` from `start`, as the list stands now. */
  elements(start = 0, count = ALL): Element<T>[] {
    return slice(this, start, count, ({ id, value }) => ({ id, value: decode<T>(value) }));
  }

  items(): T[] {
    return this.page(0, ALL);
  }

  /** The values of up to `count` elements from `start`, as the list stands now. */
  page(start: number, count: number): T[] {
    return slice(this, start, count, decodeElement<T>);
  }

  /** The values from `start`, read as they are needed. An insertion or removal meanwhile shifts those that follow. */
  iterate(start = 0): Generator<T, void> {
    return elements(this, start, decodeElement<T>);
  }

  [Symbol.iterator](): Generator<T, void> {
    return this.iterate();
  }

  get length(): number {
    return crdt.length(this[path]);
  }
}
