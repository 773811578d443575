import { useLayoutEffect, useState } from "react";
import { useQuery } from "../../react.ts";
import { useBoard } from "./context.ts";

/** A live query whose indexes the user may act on. When its arguments change, the old value stays until the new comes. */
export function useShown<T>(query: string, args: unknown[] = []): { value: T | undefined; error: Error | undefined } {
  const { object, shown } = useBoard();
  const { value, version, error } = useQuery<T>(object, query, args);
  const [last, setLast] = useState(value);
  if (value !== undefined && value !== last) setLast(value);
  useLayoutEffect(() => {
    if (version) shown.saw(version);
  }, [shown, version]);
  return { value: value ?? last, error };
}
