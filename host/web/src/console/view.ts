// The life of one page: what it shows stays current until the user leaves it.

import type { Client, Stop } from "../client.ts";
import { type Child, fill, h, messageOf, pause } from "../ui/dom.ts";
import { coalesce } from "../ui/refresh.ts";

/** Keeps an object that changes 60 times a second from costing more than one that changes 4 times. */
const REST_MS = 250;

export class View {
  readonly client: Client;
  /** The node's own key. */
  readonly self: string;
  readonly #triggers: (() => void)[] = [];
  readonly #stops: Stop[] = [];
  #closed = false;

  constructor(client: Client, self: string) {
    this.client = client;
    this.self = self;
  }

  get<T>(path: string): Promise<T> {
    return this.client.request("GET", path);
  }

  /** Sends a change, then shows its effect. */
  async send<T>(method: string, path: string, body?: unknown): Promise<T> {
    const reply = await this.client.request<T>(method, path, body);
    this.refresh();
    return reply;
  }

  /** A region that loads now and on each refresh, and is drawn again only when its data differs from the last. */
  live<T>(load: () => Promise<T>, draw: (data: T) => Child, known?: T): HTMLElement {
    const problem = h("p.notice", { role: "alert" });
    const content = h("div.contents", {}, known ? draw(known) : h("p.loading", {}, "Loading…"));
    let shown: string | undefined;
    const trigger = coalesce(async () => {
      if (this.#closed) return;
      try {
        const data = await load();
        // A button replaced between press and release would lose the click.
        while (content.matches(":active")) await pause(50);
        fill(problem);
        const print = JSON.stringify(data);
        if (print !== shown && !this.#closed) redraw(content, draw(data));
        shown = print;
      } catch (error) {
        if (shown === undefined) fill(content);
        if (problem.textContent !== messageOf(error)) fill(problem, messageOf(error));
      }
    }, REST_MS);
    this.#triggers.push(trigger);
    trigger();
    return h("div.contents", {}, problem, content);
  }

  /** Runs `task` on each refresh, at the pace of a live region. */
  onRefresh(task: () => void): void {
    const run = async (): Promise<void> => {
      if (!this.#closed) task();
    };
    this.#triggers.push(coalesce(run, REST_MS));
  }

  refresh(): void {
    if (!document.hidden) for (const trigger of this.#triggers) trigger();
  }

  /** Runs `stop` when the page is left. */
  own(stop: Stop): void {
    if (this.#closed) stop();
    else this.#stops.push(stop);
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#stops) stop();
  }
}

/** Replaces content, and hands the keyboard focus to the control that takes the place of the one that had it. */
function redraw(content: HTMLElement, children: Child): void {
  const controls = (): HTMLElement[] => [...content.querySelectorAll<HTMLElement>("a, button, input")];
  const identity = (control: Element): string | null =>
    control.getAttribute("data-key") ?? control.getAttribute("href") ?? control.textContent;
  const focused = controls().find((control) => control === document.activeElement);
  const twins = (): HTMLElement[] => controls().filter((control) => focused && identity(control) === identity(focused));
  const index = focused ? twins().indexOf(focused) : -1;
  fill(content, children);
  twins()[index]?.focus({ preventScroll: true });
}
