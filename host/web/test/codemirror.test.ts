// The CodeMirror binding in Chromium, on tabs that are peers.

import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import type { Page } from "playwright-core";
import type { SharedOptions } from "../src/codemirror.ts";
import { eventually } from "./nodes.ts";
import { Relay } from "./relay.ts";
import { create, type Hub, POLICY, Profile, startHub, startSiteWith } from "./tabs.ts";

/** A peer learns its hub's own address too, so the page's policy keeps it to the port that is given. */
async function tab(t: TestContext, port?: string, ticket?: string): Promise<Page> {
  const peers = port ? [`/ip4/127.0.0.1/tcp/${port}/ws`] : [];
  const [site, profile] = await Promise.all([
    startSiteWith("editor", POLICY.replace("*", port ?? "*")),
    Profile.start(),
  ]);
  t.after(() => Promise.all([profile.close(), site.stop()]));
  const page = await profile.tab(site, { peers }, ticket);
  await page.evaluate(async (url) => void (await import(url)), "/pages/editor.js");
  return page;
}

async function open(page: Page, options: SharedOptions): Promise<void> {
  assert(await page.evaluate((options) => openEditor(options).view.state.readOnly, options));
  await eventually(async () => assert(await page.evaluate(() => !editors.at(-1)?.view.state.readOnly)));
}

function select(page: Page, index: number, anchor: number, head = anchor): Promise<void> {
  const move = ({ index, ...selection }: { index: number; anchor: number; head: number }): void => {
    editors[index]?.view.focus();
    editors[index]?.view.dispatch({ selection });
  };
  return page.evaluate(move, { index, anchor, head });
}

const statusOf = async (page: Page, index = 0) =>
  (await page.evaluate((index) => editors[index]?.status, index)) ?? assert.fail("no editor");
const shows = (page: Page, text: string, index = 0): Promise<void> =>
  eventually(async () => {
    const { caret: _, ...status } = await statusOf(page, index);
    assert.deepEqual(status, { text, unsent: false, faults: [] });
  });
const hasCarets = (page: Page, carets: Record<string, number>, index = 0): Promise<void> =>
  eventually(async () => assert.deepEqual(await page.evaluate((index) => editors[index]?.carets, index), carets));

type Typist = { name: string; page: Page; relay: Relay; run: string };

/** A browser whose link to the hub takes 75 ms each way, and so 150 ms to another. */
async function typist(t: TestContext, hub: Hub, object: string, name: string): Promise<Typist> {
  const port = hub.address.split("/")[4];
  const relay = await Relay.start(`http://127.0.0.1:${port}`);
  relay.delay = 75;
  t.after(() => relay.close());
  const page = await tab(t, new URL(relay.url).port, object);
  await open(page, { name });
  return { name, page, relay, run: "" };
}

async function type(typist: Typist, text: string): Promise<void> {
  typist.run += text;
  await typist.page.keyboard.type(text, { delay: 20 });
}

test("three peers type into one paragraph, across delay and a partition", async (t) => {
  const hub = await startHub();
  t.after(() => hub.stop());
  const stored = await hub.client.create("text", [], { access: "open" });
  await stored.call("splice", [0, 0, "🙂[]🙂"]);
  const all: Typist[] = [];
  for (const name of ["Ann", "Bo", "Cy"]) all.push(await typist(t, hub, stored.id, name));
  const [ann, bo, cy] = all as [Typist, Typist, Typist];
  for (const { page } of all) {
    await shows(page, "🙂[]🙂");
    await select(page, 0, 3);
  }
  const hubHas = ({ run }: Typist) =>
    eventually(async () => assert((await stored.query<string>("text")).includes(run)));

  await Promise.all(all.map((it) => type(it, `aaaa aa😀😀 the same words, then ${it.name} 🦀 `)));
  await hubHas(cy);
  cy.relay.cut();
  await Promise.all(
    all.map(async (it) => {
      await type(it, `${it.name} goes on😁`);
      await it.page.keyboard.press("Backspace");
      it.run = it.run.slice(0, -2);
      await type(it, " apart ");
    }),
  );
  await Promise.all([ann, bo].map(hubHas));
  assert.doesNotMatch(await stored.query<string>("text"), /Cy goes/);

  const input = await bo.page.context().newCDPSession(bo.page);
  const compose = (text: string) =>
    input.send("Input.imeSetComposition", { text, selectionStart: text.length, selectionEnd: text.length });
  await compose("に");
  cy.relay.heal();
  await Promise.all([type(ann, "meanwhile "), type(cy, "healed "), compose("にほ")]);
  const atBo = await eventually(async () => {
    const text = await bo.page.evaluate(() => object.query<string>("text"));
    assert(text.includes(ann.run) && text.includes(cy.run));
    return text;
  });
  const composing = await statusOf(bo.page);
  assert(composing.text.includes(`${bo.run}にほ`) && composing.unsent, composing.text);
  assert.doesNotMatch(composing.text, /meanwhile/);
  assert.doesNotMatch(atBo, /に/);
  await compose("にほん");
  await input.send("Input.insertText", { text: "日本" });
  bo.run += "日本";
  await Promise.all(all.map((it) => type(it, "end.")));

  await Promise.all(all.map(hubHas));
  const text = await stored.query<string>("text");
  all.sort((a, b) => text.indexOf(a.run) - text.indexOf(b.run));
  const whole = (): string => `🙂[${all.map(({ run }) => run).join("")}]🙂`;
  const endOf = ({ run }: Typist): number => whole().indexOf(run) + run.length;
  const allAgree = async (): Promise<void> => {
    for (const it of all) {
      await shows(it.page, whole());
      assert.equal((await statusOf(it.page)).caret, endOf(it));
      const others = all.filter((other) => other !== it);
      await hasCarets(it.page, Object.fromEntries(others.map((other) => [other.name, endOf(other)])));
    }
    assert.equal(await stored.query("text"), whole());
  };
  await allAgree();

  // Where a burst ends depends on the machine's speed, so this undoes until nothing is left.
  const [middle, typed] = [all[1] as Typist, all[1]?.run ?? ""];
  const start = whole().indexOf(typed);
  let undos = 0;
  for (; middle.run; undos++) {
    await middle.page.keyboard.press("Control+z");
    const { text, caret } = await eventually(async () => {
      const status = await statusOf(middle.page);
      assert.notEqual(status.text, whole());
      return status;
    });
    middle.run = text.slice(start, caret);
    assert.equal(text, whole());
  }
  for (const { page } of all) await shows(page, whole());
  for (; undos > 0; undos--) await middle.page.keyboard.press("Control+Shift+Z");
  middle.run = typed;
  await allAgree();
});

