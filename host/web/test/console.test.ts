import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Browser, Page } from "playwright-core";
import type { Entry, Param } from "../src/console/api.ts";
import { lanes } from "../src/console/graph.ts";
import { startBrowser, visit } from "./browser.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";

let node: TestNode;
let browser: Browser;
before(async () => {
  node = await startNode();
  browser = await startBrowser();
});
after(() => Promise.all([browser?.close(), node?.stop()]));

function signedIn(object = "", on = node): string {
  return `${on.url}/#token=${on.token}&object=${object}`;
}

function press(page: Page, name: string): Promise<void> {
  return page.getByRole("button", { name, exact: true }).last().click();
}

function follow(page: Page, name: string): Promise<void> {
  return page.getByRole("link", { name, exact: true }).click();
}

test("an object is created and called in the console", (t) =>
  visit(t, browser, signedIn(), async (page) => {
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
  await visit(t, browser, signedIn(map.id), async (page) => {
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
  await visit(t, browser, signedIn(), async (page) => {
    // No standard blueprint has all of these, and no component can have such a name.
    const updates = [{ name: "add", params, result: null, rank: 0, signature: "add: func(<i>)" }];
    await page.route("**/abi", (route) => route.fulfill({ json: { create: null, updates, queries: [] } }));
    await page.goto(signedIn(counter.id));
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
  await visit(t, browser, signedIn("", other), async (page) => {
    await press(page, "Subscribe");
    await page.getByLabel("Ticket or id").fill(ticket);
    await page.keyboard.press("Enter");
    await page.getByRole("form", { name: "balance" }).getByText("10", { exact: true }).waitFor();

    await page.goto(signedIn(wallet.id));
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

test("a long history is shown a page at a time", async (t) => {
  const counter = await node.client.create("counter", [], { keepers: [] });
  for (let n = 1; n <= 120; n++) await counter.call("add", [n]);
  await visit(t, browser, signedIn(counter.id), async (page) => {
    await follow(page, "History");
    await page.getByText("71–120 of 120").waitFor();
    assert.equal(await page.locator(".graph .vertex").count(), 50);
    await press(page, "Older");
    await page.getByText("add(70)").click();
    await page.keyboard.press("ArrowDown");
    await page.locator(".detail").getByText("add(69)").waitFor();
    await press(page, "Oldest");
    await page.getByText("1–50 of 120").waitFor();
  });
});

test("the branches of a fork get their own lanes", () => {
  const entry = (vertex: string, seq: number, ...deps: string[]): Entry =>
    ({ vertex, author: vertex.charAt(0), seq, deps }) as Entry;
  const entries = [entry("b1", 1), entry("a1", 1), entry("a2", 2, "a1"), entry("a2'", 2, "a1"), entry("a3'", 3, "a2'")];
  assert.deepEqual(lanes(entries), [2, 0, 0, 1, 1]);
});
