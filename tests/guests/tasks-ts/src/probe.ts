import * as drp from "drp";
import type { Observation, Part, Step } from "wit";

let calls = 0;

/** The rest of the SDK, and what an ordinary program could make differ between runs. */
export class Probe extends drp.State {
  register = new drp.MultiRegister<number>();
  map = new drp.SetWinsMap<number>();
  strict = new drp.DeleteWinsMap<number>();
  ban = new drp.RemoveWinsSet();
  once = new drp.TwoPhaseSet();
  cells = new drp.CellMap<number>();
  list = new drp.List<number>();
  tallies = new drp.GrowMap(() => new drp.Counter());
  nested = new drp.NestedMap(() => new drp.Counter());
  peaks = new drp.NestedMap(() => new drp.Joined<number>(Math.max));
  stock = new drp.BoundedCounter();
  seen = new drp.List<Observation>();

  poke(step: Step, key: string, n: number): void {
    const steps: Record<Step, () => unknown> = {
      "register-set": () => this.register.set(n),
      "register-clear": () => this.register.clear(),
      "map-set": () => this.map.set(key, n),
      "map-remove": () => this.map.delete(key),
      "strict-set": () => this.strict.set(key, n),
      "strict-remove": () => this.strict.delete(key),
      "strict-in-place": () => this.strict.keepMarkersInPlace(),
      "strict-aside": () => this.strict.putMarkersAside(),
      "ban-add": () => this.ban.add(key),
      "ban-remove": () => this.ban.delete(key),
      "once-add": () => this.once.add(key),
      "once-remove": () => this.once.delete(key),
      "cells-set": () => this.cells.set(key, n),
      "cells-remove": () => this.cells.delete(key),
      "list-insert": () => this.list.insert(n >> 1, n),
      "list-remove": () => this.list.remove(n),
      "tallies-add": () => this.tallies.entry(key).add(n),
      "nested-add": () => this.nested.entry(key).add(n),
      "nested-bump": () => this.nested.get(key)?.add(n),
      "nested-remove": () => this.nested.delete(key),
      "peaks-join": () => this.peaks.entry(key).join(n),
      "stock-add": () => this.stock.add(BigInt(n)),
      "stock-reserve": () => this.stock.reserve(drp.context.author(), BigInt(n)),
      "stock-release": () => this.stock.release(BigInt(n)),
      "stock-spend": () => this.stock.spend(BigInt(n)),
    };
    steps[step]();
  }

  peek(): string[] {
    return [
      ...this.register.values().map((n) => `register - ${n}`),
      ...this.map.entries().map(([key, n]) => `map ${key} ${n}`),
      ...this.strict.entries().map(([key, n]) => `strict ${key} ${n}`),
      ...this.ban.items().map((key) => `ban ${key} 1`),
      ...this.once.items().map((key) => `once ${key} 1`),
      ...this.cells.entries().map(([key, n]) => `cells ${key} ${n}`),
      ...this.list.items().map((n) => `list - ${n}`),
      ...this.tallies.entries().map(([key, counter]) => `tallies ${key} ${counter.value()}`),
      ...this.nested.entries().map(([key, counter]) => `nested ${key} ${counter.value()}`),
      ...this.peaks.entries().map(([key, peak]) => `peaks ${key} ${peak.get() ?? 0}`),
      `stock all ${this.stock.value()}`,
      `stock unreserved ${this.stock.unreserved()}`,
    ];
  }

  page(part: Part, after: string | null, limit: number | null): string[] {
    const listed = this[part];
    const entries = limit !== null ? listed.page(after, limit) : after === null ? listed : listed.iterate(after);
    return [...entries].map((entry) => {
      const [key, value] = typeof entry === "string" ? [entry, 1] : entry;
      return `${key} ${typeof value === "number" ? value : value.value()}`;
    });
  }

  observe(): void {
    console.log("observing");
    calls += 1;
    const order = [...new Set("ant bee cat dog eel fox gnu hen".split(" "))].join(" ");
    this.seen.push({ clockMillis: BigInt(Date.now()), draw: Math.floor(Math.random() * 2 ** 32), order, calls });
  }

  observations(): Observation[] {
    return this.seen.items();
  }

  crash(message: string): void {
    throw new RangeError(message);
  }
}
