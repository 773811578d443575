// The hooks under React in Chromium, on a tab's peer.

import assert from "node:assert/strict";
import { after, afterEach, before, test } from "node:test";
import type { Page } from "playwright-core";
import { eventually } from "./nodes.ts";
import type { Part } from "./pages/hooks.ts";
import { create, Profile, type Site, startSiteWith } from "./tabs.ts";

let site: Site;
let profile: Profile;
let page: Page;
const faults: string[] = [];
before(async () => {
  [site, profile] = await Promise.all([startSiteWith("hooks"), Profile.start()]);
  page = await profile.tab(site);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => message.type() === "error" && !/favicon/.test(message.location().url) && faults.push(message.text()),
  );
  await page.evaluate(async (url) => void (await import(url)), "/pages/hooks.js");
});
afterEach(() => assert.deepEqual(faults, []));
after(() => Promise.all([profile?.close(), site?.stop()]));

async function made(blueprint: string): Promise<string> {
  await create(page, blueprint);
  return page.evaluate(() => object.id);
}

/** Gives what React shows at first. */
async function show(...parts: Part[]): Promise<unknown[]> {
  const texts = await page.evaluate((parts) => {
    render(parts);
    return [...document.querySelectorAll("p")].map(({ textContent }) => textContent);
  }, parts);
  return texts.map((text) => JSON.parse(text));
}

const shows = (...wanted: unknown[]): Promise<void> =>
  eventually(async () => {
    const withoutVersion = (text: string) => JSON.parse(text, (key, it) => (key === "version" ? undefined : it));
    assert.deepEqual((await page.locator("p").allTextContents()).map(withoutVersion), wanted);
  });
const call = (name: string, ...args: unknown[]) => page.evaluate((it) => object.call(it.name, it.args), { name, args });
const watching = (started: number, running: number): Promise<void> =>
  eventually(async () => assert.deepEqual(await page.evaluate(() => watches), { started, running }));
const loaded = (value: unknown) => ({ value, loading: false });

test("components share a query's watch, and follow their arguments", async () => {
  const id = await made("text");
  const slice = (count: number): Part => ({ id, query: "slice", args: [0, count] });
  assert.deepEqual(await show({ ...slice(2), id: null }), [{ loading: true }]);
  assert.deepEqual(await show(slice(2), slice(2)), [{ loading: true }, { loading: true }]);
  await shows(loaded(""), loaded(""));
  await call("splice", 0, 0, "a😀cd");
  await shows(loaded("a😀"), loaded("a😀"));
  await watching(1, 1);

  const { version } = await page.evaluate(() => object.read("text"));
  assert.deepEqual(await show(slice(3), slice(2)), [{ loading: true }, { ...loaded("a😀"), version }]);
  await shows(loaded("a😀c"), loaded("a😀"));
  await show(slice(2), slice(3));
  await shows(loaded("a😀"), loaded("a😀c"));
  await watching(2, 2);
  await show();
  await watching(2, 0);
});

test("an error keeps the last value, and the next value clears it", async () => {
  const id = await made("json");
  await call("set", "/note", '"first"');
  await show({ id, query: "text", args: ["/note"] }, { id, query: "nothing" });
  const missing = { loading: false, error: "not-found" };
  await shows(loaded("first"), missing);
  await call("remove", "/note");
  await shows({ ...loaded("first"), error: "refused" }, missing);
  await call("set", "/note", '"second"');
  await shows(loaded("second"), missing);
  await show();
});

test("sessions see each other change, move to another object and leave", async () => {
  const [id, elsewhere] = [await made("counter"), await made("counter")];
  await show({ id, says: "a" }, { id, says: "b" }, { id, says: "c" });
  await shows(["b", "c"], ["a", "c"], ["a", "b"]);
  await show({ id, says: "A" }, { id: elsewhere, says: "b" }, { id, says: "c" });
  await shows(["c"], [], ["A"]);
  await show({ id, says: "A" });
  await shows([]);
});
