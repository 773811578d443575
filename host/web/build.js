// Builds dist/, which the binary embeds. With --check it only compares. --tests and --bench also compile those.

import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

process.chdir(dirname(fileURLToPath(import.meta.url)));

/**
 * @param {string} folder
 * @returns {Map<string, Uint8Array>}
 */
function read(folder) {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: "utf8" }) : [];
  const files = names.filter((name) => statSync(join(folder, name)).isFile());
  return new Map(files.map((name) => [name, readFileSync(join(folder, name))]));
}

const entryPoints = [
  { in: "src/client.ts", out: "client" },
  { in: "src/peer.ts", out: "peer" },
  { in: "src/peer/worker.ts", out: "peer/worker" },
  { in: "src/console/main.ts", out: "console" },
  { in: "src/console/console.css", out: "console" },
  { in: "src/examples/pad.ts", out: "examples/pad" },
  { in: "src/examples/arena.ts", out: "examples/arena" },
  { in: "src/examples/board/main.tsx", out: "examples/board" },
  { in: "src/examples/board/board.css", out: "examples/board" },
  { in: "src/examples/examples.css", out: "examples/examples" },
];
const wanted = read("static");
const built = buildSync({
  entryPoints,
  bundle: true,
  minify: true,
  format: "esm",
  outdir: "dist",
  write: false,
});
for (const file of built.outputFiles) wanted.set(relative("dist", file.path), file.contents);

const peer = new TextDecoder().decode(wanted.get("peer.js"));
for (const file of read("../node/standard").keys()) {
  if (!peer.includes(`/standard/${file}`)) throw new Error(`src/peer/runtime.ts does not list the blueprint ${file}`);
}

if (process.argv.includes("--check")) {
  const found = read("dist");
  const stale = [...new Set([...wanted.keys(), ...found.keys()])].filter((name) => {
    const [ours, theirs] = [wanted.get(name), found.get(name)];
    return !ours || !theirs || Buffer.compare(ours, theirs) !== 0;
  });
  if (stale.length > 0) {
    console.error(`host/web/dist is stale (${stale.join(", ")}): run \`npm run build\` there and commit the result`);
    process.exit(1);
  }
} else {
  rmSync("dist", { recursive: true, force: true });
  for (const [name, contents] of wanted) {
    mkdirSync(dirname(join("dist", name)), { recursive: true });
    writeFileSync(join("dist", name), contents);
  }
}

if (process.argv.includes("--tests")) {
  rmSync(".build", { recursive: true, force: true });
  const options = { bundle: true, packages: /** @type {const} */ ("external"), outdir: ".build" };
  buildSync({ ...options, entryPoints: ["test/*.test.ts"], platform: "node", format: "esm" });
}

if (process.argv.includes("--bench")) {
  const options = { bundle: true, format: /** @type {const} */ ("esm"), outdir: ".build/bench" };
  const alias = { "drp-tab": join(process.env.DRP_TAB ?? "", "node.js") };
  const libraries = { alias, nodePaths: ["../../tests/peers/browser/node_modules"], external: ["node:*"] };
  buildSync({ ...options, ...libraries, entryPoints: ["bench/trace.js", "bench/commits.js"] });
  buildSync({ ...options, entryPoints: ["bench/run.js"], platform: "node", packages: "external" });
}
