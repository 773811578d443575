// Changes to a text in an editor's terms, and how two that were made at once pass each other.

import { ChangeSet, Text } from "@codemirror/state";
import { pointsAt, splitsPair } from "./points.ts";

/** In a list, edits are in order of place and all count in the text before them. */
export type Edit = { from: number; to: number; insert: string };
export type Splice = [at: number, remove: number, insert: string];

/** Only a line feed ends a line, so that a carriage return keeps its place. */
export function textOf(string: string): Text {
  return Text.of(string.split("\n"));
}

export function changeOf(edits: readonly Edit[], length: number): ChangeSet {
  return ChangeSet.of(edits, length, "\n");
}

export function editsOf(change: ChangeSet): Edit[] {
  const edits: Edit[] = [];
  change.iterChanges((from, to, _start, _end, insert) => edits.push({ from, to, insert: insert.toString() }));
  return edits;
}

/** The same change, with each edit that cuts a surrogate pair replacing all of it. */
export function widen(change: ChangeSet, text: Text): ChangeSet {
  const edits = editsOf(change).map(({ from, to, insert }) => {
    const [start, end] = [from - Number(splitsPair(text, from)), to + Number(splitsPair(text, to))];
    return { from: start, to: end, insert: text.sliceString(start, from) + insert + text.sliceString(to, end) };
  });
  return changeOf(edits, text.length);
}

/** The last comes first, so that none moves another. A node takes no lone surrogate. */
export function splicesOf(change: ChangeSet, text: Text): Splice[] {
  const spliceOf = ({ from, to, insert }: Edit): Splice => {
    const at = pointsAt(text, from);
    return [at, pointsAt(text, to) - at, insert.replace(/\p{Surrogate}/gu, "\ufffd")];
  };
  return editsOf(change).map(spliceOf).reverse();
}

/**
 * Takes two changes to one text, and gives each as it applies after the other.
 *
 * Local text stays directly after the character that it followed. `ChangeSet.map` does not promise that: it puts the
 * shorter of two replacements first.
 */
export function rebase(local: ChangeSet, remote: ChangeSet): { local: ChangeSet; remote: ChangeSet } {
  if (local.empty || remote.empty) return { local: local.map(remote), remote: remote.map(local) };
  const [ours, theirs] = [new Side(local), new Side(remote)];
  const ends = [...ours.edits, ...theirs.edits].flatMap(({ from, to }) => [from, to]);
  const places = [...new Set([0, ...ends, local.length])].sort((a, b) => a - b);
  for (const [index, place] of places.entries()) {
    const length = (places[index + 1] ?? place) - place;
    const [here, there] = [ours.at(place), theirs.at(place)];
    ours.insert(here.insert, theirs);
    theirs.insert(there.insert, ours);
    if (!there.removes) ours.pass(length, here.removes);
    if (!here.removes) theirs.pass(length, there.removes);
  }
  return { local: ours.rebased(), remote: theirs.rebased() };
}

/** One of two changes, as it is being rewritten to apply after the other. */
class Side {
  readonly edits: Edit[];
  readonly #rebased: Edit[] = [];
  #next = 0;
  /** In the text that the other change leaves. */
  #offset = 0;

  constructor(change: ChangeSet) {
    this.edits = editsOf(change);
  }

  /** What it inserts at a place, and whether it removes what follows. Places must come in order. */
  at(place: number): { insert: string; removes: boolean } {
    while ((this.edits[this.#next]?.to ?? place) < place) this.#next++;
    const edit = this.edits[this.#next];
    return {
      insert: edit?.from === place ? edit.insert : "",
      removes: !!edit && edit.from <= place && place < edit.to,
    };
  }

  insert(insert: string, other: Side): void {
    if (insert) this.#rebased.push({ from: this.#offset, to: this.#offset, insert });
    other.#offset += insert.length;
  }

  pass(length: number, removes: boolean): void {
    if (removes) this.#rebased.push({ from: this.#offset, to: this.#offset + length, insert: "" });
    this.#offset += length;
  }

  rebased(): ChangeSet {
    return changeOf(this.#rebased, this.#offset);
  }
}
