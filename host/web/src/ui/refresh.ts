import { pause } from "./dom.ts";

/** Returns a trigger for `task`. Runs never overlap, rest between, and the last trigger is always followed by one. */
export function coalesce(task: () => Promise<void>, rest: number): () => void {
  let running = false;
  let wanted = false;
  const drain = async (): Promise<void> => {
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await task();
        if (rest > 0) await pause(rest);
      }
    } finally {
      running = false;
    }
  };
  return () => {
    wanted = true;
    if (!running) void drain();
  };
}
