// The binding's arithmetic, against models that keep every character apart.

import assert from "node:assert/strict";
import { test } from "node:test";
import { applyChanges, type Change, toUtf16 } from "../src/client.ts";
import { type Arrival, advance, arrivalOf, othersIn } from "../src/codemirror/arrivals.ts";
import { compare } from "../src/codemirror/compare.ts";
import { changeOf, type Edit, editsOf, rebase, splicesOf, textOf, widen } from "../src/codemirror/edits.ts";
import { History } from "../src/codemirror/history.ts";
import { offsetAt, pointsAt } from "../src/codemirror/points.ts";
import { saidBy } from "../src/codemirror/said.ts";
import { Random } from "./random.ts";

const SEEDS = Array.from({ length: 500 }, (_, seed) => seed);

function randomEdits(random: Random, length: number, text: () => string): Edit[] {
  const edits: Edit[] = [];
  for (let from = random.below(4); from <= length; from += 1 + random.below(4)) {
    const to = Math.min(length, from + random.below(2) * random.below(5));
    edits.push({ from, to, insert: text() });
    from = to;
  }
  return edits;
}

const splice = (at: number, remove: number, insert: string, seq?: number) =>
  ({ op: "splice", path: [], at, delete: remove, insert, seq }) satisfies Change;

function arrival(content: Change[] | string): Arrival {
  const delta = typeof content === "string" ? { result: content } : { changes: content };
  return arrivalOf({ version: "", seq: 7, ...delta }) ?? assert.fail("no text");
}

test("a comparison leads to the new text, and in a long one finds edits that lie far apart", () => {
  for (const seed of SEEDS.slice(0, 40)) {
    const random = new Random(seed);
    const old = Array.from({ length: seed % 2 ? 3 : 3000 }, (_, line) => `${line} ${random.text(12)}`).join("\n");
    const places = SEEDS.slice(0, 5).map(() => toUtf16(old, random.below(old.length)));
    const edits = places.map((from) => ({ from, to: toUtf16(old, random.below(9), from), insert: random.text(9) }));
    const [before, after] = [textOf(old), changeOf(edits, old.length).apply(textOf(old))];
    const found = compare(before, after);
    assert(found.apply(before).eq(after), `seed ${seed}`);
    assert(editsOf(found).reduce((sum, { from, to }) => sum + to - from, 0) < 500, `seed ${seed}`);
  }
});

test("offsets and code points convert both ways, in texts of many lines", () => {
  for (const seed of SEEDS.slice(0, 20)) {
    const random = new Random(seed);
    const points = [...random.text(20_000)];
    const text = textOf(points.join(""));
    for (const count of [0, points.length, ...SEEDS.slice(0, 50).map(() => random.below(points.length))]) {
      const offset = points.slice(0, count).join("").length;
      assert.deepEqual([offsetAt(text, count), pointsAt(text, offset)], [offset, count], `seed ${seed}`);
    }
    assert.equal(offsetAt(text, points.length + 5), text.length);
  }
});

test("two changes pass each other, and local text stays directly after what it followed", () => {
  for (const seed of SEEDS) {
    const random = new Random(seed);
    const old = "0123456789abcdef".slice(random.below(17));
    const [ours = [], theirs = []] = ["L", "R"].map((letter) =>
      randomEdits(random, old.length, () => letter.repeat(random.below(3))),
    );
    const inserted = (edits: Edit[], at: number) => edits.find(({ from }) => from === at)?.insert ?? "";
    const isRemoved = (at: number) => [...ours, ...theirs].some(({ from, to }) => from <= at && at < to);
    const wanted = [...old, ""].map((it, at) => inserted(ours, at) + inserted(theirs, at) + (isRemoved(at) ? "" : it));

    const [first, second] = [changeOf(ours, old.length), changeOf(theirs, old.length)];
    const { local, remote } = rebase(first, second);
    for (const both of [first.compose(remote), second.compose(local)]) {
      assert.equal(both.apply(textOf(old)).toString(), wanted.join(""), `seed ${seed}`);
    }
  }
});

