// A worker that replays an editing trace on one library, with a commit or a vertex for each edit.

import * as Automerge from "@automerge/automerge/slim";
import { initSync, replay, serve, slots } from "drp-tab";
import initLoro, { LoroDoc } from "loro-crdt/web";
import * as Y from "yjs";
import { Engines } from "../src/peer/engines.ts";

const bytes = async (url) => new Uint8Array(await (await fetch(url)).arrayBuffer());

function timed({ edits, expected }, edit, text) {
  const start = performance.now();
  for (const [at, count, insert] of edits) edit(at, count, insert);
  const time = performance.now() - start;
  if (text() !== expected) throw new Error("the document has the wrong text");
  return time;
}

const libraries = {
  async drp({ edits, expected }) {
    const { memory } = initSync({ module: await bytes("/tab/node.wasm") });
    const engines = new Engines({ memory, slots: slots(), serve }, "");
    return replay(engines, await bytes("/peer/standard/text.wasm"), JSON.stringify(edits), expected);
  },

  // Its `change` also rebuilds a JavaScript value each time, so the layer below is timed.
  async automerge(trace) {
    await Automerge.initializeWasm(await bytes("/libraries/@automerge/automerge/dist/automerge.wasm"));
    const backend = Automerge.getBackend(Automerge.init()).fork();
    const text = backend.putObject("_root", "text", "");
    const edit = (at, count, insert) => {
      backend.splice(text, at, count, insert);
      backend.commit();
    };
    return timed(trace, edit, () => backend.text(text));
  },

  async loro(trace) {
    await initLoro({ module_or_path: "/libraries/loro-crdt/web/loro_wasm_bg.wasm" });
    const doc = new LoroDoc();
    const text = doc.getText("text");
    const edit = (at, count, insert) => {
      if (count > 0) text.delete(at, count);
      if (insert) text.insert(at, insert);
      doc.commit();
    };
    return timed(trace, edit, () => text.toString());
  },

  async yjs(trace) {
    const text = new Y.Doc().getText("text");
    const edit = (at, count, insert) => {
      if (count > 0) text.delete(at, count);
      if (insert) text.insert(at, insert);
    };
    return timed(trace, edit, () => text.toString());
  },
};

globalThis.onmessage = ({ data }) =>
  libraries[data.library](data.trace).then(
    (time) => postMessage({ time }),
    (error) => postMessage({ error: String(error.stack ?? error) }),
  );
