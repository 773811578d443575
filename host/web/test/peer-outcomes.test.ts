// A call comes to the same natively, in a tab, and in a peer in Node 20, which has only the interpreter.

import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, afterEach, before, beforeEach, test } from "node:test";
import { pathToFileURL } from "node:url";
import type { Page } from "playwright-core";
import {
  type Call,
  Client,
  type CreateOptions,
  DrpError,
  type Limits,
  type ObjectHandle,
  type Sent,
} from "../src/client.ts";
import type * as drp from "../src/peer.ts";
import { type Abi, Dice, guest } from "./guests.ts";
import { DEADLINE_MS, scratch, startNode, type TestNode } from "./nodes.ts";
import { type Info, Profile, type Site, startSite } from "./tabs.ts";

const FORMATS = [1, 2] as const;
const formatsOf = (component: Uint8Array) =>
  Buffer.from(component).includes("drp:blueprint/editing") ? ([2] as const) : FORMATS;
const DEFAULT: Limits = { fuel: 500_000_000, memory: 128 << 20, depth: 16_384 };
const GREATEST_DEPTH = 65_536;

const uploads = scratch();
let nodes: [TestNode, TestNode];
let site: Site;
let browser: Profile;
let page: Page;
let native: Client;
let second: Client;
let tab: Client;
let inNode: drp.Peer;

before(async () => {
  nodes = [await startNode(), await startNode()];
  const patient = ({ url, token }: TestNode): Client => new Client({ url, token, timeout: 5 * DEADLINE_MS });
  [native, second] = [patient(nodes[0]), patient(nodes[1])];
  site = await startSite({ "/uploads/": uploads, "/peer/standard/": "../node/standard", "/": "dist" });
  browser = await Profile.start();
  tab = new Client({ url: site.url, token: "", fetch: askTab, retries: 0, timeout: 5 * DEADLINE_MS });
});
beforeEach(async () => {
  const { Peer }: typeof drp = await import(pathToFileURL("dist/peer.js").href);
  site.requested.length = 0;
  [page, inNode] = await Promise.all([browser.tab(site, { storage: "memory" }), Peer.open()]);
});
afterEach(() => Promise.all([page?.close(), inNode?.close()]));
after(async () => {
  await Promise.all([browser?.close(), ...(nodes ?? []).map((node) => node.stop())]);
  site?.stop();
});

/** Has the tab's peer answer a request. Bytes go by way of the site. */
async function askTab(url: string, { method, body }: Sent): Promise<Response> {
  if (body instanceof Blob) writeFileSync(join(uploads, "body"), new Uint8Array(await body.arrayBuffer()));
  const { status, text } = await page.evaluate(
    async ({ method, path, json }) => {
      try {
        if (method === "GET") return { status: 200, text: await (await peer.download(path)).text() };
        const body = json === null ? await (await fetch("/uploads/body")).blob() : JSON.parse(json);
        return { status: 200, text: JSON.stringify(await peer.request(method, path, body)) };
      } catch (error) {
        const { code, message, value } = error as DrpError;
        return { status: 400, text: JSON.stringify({ error: { code, message, value } }) };
      }
    },
    { method, path: url.slice(site.url.length), json: typeof body === "string" ? body : null },
  );
  return new Response(text, { status });
}

/** Does the same on all three, and gives what they agree on. */
async function agreed<T>(what: unknown, observe: (client: Client) => Promise<T>): Promise<T> {
  const [expected, ...others] = await Promise.all([observe(native), observe(tab), observe(inNode)]);
  assert.deepEqual({ what, inTab: others[0] }, { what, inTab: expected });
  assert.deepEqual({ what, inNode: others[1] }, { what, inNode: expected });
  return expected;
}

/** Only a native node takes text. */
async function deploy(source: Uint8Array): Promise<string> {
  const hash = await native.deploy(source);
  const component = await native.download(`/v1/blueprints/${hash}/component`);
  // Compiling Python takes long enough once.
  cpSync(join(nodes[0].data, "cache"), join(nodes[1].data, "cache"), { recursive: true, force: false });
  await second.deploy(component);
  return agreed("deploy", (client) => client.deploy(component));
}

const deployText = (name: string): Promise<string> => deploy(readFileSync(`test/guests/${name}.wat`));
const call = (name: string, ...args: unknown[]): Call => ({ function: name, args });
const hasInterpreter = (): boolean => site.requested.includes("dist/peer/interpreter.wasm");

type Outcome = { result?: unknown; code?: string; message?: string; value?: unknown };

/** The frames in a message are no part of the outcome, and the interpreter has none. */
function failureOf(error: unknown): Outcome {
  if (!(error instanceof DrpError)) throw error;
  return { code: error.code, message: error.message.replace(/\n {2}at .*/g, ""), value: error.value };
}

