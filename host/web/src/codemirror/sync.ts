// Keeps an editor and a node's text in step. It needs no DOM.
//
// The editor always shows the node's text at one version, then the write in flight, then the unsent edits. There is one
// write in flight at most, and it names that version as its base. Updates wait until they have that write in them, since
// only then is it known where its text lies among the others'.

import { type ChangeDesc, ChangeSet, type Text } from "@codemirror/state";
import { DrpError } from "../client.ts";
import { type Arrival, advance, othersIn, type Step } from "./arrivals.ts";
import { rebase, splicesOf, widen } from "./edits.ts";
import { type Direction, History, type Span } from "./history.ts";
import { Inbox } from "./inbox.ts";
import type { Target } from "./target.ts";

export interface Editor {
  isComposing(): boolean;
  /** Shows a change that was not made in the editor. After an undo, `places` are where it may have been. */
  show(change: ChangeSet, places: number[]): void;
  /** Called when the version or the status may have changed. */
  refresh(): void;
}

/** The node's text at a version, and what the editor has on top of it. */
export type Snapshot = { version: string; text: Text; local: ChangeDesc };

/** `seq` comes with the reply. A write whose base is `gone` waits for a fresh text, and then counts as unsent again. */
type Flight = { change: ChangeSet; span: Span; seq?: number | "gone" };

/** Not every browser has an event for the end of a composition. */
const COMPOSITION_POLL_MS = 30;
/** An undo may have been of another part of the object, and then brings no update. */
const UNDO_ECHO_MS = 1000;

export class Sync {
  readonly #target: Target;
  readonly #inbox: Inbox;
  readonly #history = new History();
  readonly #onUnsent: ((hasUnsent: boolean) => void) | undefined;
  #hadUnsent = false;
  #editor: Editor | undefined;
  #text: Text;
  #version: string | undefined;
  #flight: Flight | undefined;
  #unsent: ChangeSet;
  #span: Span | undefined;
  /** Refused edits wait for the next edit, which may put them right. */
  #isRefused = false;
  /** The undos and redos to do. `waits` marks those that came after edits that are still unsent. */
  #reverts: { direction: Direction; waits: boolean }[] = [];
  #isReverting = false;
  /** The first update past this `seq` shows an undo or a redo. */
  #echo: { seq: number; until: number } | undefined;
  #poll: ReturnType<typeof setTimeout> | undefined;

