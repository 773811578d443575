// A machine on the interpreter, which host/browser/interpreter builds.

import { copy, FAILED, type Host, hasRoom, type Machine, type Status, View } from "./machine.ts";

interface Interpreter {
  memory: WebAssembly.Memory;
  slots(): number;
  buffer(length: number): number;
  add_module(): Status;
  new_memory(pages: number): number;
  new_global(wide: boolean, mutable: boolean, value: bigint): number;
  new_function(id: number): number;
  instantiate(module: number): Status;
  export(instance: number): number;
  call(item: number): Status;
  get(item: number): bigint;
  set(item: number, value: bigint): void;
  data(item: number): number;
  grow(item: number, pages: number): number;
}

const SLOTS = 17;
const encoder = new TextEncoder();

export class InterpretedMachine implements Machine {
  problem = "the interpreter has run out of stack or memory, or cannot run a module";
  readonly #host: Host;
  readonly #inner: Interpreter;
  readonly #view: View;
  readonly #slots: number;
  /** How many slots each of the host's functions takes. The host looks for a result's address in the last. */
  readonly #counts: number[] = [];
  /** An exception has passed through the interpreter, so it cannot be entered again. */
  #isBroken = false;

  constructor(host: Host, interpreter: WebAssembly.Module, modules: Uint8Array[]) {
    const serve = (id: number): boolean => {
      copy(this.#view, this.#slots, host.view, host.slots, 8 * SLOTS);
      const goesOn = host.serve(id, this.#counts[id] as number);
      copy(host.view, host.slots, this.#view, this.#slots, 8 * SLOTS);
      return goesOn;
    };
    this.#host = host;
    this.#inner = new WebAssembly.Instance(interpreter, { host: { serve } }).exports as unknown as Interpreter;
    [this.#view, this.#slots] = [new View(this.#inner.memory), this.#inner.slots()];
    for (const module of modules) {
      if (this.#with(module).add_module() !== 0) throw new Error("the interpreter cannot read a module");
    }
  }

  newMemory(pages: number): number {
    return made(this.#inner.new_memory(pages));
  }

  newGlobal(wide: boolean, mutable: boolean, value: bigint): number {
    return made(this.#inner.new_global(wide, mutable, value));
  }

  newFunction(type: string, id: number): number {
    this.#counts[id] = Math.max(...type.split(">").map((letters) => letters.length));
    return made(this.#with(encoder.encode(type)).new_function(id));
  }

  instantiate(module: number, imports: Uint32Array): Status {
    return this.#guarded(() => this.#with(new Uint8Array(imports.slice().buffer)).instantiate(module));
  }

  export(instance: number, name: string): number {
    return made(this.#with(encoder.encode(name)).export(instance));
  }

  call(item: number): Status {
    const { view, slots } = this.#host;
    copy(view, slots, this.#view, this.#slots, 8 * SLOTS);
    const status = this.#guarded(() => this.#inner.call(item));
    copy(this.#view, this.#slots, view, slots, 8 * SLOTS);
    return status;
  }

  /** The executor reads globals after a failure too. A 0 gives the failure no other cause. */
  get(item: number): void {
    this.#host.view.numbers.setBigInt64(this.#host.slots, this.#isBroken ? 0n : this.#inner.get(item), true);
  }

  set(item: number): void {
    this.#inner.set(item, this.#host.view.numbers.getBigInt64(this.#host.slots, true));
  }

  read(item: number, at: number, length: number, to: number): void {
    copy(this.#view, (this.#inner.data(item) >>> 0) + at, this.#host.view, to, length);
  }

  write(item: number, at: number, length: number, from: number): void {
    copy(this.#host.view, from, this.#view, (this.#inner.data(item) >>> 0) + at, length);
  }

  grow(item: number, pages: number): void {
    if (!this.#inner.grow(item, pages)) made(-1);
  }

  frames(): Uint32Array {
    return new Uint32Array();
  }

  hasRoom(): boolean {
    return hasRoom();
  }

  #with(bytes: Uint8Array): Interpreter {
    const at = this.#inner.buffer(bytes.length) >>> 0;
    this.#view.bytes.set(bytes, at);
    return this.#inner;
  }

  #guarded(step: () => Status): Status {
    try {
      return step();
    } catch (thrown) {
      [this.problem, this.#isBroken] = [String(thrown), true];
      return FAILED;
    }
  }
}

function made(item: number): number {
  if (item < 0) throw new Error("the interpreter has run out of memory");
  return item;
}
