// Guests in the four languages, and seeded arguments for any blueprint.

import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Call, WitType } from "../src/client.ts";
import { binary, scratch } from "./nodes.ts";

/**
 * The component of tests/guests/NAME. Any build will do for comparing engines, so this takes the newest that the Rust
 * tests have kept. With none, it builds as tests/src/guests.rs does.
 */
export function guest(name: string): Uint8Array {
  const shared = resolve(process.env.DRP_GUEST_TARGET_DIR || join(binary(), "../../guests"));
  const folder = join(shared, "components", name);
  const kept = (existsSync(folder) ? readdirSync(folder) : []).filter((file) => file.endsWith(".wasm"));
  const [newest] = kept.map((file) => join(folder, file)).sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  if (newest) return readFileSync(newest);

  const source = join("../../tests/guests", name);
  const project = name.endsWith("-rust") ? source : join(scratch(), name);
  if (project !== source) cpSync(source, project, { recursive: true, dereference: true });
  if (/-(ts|python)$/.test(name)) {
    const tools = join(shared, "tools", name.endsWith("-ts") ? "js" : "python");
    for (const needed of [tools, join(project, "target")]) mkdirSync(needed, { recursive: true });
    symlinkSync(tools, join(project, "target/tools"));
  }
  const env = { ...process.env, DRP_GUEST_TARGET_DIR: shared };
  return readFileSync(execFileSync(binary(), ["build", project], { env, encoding: "utf8" }).trim());
}

export type Signature = { name: string; params: { name: string; type: WitType }[] };
export type Abi = { create: Signature | null; updates: Signature[]; queries: Signature[] };

/** Values are few and mostly small, so that calls meet at the same keys and places. */
export class Dice {
  #state: number;
  readonly #strings: Record<string, string[]>;

  /** `strings` has those that parameters of some names take. */
  constructor(seed: number, strings: Record<string, string[]>) {
    [this.#state, this.#strings] = [seed, strings];
  }

  pick<T>(choices: readonly T[]): T {
    this.#state = (Math.imul(this.#state, 1_664_525) + 1_013_904_223) >>> 0;
    return choices[Math.floor((this.#state / 2 ** 32) * choices.length)] as T;
  }

  call({ name, params }: Signature): Call {
    return { function: name, args: params.map(({ name, type }) => this.#value(type, name)) };
  }

  #value(type: WitType, name = ""): unknown {
    if (type === "bool") return this.pick([false, true]);
    if (type === "char") return this.pick(["a", "🙂"]);
    if (type === "string") return this.pick(this.#strings[name] ?? ["a", "b", "añ🙂", ""]);
    if (type === "f32" || type === "f64") return this.pick([0, 0.1, -1, 1e-40, 3e38, Number.NaN]);
    if (type === "u64") return this.pick([1, 5, 40, 70, 2n ** 63n]);
    if (type === "s64") return this.pick([1, -3, 7, 2n ** 62n, 2n ** 62n]);
    if (typeof type === "string") return this.pick([0, 0, 0, 1, 1, 2, type.startsWith("s") ? -128 : 255]);
    if ("enum" in type) return this.pick(type.enum);
    if ("flags" in type) return type.flags.filter(() => this.pick([false, true]));
    if ("list" in type) return Array.from({ length: this.pick([0, 1, 3]) }, () => this.#value(type.list, name));
    if ("tuple" in type) return type.tuple.map((item) => this.#value(item));
    if ("record" in type) return Object.fromEntries(type.record.map(({ name, type }) => [name, this.#value(type)]));
    const tagged = (tag: string, inner: WitType | null) => (inner ? { tag, value: this.#value(inner) } : { tag });
    if ("variant" in type) return this.pick(type.variant.map(({ name, type }) => tagged(name, type)));
    if ("result" in type) return this.pick([tagged("ok", type.result.ok), tagged("err", type.result.err)]);
    const isNested = typeof type.option === "object" && "option" in type.option;
    return this.pick([null, isNested ? tagged("some", type.option) : this.#value(type.option, name)]);
  }
}
