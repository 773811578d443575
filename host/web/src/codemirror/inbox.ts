// Follows the text, and holds its updates until the editor can take them.

import type { DrpError, Stop } from "../client.ts";
import type { Arrival } from "./arrivals.ts";
import type { Target } from "./target.ts";

/** A write that leaves a query's value as it was may bring no update. */
const PATIENCE_MS = 1000;

export class Inbox {
  /** Whether the query gives a text at present. */
  isLive = false;
  readonly #target: Target;
  readonly #onChange: () => void;
  #held: Arrival[] = [];
  #stop: Stop;
  /** A second watch, which replaces the first if it answers sooner. A delta is exact, and a whole text is not. */
  #spare: Stop | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The first value of a spare that took over. It has every write that had its reply by then. */
  #fresh: Arrival | undefined;

  constructor(target: Target, onChange: () => void) {
    [this.#target, this.#onChange] = [target, onChange];
    this.#stop = this.#watch();
  }

  /** The oldest update. */
  take(): Arrival | undefined {
    return this.#held.shift();
  }

  /** The updates up to the first that has the write `seq`. If that is long in coming, the watch starts afresh. */
  takeThrough(seq: number): Arrival[] | undefined {
    const last = this.#held.findIndex((arrival) => arrival.seq >= seq || arrival === this.#fresh);
    if (last < 0) {
      this.#timer ??= setTimeout(() => {
        this.#spare = this.#watch();
      }, PATIENCE_MS);
      return undefined;
    }
    this.#stopWaiting();
    return this.#held.splice(0, last + 1);
  }

  close(): void {
    this.#stopWaiting();
    this.#stop();
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#spare?.();
    this.#timer = this.#spare = this.#fresh = undefined;
  }

  #watch(): Stop {
    const hear = (arrival: Arrival): void => {
      if (stop === this.#spare) {
        this.#stop();
        [this.#stop, this.#spare, this.#fresh] = [stop, undefined, arrival];
      }
      this.#held.push(arrival);
      this.isLive = true;
      this.#onChange();
    };
    const fail = (error: DrpError, ended: boolean): void => {
      this.#target.report(error);
      if (ended || !error.transient) this.isLive = false;
      this.#onChange();
    };
    const stop = this.#target.follow(hear, fail);
    return stop;
  }
}
