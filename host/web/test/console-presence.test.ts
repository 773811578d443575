// The console's Presence tab.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Browser } from "playwright-core";
import type { ObjectHandle, Present } from "../src/client.ts";
import { consoleOf, follow, press, startBrowser, visit } from "./browser.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";

let node: TestNode;
let other: TestNode;
let browser: Browser;
before(async () => {
  [node, other] = await Promise.all([startNode(), startNode()]);
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), node?.stop(), other?.stop()]));

function say({ client, path }: ObjectHandle, session: string, data: unknown): Promise<unknown> {
  return client.request("POST", `${path}/presence`, { session, data });
}

function hears({ client, path }: ObjectHandle, expected: unknown[]): Promise<void> {
  return eventually(async () => {
    const { present } = await client.request<{ present: Present[] }>("GET", `${path}/presence`);
    const heard = present.map(({ data }) => data);
    assert.deepEqual(heard, expected);
  });
}

test("a peer's sessions come, change and leave, and show as text", async (t) => {
  const counter = await node.client.create("counter", [], { access: "open" });
  const copy = await other.client.subscribe(await counter.ticket());
  const markup = "<img src=x>\u202e";
  await say(copy, markup, { name: markup });
  await hears(counter, [{ name: markup }]);
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    await follow(page, "Presence");
    const row = page.getByRole("listitem");
    await row.getByText('{"name":"<img src=x>\\u202e"}').waitFor();
    assert.equal(await page.locator("img").count(), 0);
    assert(!(await page.locator("main").innerText()).includes("\u202e"));
    await row.getByRole("button").focus();
    await say(copy, markup, "moved");
    await row.getByText('"moved"').waitFor();
    assert.equal(await row.locator(":focus").count(), 1);
    await say(copy, markup, null);
    await page.getByText("Nobody is present").waitFor();
  });
});

test("the operator sends presence, and leaves by the button or with the tab", async (t) => {
  const counter = await node.client.create("counter");
  const copy = await other.client.subscribe(await counter.ticket());
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    const send = async (text: string): Promise<void> => {
      await page.getByLabel("Your presence").fill(text);
      await page.keyboard.press("Enter");
    };
    await follow(page, "Presence");
    await send("hello");
    await page.getByText("That is not JSON").waitFor();
    await send(JSON.stringify("x".repeat(5000)));
    await page.getByText("4096 bytes").waitFor();
    await send('{"name": "Ada"}');
    await page.getByRole("listitem").getByText("this page").waitFor();
    await hears(copy, [{ name: "Ada" }]);
    await press(page, "Leave");
    await hears(copy, []);
    await send("1");
    await hears(copy, [1]);
    await follow(page, "State");
    await hears(copy, []);

    await page.goto(consoleOf(other, counter.id));
    await follow(page, "Presence");
    await send("2");
    await page.getByText("has no role").waitFor();
  });
});

test("a crowd is cut short, and reloads nothing", async (t) => {
  const counter = await node.client.create("counter");
  await visit(t, browser, "about:blank", async (page) => {
    // With the poll off, only events reload the page.
    await page.addInitScript("window.setInterval = () => 0");
    let loads = 0;
    page.on("request", (request) => {
      if (request.url().endsWith(counter.path)) loads++;
    });
    await page.goto(consoleOf(node));
    await page.getByRole("heading", { name: "Objects" }).waitFor();
    await page.evaluate(`location.hash = "#/objects/${counter.id}/presence"`);
    // One is the page's first, and one follows the `changed` that starts every watch.
    await eventually(() => assert.equal(loads, 2));
    for (let n = 1; n <= 120; n++) {
      await say(counter, `tab ${n}`, n);
      if (n % 20 === 0) await page.getByText(`${n} sessions`).waitFor();
    }
    await page.getByText("The first 100 of 120 sessions").waitFor();
    assert.equal(await page.getByRole("listitem").count(), 100);
    assert.equal(loads, 2);
  });
});
