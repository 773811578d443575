// Dragging, with pointer events so that a mouse and a finger take the same path.

import { type PointerEvent as ReactPointerEvent, useState } from "react";
import type { Spot, Summary } from "./model.ts";
import { gapAt } from "./rows.ts";
import type { Shown } from "./shown.ts";

/** `gap` is where the card would land, counted with the card still in its old place. */
export type Drag = { card: Summary; left: number; top: number; width: number; gap: Spot | undefined };
export type Grab = (event: ReactPointerEvent<HTMLElement>, card: Summary) => void;

/** In pixels: how far a press moves before it is a drag, and how near to an edge a drag scrolls. */
const SLACK = 5;
const EDGE = 48;

export function useDrag(shown: Shown, move: (id: string, to: Spot) => Promise<unknown>): [Drag | undefined, Grab] {
  const [drag, setDrag] = useState<Drag>();

  const grab: Grab = (press, card) => {
    // A finger anywhere else on a card scrolls.
    const isHeld = press.pointerType === "mouse" || (press.target as Element).closest(".grip");
    let from = shown.find(card.id);
    if (drag || !isHeld || press.button !== 0 || !from) return;
    const box = press.currentTarget.getBoundingClientRect();
    const board = press.currentTarget.closest<HTMLElement>(".columns");
    let { clientX: x, clientY: y } = press;
    let frame: number | undefined;

    const follow = (): void => {
      frame = requestAnimationFrame(follow);
      // Others may move the card meanwhile. Once it has scrolled out of the window, its last known place has to do.
      from = shown.find(card.id) ?? from;
      const rows = rowsAt(x, y);
      if (board) board.scrollLeft += pull(x, board.getBoundingClientRect(), "left", "right");
      if (rows) rows.scrollTop += pull(y, rows.getBoundingClientRect(), "top", "bottom");
      const [left, top] = [box.left + x - press.clientX, box.top + y - press.clientY];
      setDrag({ card, left, top, width: box.width, gap: gapUnder(x, y, shown) });
    };

    const end = async (gap?: Spot): Promise<void> => {
      listening.abort();
      if (frame === undefined) return;
      cancelAnimationFrame(frame);
      if (gap) {
        const own = from?.column === gap.column ? from.index : Number.POSITIVE_INFINITY;
        const index = gap.index > own ? gap.index - 1 : gap.index;
        if (index !== own) await move(card.id, { column: gap.column, index });
      }
      setDrag(undefined);
    };

    const listening = new AbortController();
    const { signal } = listening;
    const on = (type: "pointermove" | "pointerup" | "pointercancel", listener: (event: PointerEvent) => void): void =>
      addEventListener(type, (event) => event.pointerId === press.pointerId && listener(event), { signal });
    on("pointermove", (event) => {
      ({ clientX: x, clientY: y } = event);
      if (frame !== undefined || Math.hypot(x - press.clientX, y - press.clientY) < SLACK) return;
      // The card itself may scroll out of the document. This also keeps the release from being a click on it.
      board?.setPointerCapture(event.pointerId);
      follow();
    });
    on("pointerup", () => end(gapUnder(x, y, shown)));
    on("pointercancel", () => end());
    addEventListener("keydown", ({ key }) => key === "Escape" && end(), { signal });
  };

  return [drag, grab];
}

function rowsAt(x: number, y: number): HTMLElement | null | undefined {
  return document.elementFromPoint(x, y)?.closest(".column")?.querySelector<HTMLElement>(".rows");
}

function gapUnder(x: number, y: number, shown: Shown): Spot | undefined {
  const rows = rowsAt(x, y);
  const column = rows?.dataset.column;
  return rows && column ? { column, index: gapAt(rows, y, shown.total(column)) } : undefined;
}

/** The pixels to scroll in a frame: the more, the nearer to an edge. */
function pull(at: number, box: DOMRect, low: "left" | "top", high: "right" | "bottom"): number {
  return (Math.max(0, at - box[high] + EDGE) - Math.max(0, box[low] + EDGE - at)) / 4;
}
