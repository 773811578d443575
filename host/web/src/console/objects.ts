// The list of objects, and the ways to get one.

import { type Child, fill, h, messageOf } from "../ui/dom.ts";
import type { Abi, ObjectSummary } from "./api.ts";
import { blueprintChoice, blueprintLink, listBlueprints } from "./blueprint-list.ts";
import { argumentsEditor, type Editor } from "./form.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const MAX_ROWS = 200;

export function objectsPage(view: View): Child {
  const filter = h("input.filter", { type: "search", placeholder: "Filter", "aria-label": "Filter objects" });
  filter.addEventListener("input", () => view.refresh());
  const load = async () => {
    const [{ objects }, blueprints] = await Promise.all([
      view.get<{ objects: ObjectSummary[] }>("/v1/objects"),
      listBlueprints(view),
    ]);
    return { objects, blueprints, wanted: filter.value.trim().toLowerCase() };
  };
  const list = view.live(load, ({ objects, blueprints, wanted }) => {
    if (objects.length === 0) {
      return ui.empty("No objects yet", "Create one from a blueprint, or subscribe to one that another node holds.");
    }
    const found = objects.filter(
      ({ object, name }) => object.startsWith(wanted) || name?.toLowerCase().includes(wanted),
    );
    if (found.length === 0) return ui.empty("Nothing matches", "The filter looks at names and at the start of ids.");
    found.sort(
      (a, b) =>
        Number(a.name === null) - Number(b.name === null) || (a.name ?? a.object).localeCompare(b.name ?? b.object),
    );
    const row = (object: ObjectSummary): Child[] => [
      ui.objectLink(object.object, object.name ?? "Unnamed"),
      ui.copyable(object.object),
      blueprintLink(object.blueprint, blueprints),
      object.subscribed ? ui.badge("subscribed", "good") : ui.badge("local only"),
      ui.figure(object.vertices),
      ui.figure(object.epoch),
    ];
    return [
      ui.table(
        ["Name", "Id", "Blueprint", "Replication", "#Vertices held", "#Epoch"],
        found.slice(0, MAX_ROWS).map(row),
      ),
      found.length > MAX_ROWS && h("p.loading", {}, `${ui.figure(found.length - MAX_ROWS)} more. Use the filter.`),
    ];
  });
  return [
    ui.heading(
      "Objects",
      "Replicated programs that this node holds.",
      ui.upload("Import bundle", async (file) => open(await view.send("POST", "/v1/bundles", file))),
      ui.action("Subscribe", () => subscribe(view)),
      ui.action("New object", () => createObject(view), "primary"),
    ),
    ui.card("On this node", filter, list),
  ];
}

export async function createObject(view: View, preferred?: string): Promise<void> {
  const blueprint = await blueprintChoice(view, preferred);
  const name = ui.textInput("Optional", false);
  const access = accessChoice();
  const slot = h("div.contents");
  const prepare = (): Promise<Editor<unknown[]>> => {
    const editor = view
      .get<{ abi: Abi }>(`/v1/blueprints/${blueprint.value}`)
      .then(({ abi }) => argumentsEditor(abi.create?.params ?? []));
    fill(slot);
    void editor
      .then(({ element }) => element)
      .catch((error: unknown) => h("p.notice", {}, messageOf(error)))
      .then((element) => args === editor && fill(slot, element));
    return editor;
  };
  let args = prepare();
  blueprint.addEventListener("change", () => {
    args = prepare();
  });
  const body = [
    ui.labelled("Blueprint", blueprint),
    slot,
    ui.labelled("Name", name, "Known to this node only."),
    ui.labelled("Who may write", access),
  ];
  ui.ask("New object", "Create", body, async () => {
    const { element, read } = await args;
    // The inputs may have appeared only after the form was sent.
    if (element.closest("form")?.reportValidity() === false) throw new Error("Fill in the blueprint's arguments.");
    const request = { blueprint: blueprint.value, args: read(), access: access.value };
    open(await view.send("POST", "/v1/objects", { ...request, name: name.value.trim() || undefined }));
  });
}

export function accessChoice(): HTMLSelectElement {
  return ui.choice([
    ["members", "Members: only those who are granted a role"],
    ["open", "Open: anyone who knows the id"],
  ]);
}

function subscribe(view: View): void {
  const ticket = ui.textInput();
  const name = ui.textInput("Optional", false);
  const body = [
    ui.labelled(
      "Ticket or id",
      ticket,
      "A ticket also says where to dial. An id is looked up among this node's peers.",
    ),
    ui.labelled("Name", name),
  ];
  ui.ask("Subscribe to an object", "Subscribe", body, async () => {
    const [id = "", addresses = ""] = ticket.value.trim().split("@");
    const request = { addresses: ui.words(addresses), name: name.value.trim() || undefined };
    open(await view.send("PUT", `${view.client.object(id).path}/subscription`, request));
  });
}

function open({ object }: { object: string }): void {
  location.hash = `#/objects/${object}`;
}
