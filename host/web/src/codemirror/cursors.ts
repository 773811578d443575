// Tells others where this editor's selection is, and finds where theirs are.

import { type ChangeDesc, MapMode } from "@codemirror/state";
import type { EditorView, ViewUpdate } from "@codemirror/view";
import { DrpError, type Present } from "../client.ts";
import { mapRange, type Range, setCursor } from "./markers.ts";
import { offsetAt, pointsAt } from "./points.ts";
import { type Identity, type Said, saidBy } from "./said.ts";
import type { Snapshot, Sync } from "./sync.ts";
import type { SharedObject, Target } from "./target.ts";

/** Each costs queries, and anyone may be present at an open object. */
const MAX_SHOWN = 64;

/** `tried` is the version at which it was last looked for in vain. */
type Other = { said: Said; state: "new" | "finding" | "found"; tried?: string };

export class Cursors {
  readonly #view: EditorView;
  readonly #target: Target;
  readonly #sync: Sync;
  readonly #identity: Identity;
  readonly #presence: ReturnType<SharedObject["presence"]>;
  readonly #others = new Map<string, Other>();
  /** For each query under way, the change from the text that it asks about to the editor's. */
  readonly #trails = new Set<{ change: ChangeDesc }>();
  /** Where the others take the selection to be. Typing moves that along, and so needs no message. */
  #told: Range | undefined;
  #isTelling = false;
  #wasFocused = false;
  #isClosed = false;
  #reported: string | undefined;

  constructor(view: EditorView, target: Target, sync: Sync, identity: Identity) {
    [this.#view, this.#target, this.#sync, this.#identity] = [view, target, sync, identity];
    this.#presence = target.object.presence(
      (others) => this.#hear(others),
      (error) => this.#report(error),
    );
  }

  update({ changes, docChanged, selectionSet, focusChanged }: ViewUpdate): void {
    if (docChanged) {
      for (const trail of this.#trails) trail.change = trail.change.composeDesc(changes);
      this.#told = this.#told && survivor(this.#told, changes);
    }
    if (selectionSet || focusChanged) queueMicrotask(() => this.refresh());
  }

  refresh(): void {
    const snapshot = this.#sync.snapshot();
    if (!snapshot || this.#isClosed) return;
    this.#wasFocused ||= this.#view.hasFocus;
    if (this.#wasFocused && !this.#isTelling) void this.#tell(snapshot);
    for (const [session, other] of this.#others) {
      if (other.state === "new" && other.tried !== snapshot.version) void this.#find(session, other, snapshot);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#others.clear();
    this.#presence.stop();
  }

  /** A lasting failure is told once, since each renewal or move would fail in the same way. */
  #report(error: unknown): void {
    const passes = error instanceof DrpError && (error.transient || error.code === "gone");
    if (passes || this.#isClosed || `${error}` === this.#reported) return;
    this.#reported = `${error}`;
    this.#target.report(error);
  }

  async #tell({ version, text, local }: Snapshot): Promise<void> {
    const stored = mapRange(this.#view.state.selection.main, local.invertedDesc);
    const { anchor, head } = mapRange(stored, local);
    if (anchor === this.#told?.anchor && head === this.#told.head) return;
    [this.#told, this.#isTelling] = [{ anchor, head }, true];
    const cursors = await both(stored, (offset) => this.#target.cursor(pointsAt(text, offset), version)).catch(
      (error) => this.#report(error),
    );
    this.#isTelling = false;
    if (this.#isClosed) return;
    if (cursors) this.#presence.set({ text: this.#target.name, ...cursors, ...this.#identity });
    else this.#told = undefined;
    // A failure waits for the next change.
    if (cursors || version !== this.#sync.snapshot()?.version) this.refresh();
  }

  #hear(present: Present[]): void {
    const here = new Map<string, Said>();
    for (const one of present) {
      const said = here.size < MAX_SHOWN && saidBy(one, this.#target.name);
      if (said) here.set(`${one.author} ${one.session}`, said);
    }
    const left = [...this.#others.keys()].filter((session) => !here.has(session));
    for (const session of left) this.#others.delete(session);
    if (left.length > 0) this.#view.dispatch({ effects: left.map((session) => setCursor.of([session])) });
    for (const [session, said] of here) {
      const other = this.#others.get(session);
      if (!other) this.#others.set(session, { said, state: "new" });
      else if (JSON.stringify(said) !== JSON.stringify(other.said)) {
        Object.assign(other, { said, state: other.state === "finding" ? "finding" : "new", tried: undefined });
      }
    }
    this.refresh();
  }

  async #find(session: string, other: Other, { version, text, local }: Snapshot): Promise<void> {
    const [{ said }, trail] = [other, { change: local }];
    other.state = "finding";
    this.#trails.add(trail);
    // It is refused until the edit that it points into has arrived.
    const found = await both(said, (cursor) => this.#target.position(cursor, version)).catch(() => {});
    this.#trails.delete(trail);
    if (this.#others.get(session) !== other) return;
    other.state = found && said === other.said ? "found" : "new";
    if (found) {
      const range = mapRange({ anchor: offsetAt(text, found.anchor), head: offsetAt(text, found.head) }, trail.change);
      this.#view.dispatch({ effects: setCursor.of([session, { ...range, name: said.name, color: said.color }]) });
    } else if (said === other.said) other.tried = version;
    this.refresh();
  }
}

/** Undefined if a character that the range hangs on is removed. */
function survivor(range: Range, change: ChangeDesc): Range | undefined {
  const survives = (end: number): boolean => change.mapPos(end, 1, MapMode.TrackAfter) !== null;
  return survives(range.anchor) && survives(range.head) ? mapRange(range, change) : undefined;
}

async function both<From, To>(ends: { anchor: From; head: From }, convert: (end: From) => Promise<To>) {
  const first = convert(ends.anchor);
  const [anchor, head] = await Promise.all([first, ends.head === ends.anchor ? first : convert(ends.head)]);
  return { anchor, head };
}
