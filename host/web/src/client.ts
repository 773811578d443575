// The drp client, for browsers and Node 20 or later. It imports nothing, so it can be copied as one file.

/** A WIT type, as an ABI describes it. */
export type WitType =
  | ("bool" | "u8" | "u16" | "u32" | "u64" | "s8" | "s16" | "s32" | "s64" | "f32" | "f64" | "char" | "string")
  | { list: WitType }
  | { option: WitType }
  | { result: { ok: WitType | null; err: WitType | null } }
  | { tuple: WitType[] }
  | { record: { name: string; type: WitType }[] }
  | { variant: { name: string; type: WitType | null }[] }
  | { enum: string[] }
  | { flags: string[] };

/** The node's error codes, and `network` for a request that got no reply from it. */
export type ErrorCode =
  | ("malformed" | "unauthorized" | "forbidden" | "not-found" | "method-not-allowed" | "conflict" | "stale")
  | ("too-large" | "refused" | "trapped" | "over-limit" | "internal" | "unavailable" | "network");

type Fault = { code: ErrorCode; message: string; value?: unknown };

export class DrpError extends Error {
  override readonly name = "DrpError";
  readonly code: ErrorCode;
  /** The payload of the function's `err`, when the code is `refused`. */
  readonly value: unknown;
  /** A write's idempotency key. After `network` the write may have applied: repeat it with this key to settle it. */
  key: string | undefined;

  constructor(fault: Fault, cause?: unknown) {
    super(fault.message, cause === undefined ? {} : { cause });
    this.code = fault.code;
    this.value = fault.value;
  }

  /** Whether the same request may succeed later. */
  get transient(): boolean {
    return this.code === "network" || this.code === "unavailable";
  }
}

export type ObjectEvent =
  | { type: "changed"; heads: number; vertices: number; epoch: number }
  | { type: "void"; vertex: string; author: string; own: boolean; reason: string }
  | { type: "applied"; vertex: string; author: string; own: boolean }
  | { type: "event"; vertex: string; name: string; data: string }
  | { type: "final"; epoch: number }
  | { type: "ended"; status: "applied" | "void" | "unknown"; vertices: string[] }
  | { type: "log"; text: string }
  | { type: "alarm"; message: string }
  | { type: "lagged" };

export interface ClientOptions {
  url: string;
  token: string;
  /** How often a read or a write is repeated after a transient error. Default 5, over about 3 seconds. */
  retries?: number;
  /** Milliseconds to wait for each attempt that can be repeated. Default 30,000. */
  timeout?: number;
  /** Default: the global class. With none, as in Node 20, each watch uses server-sent events instead. */
  WebSocket?: (new (url: string) => SocketLike) | null;
  /** Told when watches lose and regain the node. */
  onConnection?: (connected: boolean) => void;
}

/** What the client needs of a WebSocket. */
export interface SocketLike {
  send(data: string): void;
  close(): void;
  addEventListener(type: "open" | "close" | "error" | "message", listener: (event: object) => void): void;
}

export interface RequestOptions {
  signal?: AbortSignal | undefined;
  headers?: Record<string, string>;
  /** Whether repeating the request is harmless. Default: true for GET only. */
  repeatable?: boolean;
}

export interface WriteOptions {
  /** Writes that share a key apply once. Default: a random one, which covers the client's own retries. */
  key?: string;
  /** Fail with `stale` unless the object is still at this version, from `read`. */
  version?: string;
  signal?: AbortSignal;
}

export interface CreateOptions {
  name?: string;
  access?: "open" | "members";
  keepers?: string[];
  /** Default: 2. Nodes of the first release know only 1. */
  format?: 1 | 2;
  limits?: { fuel?: number; memory?: number; depth?: number };
}

export type Call = { function: string; args: readonly unknown[] };
export type Updated<T> = { result: T; vertex: string; final: boolean };
export type Batched = { results: unknown[]; vertex: string; final: boolean };
/** Ends a watch. */
export type Stop = () => void;
/** `ended` is false when one run of the query failed and the watch goes on. */
export type ErrorListener = (error: DrpError, ended: boolean) => void;

