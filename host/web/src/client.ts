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
  | ("too-large" | "refused" | "trapped" | "over-limit" | "internal" | "unavailable" | "network")
  | ("gone" | "too-many");

export type Fault = { code: ErrorCode; message: string; value?: unknown };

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

  /** Generated bindings have their own copy of this class, and a `Peer` throws another's. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: a subclass keeps the usual meaning
    return Object.is(this, DrpError) ? (value as Error | null)?.name === "DrpError" : super[Symbol.hasInstance](value);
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
  | ({ type: "presence" } & Present)
  | { type: "log"; text: string }
  | { type: "alarm"; message: string }
  | { type: "lagged" };

/** One session of a member. `own` marks those of this node. In an event, `data` is null once it has left. */
export type Present<T = unknown> = { author: string; session: string; own: boolean; data: T };

/** Counts in a string are of code points. `seq` names the write of this node that inserted that text, if one did. */
export type Change =
  | { op: "set"; path: (string | number)[]; value: unknown }
  | { op: "splice"; path: (string | number)[]; at: number; delete: number; insert: string | unknown[]; seq?: number };

/** What comes with a followed value. */
export interface Update {
  version: string;
  /** The number of this node's last write in that version. */
  seq: number;
  /** What made this value of the last one, in order. Missing when it came whole, and empty when only the version is new. */
  changes?: Change[];
}

/** An update that has the whole value as its `result` when it has no `changes`. */
export type Delta<T = unknown> = Update & { result?: T };

/** A version, as `EPOCH.COUNT` and in full. `vertices` is the highest count in its epoch, and `kept` has runs of epochs. */
export type Versions = {
  version: string;
  time: number | null;
  epoch: number;
  count: number;
  vertices: number;
  kept: [first: number, last: number][];
};

export interface ClientOptions {
  url: string;
  token: string;
  /** How often a read or a write is repeated after a transient error. Default 5, over about 3 seconds. */
  retries?: number;
  /** Milliseconds to wait for each attempt that can be repeated. Default 30,000. */
  timeout?: number;
  /** Default: the global class. With none, as in Node 20, each watch uses server-sent events instead. */
  WebSocket?: (new (url: string) => SocketLike) | null;
  /** Default: the global function. */
  fetch?: (url: string, init: Sent) => Promise<Response>;
  /** Told when watches lose and regain the node. */
  onConnection?: (connected: boolean) => void;
}

/** A request as the client sends it. */
export type Sent = { method: string; headers: Headers; body: string | Blob | null; signal: AbortSignal };

/** A `Client` or a `Peer`, even from another copy of this file. */
export interface Host {
  object(id: string): { readonly id: string };
  create(blueprint: string, args: readonly unknown[], options: CreateOptions): Promise<{ readonly id: string }>;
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

export interface QueryOptions {
  /** Give each `list<u8>` in the result as a Uint8Array. */
  bytes?: boolean;
  signal?: AbortSignal;
}

export interface ReadOptions extends QueryOptions {
  /** An earlier version, `EPOCH` for a snapshot, or `EPOCH.COUNT`. Fails with `gone` if the node does not keep it. */
  at?: string;
}

export interface WriteOptions {
  /** Writes that share a key apply once. Default: a random one, which covers the client's own retries. */
  key?: string;
  /** Fail with `stale` unless the object is still at this version, from `read`. */
  version?: string;
  /** Let indexes mean what they did at this version, whatever has been written since. */
  base?: string;
  signal?: AbortSignal;
}

/** Typed bindings take only `WriteOptions`, as their results have fixed types. */
export type CallOptions = WriteOptions & QueryOptions;

/** A part of a blob, from `start` up to but not including `end`. What lies beyond the blob is left out. */
export interface RangeOptions {
  start?: number;
  end?: number;
  signal?: AbortSignal;
}

export interface BlobOptions extends RangeOptions {
  /** Told how many bytes have come, and how many will. */
  onProgress?: (done: number, total: number) => void;
}

/** `stored` is how many of its `size` bytes the node has. */
export type BlobSummary = { blob: string; size: number; stored: number };
/** `size` is that of the whole blob, and `length` that of the part which `body` gives. */
export type Streamed = { size: number; length: number; body: ReadableStream<Uint8Array> };
export type Limits = { fuel: number; memory: number; depth: number };

export interface CreateOptions {
  name?: string;
  access?: "open" | "members";
  keepers?: string[];
  /** Default: 2. Nodes of the first release know only 1. */
  format?: 1 | 2;
  limits?: Partial<Limits>;
}

/** A fork is in format 2. By default it has the limits of its source, and this node as its keeper. */
export interface ForkOptions extends Omit<CreateOptions, "format"> {
  /** Whether the members keep their roles. Default: false. */
  members?: boolean;
}

export type Cell = { path: string[]; kind: string; values: ({ text: string } | { hex: string })[]; truncated: boolean };
/** `proof` is in hexadecimal, and is all that `drp verify` needs. The other fields say what it shows. */
export type Proof = { object: string; epoch: number; certificate: string; state_root: string; proof: string };

export type Call = { function: string; args: readonly unknown[] };
/** A write with a `base` also has its `seq`. */
export type Updated<T> = { result: T; vertex: string; seq?: number; final: boolean };
export type Batched = { results: unknown[]; vertex: string; seq?: number; final: boolean };
/** Ends a watch. */
export type Stop = () => void;
/** `ended` is false when one run of the query failed and the watch goes on. */
export type ErrorListener = (error: DrpError, ended: boolean) => void;

const RETRIES = 5;
/** Fewer bytes than this cost less as numbers than asking for the ABI does. */
const BASE64_FROM = 16_384;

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

