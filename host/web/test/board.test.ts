import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, type TestContext, test } from "node:test";
import type { Browser, Locator, Page } from "playwright-core";
import type { ObjectHandle } from "../src/client.ts";
import type { Page as Cards, Details } from "../src/examples/board/model.ts";
import { addressOf, card, carry, centre, column, createBoard, drag, seed, startBoardSite } from "./boards.ts";
import { press, startBrowser, upload, visit } from "./browser.ts";
import { eventually } from "./nodes.ts";
import { type Hub, type Site, startHub } from "./tabs.ts";

let hub: Hub;
let site: Site;
let browser: Browser;
before(async () => {
  [hub, site, browser] = await Promise.all([startHub(), startBoardSite(), startBrowser()]);
});
after(() => Promise.all([browser?.close(), hub?.stop(), site?.stop()]));

async function onePeer(t: TestContext, board: ObjectHandle, use: (page: Page) => Promise<void>, peer = 1) {
  await visit(t, browser, await addressOf(site, board, peer), async (page) => {
    await card(page, "Cut the link").waitFor();
    await use(page);
  });
  await board.query("sound");
}

async function twoPeers(t: TestContext, use: (a: Page, b: Page, board: ObjectHandle) => Promise<void>) {
  const board = await createBoard(hub);
  await onePeer(t, board, (a) => onePeer(t, board, (b) => use(a, b, board), 2));
}

/** Waits until each page shows these columns, with the first word of each card. */
async function show(pages: Page[], wanted: Record<string, string>): Promise<void> {
  const read = (columns: Element[]) =>
    columns.map((column) => {
      const words = [...column.querySelectorAll(".name")].map((name) => name.textContent?.split(" ")[0]);
      return [column.ariaLabel, words.join(" ")];
    });
  for (const page of pages) {
    await eventually(async () =>
      assert.deepEqual(await page.locator(".column").evaluateAll(read), Object.entries(wanted)),
    );
  }
}

async function link(page: Page, isOn: boolean): Promise<void> {
  // A dialog may cover the switch.
  await page.getByRole("switch").dispatchEvent("click");
  await page.getByText(isOn ? "Connected." : "Cut. This tab").waitFor();
}

async function enter(field: Locator, text: string): Promise<void> {
  await field.fill(text);
  await field.press("Enter");
}

const focuses = (page: Page, title: string | RegExp): Promise<void> =>
  card(page, title).and(page.locator(":focus")).waitFor();

test("two peers arrange a board", (t) =>
  twoPeers(t, async (a, b, board) => {
    await t.test("a drag is seen while it lasts, and where it ends", async () => {
      await carry(a, "Drag a card", "Doing", 1);
      await card(b, "Drag a card").getByText("Peer 1 is dragging").waitFor();
      await a.mouse.up();
      await show([a, b], { "To do": "Open", Doing: "Cut Drag", Done: "" });
      await b.getByText("is dragging").first().waitFor({ state: "detached" });
      await drag(b, "Cut the link", "Doing", 2);
      await show([a, b], { "To do": "Open", Doing: "Drag Cut", Done: "" });
      assert.equal(await a.getByRole("dialog").count(), 0);
    });

    await t.test("Escape ends a drag", async () => {
      await carry(a, "Open a card", "Done", 0);
      await a.keyboard.press("Escape");
      await a.mouse.up();
      await a.locator(".ghost").waitFor({ state: "detached" });
      await show([a], { "To do": "Open", Doing: "Drag Cut", Done: "" });
    });

    await t.test("moves of one card across a cut link leave one copy", async () => {
      await link(b, false);
      await drag(a, "Open a card", "Doing", 0);
      await drag(b, "Open a card", "Done", 0);
      await show([a], { "To do": "", Doing: "Open Drag Cut", Done: "" });
      await link(b, true);
      await show([a, b], { "To do": "", Doing: "Drag Cut", Done: "Open" });
    });

    await t.test("the keyboard moves a card, and undo leaves what the other did", async () => {
      await card(a, "Drag a card").press("ArrowDown");
      await focuses(a, "Cut the link");
      await a.keyboard.press("Shift+ArrowLeft");
      await show([a, b], { "To do": "Cut", Doing: "Drag", Done: "Open" });
      await focuses(a, "Cut the link");
      await enter(column(b, "Doing").getByLabel("Add a card"), "<b>Bold</b>");
      await show([a], { "To do": "Cut", Doing: "Drag <b>Bold</b>", Done: "Open" });
      await a.keyboard.press("Control+z");
      await show([a, b], { "To do": "", Doing: "Drag Cut <b>Bold</b>", Done: "Open" });
      await press(a, "Redo");
      await show([a, b], { "To do": "Cut", Doing: "Drag <b>Bold</b>", Done: "Open" });
    });

    await t.test("Delete removes a card and keeps the focus near", async () => {
      await card(a, "Drag a card").press("Delete");
      await show([a], { "To do": "Cut", Doing: "<b>Bold</b>", Done: "Open" });
      await focuses(a, "Bold");
      await a.keyboard.press("Control+z");
      await show([a, b], { "To do": "Cut", Doing: "Drag <b>Bold</b>", Done: "Open" });
    });

    await t.test("undoing an addition spares what the other has put in it", async () => {
      await enter(a.getByLabel("Add a column"), "Later");
      await enter(column(b, "Later").getByLabel("Add a card"), "Theirs");
      await card(a, "Theirs").waitFor();
      await press(a, "Undo");
      await a.getByText("somebody has changed it since").waitFor();
    });

    await t.test("a column is renamed, moved, removed and brought back", async () => {
      await enter(column(a, "Later").getByLabel("Column title"), "Next");
      await column(a, "Next").getByLabel("Move column left").click();
      const all = { "To do": "Cut", Doing: "Drag <b>Bold</b>", Next: "Theirs", Done: "Open" };
      await show([a, b], all);
      await column(b, "Next").getByLabel("Remove column").click();
      await column(a, "Next").waitFor({ state: "detached" });
      await press(b, "Undo");
      await show([a, b], all);
    });

    await t.test("presence that is malformed is left out", async () => {
      const sessions = [
        7,
        { name: "<i>Peer 8</i>", isDragging: false },
        { name: "Peer 9", card: {}, isDragging: true },
      ];
      for (const [session, data] of sessions.entries()) {
        await hub.client.request("POST", `${board.path}/presence`, { data, session: `${session}` });
      }
      const names = () => a.getByLabel("Also here").locator(".badge").allInnerTexts();
      await eventually(async () => assert.deepEqual((await names()).sort(), ["Peer 2", "Peer 9"]));
    });
  }));

