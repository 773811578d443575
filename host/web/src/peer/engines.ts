// The two engines that run guests' core modules for the executor. host/browser/src/engine is the other side.

import { CompiledMachine } from "./compiled.ts";
import { download } from "./download.ts";
import { InterpretedMachine } from "./interpreted.ts";
import { type Host, type Machine, View } from "./machine.ts";

type Code = { machine(): Machine };

/** `relaxed_madd(x, x, z)` in 32-bit floats, with the first lane as its result. */
const MADD = [0x20, 0, 0xfd, 0x13, 0x20, 0, 0xfd, 0x13, 0x20, 1, 0xfd, 0x13, 0xfd, 0x85, 2, 0xfd, 0x1f, 0, 0x0b];
const PROBE = [
  ...[0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
  ...[1, 7, 1, 0x60, 2, 0x7d, 0x7d, 1, 0x7d],
  ...[3, 2, 1, 0],
  ...[7, 5, 1, 1, 0x66, 0, 0],
  ...[10, MADD.length + 3, 1, MADD.length + 1, 0, ...MADD],
];

export class Engines {
  readonly fuses = fuses();
  readonly #host: Host;
  readonly #url: string;
  #interpreter: WebAssembly.Module | undefined;

  constructor(node: { memory: WebAssembly.Memory; slots: number; serve: Host["serve"] }, interpreter: string) {
    this.#host = { view: new View(node.memory), slots: node.slots, serve: node.serve };
    this.#url = interpreter;
  }

  compile(modules: Uint8Array<ArrayBuffer>[]): Code {
    const compiled = modules.map((module) => new WebAssembly.Module(module));
    return { machine: () => new CompiledMachine(this.#host, compiled) };
  }

  interpret(modules: Uint8Array[]): Code {
    this.#interpreter ??= new WebAssembly.Module(download(this.#url));
    const interpreter = this.#interpreter;
    return { machine: () => new InterpretedMachine(this.#host, interpreter, modules) };
  }
}

/** The square has a last bit that only a fused operation keeps. */
function fuses(): boolean {
  if (!WebAssembly.validate(new Uint8Array(PROBE))) return false;
  const { f } = new WebAssembly.Instance(new WebAssembly.Module(new Uint8Array(PROBE))).exports;
  return (f as (x: number, z: number) => number)(1 + 2 ** -12, -(1 + 2 ** -11)) === 2 ** -24;
}
