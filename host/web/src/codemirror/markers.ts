// Draws others' cursors and selections. They lie in a layer over the text, where they cannot upset an input method.

import { type ChangeDesc, EditorSelection, type Extension, StateEffect, StateField } from "@codemirror/state";
import { EditorView, type LayerMarker, layer, RectangleMarker } from "@codemirror/view";

export type Range = { anchor: number; head: number };
export type Cursor = Range & { name: string; color: string };

const LABEL_HEIGHT = 16;

/** A blueprint's cursor stays with the character after it. */
export function mapRange({ anchor, head }: Range, change: ChangeDesc): Range {
  return { anchor: change.mapPos(anchor, 1), head: change.mapPos(head, 1) };
}

class Marker implements LayerMarker {
  readonly #box: RectangleMarker;
  readonly #color: string;
  /** Only a caret has one. */
  readonly #name: string | undefined;

  constructor(box: RectangleMarker, color: string, name?: string) {
    [this.#box, this.#color, this.#name] = [box, color, name];
  }

  eq(other: Marker): boolean {
    return this.#box.eq(other.#box) && this.#color === other.#color && this.#name === other.#name;
  }

  draw(): HTMLElement {
    const element = this.#box.draw();
    element.style.setProperty("--color", this.#color);
    if (this.#name) {
      const label = element.appendChild(document.createElement("span"));
      label.className = "cm-sharedName";
      label.textContent = this.#name;
      // Above the first line it would be cut off.
      label.style[this.#box.top < LABEL_HEIGHT ? "top" : "bottom"] = "100%";
    }
    return element;
  }
}

function markersOf(view: EditorView, { anchor, head, name, color }: Cursor): Marker[] {
  const { from, to } = view.viewport;
  const boxes = (kind: string, start: number) =>
    RectangleMarker.forRange(view, kind, EditorSelection.range(start, head));
  const selection = anchor === head ? [] : boxes("cm-sharedSelection", anchor);
  const caret = head < from || head > to ? [] : boxes("cm-sharedCaret", head);
  return [...selection.map((box) => new Marker(box, color)), ...caret.map((box) => new Marker(box, color, name))];
}

const theme = EditorView.baseTheme({
  ".cm-sharedLayer": { pointerEvents: "none", userSelect: "none" },
  ".cm-sharedSelection": { background: "var(--color)", opacity: 0.22 },
  ".cm-sharedCaret": { marginLeft: "-1px", borderLeft: "2px solid var(--color)" },
  ".cm-sharedName": {
    position: "absolute",
    left: "-2px",
    padding: "0 4px",
    borderRadius: "3px",
    background: "var(--color)",
    color: "#fff",
    font: `600 11px/${LABEL_HEIGHT - 2}px system-ui, sans-serif`,
    whiteSpace: "pre",
  },
});

/** Puts a session's cursor, or with none takes it away. */
export const setCursor = StateEffect.define<[session: string, cursor?: Cursor]>();
export const clearCursors = StateEffect.define();

/** Each binding has its own, so that an editor which is bound anew starts with no cursors. */
export function markers(): Extension {
  const cursors = StateField.define<ReadonlyMap<string, Cursor>>({
    create: () => new Map(),
    update(old, { changes, effects }) {
      if (effects.some((effect) => effect.is(clearCursors))) return new Map();
      const news = effects.filter((effect) => effect.is(setCursor));
      if (news.length === 0 && (changes.empty || old.size === 0)) return old;
      const all = new Map([...old].map(([session, cursor]) => [session, { ...cursor, ...mapRange(cursor, changes) }]));
      for (const { value } of news) {
        if (value[1]) all.set(value[0], value[1]);
        else all.delete(value[0]);
      }
      return all;
    },
  });
  const drawn = layer({
    above: true,
    class: "cm-sharedLayer",
    update: ({ state, startState, viewportChanged }) =>
      viewportChanged || state.field(cursors) !== startState.field(cursors, false),
    markers: (view) => [...(view.state.field(cursors, false)?.values() ?? [])].flatMap((it) => markersOf(view, it)),
  });
  return [cursors, drawn, theme];
}
