// Who may write, and changes to that.

import type { ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { Members } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function membersTab(view: View, object: ObjectHandle): Child {
  const keyHint = "The other node shows its key on its Peers page.";
  const grant = (): void => {
    const [who, role] = [ui.textInput("64 hexadecimal digits"), ui.textInput()];
    role.value = "writer";
    const body = [
      ui.labelled("Key", who, keyHint),
      ui.labelled("Role", role, "admin, writer, or a name that the blueprint knows."),
    ];
    ui.ask("Grant a role", "Grant", body, () =>
      view.send("POST", `${object.path}/grants`, { who: who.value.trim(), role: role.value.trim() }),
    );
  };
  const revoke = (who: string, role: string): void => {
    const body = h("p.muted", {}, "Writes under this role that this node has not seen yet will be void.");
    ui.ask(`Revoke ${role} from ${ui.short(who)}?`, "Revoke", body, () =>
      view.send("POST", `${object.path}/revocations`, { who, role }),
    );
  };
  const transfer = (): void => {
    const who = ui.textInput("64 hexadecimal digits");
    const body = ui.labelled("New owner's key", who, "Only the new owner can give the object back.");
    ui.ask("Transfer ownership", "Transfer", body, () =>
      view.send("POST", `${object.path}/transfers`, { who: who.value.trim() }),
    );
  };
  const list = view.live(
    () => view.get<Members>(`${object.path}/members`),
    ({ owner, members }) => {
      const granted = members.flatMap(({ who, roles }) =>
        roles.map((role) => [
          ui.person(who, view.self),
          ui.badge(role),
          ui.action("Revoke", () => revoke(who, role), "small.danger"),
        ]),
      );
      const handOver = owner === view.self && ui.action("Transfer", transfer, "small");
      return ui.table(
        ["Key", "Role", "#"],
        [[ui.person(owner, view.self), ui.badge("owner", "good"), handOver], ...granted],
      );
    },
  );
  return ui.card("Members", ui.action("Grant a role", grant, "small.primary"), list);
}
