// What the executor asks of either engine.

/**
 * Holds instances of core modules. Their functions, memories, tables and globals are *items*, by number. Values travel
 * in the node's *slots* of 64 bits each. A type is written as its parameters, `>` and its results: `iI>fF`.
 */
export interface Machine {
  /** Why the last step had the status `FAILED`. */
  readonly problem: string;
  newMemory(pages: number): number;
  newGlobal(wide: boolean, mutable: boolean, value: bigint): number;
  newFunction(type: string, id: number): number;
  instantiate(module: number, imports: Uint32Array): Status;
  export(instance: number, name: string, type: string): number;
  call(item: number): Status;
  get(item: number): void;
  set(item: number): void;
  /** The ranges are in bounds. `to` and `from` are in the node's memory. */
  read(item: number, at: number, length: number, to: number): void;
  write(item: number, at: number, length: number, from: number): void;
  grow(item: number, pages: number): void;
  /** Where the last step stopped, innermost first: modules and functions in turn. */
  frames(): Uint32Array;
  /** Whether the stack has room for the node's own code. */
  hasRoom(): boolean;
}

/** 0 for success. 1 to 6 are the traps: unreachable, memory, table, signature, overflow and division. */
export type Status = number;
/** The host stopped the guest, or else this engine cannot tell what the step comes to. */
export const FAILED: Status = 7;

export interface Host {
  view: View;
  /** The address of the first slot. */
  slots: number;
  /** Serves a guest's call, which takes this many slots. False if the guest must stop. */
  serve(id: number, count: number): boolean;
}

/** Looks at a memory, also after it has grown. */
export class View {
  readonly memory: WebAssembly.Memory;
  #bytes = new Uint8Array();
  #numbers = new DataView(this.#bytes.buffer);

  constructor(memory: WebAssembly.Memory) {
    this.memory = memory;
  }

  get bytes(): Uint8Array {
    if (this.#bytes.length === 0) {
      this.#bytes = new Uint8Array(this.memory.buffer);
      this.#numbers = new DataView(this.#bytes.buffer);
    }
    return this.#bytes;
  }

  get numbers(): DataView {
    void this.bytes;
    return this.#numbers;
  }
}

export function copy({ bytes: source }: View, from: number, { bytes: target }: View, to: number, length: number): void {
  // Making a subarray costs as much as moving this many bytes one by one.
  if (length > 32) target.set(source.subarray(from, from + length), to);
  else for (let at = 0; at < length; at++) target[to + at] = source[from + at] as number;
}

/** As arguments, they take 128 KiB of stack. */
const BALLAST: number[] = new Array(16_384).fill(0);

export function hasRoom(): boolean {
  try {
    return Reflect.apply(Array.isArray, undefined, BALLAST) === false;
  } catch {
    return false;
  }
}
