// A form for each update, and the queries, live.

import type { ObjectHandle, Stop } from "../client.ts";
import { type Child, fill, h } from "../ui/dom.ts";
import type { Abi, Func } from "./api.ts";
import { argumentsEditor } from "./form.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

/** Each live query runs again on every change, so only the first few start unasked. */
const MAX_UNASKED_QUERIES = 8;

export function callsTab(view: View, object: ObjectHandle): Child {
  const watches = new Map<Func, Stop>();
  const stopAll = (): void => {
    for (const stop of watches.values()) stop();
    watches.clear();
  };
  view.own(stopAll);
  return view.live(
    () => view.get<Abi>(`${object.path}/abi`),
    (abi) => {
      stopAll();
      const unasked = abi.queries.filter(({ params }) => params.length === 0).slice(0, MAX_UNASKED_QUERIES);
      const base = h("input.filter", {
        placeholder: "Base version (optional)",
        "aria-label": "Base version",
        title: "A version copied from the Past tab. Indexes then mean what they did at that version.",
      });
      const updates = abi.updates.map((func) => update(object, func, base));
      const queries = abi.queries.map((func) => query(object, func, unasked.includes(func), watches));
      return h(
        "div.columns",
        {},
        updates.length > 0
          ? ui.card("Updates", base, updates)
          : ui.card("Updates", null, ui.empty("No updates", "The blueprint exports none.")),
        ui.card(
          "Queries",
          ui.badge("live", "good"),
          queries.length > 0 ? queries : ui.empty("No queries", "The State tab shows the object's cells."),
        ),
      );
    },
  );
}

function update(object: ObjectHandle, func: Func, baseInput: HTMLInputElement): HTMLElement {
  const output = h("output");
  return form(func, "Call", output, async (args) => {
    const base = baseInput.value.trim() || undefined;
    const { result, vertex } = await object.call(func.name, args, { base });
    const note = ["Written as vertex ", ui.copyable(vertex), base && ` on base ${base}`];
    fill(output, result !== null && ui.value(result), h("small.muted", {}, note));
  });
}

function query(object: ObjectHandle, func: Func, unasked: boolean, watches: Map<Func, Stop>): HTMLElement {
  const output = h("output", { "aria-live": "off" });
  const watch = (args: unknown[]): void => {
    watches.get(func)?.();
    const stop = object.watch(
      func.name,
      args,
      (result) => {
        const scrolled = output.firstElementChild?.scrollTop ?? 0;
        fill(output, ui.value(result));
        output.firstElementChild?.scrollTo(0, scrolled);
      },
      (error) => fill(output, h("p.notice", {}, error.message)),
    );
    watches.set(func, stop);
  };
  if (unasked) watch([]);
  return form(func, unasked ? null : "Watch", output, watch);
}

function form(func: Func, verb: string | null, output: HTMLElement, run: (args: unknown[]) => unknown): HTMLElement {
  const { element, read } = argumentsEditor(func.params);
  const button = h("button", {}, verb);
  const submit = (event: Event): void => {
    event.preventDefault();
    const fail = (message: string): void => fill(output, h("p.notice", {}, message));
    void ui.busy(button, () => run(read()), fail);
  };
  const inputs = verb && h("div.item", {}, element, button);
  return h("form.function", { submit, "aria-label": func.name }, ui.signature(func, "clipped"), inputs, output);
}
