// The node's text and the user's unsent edits as one sequence, so that either can change without upsetting the other.

import { align } from "./align.ts";

/** One code point. The node has those that are `stored`, and the user sees those that are `shown`. */
type Glyph = { character: string; stored: boolean; shown: boolean };
export type Splice = [at: number, remove: number, insert: string];

/** A textarea would turn a carriage return into a line feed or drop it, which would look like an edit. */
function display({ character }: Glyph): string {
  return character === "\r" ? "␍" : character;
}

/** Offsets are in UTF-16 units, as in a textarea. Splices are in code points, as in the blueprint. */
export class Draft {
  #glyphs: Glyph[] = [];

  get text(): string {
    return this.#glyphs.map((glyph) => (glyph.shown ? display(glyph) : "")).join("");
  }

  /** Takes in one edit by the user. The caret, which follows the edit, says which of several equal letters is new. */
  edit(text: string, caret: number): void {
    const before = this.#glyphs.filter(({ shown }) => shown);
    const after = [...text];
    const same = (old: Glyph | undefined, now: string | undefined): boolean => !!old && display(old) === now;
    const shorter = Math.min(before.length, after.length);
    const behindCaret = Math.min(shorter, [...text.slice(caret)].length);
    let [head, tail] = [0, 0];
    while (tail < behindCaret && same(before.at(-1 - tail), after.at(-1 - tail))) tail++;
    while (head + tail < shorter && same(before[head], after[head])) head++;
    // Undo and drag-and-drop can leave the caret elsewhere.
    while (head + tail < shorter && same(before.at(-1 - tail), after.at(-1 - tail))) tail++;

    for (const glyph of before.slice(head, before.length - tail)) glyph.shown = false;
    const typed = after.slice(head, after.length - tail).map((character) => ({
      character: character.replace(/\p{Surrogate}/u, "\ufffd"),
      stored: false,
      shown: true,
    }));
    const left = before[head - 1];
    const at = left ? this.#glyphs.indexOf(left) + 1 : 0;
    this.#glyphs = this.#glyphs.slice(0, at).concat(typed, this.#glyphs.slice(at));
  }

  /** Takes in the node's text, and returns where `offsets` have moved. No write may be under way. */
  merge(text: string, offsets: number[]): number[] {
    const anchors = offsets.map((offset) => this.#leftOf(offset));
    const stored = this.#glyphs.filter(({ stored }) => stored).map(({ character }) => character);
    const latest = [...text];
    const places = align(stored, latest);
    const merged: Glyph[] = [];
    let [index, taken] = [0, 0];
    const take = (end: number): void => {
      for (const character of latest.slice(taken, end)) merged.push({ character, stored: true, shown: true });
      taken = end + 1;
    };
    // Arrivals go just before the next survivor, so they never come between typing and the character that it follows.
    for (const glyph of this.#glyphs) {
      const place = glyph.stored ? (places[index++] ?? -1) : undefined;
      if (place === -1) Object.assign(glyph, { stored: false, shown: false });
      else if (place !== undefined) take(place);
      merged.push(glyph);
    }
    take(latest.length);
    this.#glyphs = merged.filter(({ stored, shown }) => stored || shown);
    return anchors.map((anchor) =>
      merged
        .slice(0, anchor ? merged.indexOf(anchor) + 1 : 0)
        .reduce((offset, { character, shown }) => offset + (shown ? character.length : 0), 0),
    );
  }

  /** The splices that the node lacks, in order. Call `commit` once it has them; the user may edit meanwhile. */
  unsent(): { splices: Splice[]; commit(): void } {
    const splices: Splice[] = [];
    const sent = new Map<Glyph, boolean>();
    let open: Splice | undefined;
    let at = 0;
    for (const glyph of this.#glyphs) {
      if (glyph.stored !== glyph.shown) {
        if (!open) {
          open = [at, 0, ""];
          splices.push(open);
        }
        if (glyph.shown) open[2] += glyph.character;
        else open[1]++;
        sent.set(glyph, glyph.shown);
      } else if (glyph.stored) open = undefined;
      if (glyph.shown) at++;
    }
    const commit = (): void => {
      for (const [glyph, stored] of sent) glyph.stored = stored;
    };
    return { splices, commit };
  }

  #leftOf(offset: number): Glyph | undefined {
    if (offset === 0) return undefined;
    let passed = 0;
    return this.#glyphs.find(({ character, shown }) => {
      if (shown) passed += character.length;
      return passed >= offset;
    });
  }
}
