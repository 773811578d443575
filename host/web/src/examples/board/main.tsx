// A kanban board on blueprints/board, whose README is the guide to this folder.

import { useEffect, useMemo, useState } from "react";
import { createRoot } from "react-dom/client";
import { h, messageOf } from "../../ui/dom.ts";
import { type Side, stage } from "../stage.ts";
import { BoardView } from "./board.tsx";
import { type Board, BoardContext } from "./context.ts";
import { ROW } from "./rows.ts";
import { Shown } from "./shown.ts";

const MESSAGE_MS = 5000;

function App({ object, name }: Side) {
  // An object, so that saying the same again starts its time again.
  const [message, setMessage] = useState<{ text: string }>();
  useEffect(() => {
    const timer = message && setTimeout(() => setMessage(undefined), MESSAGE_MS);
    return () => clearTimeout(timer);
  }, [message]);

  const board = useMemo((): Board => {
    const say = (text: string): void => setMessage({ text });
    const call = async <T,>(update: string, args: unknown[] = [], options = {}): Promise<T | undefined> => {
      try {
        return (await object.call<T>(update, args, options)).result;
      } catch (error) {
        say(messageOf(error));
        return undefined;
      }
    };
    return { object, name, shown: new Shown(), call, say };
  }, [object, name]);

  return (
    <BoardContext value={board}>
      <BoardView message={message?.text ?? ""} />
    </BoardContext>
  );
}

function pane(side: Side): HTMLElement {
  const root = h("div.board");
  root.style.setProperty("--row", `${ROW}px`);
  createRoot(root, { onUncaughtError: side.report }).render(<App {...side} />);
  return root;
}

void stage("Board", "Each tab is a peer. Open another, cut the link, move cards in both, then heal it.", pane, {
  hasBlobs: true,
});
