// Components that use the hooks on a tab's `peer`, in StrictMode.

import { createElement, StrictMode, useEffect } from "react";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";
import { type LiveObject, usePresence, useQuery } from "../../src/react.ts";

/** A query of the object `id`, or with `says` a session at it. */
export type Part = { id: string | null; query?: string; args?: unknown[]; says?: unknown };

declare global {
  var render: (parts: Part[]) => void;
  var watches: { started: number; running: number };
}

/** A new handle each time, as `peer.object(id)` in a component gives. */
function counted(id: string | null): LiveObject | null {
  if (id === null) return null;
  const handle = peer.object(id);
  const follow = handle.follow.bind(handle);
  handle.follow = (...all) => {
    const stop = follow(...all);
    watches.started++;
    watches.running++;
    return () => {
      watches.running--;
      stop();
    };
  };
  return handle;
}

function Query({ id, query = "", args }: Part) {
  const { error, ...live } = useQuery(counted(id), query, structuredClone(args));
  return createElement("p", null, JSON.stringify({ ...live, error: error?.code }));
}

function Session({ id, says }: Part) {
  const [others, set] = usePresence(counted(id));
  useEffect(() => set(says), [set, says]);
  return createElement("p", null, JSON.stringify(others.map(({ data }) => data).sort()));
}

const root = createRoot(document.body.appendChild(document.createElement("div")));
globalThis.watches = { started: 0, running: 0 };
globalThis.render = (parts) => {
  const children = parts.map((part, key) => createElement(part.query ? Query : Session, { ...part, key }));
  flushSync(() => root.render(createElement(StrictMode, null, children)));
};
