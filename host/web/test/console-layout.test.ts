// How an object's page fits a desktop and a phone.

import assert from "node:assert/strict";
import { test } from "node:test";
import { consoleOf, follow, startConsole, visit } from "./browser.ts";

const { node, browser } = await startConsole();

test("a path keeps to one line beside a long value", async (t) => {
  const map = await node.client.create("map", ["set-wins"]);
  await map.call("set", ["customers/2026/north/ada", "a long value ".repeat(60)]);
  await visit(t, browser, consoleOf(node, map.id), async (page) => {
    await follow(page, "State");
    for (const width of [1280, 390]) {
      await page.setViewportSize({ width, height: 800 });
      const box = await page.locator(".path", { hasText: "north" }).first().boundingBox();
      assert(box && box.height < 25, `at ${width} pixels the path is ${box?.height} high`);
    }
  });
});

test("on a phone each tab starts in the upper half of the screen, and fits its width", async (t) => {
  const text = await node.client.create("text", [], { name: "meeting-notes" });
  await text.call("splice", [0, 0, "hello"]);
  await visit(t, browser, consoleOf(node, text.id), async (page) => {
    await page.setViewportSize({ width: 390, height: 664 });
    await page.getByText("State hash").waitFor();
    for (const tab of await page.locator(".tabs a").allInnerTexts()) {
      await follow(page, tab);
      await page.locator(".tabs [aria-current]", { hasText: tab }).waitFor();
      await page.locator("main p.loading").first().waitFor({ state: "detached" });
      const box = await page.locator("main section.card").first().boundingBox();
      assert(box && box.y < 332, `${tab} starts at ${box?.y}`);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, tab);
    }
  });
});
