import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { Client, DrpError, decode, type ErrorCode, type ObjectEvent } from "../src/client.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";
import { relayed } from "./relay.ts";

let node: TestNode;
before(async () => {
  node = await startNode();
});
after(() => node.stop());

test("calls, batches and queries carry integers beyond 2^53", async () => {
  const object = await node.client.create("add-mul", [2n ** 60n]);
  assert.equal((await object.call("add", [1])).result, "1152921504606846977");
  await object.batch([
    { function: "add", args: [-(2n ** 60n)] },
    { function: "mul", args: [7] },
  ]);
  assert.equal(await node.client.object(` ${object.id.toUpperCase()} `).query("value"), 7);
});

test("errors are typed", async () => {
  const wallet = await node.client.create("wallet", [1]);
  await assert.rejects(wallet.call("spend", [2]), { name: "DrpError", code: "refused", value: /./ });
  await assert.rejects(wallet.call("spend", ["two"]), { code: "malformed" });
  await assert.rejects(node.client.object("nothing").query("balance"), { code: "not-found" });
  await assert.rejects(new Client({ url: node.url, token: "wrong" }).create("counter"), { code: "unauthorized" });
});

test("a write whose replies are lost is retried and applies once", async (t) => {
  const [client, relay] = await relayed(t, node);
  const counter = await client.create("counter");
  relay.lose = 2;
  await counter.call("add", [5]);
  assert.equal(relay.lose, 0);
  assert.equal(await counter.query("value"), 5);
});

test("a write that runs out of retries can be settled with its key", async (t) => {
  const [client, relay] = await relayed(t, node, { retries: 0 });
  const counter = await client.create("counter");
  const calls = [{ function: "add", args: [5] }];
  relay.lose = 1;
  const error = await counter.batch(calls).catch((error: unknown) => error);
  assert(error instanceof DrpError && error.code === "network" && error.key);
  await counter.batch(calls, { key: error.key });
  assert.equal(await counter.query("value"), 5);
});

test("a request that is not safe to repeat is sent once", async (t) => {
  const [client, relay] = await relayed(t, node);
  relay.lose = 1;
  await assert.rejects(client.create("counter"), { code: "network" });
});

test("a write for a version that has passed is refused", async () => {
  const text = await node.client.create("text");
  const { version } = await text.read("text");
  await text.call("splice", [0, 0, "first"], { version });
  await assert.rejects(text.call("splice", [0, 0, "second"], { version }), { code: "stale" });
  assert.equal(await text.query("text"), "first");
});

test("decode gives native values at any depth", () => {
  const type = { list: { tuple: ["u64" as const, { option: { option: "f32" as const } }] } };
  const decoded = decode(type, [
    ["18446744073709551615", { tag: "some", value: "-Infinity" }],
    [1, null],
  ]);
  assert.deepEqual(decoded, [
    [2n ** 64n - 1n, { tag: "some", value: -Infinity }],
    [1n, null],
  ]);
});

