// The client and the console are written against openapi.json, so the node's replies must fit it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually, scratch, startNode, type TestNode } from "./nodes.ts";

type Schema = {
  $ref?: string;
  oneOf?: Schema[];
  type?: string | string[];
  const?: unknown;
  enum?: unknown[];
  pattern?: string;
  items?: Schema;
  required?: string[];
  properties?: Record<string, Schema>;
};
type Operation = { operationId: string; responses: Record<string, { content?: Record<string, { schema: Schema }> }> };
const api = JSON.parse(readFileSync("../cli/openapi.json", "utf8")) as {
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
};
const operations = Object.entries(api.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, { operationId, responses }]) => {
    return { path, method, operationId, schema: responses[200]?.content?.["application/json"]?.schema };
  }),
);

/** Where `value` departs from `schema`. */
function misfits(schema: Schema | undefined, value: unknown, at: string): string[] {
  if (!schema) return [`${at} is not described`];
  if (schema.$ref) return misfits(api.components.schemas[schema.$ref.replace(/.*\//, "")], value, at);
  const kind =
    value === null ? "null" : Array.isArray(value) ? "array" : Number.isInteger(value) ? "integer" : typeof value;
  const fits =
    (!schema.type || [schema.type].flat().includes(kind)) &&
    (!schema.oneOf || schema.oneOf.some((option) => misfits(option, value, at).length === 0)) &&
    (!schema.enum || schema.enum.includes(value)) &&
    (!("const" in schema) || schema.const === value) &&
    (!schema.pattern || new RegExp(schema.pattern).test(String(value)));
  if (!fits) return [`${at} is ${JSON.stringify(value)}`];
  if (schema.items) return (value as unknown[]).flatMap((item, i) => misfits(schema.items, item, `${at}[${i}]`));
  if (kind !== "object") return [];
  const fields = value as Record<string, unknown>;
  const described = schema.properties ? Object.entries(fields) : [];
  return [
    ...(schema.required ?? []).filter((name) => !(name in fields)).map((name) => `${at}.${name} is missing`),
    ...described.flatMap(([name, field]) => misfits(schema.properties?.[name], field, `${at}.${name}`)),
  ];
}

test("every JSON reply fits the OpenAPI description", async (t) => {
  const [a, b] = await Promise.all([startNode(scratch(), undefined, ["--archive", "--hub"]), startNode()]);
  t.after(() => Promise.all([a.stop(), b.stop()]));
  const untried = new Set(operations.filter(({ schema }) => schema).map(({ operationId }) => operationId));
  const problems: string[] = [];
  const names: Record<string, string> = { blueprint: "counter" };
  const run = async <T = Record<string, string>>(id: string, body?: unknown, on: TestNode = a): Promise<T> => {
    const operation = operations.find(({ operationId }) => operationId === id);
    assert(operation);
    const path = operation.path.replace(/{(\w+)}/g, (_, name: string) => names[name] ?? "");
    const reply = await on.client.request<T>(operation.method.toUpperCase(), path, body);
    problems.push(...misfits(operation.schema, reply, id));
    untried.delete(id);
    return reply;
  };
  const remember = async (id: string, body?: unknown): Promise<void> => void Object.assign(names, await run(id, body));

  const self = await run<{ id: string; addresses: string[] }>("getNode");
  const who = (await run("getNode", undefined, b)).id;
  await run("connect", { address: self.addresses[0] }, b);
  await remember("deploy", new Blob([readFileSync("../../blueprints/prebuilt/counter.wasm")]));
  await run("fetchBlueprint", undefined, b);
  await remember("createObject", { blueprint: "counter", name: "tally", limits: { fuel: 100_000_000 } });
  names.function = "add";
  await remember("call", [1]);
  await run("batch", [{ function: "add", args: [2] }]);
  names.function = "value";
  await run("query", []);
  await run("setPresence", { session: "tab", data: { x: 1 } });
  await run("getPresence");
  await run("getVersions");
  await run("grant", { who, role: "writer" });
  await run("revoke", { who, role: "writer" });
  await run("setKeepers", { keepers: [self.id] });
  await run("subscribe", { addresses: self.addresses, name: "copy" }, b);
  await eventually(() => run("sync", undefined, b));

  const source = await b.client.create("counter");
  await source.call("add", [4]);
  const bundle = await b.client.download(`${source.path}/bundle`);
  await run("merge", bundle);
  await run("importBundle", bundle);
  const held = await b.client.create("counter");
  const hub = self.addresses[0] ?? "";
  assert.equal(await held.hold(hub), self.id);
  await held.release(hub);
  await run("hold", { hub }, b);
  await run("release", { hub }, b);
  await run("resend");
  await run("getVertex");
  await run("getLog");
  await run("snapshot");
  const { cells } = await run<{ cells: { path: string[] }[] }>("getState");
  await run("prove", { path: cells[0]?.path });
  await run("prove", { absent: ["nothing"] });
  await run("setFormat", { format: 2 });
  await run("setLimits", { depth: 1000 });
  await run("prove", { earlier: 1 });
  await remember("putBlob", new Blob(["a blob"]));
  const fork = await run("fork", { name: "branch", members: true, access: "open", format: 2, limits: { depth: 500 } });
  const { object = "" } = names;
  Object.assign(names, fork);
  await run("getObject");
  names.object = object;
  assert((await run<{ entries: { kind: string }[] }>("getLog")).entries.some(({ kind }) => kind === "terms"));
  // A custom section makes the same program a new blueprint.
  const rebuilt = new Blob([readFileSync("../../blueprints/prebuilt/counter.wasm"), new Uint8Array([0, 2, 1, 120])]);
  await run("upgrade", await run("deploy", rebuilt));
  await run("transfer", { who });
  names.token = (await run("createToken", { name: "app", objects: ["tally"], access: "read" })).id ?? "";
  await run("backup", { path: join(scratch(), "backup") });
  for (const { operationId, method } of operations)
    if (method === "get" && untried.has(operationId)) await run(operationId);
  await run("setNetwork", { online: false });
  for (const id of ["revokeToken", "unsubscribe", "removeObject"]) await run(id);
  assert.deepEqual({ problems, untried: [...untried] }, { problems: [], untried: [] });
});

test("writes with a base, deltas and presence events fit it too", async (t) => {
  const node = await startNode();
  const socket = new WebSocket(`${node.url.replace("http", "ws")}/v1/ws`);
  t.after(() => node.stop());
  const check = (name: string, value: unknown): void => assert.deepEqual(misfits({ $ref: name }, value, name), []);
  const messages: { type: string; event?: { type: string } }[] = [];
  const heard = (type: string): Promise<void> =>
    eventually(() => assert(messages.some((message) => (message.event ?? message).type === type)));
  socket.addEventListener("message", ({ data }) => messages.push(JSON.parse(data)));
  await once(socket, "open");
  const text = await node.client.create("text");
  for (const message of [
    { type: "hello", token: node.token },
    { type: "watch", id: 1, object: text.id, query: "text", deltas: true },
    { type: "watch", id: 2, object: text.id },
  ]) {
    check("ClientMessage", message);
    socket.send(JSON.stringify(message));
  }
  await heard("result");
  const { version: base } = await text.read("text");
  const updated = await text.call("splice", [0, 0, "one"], { base });
  const batched = await text.batch([{ function: "splice", args: [0, 0, "two"] }], { base });
  assert.deepEqual([updated.seq, batched.seq], [1, 2]);
  check("Updated", updated);
  check("Batched", batched);
  await node.client.request("POST", `${text.path}/presence`, { data: "here" });
  await Promise.all([heard("delta"), heard("presence")]);
  socket.close();
  for (const message of messages) check("ServerMessage", message);
});
