// Real nodes, run from the binary that DRP_BIN names.

import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../src/client.ts";

export const DEADLINE_MS = 60_000;

export function binary(): string {
  const path = process.env.DRP_BIN;
  assert(path, "set DRP_BIN to the absolute path of the drp binary");
  return path;
}

/** Repeats `check` until it stops throwing. */
export async function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  for (const start = Date.now(); ; await sleep(25)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() - start > DEADLINE_MS) throw error;
    }
  }
}

const cleanups: (() => void)[] = [];
process.on("exit", () => {
  for (const cleanup of cleanups.toReversed()) cleanup();
});

/** A folder that lasts as long as the test process. */
export function scratch(): string {
  const folder = mkdtempSync(join(tmpdir(), "drp-web-"));
  cleanups.push(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

type Running = { child: ChildProcess; stop(): Promise<void>; died: Promise<never> };

function launch(args: string[]): Running {
  const child = spawn(binary(), args, { stdio: ["ignore", "pipe", "pipe"], timeout: 10 * DEADLINE_MS });
  cleanups.push(() => child.kill());
  let log = "";
  child.stdout.resume();
  child.stderr.on("data", (chunk: Buffer) => {
    log = (log + chunk).slice(-4000);
  });
  const exited = once(child, "exit");
  const stop = async (): Promise<void> => {
    child.kill();
    await exited;
  };
  return { child, stop, died: exited.then(() => assert.fail(`drp ${args.join(" ")} exited:\n${log}`)) };
}

export type TestNode = { url: string; token: string; data: string; client: Client; stop(): Promise<void> };

export async function startNode(data = scratch(), api = "127.0.0.1:0", flags: string[] = []): Promise<TestNode> {
  const file = join(data, "api.json");
  rmSync(file, { force: true });
  const { stop, died } = launch(["run", "--data", data, "--api", api, "--listen", "/ip4/127.0.0.1/tcp/0", ...flags]);
  const serving = eventually(() => JSON.parse(readFileSync(file, "utf8")) as { url: string; token: string });
  const { url, token } = await Promise.race([serving, died]);
  return { url, token, data, client: new Client({ url, token }), stop };
}

export type Demo = { pad: string; arena: string; consoles: string[]; stop(): Promise<void> };

export async function startDemo(): Promise<Demo> {
  const { child, stop, died } = launch(["demo", "--serve", "--json"]);
  assert(child.stdout);
  const [line] = await Promise.race([once(createInterface(child.stdout), "line"), died]);
  return { ...JSON.parse(line), stop };
}
