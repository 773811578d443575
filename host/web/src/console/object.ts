// One object: its heading, what needs attention, and its tabs.

import type { ObjectHandle } from "../client.ts";
import { type Child, count, h } from "../ui/dom.ts";
import type { Blueprint, ObjectInfo } from "./api.ts";
import { blueprintLink, listBlueprints } from "./blueprint-list.ts";
import { callsTab } from "./calls.ts";
import { historyTab } from "./history.ts";
import { membersTab } from "./members.ts";
import { settingsTab } from "./settings.ts";
import { snapshotsTab } from "./snapshots.ts";
import { stateTab } from "./state.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const TABS = new Map<string, (view: View, object: ObjectHandle) => Child>([
  ["Calls", callsTab],
  ["State", stateTab],
  ["History", historyTab],
  ["Members", membersTab],
  ["Snapshots", snapshotsTab],
  ["Settings", settingsTab],
]);

/** What the last heading showed, so that a change of tab does not make the page jump. */
let last: { id: string; info: ObjectInfo; blueprints: Blueprint[] } | undefined;

export function objectPage(view: View, id: string, tab = "calls"): Child {
  const object = view.client.object(id);
  const stop = object.events(
    (event) => {
      if (event.type === "void" && event.own) ui.toast(`A write of this node became void: ${event.reason}`, true);
      view.refresh();
    },
    () => view.refresh(),
  );
  view.own(stop);

  let blueprints: Blueprint[] | undefined;
  const load = async () => {
    const info = await view.get<ObjectInfo>(object.path);
    blueprints ??= await listBlueprints(view);
    last = { id, info, blueprints };
    return last;
  };
  const draw = ({ info, blueprints }: NonNullable<typeof last>): Child => [
    heading(view, object, info, blueprints),
    figures(info),
    warnings(view, object, info),
  ];
  const current = [...TABS.keys()].find((title) => title.toLowerCase() === tab) ?? "Calls";
  const link = (title: string): Child => {
    const href = `#/objects/${encodeURIComponent(id)}/${title.toLowerCase()}`;
    return h("a", { href, "aria-current": title === current && "page" }, title);
  };
  return [
    view.live(load, draw, last?.id === id ? last : undefined),
    h("nav.tabs", { "aria-label": "Object" }, [...TABS.keys()].map(link)),
    TABS.get(current)?.(view, object),
  ];
}

function heading(view: View, object: ObjectHandle, info: ObjectInfo, blueprints: Blueprint[]): HTMLElement {
  const share = async (): Promise<void> =>
    ui.copy((await view.get<{ ticket: string }>(`${object.path}/ticket`)).ticket, "the ticket");
  const sync = async (): Promise<void> => {
    await view.send("POST", `${object.path}/sync`);
    ui.toast("In step with the object's peers");
  };
  const about = h(
    "div.row.muted",
    {},
    ui.copyable(info.object, info.object.slice(0, 16)),
    "·",
    blueprintLink(info.blueprint, blueprints),
    ui.badge(info.access),
    info.subscribed ? ui.badge("subscribed", "good") : ui.badge("local only"),
  );
  return h(
    "header.spread",
    {},
    h("div", {}, h("h1", {}, info.name ?? "Unnamed object"), about),
    h("div.row", {}, ui.action("Copy ticket", share), ui.action("Sync", sync)),
  );
}

function figures(info: ObjectInfo): HTMLElement {
  const values = {
    Vertices: ui.figure(info.vertices),
    Heads: ui.figure(info.heads.length),
    Final: ui.figure(info.final),
    Epoch: ui.figure(info.epoch),
    Pending: ui.figure(info.pending),
    Outbox: info.outbox > 0 && ui.figure(info.outbox),
    Peers: ui.figure(info.peers),
    "State hash": ui.copyable(info.state_hash),
  };
  return ui.facts(values, "card.figures");
}

function warnings(view: View, object: ObjectHandle, info: ObjectInfo): Child {
  const [fork] = info.forks;
  const resend = ui.action("Send again", () => view.send("POST", `${object.path}/resend`), "small");
  return [
    info.paused !== null && h("p.notice", {}, `Paused: ${info.paused}`),
    info.alarms.slice(-5).map((alarm) => h("p.notice", {}, alarm)),
    fork &&
      h(
        "p.notice.warn",
        {},
        `${ui.short(fork.author)} signed two vertices with seq ${fork.seq}, so its key has written from two places.`,
        info.forks.length > 1 && ` There are ${count(info.forks.length, "fork")} in all.`,
      ),
    info.shut_out > 0 &&
      h("p.notice.warn.spread", {}, `A fork shut out ${count(info.shut_out, "write")} of this node.`, resend),
  ];
}
