// What a query answered at each version that the node keeps.

import { DrpError, type ObjectHandle, type Versions } from "../client.ts";
import { type Child, fill, h, messageOf } from "../ui/dom.ts";
import type { Abi, Func } from "./api.ts";
import { argumentsEditor } from "./form.ts";
import { PastReader, type Question, type Reading } from "./past-reader.ts";
import { versionSlider } from "./slider.ts";
import { nameOf } from "./timeline.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function pastTab(view: View, object: ObjectHandle): Child {
  let first: Versions | undefined;
  let reader: PastReader | undefined;
  view.own(() => reader?.stop());
  view.onRefresh(() => reader?.refresh());
  const load = async () => {
    first ??= await object.versions();
    return { first, queries: (await view.get<Abi>(`${object.path}/abi`)).queries };
  };
  return view.live(load, ({ first, queries }) => {
    const latest = reader?.timeline.latest ?? first;
    reader?.stop();
    if (queries.length === 0) return ui.card("The past", null, ui.empty("No queries", "The past is read by a query."));
    const made = pastCard(object, latest, queries);
    reader = made.reader;
    return made.card;
  });
}

function pastCard(object: ObjectHandle, latest: Versions, queries: Func[]): { card: Child; reader: PastReader } {
  const output = h("output.function.then", { "aria-live": "off" });
  let shown: { reading: Reading; follows: boolean } | undefined;
  const reader = new PastReader(object, latest, (reading) => {
    const follows = "latest" in reader.aim && reader.isSettled;
    output.ariaBusy = String(!reader.isSettled);
    slider.show(reading.found);
    if (shown?.reading === reading && shown.follows === follows) return;
    shown = { reading, follows };
    const scrolled = output.querySelector(".value")?.scrollTop ?? 0;
    fill(output, reading.found && caption(reading.found, follows), outcome(reading, reader.timeline.latest));
    output.querySelector(".value")?.scrollTo(0, scrolled);
  });
  const wait = (): void => output.setAttribute("aria-busy", "true");
  const slider = versionSlider(reader, wait);
  const form = questionForm(queries, (question) => {
    reader.ask(question);
    wait();
  });
  const version = h("input.filter.jump", {
    placeholder: "Go to version",
    "aria-label": "Go to version",
    title: "EPOCH, EPOCH.COUNT or a whole version",
    pattern: String.raw`\s*\d{1,15}(\.\d{1,9}|x\d{1,9}x[0-9a-f]{24})?\s*`,
    required: true,
  });
  const submit = (event: Event): void => {
    event.preventDefault();
    const [epoch, count = 0, digest] = version.value.trim().split(/[.x]/);
    reader.go({ epoch: Number(epoch), count: Number(count), digest });
    wait();
  };
  return { card: ui.card("The past", h("form", { submit }, version), form, slider.element, output), reader };
}

/** A query with no parameters is asked as soon as it is chosen. */
function questionForm(queries: Func[], ask: (question: Question | undefined) => void): HTMLElement {
  const choice = ui.choice(queries.map(({ name }) => name));
  const slot = h("div.contents");
  let send = (): void => {};
  const choose = (): void => {
    const { name = "", params = [] } = queries[choice.selectedIndex] ?? {};
    const { element, read } = argumentsEditor(params);
    send = () => ask({ name, args: read() });
    fill(slot, params.length > 0 && h("div.item", {}, element, h("button", {}, "Read")));
    ask(params.length > 0 ? undefined : { name, args: [] });
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    send();
  };
  choice.selectedIndex = Math.max(
    0,
    queries.findIndex(({ params }) => params.length === 0),
  );
  choice.addEventListener("change", choose);
  choose();
  return h("form.function.question", { submit }, ui.labelled("Query", choice), slot);
}

function caption(found: Versions, follows: boolean): Child {
  const time = found.time === null ? "The start of the epoch" : `Claimed time ${ui.moment(found.time)}`;
  return h(
    "div.spread",
    {},
    h(
      "span.row",
      {},
      h("strong", {}, "Version"),
      ui.copyable(found.version, nameOf(found)),
      follows && ui.badge("live", "good"),
    ),
    h("span.muted", {}, time),
  );
}

function outcome({ place, answer, error }: Reading, { kept }: Versions): Child {
  if (answer) return ui.value(answer.result);
  if (!error) return h("p.muted", {}, "Give the query its arguments, then choose Read.");
  if (!(error instanceof DrpError && error.code === "gone")) return h("p.notice", { role: "alert" }, messageOf(error));
  const runs = kept.map(([first, last]) => [...new Set([first, last])].map(ui.figure).join("–"));
  return h(
    "p.notice.warn",
    { role: "alert" },
    h("strong", {}, place ? `Version ${nameOf(place)} is gone.` : "That version is gone."),
    ` This node no longer keeps it, or never had it. Epochs kept: ${runs.join(", ")}.`,
  );
}
