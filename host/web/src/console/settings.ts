// An object's origin and terms, and what an operator does to it now and then.

import type { ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { ObjectInfo } from "./api.ts";
import { blueprintChoice } from "./blueprint-list.ts";
import { askFork } from "./fork.ts";
import { termsCard } from "./terms.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function settingsTab(view: View, object: ObjectHandle): Child {
  const load = async () => {
    const info = await view.get<ObjectInfo>(object.path);
    const { object: id, name, blueprint, creator, owner, format, limits, forked_from: source, subscribed } = info;
    return { id, name, blueprint, creator, source, subscribed, terms: { owner, format, limits } };
  };
  const save = async (name: string): Promise<void> => {
    ui.save(`${name}.drp`, await view.client.download(`${object.path}/bundle`));
  };
  const upgrade = async (current: string): Promise<void> => {
    const blueprint = await blueprintChoice(view, current);
    const body = ui.labelled("Blueprint", blueprint, "It takes effect at the next snapshot.");
    ui.ask("Upgrade the object", "Upgrade", body, () =>
      view.send("POST", `${object.path}/upgrades`, { blueprint: blueprint.value }),
    );
  };
  const remove = (name: string): void => {
    const body = h("p.muted", {}, "Writes that no other node holds are lost for good. Export a bundle to keep them.");
    ui.ask(`Remove ${name}?`, "Remove", body, async () => {
      await view.client.request("DELETE", object.path);
      location.hash = "#/objects";
    });
  };
  const line = (title: string, text: string, button: Child): Child =>
    h("div.function.spread", {}, h("div", {}, h("h3", {}, title), h("p.muted", {}, text)), button);

  return view.live(load, ({ id, name, blueprint, creator, source, subscribed, terms }) => {
    const label = name ?? ui.short(id);
    const toggle = (): Promise<unknown> => view.send(subscribed ? "DELETE" : "PUT", `${object.path}/subscription`);
    const actions = [
      line(
        "Replication",
        "Without it the data stays, but no writes come or go.",
        ui.action(subscribed ? "Unsubscribe" : "Subscribe", toggle),
      ),
      line(
        "Bundle",
        "The object and its blueprint as one file.",
        ui.action("Export", () => save(label)),
      ),
      line(
        "Blueprint",
        "Move to new code and keep the id.",
        ui.action("Upgrade", () => upgrade(blueprint)),
      ),
      line(
        "Fork",
        "Start a new object from this one's state.",
        ui.action("Fork", () => askFork(object)),
      ),
      line(
        "Removal",
        "Delete the object from this node only.",
        ui.action("Remove", () => remove(label), "danger"),
      ),
    ];
    const genesis = ui.facts({
      Id: ui.copyable(id, id),
      Creator: ui.person(creator, view.self),
      "Forked from": source && h("span.row", {}, ui.objectLink(source), ui.badge("claimed")),
    });
    const about = h("div.stack", {}, termsCard(view, object, terms), ui.card("Genesis", null, genesis));
    return h("div.columns", {}, ui.card("Manage", null, actions), about);
  });
}
