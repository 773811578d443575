// The worker of one tab. It runs the node, or passes its page's messages on to the tab that does.

import { format, initSync, Node, serve, slots } from "./built/node.js";
import { download } from "./download.ts";
import { Engines } from "./engines.ts";
import { StoreFile } from "./file.ts";
import { EVICTED, type FromWorker, faultOf, type Setup, type ToNode, type ToWorker } from "./messages.ts";
import { Service } from "./service.ts";
import { Tabs } from "./tabs.ts";

const SAVE_MS = 1000;

const inNode = globalThis.process?.getBuiltinModule?.("node:worker_threads").parentPort;
const port = (inNode ?? globalThis) as unknown as MessagePort;

let pass: (message: ToNode) => void = () => {};
let stop = async (): Promise<void> => {};
let abandon = (): void => {};
let hasFailed = false;

function toPage(message: FromWorker): void {
  port.postMessage(message);
}

/** The page ends this worker. Until then the node, which may be half way through anything, gets no requests and stores nothing. */
function fail(thrown: unknown): void {
  if (!hasFailed) toPage({ type: "failed", error: faultOf(thrown) });
  hasFailed = true;
  abandon();
}

function denied(error: unknown): never {
  if (!(error instanceof DOMException || error instanceof TypeError)) throw error;
  if (error.name === "QuotaExceededError") throw new Error("this site's storage is full; free some space");
  if (error.name === "NoModificationAllowedError") throw new Error("another tab holds the peer's storage; close it");
  const cause = isSecureContext ? error.message : "the page is neither from https nor from localhost";
  throw new Error(`the browser denies this page storage (${cause}); allow it, or pass \`storage: "memory"\``);
}

async function run({ name, durable, cautious, module, interpreter, standard }: Setup): Promise<void> {
  const tabs = durable ? new Tabs(name) : undefined;
  const follow = (relay: typeof pass): void => {
    pass = relay;
  };
  if (durable && !isSecureContext) denied(new DOMException());
  await tabs?.follow(toPage, follow).catch(denied);
  pass = () => {};

  const { memory } = initSync({ module });
  const file = durable ? await StoreFile.open(name, format).catch(denied) : undefined;
  abandon = () => file?.close();
  const services = new Set<Service>();
  const engines = new Engines({ memory, slots: slots(), serve }, interpreter);
  const node = await Node.start(engines, { download: (name) => download(standard[name] ?? name) }, file, {
    warn: (text) => {
      for (const service of services) service.tell({ type: "warning", text });
    },
  });
  if (!cautious) node.resume();
  // The locks go with the storage, so no other tab would take over, or notice.
  const evicted = (): void => {
    for (const service of services) service.tell({ type: "refused", error: EVICTED });
    hasFailed = true;
    abandon();
  };
  const save = async (): Promise<void> => ((await file?.isEvicted()) ? evicted() : node.save());
  const saving = setInterval(() => save().catch(fail), SAVE_MS);
  stop = async () => {
    clearInterval(saving);
    await node.stop();
    file?.close();
  };

  const own = new Service(node, toPage);
  services.add(own);
  pass = (message) => own.receive(message);
  toPage({ type: "linked" });
  tabs?.lead(services, (send) => new Service(node, send), evicted);
}

globalThis.addEventListener?.("error", (event) => {
  event.preventDefault();
  fail(event.error);
});
globalThis.addEventListener?.("unhandledrejection", ({ reason }) => fail(reason));
port.onmessage = ({ data }: MessageEvent<Setup | ToWorker>) => {
  if (!("type" in data)) run(data).catch(fail);
  else if (data.type === "close") stop().then(() => toPage({ type: "closed" }), fail);
  else if (!hasFailed) pass(data);
};
