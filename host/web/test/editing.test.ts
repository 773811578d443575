// The client's deltas, versions and presence: on a server over both kinds of watch, and in a tab.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import {
  applyChanges,
  type Change,
  type Client,
  type Present,
  toCodePoints,
  toUtf16,
  type Update,
} from "../src/client.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";
import { Random } from "./random.ts";
import { relayed } from "./relay.ts";
import { Profile, startSite } from "./tabs.ts";

let node: TestNode;
before(async () => {
  node = await startNode();
});
after(() => node.stop());

const SEEDS = Array.from({ length: 300 }, (_, seed) => seed);
const TRANSPORTS = { "a WebSocket": {}, "server-sent events": { WebSocket: null } };

test("code points and offsets convert both ways", () => {
  for (const seed of SEEDS) {
    const random = new Random(seed);
    const points = [...`${random.text(10)}${random.pick(["", "\ud83d ", " \ude00"])}${random.text(10)}`];
    const [text, offsetOf] = [points.join(""), (count: number) => points.slice(0, count).join("").length];
    const [start, count] = [random.below(points.length + 1), random.below(points.length + 3)];
    assert.equal(toUtf16(text, count), offsetOf(count), `seed ${seed}`);
    assert.equal(toUtf16(text, count, offsetOf(start)), offsetOf(start + count), `seed ${seed}`);
    assert.equal(toCodePoints(text, offsetOf(start)), start, `seed ${seed}`);
    assert.deepEqual([toCodePoints(text), toCodePoints(text, text.length + 2)], [points.length, points.length]);
  }
});

test("changes make a new value that shares what they leave alone", () => {
  type Row = { title: string; tags: unknown[] };
  for (const seed of SEEDS) {
    const random = new Random(seed);
    const row = (): Row => ({ title: random.text(6), tags: [...random.text(3)] });
    const old = { rows: [row(), row(), row()], fixed: row() };
    const [kept, model] = [structuredClone(old), structuredClone(old)];
    const splice = (path: Change["path"], items: unknown[], insert: string | unknown[]): Change => {
      const at = random.below(items.length + 1);
      const removed = items.splice(at, random.below(2), ...structuredClone(insert));
      return { op: "splice", path, at, delete: removed.length, insert };
    };
    const change = (): Change => {
      const [index, kind] = [random.below(model.rows.length), random.below(4)];
      const chosen = model.rows[index] as Row;
      if (kind === 0) return splice(["rows"], model.rows, [row()]);
      if (kind === 1) return splice(["rows", index, "tags"], chosen.tags, [...random.text(2)]);
      if (kind === 2) {
        model.rows[index] = row();
        return { op: "set", path: ["rows", index], value: structuredClone(model.rows[index]) };
      }
      const points = [...chosen.title];
      const made = splice(["rows", index, "title"], points, random.text(3));
      chosen.title = points.join("");
      return made;
    };
    const changes = Array.from({ length: random.below(8) }, change);
    const sent = structuredClone(changes);
    const value = applyChanges(old, changes);
    assert.deepEqual([value, old, changes], [model, kept, sent], `seed ${seed}`);
    assert.equal(value.fixed, old.fixed);
  }
  assert.equal(applyChanges<unknown>([1], [{ op: "set", path: [], value: null }]), null);
});

