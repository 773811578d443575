import { standardKeymap } from "@codemirror/commands";
import { EditorView, highlightSpecialChars, keymap, placeholder } from "@codemirror/view";
import { useEffect, useRef } from "react";
import { hasUnsent, shared } from "../../codemirror.ts";
import { messageOf } from "../../ui/dom.ts";
import { useBoard } from "./context.ts";
import { hueOf } from "./others.tsx";

/** The colour of each hue for a caret, whose label is white in either theme. */
const COLORS = ["#4a5fe0", "#0d8f86", "#a445c9", "#5d8a16", "#1780b8", "#8a6a4a"];

export function Description({ id }: { id: string }) {
  const { object, name, say } = useBoard();
  const parent = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const view = new EditorView({
      parent: parent.current ?? undefined,
      extensions: [
        shared(object, { args: [id], name, color: COLORS[hueOf(name)], onError: (error) => say(messageOf(error)) }),
        keymap.of(standardKeymap),
        placeholder("Write here, together…"),
        highlightSpecialChars(),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ "aria-label": "Description" }),
      ],
    });
    const warn = (event: Event) => hasUnsent(view) && event.preventDefault();
    addEventListener("beforeunload", warn);
    return () => {
      removeEventListener("beforeunload", warn);
      view.destroy();
    };
  }, [object, name, say, id]);
  return <div className="description" ref={parent} />;
}
