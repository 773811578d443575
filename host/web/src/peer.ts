// A drp node in this tab, or in this Node process.

import { Client, DrpError, type ObjectHandle, type RequestOptions, type SocketLike } from "./client.ts";
import { Line } from "./peer/line.ts";
import { builtin, compileNode, INTERPRETER, STANDARD } from "./peer/runtime.ts";

export * from "./client.ts";

export interface PeerOptions {
  /** Picks the stored key and data. The tabs of one origin that give the same name share one node. Default: "default". */
  name?: string;
  /** The WebSocket addresses of nodes to stay connected to. Tickets name them. */
  peers?: readonly string[];
  /** Those of relays, through which other tabs can reach this one. */
  relays?: readonly string[];
  /** Whether the hubs among `peers` are asked to hold all that this peer subscribes to. Default: true. */
  hold?: boolean;
  /** For those hubs. */
  token?: string;
  /** With "memory", the key and the data last until the peer is closed. Default: "durable", and in Node "memory". */
  storage?: "durable" | "memory";
  /** Told of what no call can report, such as a hub's refusal. Default: `console.warn`. */
  onWarning?: (message: string) => void;
}

const OPTIONS = ["name", "peers", "relays", "hold", "token", "storage", "onWarning"];
const URL_OF_PEER = "drp://peer";
/** How long `subscribe` waits for news of an object that is here already. */
const CATCH_UP_MS = 1000;

let compiled: Promise<WebAssembly.Module> | undefined;

/** A node with its own key and replicas. It has a client's methods, and they work offline. */
export class Peer extends Client {
  /** The key that signs its writes. */
  readonly id: string;
  readonly #line: Line;

  private constructor(line: Line, id: string) {
    // biome-ignore lint/complexity/useArrowFunction: the client calls it with `new`
    const WebSocket = function (): SocketLike {
      return line.socket();
    } as unknown as new () => SocketLike;
    const fetch: Line["fetch"] = (url, sent) => line.fetch(url.slice(URL_OF_PEER.length), sent);
    super({ url: URL_OF_PEER, token: "", fetch, WebSocket });
    [this.id, this.#line] = [id, line];
  }

  /** Resolves once the node runs, whether or not any of its peers can be reached. */
  static async open(options: PeerOptions = {}): Promise<Peer> {
    const { name = "default", peers = [], relays = [], hold = true, token = "" } = options;
    const { storage = builtin ? "memory" : "durable", onWarning = (text) => console.warn(`drp: ${text}`) } = options;
    const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
    if (unknown) refuse(`there is no option ${JSON.stringify(unknown)}; there are ${OPTIONS.join(", ")}`);
    if (typeof name !== "string" || !/^\P{Surrogate}{1,64}$/u.test(name)) refuse("`name` must have 1 to 64 characters");
    if (storage !== "durable" && storage !== "memory") refuse('`storage` must be "durable" or "memory"');
    if (storage === "durable" && builtin) refuse("in Node a peer runs in memory; use `drp run` to keep data");
    if (![peers, relays].every(Array.isArray)) refuse("`peers` and `relays` must be arrays of addresses");

    compiled ??= compileNode();
    const module = await compiled.catch((cause: unknown) => {
      compiled = undefined;
      const message = `cannot load the peer, which needs \`wasm-unsafe-eval\` in any content security policy: ${cause}`;
      throw new DrpError({ code: "unavailable", message }, cause);
    });
    const setup = {
      name,
      durable: storage === "durable",
      cautious: false,
      module,
      interpreter: INTERPRETER.href,
      standard: STANDARD,
    };
    const line = new Line(setup, { peers: [...peers], relays: [...relays], hold, token }, onWarning);
    return new Peer(line, await line.opened);
  }

  /** An object that is here already is ready within a second, also offline, and catches up by itself. */
  override async subscribe(ticket: string, options: { name?: string } = {}): Promise<ObjectHandle> {
    if (typeof ticket !== "string") refuse("a ticket is a string");
    type Held = { object: string; subscribed: boolean; vertices: number; epoch: number; creator: string };
    const held = await this.request<Held>("GET", this.object(ticket.replace(/@.*/s, "")).path).catch(() => undefined);
    const subscribed = super.subscribe(ticket, options).catch((error: DrpError) => {
      throw explained(error, ticket, this.#line.wishes.peers);
    });
    if (!held?.subscribed || (held.vertices + held.epoch === 0 && held.creator !== this.id)) return subscribed;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => resolve(this.object(held.object)), CATCH_UP_MS);
      subscribed.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /** A hub among `peers` gets the peer's token, unless the request has one. */
  override request<T>(method: string, path: string, body?: unknown, options?: RequestOptions): Promise<T> {
    const { peers, token } = this.#line.wishes;
    const hold = path.endsWith("/holds") ? (body as { hub: string; token?: string } | undefined) : undefined;
    return super.request(
      method,
      path,
      peers.includes(hold?.hub ?? "") ? { ...hold, token: hold?.token ?? token } : body,
      options,
    );
  }

  /** Ends every watch and leaves the node, which stops unless another tab uses it. */
  override close(): Promise<void> {
    super.close();
    return this.#line.close();
  }
}

function refuse(message: string): never {
  throw new DrpError({ code: "malformed", message });
}

/** The node's advice is for a server's operator, and it does not see the ticket. */
function explained(error: DrpError, ticket: string, peers: string[]): DrpError {
  const [id = "", named = ""] = ticket.trim().split("@");
  if (error.code === "not-found" && !/^[\da-f]{64}$/i.test(id)) {
    return new DrpError(
      { code: "malformed", message: "the ticket is cut off: it starts with an id of 64 digits" },
      error,
    );
  }
  if (!error.message.includes("no peer is connected")) return error;
  const tried = [...new Set([...named.split(","), ...peers])].filter((address) => /\/wss?\b/.test(address));
  const cause =
    tried.length > 0
      ? `nobody answers at ${tried.join(" or ")}`
      : "neither the ticket nor `peers` has a WebSocket address";
  return new DrpError({ code: error.code, message: `cannot fetch object ${id}: ${cause}` }, error);
}
