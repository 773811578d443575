// What both examples share: this tab's peer, the switch for its links, and the way to another.

import type { Client, ObjectHandle } from "../client.ts";
import { type Child, count, fill, h, logo, messageOf } from "../ui/dom.ts";
import { openPeer } from "../ui/peer.ts";
import { coalesce } from "../ui/refresh.ts";

export interface Side {
  name: string;
  object: ObjectHandle;
  /** The peer's key. */
  key: string;
  /** Shows an error in the pane. Null clears it. */
  report(error: unknown): void;
}

/** With `hasBlobs`, the peer hands its blobs to the hubs in the ticket, since tabs reach each other only through those. */
export async function stage(
  title: string,
  lead: Child,
  pane: (side: Side) => Child | Promise<Child>,
  { hasBlobs = false } = {},
): Promise<void> {
  const content = h("div.stage", {}, h("p.loading", {}, "Starting this tab's peer…"));
  const about = h("div", {}, h("h1", {}, title), h("p.muted", {}, lead));
  document.body.append(h("main", {}, h("div.brand", {}, logo(), "drp"), about, content));
  addEventListener("hashchange", () => location.reload());
  try {
    fill(content, await build(pane, hasBlobs));
  } catch (error) {
    fill(content, h("p.notice", { role: "alert" }, messageOf(error)));
  }
}

async function build(pane: (side: Side) => Child | Promise<Child>, hasBlobs: boolean): Promise<Child> {
  const given = new URLSearchParams(location.hash.slice(1));
  const ticket = given.get("ticket");
  if (!ticket) throw new Error("This address has no ticket. Run `drp demo --serve` and open the one that it prints.");
  const number = Math.max(1, Number.parseInt(given.get("peer") ?? "", 10) || 1);
  const name = `Peer ${number}`;
  const problem = h("p.notice", { role: "alert" });
  const report = (error: unknown): void => fill(problem, error === null ? null : messageOf(error));

  const peers = hasBlobs ? ticket.split(/[@,]/).filter((address) => /\/wss?\//.test(address)) : [];
  // Tabs that give one name share one node, so each gives its own.
  const peer = await openPeer(new URL("..", import.meta.url), { name: `example ${number}`, peers, onWarning: report });
  const object = await peer.subscribe(ticket);
  const { online } = await peer.request<{ online: boolean }>("GET", "/v1/node");

  const figures = h("code.muted");
  const inspect = coalesce(async () => {
    try {
      const info = await peer.request<{ state_hash: string | null; vertices: number }>("GET", object.path);
      const state = info.state_hash === null ? "paused" : `state ${info.state_hash.slice(0, 8)}`;
      fill(figures, `${count(info.vertices, "vertex", "vertices")} · ${state}`);
    } catch (error) {
      report(error);
    }
  }, 250);
  object.events((event) => event.type === "presence" || inspect(), report);
  const next = h("a", { href: `#ticket=${ticket}&peer=${number + 1}`, target: "_blank" }, `Open peer ${number + 1}`);
  const header = h("header.spread", {}, h("h2", {}, name), figures);
  const body = await pane({ name, object, key: peer.id, report });
  return [
    h("div.card.link.spread", {}, linkSwitch(peer, online), next),
    h("section.card.pane", { "aria-label": name }, header, body, problem),
  ];
}

function linkSwitch(client: Client, initially: boolean): HTMLElement {
  let online = initially;
  const note = h("span.muted", { role: "status" });
  const explain = (): void =>
    fill(note, online ? "Connected. Writes cross at once." : "Cut. This tab carries on alone until you heal it.");
  const change = coalesce(async () => {
    const wanted = toggle.checked;
    try {
      await client.request("PUT", "/v1/network", { online: wanted });
      online = wanted;
      explain();
    } catch (error) {
      toggle.checked = online;
      fill(note, messageOf(error));
    }
  }, 0);
  const toggle = h("input", { type: "checkbox", role: "switch", checked: online, change });
  explain();
  return h("div.row", {}, h("label.row", {}, toggle, h("strong", {}, "Link")), note);
}