  /** Replicates an object from now on, given its ticket or its id. One that is new here is fetched first. */
  async subscribe(ticket: string, { name }: { name?: string } = {}): Promise<ObjectHandle> {
    const [id = "", addresses = ""] = ticket.trim().split(/@(.*)/s);
    const body = { addresses: addresses.split(",").filter(Boolean), name };
    return this.object((await this.request<{ object: string }>("PUT", `${objectPath(id)}/subscription`, body)).object);
  }

  /** Stores a component and returns its hash. */
  async deploy(component: Blob | Uint8Array): Promise<string> {
    return (await this.request<{ blueprint: string }>("POST", "/v1/blueprints", toBlob(component))).blueprint;
  }

  /** Any route of the API. A Blob is sent as it is, and any other body as JSON. */
  request<T>(method: string, path: string, body?: unknown, options: RequestOptions = {}): Promise<T> {
    return this.#send(method, path, body, options, async (response) => (await checked(response)).json() as Promise<T>);
  }

  /** A route that answers with bytes. */
  download(path: string): Promise<Blob> {
    return this.#send("GET", path, undefined, { repeatable: false }, async (response) =>
      (await checked(response)).blob(),
    );
  }

  /** A route whose bytes never change and can be read by range. A read that breaks off goes on from where it was. */
  async stream(path: string, { start = 0, end, signal }: RangeOptions = {}): Promise<Streamed> {
    if (![start, end ?? 0].every((offset) => Number.isSafeInteger(offset) && offset >= 0)) {
      throw new DrpError({ code: "malformed", message: "`start` and `end` must be whole numbers from 0 up" });
    }
    const open = (from: number): ReturnType<typeof ranged> => {
      // HTTP has no empty range, so that asks for one byte.
      const headers = { Range: `bytes=${from}-${end === undefined ? "" : Math.max(from, end - 1)}` };
      return this.#send("GET", path, undefined, { headers, signal }, ranged);
    };
    const { size, reader } = await open(start);
    const length = Math.max(0, Math.min(end ?? size, size) - start);
    const reopen = async (done: number, failures: number): Promise<ByteReader> => {
      if (failures > (this.#options.retries ?? RETRIES)) throw unreachable(this.url, undefined);
      return (await open(start + done)).reader;
    };
    return { size, length, body: resuming(reader, length, reopen, signal) };
  }

  /** Ends every watch and every presence, so that a Node process can exit. */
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
    const { token, retries = RETRIES, timeout = 30_000, fetch = globalThis.fetch } = this.#options;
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
        return await read(await fetch(this.url + path, init));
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
  call<T = unknown>(name: string, args: readonly unknown[] = [], options: CallOptions = {}): Promise<Updated<T>> {
    return this.#write(`updates/${encodeURIComponent(name)}`, args, (abi) => shapesOf(abi.updates, name), options);
  }

  /** Calls several updates in one vertex, all or none. */
  batch(calls: readonly Call[], options: CallOptions = {}): Promise<Batched> {
    const names = calls.map((call) => call.function);
    return this.#write("batch", calls, (abi) => batchShapes(abi.updates, names), options);
  }

  async query<T = unknown>(name: string, args: readonly unknown[] = [], options: ReadOptions = {}): Promise<T> {
    return (await this.read<T>(name, args, options)).result;
  }

  /** A query's result with the version that it read, for a write that depends on it. */
  read<T = unknown>(
    name: string,
    args: readonly unknown[] = [],
    options: ReadOptions = {},
  ): Promise<{ result: T; version: string }> {
    return this.#run(`queries/${encodeURIComponent(name)}`, args, (abi) => shapesOf(abi.queries, name), options);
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

  /** Like `watch`, but the node sends only what changes. Parts of the value that did not change keep their identity. */
  follow<T = unknown>(
    name: string,
    args: readonly unknown[],
    listener: (value: T, update: Update) => void,
    onError?: ErrorListener,
  ): Stop {
    let value: T;
    const take = ({ result, ...update }: Delta<T>): void => {
      value = update.changes ? applyChanges(value, update.changes) : (result as T);
      listener(value, update);
    };
    return this.deltas(name, args, take, onError);
  }

  /** Like `follow`, for a listener that keeps the value in a form of its own. No update then costs more than its size. */
  deltas<T = unknown>(
    name: string,
    args: readonly unknown[],
    listener: (delta: Delta<T>) => void,
    onError?: ErrorListener,
  ): Stop {
    const request = { object: this.id, query: name, args: JSON.parse(toJson(args)) as unknown[], deltas: true };
    const take = (message: unknown): void => {
      const { result, changes, version, seq } = message as Delta<T>;
      listener(changes ? { version, seq, changes } : { version, seq, result: result as T });
    };
    return this.#watches.add(request, take, onError);
  }

  /** Joins those who are present. The listener gets all other sessions, whenever one comes, changes or leaves. */
  presence<T = unknown>(listener?: (others: Present<T>[]) => void, onError?: ErrorListener): Presence<T> {
    return new Presence(this, this.#watches.sessions, listener, onError);
  }

  /** Describes the present version, or an earlier one, and tells which the node keeps. */
  versions(at?: string): Promise<Versions> {
    return this.client.request("GET", `${this.path}/versions${search({ at })}`);
  }

  /** Gives the object's events. `lagged` says that some were missed, through slowness or a reconnect. */
  events(listener: (event: ObjectEvent) => void, onError?: ErrorListener): Stop {
    return this.#watches.add({ object: this.id }, (event) => listener(event as ObjectEvent), onError);
  }

  /** Stores up to 4 GiB and returns their hash. Write that into the object's state, or the blob will be collected. */
  async putBlob(bytes: Blob | Uint8Array, { signal }: { signal?: AbortSignal } = {}): Promise<string> {
    return (await this.client.request<{ blob: string }>("POST", `${this.path}/blobs`, toBlob(bytes), { signal })).blob;
  }

  /** A blob, or a part of it. The node fetches what it lacks from the object's peers. */
  async blob(hash: string, { onProgress, ...range }: BlobOptions = {}): Promise<Blob> {
    const { length, body } = await this.streamBlob(hash, range);
    const reader = body.getReader();
    // A browser may keep Blobs on disk, and arrays only in memory.
    const parts: Blob[] = [];
    for (let done = 0; ; ) {
      isolated(() => onProgress?.(done, length));
      const { value } = await reader.read();
      if (!value) return new Blob(parts);
      parts.push(toBlob(value));
      done += value.length;
    }
  }

  /** The same as a stream, which holds little in memory. Read it to its end, or cancel it. */
  streamBlob(hash: string, range: RangeOptions = {}): Promise<Streamed> {
    return this.client.stream(`${this.path}/blobs/${encodeURIComponent(hash.trim())}`, range);
  }

  /** The blobs that the object holds on this node, whole or in part. */
  async blobs(): Promise<BlobSummary[]> {
    return (await this.client.request<{ blobs: BlobSummary[] }>("GET", `${this.path}/blobs`)).blobs;
  }

  /** Proves what a cell held at the latest certificate, that there was none, or which certificate an earlier epoch had. */
  prove(claim: { path: readonly string[] }): Promise<Proof & { cell: Cell }>;
  prove(claim: { absent: readonly string[] }): Promise<Proof & { absent: string[] }>;
  prove(claim: { earlier: number }): Promise<Proof & { earlier: { epoch: number; certificate: string } }>;
  prove(claim: object): Promise<Proof> {
    return this.client.request("POST", `${this.path}/proofs`, claim, { repeatable: true });
  }

  /** Moves the object to a later format, and resolves once that is final. Only its owner may. */
  async setFormat(format: 2): Promise<void> {
    await this.client.request("POST", `${this.path}/format`, { format });
  }

  /** Changes some limits, and gives all of them once they are in force. Only the owner may. */
  async setLimits(limits: Partial<Limits>): Promise<Limits> {
    return (await this.client.request<{ limits: Limits }>("POST", `${this.path}/limits`, limits)).limits;
  }

  /** What another node or tab needs to join. */
  async ticket(): Promise<string> {
    return (await this.client.request<{ ticket: string }>("GET", `${this.path}/ticket`)).ticket;
  }

  /** Has the hub at this address hold the object and its blobs, and gives the hub's key. */
  async hold(hub: string, token?: string): Promise<string> {
    return (await this.client.request<{ key: string }>("POST", `${this.path}/holds`, { hub, token })).key;
  }

  /** Has it stop holding the object for this node. */
  async release(hub: string): Promise<void> {
    await this.client.request("POST", `${this.path}/releases`, { hub });
  }

  /** Makes a new object that starts with this one's present state, and that this node owns. */
  async fork(options: ForkOptions = {}): Promise<ObjectHandle> {
    const reply = await this.client.request<{ object: string }>("POST", `${this.path}/forks`, options);
    return this.client.object(reply.object);
  }

  async #write<T>(route: string, body: unknown, shapes: Shapes, options: CallOptions): Promise<T> {
    const { key = randomKey(), version } = options;
    const headers = { "Idempotency-Key": key, ...(version === undefined ? {} : { "If-Match": `"${version}"` }) };
    try {
      return await this.#run(route, body, shapes, options, headers);
    } catch (error) {
      if (error instanceof DrpError) error.key = key;
      throw error;
    }
  }

  /** Only the ABI tells bytes from other lists and base64 from text. It is not kept, since an upgrade changes it. */
  async #run<T>(
    route: string,
    body: unknown,
    shapes: Shapes,
    { bytes, at, base, signal }: ReadOptions & WriteOptions,
    headers = {},
  ): Promise<T> {
    const path = `${this.path}/${route}${search({ bytes: bytes ? "base64" : undefined, at, base })}`;
    const send = (body: unknown): Promise<T> =>
      this.client.request("POST", path, body, { headers, signal, repeatable: true });
    if (!bytes && countBytes(body) < BASE64_FROM) return send(body);
    // The caller may reuse its buffers as soon as this first waits.
    const kept = copy(body);
    const types = shapes(await this.client.request("GET", `${this.path}/abi`, undefined, { signal }));
    const reply = await send(mapBytes(types.body, kept, toBase64)).catch((error: unknown) => {
      // This is how a node that takes only numbers refuses base64. It has run nothing.
      if (
        error instanceof DrpError &&
        error.code === "malformed" &&
        error.message.includes('expected an array, found "')
      )
        return send(kept);
      throw error;
    });
    return bytes ? (mapBytes(types.reply, reply, toBytes) as T) : reply;
  }
}

/** The pause between two messages of a session, which keeps it within the node's rate, and that before a renewal. */
const PRESENCE_MS = { least: 40, most: 10_000 };

/** One session at an object. What it says reaches the object's peers, and is never stored. */
export class Presence<T = unknown> {
  readonly session: string = randomKey();
  readonly #object: ObjectHandle;
  readonly #sessions: Set<{ stop(): void }>;
  readonly #onError: ErrorListener;
  #stopEvents: Stop | undefined;
  #data: T | null = null;
  #state: "idle" | "sending" | "stale" = "idle";
  #renewal: ReturnType<typeof setTimeout> | undefined;

  constructor(
    object: ObjectHandle,
    sessions: Set<{ stop(): void }>,
    listener?: (others: Present<T>[]) => void,
    onError: ErrorListener = report,
  ) {
    this.#object = object;
    this.#sessions = sessions;
    this.#onError = onError;
    if (listener) this.#listen(listener);
  }

  /** Says what this session is doing, in up to 4 KiB of JSON. It may be called at any rate. Null leaves. */
  set(data: T | null): void {
    this.#data = data;
    if (data === null) this.#sessions.delete(this);
    else this.#sessions.add(this);
    if (this.#state === "idle") void this.#send();
    else this.#state = "stale";
  }

  /** Leaves, and stops listening. */
  stop(): void {
    this.#stopEvents?.();
    if (this.#data !== null) this.set(null);
  }

  #listen(listener: (others: Present<T>[]) => void): void {
    const others = new Map<string, Present<T>>();
    const hear = (event: ObjectEvent): void => {
      if (event.type === "lagged") {
        // A new watch starts with all who are present.
        this.#stopEvents?.();
        this.#listen(listener);
        listener([]);
      } else if (event.type === "presence" && !(event.own && event.session === this.session)) {
        const { author, session, own, data } = event;
        // One who comes as the watch starts may be told of twice.
        if (JSON.stringify(others.get(author + session)?.data ?? null) === JSON.stringify(data)) return;
        if (data === null) others.delete(author + session);
        else others.set(author + session, { author, session, own, data: data as T });
        listener([...others.values()]);
      }
    };
    this.#stopEvents = this.#object.events(hear, (error, ended) => {
      // Nothing would say any more that they have left.
      if (ended && others.size > 0) listener([]);
      this.#onError(error, ended);
    });
  }

  async #send(): Promise<void> {
    clearTimeout(this.#renewal);
    const { client, path } = this.#object;
    do {
      this.#state = "sending";
      const pause = new Promise((resolve) => setTimeout(resolve, PRESENCE_MS.least));
      const body = { data: this.#data, session: this.session };
      await client.request("POST", `${path}/presence`, body, { repeatable: body.data !== null }).catch((error) => {
        // A session that could not leave expires.
        if (this.#data !== null) isolated(() => this.#onError(error, false));
      });
      await pause;
    } while ((this.#state as string) === "stale");
    this.#state = "idle";
    if (this.#data === null) return;
    this.#renewal = setTimeout(() => void this.#send(), PRESENCE_MS.most);
    // It does not keep a Node process alive.
    (this.#renewal as { unref?(): void }).unref?.();
  }
}

/** The value that a delta leads to. The old one stays as it is. */
export function applyChanges<T>(value: T, changes: readonly Change[]): T {
  // Each array and object is copied once, however many changes fall in it.
  const copies = new Set<unknown>();
  const apply = (part: unknown, change: Change, depth: number): unknown => {
    const step = change.path[depth];
    if (step === undefined && change.op === "set") return change.value;
    if (typeof part === "string" && change.op === "splice") {
      const start = toUtf16(part, change.at);
      return part.slice(0, start) + change.insert + part.slice(toUtf16(part, change.delete, start));
    }
    if (step === undefined && change.op === "splice") {
      const items = part as unknown[];
      return items.slice(0, change.at).concat(change.insert, items.slice(change.at + change.delete));
    }
    const parts = (copies.has(part) ? part : Array.isArray(part) ? [...part] : { ...(part as object) }) as never[];
    copies.add(parts);
    parts[step as number] = apply(parts[step as number], change, depth + 1) as never;
    return parts;
  };
  return changes.reduce((value: unknown, change) => apply(value, change, 0), value) as T;
}

const PAIR = /[\ud800-\udbff][\udc00-\udfff]/g;

/** The offset in a JavaScript string that lies `count` code points after the offset `from`. Blueprints count code points. */
export function toUtf16(text: string, count: number, from = 0): number {
  let end = from + count;
  PAIR.lastIndex = 0;
  for (const part = text.slice(from, from + 2 * count); PAIR.test(part) && from + PAIR.lastIndex - 2 < end; ) end++;
  return Math.min(end, text.length);
}

/** The number of code points before an offset in a JavaScript string, or in all of it. */
export function toCodePoints(text: string, offset: number = text.length): number {
  let count = Math.min(offset, text.length);
  PAIR.lastIndex = 0;
  for (const part = text.slice(0, offset); PAIR.test(part); ) count--;
  return count;
}

type WatchRequest = { object: string; query?: string; args?: unknown[]; deltas?: boolean };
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
  | { type: "delta"; id: number }
  | { type: "event"; id: number; event: ObjectEvent }
  | { type: "error" | "ended"; id: number; error: Fault }
  | { type: "fatal"; error: Fault };

/** A link that has been silent for two of these is taken for dead. */
const HEARTBEAT_MS = 20_000;
const REWATCH_MS = 1000;

/** Keeps a client's watches alive. The socket is open only while there are some. */
export class Watches {
  /** The client's sessions that are present, which leave when it closes. */
  readonly sessions = new Set<{ stop(): void }>();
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
    for (const session of this.sessions) session.stop();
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
    const { object, query, args, deltas } = watch.request;
    const options = search({ query, args: args && JSON.stringify(args), deltas: deltas ? "true" : undefined });
    const url = `${this.#options.url}${objectPath(object)}/events${options}`;
    const { token, fetch = globalThis.fetch } = this.#options;
    const request = { method: "GET", headers: new Headers({ Authorization: `Bearer ${token}` }), body: null };
    for (let failures = 0; this.#all.has(id); failures++) {
      const controller = new AbortController();
      const expire = (): ReturnType<typeof setTimeout> => setTimeout(() => controller.abort(), 2 * HEARTBEAT_MS);
      let timer = expire();
      watch.stream = controller;
      try {
        for await (const line of lines(await checked(await fetch(url, { ...request, signal: controller.signal })))) {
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
    if (message.type === "delta") isolated(() => watch.listener(message));
    else if (message.type === "result") isolated(() => watch.listener(watch.request.deltas ? message : message.result));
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

type Signature = { name: string; params: { type: WitType }[]; result: WitType | null };
/** The types of a request's body and of its reply, as far as they can hold bytes. */
type Shape = { body: WitType; reply: WitType };
type Shapes = (abi: { updates: Signature[]; queries: Signature[] }) => Shape;

function typesOf(functions: Signature[], name: string): { args: WitType; result: WitType } {
  const { params = [], result } = functions.find((it) => it.name === name) ?? {};
  const value = result && typeof result === "object" && "result" in result ? result.result.ok : result;
  return { args: { tuple: params.map(({ type }) => type) }, result: value ?? { tuple: [] } };
}

function shapesOf(functions: Signature[], name: string): Shape {
  const { args, result } = typesOf(functions, name);
  return { body: args, reply: { record: [{ name: "result", type: result }] } };
}

function batchShapes(functions: Signature[], names: string[]): Shape {
  const types = names.map((name) => typesOf(functions, name));
  return {
    body: { tuple: types.map(({ args }) => ({ record: [{ name: "args", type: args }] })) },
    reply: { record: [{ name: "results", type: { tuple: types.map(({ result }) => result) } }] },
  };
}

/** Converts each `list<u8>` in a value. What does not fit the type is left as it is, for the node to refuse. */
function mapBytes(type: WitType | null | undefined, value: unknown, convert: (bytes: unknown) => unknown): unknown {
  if (!type || typeof type === "string" || value === null || value === undefined) return value;
  if ("list" in type && type.list === "u8") return convert(value);
  if ("option" in type && !(typeof type.option === "object" && "option" in type.option))
    return mapBytes(type.option, value, convert);
  const inner = (key: string | number): WitType | null | undefined => {
    if ("list" in type) return type.list;
    if ("tuple" in type) return type.tuple[Number(key)];
    if ("record" in type) return type.record.find(({ name }) => name === key)?.type;
    if (key !== "value") return undefined;
    const { tag } = value as { tag?: unknown };
    if ("variant" in type) return type.variant.find(({ name }) => name === tag)?.type;
    if ("result" in type) return tag === "ok" ? type.result.ok : type.result.err;
    return "option" in type ? type.option : undefined;
  };
  return mapParts(value, (part, key) => mapBytes(inner(key), part, convert));
}

/** Whether JSON has the value as an object with its own fields. */
function isRecord(value: unknown): value is object {
  return typeof value === "object" && value !== null && !ArrayBuffer.isView(value) && !("toJSON" in value);
}

function mapParts(value: unknown, map: (part: unknown, key: string | number) => unknown): unknown {
  if (Array.isArray(value)) return value.map(map);
  return isRecord(value)
    ? Object.fromEntries(Object.entries(value).map(([key, part]) => [key, map(part, key)]))
    : value;
}

function copy(value: unknown): unknown {
  return value instanceof Uint8Array ? new Uint8Array(value) : mapParts(value, copy);
}

function countBytes(value: unknown): number {
  if (value instanceof Uint8Array) return value.length;
  return isRecord(value) ? Object.values(value).reduce((sum: number, part) => sum + countBytes(part), 0) : 0;
}

function toBase64(bytes: unknown): unknown {
  if (!(bytes instanceof Uint8Array)) return bytes;
  let text = "";
  // A call takes only so many arguments.
  for (let at = 0; at < bytes.length; at += 8192)
    text += Reflect.apply(String.fromCharCode, null, bytes.subarray(at, at + 8192));
  return btoa(text);
}

/** Numbers come from a node that has no base64, and in the repeat of a write that first asked for them. */
function toBytes(value: unknown): Uint8Array {
  if (typeof value !== "string") return new Uint8Array(value as number[]);
  const text = atob(value);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function toBlob(bytes: Blob | Uint8Array): Blob {
  return bytes instanceof Blob ? bytes : new Blob([new Uint8Array(bytes)]);
}

/** Arguments as the API takes them. */
export function toJson(body: unknown): string {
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

type ByteReader = { read(): Promise<{ value?: Uint8Array | undefined }>; cancel(): Promise<void> };

/** The reply to a request for a range. One that starts beyond the end is a 416, which also tells the size. */
async function ranged(response: Response): Promise<{ size: number; reader: ByteReader }> {
  if (response.status !== 416) await checked(response);
  const size = response.headers.get("Content-Range")?.match(/\/(\d+)$/)?.[1];
  if (size !== undefined && response.body) return { size: Number(size), reader: response.body.getReader() };
  await response.body?.cancel();
  throw new DrpError({ code: "malformed", message: `${response.url} answered without the range that was asked for` });
}

/** `length` bytes from `reader`, and from a new one after each break. `failures` counts breaks since the last byte. */
function resuming(
  reader: ByteReader,
  length: number,
  reopen: (done: number, failures: number) => Promise<ByteReader>,
  signal: AbortSignal | undefined,
): ReadableStream<Uint8Array> {
  let [done, over] = [0, false];
  const release = (): void => {
    over = true;
    signal?.removeEventListener("abort", release);
    reader.cancel().catch(() => {});
  };
  signal?.addEventListener("abort", release);
  const next = async (): Promise<Uint8Array | undefined> => {
    for (let failures = 1; done < length && !over; failures++) {
      const chunk = await reader.read().catch(() => undefined);
      if (chunk?.value) return chunk.value;
      if (!over) reader = await reopen(done, failures);
    }
    return undefined;
  };
  return new ReadableStream({
    async pull(controller) {
      let chunk: Uint8Array | undefined;
      try {
        chunk = await next();
        signal?.throwIfAborted();
      } finally {
        if (!chunk || signal?.aborted) release();
      }
      if (!chunk) return controller.close();
      done += chunk.length;
      controller.enqueue(chunk);
    },
    cancel: release,
  });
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

/** The end of an address, with those options that are given. */
function search(options: Record<string, string | undefined>): string {
  const given = Object.entries(options).filter((option): option is [string, string] => option[1] !== undefined);
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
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
