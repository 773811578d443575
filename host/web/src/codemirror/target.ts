// The text that an editor is bound to, and the requests that reach it.

import {
  type Batched,
  type Call,
  type Delta,
  DrpError,
  type ErrorListener,
  type ObjectHandle,
  type Presence,
  type Present,
  type Stop,
  toJson,
  type WriteOptions,
} from "../client.ts";
import { type Arrival, arrivalOf } from "./arrivals.ts";
import type { Splice } from "./edits.ts";

/** An `ObjectHandle`, even from another copy of the client. */
export interface SharedObject extends Pick<ObjectHandle, "deltas" | "batch" | "query"> {
  presence(listener: (others: Present[]) => void, onError: ErrorListener): Pick<Presence, "set" | "stop">;
}

/** A blueprint's names for the functions of `text`. Null turns off cursors, or undo, where it has none. */
export interface Functions {
  text: string;
  splice: string;
  cursor: string | null;
  position: string | null;
  undo: string | null;
  redo: string | null;
}

export interface TargetOptions {
  functions?: Partial<Functions>;
  /** What `text`, `splice`, `cursor` and `position` take before their own arguments. */
  args?: readonly unknown[];
  /** Told of each failure. One that is `transient` is being retried. Default: `console.error`. */
  onError?: (error: DrpError) => void;
}

const STANDARD = { text: "text", splice: "splice", cursor: "cursor", position: "position", undo: "undo", redo: "redo" };
const RETRY_MS = 1000;

export class Target {
  readonly object: SharedObject;
  readonly functions: Functions;
  /** Tells this text from the object's others. */
  readonly name: string;
  readonly #args: readonly unknown[];
  readonly #onError: (error: DrpError) => void;

  constructor(object: SharedObject, { functions, args = [], onError = console.error }: TargetOptions) {
    this.object = object;
    this.functions = { ...STANDARD, ...functions };
    this.name = toJson([this.functions.text, ...args]);
    [this.#args, this.#onError] = [[...args], onError];
  }

  /** The listener runs apart, so that it can neither break the binding nor re-enter it. */
  report(error: unknown): void {
    const known = error instanceof DrpError ? error : new DrpError({ code: "internal", message: `${error}` }, error);
    queueMicrotask(() => this.#onError(known));
  }

  follow(listener: (arrival: Arrival) => void, onError: ErrorListener): Stop {
    const { text } = this.functions;
    let isText = false;
    const take = (delta: Delta): void => {
      const arrival = arrivalOf(delta);
      // An update with no changes leaves the value what it was, which may be no string.
      isText = !!arrival && (isText || typeof arrival.content === "string");
      if (arrival && isText) listener(arrival);
      else onError(new DrpError({ code: "malformed", message: `the query \`${text}\` must give a string` }), false);
    };
    return this.object.deltas(text, this.#args, take, onError);
  }

  /** Gives the write's `seq`. */
  async splice(splices: Splice[], base: string): Promise<number> {
    const calls = splices.map((splice) => ({ function: this.functions.splice, args: [...this.#args, ...splice] }));
    return (await this.#write(calls, { base })).seq ?? 0;
  }

  /** Undoes or redoes up to `count` writes, and gives how many there were. */
  async revert(direction: "undo" | "redo", count: number): Promise<number> {
    const calls = Array.from({ length: count }, () => ({ function: this.functions[direction] ?? "", args: [] }));
    return (await this.#write(calls, {})).results.filter(Boolean).length;
  }

  /** The `seq` of the node's last write to any part of the object. Only a watch tells it, so this starts a small one. */
  lastSeq(): Promise<number> {
    const { cursor, text } = this.functions;
    const [query, args] = cursor ? [cursor, [...this.#args, 0]] : [text, this.#args];
    let stop: Stop;
    return new Promise<number>((resolve, reject) => {
      const fail: ErrorListener = (error, ended) => (ended || !error.transient) && reject(error);
      stop = this.object.deltas(query, args, ({ seq }) => resolve(seq), fail);
    }).finally(() => stop());
  }

  cursor(points: number, at: string): Promise<string> {
    return this.object.query(this.functions.cursor ?? "", [...this.#args, points], { at });
  }

  position(cursor: string, at: string): Promise<number> {
    return this.object.query(this.functions.position ?? "", [...this.#args, cursor], { at });
  }

  /** A write with no reply may have applied, so it is repeated under its key until the node says which. */
  async #write(calls: Call[], options: WriteOptions): Promise<Batched> {
    for (;;) {
      try {
        return await this.object.batch(calls, options);
      } catch (error) {
        if (!(error instanceof DrpError && error.transient && error.key)) throw error;
        options.key = error.key;
        this.report(error);
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }
}