/** Asks only once, so that a retry hides no fault. */
function attempt({ client, path }: ObjectHandle, kind: "updates" | "queries", call: Call): Promise<Outcome> {
  const reply = client.request<Outcome>("POST", `${path}/${kind}/${call.function}`, call.args);
  return reply.then(({ result }) => ({ result }), failureOf);
}

const brief = ({ result, code }: Outcome): unknown => code ?? result;

async function fuelOf(client: Client): Promise<number> {
  const metrics = await (await client.download("/metrics")).text();
  return Number(/^drp_fuel_total (\d+)$/m.exec(metrics)?.[1] ?? assert.fail(metrics));
}

/** Makes some calls on a new object. */
async function run(client: Client, blueprint: string, options: CreateOptions, calls: Call[], args: unknown[] = []) {
  const object = await client.create(blueprint, args, options);
  const [start, outcomes] = [await fuelOf(client), [] as Outcome[]];
  for (const call of calls) outcomes.push(await attempt(object, "updates", call));
  return { outcomes, fuel: (await fuelOf(client)) - start };
}

async function agreedRun(blueprint: string, options: CreateOptions, calls: Call[], args?: unknown[]) {
  return (await agreed({ options, calls }, (client) => run(client, blueprint, options, calls, args))).outcomes;
}

/** Finds natively the least limit at which a call succeeds, and tries that and one less on all three. */
async function checkEdge(blueprint: string, format: 1 | 2, limit: keyof Limits, tried: Call, args?: unknown[]) {
  // `create` may be the first to pass the limit.
  const runAt = (client: Client, n: number): Promise<Outcome & { fuel?: number }> =>
    run(client, blueprint, { format, limits: { [limit]: n } }, [tried], args).then(
      ({ outcomes, fuel }) => ({ ...outcomes[0], fuel }),
      failureOf,
    );
  let [fails, fits] = [0, DEFAULT[limit]];
  while (fits - fails > 1) {
    const n = Math.floor((fails + fits) / 2);
    if ((await runAt(native, n)).code) fails = n;
    else fits = n;
  }
  const agreedAt = (n: number) => agreed({ tried, format, [limit]: n }, (client) => runAt(client, n));
  assert.equal((await agreedAt(fits)).code, undefined);
  const { code, message } = await agreedAt(fails);
  assert.match(`${code}: ${message}`, new RegExp(`^over-limit: .*${limit}`));
}

type Entry = { status: string; reason?: string };

async function carry(path: string, from: Client, to: Client): Promise<void> {
  await to.request("POST", "/v1/bundles", await from.download(`${path}/bundle`));
}

/** Has all three import a native object afresh, and then answer the same queries and refuse the same calls. */
async function replay(id: string, queries: Call[], refused: Call[] = []): Promise<Entry[]> {
  const { path } = native.object(id);
  const bundle = await native.download(`${path}/bundle`);
  await native.request("DELETE", path);
  const { entries, fuel } = await agreed(id, async (client) => {
    const [object, start, outcomes] = [client.object(id), await fuelOf(client), [] as Outcome[]];
    await client.request("POST", "/v1/bundles", bundle);
    const { state_hash } = await client.request<Info>("GET", path);
    const { entries } = await client.request<{ entries: Entry[] }>("GET", `${path}/log?limit=1000`);
    const fuel = (await fuelOf(client)) - start;
    for (const query of queries) outcomes.push(await attempt(object, "queries", query));
    for (const call of refused) outcomes.push(await attempt(object, "updates", call));
    return { state_hash, entries, fuel, outcomes };
  });
  assert(fuel > 0 && entries.some(({ status }) => status === "applied"));
  return entries;
}

/** The arguments of `create`, calls that come first, calls that both writers then make, and calls that fail at the end. */
type Script = { args?: unknown[]; opening?: Call[]; racing?: Call[]; refused?: Call[] };

