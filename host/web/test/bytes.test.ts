// Bytes in calls, and blobs, through the client.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, before, test } from "node:test";
import { DrpError, type ObjectHandle } from "../src/client.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";
import { relayed } from "./relay.ts";

/** Each function returns its argument. `nested` has one list of each kind, and a string. */
const ECHO = `(component
  (core module $m (memory (export "memory") 256) (global $free (mut i32) (i32.const 64))
    (func (export "realloc") (param i32 i32 i32 i32) (result i32)
      (global.get $free)
      (global.set $free (i32.and (i32.add (global.get $free) (i32.add (local.get 3) (i32.const 7))) (i32.const -8))))
    (func (export "echo") (param i32 i32) (result i32)
      (i32.store (i32.const 0) (local.get 0)) (i32.store (i32.const 4) (local.get 1)) (i32.const 0)))
  (core instance $i (instantiate $m))
  ${Object.entries({
    bytes: "(list u8)",
    nested: "(list (tuple (option (list u8)) (result (list u8) (error (list u16))) string))",
  })
    .map(
      ([name, type]) => `(func $${name} (param "value" ${type}) (result ${type})
        (canon lift (core func $i "echo") (memory (core memory $i "memory")) (realloc (core func $i "realloc"))))`,
    )
    .join("\n")}
  (instance $updates (export "put" (func $bytes)) (export "put-nested" (func $nested)))
  (instance $queries (export "get" (func $bytes)) (export "get-nested" (func $nested)))
  (export "updates" (instance $updates)) (export "queries" (instance $queries)))`;

let node: TestNode;
let echo: ObjectHandle;
before(async () => {
  node = await startNode();
  echo = await node.client.create(await node.client.deploy(new Blob([ECHO])));
});
after(() => node.stop());

const noise = (length: number): Uint8Array => new Uint8Array(randomBytes(length));
const contents = async (blob: Blob): Promise<Uint8Array> => new Uint8Array(await blob.arrayBuffer());
/** A failure of `deepEqual` would print every byte. */
const assertSame = (actual: unknown, expected: Uint8Array): void =>
  assert(actual instanceof Uint8Array && Buffer.compare(actual, expected) === 0, "the bytes differ");

test("bytes that would not fit a request as numbers go and come back", async () => {
  const bytes = noise(6_000_001);
  assertSame(await echo.query("get", [bytes], { bytes: true }), bytes);
});

test("results are numbers unless bytes are asked for", async () => {
  for (const bytes of [noise(0), noise(3), noise(20_000)]) {
    assert.deepEqual((await echo.call("put", [Buffer.from(bytes)])).result, [...bytes]);
    assertSame((await echo.call("put", [bytes], { bytes: true })).result, bytes);
  }
});

test("only a list<u8> is taken for bytes, at any depth", async (t) => {
  const bytes = noise(20_000);
  const ok = [bytes, { tag: "ok", value: bytes }, "AAAA"];
  const given = [ok, [null, { tag: "err", value: bytes }, ""]];
  const expected = [ok, [null, { tag: "err", value: [...bytes] }, ""]];
  const request = t.mock.method(node.client, "request");
  assert.deepEqual(await echo.query("get-nested", [given], { bytes: true }), expected);
  const calls = [
    { function: "put-nested", args: [given] },
    { function: "put", args: [bytes] },
  ];
  assert.deepEqual((await echo.batch(calls, { bytes: true })).results, [expected, bytes]);
  const sent = request.mock.calls.map((call) => JSON.stringify(call.arguments[2] ?? null));
  assert.deepEqual(
    sent.map((body) => body.split(Buffer.from(bytes).toString("base64")).length - 1),
    [0, 2, 0, 3],
  );
  await assert.rejects(echo.call("put-nested", [[[bytes, ok[1], bytes]]]), { code: "malformed", message: /a string/ });
});

test("a buffer may be reused as soon as the call is made", async () => {
  const bytes = noise(20_000);
  const buffer = bytes.slice();
  const call = echo.call("put", [buffer], { bytes: true });
  buffer.fill(0);
  assertSame((await call).result, bytes);
});

