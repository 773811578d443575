import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { test } from "node:test";
import type { Param } from "../src/console/api.ts";
import { consoleOf, download, follow, press, startConsole, upload, visit } from "./browser.ts";
import { eventually, startNode } from "./nodes.ts";

const { node, browser } = await startConsole();

test("the binary serves the pages in dist", async () => {
  const names = readdirSync("dist", { recursive: true, encoding: "utf8" }).filter((name) => name.includes("."));
  assert(names.includes("console.js"));
  for (const name of names) {
    const served = await (await fetch(`${node.url}/${name}`)).text();
    assert(served === readFileSync(`dist/${name}`, "utf8"), `the binary has another ${name}: build it again`);
  }
});

test("an object is created and called in the console", (t) =>
  visit(t, browser, consoleOf(node), async (page) => {
    await page.getByText("No objects yet").waitFor();
    assert(!page.url().includes(node.token));
    await press(page, "New object");
    await page.getByRole("dialog").getByLabel("Blueprint").selectOption({ label: "add-mul" });
    await page.getByLabel("start").fill("6");
    await page.getByLabel("Name").fill("answer");
    await page.keyboard.press("Enter");

    const mul = page.getByRole("form", { name: "mul" });
    await mul.getByRole("textbox").fill("7");
    await page.keyboard.press("Enter");
    await page.getByRole("form", { name: "value" }).getByText("42", { exact: true }).waitFor();
    assert.equal(await node.client.object("answer").query("value"), 42);

    await mul.getByRole("textbox").fill("9223372036854775807");
    await page.keyboard.press("Enter");
    await mul.locator(".notice").waitFor();
    await node.client.object("answer").call("add", [1]);
    await page.getByRole("form", { name: "value" }).getByText("43", { exact: true }).waitFor();
  }));

test("a wrong token leads to the sign-in form", (t) =>
  visit(t, browser, `${node.url}/#token=wrong`, async (page) => {
    assert.match(await page.getByRole("alert").innerText(), /token/i);
    await page.getByLabel("Token").fill(` ${node.token} `);
    await page.keyboard.press("Enter");
    await follow(page, "Peers");
    await page.getByText("No peers").waitFor();
  }));

test("markup in state and names shows as text", async (t) => {
  const markup = '<img src=x onerror="alert(1)">';
  const map = await node.client.create("map", ["set-wins"]);
  await map.call("set", [markup, `${markup}\u202e`]);
  await node.client.request("POST", "/v1/tokens", { name: markup, objects: [map.id], access: "read" });
  await visit(t, browser, consoleOf(node, map.id), async (page) => {
    const places = { Calls: "output", State: "td", History: ".entry", Tokens: "td" };
    for (const [link, place] of Object.entries(places)) {
      await follow(page, link);
      await page.locator(place, { hasText: "<img src=x onerror=" }).first().waitFor();
      assert.equal(await page.locator("img").count(), 0);
      assert(!(await page.locator("main").innerText()).includes("\u202e"));
    }
  });
});

test("a form is made for every kind of WIT type", async (t) => {
  const params: Param[] = [
    { name: "<i>big</i>", type: "u64" },
    {
      name: "point",
      type: {
        record: [
          { name: "x-pos", type: "f32" },
          { name: "seen", type: "bool" },
        ],
      },
    },
    { name: "letters", type: { list: "char" } },
    { name: "maybe", type: { option: { option: "string" } } },
    { name: "pair", type: { tuple: [{ enum: ["up", "down"] }, { flags: ["bold", "wide"] }] } },
    { name: "outcome", type: { result: { ok: null, err: "s8" } } },
  ];
  const counter = await node.client.create("counter");
  await visit(t, browser, consoleOf(node), async (page) => {
    // No standard blueprint has all of these, and no component can have such a name.
    const updates = [{ name: "add", params, result: null, rank: 0, signature: "add: func(<i>)" }];
    await page.route("**/abi", (route) => route.fulfill({ json: { create: null, updates, queries: [] } }));
    await page.goto(consoleOf(node, counter.id));
    await page.getByLabel("<i>big</i>").fill("18446744073709551615");
    await page.getByLabel("x-pos").fill("-Infinity");
    await page.getByLabel("seen").check();
    await press(page, "Add item");
    await page.keyboard.type("🙂");
    await page.getByRole("group", { name: "maybe" }).getByRole("combobox").selectOption("some");
    await page.getByRole("group", { name: "pair" }).getByRole("combobox").selectOption("down");
    await page.getByLabel("wide").check();
    const outcome = page.getByRole("group", { name: "outcome" });
    await outcome.getByRole("combobox").selectOption("err");
    await outcome.getByRole("textbox").fill("128");
    assert.equal(await page.locator("input:invalid").count(), 1);
    await outcome.getByRole("textbox").fill("-128");
    const [request] = await Promise.all([page.waitForRequest("**/updates/add"), press(page, "Call")]);
    assert.deepEqual(request.postDataJSON(), [
      "18446744073709551615",
      { "x-pos": "-Infinity", seen: true },
      ["🙂"],
      { tag: "some", value: null },
      ["down", ["wide"]],
      { tag: "err", value: "-128" },
    ]);
    assert.equal(await page.locator("i").count(), 0);
  });
});

