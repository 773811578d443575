import { ensure, history, List, type Place, Refusal, State, Text, Tree } from "drp";
import type { Blueprint, Line, Location } from "wit";

const BIN = "bin";

type Note = { kind: "added" | "typed"; id: string } | { kind: "moved"; id: string; from: Place };

class Item extends State {
  text = new Text();
}

/** False when the change is refused. */
function attempt(change: () => unknown): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/** An outliner. */
export default class Outline extends State implements Blueprint {
  items = new Tree(() => new Item());
  marks = new List<string>();

  add(id: string, parent: string | null, at: number | null, text: string): boolean {
    const item = this.items.insert(id, parent, at);
    if (!item) return false;
    item.text.splice(0, 0, text);
    history.remember({ kind: "added", id } satisfies Note);
    return true;
  }

  move(id: string, parent: string | null, at: number | null): boolean {
    const from = this.items.place(id);
    const moved = this.items.move(id, parent, at);
    if (moved && from) history.remember({ kind: "moved", id, from } satisfies Note);
    return moved;
  }

  remove(id: string): boolean {
    return this.items.remove(id);
  }

  splice(id: string, at: number, remove: number, insert: string): void {
    this.textOf(id).edit(at, remove, insert, { kind: "typed", id } satisfies Note);
  }

  undo(): boolean {
    return this.reverse(history.undo());
  }

  redo(): boolean {
    return this.reverse(history.redo());
  }

  mark(at: number, label: string): string {
    return this.marks.insert(at, label);
  }

  unmark(id: string): boolean {
    return this.marks.removeId(id);
  }

  lines(parent: string | null, start: number, count: number): Line[] {
    const children = this.items.children(parent, start, count);
    return children.map(([id, item]) => ({ id, text: item.text.get(), children: this.items.count(id) }));
  }

  place(id: string): Location | undefined {
    return this.items.place(id);
  }

  text(id: string): string {
    return this.textOf(id).answer();
  }

  cursor(id: string, at: number): string {
    return this.textOf(id).cursor(at);
  }

  position(id: string, cursor: string): number {
    return this.textOf(id).position(cursor);
  }

  markIndex(id: string): number | undefined {
    return this.marks.indexOf(id);
  }

  private textOf(id: string): Text {
    const item = this.items.get(id);
    ensure(item, "there is no such item");
    return item.text;
  }

  /** Passes over what is no longer possible, since a refusal would keep all earlier writes from being undone. */
  private reverse(steps: history.Step<Note>[] | undefined): boolean {
    for (const step of steps ?? []) {
      const { note } = step;
      switch (note.kind) {
        case "added":
          attempt(() => this.items.insert(BIN));
          attempt(() => this.move(note.id, BIN, null));
          break;
        case "moved":
          if (!attempt(() => this.move(note.id, note.from.parent, note.from.index))) {
            attempt(() => this.move(note.id, note.from.parent, null));
          }
          break;
        case "typed":
          this.items.get(note.id)?.text.revert(step);
      }
    }
    return steps !== undefined;
  }
}
