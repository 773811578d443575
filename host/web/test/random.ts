// Random choices that a seed repeats.

const LETTERS = ["a", "a", "b", " ", "\n", "\r", "é", "日", "😀", "😁", "🦀"];

export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1);
  }

  /** From 0 up to but not including `bound`. */
  below(bound: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }

  /** Up to `most` code points, of every width. */
  text(most: number): string {
    return Array.from({ length: this.below(most + 1) }, () => this.pick(LETTERS)).join("");
  }
}