/** Two nodes try every update in each round, and see each other's writes only between rounds. */
async function checkHistory(blueprint: string, format: 1 | 2, script: Script = {}): Promise<void> {
  const { abi } = await native.request<{ abi: Abi }>("GET", `/v1/blueprints/${blueprint}`);
  const { id } = await second.request<{ id: string }>("GET", "/v1/node");
  const dice = new Dice(format, {
    pointer: ["", "/a", "/a/0", "/b"],
    "from-pointer": ["/a", "/a/0", "/b"],
    "to-pointer": ["/a/0", "/b", "/c"],
    json: ['{"a":[1.5],"b":{}}', '{"a":[]}', '"ñ"', "[1e300,null]", "{"],
    who: [id],
    vault: ["ab".repeat(32)],
  });
  const { args = abi.create ? dice.call(abi.create).args : [], opening = [], racing = [], refused } = script;
  const object = await native.create(blueprint, args, { format, access: "open" });
  for (const call of opening) await object.call(call.function, call.args);
  for (let round = 0; round < Math.max(3, 12 / abi.updates.length); round++) {
    await carry(object.path, native, second);
    for (const writer of [object, second.object(object.id)]) {
      if (round === 0) for (const call of racing) await writer.call(call.function, call.args);
      for (const update of abi.updates) {
        const { code, message } = await attempt(writer, "updates", dice.call(update));
        assert.notEqual(code, "malformed", message);
      }
    }
    await carry(object.path, second, native);
  }
  const entries = await replay(
    object.id,
    [...abi.queries, ...abi.queries].map((query) => dice.call(query)),
    refused,
  );
  if (racing.length > 0)
    assert(
      entries.some(({ status }) => status === "void"),
      "one writer loses the race",
    );
}

for (const language of ["rust", "c", "ts", "python"]) {
  test(`a guest in ${language} agrees on histories, on a crash, and at the edge of each limit`, async () => {
    const component = guest(`tasks-${language}`);
    const blueprint = await deploy(component);
    for (const format of formatsOf(component)) {
      await checkHistory(blueprint, format, {
        opening: [call("add", null, "one"), call("add", 0, "two"), call("poke", "stock-add", "", 500)],
        // The second report runs `merge`.
        racing: [call("report", 0, 50, 1), call("report", 0, 20, 2), call("poke", "stock-spend", "", 500)],
        refused: [call("crash", "añ🙂"), call("remove", 999)],
      });
      for (const limit of ["fuel", "memory", "depth"] as const) {
        await checkEdge(blueprint, format, limit, call("add", null, "title"), ["list"]);
      }
    }
    assert(!hasInterpreter(), "the tab's own engine runs ordinary calls");
  });
}

for (const language of ["ts", "python"]) {
  test(`every kind of value agrees in ${language}`, async () => {
    const blueprint = await deploy(guest(`values-${language}`));
    await checkHistory(blueprint, 2, { refused: [call("import", "very-glad")] });
  });
}

const SCRIPTS: Record<string, Script> = {
  "physics.wasm": { opening: [call("join")] },
  "text.wasm": { opening: [call("splice", 0, 0, "añ🙂 and more")] },
  "vault.wasm": { args: [100] },
  "wallet.wasm": { args: [1000], racing: [call("spend", 900)] },
};

for (const file of readdirSync("../node/standard")) {
  test(`the standard ${file} agrees on histories`, async () => {
    const component = readFileSync(join("../node/standard", file));
    const [blueprint, script] = [await deploy(component), SCRIPTS[file.replace("-format1", "")]];
    for (const format of formatsOf(component)) await checkHistory(blueprint, format, script);
  });
}

test("fuel, memory and depth end at the same unit, also in a composition", async () => {
  const [edges, composed] = [await deployText("edges"), await deployText("composed")];
  for (const format of FORMATS) {
    await checkEdge(edges, format, "fuel", call("dive", 100));
    await checkEdge(edges, format, "fuel", call("dive", 16_000));
    await checkEdge(edges, format, "memory", call("grow", 40));
    await checkEdge(edges, format, "depth", call("dive", 100));
    await checkEdge(composed, format, "fuel", call("measure", 0, 7, 97));
    await checkEdge(composed, format, "depth", call("down", 100));
    const grown = await agreedRun(
      edges,
      { format },
      [3, 3, 0, 2047, 2048, 3].map((pages) => call("grow", pages)),
    );
    assert.deepEqual(grown.map(brief), [4, 4, 1, 2048, "over-limit", 4]);
  }
});

test("recursion beyond the browser's stack ends at the depth limit, and writes once", async () => {
  const [edges, composed] = [await deployText("edges"), await deployText("composed")];
  for (const format of FORMATS) {
    for (const depth of [DEFAULT.depth, GREATEST_DEPTH]) {
      const options: CreateOptions = { format, limits: { depth } };
      const n = depth - 3;
      const dives = await agreedRun(
        edges,
        options,
        [n, n + 1, 0].map((n) => call("dive", n)),
      );
      assert.deepEqual(dives.map(brief), [1001 + n, "over-limit", 2002]);
      const downs = await agreedRun(
        composed,
        options,
        [depth - 2, depth - 1, depth].map((n) => call("down", n)),
      );
      assert.deepEqual(downs.map(brief), [format, format === 1 ? 1 : "over-limit", "over-limit"]);
    }
    const object = await native.create(edges, [], { format, limits: { depth: GREATEST_DEPTH } });
    await object.batch([call("draw", 1), call("draw", 60_000), call("draw", 1)]);
    await object.call("wade", [20_000]);
    await replay(object.id, [call("value")]);
  }
  assert(hasInterpreter());
});

