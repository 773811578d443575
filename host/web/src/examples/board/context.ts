import { createContext, use } from "react";
import type { ObjectHandle } from "../../client.ts";
import type { Shown } from "./shown.ts";

/** What all parts of the page share. */
export interface Board {
  object: ObjectHandle;
  /** This peer's. */
  name: string;
  shown: Shown;
  /** Calls an update. If that fails, it tells the user and gives nothing. */
  call<T>(update: string, args?: unknown[], options?: { base?: string | undefined }): Promise<T | undefined>;
  /** Shows a line for a while, and has screen readers say it. */
  say(message: string): void;
}

export const BoardContext = createContext<Board | null>(null);

export function useBoard(): Board {
  const board = use(BoardContext);
  if (!board) throw new Error("useBoard needs a BoardContext above it");
  return board;
}
