import { Counter, State } from "drp";
import type { Blueprint } from "wit";

/** A number that anyone can add to. */
export default class Tally extends State implements Blueprint {
  total = new Counter();

  add(n: bigint): bigint {
    this.total.add(n);
    return this.total.value();
  }

  value(): bigint {
    return this.total.value();
  }
}
