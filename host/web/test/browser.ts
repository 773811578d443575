// Headless Chromium. CHROMIUM names it when it is not on the PATH, and SCREENSHOTS a folder for pictures.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, type TestContext } from "node:test";
import { type Browser, chromium, type Page } from "playwright-core";
import { DEADLINE_MS, startNode, type TestNode } from "./nodes.ts";

export function startBrowser(): Promise<Browser> {
  return chromium.launch(launchOptions());
}

export function launchOptions(): { executablePath: string; args: string[] } {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const candidates = (process.env.PATH ?? "").split(delimiter).flatMap((dir) => names.map((name) => join(dir, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  assert(executablePath, "install Chromium, or set CHROMIUM to its path");
  const quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"];
  const loopbackOnly = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  return { executablePath, args: ["--disable-gpu", "--no-first-run", loopbackOnly, ...quiet] };
}

/** A node and a browser that last until the file's tests have run. */
export async function startConsole(): Promise<{ node: TestNode; browser: Browser }> {
  const [node, browser] = await Promise.all([startNode(), startBrowser()]);
  after(() => Promise.all([browser.close(), node.stop()]));
  return { node, browser };
}

/** The address of a node's console, signed in and open at `object`. */
export function consoleOf(node: TestNode, object = ""): string {
  return `${node.url}/#token=${node.token}&object=${object}`;
}

export function press(page: Page, name: string): Promise<void> {
  return page.getByRole("button", { name, exact: true }).last().click();
}

export function follow(page: Page, name: string): Promise<void> {
  return page.getByRole("link", { name, exact: true }).click();
}

/** Presses a button that saves a file, and gives the file's path. */
export async function download(page: Page, button: string): Promise<string> {
  return (await Promise.all([page.waitForEvent("download"), press(page, button)]))[0].path();
}

export async function upload(page: Page, button: string, file: string): Promise<void> {
  await (await Promise.all([page.waitForEvent("filechooser"), press(page, button)]))[0].setFiles(file);
}

/** Runs `use` on a new page, and fails if the page throws, breaks its content security policy or leaves loopback. */
export async function visit(
  t: TestContext,
  browser: Browser,
  url: string,
  use: (page: Page) => Promise<void>,
): Promise<void> {
  const page = await browser.newPage({ viewport: { width: 1360, height: 820 } });
  const faults: string[] = [];
  page.setDefaultTimeout(DEADLINE_MS);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => /^(blob:)?http:\/\/127\.0\.0\.1:/.test(request.url()) || faults.push(request.url()));
  try {
    await page.goto(url);
    await use(page);
    assert.deepEqual(faults, []);
  } finally {
    const folder = process.env.SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `${t.name.replace(/\W+/g, "-")}.png`) });
    await page.close();
  }
}
