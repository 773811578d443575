import type { Page, Spot } from "./model.ts";

/** What is on the screen. An index that the user picks there is sent with `version`, so it means what they saw. */
export class Shown {
  readonly pages = new Map<string, Page>();
  version: string | undefined;

  /** A query is heard from only when its value changes, so all values on the screen hold at the newest version of any. */
  saw(version: string): void {
    const [epoch = 0, count = 0] = version.split("x").map(Number);
    const [oldEpoch = -1, oldCount = -1] = this.version?.split("x").map(Number) ?? [];
    if ((epoch - oldEpoch || count - oldCount) >= 0) this.version = version;
  }

  total(column: string): number {
    return this.pages.get(column)?.total ?? 0;
  }

  find(id: string): Spot | undefined {
    for (const [column, { start, cards }] of this.pages) {
      const offset = cards.findIndex((card) => card.id === id);
      if (offset >= 0) return { column, index: start + offset };
    }
    return undefined;
  }
}
