// The files that the node needs only now and then.

const TIMEOUT_MS = 20_000;

/** The node is in the middle of a run, and cannot wait for a promise. */
export function download(url: string): Uint8Array<ArrayBuffer> {
  const files = globalThis.process?.getBuiltinModule?.("node:fs");
  if (files) return files.readFileSync(new URL(url));
  const request = new XMLHttpRequest();
  request.open("GET", url, false);
  request.responseType = "arraybuffer";
  request.timeout = TIMEOUT_MS;
  request.send();
  if (request.status !== 200) throw new Error(`${url} answered ${request.status}`);
  return new Uint8Array(request.response);
}
