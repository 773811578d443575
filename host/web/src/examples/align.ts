// Finds which characters of a text survive in a later version of it.

/** Shared ends are skipped only up to this far from a change, since an insertion may start like the text after it. */
const CONTEXT = 64;
/** The characters that one comparison may visit. What is left after that counts as replaced. */
const BUDGET = 5_000_000;

type Range = [oldStart: number, oldEnd: number, newStart: number, newEnd: number];

/**
 * For each character of `before`, its index in `after`, or -1.
 *
 * It pairs the longest shared run and then works on both sides of it. A shortest edit script would instead match an
 * old word to letters scattered through new text, and drag the caret there.
 */
export function align(before: readonly string[], after: readonly string[]): Int32Array {
  const places = new Int32Array(before.length).fill(-1);
  const pair = (from: number, to: number, length: number): void => {
    for (let offset = 0; offset < length; offset++) places[from + offset] = to + offset;
  };
  const shorter = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < shorter && before[head] === after[head]) head++;
  while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  [head, tail] = [Math.max(0, head - CONTEXT), Math.max(0, tail - CONTEXT)];
  pair(0, 0, head);
  pair(before.length - tail, after.length - tail, tail);

  const ranges: Range[] = [[head, before.length - tail, head, after.length - tail]];
  let spent = 0;
  for (const [oldStart, oldEnd, newStart, newEnd] of ranges) {
    if (oldStart === oldEnd || newStart === newEnd || spent > BUDGET) continue;
    spent += oldEnd - oldStart + newEnd - newStart;
    const run = longestRun(before.slice(oldStart, oldEnd), after.slice(newStart, newEnd));
    if (run.length === 0) continue;
    const [from, to] = [oldStart + run.from, newStart + run.to];
    pair(from, to, run.length);
    ranges.push([oldStart, from, newStart, to], [from + run.length, oldEnd, to + run.length, newEnd]);
  }
  return places;
}

/** A state of a suffix automaton. `end` is where its strings first end. */
type State = { length: number; end: number; link: State | null; next: Map<string, State> };

/** The longest common substring, in linear time. */
function longestRun(before: string[], after: string[]): { from: number; to: number; length: number } {
  let state = automaton(before);
  let length = 0;
  let best = { from: 0, to: 0, length };
  for (const [index, character] of after.entries()) {
    while (state.link && !state.next.has(character)) {
      state = state.link;
      length = state.length;
    }
    const next = state.next.get(character);
    if (!next) continue;
    state = next;
    length++;
    if (length > best.length) best = { from: state.end - length, to: index + 1 - length, length };
  }
  return best;
}

function automaton(text: string[]): State {
  const root: State = { length: 0, end: 0, link: null, next: new Map() };
  let last = root;
  for (const character of text) {
    const added: State = { length: last.length + 1, end: last.length + 1, link: root, next: new Map() };
    let state: State | null = last;
    for (; state && !state.next.has(character); state = state.link) state.next.set(character, added);
    const target = state?.next.get(character);
    if (state && target && target.length === state.length + 1) added.link = target;
    else if (state && target) {
      const clone: State = { ...target, length: state.length + 1, next: new Map(target.next) };
      for (; state?.next.get(character) === target; state = state.link) state.next.set(character, clone);
      target.link = clone;
      added.link = clone;
    }
    last = added;
  }
  return root;
}
