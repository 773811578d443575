// A shared text pad on the `text` blueprint.

import { standardKeymap } from "@codemirror/commands";
import { EditorView, highlightSpecialChars, keymap, placeholder } from "@codemirror/view";
import { hasUnsent, shared } from "../codemirror.ts";
import { type Side, stage } from "./stage.ts";

function pad({ name, object, report }: Side): HTMLElement {
  const view = new EditorView({
    extensions: [
      shared(object, { name, onError: report, onUnsent: (isUnsent) => isUnsent || report(null) }),
      keymap.of(standardKeymap),
      placeholder("Type here…"),
      highlightSpecialChars(),
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-label": `Text on ${name}` }),
    ],
  });
  addEventListener("beforeunload", (event) => {
    if (hasUnsent(view)) event.preventDefault();
  });
  return view.dom;
}

void stage("Shared pad", "Each tab is a peer. Open another, cut the link, type in both, then heal it.", pad);
