// The tabs that share one node. Two nodes with one key would fork its chains, so only the holder of a lock runs one.

import type { FromNode, FromWorker, ToNode } from "./messages.ts";
import type { Service } from "./service.ts";

/** On the channel of all tabs. A follower and the leader talk on a channel of their own. */
type Call = { type: "elected" | "serving" } | { type: "join"; tab: string };

/** Channels do not say who listens, so a follower asks until it is answered. */
const JOIN_MS = 500;

export class Tabs {
  readonly #name: string;
  readonly #all: BroadcastChannel;

  constructor(name: string) {
    this.#name = `drp/${encodeURIComponent(name)}`;
    this.#all = new BroadcastChannel(this.#name);
  }

  /** Passes a page's messages to and from whichever tab leads, until this one does. */
  async follow(
    toPage: (message: FromWorker) => void,
    fromPage: (pass: (message: ToNode) => void) => void,
  ): Promise<void> {
    const tab = `${this.#name}/${crypto.randomUUID()}`;
    await hold(tab);
    const own = new BroadcastChannel(tab);
    let linked = false;
    const join = (): void => {
      if (!linked) this.#all.postMessage({ type: "join", tab });
    };
    this.#all.onmessage = ({ data }: MessageEvent<Call>) => {
      if (data.type === "join") return;
      if (data.type === "elected") toPage({ type: "lost" });
      linked &&= data.type !== "elected";
      if (data.type === "serving") join();
    };
    own.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if (data.type === "linked" && linked) return;
      linked ||= data.type === "linked";
      toPage(data);
    };
    fromPage((message) => own.postMessage(message));
    const asking = setInterval(join, JOIN_MS);
    join();

    await hold(this.#name);
    clearInterval(asking);
    own.close();
    this.#all.onmessage = null;
    this.#all.postMessage({ type: "elected" });
    toPage({ type: "lost" });
  }

  /** Gives each other tab a service, for as long as its worker lives. A rival means that the lock is gone. */
  lead(services: Set<Service>, serve: (send: (message: FromNode) => void) => Service, onRival: () => void): void {
    const channels = new Map<string, BroadcastChannel>();
    const attend = (tab: string): BroadcastChannel => {
      const channel = new BroadcastChannel(tab);
      const service = serve((message) => channels.get(tab)?.postMessage(message));
      channels.set(tab, channel);
      services.add(service);
      channel.onmessage = ({ data }) => service.receive(data);
      void navigator.locks.request(tab, () => {
        channels.delete(tab);
        services.delete(service);
        service.close();
        channel.close();
      });
      return channel;
    };
    this.#all.onmessage = ({ data }: MessageEvent<Call>) => {
      if (data.type === "elected") {
        this.#all.close();
        onRival();
      }
      if (data.type === "join") (channels.get(data.tab) ?? attend(data.tab)).postMessage({ type: "linked" });
    };
    this.#all.postMessage({ type: "serving" });
  }
}

/** Waits for a lock, and keeps it until the worker ends. */
function hold(lock: string): Promise<void> {
  return new Promise((resolve, reject) => {
    navigator.locks.request(lock, () => new Promise(() => resolve())).catch(reject);
  });
}
