// Formats, limits, forks and proofs, through the client.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import type { Cell } from "../src/client.ts";
import type { ObjectInfo } from "../src/console/api.ts";
import { startNode, type TestNode } from "./nodes.ts";

let node: TestNode;
before(async () => {
  node = await startNode();
});
after(() => node.stop());

test("an object moves to format 2, and then takes new limits and every kind of proof", async () => {
  const counter = await node.client.create("counter", [], { format: 1, limits: { fuel: 100_000_000 } });
  await counter.call("add", [1]);
  await assert.rejects(counter.setLimits({ depth: 1000 }), { code: "refused" });
  await counter.setFormat(2);
  const absent = await counter.prove({ absent: ["nothing"] });
  assert.deepEqual(absent.absent, ["nothing"]);
  assert.deepEqual(await counter.setLimits({ depth: 1000 }), { fuel: 100_000_000, memory: 2 ** 27, depth: 1000 });

  const { epoch, certificate } = absent;
  assert.deepEqual((await counter.prove({ earlier: epoch })).earlier, { epoch, certificate });
  const [cell] = (await node.client.request<{ cells: Cell[] }>("GET", `${counter.path}/state`)).cells;
  assert(cell);
  assert.deepEqual((await counter.prove({ path: cell.path })).cell, cell);
  await assert.rejects(counter.prove({ absent: cell.path }), { code: "refused" });
});

test("a fork starts with the state and the blobs, and goes its own way", async () => {
  const map = await node.client.create("map", ["set-wins"]);
  const hash = await map.putBlob(new Blob(["a cover"]));
  await map.call("set", ["cover", hash]);
  const fork = await map.fork({ name: "branch", limits: { depth: 1000 } });
  assert.equal(await (await fork.blob(await fork.query("get", ["cover"]))).text(), "a cover");
  await fork.call("delete", ["cover"]);
  assert.equal(await map.query("get", ["cover"]), hash);
  const { name, forked_from, limits } = await node.client.request<ObjectInfo>("GET", fork.path);
  assert.deepEqual([name, forked_from, limits.depth], ["branch", map.id, 1000]);
});
