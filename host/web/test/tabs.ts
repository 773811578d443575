// Browsers whose tabs are peers, and the site that serves them.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { extname, join } from "node:path";
import { buildSync } from "esbuild";
import { type BrowserContext, chromium, type Page } from "playwright-core";
import type * as drp from "../src/peer.ts";
import { launchOptions } from "./browser.ts";
import { DEADLINE_MS, scratch, startNode, type TestNode } from "./nodes.ts";

/** What the tests keep in a page between their steps. */
declare global {
  var module_: typeof drp;
  var peer: drp.Peer;
  var object: drp.ObjectHandle;
  var warnings: string[];
}

export const POLICY = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; connect-src 'self' ws://127.0.0.1:*";
const TYPES: Record<string, string> = {
  ".js": "text/javascript",
  ".wasm": "application/wasm",
  ".html": "text/html",
  ".css": "text/css",
};

export type Site = { url: string; requested: string[]; stop(): void };

/** Serves an empty page and the files of some folders, by the start of their path. */
export async function startSite(
  folders: Record<string, string> = { "/peer/standard/": "../node/standard", "/": "dist" },
  policy = POLICY,
): Promise<Site> {
  const requested: string[] = [];
  const server = createServer(async ({ url = "/" }, response) => {
    const { pathname } = new URL(url, "http://site");
    const [start = "", folder = ""] = Object.entries(folders).find(([start]) => pathname.startsWith(start)) ?? [];
    const file = join(folder, pathname.slice(start.length));
    const body = pathname === "/" ? "<!doctype html><title>tab</title>" : await readFile(file).catch(() => null);
    if (body && pathname !== "/") requested.push(file);
    const headers = { "Content-Type": TYPES[extname(pathname) || ".html"] ?? "", "Content-Security-Policy": policy };
    response.writeHead(body ? 200 : 404, headers).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, requested, stop: () => server.close().closeAllConnections() };
}

/** Also serves `test/pages/NAME.ts`, with its libraries, as `/pages/NAME.js`. CodeMirror needs inline styles. */
export function startSiteWith(name: string, policy = POLICY): Promise<Site> {
  const outdir = scratch();
  buildSync({ entryPoints: [`test/pages/${name}.ts`], bundle: true, format: "esm", outdir });
  const folders = { "/pages/": outdir, "/peer/standard/": "../node/standard", "/": "dist" };
  return startSite(folders, `${policy}; style-src 'unsafe-inline'`);
}

export type Hub = TestNode & { address: string };

/** A node that takes tabs, by default as a hub. */
export async function startHub(flags = ["--hub"], data = scratch()): Promise<Hub> {
  const node = await startNode(data, undefined, ["--listen", "/ip4/127.0.0.1/tcp/0/ws", ...flags]);
  const { addresses } = await node.client.request<{ addresses: string[] }>("GET", "/v1/node");
  return { ...node, address: addresses.find((address) => address.includes("/ws/")) ?? assert.fail("no WebSocket") };
}

/** A browser with storage of its own on disk, which `folder` brings back. */
export class Profile {
  readonly folder: string;
  readonly context: BrowserContext;

  private constructor(folder: string, context: BrowserContext) {
    [this.folder, this.context] = [folder, context];
  }

  /** `settings` are those of the user, for a new profile. */
  static async start(folder = scratch(), settings?: object): Promise<Profile> {
    if (settings) {
      await mkdir(join(folder, "Default"));
      await writeFile(join(folder, "Default/Preferences"), JSON.stringify({ profile: settings }));
    }
    const context = await chromium.launchPersistentContext(folder, launchOptions());
    context.setDefaultTimeout(DEADLINE_MS);
    return new Profile(folder, context);
  }

  /** A tab with the module loaded. */
  async page(site: { url: string }): Promise<Page> {
    const page = await this.context.newPage();
    await page.goto(site.url);
    await page.evaluate(async (url) => {
      globalThis.module_ = await import(url);
      globalThis.warnings = [];
    }, "/peer.js");
    return page;
  }

  /** A tab with an open `peer`, and with the `object` of a ticket if one is given. */
  async tab(site: { url: string }, options: drp.PeerOptions = {}, ticket?: string): Promise<Page> {
    const page = await this.page(site);
    await page.evaluate(async (options) => {
      globalThis.peer = await module_.Peer.open({ ...options, onWarning: (text) => warnings.push(text) });
    }, options);
    if (ticket) {
      await page.evaluate(async (ticket) => {
        globalThis.object = await peer.subscribe(ticket);
      }, ticket);
    }
    return page;
  }

  /** Ends all the browser's processes at once, as a crash would. */
  async kill(): Promise<void> {
    const session = await this.context.browser()?.newBrowserCDPSession();
    const { processInfo } = (await session?.send("SystemInfo.getProcessInfo")) ?? assert.fail("no browser");
    const closed = this.context.waitForEvent("close");
    for (const { id } of processInfo) process.kill(id, "SIGKILL");
    await closed;
  }

  close(): Promise<void> {
    return this.context.close();
  }
}

/** Makes the tab's `object`, which anyone may write to, and gives its ticket. */
export function create(page: Page, blueprint: string, options: drp.CreateOptions = {}): Promise<string> {
  return page.evaluate(
    async ({ blueprint, options }) => {
      globalThis.object = await peer.create(blueprint, [], { access: "open", ...options });
      return object.ticket();
    },
    { blueprint, options },
  );
}

export type Info = { state_hash: string; vertices: number; epoch: number; forks: unknown[]; alarms: string[] };

export function infoOf(page: Page): Promise<Info> {
  return page.evaluate(() => peer.request<Info>("GET", object.path));
}

/** Playwright keeps every page visible, and a visible page cannot be frozen. Only its own session can undo that. */
export async function allowHiding(page: Page): Promise<void> {
  type Inner = {
    delegate: { _mainFrameSession: { _client: { send(method: string, params: object): Promise<void> } } };
  };
  const { delegate } = (page as unknown as { _connection: { toImpl(page: Page): Inner } })._connection.toImpl(page);
  await delegate._mainFrameSession._client.send("Emulation.setFocusEmulationEnabled", { enabled: false });
}
