/** How handles map onto the host's cells. The members are symbols, so that no method of a blueprint can hide one. */

import host from "drp:blueprint/state";

/** Where a handle's cells are. */
export const path = Symbol("path");
/** Finds the handle that holds the cell at a relative path. */
export const find = Symbol("find");

export type Path = readonly string[];

/** Spreading costs more than twice the fuel. */
export const child = (parent: Path, name: string): Path => parent.toSpliced(parent.length, 0, name);

/** Nothing replays a query, so it need not pin what it saw. The glue sets this. */
export const running = { isQuery: false };

/** The largest count that the host takes. */
export const ALL = 0xffff_ffff;

/** A part of an object's state. In a subclass, each field that holds a `State` is stored under the field's name. */
export class State {
  /** Set by {@link place}, after the constructor has run. */
  declare [path]: readonly string[];

  [find](rest: readonly string[]): State | undefined {
    const [name, ...beneath] = rest;
    if (name === undefined) return this;
    const field: unknown = Reflect.get(this, name);
    return field instanceof State ? field[find](beneath) : undefined;
  }
}

/** Points a new handle and its fields at the cells beneath `at`. Makes no host call. */
export function place<S extends State>(state: S, at: readonly string[]): S {
  if (state[path]) {
    throw new TypeError(`${at.join("/")} shares its handle with ${state[path].join("/")}; give each a new one`);
  }
  state[path] = at;
  // A listing places every field of every entry, and an iterator would cost more than the rest of this loop.
  const names = Object.keys(state);
  for (let index = 0; index < names.length; index++) {
    const name = names[index] as keyof S & string;
    const field = state[name];
    if (field instanceof State) place(field, child(at, name));
  }
  return state;
}

/** The names beneath a handle, in the order of their code points. */
export function children(state: State): string[] {
  return host.scan(state[path], null, ALL).map((child) => child.name);
}
