// Tabs as peers of each other, of servers and of hubs.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, type TestContext, test } from "node:test";
import type { Page } from "playwright-core";
import type { DrpError } from "../src/client.ts";
import { eventually, scratch } from "./nodes.ts";
import { create, type Hub, type Info, infoOf, Profile, type Site, startHub, startSite } from "./tabs.ts";

let site: Site;
before(async () => {
  site = await startSite();
});
after(() => site?.stop());

async function profile(t: TestContext, folder?: string): Promise<Profile> {
  const started = await Profile.start(folder);
  t.after(() => started.close());
  return started;
}

async function hub(t: TestContext, flags?: string[], data?: string): Promise<Hub> {
  const started = await startHub(flags, data);
  t.after(() => started.stop());
  return started;
}

const idOf = (ticket: string): string => ticket.replace(/@.*/, "");
const add = (page: Page, amount: number) => page.evaluate((amount) => object.call("add", [amount]), amount);
const reaches = (page: Page, value: number): Promise<void> =>
  eventually(async () => assert.equal(await page.evaluate(() => object.query("value")), value));
const holds = (hub: Hub, ticket: string, value: number): Promise<void> =>
  eventually(async () => assert.equal(await hub.client.object(idOf(ticket)).query("value"), value));

test("the peer that a node serves joins its object, writes under its own key and is watched", async (t) => {
  const node = await hub(t, []);
  const text = await node.client.create("text", [], { access: "open" });
  const page = await (await profile(t)).tab({ url: `${node.url}/icon.svg` }, { peers: [node.address] }, text.id);
  const seen = page.evaluate(
    () => new Promise((resolve) => object.watch("text", [], (text) => text === "Hello, tab" && resolve(text))),
  );
  await page.evaluate(() => object.call("splice", [0, 0, "Hello"]));
  await eventually(async () => assert.equal(await text.query("text"), "Hello"));
  await text.call("splice", [5, 0, ", tab"]);
  await seen;
  const { entries } = await node.client.request<{ entries: { author: string }[] }>("GET", `${text.path}/log`);
  const { id } = await node.client.request<{ id: string }>("GET", "/v1/node");
  assert.deepEqual(entries.map(({ author }) => author).sort(), [id, await page.evaluate(() => peer.id)].sort());
  assert.equal(await page.evaluate(async () => (await peer.create("counter")).query("value")), 0);
});

test("1,000 offline writes outlast a killed browser, and then reach the hub", async (t) => {
  const [server, first] = [await hub(t), await Profile.start()];
  const page = await first.tab(site, { peers: [server.address] });
  const ticket = await create(page, "counter");
  await holds(server, ticket, 0);
  const key = await page.evaluate(async () => {
    await peer.request("PUT", "/v1/network", { online: false });
    for (let writes = 0; writes < 1000; writes++) await object.call("add", [1]);
    return peer.id;
  });
  await first.kill();
  await server.client.object(idOf(ticket)).call("add", [5000]);
  await holds(server, ticket, 5000);

  const again = await (await profile(t, first.folder)).tab(site, { peers: [server.address] }, ticket);
  assert.equal(await again.evaluate(() => peer.id), key);
  await Promise.all([reaches(again, 6000), holds(server, ticket, 6000)]);
  const theirs = await server.client.request<Info>("GET", `/v1/objects/${idOf(ticket)}`);
  assert.deepEqual([theirs.state_hash, theirs.forks], [(await infoOf(again)).state_hash, []]);
});