const transports = [
  { transport: "a WebSocket", options: {}, sockets: 1 },
  { transport: "server-sent events", options: { WebSocket: null }, sockets: 0 },
];
for (const { transport, options, sockets } of transports) {
  test(`watches over ${transport} resume after a reconnect`, async (t) => {
    const links: boolean[] = [];
    const [client, relay] = await relayed(t, node, { ...options, onConnection: (connected) => links.push(connected) });
    const direct = await node.client.create("counter");
    const values: unknown[] = [];
    const stopped: unknown[] = [];
    const events: ObjectEvent["type"][] = [];
    client.object(direct.id).watch("value", [], (value) => values.push(value));
    client.object(direct.id).events(({ type }) => events.push(type));
    const stop = client.object(direct.id).watch("value", [], (value) => stopped.push(value));
    await eventually(() => assert.deepEqual([values, stopped, events[0]], [[0], [0], "changed"]));
    assert.equal(relay.sockets, sockets);
    stop();

    relay.cut();
    await eventually(() => assert.equal(links.at(-1), false));
    await direct.call("add", [1]);
    relay.heal();
    await eventually(() => assert.equal(values.at(-1), 1));
    await direct.call("add", [1]);
    await eventually(() => assert.deepEqual([values.at(-1), events.includes("lagged")], [2, true]));
    assert.deepEqual([stopped, links.at(-1)], [[0], true]);
  });

  test(`a stalled listener on ${transport} holds up nobody, and skips to the latest value`, async (t) => {
    // Together the values are several times what the sockets between can buffer.
    const [size, writes] = [2 ** 18, 80];
    const [client, relay] = await relayed(t, node, options);
    const text = await node.client.create("text");
    await text.call("splice", [0, 0, "x".repeat(size)]);
    const slow: number[] = [];
    const quick: number[] = [];
    client.object(text.id).watch<string>("text", [], ({ length }) => slow.push(length));
    t.after(text.watch<number>("length", [], (length) => quick.push(length)));
    await eventually(() => assert.deepEqual(slow, [size]));

    relay.stall();
    for (let n = 1; n <= writes; n++) {
      await text.call("splice", [0, 0, "y"]);
      await eventually(() => assert.equal(quick.at(-1), size + n));
    }
    assert.deepEqual(slow, [size]);
    relay.heal();
    await eventually(() => assert.equal(slow.at(-1), size + writes));
    assert(slow.length < writes / 2, `the node queued ${slow.length} values`);
  });

  test(`watches over ${transport} end when they are wrong or their token is revoked`, async (t) => {
    const { id } = await node.client.create("counter");
    const request = { name: transport, objects: [id], access: "read" };
    const made = await node.client.request<{ id: string; token: string }>("POST", "/v1/tokens", request);
    const [client] = await relayed(t, node, { ...options, token: made.token });
    const seen: (ErrorCode | "value")[] = [];
    const watch = (query: string): unknown =>
      client.object(id).watch(
        query,
        [],
        () => seen.push("value"),
        ({ code }, ended) => ended && seen.push(code),
      );
    await assert.rejects(client.object(id).call("add", [1]), { code: "forbidden" });
    watch("nothing");
    await eventually(() => assert.deepEqual(seen, ["not-found"]));
    watch("value");
    await eventually(() => assert.equal(seen.length, 2));
    await node.client.request("DELETE", `/v1/tokens/${made.id}`);
    await eventually(() => assert.deepEqual(seen, ["not-found", "value", "unauthorized"]));
  });
}

test("a watch that a stopping node ends is asked for again, until its object is really gone", async (t) => {
  let socket: WebSocket | undefined;
  class Kept extends WebSocket {
    constructor(url: string) {
      super(url);
      socket = this;
    }
  }
  const [client] = await relayed(t, node, { WebSocket: Kept });
  const counter = await client.create("counter");
  const seen: unknown[] = [];
  counter.watch(
    "value",
    [],
    (value) => seen.push(value),
    ({ code }, ended) => ended && seen.push(code),
  );
  await eventually(() => assert.deepEqual(seen, [0]));
  for (const code of ["not-found", "unavailable"]) {
    const data = JSON.stringify({ type: "ended", id: 0, error: { code, message: "stopping" } });
    socket?.dispatchEvent(new MessageEvent("message", { data }));
  }
  await eventually(() => assert.deepEqual(seen, [0, 0]));
  await node.client.request("DELETE", counter.path);
  await eventually(() => assert.deepEqual(seen, [0, 0, "not-found"]));
});

test("a watch with a limited token outlives a restart of the node", async (t) => {
  const first = await startNode();
  t.after(() => first.stop());
  const { id } = await first.client.create("counter");
  const request = { name: "app", objects: [id], access: "write" };
  const { token } = await first.client.request<{ token: string }>("POST", "/v1/tokens", request);
  const client = new Client({ url: first.url, token });
  t.after(() => client.close());
  let latest: unknown;
  client.object(id).watch("value", [], (value) => {
    latest = value;
  });
  await eventually(() => assert.equal(latest, 0));
  await first.stop();
  const second = await startNode(first.data, new URL(first.url).host);
  t.after(() => second.stop());
  await client.object(id).call("add", [3]);
  await eventually(() => assert.equal(latest, 3));
});
