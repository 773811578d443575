// Connects one view to its text and to the others' cursors.

import { Annotation, type ChangeSet, StateEffect, type StateField, Transaction } from "@codemirror/state";
import type { EditorView, PluginValue, ViewUpdate } from "@codemirror/view";
import { Cursors } from "./cursors.ts";
import type { Direction } from "./history.ts";
import { clearCursors } from "./markers.ts";
import type { Identity } from "./said.ts";
import { type Editor, Sync } from "./sync.ts";
import { type SharedObject, Target, type TargetOptions } from "./target.ts";

export interface SharedOptions extends TargetOptions, Identity {
  /** Told when the editor comes to have edits that the node has not stored, and when it has none again. */
  onUnsent?: (hasUnsent: boolean) => void;
}

export const setReady = StateEffect.define<boolean>();
const fromNode = Annotation.define<true>();

export class Binding implements PluginValue, Editor {
  readonly #view: EditorView;
  readonly #ready: StateField<boolean>;
  readonly #target: Target;
  readonly #sync: Sync;
  readonly #cursors: Cursors | undefined;
  #isClosed = false;

  constructor(view: EditorView, ready: StateField<boolean>, object: SharedObject, options: SharedOptions) {
    const { name, color, onUnsent } = options;
    [this.#view, this.#ready, this.#target] = [view, ready, new Target(object, options)];
    this.#sync = new Sync(this.#target, this, view.state.doc, onUnsent);
    const { cursor, position } = this.#target.functions;
    if (cursor && position) this.#cursors = new Cursors(view, this.#target, this.#sync, { name, color });
    // A state that is used again may say that it is ready, and have the cursors of sessions that have left.
    queueMicrotask(() => {
      if (!this.#isClosed) view.dispatch({ effects: clearCursors.of(null) });
      this.refresh();
    });
  }

  get hasUnsent(): boolean {
    return this.#sync.hasUnsent;
  }

  revert(direction: Direction): boolean {
    if (!this.#target.functions[direction]) return false;
    if (!this.#view.state.readOnly) this.#sync.revert(direction);
    return true;
  }

  update(update: ViewUpdate): void {
    for (const transaction of update.transactions) {
      if (transaction.docChanged && !transaction.annotation(fromNode)) this.#sync.edit(transaction.changes);
    }
    this.#cursors?.update(update);
  }

  destroy(): void {
    this.#isClosed = true;
    this.#cursors?.close();
    this.#sync.close();
  }

  isComposing(): boolean {
    return this.#view.composing;
  }

  show(changes: ChangeSet, places: number[]): void {
    const caret = changes.mapPos(this.#view.state.selection.main.head);
    const [anchor] = places.toSorted((a, b) => Math.abs(a - caret) - Math.abs(b - caret));
    this.#view.dispatch({
      changes,
      annotations: [fromNode.of(true), Transaction.remote.of(true), Transaction.addToHistory.of(false)],
      filter: false,
      ...(anchor === undefined ? {} : { selection: { anchor }, scrollIntoView: true }),
    });
  }

  refresh(): void {
    if (this.#isClosed) return;
    const { isReady } = this.#sync;
    if (isReady !== this.#view.state.field(this.#ready)) this.#view.dispatch({ effects: setReady.of(isReady) });
    this.#cursors?.refresh();
  }
}
