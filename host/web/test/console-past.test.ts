// The console's Past tab, and writes that name a base.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import type { Browser, Page } from "playwright-core";
import type { ObjectHandle, Versions } from "../src/client.ts";
import { nameOf, Timeline } from "../src/console/timeline.ts";
import { consoleOf, follow, press, startBrowser, visit } from "./browser.ts";
import { eventually, scratch, startNode, type TestNode } from "./nodes.ts";

let node: TestNode;
let browser: Browser;
before(async () => {
  node = await startNode(scratch(), undefined, ["--archive"]);
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), node?.stop()]));

function snapshot(object: ObjectHandle): Promise<unknown> {
  return object.client.request("POST", `${object.path}/snapshots`);
}

/** A counter that adds 1 so many times in each epoch. */
async function counted(sizes: number[], on = node): Promise<ObjectHandle> {
  const counter = await on.client.create("counter");
  for (const [epoch, size] of sizes.entries()) {
    if (epoch > 0) await snapshot(counter);
    for (let n = 0; n < size; n++) await counter.call("add", [1]);
  }
  return counter;
}

function shows(page: Page, version: string, answer: unknown): Promise<void> {
  const parts = page.locator("output[aria-busy=false]").locator(".copy, .value");
  return eventually(async () => assert.deepEqual(await parts.allInnerTexts(), [version, String(answer)]));
}

async function goTo(page: Page, version: string): Promise<void> {
  await page.getByLabel("Go to version").fill(version);
  await page.keyboard.press("Enter");
}

test("the keyboard moves through versions and across snapshots", async (t) => {
  const counter = await counted([3, 2, 1]);
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    await follow(page, "Past");
    await shows(page, "2.1", 6);
    await page.getByText(/^Claimed time .*\d\d:\d\d/).waitFor();
    const slider = page.getByRole("slider");
    const moves: [keys: string, version: string, value: number][] = [
      ["ArrowLeft", "2.0", 5],
      ["ArrowLeft ArrowLeft", "1.1", 4],
      ["PageDown", "1.0", 3],
      ["PageDown", "0.0", 0],
      ["ArrowLeft ArrowLeft", "0.0", 0],
      ["ArrowRight ArrowRight ArrowRight ArrowRight ArrowRight", "1.1", 4],
      ["PageUp", "2.0", 5],
      ["Home ArrowRight", "0.1", 1],
    ];
    for (const [keys, version, value] of moves) {
      for (const key of keys.split(" ")) await slider.press(key);
      await shows(page, version, value);
    }
    assert.equal(await slider.getAttribute("aria-valuetext"), "epoch 0, 1 vertex after its snapshot");
    assert.equal(Number(await slider.inputValue()).toFixed(3), "0.111");

    await counter.call("add", [10]);
    await snapshot(counter);
    await counter.call("add", [10]);
    await eventually(async () => assert.equal(await page.locator(".scale > span").count(), 4));
    await shows(page, "0.1", 1);
    await slider.press("End");
    await shows(page, "3.1", 26);
    await counter.call("add", [1]);
    await shows(page, "3.2", 27);
    await press(page, "Earlier");
    await shows(page, "3.1", 26);
  });
});

test("a drag waits for the read in flight, and then reads only where it has got to", async (t) => {
  const counter = await counted([10, 10]);
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    await follow(page, "Past");
    await shows(page, "1.10", 20);
    const asked: (string | null)[] = [];
    let release = (): void => {};
    const held = new Promise<void>((resolve) => {
      release = resolve;
    });
    await page.route("**/queries/*", async (route) => {
      asked.push(new URL(route.request().url()).searchParams.get("at"));
      await held;
      await route.continue();
    });
    const box = await page.getByRole("slider").boundingBox();
    assert(box);
    const slide = (point: number, steps: number): Promise<void> =>
      page.mouse.move(box.x + box.width * point, box.y + box.height / 2, { steps });
    await slide(0.9, 1);
    await page.mouse.down();
    await eventually(() => assert.deepEqual(asked, ["1.8"]));
    await slide(0.25, 30);
    assert(Number(await page.getByRole("slider").inputValue()) < 0.3);
    await page.mouse.up();
    release();
    await shows(page, "0.5", 5);
    assert.deepEqual(asked, ["1.8", "0.5"]);
  });
});

