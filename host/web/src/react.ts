// React hooks for an object's live queries and for who is present at it.

import { useMemo, useSyncExternalStore } from "react";
import { type DrpError, type ErrorListener, type ObjectHandle, type Present, type Stop, toJson } from "./client.ts";

/** An `ObjectHandle`, even from another copy of the client. */
export interface LiveObject extends Pick<ObjectHandle, "id" | "follow"> {
  readonly client: object;
  presence(listener: (others: Present[]) => void, onError?: ErrorListener): { set(data: unknown): void; stop(): void };
}

export interface Live<T> {
  /** Parts of it that did not change keep their identity. After an error it is the last that came. */
  value: T | undefined;
  /** That of the value, for a write's `base`. */
  version: string | undefined;
  /** True until the first value or error. */
  loading: boolean;
  /** The next value clears it. */
  error: DrpError | undefined;
}

/** `stop` is missing while no watch runs. */
type Watch = { live: Live<unknown>; listeners: Set<() => void>; stop?: Stop | undefined };
type Store<T> = { subscribe(listener: () => void): Stop; read(): T };

const LOADING: Live<never> = Object.freeze({ value: undefined, version: undefined, loading: true, error: undefined });
const NOBODY: readonly never[] = Object.freeze([]);

/** By client, and then by object, query and arguments. */
const watches = new WeakMap<object, Map<string, Watch>>();

/** A query's value, kept up to date. With no object it stays loading. */
export function useQuery<T = unknown>(
  object: LiveObject | null | undefined,
  name: string,
  args: readonly unknown[] = [],
): Live<T> {
  const key = toJson([object?.id, name, args]);
  // biome-ignore lint/correctness/useExhaustiveDependencies: a handle and its arguments are compared by what they name
  const { subscribe, read } = useMemo(() => queryStore(object, key), [object?.client, key]);
  return useSyncExternalStore(subscribe, read, () => LOADING) as Live<T>;
}

/** Only subscribing starts anything, since React may throw a render away. */
function queryStore(object: LiveObject | null | undefined, key: string): Store<Live<unknown>> {
  if (!object) return { subscribe: () => () => {}, read: () => LOADING };
  const all = watches.get(object.client) ?? new Map<string, Watch>();
  watches.set(object.client, all);
  const subscribe = (listener: () => void): Stop => {
    const watch: Watch = all.get(key) ?? { live: LOADING, listeners: new Set() };
    all.set(key, watch);
    watch.listeners.add(listener);
    watch.stop ??= start(object, key, watch);
    return () => {
      watch.listeners.delete(listener);
      // StrictMode, or a component that takes this one's place, subscribes again at once.
      queueMicrotask(() => {
        if (watch.listeners.size > 0 || all.get(key) !== watch) return;
        all.delete(key);
        watch.stop?.();
      });
    };
  };
  return { subscribe, read: () => all.get(key)?.live ?? LOADING };
}

function start(object: LiveObject, key: string, watch: Watch): Stop {
  const [, name, args] = JSON.parse(key) as [string, string, unknown[]];
  const tell = (news: Partial<Live<unknown>>): void => {
    watch.live = { ...watch.live, loading: false, ...news };
    for (const listener of watch.listeners) listener();
  };
  const fail: ErrorListener = (error, ended) => {
    if (ended) watch.stop = undefined;
    tell({ error });
  };
  return object.follow(name, args, (value, { version }) => tell({ value, version, error: undefined }), fail);
}

/**
 * The other sessions at an object, and a function that says what this one is doing. It leaves when the component goes.
 * Others' data is whatever they sent, so check it before use.
 */
export function usePresence<T = unknown>(
  object: LiveObject | null | undefined,
): [others: readonly Present<T>[], set: (data: T | null) => void] {
  // biome-ignore lint/correctness/useExhaustiveDependencies: a handle is compared by what it names
  const { subscribe, read, set } = useMemo(() => presenceStore(object), [object?.client, object?.id]);
  return [useSyncExternalStore(subscribe, read, () => NOBODY) as readonly Present<T>[], set];
}

function presenceStore(
  object: LiveObject | null | undefined,
): Store<readonly Present[]> & { set(data: unknown): void } {
  let session: ReturnType<LiveObject["presence"]> | undefined;
  let others: readonly Present[] = NOBODY;
  /** A child's effect may set it before the session starts. */
  let said: unknown = null;
  const subscribe = (listener: () => void): Stop => {
    session = object?.presence((present) => {
      others = present;
      listener();
    });
    if (said !== null) session?.set(said);
    return () => {
      session?.stop();
      [session, others] = [undefined, NOBODY];
    };
  };
  const set = (data: unknown): void => {
    said = data;
    session?.set(data);
  };
  return { subscribe, read: () => others, set };
}
