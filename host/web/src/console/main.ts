// The console's frame: signing in, the sidebar, and the page that the address names.

import { Client, DrpError } from "../client.ts";
import { type Child, fill, h, logo, messageOf } from "../ui/dom.ts";
import { openPeer } from "../ui/peer.ts";
import type { NodeInfo, Task } from "./api.ts";
import { blueprintPage, blueprintsPage } from "./blueprints.ts";
import { objectPage } from "./object.ts";
import { objectsPage } from "./objects.ts";
import { peersPage } from "./peers.ts";
import { taskBar } from "./tasks.ts";
import { tokensPage } from "./tokens.ts";
import { View } from "./view.ts";
import { badge, copyable, empty, labelled } from "./widgets.ts";

/** Peers, tokens and the list of objects have no events, so every page is also read again at this pace. */
const POLL_MS = 2000;
const SECTIONS = { objects: "Objects", blueprints: "Blueprints", peers: "Peers", tokens: "Tokens" };

const root = h("div.contents");
let session: { client: Client; self: string; frame: View; page?: View; main: HTMLElement } | undefined;

/** Takes the token, or the name of a peer in this browser, out of the address, where the history would keep it. */
function takeToken(): boolean {
  const given = new URLSearchParams(location.hash.slice(1));
  const way = ["token", "peer"].find((name) => given.has(name));
  if (!way) return false;
  sessionStorage.removeItem("peer");
  sessionStorage.setItem(way, given.get(way)?.trim() ?? "");
  history.replaceState(null, "", `#/objects/${encodeURIComponent(given.get("object") ?? "")}`);
  return true;
}

async function start(): Promise<void> {
  const [token, peer] = [sessionStorage.getItem("token"), sessionStorage.getItem("peer")];
  if (!token && !peer) return signIn("");
  try {
    const client = peer
      ? await openPeer(new URL(".", import.meta.url), { name: peer })
      : new Client({ url: location.origin, token: token ?? "", retries: 1 });
    const node = await client.request<NodeInfo>("GET", "/v1/node");
    leave();
    session = { client, self: node.id, frame: new View(client, node.id), main: h("main", { tabindex: -1 }) };
    fill(root, h("div.frame", {}, sidebar(session.frame), session.main));
    route();
  } catch (error) {
    signIn(messageOf(error));
  }
}

function leave(): void {
  session?.frame.close();
  session?.page?.close();
  void session?.client.close();
  session = undefined;
}

function signIn(problem: string): void {
  leave();
  const token = h("input", { type: "password", required: true, autocomplete: "off" });
  const submit = (event: Event): void => {
    event.preventDefault();
    sessionStorage.removeItem("peer");
    sessionStorage.setItem("token", token.value.trim());
    void start();
  };
  const lead = ["Run ", h("code", {}, "drp console"), " for an address that signs you in, or paste the node's token."];
  const form = h(
    "form.card.stack.sign-in",
    { submit },
    h("h1.brand", {}, logo(), "drp"),
    h("p.muted", {}, lead),
    labelled("Token", token, "It is in api.json, in the node's data directory."),
    h("p.notice", { role: "alert" }, problem),
    h("button.primary", {}, "Sign in"),
  );
  fill(root, form);
  token.focus();
}

function sidebar(frame: View): HTMLElement {
  const node = (): Promise<NodeInfo | null> =>
    frame.get<NodeInfo>("/v1/node").catch((error: unknown) => {
      if (error instanceof DrpError && error.code === "unauthorized") signIn(error.message);
      return null;
    });
  const status = (info: NodeInfo | null): Child => {
    if (!info) return h("p.notice", { role: "alert" }, "The node does not answer. Trying again…");
    const state = info.online ? badge("online", "good") : badge("links cut", "warn");
    return [
      h("div.spread", {}, h("h2", {}, "This node"), state),
      h("div.spread.muted", {}, copyable(info.id), `${info.archive ? "archive · " : ""}v${info.version}`),
    ];
  };
  // A limited token may not ask, and the status above already reports a node that is down.
  const tasks = (): Promise<{ tasks: Task[] }> =>
    frame.get<{ tasks: Task[] }>("/v1/progress").catch(() => ({ tasks: [] }));
  const progress = frame.live(tasks, ({ tasks }) => tasks.slice(0, 4).map(taskBar));
  const sections = Object.entries(SECTIONS).filter(([name]) => name !== "tokens" || !sessionStorage.getItem("peer"));
  const links = sections.map(([name, title]) => h("a", { href: `#/${name}` }, title));
  return h(
    "aside.sidebar",
    {},
    h("div.brand", {}, logo(), "drp"),
    h("nav", { "aria-label": "Sections" }, links),
    h("footer", {}, progress, frame.live(node, status)),
  );
}

function route(): void {
  if (!session) return;
  const [, named, id, tab] = location.hash.split("/");
  const section = named || "objects";
  const previous = session.page;
  const view = new View(session.client, session.self);
  const title = Object.entries(SECTIONS).find(([name]) => name === section)?.[1];
  document.title = `${title ?? "Not found"} · drp`;
  for (const link of root.querySelectorAll(".sidebar nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${section}` ? "page" : null;
  }
  const inMain = session.main.contains(document.activeElement);
  session.page = view;
  fill(session.main, page(view, section, id, tab));
  previous?.close();
  // The link that was followed has just been removed, and the focus with it.
  if (inMain)
    (session.main.querySelector<HTMLElement>("[aria-current]") ?? session.main).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function page(view: View, section: string, id: string | undefined, tab: string | undefined): Child {
  const name = new URLSearchParams(`id=${id ?? ""}`).get("id");
  if (section === "objects") return name ? objectPage(view, name, tab) : objectsPage(view);
  if (section === "blueprints") return name ? blueprintPage(view, name) : blueprintsPage(view);
  if (section === "peers") return peersPage(view);
  if (section === "tokens") return tokensPage(view);
  return empty("There is no such page", h("a", { href: "#/objects" }, "Go to the objects"));
}

function refresh(): void {
  session?.frame.refresh();
  session?.page?.refresh();
}

document.body.append(root, h("div", { id: "toasts", role: "status" }));
addEventListener("hashchange", () => (takeToken() ? void start() : route()));
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, POLL_MS);
takeToken();
void start();
