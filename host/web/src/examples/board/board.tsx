import { type KeyboardEvent, useState } from "react";
import { CardFace } from "./card.tsx";
import type { Goal } from "./cards.tsx";
import { ColumnView } from "./column.tsx";
import { useBoard } from "./context.ts";
import { CardDialog } from "./dialog.tsx";
import { useDrag } from "./drag.ts";
import { Adder } from "./fields.tsx";
import { stepFrom } from "./keys.ts";
import type { Column, Spot } from "./model.ts";
import { useOthers } from "./others.tsx";
import { Toolbar } from "./toolbar.tsx";
import { useShown } from "./use-shown.ts";

export function BoardView({ message }: { message: string }) {
  const { call, say, shown } = useBoard();
  const { value: columns, error } = useShown<Column[]>("columns");
  const [opened, open] = useState<string>();
  const [goal, setGoal] = useState<Goal>();

  const move = async (id: string, { column, index }: Spot): Promise<boolean> => {
    const moved = await call<boolean>("move-card", [id, column, index], { base: shown.version });
    if (moved === false) say("That card or column has been removed.");
    return moved === true;
  };
  const [drag, grab] = useDrag(shown, move);
  const others = useOthers(drag?.card.id ?? opened, drag !== undefined);

  const onKey = async (event: KeyboardEvent, id: string, from: Spot): Promise<void> => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === "Delete") {
      const neighbour = ["ArrowDown", "ArrowUp"].map((key) => stepFrom(from, key, false, [], shown)).find(Boolean);
      if (neighbour) setGoal({ ...neighbour, focus: true });
      if ((await call("remove", [id])) !== undefined) say("Removed the card. Undo brings it back.");
      return;
    }
    const to = stepFrom(from, event.key, event.shiftKey, columns ?? [], shown);
    if (!to) return;
    event.preventDefault();
    if (!event.shiftKey) return setGoal({ ...to, focus: true });
    if (!(await move(id, to))) return;
    setGoal({ ...to, id, focus: true });
    say(`Moved to place ${to.index + 1} in “${columns?.find(({ id }) => id === to.column)?.title}”.`);
  };

  const status = (
    <p className="toast" role="status">
      {message}
    </p>
  );
  // Another's edit can keep a goal from being met, and it must not fight the user's scrolling then.
  const giveUp = (): void => setGoal(undefined);
  const cards = { others, drag, goal, setGoal, grab, open, onKey };
  return (
    <>
      <Toolbar others={others} />
      {error && <p className="notice">{error.message}</p>}
      <div className={`columns ${drag ? "dragging" : ""}`} onWheel={giveUp} onPointerDown={giveUp}>
        {columns?.map((column, index) => (
          <ColumnView key={column.id} column={column} index={index} isLast={index === columns.length - 1} {...cards} />
        ))}
        <div className="next">
          {columns && <Adder label="Add a column" add={(title) => call("add-column", [title, null])} />}
          {!columns?.length && !error && <p className="empty">{columns ? "This board has no columns." : "Loading…"}</p>}
        </div>
      </div>
      {drag && (
        <div className="tile ghost" style={{ left: drag.left, top: drag.top, width: drag.width }}>
          <CardFace card={drag.card} />
        </div>
      )}
      {opened ? (
        // All that is outside a modal dialog is inert, and lies behind it.
        <CardDialog id={opened} columns={columns ?? []} others={others} close={() => open(undefined)}>
          {status}
        </CardDialog>
      ) : (
        status
      )}
    </>
  );
}
