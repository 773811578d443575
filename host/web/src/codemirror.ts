// Binds a CodeMirror 6 editor to a replicated text.

import { EditorState, type Extension, Facet, Prec, StateField } from "@codemirror/state";
import { type Command, EditorView, keymap, ViewPlugin } from "@codemirror/view";
import { Binding, type SharedOptions, setReady } from "./codemirror/binding.ts";
import { markers } from "./codemirror/markers.ts";
import type { SharedObject } from "./codemirror/target.ts";

export type { Functions, SharedObject } from "./codemirror/target.ts";
export type { SharedOptions };

const plugins = Facet.define<ViewPlugin<Binding>>();

function bindingOf(view: EditorView): Binding | null {
  const [plugin] = view.state.facet(plugins);
  return plugin ? view.plugin(plugin) : null;
}

/** Takes back this node's last burst of typing, and leaves others' edits alone. */
export const undo: Command = (view) => bindingOf(view)?.revert("undo") ?? false;

export const redo: Command = (view) => bindingOf(view)?.revert("redo") ?? false;

/** Whether the editor has edits that the node is not known to have stored. */
export function hasUnsent(view: EditorView): boolean {
  return bindingOf(view)?.hasUnsent ?? false;
}

/** It comes before CodeMirror's own history, which `basicSetup` has. */
const undoing = Prec.high([
  keymap.of([
    { key: "Mod-z", run: undo },
    { key: "Mod-Shift-z", run: redo },
    { win: "Ctrl-y", linux: "Ctrl-y", run: redo },
  ]),
  EditorView.domEventHandlers({
    beforeinput: ({ inputType }, view) =>
      (inputType === "historyUndo" && undo(view)) || (inputType === "historyRedo" && redo(view)),
  }),
]);

/** A carriage return in the shared text is a character like any other, but pasting should not bring more. */
const lineEnds = [
  Prec.highest(EditorState.lineSeparator.of("\n")),
  EditorView.clipboardInputFilter.of((text) => text.replace(/\r\n?/g, "\n")),
];

/** The object's text replaces the editor's, which is read-only until that has come. */
export function shared(object: SharedObject, options: SharedOptions = {}): Extension {
  const ready = StateField.define({
    create: () => false,
    update: (isReady, { effects }) => effects.findLast((effect) => effect.is(setReady))?.value ?? isReady,
  });
  const plugin = ViewPlugin.define((view) => new Binding(view, ready, object, options));
  const readOnly = EditorState.readOnly.computeN([ready], (state) => (state.field(ready) ? [] : [true]));
  return [ready, Prec.highest(readOnly), plugin, plugins.of(plugin), markers(), undoing, lineEnds];
}
