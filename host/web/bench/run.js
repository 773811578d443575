// Measures one thing in Chromium and prints it as JSON, for tests/benches/replica/browser.rs. Times are in milliseconds.
// Usage: run.js trace LIBRARY TRACE_FILE | keystrokes | download

import { readFileSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { create, Profile, startHub, startSite } from "../test/tabs.ts";

const KEYSTROKES = 2000;
const DOCUMENT = "All work and no play. ".repeat(1000);

function inWorker(page, script, message) {
  return page.evaluate(
    ([script, message]) =>
      new Promise((resolve, reject) => {
        const worker = new Worker(script, { type: "module" });
        worker.onmessage = ({ data }) => (data.error ? reject(new Error(data.error)) : resolve(data));
        worker.onerror = ({ message }) => reject(new Error(message));
        worker.postMessage(JSON.parse(message));
      }),
    [script, JSON.stringify(message)],
  );
}

/** Each is timed until the tab's own watcher has it. They come every few milliseconds. */
function type(page) {
  return page.evaluate(async (count) => {
    let [length, arrived] = [(await object.query("text")).length, () => {}];
    const stop = object.watch("text", [], (text) => text.length === length && arrived(performance.now()));
    const times = [];
    while (times.length < count) {
      await new Promise((resolve) => setTimeout(resolve, 3));
      const [start, seen] = [performance.now(), new Promise((resolve) => (arrived = resolve))];
      const [, end] = await Promise.all([object.call("splice", [length++ >> 1, 0, "x"]), seen]);
      times.push(end - start);
    }
    stop();
    return times;
  }, KEYSTROKES);
}

const workloads = {
  async trace(browser, site, library, file) {
    const { txns, endContent } = JSON.parse(gunzipSync(readFileSync(file)));
    const trace = { edits: txns.flatMap(({ patches }) => patches), expected: endContent };
    return (await inWorker(await browser.page(site), "/bench/trace.js", { library, trace })).time;
  },

  async keystrokes(browser, site) {
    const hub = await startHub();
    const first = await browser.tab(site, { peers: [hub.address] });
    const ticket = await create(first, "text");
    await first.evaluate((text) => object.call("splice", [0, 0, text]), DOCUMENT);
    const [leading, following] = [await type(first), await type(await browser.tab(site, {}, ticket))];
    await hub.stop();
    return { leading, following, bare: await inWorker(first, "/bench/commits.js", KEYSTROKES) };
  },

  /** All that a page loads until it has written to a text. */
  async download(browser, site) {
    const page = await browser.tab(site);
    await create(page, "text");
    await page.evaluate(() => object.call("splice", [0, 0, "x"]));
    return [...new Set(site.requested)].reduce(
      (sum, file) => sum + gzipSync(readFileSync(file), { level: 9 }).length,
      0,
    );
  },
};

const [workload, ...args] = process.argv.slice(2);
const site = await startSite({
  "/tab/": process.env.DRP_TAB,
  "/bench/": ".build/bench",
  "/libraries/": "../../tests/peers/browser/node_modules",
  "/peer/standard/": "../node/standard",
  "/": "dist",
});
const browser = await Profile.start();
try {
  console.log(JSON.stringify(await workloads[workload](browser, site, ...args)));
} finally {
  await browser.close();
  site.stop();
}
