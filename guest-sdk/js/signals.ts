/** Calls to the `receivers` of other objects. Arguments are the receiver's WIT values; give flags as a list of names. */

import host from "drp:blueprint/signals";
import { ensure, refusing } from "./refusal.ts";
import { toJson } from "./values.ts";

/** Where the running signal came from. */
export interface Origin {
  object: string;
  blueprint: string;
  /** True when the sender's keepers vouch for it. Otherwise the other fields are only the author's claim. */
  certified: boolean;
}

/**
 * Sends an immediate signal to an object on the author's node. It runs after this call returns, and if it fails this
 * call is refused too.
 */
export function send(target: string, receiver: string, ...args: unknown[]): void {
  host.send(target, receiver, toJson(args));
}

/**
 * Sends a certified signal. Once this call is final the target applies it exactly once, or this object's `refused`
 * receiver gets the arguments back as a JSON array. Refuses when the object has no keepers.
 */
export function post(target: string, receiver: string, ...args: unknown[]): void {
  refusing(() => host.post(target, receiver, toJson(args)));
}

/** The sender, inside a receiver. */
export function sender(): Origin | undefined {
  return host.sender() ?? undefined;
}

/** The sender of the running signal. Refuses unless its keepers vouch for it. */
export function certifiedSender(): Origin {
  const origin = sender();
  ensure(origin?.certified, "this function takes only certified signals");
  return origin;
}
