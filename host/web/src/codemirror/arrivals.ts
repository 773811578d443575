// Reads a node's updates, and tells an editor's own write in them from everybody else's.

import { type ChangeDesc, ChangeSet, type Text } from "@codemirror/state";
import { type Change, type Delta, toCodePoints } from "../client.ts";
import { compare } from "./compare.ts";
import { changeOf, type Edit, editsOf, textOf } from "./edits.ts";
import { offsetAt } from "./points.ts";

/** An update with its splices, or else with the whole text. */
export type Arrival = { version: string; seq: number; content: Splices | string };
type Splices = (Extract<Change, { op: "splice" }> & { insert: string })[];

/** `length` units that are at `from` in one text and at `to` in another. */
type Match = { from: number; to: number; length: number };
/** Text that one of this node's writes inserted, at `to` in the new text. */
type Tagged = { seq: number; to: number; insert: string };

/** Where some updates have led. `change` is missing if a text came whole, and `tagged` is that of the last. */
export type Step = { text: Text; change: ChangeSet | undefined; tagged: Tagged[] };

/** Undefined if the update shows that the value is no string. */
export function arrivalOf({ version, seq, changes, result }: Delta): Arrival | undefined {
  const last = changes?.at(-1);
  const whole = last?.op === "set" && last.path.length === 0 ? last.value : result;
  if (typeof whole === "string") return { version, seq, content: whole };
  const isText = changes?.every((it) => it.op === "splice" && it.path.length === 0 && typeof it.insert === "string");
  return isText ? { version, seq, content: changes as Splices } : undefined;
}

export function advance(start: Text, arrivals: readonly Arrival[]): Step {
  let step: Step = { text: start, change: ChangeSet.empty(start.length), tagged: [] };
  for (const { content } of arrivals) {
    if (typeof content === "string") step = { text: textOf(content), change: undefined, tagged: [] };
    else for (const run of ascending(content)) step = splice(step, run);
  }
  return step;
}

/** A node lists splices in order of place, and such a run makes one change with no need to compose. */
function ascending(splices: Splices): Splices[] {
  const runs: Splices[] = [[]];
  let end = 0;
  for (const splice of splices) {
    if (splice.at < end) runs.push([]);
    runs.at(-1)?.push(splice);
    end = splice.at + toCodePoints(splice.insert);
  }
  return runs;
}

function splice({ text, change }: Step, splices: Splices): Step {
  const [edits, tagged]: [Edit[], Tagged[]] = [[], []];
  const grown = { points: 0, units: 0 };
  for (const { at, delete: remove, insert, seq } of splices) {
    const start = at - grown.points;
    const [from, to] = [offsetAt(text, start), offsetAt(text, start + remove)];
    edits.push({ from, to, insert });
    if (seq !== undefined) tagged.push({ seq, to: from + grown.units, insert });
    grown.points += toCodePoints(insert) - remove;
    grown.units += insert.length - (to - from);
  }
  const next = changeOf(edits, text.length);
  return { text: next.apply(text), change: change?.compose(next), tagged };
}

/** What others did: the change from `base` with the write `sent` to the text of a step that began at `base`. */
export function othersIn(step: Step, base: Text, sent: ChangeSet, seq?: number): ChangeSet {
  if (sent.empty && step.change) return step.change;
  const [kept, own] = [step.change && keptByBoth(sent, step.change), ownText(sent, step.tagged, seq)];
  const exact = kept && own && around([...kept, ...own], sent.newLength, step.text);
  return exact ?? compare(sent.apply(base), step.text);
}

function gapsOf(change: ChangeDesc): Match[] {
  const gaps: Match[] = [];
  change.iterGaps((from, to, length) => gaps.push({ from, to, length }));
  return gaps;
}

/** Where the old text that is left lies after each change. Undefined if `all` keeps what `sent` removed. */
function keptByBoth(sent: ChangeDesc, all: ChangeDesc): Match[] | undefined {
  const [gaps, matches]: [Match[], Match[]] = [gapsOf(sent), []];
  let index = 0;
  for (let { from, to, length } of gapsOf(all)) {
    while (length > 0) {
      const gap = gaps[index];
      if (!gap || gap.from > from) return undefined;
      const shared = Math.min(length, gap.from + gap.length - from);
      if (shared > 0) {
        matches.push({ from: gap.to + from - gap.from, to, length: shared });
        [from, to, length] = [from + shared, to + shared, length - shared];
      } else index++;
    }
  }
  return matches;
}

/** Where each insertion of the write has landed. Undefined unless the tags account for them all. */
function ownText(sent: ChangeSet, tagged: Tagged[], seq: number | undefined): Match[] | undefined {
  const pieces = tagged.filter((piece) => piece.seq === seq);
  const joined = (parts: { insert: string }[]): string => parts.map(({ insert }) => insert).join("");
  if (joined(pieces) !== joined(editsOf(sent))) return undefined;
  const matches: Match[] = [];
  let [index, used] = [0, 0];
  sent.iterChangedRanges((_from, _to, from, end) => {
    for (let piece = pieces[index]; piece && from < end; piece = pieces[index]) {
      const length = Math.min(end - from, piece.insert.length - used);
      matches.push({ from, to: piece.to + used, length });
      [from, used] = [from + length, used + length];
      if (used === piece.insert.length) [index, used] = [index + 1, 0];
    }
  });
  return matches;
}

/** The change that keeps the matches and replaces all else. Undefined if they cross. */
function around(matches: Match[], length: number, text: Text): ChangeSet | undefined {
  const edits: Edit[] = [];
  let [from, to] = [0, 0];
  for (const match of [...matches.sort((a, b) => a.from - b.from), { from: length, to: text.length, length: 0 }]) {
    if (match.to < to) return undefined;
    edits.push({ from, to: match.from, insert: text.sliceString(to, match.to) });
    [from, to] = [match.from + match.length, match.to + match.length];
  }
  return changeOf(edits, length);
}
