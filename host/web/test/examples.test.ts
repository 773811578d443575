import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Browser, Page } from "playwright-core";
import { Client, type ObjectHandle } from "../src/client.ts";
import { startBrowser, visit } from "./browser.ts";
import { type Demo, eventually, startDemo } from "./nodes.ts";

let demo: Demo;
let browser: Browser;
before(async () => {
  demo = await startDemo();
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), demo?.stop()]));

/** The page's object on each of its two nodes. */
function replicas(address: string): [ObjectHandle, ObjectHandle] {
  const url = new URL(address);
  const given = (name: string): string => new URLSearchParams(url.hash.slice(1)).get(name) ?? "";
  const open = (url: string, token: string): ObjectHandle => new Client({ url, token }).object(given("object"));
  return [open(url.origin, given("token")), open(given("url2"), given("token2"))];
}

/** Waits until both textareas and both nodes hold `a` and `b`. */
function agree(page: Page, a: string, b = a): Promise<void> {
  return eventually(async () => {
    const shown = ["A", "B"].map((side) => page.getByLabel(`Text on Node ${side}`).inputValue());
    const held = replicas(demo.pad).map((object) => object.query("text"));
    assert.deepEqual(await Promise.all([...shown, ...held]), [a, b, a, b]);
  });
}

async function reset(page: Page, text: string): Promise<void> {
  await agree(page, await replicas(demo.pad)[0].query<string>("text"));
  await page.getByLabel("Text on Node A").fill(text);
  await agree(page, text);
}

test("the pad merges typing from both sides of a partition", (t) =>
  visit(t, browser, demo.pad, async (page) => {
    const [a, b] = [page.getByLabel("Text on Node A"), page.getByLabel("Text on Node B")];
    await reset(page, "🙂 <b>shared</b>");
    await page.getByRole("switch").uncheck();
    await page.getByText("Cut. Each node").waitFor();
    await a.press("Home");
    await a.pressSequentially("left 🦀 ");
    await b.press("End");
    await b.pressSequentially(" right é!");
    await b.press("Backspace");
    await agree(page, "left 🦀 🙂 <b>shared</b>", "🙂 <b>shared</b> right é");
    await page.getByText("States differ").waitFor();

    await page.getByRole("switch").check();
    await agree(page, "left 🦀 🙂 <b>shared</b> right é");
    await page.getByText("Same state").waitFor();
  }));

test("typing stays in place while edits pour in before it", (t) =>
  visit(t, browser, demo.pad, async (page) => {
    const sentence = "the quick brown fox jumps over the lazy dog";
    const area = page.getByLabel("Text on Node A");
    await reset(page, "[]");
    await area.press("End");
    await area.press("ArrowLeft");
    let typing = true;
    const typed = page.keyboard.type(sentence, { delay: 15 }).finally(() => {
      typing = false;
    });
    let arrived = "";
    for (; typing; arrived += "🌊") await replicas(demo.pad)[1].call("splice", [0, 0, "🌊"]);
    await typed;
    await agree(page, `${arrived}[${sentence}]`);
  }));

test("an edit that overtakes a write does not shift it, and a lost reply does not double it", (t) =>
  visit(t, browser, demo.pad, async (page) => {
    await reset(page, "ab");
    let writes = 0;
    await page.route("**/batch", async (route) => {
      writes++;
      if (writes === 1) await replicas(demo.pad)[0].call("splice", [0, 0, "123"]);
      const response = await route.fetch();
      await (writes === 2 ? route.abort() : route.fulfill({ response }));
    });
    await page.getByLabel("Text on Node A").press("End");
    await page.keyboard.type("c");
    await eventually(() => assert.equal(writes, 3));
    await page.keyboard.type("d");
    await agree(page, "123abcd");
    await page.unrouteAll({ behavior: "wait" });
  }));

test("a circle moved in the arena moves on the other node", (t) =>
  visit(t, browser, demo.arena, async (page) => {
    const { id } = await replicas(demo.arena)[0].client.request<{ id: string }>("GET", "/v1/node");
    const x = async (side: string): Promise<number> =>
      Number(await page.getByLabel(`Arena on Node ${side}`).locator(`[data-player="${id}"]`).getAttribute("cx"));
    const start = await x("B");
    const key = start < 600 ? "ArrowRight" : "ArrowLeft";
    await page.getByLabel("Arena on Node A").focus();
    await page.keyboard.down(key);
    await eventually(async () => assert(Math.abs((await x("B")) - start) > 100));
    await page.keyboard.up(key);
    await eventually(async () => assert.equal(await x("A"), await x("B")));
    await page.getByText("Same state").waitFor();
    assert.equal(await page.locator("circle.player").count(), 4);
  }));

test("an example opened without its address says how to get one", (t) =>
  visit(t, browser, demo.pad.replace(/#.*/, ""), async (page) => {
    assert.match(await page.getByRole("alert").innerText(), /drp demo --serve/);
  }));
