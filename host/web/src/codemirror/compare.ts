// Guesses what made one text of another, where the node does not say.

import { diff } from "@codemirror/merge";
import type { ChangeSet, Text } from "@codemirror/state";
import { changeOf } from "./edits.ts";

type Hunk = { fromA: number; toA: number; fromB: number; toB: number };

/** A comparison that takes longer settles for a coarser result. */
const BUDGET_MS = 250;
/** Longer texts are compared by lines first. By characters alone, a long one that repeats itself takes seconds. */
const LONG = 16_384;
/** The code points that take two units, and so the lines that can be told apart. */
const PAIRS = { first: 0x10000, count: 0x100000 };

export function compare(before: Text, after: Text): ChangeSet {
  const [old, now, end] = [before.toString(), after.toString(), Date.now() + BUDGET_MS];
  const byLines = old !== now && Math.min(old.length, now.length) > LONG && before.lines + after.lines < PAIRS.count;
  const hunks = byLines ? changedLines(old, now) : [{ fromA: 0, toA: old.length, fromB: 0, toB: now.length }];
  const edits = hunks.flatMap(({ fromA, toA, fromB, toB }) => {
    const part = now.slice(fromB, toB);
    return diff(old.slice(fromA, toA), part, { timeout: Math.max(1, end - Date.now()) }).map((found) => ({
      from: fromA + found.fromA,
      to: fromA + found.toA,
      insert: part.slice(found.fromB, found.toB),
    }));
  });
  return changeOf(edits, old.length);
}

/** Compares two strings in which one code point stands for each line. */
function changedLines(old: string, now: string): Hunk[] {
  const codes = new Map<string, string>();
  const encode = (text: string) => {
    const starts = [0];
    const coded = text.split(/(?<=\n)/).map((line) => {
      if (!codes.has(line)) codes.set(line, String.fromCodePoint(PAIRS.first + codes.size));
      starts.push((starts.at(-1) ?? 0) + line.length);
      return codes.get(line);
    });
    return { coded: coded.join(""), offsetOf: (line: number) => starts[line] ?? text.length };
  };
  const [a, b] = [encode(old), encode(now)];
  return diff(a.coded, b.coded, { timeout: BUDGET_MS }).map(({ fromA, toA, fromB, toB }) => ({
    fromA: a.offsetOf(Math.floor(fromA / 2)),
    toA: a.offsetOf(Math.ceil(toA / 2)),
    fromB: b.offsetOf(Math.floor(fromB / 2)),
    toB: b.offsetOf(Math.ceil(toB / 2)),
  }));
}
