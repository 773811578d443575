/**
 * Throw one to refuse a call whose WIT function returns a `result`. Any other exception is a trap.
 * `payload` is the result's error: a string, unless the WIT names another type.
 */
export class Refusal<Payload = string> extends Error {
  override name = "Refusal";
  readonly payload: Payload;

  constructor(payload: Payload) {
    super(typeof payload === "string" ? payload : "the call was refused");
    this.payload = payload;
  }
}

/** Refuses the call unless the condition holds. */
export function ensure(condition: unknown, reason: string): asserts condition {
  if (!condition) throw new Refusal(reason);
}

/** A `u32` as the engine wants it. It would wrap or cut any other number without a word. */
export function whole(index: number): number {
  if (index >>> 0 !== index) throw new Refusal(`${index} is no index or count`);
  return index | 0;
}

/** Runs a host function, and turns its `err` into a {@link Refusal}. */
export function refusing<T>(call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw error instanceof Error && "payload" in error ? new Refusal(error.payload) : error;
  }
}
