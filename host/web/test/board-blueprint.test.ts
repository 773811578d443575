import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import type { ObjectHandle } from "../src/client.ts";
import { COMPONENT, createBoard } from "./boards.ts";
import { Dice } from "./guests.ts";
import { binary, eventually, startNode } from "./nodes.ts";
import type { Info } from "./tabs.ts";

const SOURCES = "../../blueprints/board";

type Report = { functions: { name: string; calls: number; refused: number }[] };

function check(...options: string[]): Report {
  const { status, stdout, stderr } = spawnSync(binary(), ["check", COMPONENT, "--json", ...options], {
    encoding: "utf8",
  });
  assert.equal(status, 0, stdout + stderr);
  return JSON.parse(stdout);
}

function accepted({ functions }: Report, name: string): number {
  const { calls = 0, refused = 0 } = functions.find((it) => it.name === name) ?? {};
  return calls - refused;
}

test("the board's component is not stale", () => {
  const digest = execFileSync(process.execPath, [join(SOURCES, "digest.js")], { encoding: "utf8" });
  assert.equal(digest, readFileSync(join(SOURCES, "built.digest"), "utf8"), "run blueprints/board/rebuild");
});

test("the board's scenarios hold", () => void check("--scenario", join(SOURCES, "scenarios.json")));

test("the board stays sound under generated calls", () => {
  const report = check("--invariant", "sound", "--runs", "40");
  for (const name of ["move-column", "remove", "undo"])
    assert(accepted(report, name) >= 10, `${name} is seldom reached`);
});

// Generated calls seldom name a card and a column at once, so they move few cards.
test("the board stays sound under many concurrent moves, removals and undos", async (t) => {
  const nodes = await Promise.all([startNode(), startNode()]);
  t.after(() => Promise.all(nodes.map((node) => node.stop())));

  const dice = new Dice(1, {});
  const card = () => dice.pick(["drag", "write", "cut"]);
  const column = () => dice.pick(["to-do", "doing", "done"]);
  const at = () => dice.pick([null, 0, 0, 1]);
  const calls: Record<string, () => unknown[]> = {
    "move-card": () => [card(), column(), at()],
    "move-column": () => [column(), at()],
    "add-card": () => [column(), "New", at()],
    remove: () => [dice.pick([card, card, column])()],
    splice: () => [card(), 0, dice.pick([0, 1]), "ab"],
  };
  const names = [...Object.keys(calls), "move-card", "move-card", "move-card", "undo", "undo", "undo", "redo"];
  const effective: string[] = [];
  const setOnline = (online: boolean) => nodes[1].client.request("PUT", "/v1/network", { online });

  let boards: ObjectHandle[] = [];
  for (let round = 0; round < 8; round++) {
    // Removals leave less and less to move.
    if (round % 2 === 0) {
      const first = await createBoard(nodes[0]);
      boards = [first, await nodes[1].client.subscribe(await first.ticket())];
    }
    await setOnline(false);
    for (let step = 0; step < 40; step++) {
      const [board, name] = [dice.pick(boards), dice.pick(names)];
      const reply = await board
        .call(name, calls[name]?.())
        .catch((error) => assert.match(error.message, /index|outside/));
      if (reply && reply.result === true) effective.push(name);
      await board.query("sound");
    }
    await setOnline(true);
    await eventually(async () => {
      const [a, b] = await Promise.all(boards.map(({ client, path }) => client.request<Info>("GET", path)));
      assert.deepEqual([a?.vertices, a?.state_hash], [b?.vertices, b?.state_hash]);
    });
    await boards[0]?.query("sound");
  }
  for (const name of ["move-card", "undo"]) {
    const times = effective.filter((it) => it === name).length;
    t.diagnostic(`${name} changed the board ${times} times`);
    assert(times >= 15, `${name} is seldom reached`);
  }
});
