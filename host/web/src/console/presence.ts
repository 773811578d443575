// Who is present, live, and what this page tells them.

import type { ObjectHandle, Presence, Present } from "../client.ts";
import { type Child, count, fill, h } from "../ui/dom.ts";
import { coalesce } from "../ui/refresh.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const MAX_ROWS = 100;
/** Each of 1,024 sessions may change 30 times a second. */
const REST_MS = 100;

type Row = { row: HTMLElement; cell: HTMLElement; shown?: Present };

export function presenceTab(view: View, object: ObjectHandle): Child {
  const { form, session } = sender(view, object);
  const { card, show } = roster(view, session);
  const problem = h("p.notice", { role: "alert" });
  let present: Present[] = [];
  const draw = coalesce(async () => show(present), REST_MS);
  const hear = (all: Present[]): void => {
    present = all;
    draw();
  };
  // A session is not told of itself. This one never speaks, so the list has the page's own as the node took it.
  let listener: Presence | undefined;
  const listen = (): void => {
    if (listener) return;
    fill(problem);
    listener = object.presence(hear, (error, ended) => {
      if (!ended) return;
      listener = undefined;
      fill(problem, error.message);
      hear([]);
    });
  };
  listen();
  draw();
  view.onRefresh(listen);
  view.own(() => listener?.stop());
  // Below the list, the form would move whenever someone came or left.
  return [h("section.card", {}, form), problem, card];
}

/** Rows stay while their data changes, so that a key can be copied from a session that never rests. */
function roster(view: View, ownSession: string): { card: HTMLElement; show(present: Present[]): void } {
  const rows = new Map<string, Row>();
  const [list, total] = [h("ul.sessions", { "aria-label": "Sessions" }), h("span.muted")];
  const nobody = ui.empty("Nobody is present", "Apps send presence to show a pointer or a name. It is never stored.");
  const add = ({ author, session, own }: Present): Row => {
    const cell = h("pre");
    const mine = own && session === ownSession && ui.badge("this page", "good");
    const name = session && h("code.muted", {}, session);
    const row = h("li", {}, h("div", {}, h("div.row", {}, ui.person(author, view.self), mine), name), cell);
    list.append(row);
    return { row, cell };
  };
  const show = (present: Present[]): void => {
    const wanted = new Map(present.slice(0, MAX_ROWS).map((it) => [it.author + it.session, it]));
    for (const [key, { row }] of rows) if (!wanted.has(key) && rows.delete(key)) row.remove();
    for (const [key, it] of wanted) {
      const entry = rows.get(key) ?? add(it);
      if (entry.shown !== it) fill(entry.cell, JSON.stringify(it.data));
      rows.set(key, { ...entry, shown: it });
    }
    fill(total, present.length > MAX_ROWS && `The first ${MAX_ROWS} of `, count(present.length, "session"));
  };
  return { card: ui.card("Present", [total, ui.badge("live", "good")], list, nobody), show };
}

function sender(view: View, object: ObjectHandle): { form: HTMLElement; session: string } {
  const problem = h("p.notice", { role: "alert" });
  const presence = object.presence(undefined, (error) => leave.disabled || fill(problem, error.message));
  view.own(() => presence.stop());
  const say = (data: unknown): void => {
    fill(problem);
    leave.disabled = data === null;
    presence.set(data);
  };
  const data = ui.textInput('{"name": "operator"}');
  const submit = (event: Event): void => {
    event.preventDefault();
    try {
      say(JSON.parse(data.value));
    } catch {
      fill(problem, 'That is not JSON. Text needs double quotes, as in "back soon".');
    }
  };
  const click = (): void => {
    say(null);
    data.focus();
  };
  const leave: HTMLButtonElement = h("button", { type: "button", disabled: true, click }, "Leave");
  const form = h(
    "form.function",
    { submit },
    h("div.item", {}, ui.labelled("Your presence, as JSON", data), h("button.primary", {}, "Send"), leave),
    h("small.muted", {}, "Up to 4 KiB. The object's peers see it until you leave this tab."),
    problem,
  );
  return { form, session: presence.session };
}
