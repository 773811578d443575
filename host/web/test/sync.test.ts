// The binding's exchange with real nodes, from editors that have no view.

import assert from "node:assert/strict";
import { after, before, type TestContext, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { type ChangeSet, Text } from "@codemirror/state";
import { type Delta, DrpError, type ObjectHandle } from "../src/client.ts";
import { changeOf } from "../src/codemirror/edits.ts";
import { type Editor, Sync } from "../src/codemirror/sync.ts";
import { type SharedObject, Target, type TargetOptions } from "../src/codemirror/target.ts";
import { eventually, startNode, type TestNode } from "./nodes.ts";
import { Random } from "./random.ts";

let [node, other]: TestNode[] = [];
before(async () => {
  [node, other] = await Promise.all([startNode(), startNode()]);
});
after(() => Promise.all([node?.stop(), other?.stop()]));

class Typist implements Editor {
  readonly sync: Sync;
  readonly errors: DrpError[] = [];
  composing = false;
  caret = 0;
  #text = Text.empty;

  constructor(object: SharedObject, options: TargetOptions) {
    const target = new Target(object, { ...options, onError: (error) => this.errors.push(error) });
    this.sync = new Sync(target, this, this.#text);
  }

  get text(): string {
    return this.#text.toString();
  }

  /** Replaces `back` units before the caret. Unless a time is given, all typing is one burst. */
  type(insert: string, back = 0, time = 0): void {
    const change = changeOf([{ from: this.caret - back, to: this.caret, insert }], this.#text.length);
    [this.#text, this.caret] = [change.apply(this.#text), this.caret - back + insert.length];
    this.sync.edit(change, time);
  }

  isComposing(): boolean {
    return this.composing;
  }

  show(change: ChangeSet, places: number[]): void {
    assert(!this.composing);
    [this.#text, this.caret] = [change.apply(this.#text), places[0] ?? change.mapPos(this.caret)];
  }

  refresh(): void {}

  /** Waits until it shows this text and has nothing to send. */
  shows(text: string): Promise<void> {
    return eventually(() => assert.deepEqual([this.text, this.sync.snapshot()?.local.empty], [text, true]));
  }
}

async function typist(t: TestContext, object: SharedObject, options: TargetOptions = {}): Promise<Typist> {
  const made = new Typist(object, options);
  t.after(() => made.sync.close());
  await eventually(() => assert(made.sync.isReady));
  return made;
}

async function create(blueprint: string, ...calls: [string, ...unknown[]][]): Promise<ObjectHandle> {
  const object = await (node as TestNode).client.create(blueprint, [], { access: "open" });
  for (const [name, ...args] of calls) await object.call(name, args);
  return object;
}

const text = (content = "") => create("text", ["splice", 0, 0, content]);

function altered(object: ObjectHandle, parts: Partial<SharedObject>): SharedObject {
  const { deltas, batch, query, presence } = object;
  const bound = Object.entries({ deltas, batch, query, presence }).map(([name, it]) => [name, it.bind(object)]);
  return { ...Object.fromEntries(bound), ...parts };
}

/** Requests, replies and updates each take a while, and so overtake each other. */
function delayed(object: ObjectHandle, random: Random): SharedObject {
  let line = Promise.resolve();
  return altered(object, {
    batch: async (calls, options) => {
      await sleep(random.below(8));
      return object.batch(calls, options).finally(() => sleep(random.below(8)));
    },
    deltas: <T>(...[name, args, listener, onError]: Parameters<typeof object.deltas<T>>) =>
      object.deltas<T>(
        name,
        args,
        (delta) => {
          const due = sleep(random.below(12));
          line = line.then(() => due).then(() => listener(delta));
        },
        onError,
      ),
  });
}

async function crowd(t: TestContext, object: ObjectHandle, random: Random, options?: TargetOptions): Promise<Typist[]> {
  const far = await (other as TestNode).client.subscribe(await object.ticket());
  return Promise.all([object, object, far].map((it) => typist(t, delayed(it, random), options)));
}

async function settled(typists: Typist[], read: () => Promise<string>): Promise<string> {
  return eventually(async () => {
    const stored = await read();
    for (const { text, sync, errors } of typists) assert.deepEqual([text, sync.hasUnsent, errors], [stored, false, []]);
    return stored;
  });
}

for (const seed of [1, 2, 3, 4]) {
  test(`runs typed at one place with the same letters stay whole, and carets stay after them (seed ${seed})`, async (t) => {
    const [random, object] = [new Random(seed), await text("[]")];
    const typists = await crowd(t, object, random);
    const runs = new Map(typists.map((it) => [it, [] as string[]]));
    for (const it of typists) it.caret = 1;
    for (let step = 0; step < 300; step++) {
      const it = random.pick(typists);
      const run = runs.get(it) ?? [];
      if (run.length > 1 && random.below(4) === 0) it.type("", run.pop()?.length);
      else it.type(run[run.push(random.pick(["a", "a", "😀", "\n"])) - 1] ?? "");
      if (random.below(10) === 0) it.composing = !it.composing;
      if (random.below(2) === 0) await sleep(random.below(6));
      assert(it.text.slice(0, it.caret).endsWith(run.join("")));
    }
    for (const it of typists) it.composing = false;
    const stored = await settled(typists, () => object.query("text"));
    const inOrder = typists.toSorted((a, b) => a.caret - b.caret).map((it) => runs.get(it)?.join(""));
    assert.equal(stored, `[${inOrder.join("")}]`);
  });

  test(`any edits, undos and redos converge (seed ${seed})`, async (t) => {
    const [random, isJson] = [new Random(seed), seed % 2 === 0];
    const object = isJson ? await create("json", ["set", "/note", '"seed 😀"']) : await text("seed 😀");
    const args = isJson ? ["/note"] : [];
    const typists = await crowd(t, object, random, { args });
    for (let step = 0; step < 300; step++) {
      const it = random.pick(typists);
      it.caret = random.below(it.text.length + 1);
      // On the first node that could take back the write that made the string.
      if (random.below(12) === 0) typists.at(isJson ? -1 : step % 3)?.sync.revert(random.pick(["undo", "redo"]));
      else it.type(random.text(3), random.below(Math.min(it.caret, 3) + 1));
      if (random.below(2) === 0) await sleep(random.below(6));
    }
    await settled(typists, () => object.query("text", args));
  });
}

test("half of a surrogate pair can be replaced, and a lone half becomes a replacement character", async (t) => {
  const object = await text("😀\r\n😀");
  const it = await typist(t, object);
  it.caret = 2;
  it.type("\ude01", 1);
  await it.shows("😁\r\n😀");
  it.caret = 5;
  it.type("x");
  await it.shows("😁\r\n\ufffdx\ufffd");
  assert.equal(await object.query("text"), it.text);
});

test("a write whose reply is lost is repeated under its key, and applies once", async (t) => {
  const object = await text();
  let losses = 1;
  const batch: SharedObject["batch"] = async (calls, options) => {
    const key = options?.key ?? `key ${Math.random()}`;
    const reply = await object.batch(calls, { ...options, key });
    if (losses-- > 0) throw Object.assign(new DrpError({ code: "network", message: "lost" }), { key });
    return reply;
  };
  const it = await typist(t, altered(object, { batch }));
  it.type("one");
  await eventually(() => assert.equal(it.errors[0]?.code, "network"));
  it.type(" two");
  await it.shows("one two");
  assert.equal(await object.query("text"), "one two");
});

test("a write whose base is gone is rebased and sent again", async (t) => {
  const object = await text("[]");
  let isFirst = true;
  const batch: SharedObject["batch"] = async (calls, options) => {
    if (!isFirst) return object.batch(calls, options);
    isFirst = false;
    await object.call("splice", [0, 0, "😀"]);
    it.type("b");
    return object.batch(calls, { base: `0x1x${"0".repeat(24)}` });
  };
  const it = await typist(t, altered(object, { batch }));
  it.caret = 1;
  it.type("a");
  await it.shows("😀[ab]");
  assert.deepEqual([await object.query("text"), it.caret, it.errors], ["😀[ab]", 5, []]);
});

test("a watch that falls silent is started afresh", async (t) => {
  const object = await text();
  let watches = 0;
  const deltas = <T>(...[name, args, listener]: Parameters<typeof object.deltas<T>>) => {
    const isSilent = watches++ === 0;
    return object.deltas<T>(name, args, (delta) => (isSilent && delta.changes) || listener(delta));
  };
  const it = await typist(t, altered(object, { deltas }));
  it.type("a");
  await eventually(async () => assert.equal(await object.query("text"), "a"));
  it.type("b");
  await it.shows("ab");
  assert.equal(await object.query("text"), "ab");
});

test("a refused edit is reported once and kept, until an edit or an undo removes it", async (t) => {
  const object = await text();
  const it = await typist(t, object);
  const tooMuch = "x".repeat(5 << 20);
  it.type(tooMuch);
  await eventually(() => assert.equal(it.errors.filter(({ transient }) => !transient).length, 1));
  await object.call("splice", [0, 0, "!"]);
  await eventually(() => assert(it.text === `${tooMuch}!` && it.sync.hasUnsent));
  it.type("less", tooMuch.length);
  await it.shows("less!");
  it.type(tooMuch);
  it.sync.revert("undo");
  await it.shows("less!");
  assert.deepEqual([await object.query("text"), it.errors.filter(({ transient }) => !transient).length], ["less!", 2]);
});

test("an edit that puts a write right before its refusal comes is sent", async (t) => {
  const object = await text();
  const batch: SharedObject["batch"] = async (calls, options) => {
    if (it.text !== "bad") return object.batch(calls, options);
    it.type("good", 3);
    throw new DrpError({ code: "refused", message: "bad" });
  };
  const it = await typist(t, altered(object, { batch }));
  it.type("bad");
  await it.shows("good");
  assert.deepEqual([await object.query("text"), it.errors.length], ["good", 1]);
});

test("an editor is not ready while its query gives no string, and takes the string that replaces that", async () => {
  let tell = (_: Delta): void => {};
  const deltas: SharedObject["deltas"] = (_name, _args, listener) => {
    tell = listener as typeof tell;
    return () => {};
  };
  const it = new Typist(altered(await text(), { deltas }), {});
  const after = (delta: Partial<Delta>) => {
    tell({ version: "any", seq: 0, ...delta });
    return [it.text, it.sync.isReady];
  };
  assert.deepEqual(after({ result: "old" }), ["old", true]);
  assert.deepEqual(after({ changes: [{ op: "set", path: [], value: null }] }), ["old", false]);
  assert.deepEqual(after({ changes: [] }), ["old", false]);
  assert.deepEqual(after({ changes: [{ op: "set", path: [], value: "fresh" }] }), ["fresh", true]);
  assert.deepEqual(after({ changes: [{ op: "splice", path: [], at: 5, delete: 0, insert: "!" }] }), ["fresh!", true]);
});

test("undo sends what is unsent, takes back one burst, and puts the caret there", async (t) => {
  const object = await text();
  const it = await typist(t, object);
  for (const [time, word] of Object.entries({ 0: "a", 100: "b", 5000: "c", 5100: "d" })) {
    it.type(word, 0, Number(time));
    await it.shows(it.text);
  }
  it.type("e", 0, 5200);
  it.caret = 0;
  it.sync.revert("undo");
  await it.shows("ab");
  assert.equal(it.caret, 2);
  it.sync.revert("redo");
  await it.shows("abcde");
  assert.equal(it.caret, 5);
  it.sync.revert("undo");
  it.sync.revert("undo");
  await it.shows("");
});

test("after a write from elsewhere on the node, an undo takes back only that", async (t) => {
  const object = await create("json", ["set", "", '{"a":"","b":""}']);
  const it = await typist(t, object, { args: ["/a"] });
  for (const letter of "xyz") {
    it.type(letter);
    await it.shows(it.text);
  }
  await object.call("splice", ["/b", 0, 0, "other"]);
  it.sync.revert("undo");
  await eventually(async () => assert.equal(await object.query("get", [""]), '{"a":"xyz","b":""}'));
});

test("an editor that is closed still sends its last edits", async (t) => {
  const object = await text();
  const it = await typist(t, object);
  it.type("a");
  await Promise.resolve();
  it.type("b");
  it.sync.close();
  await eventually(async () => assert.equal(await object.query("text"), "ab"));
});

test("an editor is not ready while its text is missing", async (t) => {
  const object = await create("json", ["set", "/note", '"first"']);
  const it = await typist(t, object, { args: ["/note"] });
  await object.call("remove", ["/note"]);
  await eventually(() => assert.deepEqual([it.sync.isReady, it.errors[0]?.code], [false, "refused"]));
  await object.call("set", ["/note", '"second"']);
  await it.shows("second");
  assert(it.sync.isReady);
});
