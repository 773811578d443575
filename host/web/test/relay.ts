// A loopback relay in front of a test node that delays, or loses replies and connections, on request.

import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { TestContext } from "node:test";
import { Client, type ClientOptions } from "../src/client.ts";
import type { TestNode } from "./nodes.ts";

export class Relay {
  url = "";
  /** The next replies to lose, after the node has acted on the request. */
  lose = 0;
  /** The bytes of replies after which each connection breaks. */
  breakAfter = Number.POSITIVE_INFINITY;
  /** The milliseconds that bytes take each way. Set it before the first connection. */
  delay = 0;
  /** The WebSocket handshakes seen. */
  sockets = 0;
  #open = true;
  readonly #links = new Set<Socket>();
  readonly #replies = new Set<Socket>();
  readonly #server = createServer();

  static async start(nodeUrl: string): Promise<Relay> {
    const relay = new Relay();
    relay.#server.on("connection", (near) => relay.#carry(near, new URL(nodeUrl)));
    await once(relay.#server.listen(0, "127.0.0.1"), "listening");
    relay.url = `http://127.0.0.1:${(relay.#server.address() as AddressInfo).port}`;
    return relay;
  }

  cut(): void {
    this.#open = false;
    for (const link of this.#links) link.destroy();
  }

  /** Stops reading from the node, as a listener that has hung would. */
  stall(): void {
    for (const replies of this.#replies) replies.pause();
  }

  heal(): void {
    this.#open = true;
    for (const replies of this.#replies) replies.resume();
  }

  close(): void {
    this.cut();
    this.#server.close();
  }

  #carry(near: Socket, node: URL): void {
    const far = connect(Number(node.port), node.hostname);
    const end = (): void => {
      this.#links.delete(near);
      this.#replies.delete(far);
      near.destroy();
      far.destroy();
    };
    this.#links.add(near);
    this.#replies.add(far);
    for (const socket of [near, far]) socket.on("error", end).on("close", end);
    const later = (write: () => void): void => void (this.delay > 0 ? setTimeout(write, this.delay) : write());
    near.on("data", (chunk) => {
      if (!this.#open) return end();
      const text = chunk.toString("latin1");
      if (text.startsWith("GET /v1/ws ")) this.sockets++;
      // The node checks the Host header.
      later(() => far.write(text.replaceAll(new URL(this.url).host, node.host), "latin1"));
    });
    let carried = 0;
    far.on("data", (chunk) => {
      if (carried >= this.breakAfter) return void near.end();
      carried += chunk.length;
      if (this.lose === 0) return later(() => near.write(chunk));
      this.lose--;
      end();
    });
  }
}

/** A client that reaches a node through a relay of its own. Both last as long as the test. */
export async function relayed(
  t: TestContext,
  node: TestNode,
  options: Partial<ClientOptions> = {},
): Promise<[Client, Relay]> {
  const relay = await Relay.start(node.url);
  const client = new Client({ url: relay.url, token: node.token, ...options });
  t.after(() => {
    client.close();
    relay.close();
  });
  return [client, relay];
}
