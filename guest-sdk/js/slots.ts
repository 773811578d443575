/**
 * The cells of maps and sets. What must be remembered of a removed key lies beneath the empty key, which a scan passes
 * in one step, so whoever scans must check that the empty key is really there. All four SDKs use the same paths.
 *
 * - `map/KEY` holds the key's values, or its life in a nested map.
 * - `map/""/""/KEY` holds its markers, or the life that its removal began.
 * - `map/""/layout` says where a removal puts its marker.
 *
 * The first SDK kept a marker in place, in the key's own cell, and such markers are still read. A call that was written
 * with that SDK pins what its author saw of that cell alone, and its replay would lift every marker that lies aside,
 * seen or not. So a map that it wrote to goes on putting markers in place, while it is in the same object.
 */

import context from "drp:blueprint/context";
import crdt from "drp:blueprint/crdt";
import host from "drp:blueprint/state";
import { child, type Path } from "./state.ts";
import { text, utf8 } from "./values.ts";

/** No value is empty, so an empty version is a removal that hides the writes concurrent with it. */
const MARKER = new Uint8Array();
/** In the cell of a key's markers, what a later write leaves of them. */
const LIFTED = Uint8Array.of(1);

function hasMarker(versions: Uint8Array[]): boolean {
  for (let index = 0; index < versions.length; index++) {
    if (versions[index]?.length === 0) return true;
  }
  return false;
}

/** The cell that remembers the removal of a key. */
export const aside = (map: Path, key: string): Path => map.toSpliced(map.length, 0, "", "", key);

/** What a removal does to the writes concurrent with it. */
export interface Policy {
  latest(map: Path, key: string): Uint8Array | undefined;
  write(map: Path, key: string, version: Uint8Array): void;
  remove(map: Path, key: string): void;
}

export const writeWins: Policy = {
  latest(map, key) {
    const versions = crdt.multiRead(child(map, key));
    return hasMarker(versions) ? undefined : versions[versions.length - 1];
  },
  write: (map, key, version) => crdt.multiWrite(child(map, key), version),
  remove: (map, key) => crdt.multiWrite(child(map, key), null),
};

/** Each write of a key writes the cell of its markers once, so that it pins those that its author saw. */
export const removalWins: Policy = {
  latest(map, key) {
    const version = writeWins.latest(map, key);
    return version && !hasMarker(crdt.multiRead(aside(map, key))) ? version : undefined;
  },
  write(map, key, version) {
    decideLayout(map);
    const markers = aside(map, key);
    // This leaves a version, so that a write which saw it also replaces this author's marker, should it turn void.
    crdt.multiWrite(markers, crdt.multiRead(markers).length > 0 ? LIFTED : null);
    writeWins.write(map, key, version);
  },
  remove(map, key) {
    if (decideLayout(map)) {
      removalWins.write(map, key, MARKER);
    } else {
      crdt.multiWrite(aside(map, key), MARKER);
      writeWins.remove(map, key);
    }
  },
};

/** It names the objects in which markers stay in place, so that a merge does not carry that to another object. */
const layout = (map: Path): Path => [...map, "", "layout"];

export function setLayout(map: Path, inPlace: boolean): void {
  crdt.multiWrite(layout(map), utf8(inPlace ? context.object() : ""));
}

/** Whether markers stay in place. If that is not yet decided, they do when asked to or when the map holds something. */
export function decideLayout(map: Path, asked = false): boolean {
  const objects = crdt.multiRead(layout(map));
  if (objects.length > 0) return objects.some((object) => object.length > 0 && text(object) === context.object());
  const inPlace = asked || host.scan(map, null, 1).length > 0;
  setLayout(map, inPlace);
  return inPlace;
}
