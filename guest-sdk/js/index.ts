/**
 * Write a drp blueprint as sequential TypeScript or JavaScript.
 *
 * Declare the functions in `wit/world.wit`, and make the default export of `src/main.ts` a class that extends
 * {@link State}. Its fields are the state and its methods are the functions.
 *
 * State lives in the host. A field is a handle that names a place there, so each of its methods reads or writes at
 * once and nothing is loaded or saved. A call that throws changes nothing.
 */

export * from "./cells.ts";
export * as context from "./context.ts";
export * from "./counters.ts";
export * as history from "./history.ts";
export * from "./maps.ts";
export * from "./nested.ts";
export { ensure, Refusal } from "./refusal.ts";
export * from "./sequences.ts";
export * as signals from "./signals.ts";
export { State } from "./state.ts";
export * from "./tree.ts";
