// Groups an editor's writes into bursts of typing, which are undone together.
//
// The node keeps one history for all that its key writes in the object. These groups describe the top of it only while
// every write came from this editor, so any other makes it forget them, and undo then takes one write at a time.

export type Direction = "undo" | "redo";
/** When the first and the last edit of a write were made. */
export type Span = { first: number; last: number };

const PAUSE_MS = 500;
/** An undo is one batch, and must stay within a vertex's limits. */
const MAX_GROUP = 200;

export class History {
  #groups: Record<Direction, number[]> = { undo: [], redo: [] };
  #seq = -1;
  #typedAt = Number.NEGATIVE_INFINITY;

  wrote(seq: number, { first, last }: Span): void {
    this.#expect(seq - 1);
    const { undo } = this.#groups;
    const joins = first - this.#typedAt < PAUSE_MS && (undo.at(-1) ?? 0) < MAX_GROUP;
    undo.push(1 + (joins ? (undo.pop() ?? 0) : 0));
    [this.#groups.redo, this.#seq, this.#typedAt] = [[], seq, last];
  }

  /** How many writes to take back, when the node's last write is `seq`. */
  next(direction: Direction, seq: number): number {
    this.#expect(seq);
    return this.#groups[direction].at(-1) ?? 1;
  }

  /** The write after `next` has taken back this many. */
  reverted(direction: Direction, count: number): void {
    this.#groups[direction].pop();
    if (count > 0) this.#groups[direction === "undo" ? "redo" : "undo"].push(count);
    [this.#seq, this.#typedAt] = [this.#seq + 1, Number.NEGATIVE_INFINITY];
  }

  #expect(seq: number): void {
    if (seq !== this.#seq) this.#groups = { undo: [], redo: [] };
    this.#seq = seq;
  }
}