for (const [transport, options] of Object.entries(TRANSPORTS)) {
  test(`a text is followed over ${transport}, and comes whole after a break`, async (t) => {
    const [client, relay] = await relayed(t, node, options);
    const text = await node.client.create("text");
    await text.call("splice", [0, 0, "😀😀"]);
    const heard: [string, Update][] = [];
    client.object(text.id).follow<string>("text", [], (...update) => heard.push(update));
    const hears = async (more: Partial<Update>): Promise<void> => {
      const { result, version } = await text.read("text");
      await eventually(() => assert.deepEqual(heard.at(-1), [result, { version, ...more }]));
    };
    await hears({ seq: 1 });
    await text.call("splice", [1, 1, "é"]);
    await hears({ seq: 2, changes: [{ op: "splice", path: [], at: 1, delete: 1, insert: "é", seq: 2 }] });
    relay.cut();
    await text.call("splice", [0, 0, "a"]);
    relay.heal();
    await hears({ seq: 3 });
    await text.call("splice", [0, 2, ""]);
    await hears({ seq: 4, changes: [{ op: "splice", path: [], at: 0, delete: 2, insert: "" }] });
  });

  test(`sessions join, change and leave over ${transport}, also during a break`, async (t) => {
    const [client, relay] = await relayed(t, node, options);
    const object = await node.client.create("counter");
    const [early, late] = [object.presence(), object.presence()];
    let others: Present[] = [];
    const sees = (...data: unknown[]) => eventually(() => assert.deepEqual(others.map((it) => it.data).sort(), data));
    early.set("early");
    const own = client.object(object.id).presence((present) => {
      others = present;
    });
    own.set("own");
    await sees("early");
    const { id } = await node.client.request<{ id: string }>("GET", "/v1/node");
    assert.deepEqual(others, [{ author: id, session: early.session, own: true, data: "early" }]);
    for (let count = 0; count <= 1000; count++) late.set(`late ${count}`);
    await sees("early", "late 1000");
    relay.cut();
    early.stop();
    relay.heal();
    await sees("late 1000");
    late.stop();
    await sees();
  });
}

test("the sessions of a client leave when it closes", async (t) => {
  const [[watcher], [leaver]] = [await relayed(t, node), await relayed(t, node)];
  const { id } = await node.client.create("counter");
  let count = 0;
  watcher.object(id).presence((others) => {
    count = others.length;
  });
  leaver.object(id).presence().set("here");
  await eventually(() => assert.equal(count, 1));
  leaver.close();
  await eventually(() => assert.equal(count, 0));
});

/** It runs in a page too, so it uses nothing around it. */
async function travel(client: Client = peer) {
  const text = await client.create("text");
  await text.call("splice", [0, 0, "😀 world"]);
  const { version } = await text.read("text");
  const updates: Update[] = [];
  let stop = (): void => {};
  const followed = await new Promise((resolve, reject) => {
    const write = async (): Promise<void> => {
      await text.call("splice", [0, 0, "Oh, "]);
      await text.call("splice", [2, 0, "wide "], { base: version });
    };
    const hear = (value: string, update: Update): void => {
      if (updates.push(update) === 1) write().catch(reject);
      if (update.seq === 3) resolve(value);
    };
    stop = text.follow("text", [], hear, reject);
  });
  stop();
  const cursor = await text.query("cursor", [2], { at: version });
  const [here, there] = [text.presence(), [] as unknown[]];
  here.set("here");
  await new Promise<void>((resolve) => {
    const listener = text.presence((others) => {
      there.push(others.map(({ data }) => data));
      if (others.length > 0) return here.stop();
      listener.stop();
      resolve();
    });
  });
  const unknown = `0x1x${"0".repeat(24)}`;
  const failures = [text.query("text", [], { at: unknown }), text.call("splice", [0, 0, "x"], { base: unknown })];
  return {
    failures: await Promise.all(failures.map((it) => it.catch((error) => error.code))),
    followed,
    last: updates.at(-1)?.changes?.at(-1),
    earlier: await text.query("text", [], { at: version }),
    positions: [await text.query("position", [cursor], { at: version }), await text.query("position", [cursor])],
    counts: [(await text.versions(version)).count, (await text.versions()).count],
    there,
  };
}

const TRAVELLED = {
  failures: ["gone", "gone"],
  followed: "Oh, 😀 wide world",
  last: { op: "splice", path: [], at: 6, delete: 0, insert: "wide ", seq: 3 },
  earlier: "😀 world",
  positions: [2, 11],
  counts: [1, 3],
  there: [["here"], []],
};

test("a server reads and writes at an earlier version", async () => {
  assert.deepEqual(await travel(node.client), TRAVELLED);
});

test("a tab does the same", async (t) => {
  const [site, profile] = await Promise.all([startSite(), Profile.start()]);
  t.after(() => Promise.all([profile.close(), site.stop()]));
  assert.deepEqual(await (await profile.tab(site)).evaluate(travel, undefined), TRAVELLED);
});
