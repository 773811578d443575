// The versions that a node keeps, laid along one line.
//
// To learn how many vertices an earlier epoch has, the node must replay it. So each epoch gets an equal share of the line,
// and only those that are visited are asked about.

import type { Versions } from "../client.ts";

export type Place = { epoch: number; count: number; digest?: string | undefined };
/** A place, a share of the way through an epoch, or whichever version is the latest. */
export type Aim = Place | { epoch: number; share: number } | { latest: true };

export function nameOf({ epoch, count, digest }: Place): string {
  return digest ? `${epoch}x${count}x${digest}` : `${epoch}.${count}`;
}

export class Timeline {
  /** The present version. Its `kept` says what the line holds. */
  latest: Versions;
  readonly #describe: (at: string) => Promise<Versions>;
  readonly #sizes = new Map<number, number>();

  constructor(latest: Versions, describe: (at: string) => Promise<Versions>) {
    this.latest = latest;
    this.#describe = describe;
  }

  /** How many epochs share the line. A present one with no vertices is only the line's end. */
  get length(): number {
    const { epoch, vertices } = this.latest;
    return Math.max(1, this.#indexOf(epoch) + Math.sign(vertices));
  }

  keeps(epoch: number): boolean {
    return this.latest.kept.some(([first, last]) => first <= epoch && epoch <= last);
  }

  /** The kept epoch with this index, or the nearest at either end. */
  epochAt(index: number): number {
    let rest = Math.max(0, index);
    for (const [first, last] of this.latest.kept) {
      if (first + rest <= last) return first + rest;
      rest -= last - first + 1;
    }
    return this.latest.epoch;
  }

  /** What lies at a point from 0 to 1. */
  aimAt(point: number): Aim {
    const along = point * this.length;
    return point >= 1 ? { latest: true } : { epoch: this.epochAt(Math.floor(along)), share: along % 1 };
  }

  pointOf({ epoch, count, vertices }: Versions): number {
    const size = epoch === this.latest.epoch ? this.latest.vertices : vertices;
    return Math.min(1, (this.#indexOf(epoch) + count / Math.max(1, size)) / this.length);
  }

  /** The nearest snapshot before or after an aim. After the last one comes the latest version. */
  snapshotBeside(aim: Aim, direction: -1 | 1): Aim {
    const from = "latest" in aim ? this.latest : aim;
    const isPastSnapshot = ("share" in from ? from.share : from.count) > 0 && this.keeps(from.epoch);
    if (direction < 0) return { epoch: this.epochAt(this.#indexOf(from.epoch) - (isPastSnapshot ? 0 : 1)), count: 0 };
    return from.epoch < this.latest.epoch ? { epoch: this.#after(from.epoch), count: 0 } : { latest: true };
  }

  /** The place that is `steps` versions after an aim. Steps stop at the ends of the line. */
  async locate(aim: Aim, steps: number): Promise<Place> {
    const from = "latest" in aim ? { epoch: this.latest.epoch, count: this.latest.count } : aim;
    if (steps === 0 && "count" in from) return from;
    let { epoch } = from;
    if (!this.keeps(epoch)) return { epoch: this.#after(epoch), count: 0 };
    const size = await this.#size(epoch);
    let count = steps + ("share" in from ? Math.round(from.share * size) : Math.min(from.count, size + 1));
    while (count < 0 && this.#indexOf(epoch) > 0) {
      epoch = this.epochAt(this.#indexOf(epoch) - 1);
      count += (await this.#size(epoch)) + 1;
    }
    while (epoch < this.latest.epoch && count > (await this.#size(epoch))) {
      count -= (await this.#size(epoch)) + 1;
      epoch = this.#after(epoch);
    }
    return { epoch, count: Math.max(0, Math.min(count, await this.#size(epoch))) };
  }

  /** How many kept epochs come before this one. */
  #indexOf(epoch: number): number {
    return this.latest.kept.reduce((sum, [first, last]) => sum + Math.max(0, Math.min(epoch, last + 1) - first), 0);
  }

  #after(epoch: number): number {
    return this.epochAt(this.#indexOf(epoch + 1));
  }

  async #size(epoch: number): Promise<number> {
    if (epoch === this.latest.epoch) return this.latest.vertices;
    const size = this.#sizes.get(epoch) ?? (await this.#describe(String(epoch))).vertices;
    this.#sizes.set(epoch, size);
    return size;
  }
}