test("a second node joins by ticket, is granted a role, and its void spend is marked", async (t) => {
  const other = await startNode();
  t.after(() => other.stop());
  const wallet = await node.client.create("wallet", [10]);
  const { ticket } = await node.client.request<{ ticket: string }>("GET", `${wallet.path}/ticket`);
  const { id } = await other.client.request<{ id: string }>("GET", "/v1/node");
  await visit(t, browser, consoleOf(other), async (page) => {
    await press(page, "Subscribe");
    await page.getByLabel("Ticket or id").fill(ticket);
    await page.keyboard.press("Enter");
    await page.getByRole("form", { name: "balance" }).getByText("10", { exact: true }).waitFor();

    await page.goto(consoleOf(node, wallet.id));
    await follow(page, "Members");
    await press(page, "Grant a role");
    await page.getByLabel("Key").fill(id);
    await page.keyboard.press("Enter");
    await page
      .getByRole("row", { name: id.slice(0, 8) })
      .getByText("writer")
      .waitFor();
    await eventually(() => other.client.object(wallet.id).call("spend", [1]));
    await eventually(async () => assert.equal(await wallet.query("balance"), 9));

    await other.client.request("PUT", "/v1/network", { online: false });
    await Promise.all([wallet, other.client.object(wallet.id)].map((replica) => replica.call("spend", [9])));
    await other.client.request("PUT", "/v1/network", { online: true });
    await follow(page, "History");
    await page.locator(".entry.void").click();
    assert.equal(await page.locator(".graph .vertex.void").count(), 1);
    assert.notEqual(await page.locator(".detail .notice").innerText(), "");

    await follow(page, "Snapshots");
    await press(page, "Take a snapshot");
    await page.getByRole("columnheader", { name: "State root" }).waitFor();
  });
});

test("a blueprint and an object move to another node as files", async (t) => {
  const other = await startNode();
  t.after(() => other.stop());
  const map = await node.client.create("map", ["set-wins"]);
  await map.call("set", ["greeting", "grüß dich"]);
  await visit(t, browser, consoleOf(node, map.id), async (page) => {
    await follow(page, "Settings");
    const bundle = await download(page, "Export");
    await follow(page, "map");
    const component = await download(page, "Download");

    await page.goto(consoleOf(other));
    await upload(page, "Import bundle", component);
    await page.locator(".toast.failed").waitFor();
    await upload(page, "Import bundle", bundle);
    await follow(page, "State");
    await page.getByRole("row", { name: "greeting" }).getByText("grüß dich").waitFor();
    await follow(page, "Blueprints");
    await upload(page, "Deploy", component);
    await page.getByRole("heading", { name: "map" }).waitFor();
  });
});

test("an object that is paused, and then removed, says so", async (t) => {
  const counter = await node.client.create("counter");
  const info = await node.client.request<object>("GET", counter.path);
  await visit(t, browser, consoleOf(node, counter.id), async (page) => {
    await page.getByText("State hash").waitFor();
    // Only a fault of the machine pauses an object.
    const json = { ...info, paused: "out of memory", state_hash: null };
    await page.route(`**${counter.path}`, (route) => route.fulfill({ json }));
    await page.getByText("Paused: out of memory").waitFor();
    await page.unrouteAll({ behavior: "wait" });
    await node.client.request("DELETE", counter.path);
    await page.getByText("holds no such object").waitFor();
    assert.equal(await page.locator(".notice:visible, .tabs:visible").count(), 0);
  });
});

test("a token made in the console serves a page of its origin until it is revoked", async (t) => {
  const site = createServer((request, response) => {
    const script = request.url === "/client.js";
    response.setHeader("Content-Type", script ? "text/javascript" : "text/html");
    response.end(script ? readFileSync("dist/client.js") : "<p>An app</p>");
  });
  await once(site.listen(0, "127.0.0.1"), "listening");
  t.after(() => site.close());
  const origin = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
  await node.client.create("counter", [], { name: "visits" });
  await visit(t, browser, consoleOf(node), async (page) => {
    await follow(page, "Tokens");
    await press(page, "New token");
    await page.getByLabel("Name").fill("site");
    await page.getByLabel("Objects").fill("visits");
    await page.getByLabel("Access").selectOption("write");
    await page.getByLabel("Origins").fill(origin);
    await page.keyboard.press("Enter");
    const token = await page.locator("dialog pre").innerText();
    await press(page, "Done");

    await visit(t, browser, origin, async (app) => {
      const run = async ({ module, ...options }: { module: string; url: string; token: string }): Promise<void> => {
        const { Client }: typeof import("../src/client.ts") = await import(module);
        const visits = new Client(options).object("visits");
        const show = (text: unknown): void => document.body.replaceChildren(`[${text}]`);
        visits.watch("value", [], show, ({ code }) => show(code));
        // Another origin must be allowed to send Range and to read Content-Range.
        const digit = await visits.blob(await visits.putBlob(new Blob(["01234"])), { start: 3, end: 4 });
        await visits.call("add", [await digit.text()]);
      };
      await app.evaluate(run, { module: "/client.js", url: node.url, token });
      await app.getByText("[3]").waitFor();
      await page.getByRole("row", { name: "visits" }).getByRole("button", { name: "Revoke" }).click();
      await press(page, "Revoke");
      await app.getByText("[unauthorized]").waitFor();
    });
  });
});