/** One node. */
export class Client {
  readonly url: string;
  readonly #options: ClientOptions;
  readonly #watches: Watches;

  constructor(options: ClientOptions) {
    this.url = new URL(options.url).href.replace(/\/*([?#].*)?$/, "");
    this.#options = { ...options, url: this.url };
    this.#watches = new Watches(this.#options);
  }

  /** An object, by id, unique prefix or local name. */
  object(id: string): ObjectHandle {
    return new ObjectHandle(this, id, this.#watches);
  }

  async create(blueprint: string, args: readonly unknown[] = [], options: CreateOptions = {}): Promise<ObjectHandle> {
    const reply = await this.request<{ object: string }>("POST", "/v1/objects", { ...options, blueprint, args });
    return this.object(reply.object);
  }

  /** Stores a component and returns its hash. */
  async deploy(component: Blob | Uint8Array): Promise<string> {
    const body = component instanceof Blob ? component : new Blob([new Uint8Array(component)]);
    return (await this.request<{ blueprint: string }>("POST", "/v1/blueprints", body)).blueprint;
  }

  /** Any route of the API. A Blob is sent as it is, and any other body as JSON. */
  request<T>(method: string, path: string, body?: unknown, options: RequestOptions = {}): Promise<T> {
    return this.#send(method, path, body, options, (response) => response.json() as Promise<T>);
  }

  /** A route that answers with bytes. */
  download(path: string): Promise<Blob> {
    return this.#send("GET", path, undefined, { repeatable: false }, (response) => response.blob());
  }

  /** Ends every watch, so that a Node process can exit. */
  close(): void {
    this.#watches.clear();
  }

  async #send<T>(
    method: string,
    path: string,
    body: unknown,
    { signal, headers = {}, repeatable = method === "GET" }: RequestOptions,
    read: (response: Response) => Promise<T>,
  ): Promise<T> {
    const { token, retries = 5, timeout = 30_000 } = this.#options;
    const sent = new Headers({ ...headers, Authorization: `Bearer ${token}` });
    const payload = body === undefined ? null : body instanceof Blob ? body : toJson(body);
    if (typeof payload === "string") sent.set("Content-Type", "application/json");
    for (let attempt = 0; ; attempt++) {
      signal?.throwIfAborted();
      const controller = new AbortController();
      const abort = (): void => controller.abort();
      const timer = repeatable ? setTimeout(abort, timeout) : undefined;
      signal?.addEventListener("abort", abort);
      try {
        const init = { method, headers: sent, body: payload, signal: controller.signal };
        return await read(await checked(await fetch(this.url + path, init)));
      } catch (cause) {
        signal?.throwIfAborted();
        const error = cause instanceof DrpError ? cause : unreachable(this.url, cause);
        error.key = headers["Idempotency-Key"];
        if (!repeatable || !error.transient || attempt >= retries) throw error;
      } finally {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
      }
      await new Promise((resolve) => setTimeout(resolve, backoff(attempt)));
    }
  }
}

/** One object on one node. Values are the API's JSON; arguments may also hold bigints, NaN and Uint8Arrays. */
export class ObjectHandle {
  readonly client: Client;
  readonly id: string;
  /** The prefix of this object's routes. */
  readonly path: string;
  readonly #watches: Watches;

  constructor(client: Client, id: string, watches: Watches) {
    this.client = client;
    this.id = id.trim();
    this.path = objectPath(this.id);
    this.#watches = watches;
  }

  /** Calls an update, and resolves once the write is durable. */
  call<T = unknown>(name: string, args: readonly unknown[] = [], options: WriteOptions = {}): Promise<Updated<T>> {
    return this.#write(`updates/${encodeURIComponent(name)}`, args, options);
  }

  /** Calls several updates in one vertex, all or none. */
  batch(calls: readonly Call[], options: WriteOptions = {}): Promise<Batched> {
    return this.#write("batch", calls, options);
  }

  async query<T = unknown>(name: string, args: readonly unknown[] = []): Promise<T> {
    return (await this.read<T>(name, args)).result;
  }

  /** A query's result with the version that it read, for a write that depends on it. */
  read<T = unknown>(name: string, args: readonly unknown[] = []): Promise<{ result: T; version: string }> {
    return this.client.request("POST", `${this.path}/queries/${encodeURIComponent(name)}`, args, { repeatable: true });
  }

  /** Gives a query's result now, whenever it changes, and after each reconnect. Values in between may be skipped. */
  watch<T = unknown>(
    name: string,
    args: readonly unknown[],
    listener: (value: T) => void,
    onError?: ErrorListener,
  ): Stop {
    const request = { object: this.id, query: name, args: JSON.parse(toJson(args)) as unknown[] };
    return this.#watches.add(request, (value) => listener(value as T), onError);
  }

  /** Gives the object's events. `lagged` says that some were missed, through slowness or a reconnect. */
  events(listener: (event: ObjectEvent) => void, onError?: ErrorListener): Stop {
    return this.#watches.add({ object: this.id }, (event) => listener(event as ObjectEvent), onError);
  }

  #write<T>(route: string, body: unknown, { key = randomKey(), version, signal }: WriteOptions): Promise<T> {
    const headers = { "Idempotency-Key": key, ...(version === undefined ? {} : { "If-Match": `"${version}"` }) };
    return this.client.request("POST", `${this.path}/${route}`, body, { headers, signal, repeatable: true });
  }
}

type WatchRequest = { object: string; query?: string; args?: unknown[] };
type Watch = {
  request: WatchRequest;
  listener: (value: unknown) => void;
  onError: ErrorListener;
  /** Whether the node has answered it, and whether the link has broken since. */
  state: "new" | "live" | "broken";
  stream?: AbortController;
  retry?: ReturnType<typeof setTimeout>;
};
type Message =
  | { type: "ready" | "pong" }
  | { type: "result"; id: number; result: unknown }
  | { type: "event"; id: number; event: ObjectEvent }
  | { type: "error" | "ended"; id: number; error: Fault }
  | { type: "fatal"; error: Fault };

/** A link that has been silent for two of these is taken for dead. */
const HEARTBEAT_MS = 20_000;
const REWATCH_MS = 1000;

/** Keeps a client's watches alive. The socket is open only while there are some. */
export class Watches {
  readonly #options: ClientOptions;
  readonly #Socket: ClientOptions["WebSocket"];
  readonly #all = new Map<number, Watch>();
  #next = 0;
  #link: { send(message: object): void; close(): void } | undefined;
  #redial: ReturnType<typeof setTimeout> | undefined;
  #failures = 0;
  #connected: boolean | undefined;

