import crdt from "drp:blueprint/crdt";
import { Cell, CellMap } from "./cells.ts";
import { author, isId, pin } from "./context.ts";
import { ensure, refusing } from "./refusal.ts";
import { path, State } from "./state.ts";

/** A sum that starts at zero. Concurrent additions all count. */
export class Counter extends State {
  /** Adds `amount`, which may be negative. Refuses when the total would not fit in 64 bits. */
  add(amount: bigint | number): void {
    const wide = BigInt(amount);
    ensure(BigInt.asIntN(64, wide) === wide, `cannot add ${wide}: it does not fit in 64 bits`);
    refusing(() => crdt.counterAdd(this[path], wide));
  }

  value(): bigint {
    return crdt.counterValue(this[path]);
  }
}

/**
 * A counter with reservations, which is never negative.
 *
 * Anyone may spend the unreserved part, and of two concurrent spends of its last unit one is void. A reserved part can
 * be spent only by its holder, so no concurrent spend can void a spend that the reservation covers.
 */
export class BoundedCounter extends State {
  private readonly total = new Cell<bigint>();
  private readonly free = new Cell<bigint>();
  private readonly held = new CellMap<bigint>();

  /** Everything, reserved or not. */
  value(): bigint {
    return this.total.get() ?? 0n;
  }

  /** The part that anyone may spend or reserve. */
  unreserved(): bigint {
    return this.free.get() ?? 0n;
  }

  /** The part that only the author with the key `who` may spend. */
  reserved(who: string): bigint {
    return this.held.get(who) ?? 0n;
  }

  /** Each holder's key and reservation. */
  reservations(): [string, bigint][] {
    return this.held.entries();
  }

  /** Adds to the unreserved part. */
  add(amount: bigint): void {
    checkAmount(amount);
    const total = this.value() + amount;
    ensure(total < 2n ** 64n, "the total would not fit in 64 bits");
    this.total.set(total);
    this.free.set(this.unreserved() + amount);
  }

  /** Sets `amount` of the unreserved part aside for the author with the key `who`. */
  reserve(who: string, amount: bigint): void {
    checkAmount(amount);
    ensure(isId(who), "a reservation is for an author's key: 64 lower-case hexadecimal digits");
    const free = this.unreserved();
    ensure(amount <= free, `cannot reserve ${amount}: only ${free} is unreserved`);
    this.free.set(free - amount);
    this.hold(who, this.reserved(who) + amount);
  }

  /** Returns `amount` of the author's own reservation to the unreserved part. */
  release(amount: bigint): void {
    checkAmount(amount);
    const held = this.reserved(author());
    ensure(amount <= held, `cannot release ${amount}: only ${held} is reserved for you`);
    this.hold(author(), held - amount);
    this.free.set(this.unreserved() + amount);
  }

  /**
   * Takes `amount` from the author's reservation if that covers it. Otherwise takes from the unreserved part, and only
   * what that lacks from the reservation.
   */
  spend(amount: bigint): void {
    checkAmount(amount);
    const [held, free] = [this.reserved(author()), this.unreserved()];
    // Pinned, so that a replay never takes more of the reservation than the author's later spends count on.
    const share = pin("reserved", amount <= held ? amount : amount - free);
    const own = share < 0n ? 0n : [share, amount, held].reduce((least, next) => (next < least ? next : least));
    ensure(amount - own <= free, `cannot spend ${amount}: only ${own + free} is available`);
    if (own > 0n) this.hold(author(), held - own);
    this.free.set(free - (amount - own));
    this.total.set(this.value() - amount);
  }

  private hold(who: string, amount: bigint): void {
    if (amount === 0n) this.held.delete(who);
    else this.held.set(who, amount);
  }
}

function checkAmount(amount: bigint): void {
  ensure(amount >= 0n, `the amount ${amount} is negative`);
}
