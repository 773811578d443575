import assert from "node:assert/strict";
import { after, before, type TestContext, test } from "node:test";
import type { Browser, Page } from "playwright-core";
import { Client, type ObjectHandle } from "../src/client.ts";
import { follow, startBrowser, visit } from "./browser.ts";
import { type Demo, eventually, startDemo } from "./nodes.ts";

let demo: Demo;
let browser: Browser;
before(async () => {
  demo = await startDemo();
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), demo?.stop()]));

/** The pad on the first hub. */
function padAtHub(): ObjectHandle {
  const url = new URL(demo.consoles[0] ?? "");
  return new Client({ url: url.origin, token: url.hash.replace("#token=", "") }).object("pad");
}

/** Opens an example, and from it a second tab. */
function twoTabs(t: TestContext, address: string, use: (a: Page, b: Page) => Promise<void>): Promise<void> {
  return visit(t, browser, address, async (a) => {
    const [b] = await Promise.all([a.waitForEvent("popup"), a.getByRole("link", { name: "Open peer 2" }).click()]);
    await b.getByRole("heading", { name: "Peer 2" }).waitFor();
    await use(a, b);
  });
}

const area = (page: Page) => page.getByLabel("Text on Peer");
const shows = (page: Page, text: string): Promise<void> =>
  eventually(async () => {
    const lines = await area(page).locator(".cm-line:not(:has(.cm-placeholder))").allTextContents();
    assert.equal(lines.join("\n"), text);
  });

async function reset(page: Page, text: string): Promise<void> {
  await shows(page, await padAtHub().query<string>("text"));
  await area(page).fill(text);
  await eventually(async () => assert.equal(await padAtHub().query("text"), text));
}

function agree(a: Page, b: Page): Promise<void> {
  const state = (page: Page): Promise<string> => page.getByText(/· state/).innerText();
  return eventually(async () => assert.equal(await state(a), await state(b)));
}

test("the pad merges typing from two tabs across a partition, each under its own key", (t) =>
  twoTabs(t, demo.pad, async (a, b) => {
    await reset(a, "🙂 <b>shared</b>");
    await shows(b, "🙂 <b>shared</b>");
    await b.getByRole("switch").uncheck();
    await b.getByText("Cut. This tab").waitFor();
    await area(a).press("Home");
    await area(a).pressSequentially("left 🦀 ");
    await area(b).press("End");
    await area(b).pressSequentially(" right é!");
    await area(b).press("Backspace");
    await eventually(async () => assert.equal(await padAtHub().query("text"), "left 🦀 🙂 <b>shared</b>"));
    await shows(b, "🙂 <b>shared</b> right é");

    await b.getByRole("switch").check();
    await Promise.all([a, b].map((page) => shows(page, "left 🦀 🙂 <b>shared</b> right é")));
    await agree(a, b);
    const { client, path } = padAtHub();
    const { entries } = await client.request<{ entries: { author: string }[] }>("GET", `${path}/log`);
    assert.equal(new Set(entries.map(({ author }) => author)).size, 2);
  }));

test("the pad shows the other tab's selection, and undoes only its own typing", (t) =>
  twoTabs(t, demo.pad, async (a, b) => {
    await reset(a, "Notes\nBring the map");
    await shows(b, "Notes\nBring the map");
    await area(b).press("Control+End");
    await b.keyboard.insertText(" and a compass");
    await shows(a, "Notes\nBring the map and a compass");
    await area(a).press("Control+Home");
    await a.keyboard.insertText("Trip ");
    await shows(b, "Trip Notes\nBring the map and a compass");
    await area(b).press("Control+z");
    await shows(a, "Trip Notes\nBring the map");
    await area(b).press("Control+Shift+Z");
    await Promise.all([a, b].map((page) => shows(page, "Trip Notes\nBring the map and a compass")));
    await area(b).press("Control+Shift+ArrowLeft");
    await a.locator(".cm-sharedSelection + .cm-sharedCaret", { hasText: "Peer 2" }).waitFor();
  }));

test("typing stays in place while edits pour in before it", (t) =>
  visit(t, browser, demo.pad, async (page) => {
    const sentence = "the quick brown fox jumps over the lazy dog";
    await reset(page, "[]");
    await area(page).press("End");
    await area(page).press("ArrowLeft");
    let typing = true;
    const typed = page.keyboard.type(sentence, { delay: 15 }).finally(() => {
      typing = false;
    });
    let arrived = "";
    for (; typing; arrived += "🌊") await padAtHub().call("splice", [0, 0, "🌊"]);
    await typed;
    await shows(page, `${arrived}[${sentence}]`);
    await eventually(async () => assert.equal(await padAtHub().query("text"), `${arrived}[${sentence}]`));
  }));

test("a circle moved in one tab's arena moves in the other", (t) =>
  twoTabs(t, demo.arena, async (a, b) => {
    const id = await a.locator("circle.halo + circle").getAttribute("data-player");
    const x = async (page: Page): Promise<number> =>
      Number(await page.locator(`[data-player="${id}"]`).getAttribute("cx"));
    const start = await x(b);
    const key = start < 600 ? "ArrowRight" : "ArrowLeft";
    await a.getByLabel("Arena on Peer").focus();
    await a.keyboard.down(key);
    await eventually(async () => assert(Math.abs((await x(b)) - start) > 100));
    await a.keyboard.up(key);
    await eventually(async () => assert.equal(await x(a), await x(b)));
    await agree(a, b);
    assert.equal(await b.locator("circle.player").count(), 2);
  }));

test("the console works on a tab's peer", (t) =>
  visit(t, browser, demo.pad, async (page) => {
    await reset(page, "in the tab");
    const id = demo.pad.match(/ticket=(\w+)/)?.[1];
    await page.goto(`${new URL(demo.pad).origin}/#peer=example 1&object=${id}`);
    await page.getByText("This node").waitFor();
    assert.equal(await page.getByRole("link", { name: "Tokens" }).count(), 0);
    await follow(page, "Calls");
    await page.locator("output", { hasText: "in the tab" }).first().waitFor();
  }));

test("an example opened without its address says how to get one", (t) =>
  visit(t, browser, demo.pad.replace(/#.*/, ""), async (page) => {
    assert.match(await page.getByRole("alert").innerText(), /drp demo --serve/);
  }));
