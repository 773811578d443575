// The parts that pages are made of.

import { type Child, fill, h, messageOf } from "../ui/dom.ts";
import type { Func } from "./api.ts";

const MAX_SHOWN_CHARACTERS = 20_000;
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

export function heading(title: string, lead: string, ...actions: Child[]): HTMLElement {
  const text = h("div", {}, h("h1", {}, title), h("p.muted", {}, lead));
  return h("header.spread", {}, text, h("div.row", {}, actions));
}

export function card(title: Child, actions: Child, ...body: Child[]): HTMLElement {
  return h("section.card", {}, h("header.spread", {}, h("h2", {}, title), h("div.row", {}, actions)), body);
}

export function empty(title: string, hint: Child): HTMLElement {
  return h("div.empty", {}, h("h3", {}, title), h("p.muted", {}, hint));
}

/** A column whose title starts with `#` holds figures, and is aligned to the right. */
export function table(columns: string[], rows: Child[][]): HTMLElement {
  const align = (index: number): string | undefined => (columns[index]?.startsWith("#") ? "figure" : undefined);
  const titles = columns.map((title, index) => h("th", { scope: "col", class: align(index) }, title.replace("#", "")));
  const row = (cells: Child[]): Child => h("tr", {}, ...cells.map((cell, i) => h("td", { class: align(i) }, cell)));
  return h("div.scroll", {}, h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, rows.map(row))));
}

/** Labelled values. Those that are absent are left out. */
export function facts(values: Record<string, Child>, style = "facts"): HTMLElement {
  const present = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(`dl.${style}`, {}, ...present.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

export function badge(text: string, tone: "" | "good" | "warn" | "bad" = ""): HTMLElement {
  return h(`span.badge.${tone}`, {}, text);
}

export function short(id: string): string {
  return id.slice(0, 8);
}

export function figure(amount: number): string {
  return amount.toLocaleString("en");
}

/** An author may claim any time, even one that no Date can hold. */
export function moment(time: number): string {
  const date = new Date(Number(time));
  return Number.isNaN(date.getTime()) ? String(time) : MOMENT.format(date);
}

export function size(bytes: number): string {
  return bytes < 2 ** 20 ? `${Math.ceil(bytes / 2 ** 10)} KiB` : `${Number((bytes / 2 ** 20).toFixed(1))} MiB`;
}

/** Shows `label`, and copies the whole of `text` when pressed. */
export function copyable(text: string, label = short(text)): HTMLElement {
  return h(
    `button.copy.${label.length > 16 ? "long" : ""}`,
    { type: "button", title: `Copy ${text}`, click: () => void copy(text, label) },
    label,
  );
}

/** A message of the node's, with each id in it cut short. */
export function withShortIds(message: string): Child {
  return message.split(/\b([0-9a-f]{64})\b/).map((part, index) => (index % 2 === 1 ? copyable(part) : part));
}

/** A function's name and type, as in `add(n: s64)`. */
export function signature({ name, signature }: Func, style = ""): HTMLElement {
  const type = signature.slice(name.length).replace(/^: func/, "");
  return h(`p.signature.${style}`, { title: signature }, h("strong", {}, name), h("span.muted", {}, type));
}

export async function copy(text: string, label: string): Promise<void> {
  try {
    await navigator.clipboard.writeText(text);
    toast(`Copied ${label}`);
  } catch {
    // Pages served over plain HTTP from another machine have no clipboard.
    reveal("Copy", "The browser does not let this page use the clipboard.", text);
  }
}

export function person(key: string, self: string): Child {
  return h("span.row", {}, copyable(key), key === self && badge("this node"));
}

export function objectLink(id: string, name: string | null = null): HTMLElement {
  return h("a", { href: `#/objects/${encodeURIComponent(id)}` }, name ?? h("code", {}, short(id)));
}

/** A WIT value: a string as itself, anything else as JSON. */
export function value(data: unknown): HTMLElement {
  const flat = typeof data === "string" && data !== "" ? data : JSON.stringify(data);
  const text = typeof data !== "string" && flat.length > 60 ? JSON.stringify(data, null, 2) : flat;
  const cut = text.length - MAX_SHOWN_CHARACTERS;
  const rest = cut > 0 && h("span.muted", {}, `\n… and ${figure(cut)} more characters`);
  return h("pre.value", { tabindex: text.length > 400 ? 0 : undefined }, text.slice(0, MAX_SHOWN_CHARACTERS), rest);
}

export function toast(text: string, failed = false): void {
  const note = h(`p.toast.${failed ? "failed" : ""}`, {}, text);
  document.getElementById("toasts")?.append(note);
  setTimeout(() => note.remove(), failed ? 12_000 : 3000);
}

/** Runs `task` unless `button` is still busy with the last one. The button stays enabled so that it keeps the focus. */
export async function busy(button: HTMLElement, task: () => unknown, fail: (message: string) => void): Promise<void> {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  try {
    await task();
  } catch (error) {
    fail(messageOf(error));
  } finally {
    button.ariaBusy = null;
  }
}

export function action(label: string, task: () => unknown, style = ""): HTMLButtonElement {
  const click = (): void => void busy(button, task, (message) => toast(message, true));
  const button = h(`button.${style}`, { type: "button", click }, label);
  return button;
}

/** A button that asks for a file. */
export function upload(label: string, task: (file: File) => Promise<void>, style = ""): Child {
  const change = (): void => {
    const file = input.files?.[0];
    const fail = (message: string): void => toast(message, true);
    if (file) void busy(button, () => task(file), fail);
    input.value = "";
  };
  const input = h("input", { type: "file", hidden: true, change });
  const button = h(`button.${style}`, { type: "button", click: () => input.click() }, label);
  return [button, input];
}

export function save(name: string, contents: Blob): void {
  const href = URL.createObjectURL(contents);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function labelled(label: Child, control: HTMLElement, hint?: string): HTMLElement {
  return h("div.field", {}, h("label.field", {}, h("span", {}, label), control), hint && h("small.muted", {}, hint));
}

export function textInput(placeholder = "", required = true): HTMLInputElement {
  return h("input", { placeholder, required, autocomplete: "off", spellcheck: "false" });
}

export function choice(options: (string | [value: string, label: string])[]): HTMLSelectElement {
  const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
  return h("select", {}, ...pairs.map(([value, label]) => h("option", { value }, label)));
}

export function words(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** A form in a dialog. If `task` fails it stays open with the error, so nothing typed is lost. */
export function ask(title: string, verb: string, body: Child, task: () => Promise<unknown>): void {
  const problem = h("p.notice", { role: "alert" });
  const confirm = h("button.primary", {}, verb);
  const submit = (event: Event): void => {
    event.preventDefault();
    fill(problem);
    const run = (): Promise<void> => task().then(() => dialog.close());
    void busy(confirm, run, (message) => (dialog.open ? fill(problem, message) : toast(message, true)));
  };
  const cancel = h("button", { type: "button", click: () => dialog.close() }, "Cancel");
  const dialog = modal(title, h("form.stack", { submit }, body, problem, h("footer.row", {}, cancel, confirm)));
}

export function reveal(title: string, lead: string, text: string): void {
  const done = h("footer.row", {}, h("button.primary", {}, "Done"));
  modal(title, h("form.stack", { method: "dialog" }, h("p.muted", {}, lead), h("pre.value.whole", {}, text), done));
}

function modal(title: string, form: HTMLElement): HTMLDialogElement {
  const dialog = h("dialog", { "aria-label": title, close: () => dialog.remove() }, h("h2", {}, title), form);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
