// The log beside the hash graph. Only one page is ever loaded, so a long history costs no more than a short one.

import type { ObjectHandle } from "../client.ts";
import { type Child, count, fill, h, hue } from "../ui/dom.ts";
import type { Entry, Log } from "./api.ts";
import { graph, sample } from "./graph.ts";
import { PAGE, pageFrom, readLog } from "./log.ts";
import { vertexDetail } from "./vertex.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const CALENDAR = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export function historyTab(view: View, object: ObjectHandle): Child {
  /** Undefined follows the newest page. */
  let before: number | undefined;
  let shown: Entry[] = [];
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
    const among = (entries: Entry[]): Entry | undefined => entries.find((entry) => entry.vertex === vertex);
    // The node looks for a hash from the newest entry back, and a dependency is seldom far from its vertex.
    const entry =
      among(shown) ??
      among((await readLog(object, shown[0]?.position)).entries) ??
      (await view.get<Entry>(`${object.path}/vertices/${encodeURIComponent(vertex)}`));
    if (!shown.includes(entry)) go(Math.max(PAGE, entry.position + 5));
    select(entry);
  };
  const row = (entry: Entry, tabStop: boolean, gap: boolean): Child =>
    h(
      `button.entry.${entry.status}.${gap ? "gap" : ""}`,
      {
        "data-key": entry.vertex,
        "aria-pressed": String(entry.vertex === selected),
        tabindex: tabStop ? 0 : -1,
        click: () => select(entry),
      },
      h("code.summary", {}, entry.summary),
      entry.status === "void" && ui.badge("void", "bad"),
      entry.status === "unknown" && ui.badge("unknown", "warn"),
      entry.forked && ui.badge("forked", "warn"),
      entry.final && ui.badge("final"),
      h(`code.author.${colourOf(entry.author)}`, {}, ui.short(entry.author)),
      h("span.time", {}, when(entry.time)),
    );
  const pager = ({ entries, total, more }: Log, start: number, end: number): Child => {
    const newest = before === undefined || end >= total;
    const turn = (label: string, disabled: boolean, to: () => Promise<number | undefined> | number | undefined) =>
      Object.assign(
        ui.action(label, async () => go(await to()), "small"),
        { disabled },
      );
    const dropped = end - start - entries.length + (more ? 0 : start);
    return h(
      "div.pager.spread",
      {},
      h(
        "span.muted",
        {},
        `Positions ${ui.figure(start)}–${ui.figure(end - 1)} · ${count(total, "vertex", "vertices")} in all`,
        dropped > 0 && ` · ${ui.figure(dropped)} older not kept`,
      ),
      (more || !newest) &&
        h(
          "div.row",
          {},
          turn("Newest", newest, () => undefined),
          turn("Newer", newest, () => pageFrom(object, end)),
          turn("Older", !more, () => start),
          turn("Oldest", !more, () => pageFrom(object, 0)),
        ),
    );
  };
  const draw = (page: Log): Child => {
    shown = page.entries;
    const [first, last] = [shown[0], shown.at(-1)];
    if (!first || !last) {
      return page.total === 0
        ? ui.empty("No vertices yet", "Each write adds one.")
        : ui.empty("No vertices kept", "All are final, and only an archive node keeps those.");
    }
    const current = shown.find(({ vertex }) => vertex === selected);
    if (current && !detail.contains(document.activeElement)) fill(detail, vertexDetail(current, view.self, reveal));
    const rows = shown.map((entry, index) => {
      const gap = entry.position > (shown[index - 1]?.position ?? entry.position) + 1;
      return row(entry, entry === (current ?? last), gap);
    });
    return [
      pager(page, first.position, last.position + 1),
      h("div.log", { keydown: step }, graph(shown, colourOf), h("div.entries", {}, rows.reverse())),
    ];
  };
  const load = async (): Promise<Log> => {
    const wanted = before;
    const page = await readLog(object, wanted);
    if (page.entries.length > 0 || wanted === undefined || wanted !== before) return page;
    // A snapshot has dropped the page that was open.
    before = await pageFrom(object, wanted);
    return readLog(object, before);
  };
  const log = view.live(load, draw);

  const place = h("input.filter.jump", {
    placeholder: "Go to position or hash",
    "aria-label": "Go to position or hash",
    required: true,
  });
  const jump = async (text: string): Promise<void> => {
    if (!/^[\d,]{1,15}$/.test(text)) return reveal(text.toLowerCase());
    go(await pageFrom(object, Number(text.replaceAll(",", ""))));
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    void ui.busy(
      place,
      () => jump(place.value.trim()),
      (message) => ui.toast(message, true),
    );
  };
  return h("div.history", {}, ui.card("Hash graph", [legend(), h("form", { submit }, place)], log), detail);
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
