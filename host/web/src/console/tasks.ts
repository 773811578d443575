// Something long that the node is doing, as the sidebar shows it.

import { type Child, count, h } from "../ui/dom.ts";
import type { Task } from "./api.ts";
import { short, size } from "./widgets.ts";

export function taskBar({ kind, subject, done, total }: Task): Child {
  // A fork has no total, so its bar alone would show no movement.
  const amount = kind === "fork" ? count(done, "cell") : kind === "blob" && size(done);
  return h(
    "label.field",
    {},
    h("div.spread", {}, `${kind} ${short(subject)}`, amount && h("small.muted", {}, amount)),
    h("progress", total ? { value: done, max: total } : {}),
  );
}
