/** Joins a blueprint's class to the component's exports. The code that `drp build` generates calls this. */

import { Joined } from "./cells.ts";
import { log, random } from "./context.ts";
import { Refusal } from "./refusal.ts";
import { find, place, running, State } from "./state.ts";
import { fromEngine, type Places, toEngine } from "./unsigned.ts";
import { decode, encode, toJson } from "./values.ts";

/** The place in the sources of each line of the bundle, one to a line. `drp build` defines it. */
declare const SOURCE_LINES: string;

/** Modules run once, during the build, where there is no host to call. */
let hasHost = false;

const bakedRandom = Math.random;
// The engine's own seed is part of the component, so every call would draw the same numbers.
Math.random = () => (hasHost ? Number(random() >> 11n) / 2 ** 53 : bakedRandom());

const show = (value: unknown): string => (typeof value === "object" ? showObject(value) : String(value));
const showObject = (value: unknown): string => (value instanceof Error ? explain(value) : toJson(value));
const print = (...values: unknown[]): void => (hasHost ? log(values.map(show).join(" ")) : undefined);
globalThis.console = { debug: print, error: print, info: print, log: print, warn: print };

function explain(error: Error): string {
  const frames = (error.stack ?? "").split("\n").filter((frame) => frame !== "");
  const places = SOURCE_LINES.split("\n");
  const locate = (frame: string): string =>
    frame.replace(/[^( ]+:(\d+):\d+/, (place, line) => places[Number(line) - 1] || place);
  return [`${error}`, ...frames.map(locate)].join("\n");
}

type Exported = (...args: never[]) => unknown;

/** Whether a function returns a `result`, and which of its values need converting. */
interface Signature {
  fallible: boolean;
  params: Places | null;
  ok: Places | null;
  err: Places | null;
}

/** Makes an export of `body`. Only a fallible one can refuse, and all else that it throws is logged and traps. */
function exported(body: Exported, { fallible, params, ok, err }: Signature, isQuery = false): Exported {
  return (...args) => {
    hasHost = true;
    running.isQuery = isQuery;
    try {
      const result = body(...(fromEngine(args, params) as never[]));
      if (result instanceof Promise) throw new TypeError("a blueprint's function cannot be async");
      return toEngine(result ?? null, ok);
    } catch (error) {
      if (fallible && error instanceof Refusal) throw { payload: toEngine(error.payload, err) };
      log(`Uncaught ${show(error)}`);
      // The engine passes off whatever is thrown as the function's `err`, and traps only if it cannot read that.
      throw {
        get payload(): never {
          throw "see the exception above";
        },
      };
    }
  };
}

/** The default export of a blueprint's main module. */
type Class = (new () => State) & { ranks?: Record<string, number> };

export class Glue {
  readonly #state: State;
  readonly #ranks = new Map<string, number>();
  readonly #writers: string[];

  /** `ranked` gives the WIT name of each method that is an update or a receiver. */
  constructor(blueprint: Class, ranked: Record<string, string>) {
    if (!(blueprint?.prototype instanceof State)) {
      throw new TypeError("the main module's default export must be a class that extends State");
    }
    this.#state = place(new blueprint(), []);
    this.#writers = ["create", "migrate", ...Object.keys(ranked)];
    for (const [method, rank] of Object.entries(blueprint.ranks ?? {})) {
      const name = Object.hasOwn(ranked, method) ? ranked[method] : undefined;
      if (!name) throw new TypeError(`\`ranks\` names \`${method}\`, and only an update or a receiver has a rank`);
      if ((rank | 0) !== rank) throw new RangeError(`the rank of \`${method}\` must be an integer of 32 bits`);
      this.#ranks.set(name, rank);
    }
  }

  method(name: string, signature: Signature): Exported {
    const method: unknown = Reflect.get(this.#state, name);
    if (typeof method !== "function") {
      const mend = method === undefined ? "add a method of that name" : "rename the field that hides its method";
      throw new TypeError(`the world exports \`${name}\`; ${mend}`);
    }
    return exported(method.bind(this.#state), signature, !this.#writers.includes(name));
  }

  semantics(): { rank: Exported; merge: Exported } {
    const merge = (at: string[], ours: Uint8Array, theirs: Uint8Array): Uint8Array => {
      const cell = this.#state[find](at);
      if (!(cell instanceof Joined)) throw new TypeError(`the state has no \`Joined\` cell at ${at.join("/")}`);
      return encode(cell.merge(decode(ours), decode(theirs)));
    };
    const signature = { fallible: false, params: null, ok: null, err: null };
    return { rank: (name: string) => this.#ranks.get(name) ?? 0, merge: exported(merge, signature) };
  }
}
