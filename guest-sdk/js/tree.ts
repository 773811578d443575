/** Items that move. */

import crdt from "drp:blueprint/crdt";
import editing from "drp:blueprint/editing";
import { refusing, whole } from "./refusal.ts";
import { ALL, find, type Path, path, place, State } from "./state.ts";
import { text } from "./values.ts";

/** Where an item of a {@link Tree} is. */
export interface Place {
  /** Null at the top. */
  parent: string | null;
  /** Among that one's children. */
  index: number;
}

const index = (at: number | null): number | null => (at === null ? null : whole(at));

/**
 * Items in order, each with state and with children, which can move. With no parents it is a list whose items move.
 *
 * Edits follow an item wherever it goes. Concurrent moves leave one copy, where the last in the object's order put it, and
 * one that would close a cycle does nothing. A `parent` of null is the top, and an `at` of null the end.
 */
export class Tree<S extends State> extends State {
  readonly #make: () => S;

  /** Takes a function that makes an item's handle, such as `() => new Card()`. */
  constructor(make: () => S) {
    super();
    this.#make = make;
  }

  #state(id: string): S {
    return place(this.#make(), this[path].concat("s", id));
  }

  #list(parent: string | null): Path {
    return this[path].concat("c", parent ?? "");
  }

  /**
   * Adds an empty item. `context.operation()` makes a good `id`. Refuses an id that is taken, a missing parent or an index
   * past the end. Gives nothing when a concurrent call took the id or removed the parent.
   */
  insert(id: string, parent: string | null = null, at: number | null = null): S | undefined {
    return refusing(() => editing.treeInsert(this[path], id, parent ?? "", index(at))) ? this.#state(id) : undefined;
  }

  /**
   * Moves an item with all beneath it, to have the index `at`. Refuses a missing item or parent, an index past the end, or
   * a move into itself. False when a concurrent call has made it impossible.
   */
  move(id: string, parent: string | null = null, at: number | null = null): boolean {
    return refusing(() => editing.treeMove(this[path], id, parent ?? "", index(at)));
  }

  /** Removes an item with its state and all beneath it. False when the tree does not hold it. */
  remove(id: string): boolean {
    return editing.treeRemove(this[path], id);
  }

  /** The state of an item, if the tree holds it. */
  get(id: string): S | undefined {
    return editing.treePlace(this[path], id) ? this.#state(id) : undefined;
  }

  /** Where an item is now, if the tree holds it. */
  place(id: string): Place | undefined {
    const found = editing.treePlace(this[path], id);
    return found ? { parent: found.parent || null, index: found.index } : undefined;
  }

  /** The ids and state of all children, or of up to `count` from `start`, as the tree stands now. */
  children(parent: string | null = null, start = 0, count = ALL): [string, S][] {
    const ids = crdt.listRead(this.#list(parent), whole(start), whole(count)).map(({ value }) => text(value));
    return ids.map((id) => [id, this.#state(id)]);
  }

  /** The number of children. */
  count(parent: string | null = null): number {
    return crdt.length(this.#list(parent));
  }

  override [find](rest: Path): State | undefined {
    return rest.length < 2 ? undefined : this.#make()[find](rest.slice(2));
  }
}
