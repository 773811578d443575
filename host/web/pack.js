// Packs the npm package into the folder that is given, or else this one, and prints the file's path.

import { execFileSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

const destination = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
process.chdir(dirname(fileURLToPath(import.meta.url)));
const stage = ".package";

rmSync(stage, { recursive: true, force: true });
cpSync("package", stage, { recursive: true });
cpSync("dist", stage, { recursive: true, filter: (file) => file !== join("dist", "examples") });
cpSync("../node/standard", join(stage, "peer/standard"), { recursive: true, dereference: true });
// An app must have one copy of CodeMirror and of React, so these import its own.
const entryPoints = ["src/codemirror.ts", "src/react.ts"];
buildSync({
  entryPoints,
  bundle: true,
  packages: "external",
  format: "esm",
  outdir: stage,
  absWorkingDir: process.cwd(),
});
execFileSync("npx", ["tsc", "--project", "tsconfig.package.json"], { stdio: "inherit" });
const name = execFileSync("npm", ["pack", "--silent", "--pack-destination", destination], { cwd: stage });
rmSync(stage, { recursive: true });
console.log(join(destination, String(name).trim()));
