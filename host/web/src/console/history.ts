// The log beside the hash graph. Only one page is ever loaded, so a long history costs no more than a short one.

import type { ObjectHandle } from "../client.ts";
import { type Child, fill, h, hue } from "../ui/dom.ts";
import type { Entry } from "./api.ts";
import { graph, sample } from "./graph.ts";
import { vertexDetail } from "./vertex.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const PAGE = 50;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const CALENDAR = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

type Page = { entries: Entry[]; total: number };

export function historyTab(view: View, object: ObjectHandle): Child {
  /** Undefined follows the newest page. */
  let before: number | undefined;
  let selected: string | undefined;
  const authors = new Map([[view.self, 0]]);
  const detail = h("aside.card.detail", { "aria-label": "Vertex" });
  fill(
    detail,
    ui.empty("No vertex selected", ["Pick one, then move with ", h("kbd", {}, "↑"), " ", h("kbd", {}, "↓")]),
  );

  const colourOf = (author: string): string => {
    if (!authors.has(author)) authors.set(author, authors.size);
    return hue(authors.get(author) ?? 0);
  };
  const go = (to: number | undefined): void => {
    before = to;
    view.refresh();
  };
  const select = (entry: Entry): void => {
    selected = entry.vertex;
    fill(detail, vertexDetail(entry, view.self, reveal));
    for (const row of log.querySelectorAll<HTMLElement>(".entry"))
      row.ariaPressed = String(row.dataset.key === selected);
  };
  const reveal = async (vertex: string): Promise<void> => {
    const entry = await view.get<Entry>(`${object.path}/vertices/${encodeURIComponent(vertex)}`);
    if (!log.querySelector(`[data-key="${entry.vertex}"]`)) go(Math.max(PAGE, entry.position + 5));
    select(entry);
  };
  const row = (entry: Entry, tabStop: boolean): Child =>
    h(
      `button.entry.${entry.status}`,
      {
        "data-key": entry.vertex,
        "aria-pressed": String(entry.vertex === selected),
        tabindex: tabStop ? 0 : -1,
        click: () => select(entry),
      },
      h("code.summary", {}, entry.summary),
      entry.status === "void" && ui.badge("void", "bad"),
      entry.forked && ui.badge("forked", "warn"),
      entry.final && ui.badge("final"),
      h(`code.author.${colourOf(entry.author)}`, {}, ui.short(entry.author)),
      h("span.time", {}, when(entry.time)),
    );
  const draw = ({ entries, total }: Page): Child => {
    const [first, last] = [entries[0], entries.at(-1)];
    if (!first || !last)
      return ui.empty("No vertices held", "Each write adds one. A snapshot drops those that are final.");
    const current = entries.find(({ vertex }) => vertex === selected);
    if (current && !detail.contains(document.activeElement)) fill(detail, vertexDetail(current, view.self, reveal));
    const [start, end] = [first.position, last.position + 1];
    const turn = (label: string, disabled: boolean, to: number | undefined): Child =>
      h("button.small", { disabled, click: () => go(to) }, label);
    const pager = h(
      "div.pager.spread",
      {},
      h("span.muted", {}, `${ui.figure(start + 1)}–${ui.figure(end)} of ${ui.figure(total)}, newest first`),
      total > PAGE &&
        h(
          "div.row",
          {},
          turn("Newest", end >= total, undefined),
          turn("Newer", end >= total, end + PAGE < total ? end + PAGE : undefined),
          turn("Older", start === 0, Math.max(PAGE, start)),
          turn("Oldest", start === 0, PAGE),
        ),
    );
    const rows = entries.toReversed().map((entry) => row(entry, entry === (current ?? last)));
    return [pager, h("div.log", { keydown: step }, graph(entries, colourOf), h("div.entries", {}, rows))];
  };
  const log = view.live(
    () => view.get<Page>(`${object.path}/log?limit=${PAGE}${before === undefined ? "" : `&before=${before}`}`),
    draw,
  );
  return h("div.history", {}, ui.card("Hash graph", legend(), log), detail);
}

function step(event: Event): void {
  const { key, target } = event as KeyboardEvent;
  if (!(target instanceof HTMLElement) || (key !== "ArrowDown" && key !== "ArrowUp")) return;
  const next = key === "ArrowDown" ? target.nextElementSibling : target.previousElementSibling;
  if (!(next instanceof HTMLElement)) return;
  event.preventDefault();
  [target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
  next.click();
}

function legend(): Child {
  const marks = { applied: {}, final: { final: true }, void: { status: "void" }, forked: { forked: true } } as const;
  return Object.entries(marks).map(([name, marks]) => h("span.legend", {}, sample(marks), name));
}

/** An author may claim any time, even one that no Date can hold. */
function when(time: number): string {
  const date = new Date(Number(time));
  if (Number.isNaN(date.getTime())) return "far off";
  return (date.toDateString() === new Date().toDateString() ? CLOCK : CALENDAR).format(date);
}
