import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { after, before, type TestContext, test } from "node:test";
import type { Browser } from "playwright-core";
import type { ObjectHandle } from "../src/client.ts";
import type { Entry, Log, NodeInfo } from "../src/console/api.ts";
import { lanes } from "../src/console/graph.ts";
import { consoleOf, follow, press, startBrowser, visit } from "./browser.ts";
import { binary, eventually, scratch, startNode, type TestNode } from "./nodes.ts";

let browser: Browser;
before(async () => {
  browser = await startBrowser();
});
after(() => browser?.close());

async function start(t: TestContext, data = scratch(), flags: string[] = []): Promise<TestNode> {
  const node = await startNode(data, undefined, flags);
  t.after(() => node.stop());
  return node;
}

async function repeat(object: ObjectHandle, name: string, times: number): Promise<void> {
  for (let n = 1; n <= times; n++) await object.call(name, [n]);
}

async function joined(node: TestNode, from: ObjectHandle): Promise<ObjectHandle> {
  const { addresses } = await from.client.request<NodeInfo>("GET", "/v1/node");
  await node.client.request("PUT", `${from.path}/subscription`, { addresses });
  return node.client.object(from.id);
}

function link(node: TestNode, online: boolean): Promise<unknown> {
  return node.client.request("PUT", "/v1/network", { online });
}

function log(object: ObjectHandle): Promise<Log> {
  return object.client.request("GET", `${object.path}/log`);
}

test("an archive's history is shown a page at a time", async (t) => {
  const node = await start(t, scratch(), ["--archive"]);
  const counter = await node.client.create("counter");
  await repeat(counter, "add", 320);
  await node.client.request("POST", `${counter.path}/snapshots`);
  const newest = (await log(counter)).entries.at(-1);
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    const goTo = async (place: string): Promise<void> => {
      await page.getByLabel("Go to").fill(place);
      await page.keyboard.press("Enter");
    };
    await follow(page, "History");
    await page.getByText("Positions 270–319 · 320 vertices").waitFor();
    assert.equal(await page.locator(".graph .vertex.final").count(), 50);
    await press(page, "Older");
    await page.getByText("add(270)").click();
    await page.keyboard.press("ArrowDown");
    await page.locator(".detail").getByText("add(269)").waitFor();
    await press(page, "Oldest");
    await page.getByText("Positions 0–49 ").waitFor();
    await press(page, "Newer");
    await page.getByText("add(51)").click();
    await page.locator(".detail .link").click();
    await page.locator("[aria-pressed=true]", { hasText: "add(50)" }).waitFor();
    await goTo("200");
    await page.getByText("Positions 200–249 ").waitFor();
    await goTo(` ${newest?.vertex.toUpperCase()} `);
    await page.locator("[aria-pressed=true]", { hasText: "add(320)" }).waitFor();
  });
});

test("paging crosses the gap between a node's void write and the entries that it keeps", async (t) => {
  const nodes = await Promise.all([start(t), start(t)]);
  const [owner, other] = nodes;
  const wallet = await owner.client.create("wallet", [10], { access: "open" });
  const copy = await joined(other, wallet);
  await link(other, false);
  await Promise.all([wallet.call("spend", [9]), copy.call("spend", [9])]);
  await link(other, true);
  const lost = await eventually(async () => {
    const entry = (await log(wallet)).entries.find(({ status }) => status === "void");
    assert(entry);
    return entry;
  });
  const loser = lost.author === (await owner.client.request<NodeInfo>("GET", "/v1/node")).id ? owner : other;
  await repeat(wallet, "deposit", 398);
  await eventually(async () => assert.equal((await log(copy)).total, 400));
  await visit(t, browser, consoleOf(loser, wallet.id), async (page) => {
    await follow(page, "History");
    await page.getByLabel("Go to").fill("60");
    await page.keyboard.press("Enter");
    await page.getByText("Positions 60–109 ").waitFor();
    await owner.client.request("POST", `${wallet.path}/snapshots`);
    await page.getByText("Positions 1–1 ").waitFor();
    assert.equal(await page.locator(".graph .vertex.void.final").count(), 1);
    await press(page, "Newer");
    await page.getByText("Positions 144–193 ").waitFor();
    await press(page, "Oldest");
    await page.getByText("Positions 1–1 ").waitFor();
    assert(await page.getByRole("button", { name: "Older" }).isDisabled());
  });
});

/** A writer adds 1, is restored from an earlier backup and adds 2. The owner has the first write, and is offline. */
async function forked(t: TestContext): Promise<{ owner: TestNode; restored: TestNode; counter: ObjectHandle }> {
  const [owner, writer] = await Promise.all([start(t), start(t)]);
  const counter = await owner.client.create("counter", [], { access: "open" });
  const copy = await joined(writer, counter);
  const [backup, data] = [join(scratch(), "backup"), join(scratch(), "restored")];
  await writer.client.request("POST", "/v1/backups", { path: backup });
  await copy.call("add", [1]);
  await eventually(async () => assert.equal(await counter.query("value"), 1));
  await Promise.all([writer.stop(), link(owner, false)]);
  execFileSync(binary(), ["restore", backup, "--data", data], { stdio: "pipe" });
  const restored = await start(t, data);
  await restored.client.object(counter.id).call("add", [2]);
  return { owner, restored, counter };
}

test("a fork is marked, and reported once", async (t) => {
  const { owner, restored, counter } = await forked(t);
  await owner.client.request("POST", "/v1/bundles", await restored.client.download(`${counter.path}/bundle`));
  await visit(t, browser, consoleOf(owner, counter.id), async (page) => {
    await follow(page, "History");
    await eventually(async () => assert.equal(await page.locator(".graph .forked").count(), 2));
    assert.match(await page.locator("main .notice:visible").innerText(), /written from two places/);
  });
});

async function shutOut(t: TestContext): Promise<{ restored: TestNode; counter: ObjectHandle }> {
  const { owner, restored, counter } = await forked(t);
  await owner.client.request("POST", `${counter.path}/snapshots`);
  await link(owner, true);
  await eventually(() => joined(restored, counter));
  return { restored, counter };
}

test("a write that a fork shut out is discarded from the console", async (t) => {
  const { restored, counter } = await shutOut(t);
  await visit(t, browser, consoleOf(restored, counter.id), async (page) => {
    await press(page, "Discard");
    await page.getByRole("dialog").getByRole("button", { name: "Discard" }).click();
    await page.getByText("A fork shut out").waitFor({ state: "detached" });
    assert.equal(await restored.client.object(counter.id).query("value"), 1);
  });
});

test("a write that a fork shut out is sent again from the console", async (t) => {
  const { restored, counter } = await shutOut(t);
  await visit(t, browser, consoleOf(restored, counter.id), async (page) => {
    await press(page, "Send again");
    await page.getByText("Sent 1 write again").waitFor();
    await eventually(async () => assert.equal(await counter.query("value"), 3));
  });
});

test("the branches of a fork get their own lanes", () => {
  const entry = (vertex: string, seq: number, ...deps: string[]): Entry =>
    ({ vertex, author: vertex.charAt(0), seq, deps }) as Entry;
  const entries = [entry("b1", 1), entry("a1", 1), entry("a2", 2, "a1"), entry("a2'", 2, "a1"), entry("a3'", 3, "a2'")];
  assert.deepEqual(lanes(entries), [2, 0, 0, 1, 1]);
});
