import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { after, before, test } from "node:test";
import { buildSync } from "esbuild";
import { binary, DEADLINE_MS, scratch, startNode, type TestNode } from "./nodes.ts";

const APP = `
import { AddMulObject, Client } from "./add-mul.ts";
const client = new Client({ url: process.argv[2] ?? "", token: process.argv[3] ?? "" });
const object = await AddMulObject.create(client, 1, { access: "open" });
const added: bigint = (await object.updates.add(2n ** 60n)).result;
await object.batch([{ function: "mul", args: [2] }]);
const stop = object.watch.value(async (live) => {
  stop();
  console.log(added, live, await object.queries.value());
});
`;

const folder = scratch();
let node: TestNode;
let standard: string[];
before(async () => {
  node = await startNode();
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const { blueprints } = await node.client.request<{ blueprints: { name: string }[] }>("GET", "/v1/blueprints");
  standard = blueprints.map(({ name }) => name);
  for (const name of standard) {
    writeFileSync(join(folder, `${name}.ts`), execFileSync(binary(), ["bindings", name, "--data", node.data]));
  }
});
after(() => node.stop());

/** The compiler's complaints about `files`, in a strict project for browsers or for Node. */
function typeCheck(files: string[], platform: "browser" | "node"): string[] {
  const libraries =
    platform === "browser"
      ? { lib: ["es2022", "dom"], types: [] }
      : { lib: ["es2022"], types: ["node"], typeRoots: [resolve("node_modules/@types")] };
  const compilerOptions = { ...libraries, allowJs: false, checkJs: false, exactOptionalPropertyTypes: true };
  const project = { extends: resolve("tsconfig.json"), compilerOptions, files, include: [] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project));
  const run = spawnSync(resolve("node_modules/.bin/tsc"), ["--pretty", "false"], { cwd: folder, encoding: "utf8" });
  const complaints = `${run.stdout}${run.stderr}`.split("\n").filter((line) => /^\S/.test(line));
  assert.equal(run.status === 0, complaints.length === 0);
  return complaints;
}

test("the bindings of every standard blueprint type-check alone", () => {
  assert(standard.length >= 10);
  const files = standard.map((name) => `${name}.ts`);
  assert.deepEqual(typeCheck(files, "browser"), []);
  assert.deepEqual(typeCheck(files, "node"), []);
});

test("a wrong argument or result type fails to compile", () => {
  const cases: [right: string, wrong: string][] = [
    ["counter.updates.add(1)", 'counter.updates.add("1")'],
    ['text.updates.splice(0, 0, "a")', "text.updates.splice(0, 0)"],
    ['sets.SetObject.create(client, "add-wins")', 'sets.SetObject.create(client, "last-wins")'],
    ['counter.batch([{ function: "add", args: [1] }])', 'counter.batch([{ function: "add", args: [true] }])'],
    ["text.watch.text((value: string) => value)", "text.watch.text((value: number) => value)"],
  ];
  const prelude =
    'import { CounterObject } from "./counter.ts"; import { TextObject } from "./text.ts"; ' +
    'import * as sets from "./set.ts"; declare const counter: CounterObject, text: TextObject, client: sets.Client;';
  writeFileSync(join(folder, "right.ts"), [prelude, ...cases.map(([right]) => `${right};`)].join("\n"));
  writeFileSync(join(folder, "wrong.ts"), [prelude, ...cases.map(([, wrong]) => `${wrong};`)].join("\n"));
  const places = typeCheck(["right.ts", "wrong.ts"], "browser").map((line) => line.split(",")[0]);
  assert.deepEqual(
    places,
    cases.map((_, index) => `wrong.ts(${index + 2}`),
  );
});

test("a program on the bindings runs in plain Node and exits by itself", () => {
  const [source, outfile] = [join(folder, "app.ts"), join(folder, "app.mjs")];
  writeFileSync(source, APP);
  assert.deepEqual(typeCheck(["app.ts"], "node"), []);
  buildSync({ entryPoints: [source], outfile, bundle: true, format: "esm" });
  const options = { encoding: "utf8", timeout: DEADLINE_MS, env: {} } as const;
  const printed = execFileSync(process.execPath, [outfile, node.url, node.token], options);
  assert.equal(printed, "1152921504606846977n 2305843009213693954n 2305843009213693954n\n");
});
