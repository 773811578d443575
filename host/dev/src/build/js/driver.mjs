// Run by `drp build` in a blueprint's folder. Bundles target/entry.ts and makes a component of it.

import { writeFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { componentize } from "componentize-qjs";
import { build } from "esbuild";

const [witPath, output] = process.argv.slice(2);

const { outputFiles } = await build({
  entryPoints: ["target/entry.ts"],
  outfile: "bundle.js",
  write: false,
  bundle: true,
  format: "esm",
  platform: "neutral",
  mainFields: ["module", "main"],
  target: "es2023",
  sourcemap: "external",
  preserveSymlinks: true,
  alias: { drp: "./sdk/index.ts" },
  external: ["drp:*", "wasi:*"],
}).catch(() => process.exit(1)); // esbuild has printed why.

const text = (ending) => outputFiles.find((file) => file.path.endsWith(ending)).text;
const [bundle, map] = [text(".js"), new SourceMap(JSON.parse(text(".map")))];
const places = bundle.split("\n").map((line, index) => {
  const { generatedLine, originalSource, originalLine } = map.findEntry(index, line.length);
  return generatedLine === index ? `${originalSource}:${originalLine + 1}` : "";
});

try {
  const jsSource = `${bundle}\nglobalThis.SOURCE_LINES = ${JSON.stringify(places.join("\n"))};\n`;
  const { component } = await componentize({ witPath, world: "guest", jsSource, sync: true });
  writeFileSync(output, component);
} catch (error) {
  console.error(error.message.replace(/[^( ]+:(\d+):\d+/g, (place, line) => places[line - 1] || place));
  process.exit(1);
}
