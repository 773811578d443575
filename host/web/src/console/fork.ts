// Making a new object from the state of another.

import type { ObjectHandle } from "../client.ts";
import { h } from "../ui/dom.ts";
import type { ObjectInfo } from "./api.ts";
import { accessChoice } from "./objects.ts";
import * as ui from "./widgets.ts";

export function askFork(object: ObjectHandle): void {
  const name = ui.textInput("Optional", false);
  const access = accessChoice();
  const members = h("input", { type: "checkbox" });
  const body = [
    h("p.muted", {}, "The fork starts with the present state and has a new id. This node is its owner and keeper."),
    ui.labelled("Name", name, "Known to this node only."),
    ui.labelled("Who may write", access),
    h("label.row", {}, members, "Members keep their roles"),
  ];
  ui.ask("Fork the object", "Fork", body, async () => {
    const terms = { access: access.value as ObjectInfo["access"], members: members.checked };
    const fork = await object.fork({ ...terms, name: name.value.trim() || undefined });
    location.hash = `#/objects/${fork.id}`;
  });
}
