// The controls that move through an object's versions.

import type { Versions } from "../client.ts";
import { type Child, count, fill, h } from "../ui/dom.ts";
import type { PastReader } from "./past-reader.ts";
import type { Timeline } from "./timeline.ts";
import * as ui from "./widgets.ts";

/** More would not fit under the slider on a phone. */
const MAX_MARKED_EPOCHS = 8;

export type Slider = { element: HTMLElement; show(found: Versions | undefined): void };

export function versionSlider(reader: PastReader, onMove: () => void): Slider {
  const { timeline } = reader;
  const move = (how: () => void) => (): void => {
    how();
    onMove();
  };
  const [earlier, later] = [move(() => reader.step(-1)), move(() => reader.step(1))];
  const latest = move(() => reader.go({ latest: true }));
  const keys: Record<string, () => void> = {
    ArrowLeft: earlier,
    ArrowDown: earlier,
    ArrowRight: later,
    ArrowUp: later,
    PageDown: move(() => reader.go(timeline.snapshotBeside(reader.aim, -1))),
    PageUp: move(() => reader.go(timeline.snapshotBeside(reader.aim, 1))),
    Home: move(() => reader.go({ epoch: timeline.epochAt(0), count: 0 })),
    End: latest,
  };
  const keydown = (event: Event): void => {
    const { key, altKey, ctrlKey, metaKey } = event as KeyboardEvent;
    if (!keys[key] || altKey || ctrlKey || metaKey) return;
    event.preventDefault();
    keys[key]();
  };
  const drag = move(() => reader.go(timeline.aimAt(range.valueAsNumber)));
  const bounds = { min: 0, max: 1, step: "any", value: 1 };
  const range = h("input", { type: "range", ...bounds, "aria-label": "Version", input: drag, change: drag, keydown });
  const scale = h("div.scale", { "aria-hidden": "true" });
  const hint = h(
    "small.muted.keys",
    {},
    [h("kbd", {}, "←"), " ", h("kbd", {}, "→"), " a version, "],
    [h("kbd", {}, "PgDn"), " ", h("kbd", {}, "PgUp"), " a snapshot"],
  );
  const buttons = Object.entries({ Earlier: earlier, Later: later, Latest: latest }).map(([label, click]) =>
    h("button.small", { type: "button", click }, label),
  );
  const show = (found: Versions | undefined): void => {
    fill(scale, marks(timeline));
    range.ariaValueText = found
      ? `epoch ${found.epoch}, ${count(found.count, "vertex", "vertices")} after its snapshot`
      : "not available";
    // The thumb is the user's until they let go and the reads have caught up.
    if (!found || !reader.isSettled || range.matches(":active")) return;
    range.valueAsNumber = "latest" in reader.aim ? 1 : timeline.pointOf(found);
  };
  const footer = h("div.spread", {}, h("div.row", {}, buttons), hint);
  return { element: h("div.function", {}, h("div", {}, range, scale), footer), show };
}

function marks(timeline: Timeline): Child {
  const mark = (index: number, word = ""): Child => h("span", {}, word, ui.figure(timeline.epochAt(index)));
  if (timeline.length > MAX_MARKED_EPOCHS) {
    return [mark(0, "Epoch "), h("span.end", {}, `Epoch ${ui.figure(timeline.latest.epoch)}`)];
  }
  return Array.from({ length: timeline.length }, (_, index) => mark(index, index === 0 ? "Epoch " : ""));
}