test("two peers fill in a card", (t) =>
  twoPeers(t, async (a, b, board) => {
    const editor = (page: Page) => page.getByRole("textbox", { name: "Description" });
    const holds = (text: string) => eventually(async () => assert.equal(await board.query("text", ["write"]), text));
    const isShown = (page: Page, name: string) =>
      eventually(async () =>
        assert(await page.getByAltText(name).evaluate((image: HTMLImageElement) => image.naturalWidth)),
      );

    await t.test("each sees who has it open", async () => {
      await card(a, "Open a card").click();
      await card(b, "Open a card").getByText("Peer 1").waitFor();
      await b.getByText("is viewing “Open a card").waitFor();
      await card(b, "Open a card").click();
      await a.getByRole("dialog").locator(".badge", { hasText: "Peer 2" }).waitFor();
    });

    await t.test("the description is shared, with cursors, and undo takes only one's own text", async () => {
      await editor(a).pressSequentially("one 🙂");
      await editor(b).getByText("one 🙂").waitFor();
      await editor(b).press("Control+End");
      await b.keyboard.insertText(" two");
      await editor(a).getByText("two").waitFor();
      await a.locator(".description").getByText("Peer 2").waitFor({ state: "attached" });
      await editor(a).press("Control+Home");
      await a.keyboard.insertText("zero ");
      await holds("zero one 🙂 two");
      await editor(b).press("Control+z");
      await holds("zero one 🙂");
    });

    await t.test("an image that is picked, dropped or pasted reaches the other", async () => {
      await upload(a, "Add an image or drop or paste one", "../../docs/console.png");
      await isShown(b, "console.png");
      await link(b, false);
      for (const way of ["drop", "paste"]) {
        await editor(b).evaluate(async (target, way) => {
          const canvas = new OffscreenCanvas(way.length, 1);
          canvas.getContext("2d");
          const data = new DataTransfer();
          data.items.add(new File([await canvas.convertToBlob()], `${way}.png`));
          const init = { bubbles: true, cancelable: true, dataTransfer: data, clipboardData: data };
          target.dispatchEvent(way === "drop" ? new DragEvent(way, init) : new ClipboardEvent(way, init));
        }, way);
        await isShown(b, `${way}.png`);
      }
      await link(b, true);
      for (const name of ["drop.png", "paste.png"]) await isShown(a, name);
      await holds("zero one 🙂");
    });

    await t.test("an SVG is neither taken nor shown", async () => {
      await upload(a, "Add an image or drop or paste one", "static/icon.svg");
      await a.getByText("icon.svg is not a PNG").waitFor();
      await board.call("attach", ["write", await board.putBlob(readFileSync("static/icon.svg")), "icon.png"]);
      await b.getByText("Not an image").waitFor();
      await press(b, "Remove icon.png");
      await eventually(async () => assert.equal((await board.query<Details>("card", ["write"])).images.length, 3));
    });

    await t.test("a removal is told to whoever has it open", async () => {
      await press(a, "Remove card");
      await b.getByText("This card has been removed.").waitFor();
      await press(a, "Undo");
      await isShown(b, "console.png");
    });
  }));

test("a large board renders only a window, and a finger drags in it", async (t) => {
  const board = await createBoard(hub);
  await seed(board, "done", 2000);
  const last = async (): Promise<string[]> =>
    (await board.query<Cards>("cards", ["done", 1997, 9])).cards.map(({ title }) => title);
  await onePeer(t, board, async (page) => {
    await card(page, /^Card 1$/).press("End");
    await focuses(page, "Card 2000");
    assert((await page.locator(".tile").count()) < 60);
    assert.equal(await card(page, /^Card 1$/).count(), 0);

    const session = await page.context().newCDPSession(page);
    const [from, over] = [
      await centre(card(page, "Card 1998").locator(".grip")),
      await centre(card(page, "Card 1999")),
    ];
    await session.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints: [from] });
    await session.send("Input.dispatchTouchEvent", { type: "touchMove", touchPoints: [{ ...over, y: over.y + 20 }] });
    await page.locator(".ghost").waitFor();
    await session.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] });
    await eventually(async () => assert.deepEqual(await last(), ["Card 1999", "Card 1998", "Card 2000"]));

    await card(page, "Card 2000").press("Shift+Home");
    await card(page, /^Card 1$/).waitFor();
    await focuses(page, "Card 2000");
    await enter(column(page, "Done").getByLabel("Add a card"), "Newest");
    await card(page, "Newest").waitFor();
  });
});