  /** The node's text replaces `shown`. */
  constructor(target: Target, editor: Editor, shown: Text, onUnsent?: (hasUnsent: boolean) => void) {
    [this.#target, this.#editor, this.#text, this.#onUnsent] = [target, editor, shown, onUnsent];
    this.#unsent = ChangeSet.empty(shown.length);
    this.#inbox = new Inbox(target, () => this.#step());
  }

  get isReady(): boolean {
    return this.#version !== undefined && this.#inbox.isLive;
  }

  /** Whether there are edits that the node is not known to have stored. */
  get hasUnsent(): boolean {
    return !this.#unsent.empty || (!!this.#flight && typeof this.#flight.seq !== "number");
  }

  snapshot(): Snapshot | undefined {
    if (this.#version === undefined) return undefined;
    const local = this.#flight?.change.composeDesc(this.#unsent) ?? this.#unsent;
    return { version: this.#version, text: this.#text, local };
  }

  /** Takes in a change that the editor already shows. */
  edit(change: ChangeSet, time = Date.now()): void {
    if (this.#version === undefined) {
      [this.#text, this.#unsent] = [change.apply(this.#text), ChangeSet.empty(change.newLength)];
      return;
    }
    this.#unsent = this.#unsent.compose(change);
    this.#span = { first: this.#span?.first ?? time, last: time };
    // This edit will share a write with those before it, and must not be undone with them.
    this.#reverts = this.#reverts.filter(({ waits }) => !waits);
    [this.#isRefused, this.#echo] = [false, undefined];
    queueMicrotask(() => this.#step());
  }

  revert(direction: Direction): void {
    this.#reverts.push({ direction, waits: !this.#unsent.empty });
    queueMicrotask(() => this.#step());
  }

  /** Lets go of the editor. Its last edits are still sent. */
  close(): void {
    this.#editor = undefined;
    this.#step();
  }

  #step(): void {
    clearTimeout(this.#poll);
    if (this.#editor?.isComposing()) this.#poll = setTimeout(() => this.#step(), COMPOSITION_POLL_MS);
    else {
      this.#receive();
      this.#send();
    }
    const { hasUnsent } = this;
    if (hasUnsent !== this.#hadUnsent) queueMicrotask(() => this.#onUnsent?.(hasUnsent));
    this.#hadUnsent = hasUnsent;
    if (this.#editor) this.#editor.refresh();
    else if (!hasUnsent || this.#isRefused || !this.#inbox.isLive) this.#inbox.close();
  }

  #receive(): void {
    const flight = this.#flight;
    if (flight) {
      const { seq, change } = flight;
      const arrivals = seq !== undefined && this.#inbox.takeThrough(seq === "gone" ? Number.POSITIVE_INFINITY : seq);
      if (!arrivals) return;
      this.#flight = undefined;
      if (seq !== "gone") this.#take(arrivals, change, seq);
      else {
        this.#takeBack(flight);
        for (const arrival of arrivals) this.#take([arrival]);
      }
    }
    for (let arrival = this.#inbox.take(); arrival; arrival = this.#inbox.take()) this.#take([arrival]);
  }

  #take(arrivals: Arrival[], sent = ChangeSet.empty(this.#text.length), seq?: number): void {
    const [step, last] = [advance(this.#text, arrivals), arrivals.at(-1) as Arrival];
    const { local, remote } = rebase(this.#unsent, othersIn(step, this.#text, sent, seq));
    [this.#text, this.#version, this.#unsent] = [step.text, last.version, local];
    const echo = this.#echo && last.seq > this.#echo.seq ? this.#echo : undefined;
    if (echo) this.#echo = undefined;
    const places = echo && Date.now() < echo.until && local.empty ? placesOf(step, remote, echo.seq + 1) : [];
    if (!remote.empty) this.#editor?.show(remote, places);
  }

  #send(): void {
    if (this.#flight || this.#isReverting || this.#version === undefined) return;
    const next = this.#reverts[0];
    if (next && this.#isRefused && !this.#unsent.empty) this.#discard();
    else if (next && (!next.waits || this.#unsent.empty)) void this.#revert(next.direction);
    else if (!this.#unsent.empty && !this.#isRefused) void this.#write(this.#version);
  }

  async #write(base: string): Promise<void> {
    const change = widen(this.#unsent, this.#text);
    const flight: Flight = { change, span: this.#span ?? { first: 0, last: 0 } };
    [this.#flight, this.#unsent, this.#span] = [flight, ChangeSet.empty(change.newLength), undefined];
    for (const revert of this.#reverts) revert.waits = false;
    try {
      flight.seq = await this.#target.splice(splicesOf(change, this.#text), base);
      this.#history.wrote(flight.seq, flight.span);
    } catch (error) {
      if (error instanceof DrpError && error.code === "gone") flight.seq = "gone";
      else {
        // An edit that was made meanwhile counts as the next one.
        [this.#flight, this.#isRefused] = [undefined, this.#unsent.empty];
        this.#takeBack(flight);
        this.#target.report(error);
      }
    }
    this.#step();
  }

  #takeBack({ change, span }: Flight): void {
    // Undos that were to come between the write and later edits no longer can.
    if (!this.#unsent.empty) this.#reverts = this.#reverts.filter(({ waits }) => waits);
    for (const revert of this.#reverts) revert.waits = true;
    this.#unsent = change.compose(this.#unsent);
    this.#span = { first: span.first, last: (this.#span ?? span).last };
  }

  /** Refused edits are the last thing done, so they are what an undo takes back. */
  #discard(): void {
    const undoes = this.#reverts.some(({ direction }) => direction === "undo");
    this.#reverts = [];
    if (!undoes) return;
    const back = this.#unsent.invert(this.#text);
    [this.#unsent, this.#span, this.#isRefused] = [ChangeSet.empty(this.#text.length), undefined, false];
    this.#editor?.show(back, []);
  }

  async #revert(direction: Direction): Promise<void> {
    this.#reverts.shift();
    this.#isReverting = true;
    const echo = { seq: Number.POSITIVE_INFINITY, until: Number.POSITIVE_INFINITY };
    this.#echo = echo;
    let count = 0;
    try {
      echo.seq = await this.#target.lastSeq();
      count = await this.#target.revert(direction, this.#history.next(direction, echo.seq));
      this.#history.reverted(direction, count);
    } catch (error) {
      this.#target.report(error);
    }
    echo.until = count > 0 ? Date.now() + UNDO_ECHO_MS : 0;
    this.#isReverting = false;
    this.#step();
  }
}

/** Where the write `seq` may have changed the text. What it brought back has a tag, and what it removed has none. */
function placesOf({ tagged, change: exact }: Step, change: ChangeDesc, seq: number): number[] {
  const places = tagged.filter((piece) => piece.seq === seq).map(({ to, insert }) => to + insert.length);
  if (places.length > 0) return places;
  change.iterChangedRanges((from, to, start, end) => {
    if (!exact || to > from) places.push(exact ? start : end);
  });
  return places;
}
