// The state is one tree:
//
//   board ── columns ── cards
//   trash ── cards, and columns with their cards
//
// A removal is a move to the trash, so undoing it brings back everything, even what others wrote meanwhile.

import { Cell, ensure, type Place, State, Text, Tree } from "drp";
import type { Image } from "wit";
import { MAX_COLUMNS } from "./limits.ts";

export const BOARD = "board";
export const TRASH = "trash";

export type Kind = "column" | "card";

export class Item extends State {
  kind = new Cell<Kind>();
  title = new Cell<string>();
  /** Names the call that put the item where it is, so that an undo can tell whether somebody has moved it since. */
  stamp = new Cell<string>();
  description = new Text();
  /** Calls run one after another, so concurrent changes of a plain array all count. */
  images = new Cell<Image[]>();
}

export class Items extends Tree<Item> {
  constructor() {
    super(() => new Item());
  }

  /** Refuses an id that is not of a card or a column, or not of this kind. A removed one will do. */
  need(id: string, kind?: Kind): Item {
    const item = this.get(id);
    const found = item?.kind.get();
    ensure(item && found && found === (kind ?? found), `there is no ${kind ?? "card or column"} with that id`);
    return item;
  }

  /** Only the board and the trash have no parent. */
  where(id: string): Place & { parent: string } {
    const { parent, index } = this.place(id) ?? {};
    ensure(parent && index !== undefined, "there is no card or column with that id");
    return { parent, index };
  }

  isShownColumn(id: string): boolean {
    return this.place(id)?.parent === BOARD;
  }

  isShown(id: string): boolean {
    const parent = this.place(id)?.parent;
    return parent === BOARD || this.isShownColumn(parent ?? "");
  }

  hasRoomForColumn(): boolean {
    return this.count(BOARD) < MAX_COLUMNS;
  }

  /** The one rule for where things may go. Every move asks it, also that of an undo. */
  mayMove(id: string, parent: string): boolean {
    if (parent === TRASH) return this.isShown(id);
    if (this.need(id).kind.get() === "card") return this.isShownColumn(parent);
    return parent === BOARD && (this.isShown(id) || this.hasRoomForColumn());
  }
}