test("a node that knows only numbers gets numbers", async (t) => {
  const request = node.client.request.bind(node.client);
  const numbersOnly: typeof request = async (method, path, body, options) => {
    if (!Array.isArray(body) || typeof body[0] !== "string")
      return request(method, path.replace(/\?.*/, ""), body, options);
    throw new DrpError({ code: "malformed", message: `expected an array, found "${body[0].slice(0, 40)}"` });
  };
  t.mock.method(node.client, "request", numbersOnly);
  const bytes = noise(20_000);
  assertSame((await echo.call("put", [bytes], { bytes: true })).result, bytes);
});

test("a write of bytes keeps its key when the ABI cannot be had, and a repeat gives bytes", async (t) => {
  const [client, relay] = await relayed(t, node, { retries: 1 });
  const object = client.object(echo.id);
  const bytes = noise(20_000);
  const { vertex } = await object.call("put", [bytes], { key: "once" });
  relay.lose = 2;
  await assert.rejects(object.call("put", [bytes], { key: "once" }), { code: "network", key: "once" });
  const repeat = await object.call("put", [bytes], { key: "once", bytes: true });
  assert.equal(repeat.vertex, vertex);
  assertSame(repeat.result, bytes);
});

test("a blob is put, listed, and read whole or in part", async () => {
  const map = await node.client.create("map", ["set-wins"]);
  for (const bytes of [noise(0), noise(700_000)]) {
    const hash = await map.putBlob(bytes);
    assert.equal(await map.putBlob(new Blob([bytes.slice()])), hash);
    assert.equal((await map.blobs()).find(({ blob }) => blob === hash)?.size, bytes.length);
    const ranges = [{}, { end: 1 }, { start: 262_143, end: 262_145 }, { start: 699_999, end: 800_000 }];
    for (const range of [...ranges, { start: 700_000 }, { start: 5, end: 5 }, { start: 9, end: 2 }, { end: 0 }]) {
      const { start, end }: { start?: number; end?: number } = range;
      assertSame(await contents(await map.blob(hash, range)), bytes.slice(start, end));
    }
    const { size, length, body } = await map.streamBlob(` ${hash.toUpperCase()} `, { start: 100 });
    assert.deepEqual([size, length], [bytes.length, bytes.slice(100).length]);
    await body.cancel();
    await assert.rejects(map.blob(hash, { start: -1 }), { code: "malformed" });
  }
  await assert.rejects(map.blob("cover"), { code: "malformed" });
});

test("a read that breaks off goes on from where it was, and reports its progress", async (t) => {
  const bytes = noise(3_000_000);
  const hash = await echo.putBlob(bytes);
  const [client, relay] = await relayed(t, node, { retries: 1 });
  const object = client.object(echo.id);
  relay.breakAfter = 500_000;
  const progress: number[] = [];
  const blob = await object.blob(hash, { start: 7, onProgress: (done, total) => progress.push(done / total) });
  assertSame(await contents(blob), bytes.slice(7));
  assert.deepEqual([progress[0], progress.at(-1), progress], [0, 1, progress.toSorted((a, b) => a - b)]);

  const onProgress = (done: number): void => void (done > 0 && relay.cut());
  await assert.rejects(object.blob(hash, { onProgress }), { name: "DrpError", code: "network" });
});

test("a transfer is aborted, and the node lets go of it", async () => {
  const map = await node.client.create("map", ["set-wins"]);
  const bytes = noise(40_000_000);
  await assert.rejects(map.putBlob(bytes, { signal: AbortSignal.abort() }), { name: "AbortError" });
  assert.deepEqual(await map.blobs(), []);
  const controller = new AbortController();
  const { body } = await map.streamBlob(await map.putBlob(bytes), { signal: controller.signal });
  const kinds = async (): Promise<string[]> =>
    (await node.client.request<{ tasks: { kind: string }[] }>("GET", "/v1/progress")).tasks.map(({ kind }) => kind);
  await eventually(async () => assert((await kinds()).includes("blob")));
  controller.abort();
  await eventually(async () => assert(!(await kinds()).includes("blob")));
  await assert.rejects(body.pipeTo(new WritableStream()), { name: "AbortError" });
});
