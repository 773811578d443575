// A page's line to the node: a `fetch` and a WebSocket for its client, over a worker that may be replaced at any time.

import { DrpError, type Fault, type Sent, type SocketLike } from "../client.ts";
import { type Answer, CRASHED, EVICTED, type FromWorker, type Setup, type ToNode, type Wishes } from "./messages.ts";
import { startThread, type Thread } from "./runtime.ts";

const MOVED: Fault = { code: "network", message: "the tab that ran the node went away before it answered" };
const CUT_OFF: Fault = { code: "network", message: "the peer was closed before the node answered" };
const CLOSED: Fault = { code: "conflict", message: "the peer is closed" };
/** How long to wait before the worker is started again after it first fails, and at most. */
const RESTART_MS = [100, 10_000] as const;
/** How long a node may take to stop. All that it acknowledged is stored anyway. */
const CLOSE_MS = 5000;
const CRASHES_BEFORE_CAUTION = 3;
const CAUTION =
  "the node keeps crashing, so it stays offline until the page is loaded again; remove the object at fault";

type Listener = (answer: Answer) => void;

export class Line {
  /** The node's key, once it has answered for the first time. */
  readonly opened: Promise<string>;
  readonly wishes: Wishes;
  readonly #setup: Setup;
  readonly #warn: (text: string) => void;
  readonly #listeners = new Map<number, Listener>();
  readonly #page = new AbortController();
  #open!: { resolve(author: string): void; reject(error: DrpError): void };
  #author: string | undefined;
  #thread: Thread | undefined;
  /** What waits for the node. Undefined while there is one. */
  #unsent: (ToNode & { id: number })[] | undefined = [];
  #ended: Fault | undefined;
  #closing: Promise<void> | undefined;
  #onGone: (() => void) | undefined;
  #restart: { timer?: ReturnType<typeof setTimeout>; ms: number; at: number } = { ms: 0, at: 0 };
  #crashes = 0;
  #next = 0;

  constructor(setup: Setup, wishes: Wishes, warn: (text: string) => void) {
    [this.#setup, this.wishes, this.#warn] = [setup, wishes, warn];
    this.opened = new Promise((resolve, reject) => {
      this.#open = { resolve, reject };
    });
    this.#start();
    if (!setup.durable || !globalThis.document) return;
    // A frozen worker would keep its lock and its file, and so stop every other tab.
    const options = { signal: this.#page.signal, capture: true };
    for (const event of ["freeze", "pagehide"]) addEventListener(event, () => this.#stop(MOVED), options);
    for (const event of ["resume", "pageshow"]) addEventListener(event, () => this.#start(), options);
  }

  fetch(path: string, { method, headers, body, signal }: Sent): Promise<Response> {
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        this.#drop(id);
        reject(signal.reason);
      };
      const id = this.#listen((answer) => {
        signal.removeEventListener("abort", abort);
        this.#listeners.delete(id);
        if (answer.type === "error") reject(new DrpError(answer.error));
        if (answer.type !== "reply") return;
        const pairs = answer.headers.flatMap((name, at, all): [string, string][] =>
          at % 2 === 0 ? [[name, all[at + 1] ?? ""]] : [],
        );
        resolve(new Response(answer.whole ?? this.#pieces(id), { status: answer.status, headers: pairs }));
      });
      signal.addEventListener("abort", abort);
      this.#send({ type: "request", id, method, path, headers: [...headers].flat(), body });
    });
  }

  socket(): SocketLike {
    const events = new EventTarget();
    const say = (data: string): boolean => events.dispatchEvent(new MessageEvent("message", { data }));
    const id = this.#listen((answer) => {
      if (answer.type === "said") say(answer.text);
      else if (this.#ended) say(JSON.stringify({ type: "fatal", error: this.#ended }));
      else events.dispatchEvent(new Event("close"));
    });
    queueMicrotask(() => events.dispatchEvent(new Event("open")));
    return {
      send: (text) => this.#send({ type: "say", id, text }),
      close: () => this.#drop(id),
      addEventListener: (type, listener) => events.addEventListener(type, listener),
    };
  }

