import { Counter, ensure, history, State } from "drp";
import type { Blueprint, Column, Details, Page } from "wit";
import * as edits from "./edits.ts";
import { BOARD, Items, TRASH } from "./items.ts";
import { MAX_COLUMNS, MAX_PAGE } from "./limits.ts";
import { checkAll } from "./sound.ts";
import { reverse } from "./undo.ts";

/** The id, parent and title of what a new board has. Fixed ids let scenarios name them. */
const FIRST = [
  ["to-do", BOARD, "To do"],
  ["doing", BOARD, "Doing"],
  ["done", BOARD, "Done"],
  ["drag", "to-do", "Drag a card to another column"],
  ["write", "to-do", "Open a card and write in it together"],
  ["cut", "doing", "Cut the link, change things, then heal it"],
] as const;

/** A kanban board. wit/world.wit says what each function does. */
export default class Board extends State implements Blueprint {
  items = new Items();
  /** Lets `sound` tell that nothing is lost. */
  added = new Counter();

  create(): void {
    this.items.insert(BOARD);
    this.items.insert(TRASH);
    for (const [id, parent, title] of FIRST) {
      const item = this.items.insert(id, parent);
      item?.kind.set(parent === BOARD ? "column" : "card");
      item?.title.set(title);
    }
    this.added.add(FIRST.length);
  }

  addColumn(title: string, at: number | null): string {
    ensure(this.items.hasRoomForColumn(), `a board has at most ${MAX_COLUMNS} columns`);
    this.added.add(1);
    return edits.add(this.items, "column", title, BOARD, at);
  }

  addCard(column: string, title: string, at: number | null): string {
    this.items.need(column, "column");
    this.added.add(1);
    return edits.add(this.items, "card", title, column, at);
  }

  moveColumn(id: string, at: number | null): boolean {
    this.items.need(id, "column");
    return this.items.isShown(id) && edits.move(this.items, id, { parent: BOARD, at });
  }

  moveCard(id: string, column: string, at: number | null): boolean {
    this.items.need(id, "card");
    this.items.need(column, "column");
    return this.items.isShown(id) && edits.move(this.items, id, { parent: column, at });
  }

  rename(id: string, title: string): void {
    edits.rename(this.items, id, title);
  }

  remove(id: string): void {
    this.items.need(id);
    edits.move(this.items, id, { parent: TRASH, at: null });
  }

  splice(id: string, at: number, remove: number, insert: string): void {
    edits.splice(this.items, id, at, remove, insert);
  }

  attach(id: string, blob: string, name: string): void {
    edits.attach(this.items, id, { blob, name });
  }

  detach(id: string, blob: string): void {
    edits.detach(this.items, id, blob);
  }

  undo(): boolean {
    return reverse(this.items, history.undo());
  }

  redo(): boolean {
    return reverse(this.items, history.redo());
  }

  columns(): Column[] {
    return this.items.children(BOARD).map(([id, { title }]) => ({ id, title: title.get() ?? "" }));
  }

  cards(column: string, start: number, count: number): Page {
    if (!this.items.isShownColumn(column)) return { start, total: 0, cards: [] };
    const cards = this.items
      .children(column, start, Math.min(count, MAX_PAGE))
      .map(([id, { title, images }]) => ({ id, title: title.get() ?? "", images: images.get()?.length ?? 0 }));
    return { start, total: this.items.count(column), cards };
  }

  card(id: string): Details | null {
    const columnId = this.items.place(id)?.parent;
    if (!columnId || !this.items.isShownColumn(columnId)) return null;
    const { title, images } = this.items.need(id);
    return { title: title.get() ?? "", columnId, images: images.get() ?? [] };
  }

  text(id: string): string {
    return this.items.get(id)?.description.answer() ?? "";
  }

  cursor(id: string, at: number): string {
    return this.items.need(id, "card").description.cursor(at);
  }

  position(id: string, cursor: string): number {
    return this.items.need(id, "card").description.position(cursor);
  }

  sound(): void {
    checkAll(this.items, Number(this.added.value()));
  }
}
