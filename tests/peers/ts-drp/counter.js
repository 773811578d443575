// @ts-check
// Plays the events on stdin on two ts-drp counters, checks their sums, and prints the seconds of each merge by writer 0.

import { readFileSync } from "node:fs";
import { DRPObject } from "@ts-drp/object";
import { ActionType, SemanticsType } from "@ts-drp/types";

/** @typedef {{ at: number, writer: number, from?: number }} Event An addition, or the next vertex of `from` arriving. */

class Counter {
  semanticsType = SemanticsType.pair;
  total = 0;

  /** @param {number} n */
  add(n) {
    this.total += n;
  }

  // Additions commute.
  resolveConflicts() {
    return { action: ActionType.Nop };
  }
}

/** @type {Event[]} */
const events = JSON.parse(readFileSync(0, "utf8"));
const writers = ["0", "1"].map((peerId) => {
  const object = DRPObject.createObject({ peerId, id: "counter", drp: new Counter() });
  /** @type {import("@ts-drp/types").Vertex[]} */
  const outbox = [];
  object.subscribe((_, origin, vertices) => origin === "callFn" && outbox.push(...vertices));
  return { object, counter: /** @type {Counter} */ (object.drp), outbox, expected: 0 };
});

/** @type {number[]} */
const merges = [];
for (const { at, writer, from } of events) {
  Date.now = () => at;
  const own = writers[writer];
  if (from === undefined) {
    own.counter.add(1);
  } else {
    const vertices = writers[from].outbox.splice(0, 1);
    const start = performance.now();
    const [merged] = own.object.merge(vertices);
    if (writer === 0) merges.push((performance.now() - start) / 1000);
    if (!merged) throw new Error(`writer ${writer} refused a vertex at ${at}`);
  }
  own.expected += 1;
  if (own.counter.total !== own.expected) throw new Error(`the sum is ${own.counter.total}, not ${own.expected}`);
}
console.log(JSON.stringify(merges));
