// A column renders only the rows near its viewport. Rows have one height, so an index and an offset give each other.

import { type RefObject, useLayoutEffect, useState } from "react";

/** In pixels, with the gap. board.css gets it as `--row`. */
export const ROW = 66;
/** The window moves by this many rows and reaches as far beyond the viewport, so most scrolling needs no new query. */
const STEP = 8;

export function useWindow(scroller: RefObject<HTMLElement | null>): { start: number; count: number; top: number } {
  const [top, setTop] = useState(0);
  const [rows, setRows] = useState(Math.ceil(innerHeight / ROW));
  useLayoutEffect(() => {
    const element = scroller.current;
    if (!element) return;
    const listening = new AbortController();
    const { signal } = listening;
    element.addEventListener("scroll", () => setTop(Math.max(0, Math.round(element.scrollTop / ROW))), { signal });
    addEventListener("resize", () => setRows(Math.ceil(innerHeight / ROW)), { signal });
    return () => listening.abort();
  }, [scroller]);
  return { start: Math.max(0, Math.floor(top / STEP) - 1) * STEP, count: rows + 3 * STEP, top };
}

/** Scrolls as little as it takes to show a row. */
export function reveal(scroller: HTMLElement, index: number): void {
  const least = (index + 1) * ROW - scroller.clientHeight;
  scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, least), index * ROW);
}

/** The gap between rows that is nearest to a height on the screen. */
export function gapAt(scroller: HTMLElement, y: number, total: number): number {
  const { top, bottom } = scroller.getBoundingClientRect();
  const offset = Math.min(Math.max(y, top), bottom) - top + scroller.scrollTop;
  return Math.min(Math.round(offset / ROW), total);
}
