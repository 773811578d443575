// One node for the tabs of an origin, and what becomes of it when a tab or the storage goes.

import assert from "node:assert/strict";
import { after, before, type TestContext, test } from "node:test";
import type { Page } from "playwright-core";
import { eventually } from "./nodes.ts";
import { allowHiding, create, type Hub, type Info, infoOf, Profile, type Site, startHub, startSite } from "./tabs.ts";

let site: Site;
let hub: Hub;
before(async () => {
  [site, hub] = await Promise.all([startSite(), startHub()]);
});
after(() => Promise.all([site?.stop(), hub?.stop()]));

type Tabs = { pages: [Page, Page, Page]; id: string; browser: Profile };

/** Three tabs on one counter. The first leads. */
async function tabs(t: TestContext): Promise<Tabs> {
  const browser = await Profile.start();
  t.after(() => browser.close());
  const options = { peers: [hub.address] };
  const first = await browser.tab(site, options);
  const id = (await create(first, "counter")).replace(/@.*/, "");
  return { pages: [first, await browser.tab(site, options, id), await browser.tab(site, options, id)], id, browser };
}

function write(page: Page, times: number): Promise<void> {
  return page.evaluate(async (times) => {
    for (let done = 0; done < times; done++) await object.call("add", [1]);
  }, times);
}

/** Resolves once a watch that starts now has given this value. */
function sees(page: Page, wanted: number): Promise<unknown> {
  return page.evaluate(
    (wanted) => new Promise((resolve) => object.watch("value", [], (value) => value === wanted && resolve(value))),
    wanted,
  );
}

async function agrees(page: Page, id: string, value: number): Promise<void> {
  assert.equal(await page.evaluate(() => object.query("value")), value);
  await eventually(async () => {
    const [ours, theirs] = [await infoOf(page), await hub.client.request<Info>("GET", `/v1/objects/${id}`)];
    assert.deepEqual([theirs.state_hash, theirs.forks, ours.forks, ours.alarms], [ours.state_hash, [], [], []]);
  });
}

const isUnderWay = (page: Page): Promise<void> =>
  eventually(async () => assert((await page.evaluate(() => object.query<number>("value"))) > 20));

test("three tabs write at once under one key, and cause no fork", async (t) => {
  const { pages, id } = await tabs(t);
  await Promise.all(pages.flatMap((page) => [sees(page, 600), write(page, 200)]));
  assert.equal(new Set(await Promise.all(pages.map((page) => page.evaluate(() => peer.id)))).size, 1);
  await agrees(pages[2], id, 600);
});

test("a leading tab that is closed hands over, and each write applies once", async (t) => {
  const { pages, id } = await tabs(t);
  const [leader, second, third] = pages;
  const done = Promise.all([write(second, 400), write(third, 400), sees(third, 800)]);
  await isUnderWay(leader);
  await leader.close();
  await done;
  await second.evaluate(() => peer.close());
  await write(third, 1);
  await agrees(third, id, 801);
  await assert.rejects(write(second, 1), /the peer is closed/);
});

test("a leading tab that is frozen hands over, and follows when it wakes", async (t) => {
  const { pages, id, browser } = await tabs(t);
  const [leader, second] = pages;
  const session = await browser.context.newCDPSession(leader);
  const [own, others] = [write(leader, 400), write(second, 400)];
  await isUnderWay(leader);
  await allowHiding(leader);
  await session.send("Page.setWebLifecycleState", { state: "frozen" });
  await others;
  assert((await second.evaluate(() => object.query<number>("value"))) < 800, "the tab was not frozen");
  await session.send("Page.setWebLifecycleState", { state: "active" });
  await own;
  await agrees(leader, id, 800);
});

test("a node that crashes starts again with all its writes, and stays offline once it keeps crashing", async (t) => {
  const { pages, id, browser } = await tabs(t);
  const [page] = pages;
  await Promise.all(pages.slice(1).map((page) => page.close()));
  const isOnline = (page: Page) =>
    page.evaluate(async () => (await peer.request<{ online: boolean }>("GET", "/v1/node")).online);
  for (let crashes = 0; crashes < 3; crashes++) {
    await write(page, 1);
    assert(await isOnline(page));
    const restarted = page.waitForEvent("worker");
    await page
      .workers()
      .at(-1)
      ?.evaluate(() => {
        setTimeout(() => {
          throw new WebAssembly.RuntimeError("unreachable");
        });
      });
    await restarted;
  }
  assert.equal(await isOnline(page), false);
  assert.match(String(await page.evaluate(() => warnings)), /out of memory, or met a bug.*keeps crashing/s);
  await page.close();
  await agrees(await browser.tab(site, { peers: [hub.address] }, id), id, 3);
});

test("storage that is full fails the write, and the peer goes on when there is room", async (t) => {
  const { pages, id, browser } = await tabs(t);
  const [page] = pages;
  const session = await browser.context.newCDPSession(page);
  await write(page, 3);
  await session.send("Storage.overrideQuotaForOrigin", { origin: site.url, quotaSize: 8 << 20 });
  const put = () =>
    page.evaluate(() =>
      object.putBlob(new Blob(Array.from({ length: 640 }, () => crypto.getRandomValues(new Uint8Array(65_536))))),
    );
  await assert.rejects(put(), /this site's storage is full/);
  await session.send("Storage.overrideQuotaForOrigin", { origin: site.url });
  await eventually(put);
  await write(pages[1], 1);
  await agrees(page, id, 4);
});

test("storage that is evicted ends the peer, and a new one has a new key", async (t) => {
  const { pages, id, browser } = await tabs(t);
  await write(pages[0], 3);
  await agrees(pages[0], id, 3);
  const session = await browser.context.newCDPSession(pages[0]);
  await session.send("Storage.clearDataForOrigin", { origin: site.url, storageTypes: "all" });
  const fresh = await browser.tab(site, { peers: [hub.address] }, id);
  for (const page of pages) {
    await eventually(() =>
      assert.rejects(
        page.evaluate(() => object.query("value")),
        /storage, with the peer's key/,
      ),
    );
  }
  assert.notEqual(await fresh.evaluate(() => peer.id), await pages[0].evaluate(() => peer.id));
  await write(fresh, 1);
  await agrees(fresh, id, 4);
});

test("storage that is denied is named, and a peer in memory needs none", async (t) => {
  const browser = await Profile.start(undefined, { default_content_setting_values: { cookies: 2 } });
  t.after(() => browser.close());
  await assert.rejects(browser.tab(site), /denies this page storage.*storage: "memory"/);
  const page = await browser.tab(site, { storage: "memory" });
  await create(page, "counter");
  await write(page, 2);
  assert.equal(await page.evaluate(() => object.query("value")), 2);
});
