// The list of blueprints, and the functions of one.

import { type Child, h } from "../ui/dom.ts";
import type { Abi, Blueprint, Func } from "./api.ts";
import { blueprintLink } from "./blueprint-list.ts";
import { createObject } from "./objects.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function blueprintsPage(view: View): Child {
  const fetchByHash = (): void => {
    const hash = ui.textInput("64 hexadecimal digits");
    ui.ask("Fetch a blueprint from peers", "Fetch", ui.labelled("Hash", hash), async () =>
      open(await view.send("PUT", `/v1/blueprints/${encodeURIComponent(hash.value.trim())}`)),
    );
  };
  const list = view.live(
    () => view.get<{ blueprints: Blueprint[] }>("/v1/blueprints"),
    ({ blueprints }) =>
      ui.table(
        ["Blueprint", "Hash", "Source", "#Size", "#"],
        blueprints.map(({ blueprint, name, size }) => [
          blueprintLink(blueprint, blueprints),
          ui.copyable(blueprint),
          name ? ui.badge("standard") : ui.badge("deployed", "good"),
          ui.size(size),
          ui.action("New object", () => createObject(view, blueprint), "small"),
        ]),
      ),
  );
  return [
    ui.heading(
      "Blueprints",
      "WebAssembly components, each named by its hash.",
      ui.action("Fetch by hash", fetchByHash),
      ui.upload("Deploy", async (file) => open(await view.send("POST", "/v1/blueprints", file)), "primary"),
    ),
    h("section.card", {}, list),
  ];
}

export function blueprintPage(view: View, id: string): Child {
  const row = (func: Func): Child =>
    h("div.function.spread", {}, ui.signature(func), func.rank !== 0 && ui.badge(`rank ${func.rank}`));
  const download = async (hash: string, name: string): Promise<void> =>
    ui.save(`${name}.wasm`, await view.client.download(`/v1/blueprints/${hash}/component`));
  const group = (title: string, functions: Func[]): Child =>
    functions.length > 0 && ui.card(title, null, functions.map(row));
  return view.live(
    () => view.get<Blueprint & { abi: Abi }>(`/v1/blueprints/${encodeURIComponent(id)}`),
    ({ blueprint, name, size, abi }) => [
      ui.heading(
        name ?? ui.short(blueprint),
        `A ${name ? "standard" : "deployed"} blueprint of ${ui.size(size)}.`,
        ui.action("Download", () => download(blueprint, name ?? ui.short(blueprint))),
        ui.action("Copy hash", () => ui.copy(blueprint, ui.short(blueprint))),
        ui.action("New object", () => createObject(view, blueprint), "primary"),
      ),
      group("Create", abi.create ? [abi.create] : []),
      group("Updates", abi.updates),
      group("Queries", abi.queries),
      group("Receivers", abi.receivers),
    ],
  );
}

function open({ blueprint }: { blueprint: string }): void {
  location.hash = `#/blueprints/${blueprint}`;
}