test("edits at any offset become splices of whole code points", () => {
  for (const seed of SEEDS) {
    const random = new Random(seed);
    const old = textOf(random.text(12));
    const edits = randomEdits(random, old.length, () => random.text(2).slice(random.below(2)));
    const change = changeOf(edits, old.length);
    const splices = splicesOf(widen(change, old), old).map((it) => splice(...it));
    const wanted = Buffer.from(change.apply(old).toString()).toString();
    assert.equal(applyChanges(old.toString(), splices), wanted, `seed ${seed}`);
  }
});

test("splices in any order lead to the text that the client makes of them", () => {
  for (const seed of SEEDS) {
    const random = new Random(seed);
    const old = random.text(12);
    let text = old;
    const changes = SEEDS.slice(0, random.below(6)).map(() => {
      const at = random.below([...text].length + 1);
      const change = splice(at, random.below([...text].length - at + 1), random.text(3));
      text = applyChanges(text, [change]);
      return change;
    });
    const step = advance(textOf(old), [arrival(changes)]);
    assert.deepEqual([step.text.toString(), step.change?.apply(textOf(old)).toString()], [text, text], `seed ${seed}`);
  }
});

function others(old: string, sent: Edit[], ...updates: (Change[] | string)[]): Edit[] {
  return editsOf(othersIn(advance(textOf(old), updates.map(arrival)), textOf(old), changeOf(sent, old.length), 7));
}

test("tags tell a write from the same letters by others, also on the same node", () => {
  const sent = [{ from: 1, to: 1, insert: "aa" }];
  const after = others("[]", sent, [splice(1, 0, "aa", 7), splice(3, 0, "a", 6)]);
  assert.deepEqual(after, [{ from: 3, to: 3, insert: "a" }]);
  const before = others("[]", sent, [splice(1, 0, "a")], [splice(2, 0, "aa", 7)]);
  assert.deepEqual(before, [{ from: 1, to: 1, insert: "a" }]);
  const within = others("[]", sent, [splice(1, 0, "a", 7), splice(2, 0, "a"), splice(3, 0, "a", 7)]);
  assert.deepEqual(within, [{ from: 2, to: 2, insert: "a" }]);
});

test("without tags the texts are compared", () => {
  const typed = [{ from: 0, to: 0, insert: "a" }];
  assert.deepEqual(others("aa", typed, [splice(2, 0, "a")]), []);
  assert.deepEqual(others("aaa", [{ from: 0, to: 1, insert: "" }], [splice(2, 1, "")]), []);
  assert.deepEqual(others("b", typed, "ab!"), [{ from: 2, to: 2, insert: "!" }]);
  assert.deepEqual(others("b", typed, []), [{ from: 0, to: 1, insert: "" }]);
});

test("writes are grouped by pauses, until something else writes", () => {
  const history = new History();
  for (const [seq, time] of [0, 100, 2000, 2100, 2200].entries()) history.wrote(seq + 1, { first: time, last: time });
  assert.equal(history.next("undo", 5), 3);
  history.reverted("undo", 3);
  assert.deepEqual([history.next("undo", 6), history.next("redo", 6)], [2, 3]);
  assert.deepEqual([history.next("undo", 7), history.next("redo", 7)], [1, 1]);
});

test("what strangers say is checked", () => {
  const said = (data: unknown) => saidBy({ author: "00ab12ff", session: "", own: false, data }, "here");
  const cursor = { text: "here", anchor: "a", head: "b" };
  for (const data of [null, 5, "here", [], { ...cursor, text: "there" }, { ...cursor, head: {} }]) {
    assert.equal(said(data), undefined);
  }
  assert.deepEqual(said({ ...cursor, name: ["x"], color: "url(/x)" }), said(cursor));
  assert.equal(said(cursor)?.name, "00ab12");
  assert.equal(said({ ...cursor, name: `\u202e\n${"😀".repeat(99)}` })?.name, "😀".repeat(32));
  assert.equal(said({ ...cursor, color: "#Ab0" })?.color, "#Ab0");
});
