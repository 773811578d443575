// An object's format and limits, which its owner may change.

import type { Limits, ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { ObjectInfo } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const MIB = 2 ** 20;

export function termsCard(
  view: View,
  object: ObjectHandle,
  info: Pick<ObjectInfo, "owner" | "format" | "limits">,
): Child {
  const { owner, format, limits } = info;
  const change =
    format === 1
      ? ui.action("Move to format 2", () => move(view, object), "small")
      : ui.action("Change limits", () => changeLimits(view, object, limits), "small");
  const facts = ui.facts({
    Format: String(format),
    "Fuel limit": ui.figure(limits.fuel),
    "Memory limit": ui.size(limits.memory),
    "Call depth": ui.figure(limits.depth),
  });
  return ui.card(
    "Terms",
    owner === view.self ? change : h("small.muted", {}, "Only the owner may change them."),
    facts,
  );
}

function move(view: View, object: ObjectHandle): void {
  const text =
    "The id and the state stay. There is no way back, and nodes that know only format 1 can no longer follow it.";
  ui.ask("Move to format 2?", "Move", h("p.muted", {}, text), async () => {
    await object.setFormat(2);
    view.refresh();
  });
}

function changeLimits(view: View, object: ObjectHandle, limits: Limits): void {
  const field = (name: keyof Limits, label: string, unit = 1) => {
    const step = unit === 1 ? 1 : "any";
    const input = h("input", { type: "number", required: true, min: 0, step, value: limits[name] / unit });
    return { name, element: ui.labelled(label, input), read: () => Math.round(input.valueAsNumber * unit) };
  };
  const fields = [field("fuel", "Fuel"), field("memory", "Memory in MiB", MIB), field("depth", "Call depth")];
  const lead = h("p.muted", {}, "What one write may use. The keepers put the change in force with a snapshot.");
  ui.ask("Change the limits", "Change", [lead, fields.map(({ element }) => element)], async () => {
    // Sending the others too would undo a change made since the dialog opened.
    const changed = fields.filter(({ name, read }) => read() !== limits[name]);
    await object.setLimits(Object.fromEntries(changed.map(({ name, read }) => [name, read()])));
    view.refresh();
  });
}
