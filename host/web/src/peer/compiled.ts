// A machine on the browser's own engine. Whatever it cannot be sure of fails, and the interpreter does the run again.

import { copy, FAILED, type Host, hasRoom, type Machine, type Status, View } from "./machine.ts";

type Value = number | bigint;
type Callable = { run: (...values: Value[]) => unknown; params: string; results: string };

/** Thrown through a guest. It is made once, since making an error is slow. */
const STOPPED = new Error("the host stopped the guest");

/** Only messages that can mean one trap. The added code has checked for null functions already. */
const TRAPS: Record<string, Status> = {
  unreachable: 1,
  "unreachable executed": 1,
  "memory access out of bounds": 2,
  "table index is out of bounds": 3,
  "function signature mismatch": 4,
  "null function or function signature mismatch": 4,
  "divide result unrepresentable": 5,
  "divide by zero": 6,
  "remainder by zero": 6,
};

export class CompiledMachine implements Machine {
  readonly #host: Host;
  readonly #modules: WebAssembly.Module[];
  readonly #instances: WebAssembly.Instance[] = [];
  readonly #items: WebAssembly.ImportValue[] = [];
  /** By item. */
  readonly #views: View[] = [];
  readonly #callables: Callable[] = [];
  readonly #isWide: boolean[] = [];
  #thrown: unknown;

  constructor(host: Host, modules: WebAssembly.Module[]) {
    [this.#host, this.#modules] = [host, modules];
  }

  get problem(): string {
    return String(this.#thrown);
  }

  newMemory(pages: number): number {
    const memory = new WebAssembly.Memory({ initial: pages });
    this.#views[this.#items.length] = new View(memory);
    return this.#hold(memory);
  }

  newGlobal(wide: boolean, mutable: boolean, value: bigint): number {
    return this.#hold(new WebAssembly.Global({ value: wide ? "i64" : "i32", mutable }, wide ? value : Number(value)));
  }

  newFunction(type: string, id: number): number {
    const [params = "", results = ""] = type.split(">");
    const count = Math.max(params.length, results.length);
    const run = (...values: Value[]): unknown => {
      for (let slot = 0; slot < params.length; slot++) this.#store(slot, params[slot], values[slot] as Value);
      if (!this.#host.serve(id, count)) throw STOPPED;
      if (results.length > 1) return [...results].map((type, slot) => this.#load(slot, type));
      return results ? this.#load(0, results) : undefined;
    };
    this.#callables[this.#items.length] = { run, params, results };
    return this.#hold(run);
  }

  /** Names may repeat, but an engine reads the imports in their order. */
  instantiate(module: number, imports: Uint32Array): Status {
    let next = 0;
    const names = new Proxy({}, { get: () => this.#items[imports[next++] as number] });
    try {
      const compiled = this.#modules[module] as WebAssembly.Module;
      this.#instances.push(new WebAssembly.Instance(compiled, new Proxy({}, { get: () => names })));
      return 0;
    } catch (thrown) {
      this.#thrown = thrown;
      return FAILED;
    }
  }

  export(instance: number, name: string, type: string): number {
    const item = this.#instances[instance]?.exports[name];
    if (item === undefined) throw new Error(`\`${name}\` is missing`);
    const [params = "", results = ""] = type.split(">");
    if (type) this.#callables[this.#items.length] = { run: item as Callable["run"], params, results };
    return this.#hold(item);
  }

  call(item: number): Status {
    const { run, params, results } = this.#callables[item] as Callable;
    try {
      const values: Value[] = [];
      for (let slot = 0; slot < params.length; slot++) values.push(this.#load(slot, params[slot]));
      const result = run(...values);
      if (results.length === 1) this.#store(0, results, result as Value);
      else
        for (let slot = 0; slot < results.length; slot++) this.#store(slot, results[slot], (result as Value[])[slot]);
      return 0;
    } catch (thrown) {
      this.#thrown = thrown;
      return (thrown instanceof WebAssembly.RuntimeError && TRAPS[thrown.message]) || FAILED;
    }
  }

  get(item: number): void {
    const { value } = this.#items[item] as WebAssembly.Global;
    const { view, slots } = this.#host;
    if (typeof value === "bigint") view.numbers.setBigInt64(slots, value, true);
    else {
      view.numbers.setInt32(slots, value, true);
      view.numbers.setInt32(slots + 4, value >> 31, true);
    }
  }

  set(item: number): void {
    (this.#items[item] as WebAssembly.Global).value = this.#load(0, this.#isWide[item] ? "I" : "i");
  }

  read(item: number, at: number, length: number, to: number): void {
    copy(this.#views[item] as View, at, this.#host.view, to, length);
  }

  write(item: number, at: number, length: number, from: number): void {
    copy(this.#host.view, from, this.#views[item] as View, at, length);
  }

  grow(item: number, pages: number): void {
    (this.#items[item] as WebAssembly.Memory).grow(pages);
  }

  frames(): Uint32Array {
    const stack = this.#thrown instanceof Error ? (this.#thrown.stack ?? "") : "";
    const found = [...stack.matchAll(/\/guest(\d+)-\w+:wasm-function\[(\d+)\]/g)];
    return Uint32Array.from(found.flatMap(([, module, index]) => [Number(module), Number(index)]));
  }

  hasRoom(): boolean {
    return hasRoom();
  }

  /** Reading a global of a vector throws, and the executor sets none. */
  #hold(item: WebAssembly.ImportValue): number {
    try {
      this.#isWide[this.#items.length] = item instanceof WebAssembly.Global && typeof item.value === "bigint";
    } catch {}
    return this.#items.push(item) - 1;
  }

  #load(slot: number, type: string | undefined): Value {
    const [{ numbers }, at] = [this.#host.view, this.#host.slots + 8 * slot];
    if (type === "i") return numbers.getInt32(at, true);
    if (type === "I") return numbers.getBigInt64(at, true);
    return certain(type === "f" ? numbers.getFloat32(at, true) : numbers.getFloat64(at, true));
  }

  #store(slot: number, type: string | undefined, value: Value | undefined): void {
    const [{ numbers }, at] = [this.#host.view, this.#host.slots + 8 * slot];
    numbers.setInt32(at + 4, 0);
    if (type === "i") numbers.setInt32(at, value as number, true);
    else if (type === "I") numbers.setBigInt64(at, value as bigint, true);
    else if (type === "f") numbers.setFloat32(at, certain(value as number), true);
    else numbers.setFloat64(at, certain(value as number), true);
  }
}

/** JavaScript may change the bits of a NaN. */
function certain(float: number): number {
  if (Number.isNaN(float)) throw new Error("a NaN would have to pass through JavaScript");
  return float;
}
