// Times the board's page with many cards in one column. Usage: npm run bench:board [CARDS]

import type { Page } from "playwright-core";
import { addressOf, card, createBoard, seed, startBoardSite } from "../test/boards.ts";
import { Profile, startHub } from "../test/tabs.ts";

const CARDS = Number(process.argv[2] ?? 10_000);

async function time(action: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

async function report(what: string, runs: number, measure: (run: number) => Promise<number>): Promise<void> {
  const times = [];
  for (let run = 0; run < runs; run++) times.push(Math.round(await measure(run)));
  times.sort((a, b) => a - b);
  console.log(`${what}: ${times[runs >> 1]} ms${runs > 1 ? ` (median of ${runs}, at most ${times.at(-1)})` : ""}`);
}

/** From scrolling to a row of the long column, or from a key on the focused card, to the frame that has `title` there. */
function untilRow(page: Page, row: number, title: string, key?: string): Promise<number> {
  return page.evaluate(
    async ({ row, title, key }) => {
      const rows = document.querySelector("[data-column=done]") as HTMLElement;
      const start = performance.now();
      if (key)
        document.activeElement?.dispatchEvent(new KeyboardEvent("keydown", { key, shiftKey: true, bubbles: true }));
      else rows.scrollTop = row === 1 ? 0 : rows.scrollHeight;
      do await new Promise(requestAnimationFrame);
      while (rows.querySelector(`[aria-posinset="${row}"] .name`)?.textContent !== title);
      return performance.now() - start;
    },
    { row, title, key },
  );
}

const [hub, site, profile] = await Promise.all([startHub(), startBoardSite(), Profile.start()]);
try {
  const board = await createBoard(hub);
  await report("seed", 1, () => time(() => seed(board, "done", CARDS)));
  const [page, last] = [await profile.context.newPage(), `Card ${CARDS}`];
  const open = async (peer: number): Promise<number> => {
    const address = await addressOf(site, board, peer);
    await page.goto("about:blank");
    return time(async () => {
      await page.goto(address);
      await page.waitForSelector(`[aria-setsize="${CARDS}"]`);
    });
  };
  await report("first visit, with no snapshot", 1, () => open(1));
  await report("later visit, with no snapshot", 1, () => open(1));
  await hub.client.request("POST", `${board.path}/snapshots`);
  await report("first visit", 3, (run) => open(2 + run));
  await report("later visit", 3, () => open(4));
  await report("scroll to the end", 9, async () => {
    await untilRow(page, 1, "Card 1");
    return untilRow(page, CARDS, last);
  });
  console.log(`cards in the document: ${await page.locator(".tile").count()}`);

  await card(page, last).focus();
  const move = (run: number): Promise<number> =>
    untilRow(page, CARDS - 1 + (run % 2), last, run % 2 ? "ArrowDown" : "ArrowUp");
  await report("move", 20, move);

  await card(page, last).click();
  const id = (await board.query<{ cards: { id: string }[] }>("cards", ["done", CARDS - 1, 1])).cards[0]?.id;
  let heard = (_text: string): void => {};
  board.watch<string>("text", [id], (text) => heard(text));
  await page.locator(".cm-content:not([aria-readonly])").click();
  const type = (run: number) =>
    new Promise<void>((resolve) => {
      heard = (text) => text.length > run && resolve();
      void page.keyboard.press("x");
    });
  await report("keystroke, until the hub has it", 500, (run) => time(() => type(run)));
  await page.keyboard.press("Escape");
  await card(page, last).focus();
  await report("first move after that typing", 1, move);
} finally {
  hub.client.close();
  await Promise.all([profile.close(), hub.stop(), site.stop()]);
}
