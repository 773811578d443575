// What differs between a browser and Node.

/** Node's own modules, in a way that bundlers leave alone. */
export const builtin: typeof process.getBuiltinModule | undefined = globalThis.process?.versions?.node
  ? process.getBuiltinModule
  : undefined;

/** A worker, as its page sees it. */
export interface Thread {
  postMessage(message: unknown): void;
  terminate(): unknown;
}

/** Bundlers find the files by these expressions, and some only if they are written out. */
export const INTERPRETER = new URL("./peer/interpreter.wasm", import.meta.url);
const NODE = new URL("./peer/node.wasm", import.meta.url);

export const STANDARD: Record<string, string> = {
  "add-mul": new URL("./peer/standard/add-mul.wasm", import.meta.url).href,
  counter: new URL("./peer/standard/counter.wasm", import.meta.url).href,
  "gmap-gset": new URL("./peer/standard/gmap-gset.wasm", import.meta.url).href,
  json: new URL("./peer/standard/json.wasm", import.meta.url).href,
  "json-format1": new URL("./peer/standard/json-format1.wasm", import.meta.url).href,
  map: new URL("./peer/standard/map.wasm", import.meta.url).href,
  notifier: new URL("./peer/standard/notifier.wasm", import.meta.url).href,
  physics: new URL("./peer/standard/physics.wasm", import.meta.url).href,
  set: new URL("./peer/standard/set.wasm", import.meta.url).href,
  "social-graph": new URL("./peer/standard/social-graph.wasm", import.meta.url).href,
  text: new URL("./peer/standard/text.wasm", import.meta.url).href,
  "text-format1": new URL("./peer/standard/text-format1.wasm", import.meta.url).href,
  vault: new URL("./peer/standard/vault.wasm", import.meta.url).href,
  wallet: new URL("./peer/standard/wallet.wasm", import.meta.url).href,
};

export async function compileNode(): Promise<WebAssembly.Module> {
  if (builtin) return WebAssembly.compile(builtin("node:fs").readFileSync(NODE));
  const response = await fetch(NODE);
  if (!response.ok) throw new Error(`${NODE} answered ${response.status}`);
  // Browsers keep the compiled code only of a stream, and take a stream only with its proper type.
  const isTyped = response.headers.get("Content-Type") === "application/wasm";
  return isTyped ? WebAssembly.compileStreaming(response) : WebAssembly.compile(await response.arrayBuffer());
}

export function startThread<T>(onMessage: (message: T) => void, onError: (problem: string) => void): Thread {
  if (builtin) {
    const execArgv =
      "WebSocket" in globalThis && !process.version.startsWith("v20") ? [] : ["--experimental-websocket"];
    const thread = new (builtin("node:worker_threads").Worker)(new URL("worker.js", NODE), { execArgv });
    return thread.on("message", onMessage).on("error", (error) => onError(error.message));
  }
  const worker = NODE.origin === location.origin ? ownWorker() : foreignWorker();
  worker.onmessage = ({ data }) => onMessage(data);
  worker.onerror = ({ message }) => onError(message || "its script did not load; a policy needs `worker-src 'self'`");
  return worker;
}

function ownWorker(): Worker {
  return new Worker(new URL("./peer/worker.js", import.meta.url), { type: "module" });
}

/** A worker's script must be of the page's origin, but it may import another's. */
function foreignWorker(): Worker {
  const script = new Blob([`import ${JSON.stringify(new URL("worker.js", NODE))};`], { type: "text/javascript" });
  return new Worker(URL.createObjectURL(script), { type: "module" });
}
