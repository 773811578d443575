// Pages of an object's log. Positions count from the genesis, and a node without an archive has gaps in them.

import type { ObjectHandle } from "../client.ts";
import type { Log } from "./api.ts";

export const PAGE = 50;

/** The kept entries just before a position. Undefined gives the newest. */
export function readLog(object: ObjectHandle, before: number | undefined, limit = PAGE): Promise<Log> {
  const search = `limit=${limit}${before === undefined ? "" : `&before=${before}`}`;
  return object.client.request("GET", `${object.path}/log?${search}`);
}

/** The `before` of the page that starts at the first entry kept from `position` on. Undefined if that is the newest. */
export async function pageFrom(object: ObjectHandle, position: number): Promise<number | undefined> {
  const keptUpTo = ({ entries }: Log): boolean => entries.some((entry) => entry.position >= position);
  const probe = await readLog(object, position + 1, 1);
  let [low, high] = [position, keptUpTo(probe) ? position : probe.total];
  // The log is read backwards only, so the far side of a gap is found by bisection.
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (keptUpTo(await readLog(object, middle + 1, 1))) high = middle;
    else low = middle + 1;
  }
  return low + PAGE < probe.total ? low + PAGE : undefined;
}
