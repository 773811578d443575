// The console's terms, forks, blobs, proofs and tasks.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import type { Browser } from "playwright-core";
import type { ObjectHandle } from "../src/client.ts";
import type { Members, ObjectInfo } from "../src/console/api.ts";
import { consoleOf, download, follow, press, startBrowser, upload, visit } from "./browser.ts";
import { binary, scratch, startNode, type TestNode } from "./nodes.ts";

let node: TestNode;
let other: TestNode;
let browser: Browser;
before(async () => {
  [node, other] = await Promise.all([startNode(scratch(), undefined, ["--archive"]), startNode()]);
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), node?.stop(), other?.stop()]));

async function share({ path }: ObjectHandle): Promise<void> {
  const { addresses } = await node.client.request<{ addresses: string[] }>("GET", "/v1/node");
  await other.client.request("PUT", `${path}/subscription`, { addresses });
}

test("the owner moves an object to format 2 and changes its limits", async (t) => {
  const counter = await node.client.create("counter", [], { format: 1 });
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    await follow(page, "Settings");
    await press(page, "Move to format 2");
    await press(page, "Move");
    await press(page, "Change limits");
    await page.getByLabel("Memory in MiB").fill("2048");
    await press(page, "Change");
    await page.getByRole("dialog").getByText("1 GiB").waitFor();
    await page.getByLabel("Memory in MiB").fill("64.5");
    await press(page, "Change");
    await page.getByText("64.5 MiB").waitFor();
    const { format, limits } = await node.client.request<ObjectInfo>("GET", counter.path);
    assert.deepEqual([format, limits], [2, { fuel: 500_000_000, memory: 64.5 * 2 ** 20, depth: 16_384 }]);

    await follow(page, "History");
    await page.locator(".entry", { hasText: `memory ${limits.memory}` }).click();
    await page.locator(".detail").getByText("terms", { exact: true }).waitFor();
  });
});

test("a node that is not the owner cannot change the terms, but can fork", async (t) => {
  const counter = await node.client.create("counter");
  const { id: who } = await node.client.request<{ id: string }>("GET", "/v1/node");
  await counter.call("add", [7]);
  await share(counter);
  await visit(t, browser, consoleOf(other, counter.id), async (page) => {
    await page.getByRole("form", { name: "value" }).getByText("7", { exact: true }).waitFor();
    await follow(page, "Settings");
    await page.getByText("Only the owner may change them.").waitFor();
    await press(page, "Fork");
    await page.getByLabel("Name").fill("mine");
    await page.getByLabel("Members keep their roles").check();
    await press(page, "Fork");
    await page.getByRole("heading", { name: "mine" }).waitFor();
    await page.getByRole("form", { name: "value" }).getByText("7", { exact: true }).waitFor();
    const { members } = await other.client.request<Members>("GET", "/v1/objects/mine/members");
    assert(members.some((member) => member.who === who && member.roles.includes("admin")));
    await follow(page, "Settings");
    await follow(page, counter.id.slice(0, 8));
    await page.getByRole("heading", { name: "Unnamed object" }).waitFor();
  });
});

test("a blob is uploaded on one node and downloaded on both", async (t) => {
  const map = await node.client.create("map", ["set-wins"]);
  const [file, bytes] = [join(scratch(), "photo"), randomBytes(1_000_000)];
  writeFileSync(file, bytes);
  await share(map);
  await visit(t, browser, consoleOf(node, map.id), async (page) => {
    await follow(page, "Blobs");
    await upload(page, "Upload", file);
    const hash = await page.locator("dialog pre").innerText();
    await press(page, "Done");
    assert(bytes.equals(readFileSync(await download(page, "Download"))));

    await page.goto(consoleOf(other, map.id));
    await follow(page, "Blobs");
    await page.getByText("No blobs on this node").waitFor();
    await press(page, "Download by hash");
    await page.getByLabel("Hash", { exact: true }).fill("<img src=x>");
    await press(page, "Download");
    await page.locator("dialog .notice:not(:empty)").waitFor();
    assert.equal(await page.locator("img").count(), 0);
    await page.getByLabel("Hash", { exact: true }).fill(` ${hash.toUpperCase()} `);
    assert(bytes.equals(readFileSync(await download(page, "Download"))));
    await page
      .getByRole("row", { name: hash.slice(0, 16) })
      .getByText("1,000,000")
      .waitFor();
  });
});

test("proofs that the console saves pass `drp verify`", async (t) => {
  const counter = await node.client.create("counter");
  for (const n of [1, 2]) {
    await counter.call("add", [n]);
    await node.client.request("POST", `${counter.path}/snapshots`);
  }
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    const verified = async (): Promise<{ absent?: string[]; earlier?: { epoch: number } }> =>
      JSON.parse(
        execFileSync(binary(), ["verify", await download(page, "Save proof"), "--json"], { encoding: "utf8" }),
      );
    await follow(page, "State");
    await press(page, "Prove");
    await press(page, "Add item");
    await page.keyboard.type("<img src=x> / a");
    await press(page, "Save proof");
    await page.getByRole("dialog").getByText('no cell at ["<img src=x> / a"]').waitFor();
    await page.getByLabel("Claim").selectOption("absent");
    assert.deepEqual((await verified()).absent, ["<img src=x> / a"]);

    await press(page, "Prove");
    await page.getByLabel("Claim").selectOption("earlier");
    await page.getByRole("dialog").getByRole("textbox").fill("1");
    assert.equal((await verified()).earlier?.epoch, 1);
  });
});

test("the sidebar shows how far a fork and a blob have come", (t) =>
  visit(t, browser, consoleOf(node), async (page) => {
    // Real ones would be over before the page next asks.
    const tasks = [
      { kind: "fork", subject: "a".repeat(64), done: 12_000, total: null },
      { kind: "blob", subject: "b".repeat(64), done: 2 ** 21, total: 2 ** 23 },
    ];
    await page.route("**/v1/progress", (route) => route.fulfill({ json: { tasks } }));
    await page.getByRole("progressbar", { name: "fork aaaaaaaa 12,000 cells" }).waitFor();
    await page.getByRole("progressbar", { name: "blob bbbbbbbb 2 MiB" }).waitFor();
  }));
