/**
 * Undo and redo.
 *
 * An update {@link remember}s how to take itself back, as a *note*. An update of yours for undoing gets the notes of the
 * author's last write from {@link undo}, and does what they say. What it remembers meanwhile is for {@link redo}.
 *
 * Only the author's node keeps notes, and it passes them in the vertex. So check a note as you would an argument.
 */

import editing, { type Step as Stored } from "drp:blueprint/editing";
import { decode, encode } from "./values.ts";

/** One thing that a write did. */
export interface Step<T> {
  /** What was given to {@link remember}, or to `Text.edit`. */
  readonly note: T;
  /** For `Text.revert`. */
  readonly stored: Stored;
}

/** Adds a step to this write. */
export const remember = (note: unknown): void => editing.remember(encode(note));

/**
 * The steps of the author's last write that is not undone, newest first, if there is such a write. A step whose note is
 * no stored value is left out, and nothing checks that the others are a `T`.
 */
export const undo = <T>(): Step<T>[] | undefined => recall(false);

/** The same for the author's last undo. Any other write that remembers a step leaves nothing to redo. */
export const redo = <T>(): Step<T>[] | undefined => recall(true);

function recall<T>(redo: boolean): Step<T>[] | undefined {
  return editing.recall(redo)?.flatMap((stored) => {
    try {
      return [{ note: decode<T>(stored.note), stored }];
    } catch {
      // A trap would leave the write on top of the history, and so keep all earlier ones from being undone.
      return [];
    }
  });
}