test("every trap has the same reason, near the top of the stack and far down", async () => {
  const [edges, composed] = [await deployText("edges"), await deployText("composed")];
  for (const format of FORMATS) {
    for (const depth of [0, 60_000]) {
      const traps = Array.from({ length: 16 }, (_, kind) => call("trap", kind, depth));
      const outcomes = await agreedRun(edges, { format, limits: { depth: GREATEST_DEPTH } }, [
        ...traps,
        call("dive", 0),
      ]);
      assert.deepEqual(outcomes.map(brief), [...traps.map(() => "trapped"), 1001]);
    }
    const passed = [
      [0, 8, 97],
      [65_535, 2, 97],
      [0, 7, 0xd800],
      [0, 7, 97],
    ].map((args) => call("measure", ...args));
    const outcomes = await agreedRun(composed, { format }, passed);
    assert.deepEqual(outcomes.map(brief), ["trapped", "trapped", "trapped", 101]);
  }
  await assert.rejects((await tab.create(edges)).call("trap", [0, 0]), /executed\n {2}at trap$/);
});

test("NaNs and relaxed SIMD have the same bits", async () => {
  const [edges, relaxed] = [await deployText("edges"), await deployText("relaxed")];
  const [infinity, signalling, minusOne] = [0x7f80_0000, 0xffa0_0001, 0xbf80_0000];
  for (const format of FORMATS) {
    const divisions = [
      [0, 0],
      ["NaN", 1],
      [1, 0],
      [5e-324, 2],
    ].map((args) => call("divide", ...args));
    const floats = await agreedRun(edges, { format }, [
      ...divisions,
      call("root", signalling),
      call("root", minusOne),
      call("dive", 0),
    ]);
    assert.deepEqual(floats.slice(0, -1).map(brief), ["NaN", "NaN", "Infinity", 0, "NaN", -1]);
    const lanes = await agreedRun(relaxed, { format }, [
      call("madd", infinity, 0, 0),
      // Only a fused operation keeps the last bit of this square.
      call("madd", 0x3f80_0800, 0x3f80_0800, 0xbf80_1000),
      call("min", signalling, 0),
      call("trunc", infinity),
    ]);
    assert.deepEqual(lanes.map(brief), [0x7fc0_0000, 0x3380_0000, 0x7fc0_0000, 0x7fff_ffff]);
  }
});

test("destructors that nest beyond a peer's stack give no outcome, and the peer goes on", async () => {
  const blueprint = await deployText("destructors");
  for (const format of FORMATS) {
    const nest = async (client: Client, n: number) =>
      (await run(client, blueprint, { format }, [call("nest", n)])).outcomes[0];
    assert.deepEqual(await nest(native, 300), { result: null });
    for (const client of [tab, inNode]) assert.equal((await nest(client, 300))?.code, "unavailable");
    assert.deepEqual(await agreedRun(blueprint, { format }, [call("nest", 100)]), [{ result: null }]);
  }
});

test("a tab runs more blueprints than Chromium has memories for, which is about 125", async () => {
  const source = readFileSync("../../tests/hostile.wat", "utf8");
  for (let n = 1; n <= 70; n++) {
    const hash = await native.deploy(Buffer.from(source.replace("(i32.const 1)", `(i32.const ${n})`)));
    await tab.deploy(await native.download(`/v1/blueprints/${hash}/component`));
    assert.deepEqual((await run(tab, hash, {}, [call("count")])).outcomes, [{ result: n }]);
  }
});

test("a blueprint that loops or hoards memory leaves the page responsive", async () => {
  const blueprint = await deploy(readFileSync("../../tests/hostile.wat"));
  const calls = ["spin", "hog", "recurse", "crash", "count"].map((name) => call(name));
  const outcomes = await agreedRun(blueprint, { limits: { fuel: 50_000_000 } }, calls);
  assert.deepEqual(outcomes.map(brief), ["over-limit", "over-limit", "over-limit", "trapped", 1]);

  const { id } = await tab.create(blueprint, [], { limits: { fuel: 2_000_000_000, memory: 1 << 30 } });
  const ends = await page.evaluate(async (id) => {
    const ends: string[] = [];
    const calls = ["hog", "spin"].map((name) =>
      peer
        .object(id)
        .call(name)
        .catch(({ message }) => ends.push(message)),
    );
    for (let frames = 0; frames < 5; frames++) await new Promise(requestAnimationFrame);
    ends.push("the page has drawn");
    await Promise.all(calls);
    return ends.join();
  }, id);
  assert.match(ends, /memory limit/);
  assert.match(ends, /has drawn.*out of fuel/s);
});