test("editors of one tab share strings in json, and show only the cursors of their own string", async (t) => {
  const page = await tab(t);
  await create(page, "json");
  await page.evaluate(() => object.call("set", ["", JSON.stringify({ a: "one\r\n😀 two", b: "one\r\n😀 two" })]));
  await open(page, { args: ["/a"], name: "<b>Ann</b>", color: "#f00" });
  await open(page, { args: ["/a"], name: "Bo" });
  await open(page, { args: ["/b"], name: "Cy" });
  await select(page, 2, 1);
  await select(page, 0, 8, 11);
  await hasCarets(page, { "<b>Ann</b>": 11 }, 1);
  const color = await page.locator(".cm-sharedSelection").evaluate((it) => getComputedStyle(it).backgroundColor);
  assert.equal(color, "rgb(255, 0, 0)");
  await page.keyboard.type("2");
  await page.keyboard.press("Enter");
  await shows(page, "one\r\n😀 2\n", 1);
  await select(page, 1, 0);
  await page.keyboard.type("🦀");
  await shows(page, "🦀one\r\n😀 2\n");
  await hasCarets(page, { Bo: 2 });
  await hasCarets(page, { "<b>Ann</b>": 12 }, 1);
  await hasCarets(page, {}, 2);
  const stored = await page.evaluate(() => object.query<string>("get", [""]));
  assert.deepEqual(JSON.parse(stored), { a: "🦀one\r\n😀 2\n", b: "one\r\n😀 two" });

  await page.evaluate(() => editors[0]?.view.destroy());
  await hasCarets(page, {}, 1);
});

test("a state that is used again drops the cursors of those who left meanwhile", async (t) => {
  const page = await tab(t);
  await create(page, "text");
  await page.evaluate(() => object.call("splice", [0, 0, "one two"]));
  for (const name of ["Ann", "Bo", "Cy"]) await open(page, { name });
  await select(page, 1, 1);
  await hasCarets(page, { Bo: 1 });
  await select(page, 2, 2);
  await hasCarets(page, { Bo: 1, Cy: 2 });
  const saved = await page.evaluateHandle(() => editors[0]?.putAway());
  await page.evaluate(() => editors[1]?.view.destroy());
  await hasCarets(page, {}, 2);
  await saved.evaluate((state) => state && editors[0]?.view.setState(state));
  await hasCarets(page, { Cy: 2 });
});

test("a cursor function that fails is reported once, and typing goes on", async (t) => {
  const page = await tab(t);
  await create(page, "text");
  await open(page, { functions: { cursor: "missing" } });
  await select(page, 0, 0);
  await eventually(async () => assert.match((await statusOf(page)).faults.join(), /missing/));
  await page.keyboard.type("one", { delay: 20 });
  await eventually(async () => assert.equal(await page.evaluate(() => object.query("text")), "one"));
  assert.equal((await statusOf(page)).faults.length, 1);
});

test("a text of a megabyte is edited at both ends, with no cursors or undo", async (t) => {
  const page = await tab(t);
  await create(page, "text");
  const text = "A line of some length, with an emoji 😀 in it.\n".repeat(21_000);
  await page.evaluate((text) => object.call("splice", [0, 0, text]), text);
  await open(page, { functions: { cursor: null, undo: null, redo: null } });
  await select(page, 0, text.length);
  await Promise.all([page.keyboard.type("end"), page.evaluate(() => object.call("splice", [0, 0, "start"]))]);
  await shows(page, `start${text}end`);
  assert((await page.evaluate(() => object.query("text"))) === `start${text}end`);
});
