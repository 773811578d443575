// Boards on a hub, and the parts of their page.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import type { Locator, Page } from "playwright-core";
import type { ObjectHandle } from "../src/client.ts";
import { ROW } from "../src/examples/board/rows.ts";
import type { TestNode } from "./nodes.ts";
import { type Site, startSite } from "./tabs.ts";

export const COMPONENT = "static/examples/board.wasm";
/** As many cards as one vertex has fuel for. */
const BATCH = 400;

/** The page brings its own content security policy. */
export const startBoardSite = (): Promise<Site> => startSite(undefined, "frame-ancestors 'none'");

export async function createBoard({ client }: TestNode): Promise<ObjectHandle> {
  return client.create(await client.deploy(readFileSync(COMPONENT)), [], { access: "open" });
}

export async function addressOf(site: Site, board: ObjectHandle, peer = 1): Promise<string> {
  return `${site.url}/examples/board.html#ticket=${await board.ticket()}&peer=${peer}`;
}

/** Adds "Card 1" and so on to a column. */
export async function seed(board: ObjectHandle, column: string, cards: number): Promise<void> {
  const add = (_: unknown, index: number) => ({ function: "add-card", args: [column, `Card ${index + 1}`, null] });
  const calls = Array.from({ length: cards }, add);
  while (calls.length > 0) await board.batch(calls.splice(0, BATCH));
}

export const column = (page: Page, title: string): Locator => page.getByRole("region", { name: title, exact: true });

export const card = (within: Page | Locator, title: string | RegExp): Locator =>
  within.locator("li .tile", { hasText: title });

export async function centre(locator: Locator): Promise<{ x: number; y: number }> {
  const { x, y, width, height } = (await locator.boundingBox()) ?? assert.fail("it is not shown");
  return { x: x + width / 2, y: y + height / 2 };
}

/** Takes a card with the mouse, and holds it over the gap before a row of a column that is not scrolled. */
export async function carry(page: Page, title: string, to: string, row: number): Promise<void> {
  await card(page, title).hover();
  await page.mouse.down();
  const { x, y } = (await column(page, to).locator(".rows").boundingBox()) ?? assert.fail("no such column");
  await page.mouse.move(x + 100, y + row * ROW + 4, { steps: 3 });
}

export async function drag(page: Page, title: string, to: string, row: number): Promise<void> {
  await carry(page, title, to, row);
  await page.mouse.up();
  await page.locator(".ghost").waitFor({ state: "detached" });
}