test("a query is read with arguments, and a call names a base", async (t) => {
  const text = await node.client.create("text");
  await text.call("splice", [0, 0, "<b>world</b>"]);
  const { version } = await text.read("text");
  await text.call("splice", [0, 0, "hello "]);
  await visit(t, browser, consoleOf(node, text.id), async (page) => {
    await follow(page, "Past");
    await goTo(page, version);
    await page.getByLabel("Query").selectOption("text");
    await shows(page, "0.1", "<b>world</b>");
    await page.getByLabel("Query").selectOption("slice");
    await page.getByText("Give the query its arguments").waitFor();
    await page.getByLabel("at u32").fill("3");
    await page.getByLabel("count u32").fill("5");
    await press(page, "Read");
    await shows(page, "0.1", "world");
    await press(page, "Later");
    await shows(page, "0.2", "lo <b");

    await follow(page, "Calls");
    const splice = page.getByRole("form", { name: "splice" });
    for (const [index, value] of ["8", "0", "!"].entries()) await splice.getByRole("textbox").nth(index).fill(value);
    await page.getByLabel("Base version").fill(`7x7x${"0".repeat(24)}`);
    await splice.getByRole("button").click();
    await splice.locator(".notice", { hasText: "version 7x7" }).waitFor();
    await page.getByLabel("Base version").fill(version);
    await splice.getByRole("button").click();
    await splice.getByText(`on base ${version}`).waitFor();
    assert.equal(await text.query("text"), "hello <b>world!</b>");
  });
});

test("a version that the node drops is said to be gone, and the slider leads back", async (t) => {
  const data = scratch();
  writeFileSync(join(data, "config.toml"), "[objects]\nhistory_bytes = 0\n");
  const forgetful = await startNode(data);
  t.after(() => forgetful.stop());
  const counter = await counted([3], forgetful);
  await visit(t, browser, consoleOf(forgetful, counter.id), async (page) => {
    await follow(page, "Past");
    await goTo(page, "0.2");
    await shows(page, "0.2", 2);
    await snapshot(counter);
    await page.getByText(/Version 0\.2 is gone\..*Epochs kept: 1\./).waitFor();
    assert.equal(await page.locator("output .value").count(), 0);
    await page.getByRole("slider").press("ArrowRight");
    await shows(page, "1.0", 3);
    await goTo(page, "1.1");
    await page.getByText("Version 1.1 is gone.").waitFor();
    await counter.call("add", [1]);
    await shows(page, "1.1", 4);
  });
});

test("a timeline of thousands of epochs asks only about those that it visits, and skips gaps", async () => {
  const kept: Versions["kept"] = [
    [0, 4999],
    [7000, 11_999],
  ];
  const latest = { version: "", time: null, epoch: 11_999, count: 10, vertices: 10, kept };
  const asked: string[] = [];
  const timeline = new Timeline(latest, async (at) => {
    asked.push(at);
    return latest;
  });
  assert.equal(nameOf(await timeline.locate(timeline.aimAt(0.50005), 0)), "7000.5");
  assert.equal(nameOf(await timeline.locate({ epoch: 7000, count: 0 }, -1)), "4999.10");
  assert.equal(nameOf(await timeline.locate({ epoch: 4999, count: 10 }, 2)), "7000.1");
  assert.equal(nameOf(await timeline.locate({ epoch: 6000, count: 3 }, 1)), "7000.0");
  assert.equal(nameOf(await timeline.locate({ latest: true }, 5)), "11999.10");
  assert.deepEqual(timeline.snapshotBeside({ epoch: 7000, count: 0 }, -1), { epoch: 4999, count: 0 });
  assert.equal(timeline.pointOf({ ...latest, epoch: 7000, count: 0 }), 0.5);
  assert.deepEqual(asked, ["7000", "4999"]);
});
