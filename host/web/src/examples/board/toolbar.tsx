import { useCallback, useEffect } from "react";
import { useBoard } from "./context.ts";
import { IconButton } from "./icons.tsx";
import { historyKey } from "./keys.ts";
import { type Other, Roster } from "./others.tsx";

export function Toolbar({ others }: { others: Other[] }) {
  const { call, say } = useBoard();
  const reverse = useCallback(
    async (update: "undo" | "redo"): Promise<void> => {
      if ((await call(update)) === false) say(`Nothing to ${update}, or somebody has changed it since.`);
    },
    [call, say],
  );

  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const update = historyKey(event);
      if (!update) return;
      event.preventDefault();
      void reverse(update);
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, [reverse]);

  return (
    <div className="toolbar">
      <IconButton icon="undo" label="Undo" onClick={() => reverse("undo")} />
      <IconButton icon="redo" label="Redo" onClick={() => reverse("redo")} />
      <Roster others={others} />
      <p id="keys" className="muted">
        <kbd>Shift</kbd> and an arrow key move a card
      </p>
    </div>
  );
}