test("two browsers that are never online together share an object through a hub, across a snapshot", async (t) => {
  const server = await hub(t);
  const visit = async <T>(folder: string, ticket: string | undefined, use: (page: Page) => Promise<T>): Promise<T> => {
    const browser = await Profile.start(folder);
    return browser
      .tab(site, { peers: [server.address] }, ticket)
      .then(use)
      .finally(() => browser.close());
  };
  const [a, b] = [scratch(), scratch()];
  const photo = "a photo ".repeat(400_000);
  const { ticket, key, blob } = await visit(a, undefined, async (page) => {
    const ticket = await create(page, "counter", { access: "members" });
    await add(page, 1);
    const blob = await page.evaluate((photo) => object.putBlob(new Blob([photo])), photo);
    await eventually(async () =>
      assert.equal((await server.client.object(idOf(ticket)).blobs())[0]?.stored, photo.length),
    );
    await holds(server, ticket, 1);
    return { ticket, blob, key: await page.evaluate(() => peer.id) };
  });
  const other = await visit(b, ticket, async (page) => {
    await reaches(page, 1);
    await assert.rejects(add(page, 10), /writer/);
    assert.equal(await page.evaluate(async (blob) => (await object.blob(blob)).text(), blob), photo);
    return page.evaluate(() => peer.id);
  });
  assert.notEqual(other, key);
  const epochAtHub = (epoch: number): Promise<void> =>
    eventually(async () =>
      assert.equal((await server.client.request<Info>("GET", `/v1/objects/${idOf(ticket)}`)).epoch, epoch),
    );
  await visit(a, ticket, async (page) => {
    await page.evaluate(async (who) => {
      await peer.request("POST", `${object.path}/grants`, { who });
      await peer.request("POST", `${object.path}/snapshots`);
    }, other);
    await epochAtHub(1);
  });
  const hash = await visit(b, ticket, async (page) => {
    await eventually(async () => assert.equal((await infoOf(page)).epoch, 1));
    await add(page, 10);
    await holds(server, ticket, 11);
    return (await infoOf(page)).state_hash;
  });
  await visit(a, ticket, async (page) => {
    await reaches(page, 11);
    assert.equal((await infoOf(page)).state_hash, hash);
  });
});

test("tabs go on through a second hub when the first stops", async (t) => {
  const [first, second] = [await hub(t), await hub(t)];
  const peers = [first.address, second.address];
  const browser = await profile(t);
  const a = await browser.tab(site, { name: "a", peers });
  const ticket = await create(a, "counter");
  await add(a, 1);
  await Promise.all([holds(first, ticket, 1), holds(second, ticket, 1)]);
  await first.stop();
  const b = await browser.tab(site, { name: "b" }, ticket);
  await add(b, 2);
  await reaches(a, 3);
});

test("tabs reach each other through a relay that holds nothing", async (t) => {
  const relay = await hub(t, ["--relay-server"]);
  const browser = await profile(t);
  const a = await browser.tab(site, { name: "a", relays: [relay.address] });
  await create(a, "counter");
  const ticket = await eventually(async () => {
    const ticket = await a.evaluate(() => object.ticket());
    assert.match(ticket, /p2p-circuit/);
    return ticket;
  });
  const b = await browser.tab(site, { name: "b" }, ticket);
  await add(b, 2);
  await reaches(a, 2);
  assert.deepEqual(await relay.client.request("GET", "/v1/objects"), { objects: [] });
});

test("a hub says why it refuses a tab, and takes one with its token", async (t) => {
  const data = scratch();
  writeFileSync(join(data, "config.toml"), 'hub.tokens = ["open sesame"]');
  const [server, browser] = [await hub(t, ["--hub"], data), await profile(t)];
  const page = await browser.tab(site, { peers: [server.address] });
  const ticket = await create(page, "counter");
  await eventually(async () => assert.match(String(await page.evaluate(() => warnings)), /hub\.keys.*no token/));
  await assert.rejects(
    page.evaluate((address) => object.hold(address, "wrong"), server.address),
    /hub\.tokens/,
  );
  await page.close();
  const trusted = await browser.tab(site, { peers: [server.address], token: "open sesame" }, ticket);
  await holds(server, ticket, 0);
  const { id } = await server.client.request<{ id: string }>("GET", "/v1/node");
  assert.equal(await trusted.evaluate((address) => object.hold(address), server.address), id);
});

