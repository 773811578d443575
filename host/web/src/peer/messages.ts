// What a page and the node say to each other. In a tab that does not lead, its worker passes them on.

import type { Fault } from "../client.ts";

/** What a page asks of the network. */
export type Wishes = { peers: string[]; relays: string[]; hold: boolean; token: string };

/** A worker's first message. It has the addresses of the interpreter and of the standard blueprints. */
export type Setup = {
  name: string;
  durable: boolean;
  /** Whether the node stays offline and loads no object by itself, since one of them keeps crashing it. */
  cautious: boolean;
  module: WebAssembly.Module;
  interpreter: string;
  standard: Record<string, string>;
};

/** An `id` names a request with its reply, or a socket. Headers are names and values in turn. */
export type ToNode =
  | { type: "hello"; wishes: Wishes }
  | { type: "request"; id: number; method: string; path: string; headers: string[]; body: string | Blob | null }
  | { type: "pull" | "drop"; id: number }
  | { type: "say"; id: number; text: string };

/** `refused` ends the peer for good. */
export type FromNode =
  { type: "ready"; author: string } | { type: "refused"; error: Fault } | { type: "warning"; text: string } | Answer;

/** A reply without `whole` is read by pulling pieces, until one has no bytes. */
export type Answer =
  | { type: "reply"; id: number; status: number; headers: string[]; whole: Uint8Array<ArrayBuffer> | undefined }
  | { type: "piece"; id: number; bytes: Uint8Array<ArrayBuffer> | undefined }
  | { type: "error"; id: number; error: Fault }
  | { type: "said"; id: number; text: string };

export type ToWorker = ToNode | { type: "close" };

/** `linked` asks for a hello. `lost` ends all that was under way, and `failed` and `closed` end the worker too. */
export type FromWorker = FromNode | { type: "linked" | "lost" | "closed" } | { type: "failed"; error: Fault };

export const EVICTED: Fault = {
  code: "internal",
  message: "the browser has cleared this site's storage, with the peer's key; open a new peer, and subscribe again",
};

export const CRASHED = "the node has run out of memory, or met a bug";

/** The node throws its errors as JSON. */
export function faultOf(thrown: unknown): Fault {
  if (typeof thrown === "string" && thrown.startsWith("{")) return JSON.parse(thrown) as Fault;
  if (thrown instanceof WebAssembly.RuntimeError) {
    return { code: "internal", message: `${CRASHED}: ${thrown.stack}` };
  }
  return { code: "internal", message: thrown instanceof Error ? thrown.message : String(thrown) };
}
