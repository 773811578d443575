// Prints a digest of all that the component is built from, and the component's hash. Two builds of the same sources
// differ, so a test compares this with what `rebuild` recorded.

import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";

const locate = (path) => new URL(path, import.meta.url);
const hash = (data) => createHash("sha256").update(data).digest("hex");
const within = (folder) => readdirSync(locate(folder)).map((name) => `${folder}/${name}`);

/** A comment in WIT leaves no trace in a component. One in TypeScript moves the lines that traps name. */
function read(path) {
  const text = readFileSync(locate(path), "utf8");
  return path.endsWith(".wit") ? text.replace(/^\s*\/\/.*\n/gm, "") : text;
}

const sources = [...["src", "sdk", "wit"].flatMap(within), "../../wit/blueprint.wit"];
const texts = sources
  .filter((path) => /\.(ts|wit)$/.test(path))
  .sort()
  .map((path) => [path, read(path)]);
console.log(hash(JSON.stringify(texts)), hash(readFileSync(locate("../../host/web/static/examples/board.wasm"))));
