// The npm package, as a developer installs it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { after, before, type TestContext, test } from "node:test";
import type { Page } from "playwright-core";
import { build, createServer } from "vite";
import { binary, DEADLINE_MS, eventually, scratch } from "./nodes.ts";
import { type Hub, POLICY, Profile, startHub, startSite } from "./tabs.ts";

const app = scratch();
const run = (program: string, ...args: string[]): string =>
  execFileSync(program, args, { cwd: app, encoding: "utf8", timeout: DEADLINE_MS }).trim();

const printed = readFileSync("../../docs/browser.md", "utf8").match(/```html\n(.*?)```/s)?.[1] ?? "";
let hub: Hub;
/** The page in the docs, with the port that the hub got. */
let page: string;
before(async () => {
  writeFileSync(join(app, "package.json"), '{ "type": "module" }');
  run("npm", "install", "--offline", "--no-audit", run("node", resolve("pack.js"), app));
  hub = await startHub();
  page = printed.replace("/tcp/4002/", hub.address.match(/\/tcp\/\d+\//)?.[0] ?? "");
});
after(() => hub?.stop());

async function sharesTheCounter(t: TestContext, url: string): Promise<Page> {
  const open = async (url: string) => {
    const browser = await Profile.start();
    t.after(() => browser.close());
    const tab = await browser.context.newPage();
    await tab.goto(url);
    return tab;
  };
  const first = await open(url);
  await first.getByRole("button", { name: "0" }).click();
  const second = await open(first.url());
  await second.getByRole("button", { name: "1" }).click();
  await first.getByRole("button", { name: "2" }).waitFor();
  return first;
}

test("the page in the docs shares a counter between two browsers, with no bundler", async (t) => {
  assert(printed.trim().split("\n").length < 30);
  writeFileSync(join(app, "index.html"), page);
  const site = await startSite({ "/": app }, "");
  t.after(() => site.stop());
  await sharesTheCounter(t, `${site.url}/index.html`);
});

function forVite(): string {
  writeFileSync(join(app, "index.html"), page.replace("./node_modules/drp/peer.js", "drp"));
  return app;
}

test("it does so when Vite builds it", async (t) => {
  const root = forVite();
  await build({ root, logLevel: "warn" });
  const site = await startSite({ "/": join(root, "dist") });
  t.after(() => site.stop());
  await sharesTheCounter(t, `${site.url}/index.html`);
});

test("it does so when Vite serves it, and the console opens on its peer", async (t) => {
  const vite = await createServer({
    root: forVite(),
    logLevel: "warn",
    server: { host: "127.0.0.1", port: 0 },
  });
  t.after(() => vite.close());
  const url = (await vite.listen()).resolvedUrls?.local[0] ?? "";
  const tab = await sharesTheCounter(t, url);
  await tab.goto(`${url}node_modules/drp/index.html#peer=default`);
  await tab.getByText("counter").first().waitFor();
});

test("in Node, generated bindings type-check and run on a peer, which needs no binary", async () => {
  writeFileSync(join(app, "counter.ts"), run(binary(), "--data", scratch(), "bindings", "counter"));
  writeFileSync(
    join(app, "main.ts"),
    `import { Peer } from "drp";
    import { CounterObject, DrpError } from "./counter.js";
    const peers = ["${hub.address}"];
    const [a, b] = [await Peer.open({ peers }), await Peer.open()];
    const here = await CounterObject.create(a, { access: "open" });
    await here.updates.add(5n);
    await here.handle.hold(peers[0]);
    const there = new CounterObject(b, (await b.subscribe(await here.handle.ticket())).id);
    const error = await there.handle.call("nothing").catch((error) => error);
    console.log(String(await there.queries.value()), error instanceof DrpError && error.code);
    await Promise.all([a.close(), b.close()]);`,
  );
  run(resolve("node_modules/.bin/tsc"), "--strict", "--module", "nodenext", "--target", "es2022", "main.ts");
  const env = { PATH: "/nonexistent" };
  const output = execFileSync(process.execPath, ["main.js"], { cwd: app, env, encoding: "utf8", timeout: DEADLINE_MS });
  assert.equal(output, "5 not-found\n");
});

test("the editor and the hooks in the docs type-check and run, on the app's own CodeMirror and React", async (t) => {
  for (const name of ["@codemirror", "react", "react-dom", "@types"]) {
    assert(!existsSync(join(app, "node_modules", name)));
    symlinkSync(resolve("node_modules", name), join(app, "node_modules", name));
  }
  const docs = readFileSync("../../docs/editors.md", "utf8");
  const example = (language: string): string => docs.split(`\`\`\`${language}\n`)[1]?.split("```")[0] ?? "";
  writeFileSync(join(app, "hooks.tsx"), example("tsx"));
  writeFileSync(
    join(app, "editor.tsx"),
    `import { createRoot } from "react-dom/client";
    import { Summary } from "./hooks.js";
    ${example("ts").replace(/\/ip4\/[^"]+/, hub.address)}
    createRoot(document.body.appendChild(document.createElement("div"))).render(<Summary text={text} name="Ann" />);`,
  );
  const flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022", "--jsx", "react-jsx"];
  run(resolve("node_modules/.bin/tsc"), ...flags, "editor.tsx");

  writeFileSync(join(app, "index.html"), '<!doctype html><body><script type="module" src="editor.tsx"></script>');
  await build({ root: app, logLevel: "error" });
  const site = await startSite({ "/": join(app, "dist") }, `${POLICY}; style-src 'unsafe-inline'`);
  const browser = await Profile.start();
  t.after(() => Promise.all([browser.close(), site.stop()]));
  const tab = await browser.context.newPage();
  await tab.goto(`${site.url}/index.html`);
  await tab.getByRole("textbox").fill("one 😀");
  await eventually(async () => assert.match(await tab.locator("p").innerText(), /^5 characters/));
});
