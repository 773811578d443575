import { type KeyboardEvent, useLayoutEffect, useRef } from "react";
import { CardFace } from "./card.tsx";
import { useBoard } from "./context.ts";
import type { Drag, Grab } from "./drag.ts";
import type { Page, Spot } from "./model.ts";
import type { Other } from "./others.tsx";
import { ROW, reveal, useWindow } from "./rows.ts";
import { useShown } from "./use-shown.ts";

/** A row to scroll to once it is there. With an `id` it waits until that card is in it. */
export type Goal = Spot & { id?: string; focus: boolean };

export interface CardsProps {
  others: Other[];
  drag: Drag | undefined;
  goal: Goal | undefined;
  setGoal(goal: Goal | undefined): void;
  grab: Grab;
  open(id: string): void;
  onKey(event: KeyboardEvent, id: string, at: Spot): void;
}

/** The cards of one column. Its one query is for the rows near the viewport, however many there are. */
export function Cards({ column, others, drag, goal, setGoal, grab, open, onKey }: CardsProps & { column: string }) {
  const { shown } = useBoard();
  const scroller = useRef<HTMLDivElement>(null);
  const { start, count, top } = useWindow(scroller);
  const { value: page, error } = useShown<Page>("cards", [column, start, count]);

  useLayoutEffect(() => {
    if (page) shown.pages.set(column, page);
    return () => void shown.pages.delete(column);
  }, [shown, column, page]);

  useLayoutEffect(() => {
    if (goal?.column !== column || !page || !scroller.current) return;
    reveal(scroller.current, goal.index);
    const offset = goal.index - page.start;
    const card = scroller.current.querySelectorAll("button")[offset];
    if (!card || (goal.id && goal.id !== page.cards[offset]?.id)) return;
    if (goal.focus) card.focus();
    else card.scrollIntoView({ block: "nearest", inline: "nearest" });
    setGoal(undefined);
  }, [column, page, goal, setGoal]);

  return (
    <>
      <span className="total badge">{page?.total.toLocaleString("en") ?? "…"}</span>
      <div className="rows" ref={scroller} data-column={column}>
        {error && <p className="notice">{error.message}</p>}
        {!page?.total && !error && <p className="empty">{page ? "No cards" : "Loading…"}</p>}
        <ul style={{ height: (page?.total ?? 0) * ROW }}>
          {page?.cards.map((card, offset) => {
            const index = page.start + offset;
            const visitors = others.filter((other) => other.card === card.id);
            return (
              <li key={card.id} style={{ top: index * ROW }} aria-posinset={index + 1} aria-setsize={page.total}>
                <button
                  type="button"
                  className={`tile ${visitors[0]?.hue ?? ""} ${drag?.card.id === card.id ? "lifted" : ""}`}
                  // One tab stop for each column. The arrow keys reach the rest.
                  tabIndex={index === Math.min(top, page.total - 1) ? 0 : -1}
                  aria-describedby="keys"
                  onClick={() => open(card.id)}
                  onPointerDown={(event) => grab(event, card)}
                  onKeyDown={(event) => onKey(event, card.id, { column, index })}
                >
                  <CardFace card={card} others={visitors} />
                </button>
              </li>
            );
          })}
        </ul>
        {drag?.gap?.column === column && <div className="gap" style={{ top: drag.gap.index * ROW }} />}
      </div>
    </>
  );
}
