// Opens a peer from one of this project's own pages, which allow only trusted scripts.

import type { Peer, PeerOptions } from "../peer.ts";

type Policies = { defaultPolicy: unknown; createPolicy(name: string, rules: object): unknown };

/** `folder` is where peer.js is. It is loaded only now, as most visits to the console do not need it. */
export async function openPeer(folder: URL, options: PeerOptions): Promise<Peer> {
  const { trustedTypes } = globalThis as { trustedTypes?: Policies };
  // A development server may add a query.
  const isWorker = (url: string): boolean => url.split("?")[0] === new URL("peer/worker.js", folder).href;
  if (!trustedTypes?.defaultPolicy) {
    trustedTypes?.createPolicy("default", { createScriptURL: (url: string) => (isWorker(url) ? url : null) });
  }
  const { Peer }: typeof import("../peer.ts") = await import(new URL("peer.js", folder).href);
  return Peer.open(options);
}