  constructor(options: ClientOptions) {
    this.#options = options;
    const standard = (globalThis as unknown as Pick<ClientOptions, "WebSocket">).WebSocket;
    this.#Socket = options.WebSocket === undefined ? standard : options.WebSocket;
  }

  add(request: WatchRequest, listener: Watch["listener"], onError: ErrorListener = report): Stop {
    const id = this.#next++;
    const watch: Watch = { request, listener, onError, state: "new" };
    this.#all.set(id, watch);
    if (!this.#Socket) void this.#stream(id, watch);
    else if (this.#link) this.#link.send({ type: "watch", id, ...request });
    else if (this.#redial === undefined) this.#dial(this.#Socket);
    return () => this.#remove(id);
  }

  clear(): void {
    for (const id of this.#all.keys()) this.#remove(id);
  }

  #remove(id: number): void {
    this.#all.get(id)?.stream?.abort();
    clearTimeout(this.#all.get(id)?.retry);
    if (this.#all.delete(id)) this.#link?.send({ type: "unwatch", id });
    // Waiting a moment lets a page swap one watch for another on the same socket.
    queueMicrotask(() => {
      if (this.#all.size > 0) return;
      this.#link?.close();
      clearTimeout(this.#redial);
      this.#redial = undefined;
    });
  }

  #dial(Socket: new (url: string) => SocketLike): void {
    const socket = new Socket(`${this.#options.url.replace(/^http/, "ws")}/v1/ws`);
    let open = false;
    let silent = false;
    const link = {
      send: (message: object): void => {
        if (open) socket.send(JSON.stringify(message));
      },
      close: (): void => {
        this.#link = undefined;
        clearInterval(heartbeat);
        socket.close();
      },
    };
    const lost = (): void => {
      if (this.#link !== link) return;
      link.close();
      this.#redial = setTimeout(() => this.#dial(Socket), backoff(this.#failures++));
      this.#broke(this.#all.values());
    };
    const heartbeat = setInterval(() => {
      if (silent) return lost();
      silent = true;
      link.send({ type: "ping" });
    }, HEARTBEAT_MS);
    this.#link = link;
    this.#redial = undefined;
    socket.addEventListener("open", () => {
      open = this.#link === link;
      link.send({ type: "hello", token: this.#options.token });
      for (const [id, { request }] of this.#all) link.send({ type: "watch", id, ...request });
    });
    socket.addEventListener("message", (event) => {
      silent = false;
      if (this.#link === link) this.#receive(JSON.parse(String((event as { data: unknown }).data)) as Message);
    });
    socket.addEventListener("close", lost);
    socket.addEventListener("error", lost);
  }

  /** Follows one watch with server-sent events. */
  async #stream(id: number, watch: Watch): Promise<void> {
    const { object, query, args } = watch.request;
    const search = query === undefined ? "" : `?${new URLSearchParams({ query, args: JSON.stringify(args) })}`;
    const url = `${this.#options.url}${objectPath(object)}/events${search}`;
    const headers = { Authorization: `Bearer ${this.#options.token}` };
    for (let failures = 0; this.#all.has(id); failures++) {
      const controller = new AbortController();
      const expire = (): ReturnType<typeof setTimeout> => setTimeout(() => controller.abort(), 2 * HEARTBEAT_MS);
      let timer = expire();
      watch.stream = controller;
      try {
        for await (const line of lines(await checked(await fetch(url, { headers, signal: controller.signal })))) {
          clearTimeout(timer);
          timer = expire();
          if (!line.startsWith("data:")) continue;
          failures = 0;
          const data = JSON.parse(line.slice("data:".length));
          this.#receive(query === undefined ? { type: "event", id, event: data } : { ...data, id });
        }
      } catch (error) {
        if (error instanceof DrpError && !error.transient) this.#receive({ type: "ended", id, error });
      } finally {
        clearTimeout(timer);
      }
      if (!this.#all.has(id)) return;
      this.#broke([watch]);
      await new Promise((resolve) => setTimeout(resolve, backoff(failures)));
    }
  }

  #receive(message: Message): void {
    if (message.type === "fatal") {
      for (const id of [...this.#all.keys()]) this.#receive({ type: "ended", id, error: message.error });
      return;
    }
    this.#failures = 0;
    this.#announce(true);
    const watch = "id" in message && this.#all.get(message.id);
    if (!watch) return;
    // A node that is stopping ends watches too, so only its refusal to start one again is believed.
    const doubted = watch.state === "live" ? ["not-found", "unavailable"] : ["unavailable"];
    if (message.type === "ended" && this.#link && doubted.includes(message.error.code)) {
      const [link, delay] = [this.#link, watch.state === "live" ? 0 : REWATCH_MS];
      if (watch.state === "live") watch.state = "broken";
      clearTimeout(watch.retry);
      watch.retry = setTimeout(
        () => link === this.#link && link.send({ type: "watch", id: message.id, ...watch.request }),
        delay,
      );
      if (delay > 0) isolated(() => watch.onError(new DrpError(message.error), false));
      return;
    }
    if (message.type === "event" && watch.state === "broken") isolated(() => watch.listener({ type: "lagged" }));
    watch.state = "live";
    if (!this.#all.has(message.id)) return;
    if (message.type === "result") isolated(() => watch.listener(message.result));
    else if (message.type === "event") isolated(() => watch.listener(message.event));
    else {
      if (message.type === "ended") this.#remove(message.id);
      isolated(() => watch.onError(new DrpError(message.error), message.type === "ended"));
    }
  }

  #broke(watches: Iterable<Watch>): void {
    for (const watch of watches) if (watch.state === "live") watch.state = "broken";
    this.#announce(false);
  }

  #announce(connected: boolean): void {
    if (this.#connected === connected) return;
    this.#connected = connected;
    isolated(() => this.#options.onConnection?.(connected));
  }
}

/** Turns the API's JSON into native values: 64-bit integers become bigints, and every float a number. */
export function decode<T>(type: WitType | null | undefined, value: unknown): T {
  if (!type || value === null) return value as T;
  if (type === "u64" || type === "s64") return BigInt(value as number | string) as T;
  if (type === "f32" || type === "f64") return Number(value) as T;
  if (typeof type === "string" || "enum" in type || "flags" in type) return value as T;
  if ("list" in type) return (value as unknown[]).map((item) => decode(type.list, item)) as T;
  if ("tuple" in type) return (value as unknown[]).map((item, index) => decode(type.tuple[index], item)) as T;
  if ("record" in type) {
    const fields = value as Record<string, unknown>;
    return Object.fromEntries(type.record.map(({ name, type }) => [name, decode(type, fields[name])])) as T;
  }
  const { tag, value: payload } = value as { tag: string; value: unknown };
  const tagged = (inner: WitType | null | undefined): T => ({ tag, value: decode(inner, payload) }) as T;
  if ("variant" in type) return tagged(type.variant.find(({ name }) => name === tag)?.type);
  if ("result" in type) return tagged(tag === "ok" ? type.result.ok : type.result.err);
  return typeof type.option === "object" && "option" in type.option ? tagged(type.option) : decode(type.option, value);
}

function toJson(body: unknown): string {
  // A Buffer has already been through its own toJSON by the time that `value` arrives.
  return JSON.stringify(body, function (this: Record<string, unknown>, key: string, value: unknown) {
    const original = this[key];
    if (original instanceof Uint8Array) return Array.from(original);
    return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value;
  });
}

async function checked(response: Response): Promise<Response> {
  if (response.ok) return response;
  const body = (await response.json().catch(() => null)) as { error?: Fault } | null;
  if (body?.error?.code) throw new DrpError(body.error);
  const message = `${response.url} answered ${response.status}, and not as a drp node does`;
  throw new DrpError({ code: response.status >= 500 ? "network" : "malformed", message });
}

async function* lines(response: Response): AsyncGenerator<string> {
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  let partial = "";
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    const parts = decoder.decode(chunk.value, { stream: true }).split("\n");
    parts[0] = partial + parts[0];
    partial = parts.pop() ?? "";
    yield* parts;
  }
}

function unreachable(url: string, cause: unknown): DrpError {
  const message = `no reply from ${url}: check that the node runs and, in a browser, that the token allows this origin`;
  return new DrpError({ code: "network", message }, cause);
}

function objectPath(id: string): string {
  return `/v1/objects/${encodeURIComponent(id)}`;
}

/** Jitter keeps the clients of a restarted node from all returning at once. */
function backoff(failures: number): number {
  return Math.min(100 * 2 ** failures, 5000) * (0.75 + Math.random() / 2);
}

/** `crypto.randomUUID` is missing on pages served over plain HTTP. */
function randomKey(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

function report(error: unknown): void {
  console.error(error);
}

/** A listener that throws must not break the link or the other watches. */
function isolated(run: () => void): void {
  try {
    run();
  } catch (error) {
    report(error);
  }
}