  /** Resolves once the worker has let go of the storage. */
  close(): Promise<void> {
    this.#closing ??= new Promise((resolve) => {
      this.#onGone = resolve;
      this.#ended ??= CLOSED;
      this.#thread?.postMessage({ type: "close" });
      clearTimeout(this.#restart.timer);
      this.#restart.timer = setTimeout(() => this.#end(CLOSED), this.#thread ? CLOSE_MS : 0);
    });
    return this.#closing;
  }

  #pieces(id: number): ReadableStream<Uint8Array> {
    let arrived = (): void => {};
    return new ReadableStream({
      start: (controller) => {
        this.#listeners.set(id, (answer) => {
          if (answer.type === "piece" && answer.bytes) controller.enqueue(answer.bytes);
          else {
            this.#listeners.delete(id);
            if (answer.type === "error") controller.error(new DrpError(answer.error));
            else controller.close();
          }
          arrived();
        });
      },
      pull: () =>
        new Promise((resolve) => {
          arrived = resolve;
          this.#send({ type: "pull", id });
        }),
      cancel: () => this.#drop(id),
    });
  }

  #listen(listener: Listener): number {
    this.#listeners.set(this.#next, listener);
    return this.#next++;
  }

  #drop(id: number): void {
    this.#listeners.delete(id);
    if (this.#unsent) this.#unsent = this.#unsent.filter((message) => message.id !== id);
    else this.#thread?.postMessage({ type: "drop", id });
  }

  #send(message: ToNode & { id: number }): void {
    if (this.#ended) this.#listeners.get(message.id)?.({ type: "error", id: message.id, error: this.#ended });
    else if (this.#unsent) this.#unsent.push(message);
    else this.#thread?.postMessage(message);
  }

  #start(): void {
    if (this.#thread || this.#ended) return;
    const broke = (problem: string): void => this.#fail({ code: "internal", message: `the worker failed: ${problem}` });
    try {
      const thread: Thread = startThread<FromWorker>(
        (message) => this.#thread === thread && this.#receive(message),
        (problem) => this.#thread === thread && broke(problem),
      );
      this.#thread = thread;
      thread.postMessage(this.#setup);
    } catch (error) {
      broke(String(error));
    }
  }

  #receive(message: FromWorker): void {
    if ("id" in message) this.#listeners.get(message.id)?.(message);
    else if (message.type === "linked") this.#thread?.postMessage({ type: "hello", wishes: this.wishes });
    else if (message.type === "ready") this.#ready(message.author);
    else if (message.type === "lost") this.#lose(MOVED);
    else if (message.type === "warning") this.#warn(message.text);
    else if (message.type === "failed") this.#fail(message.error);
    else if (message.type === "refused") this.#refuse(message.error);
    else this.#end(CLOSED);
  }

  #refuse(error: Fault): void {
    if (this.#author !== undefined) this.#warn(error.message);
    this.#end(error);
  }

  #ready(author: string): void {
    this.#author ??= author;
    if (author !== this.#author) {
      this.#refuse(EVICTED);
      return;
    }
    this.#open.resolve(author);
    const unsent = this.#unsent ?? [];
    this.#unsent = undefined;
    for (const message of unsent) this.#send(message);
  }

  /** A node on storage can start again, since all that it acknowledged is there. */
  #fail(error: Fault): void {
    if (this.#author === undefined || this.#ended || !this.#setup.durable) {
      this.#refuse(error);
      return;
    }
    this.#warn(error.message);
    if (error.message.startsWith(CRASHED) && ++this.#crashes === CRASHES_BEFORE_CAUTION) {
      this.#setup.cautious = true;
      this.#warn(CAUTION);
    }
    this.#stop(error);
    this.#break(error);
    const wasRecent = Date.now() - this.#restart.at < 3 * RESTART_MS[1];
    const ms = wasRecent ? Math.min(2 * this.#restart.ms, RESTART_MS[1]) : RESTART_MS[0];
    this.#restart = { timer: setTimeout(() => this.#start(), ms), ms, at: Date.now() };
  }

  #end(error: Fault): void {
    this.#ended ??= error;
    this.#page.abort();
    this.#stop(error === CLOSED ? CUT_OFF : error);
    this.#break(error);
    this.#open.reject(new DrpError(error));
  }

  #stop(error: Fault): void {
    clearTimeout(this.#restart.timer);
    this.#thread?.terminate();
    this.#thread = undefined;
    this.#onGone?.();
    this.#lose(error);
  }

  /** Fails what the node was given. What has not been sent waits for the next one. */
  #lose(error: Fault): void {
    if (!this.#unsent) this.#break(error);
  }

  #break(error: Fault): void {
    const listeners = [...this.#listeners];
    this.#listeners.clear();
    this.#unsent = [];
    for (const [id, listener] of listeners) listener({ type: "error", id, error });
  }
}
