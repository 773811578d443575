// Converts between an editor's offsets and a blueprint's code points, without reading the whole text.

import type { Text } from "@codemirror/state";
import { toCodePoints, toUtf16 } from "../client.ts";

/** An edit shares most of a text's tree with the text before it, so few nodes are counted twice. */
const counts = new WeakMap<Text, number>();

function countOf(text: Text): number {
  let count = counts.get(text);
  // A line break stands between each two children.
  count ??= text.children?.reduce((sum, child) => sum + countOf(child) + 1, -1) ?? toCodePoints(text.toString());
  counts.set(text, count);
  return count;
}

/** The number of code points before an offset. */
export function pointsAt(text: Text, offset: number): number {
  if (countOf(text) === text.length) return offset;
  let [start, points] = [0, 0];
  for (const child of text.children ?? []) {
    if (offset <= start + child.length) return points + pointsAt(child, offset - start);
    start += child.length + 1;
    points += countOf(child) + 1;
  }
  return toCodePoints(text.toString(), offset);
}

/** The offset after a number of code points, or the end. */
export function offsetAt(text: Text, points: number): number {
  if (points >= countOf(text)) return text.length;
  if (countOf(text) === text.length) return points;
  let [start, passed] = [0, 0];
  for (const child of text.children ?? []) {
    if (points <= passed + countOf(child)) return start + offsetAt(child, points - passed);
    start += child.length + 1;
    passed += countOf(child) + 1;
  }
  return toUtf16(text.toString(), points);
}

export function splitsPair(text: Text, offset: number): boolean {
  return offset > 0 && (text.sliceString(offset - 1, offset + 1).codePointAt(0) ?? 0) > 0xffff;
}
