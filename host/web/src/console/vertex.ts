// All that is known of one vertex.

import { type Child, h } from "../ui/dom.ts";
import type { Entry } from "./api.ts";
import * as ui from "./widgets.ts";

const MAX_ITEMS = 50;
const TONES = { applied: "good", void: "bad", unknown: "warn" } as const;

export function vertexDetail(entry: Entry, self: string, reveal: (vertex: string) => Promise<void>): Child {
  const { origin } = entry;
  const calls = entry.calls.map((call) => `${call.function}(${JSON.stringify(call.args).slice(1, -1)})`);
  const marks = [
    ui.badge(entry.status, TONES[entry.status]),
    entry.forked && ui.badge("forked", "warn"),
    ui.badge(entry.final ? "final" : "not final"),
  ];
  return [
    h("header.spread", {}, h("h2", {}, "Vertex ", ui.copyable(entry.vertex)), h("div.row", {}, marks)),
    h(
      "div.function",
      {},
      ui.value(calls.length > 0 ? calls.join("\n") : entry.summary),
      entry.reason !== null &&
        h(entry.status === "void" ? "p.notice" : "p.notice.warn", {}, ui.withShortIds(entry.reason)),
    ),
    ui.facts({
      Author: ui.person(entry.author, self),
      Position: ui.figure(entry.position),
      Seq: ui.figure(entry.seq),
      Kind: entry.kind,
      "Claimed time": ui.moment(entry.time),
      "Known epoch": entry.epoch,
      "Depends on": some(entry.deps, (dep) => ui.action(ui.short(dep), () => reveal(dep), "copy.link")),
      Events: some(entry.events, ({ name, data }) => h("pre", {}, `${name} ${data.slice(0, 500)}`)),
      "Signals to": some(entry.signals, ({ object, certified }) =>
        h("span.row", {}, ui.objectLink(object), ui.badge(certified ? "certified" : "immediate")),
      ),
      "Signal from":
        origin && h("span.row", {}, ui.objectLink(origin.object), ui.badge(origin.certified ? "certified" : "claimed")),
    }),
  ];
}

function some<T>(items: T[], draw: (item: T) => Child): Child {
  const rest = items.length > MAX_ITEMS && `and ${ui.figure(items.length - MAX_ITEMS)} more`;
  return items.length > 0 && h("div.row", {}, items.slice(0, MAX_ITEMS).map(draw), rest);
}
