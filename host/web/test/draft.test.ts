import assert from "node:assert/strict";
import { test } from "node:test";
import { align } from "../src/examples/align.ts";
import { Draft, type Splice } from "../src/examples/draft.ts";

function draftOf(text: string): Draft {
  const draft = new Draft();
  draft.merge(text, []);
  return draft;
}

function apply(text: string, splices: Splice[]): string {
  const characters = [...text];
  for (const [at, remove, insert] of splices) {
    assert(at + remove <= characters.length);
    characters.splice(at, remove, ...insert);
  }
  return characters.join("");
}

function seeded(seed: number): (bound: number) => number {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

test("splices count code points and never split a surrogate pair", () => {
  const draft = draftOf("😀😀b");
  draft.edit("😀😁b", 4);
  assert.deepEqual(draft.unsent().splices, [[1, 1, "😁"]]);
});

test("the caret says which of equal letters is new", () => {
  const draft = draftOf("aaa");
  draft.edit("aaaa", 2);
  assert.deepEqual(draft.unsent().splices, [[1, 0, "a"]]);
});

test("the caret stays with its word when text arrives on both sides", () => {
  assert.deepEqual(draftOf("cat").merge("cool act: cat!", [1, 3]), [11, 13]);
});

test("unsent typing keeps its place, even when its neighbours are deleted", () => {
  const draft = draftOf("one two three");
  draft.edit("one tw🙂o three", 8);
  assert.deepEqual(draft.merge("zero one  three", [8]), [11]);
  assert.equal(draft.text, "zero one 🙂 three");
  assert.deepEqual(draft.unsent().splices, [[9, 0, "🙂"]]);
});

test("a character deleted while its write is under way is deleted next", () => {
  const draft = draftOf("a");
  draft.edit("ab", 2);
  const { commit } = draft.unsent();
  draft.edit("a", 1);
  commit();
  draft.merge("ab", []);
  assert.deepEqual(draft.unsent().splices, [[1, 1, ""]]);
});

test("carriage returns survive an edit", () => {
  const draft = draftOf("a\r\nb");
  draft.edit(`${draft.text}c`, 5);
  assert.equal(apply("a\r\nb", draft.unsent().splices), "a\r\nbc");
});

test("an alignment is ordered, pairs equal characters and holds the longest shared run", () => {
  const random = seeded(1);
  const word = (): string[] => Array.from({ length: random(24) }, () => "abc".charAt(random(3)));
  for (let round = 0; round < 500; round++) {
    const [before, after] = [word(), word()];
    const places = align(before, after);
    let [previous, run, longest, expected] = [-1, 0, 0, 0];
    for (const [index, place] of places.entries()) {
      while (
        index + expected < before.length &&
        after.join("").includes(before.slice(index, index + expected + 1).join(""))
      ) {
        expected++;
      }
      if (place === -1) continue;
      assert(place > previous && before[index] === after[place]);
      run = places[index - 1] === place - 1 ? run + 1 : 1;
      [previous, longest] = [place, Math.max(longest, run)];
    }
    assert.equal(longest, expected);
  }
});

test("random edits on both sides lose nothing and keep their order", () => {
  for (let seed = 1; seed <= 100; seed++) {
    const random = seeded(seed);
    const draft = new Draft();
    const alive = new Set<string>();
    let [stored, fresh] = ["", 0x1f300];
    const change = (text: string): [text: string, caret: number] => {
      const characters = [...text];
      const at = random(characters.length + 1);
      const added = Array.from({ length: random(4) }, () => String.fromCodePoint(fresh++));
      for (const character of added) alive.add(character);
      for (const character of characters.splice(at, random(3), ...added)) alive.delete(character);
      return [characters.join(""), 2 * (at + added.length)];
    };
    const exchange = (meanwhile: () => void): void => {
      const seen = [...draft.text];
      draft.merge(stored, []);
      const kept = [...draft.text].filter((character) => seen.includes(character));
      assert.deepEqual(
        kept,
        seen.filter((character) => kept.includes(character)),
        `seed ${seed}`,
      );
      const { splices, commit } = draft.unsent();
      stored = apply(stored, splices);
      assert.equal(stored, draft.text, `seed ${seed}`);
      meanwhile();
      commit();
    };
    const type = (): void => draft.edit(...change(draft.text));
    for (let step = 0; step < 60; step++) {
      const move = random(5);
      if (move < 2) type();
      else if (move < 4) [stored] = change(stored);
      else exchange(type);
    }
    exchange(() => {});
    assert.deepEqual(new Set(stored), alive, `seed ${seed}`);
  }
});
