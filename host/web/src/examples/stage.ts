// What both examples share: two nodes side by side, and the switch for the link between them.

import { Client, type ObjectHandle } from "../client.ts";
import { type Child, count, fill, h, hue, logo, messageOf } from "../ui/dom.ts";
import { coalesce } from "../ui/refresh.ts";

export interface Side {
  name: string;
  object: ObjectHandle;
  /** The node's key, and the keys of both nodes. */
  key: string;
  keys: string[];
  /** Shows an error in this side's pane. Null clears it. */
  report(error: unknown): void;
}

export async function stage(title: string, lead: Child, pane: (side: Side) => Child | Promise<Child>): Promise<void> {
  const content = h("div.stage");
  const about = h("div", {}, h("h1", {}, title), h("p.muted", {}, lead));
  document.body.append(h("main", {}, h("div.brand", {}, logo(), "drp"), about, content));
  addEventListener("hashchange", () => location.reload());
  try {
    fill(content, await build(pane));
  } catch (error) {
    fill(content, h("p.notice", { role: "alert" }, messageOf(error)));
  }
}

async function build(pane: (side: Side) => Child | Promise<Child>): Promise<Child> {
  const given = new URLSearchParams(location.hash.slice(1));
  const need = (name: string): string => {
    const value = given.get(name);
    if (!value)
      throw new Error(`This address has no ${name}. Run \`drp demo --serve\` and open the one that it prints.`);
    return value;
  };
  const first = new Client({ url: location.origin, token: need("token") });
  const second = new Client({ url: need("url2"), token: need("token2") });
  const describe = async (client: Client) => ({
    ...(await client.request<{ id: string; online: boolean }>("GET", "/v1/node")),
    object: client.object(need("object")),
  });
  const nodes = await Promise.all([describe(first), describe(second)]);
  const keys = nodes.map(({ id }) => id);

  const hashes: (string | undefined)[] = [undefined, undefined];
  const verdict = h("span.verdict");
  const panes = nodes.map(async ({ id, object }, index) => {
    const name = `Node ${"AB"[index]}`;
    const problem = h("p.notice", { role: "alert" });
    const figures = h("code.muted");
    const report = (error: unknown): void => fill(problem, error === null ? null : messageOf(error));
    const inspect = coalesce(async () => {
      try {
        const info = await object.client.request<{ state_hash: string | null; vertices: number }>("GET", object.path);
        hashes[index] = info.state_hash ?? undefined;
        const state = info.state_hash === null ? "paused" : `state ${info.state_hash.slice(0, 8)}`;
        fill(figures, `${count(info.vertices, "vertex", "vertices")} · ${state}`);
        const same = hashes[0] !== undefined && hashes[0] === hashes[1];
        fill(verdict, h(`span.badge.${same ? "good" : "warn"}`, {}, same ? "Same state" : "States differ"));
      } catch (error) {
        report(error);
      }
    }, 250);
    object.events(inspect, report);
    const header = h("header.spread", {}, h(`h2.${hue(index)}`, {}, name), figures);
    const body = await pane({ name, object, key: id, keys, report });
    return h("section.card.pane", { "aria-label": name }, header, body, problem);
  });
  return [h("div.card.link.spread", {}, linkSwitch(second, nodes[1].online), verdict), await Promise.all(panes)];
}

function linkSwitch(client: Client, initially: boolean): HTMLElement {
  let online = initially;
  const note = h("span.muted", { role: "status" });
  const explain = (): void =>
    fill(note, online ? "Connected. Writes cross at once." : "Cut. Each node carries on alone until you heal it.");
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
