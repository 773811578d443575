// Serves one page on the node.

import type { Node, Reply, Socket } from "./built/node.js";
import { type FromNode, faultOf, type ToNode } from "./messages.ts";

const UPLOAD_PIECE = 1 << 20;

export class Service {
  readonly #node: Node;
  readonly #send: (message: FromNode) => void;
  /** Null for a request that has no reply yet. */
  readonly #replies = new Map<number, Reply | null>();
  readonly #sockets = new Map<number, Socket>();
  /** What comes before the hello was meant for an earlier node. */
  #greeted = false;

  constructor(node: Node, send: (message: FromNode) => void) {
    [this.#node, this.#send] = [node, send];
  }

  receive(message: ToNode): void {
    if (message.type === "hello") {
      try {
        this.#node.join(JSON.stringify(message.wishes));
        this.#greeted = true;
        this.#send({ type: "ready", author: this.#node.author() });
      } catch (thrown) {
        this.#send({ type: "refused", error: faultOf(thrown) });
      }
    } else if (this.#greeted) {
      this.#serve(message).catch((thrown: unknown) => {
        if (thrown instanceof WebAssembly.RuntimeError) throw thrown;
        this.#drop(message.id);
        this.#send({ type: "error", id: message.id, error: faultOf(thrown) });
      });
    }
  }

  tell(message: FromNode): void {
    this.#send(message);
  }

  close(): void {
    for (const id of [...this.#replies.keys(), ...this.#sockets.keys()]) this.#drop(id);
  }

  async #serve(message: ToNode & { id: number }): Promise<void> {
    const { id } = message;
    if (message.type === "request") await this.#answer(message);
    else if (message.type === "drop") this.#drop(id);
    else if (message.type === "say") {
      const socket =
        this.#sockets.get(id) ?? this.#node.socket({ say: (text) => this.#send({ type: "said", id, text }) });
      this.#sockets.set(id, socket);
      socket.say(message.text);
    } else {
      const bytes = await this.#replies.get(id)?.next();
      if (!bytes) this.#drop(id);
      this.#send({ type: "piece", id, bytes });
    }
  }

  async #answer({ id, method, path, headers, body }: ToNode & { type: "request" }): Promise<void> {
    this.#replies.set(id, null);
    const upload = body instanceof Blob ? this.#upload(id, body) : undefined;
    const reply = await this.#node.request(method, path, headers, typeof body === "string" ? body : undefined, upload);
    const wasDropped = !this.#replies.has(id);
    this.#replies.set(id, reply);
    const head = { type: "reply" as const, id, status: reply.status, headers: reply.headers };
    // JSON comes in one piece.
    const whole = head.headers.includes("application/json") ? await reply.next() : undefined;
    if (whole || wasDropped) this.#drop(id);
    this.#send({ ...head, whole });
  }

  #upload(id: number, body: Blob): { next(): Promise<Uint8Array | undefined> } {
    let at = 0;
    return {
      next: async () => {
        if (!this.#replies.has(id)) throw new Error("the request was aborted");
        const piece = body.slice(at, at + UPLOAD_PIECE);
        at += piece.size;
        return piece.size > 0 ? new Uint8Array(await piece.arrayBuffer()) : undefined;
      },
    };
  }

  #drop(id: number): void {
    this.#replies.get(id)?.free();
    this.#sockets.get(id)?.free();
    this.#replies.delete(id);
    this.#sockets.delete(id);
  }
}