test("a tab sends immediate signals, and as a keeper certified ones to a server's object", async (t) => {
  const server = await hub(t, []);
  const page = await (await profile(t)).tab(site, { peers: [server.address] });
  const notes = await page.evaluate(async () => {
    const [first, second] = [await peer.create("notifier"), await peer.create("notifier")];
    await first.call("notify", ["passed on", [second.id]]);
    return second.query("notes");
  });
  assert.match(JSON.stringify(notes), /passed on/);

  const theirs = await server.client.create("vault", [0]);
  const ours = await page.evaluate(async () => {
    globalThis.object = await peer.create("vault", [100]);
    return object.id;
  });
  await theirs.call("trust", [ours]);
  await page.evaluate(async (to) => {
    await object.call("transfer", [to, 30]);
    await peer.request("POST", `${object.path}/snapshots`);
  }, theirs.id);
  await eventually(async () => assert.equal(await theirs.query("balance"), 30));
});

test("a tab fetches a blueprint by its hash, and bundles pass to a server and back", async (t) => {
  const server = await hub(t, []);
  const component = Buffer.concat([readFileSync("../node/standard/counter.wasm"), Buffer.from("\0\x04\x03own")]);
  const counter = await server.client.create(await server.client.deploy(component), [], { access: "open" });
  const page = await (await profile(t)).tab(site, {}, await counter.ticket());
  const bundle = await page.evaluate(async () => {
    await peer.request("PUT", "/v1/network", { online: false });
    await object.call("add", [7]);
    return [...new Uint8Array(await (await peer.download(`${object.path}/bundle`)).arrayBuffer())];
  });
  await server.client.request("POST", "/v1/bundles", new Blob([new Uint8Array(bundle)]));
  assert.equal((await counter.call("add", [1])).result, 8);
  const back = [...new Uint8Array(await (await server.client.download(`${counter.path}/bundle`)).arrayBuffer())];
  await page.evaluate((back) => peer.request("POST", "/v1/bundles", new Blob([new Uint8Array(back)])), back);
  await reaches(page, 8);
});

test("a page of another origin imports the peer from a node that allows it", async (t) => {
  const app = await startSite(undefined, "");
  t.after(() => app.stop());
  const data = scratch();
  writeFileSync(join(data, "config.toml"), `api.origins = ["${app.url}"]`);
  const [node, page] = [await hub(t, [], data), await (await profile(t)).page(app)];
  const value = await page.evaluate(async (url) => {
    const { Peer }: typeof module_ = await import(url);
    return (await (await Peer.open()).create("counter")).query("value");
  }, `${node.url}/peer.js`);
  assert.deepEqual([value, app.requested], [0, [join("dist", "peer.js")]]);
});

test("options and tickets that cannot work are refused, with the reason", async (t) => {
  const page = await (await profile(t)).page(site);
  const refusal = (options: object): Promise<string> =>
    page.evaluate(
      (options) => module_.Peer.open(options).then(String, (error: DrpError) => `${error.code}: ${error.message}`),
      options,
    );
  assert.match(await refusal({ peers: ["/ip4/127.0.0.1/tcp/1"] }), /^malformed: .* is not a WebSocket address/);
  assert.match(await refusal({ peers: "/ip4/127.0.0.1/tcp/1/ws" }), /^malformed: .*arrays/);
  assert.match(await refusal({ name: "" }), /^malformed: `name`/);
  assert.match(await refusal({ peer: [] }), /^malformed: there is no option "peer"/);
  const subscribe = (ticket: string) =>
    page.evaluate(async (ticket) => (await module_.Peer.open({ storage: "memory" })).subscribe(ticket), ticket);
  await Promise.all([
    assert.rejects(subscribe("ab".repeat(10)), /the ticket is cut off/),
    assert.rejects(subscribe(`${"ab".repeat(32)}@/ip4/127.0.0.1/tcp/1`), /nor `peers` has a WebSocket address/),
    assert.rejects(
      subscribe(`${"ab".repeat(32)}@/ip4/127.0.0.1/tcp/1/ws`),
      /nobody answers at \/ip4\/127.0.0.1\/tcp\/1\/ws/,
    ),
  ]);
  const strict = await startSite(undefined, "default-src 'self'");
  t.after(() => strict.stop());
  await assert.rejects((await profile(t)).tab(strict), /wasm-unsafe-eval/);
});
