// Editors on a tab's `object`, and what the tests ask of them.

import { history, historyKeymap, standardKeymap } from "@codemirror/commands";
import { EditorState, Transaction } from "@codemirror/state";
import { EditorView, keymap } from "@codemirror/view";
import { hasUnsent, type SharedOptions, shared } from "../../src/codemirror.ts";

declare global {
  var editors: TestEditor[];
  var openEditor: (options: SharedOptions) => TestEditor;
}

class TestEditor {
  readonly view: EditorView;
  /** Errors, and each time that another's edit changed what this editor had typed before its caret. */
  readonly faults: string[] = [];
  #typed = 0;

  constructor(options: SharedOptions) {
    const extensions = [
      history(),
      keymap.of([...standardKeymap, ...historyKeymap]),
      shared(object, { ...options, onError: ({ message }) => this.faults.push(message) }),
      EditorView.lineWrapping,
      EditorView.exceptionSink.of((error) => this.faults.push(String(error))),
      EditorView.updateListener.of(({ transactions }) => {
        for (const transaction of transactions) this.#check(transaction);
      }),
    ];
    this.view = new EditorView({ parent: document.body, extensions });
  }

  get status(): { text: string; caret: number; unsent: boolean; faults: string[] } {
    const { doc, selection } = this.view.state;
    return { text: doc.toString(), caret: selection.main.head, unsent: hasUnsent(this.view), faults: this.faults };
  }

  /** The offset at which each name's caret is drawn. */
  get carets(): Record<string, number> {
    const carets = [...this.view.dom.querySelectorAll(".cm-sharedCaret")].map((caret) => {
      const { x, y, width, height } = caret.getBoundingClientRect();
      return [caret.textContent, this.view.posAtCoords({ x: x + width / 2, y: y + height / 2 }, false)];
    });
    return Object.fromEntries(carets);
  }

  /** Takes the state out of the view, as an app with several documents does. */
  putAway(): EditorState {
    const { state } = this.view;
    this.view.setState(EditorState.create());
    return state;
  }

  #check(transaction: Transaction): void {
    const { startState, state } = transaction;
    // An undo sets the selection.
    if (transaction.annotation(Transaction.remote) && !transaction.selection) {
      const [before, after] = [startState, state].map(({ doc, selection: { main } }) =>
        doc.sliceString(main.head - this.#typed, main.head),
      );
      if (before !== after) this.faults.push(`the caret jumped from after ${before} to after ${after}`);
    } else if (transaction.isUserEvent("input") || transaction.isUserEvent("delete")) {
      this.#typed = Math.max(0, this.#typed + state.doc.length - startState.doc.length);
    } else if (!state.selection.eq(startState.selection)) this.#typed = 0;
  }
}

globalThis.editors = [];
globalThis.openEditor = (options) => {
  const editor = new TestEditor(options);
  editors.push(editor);
  return editor;
};
