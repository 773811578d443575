// One object: its heading, what needs attention, and its tabs.

import { DrpError, type ObjectHandle } from "../client.ts";
import { type Child, count, h } from "../ui/dom.ts";
import type { Blueprint, ObjectInfo, Resent } from "./api.ts";
import { blobsTab } from "./blobs.ts";
import { blueprintLink, listBlueprints } from "./blueprint-list.ts";
import { callsTab } from "./calls.ts";
import { historyTab } from "./history.ts";
import { membersTab } from "./members.ts";
import { pastTab } from "./past.ts";
import { presenceTab } from "./presence.ts";
import { settingsTab } from "./settings.ts";
import { snapshotsTab } from "./snapshots.ts";
import { stateTab } from "./state.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const TABS = new Map<string, (view: View, object: ObjectHandle) => Child>([
  ["Calls", callsTab],
  ["State", stateTab],
  ["Blobs", blobsTab],
  ["History", historyTab],
  ["Past", pastTab],
  ["Members", membersTab],
  ["Presence", presenceTab],
  ["Snapshots", snapshotsTab],
  ["Settings", settingsTab],
]);

/** What the last heading showed, so that a change of tab does not make the page jump. */
let last: { id: string; info: ObjectInfo; blueprints: Blueprint[] } | undefined;

export function objectPage(view: View, id: string, tab = "calls"): Child {
  const object = view.client.object(id);
  let ended = false;
  const follow = (): void => {
    ended = false;
    const stop = object.events(
      (event) => {
        // It changes nothing that a refresh reads, and may come hundreds of times a second.
        if (event.type === "presence") return;
        if (event.type === "void" && event.own) ui.toast(`A write of this node became void: ${event.reason}`, true);
        if (event.type === "ended" && event.status === "unknown") {
          ui.toast("No keeper has told this node whether some of its writes were applied", true);
        }
        view.refresh();
      },
      (_, over) => {
        ended = over;
      },
    );
    view.own(stop);
  };
  follow();

  let blueprints: Blueprint[] | undefined;
  const load = async () => {
    const info = await view.get<ObjectInfo>(object.path).catch((error: unknown) => {
      if (error instanceof DrpError && error.code === "not-found") return null;
      throw error;
    });
    // Events end with the object, and cannot start before it is here.
    if (info && ended) follow();
    body.hidden = !info;
    if (!info) return null;
    blueprints ??= await listBlueprints(view);
    last = { id, info, blueprints };
    return last;
  };
  const draw = (held: typeof last | null): Child =>
    held
      ? [heading(view, object, held.info, held.blueprints), figures(held.info), warnings(view, object, held.info)]
      : h(
          "section.card",
          {},
          ui.empty("This node holds no such object", h("a", { href: "#/objects" }, "Go to the objects")),
        );
  const current = [...TABS.keys()].find((title) => title.toLowerCase() === tab) ?? "Calls";
  const link = (title: string): Child => {
    const href = `#/objects/${encodeURIComponent(id)}/${title.toLowerCase()}`;
    return h("a", { href, "aria-current": title === current && "page" }, title);
  };
  const tabs = h("nav.tabs", { "aria-label": "Object" }, [...TABS.keys()].map(link));
  const body = h("div.contents", {}, tabs, TABS.get(current)?.(view, object));
  return [view.live(load, draw, last?.id === id ? last : undefined), body];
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
    ui.badge(info.access === "open" ? "open to all" : "members only"),
    info.subscribed ? ui.badge("subscribed", "good") : ui.badge("local only"),
  );
  return h(
    "header.object",
    {},
    h("h1", {}, info.name ?? "Unnamed object"),
    about,
    h("div.row.actions", {}, ui.action("Copy ticket", share), ui.action("Sync", sync)),
  );
}

function figures(info: ObjectInfo): HTMLElement {
  const values = {
    "Vertices held": ui.figure(info.vertices),
    Heads: ui.figure(info.heads.length),
    Final: ui.figure(info.final),
    Epoch: ui.figure(info.epoch),
    Pending: ui.figure(info.pending),
    Outbox: info.outbox > 0 && ui.figure(info.outbox),
    Peers: ui.figure(info.peers),
    "State hash": info.state_hash !== null && ui.copyable(info.state_hash),
  };
  return ui.facts(values, "card.figures");
}

function warnings(view: View, object: ObjectHandle, info: ObjectInfo): Child {
  const [fork] = info.forks;
  // A fork raises an alarm too, and has its own notice below.
  const alarms = info.alarms.filter(
    (alarm) => !info.forks.some(({ vertices }) => vertices.every((id) => alarm.includes(id))),
  );
  const sendAgain = async (): Promise<void> => {
    const { vertices, failed } = await view.send<Resent>("POST", `${object.path}/resend`);
    if (vertices.length > 0) ui.toast(`Sent ${count(vertices.length, "write")} again`);
    if (failed[0]) ui.toast(`${count(failed.length, "write")} not sent: ${failed[0].reason}`, true);
  };
  const discard = (): void =>
    ui.ask("Discard the shut-out writes?", "Discard", h("p.muted", {}, "This node forgets them for good."), () =>
      view.send("POST", `${object.path}/resend`, { discard: true }),
    );
  const resend = h(
    "span.row",
    {},
    ui.action("Discard", discard, "small.danger"),
    ui.action("Send again", sendAgain, "small"),
  );
  return [
    info.paused !== null && h("p.notice", {}, `Paused: ${info.paused}`),
    alarms.slice(-5).map((alarm) => h("p.notice", {}, ui.withShortIds(alarm))),
    fork &&
      h(
        "p.notice.warn",
        {},
        ui.copyable(fork.author),
        ` signed two vertices with seq ${fork.seq}, so its key has written from two places.`,
        info.forks.length > 1 && ` There are ${count(info.forks.length, "fork")} in all.`,
      ),
    info.shut_out > 0 &&
      h("p.notice.warn.spread", {}, `A fork shut out ${count(info.shut_out, "write")} of this node.`, resend),
  ];
}
