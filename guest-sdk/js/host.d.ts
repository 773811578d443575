/** The functions of `drp:blueprint`, which wit/deps/drp/blueprint.wit documents. One that fails throws. */

declare module "drp:blueprint/state" {
  type Path = readonly string[];
  export type Entry = { name: string; value: Uint8Array | null };
  const state: {
    get(path: Path): Uint8Array | null;
    put(path: Path, value: Uint8Array): void;
    delete(path: Path): void;
    scan(path: Path, after: string | null, limit: number): Entry[];
    join(path: Path, value: Uint8Array): void;
    raced(path: Path): boolean;
  };
  export default state;
}

declare module "drp:blueprint/crdt" {
  type Path = readonly string[];
  export type Element = { id: string; value: Uint8Array; removed: boolean };
  const crdt: {
    counterAdd(path: Path, amount: bigint): void;
    counterValue(path: Path): bigint;
    multiWrite(path: Path, value: Uint8Array | null): void;
    multiRead(path: Path): Uint8Array[];
    length(path: Path): number;
    textSplice(path: Path, at: number, remove: number, insert: string): void;
    textRead(path: Path, start: number, count: number): string;
    listInsert(path: Path, at: number | null, value: Uint8Array): string;
    listAt(path: Path, index: number): Element;
    listRemove(path: Path, id: string): boolean;
    listRead(path: Path, start: number, count: number): Element[];
  };
  export default crdt;
}

declare module "drp:blueprint/editing" {
  type Path = readonly string[];
  export type Step = { note: Uint8Array; change: Uint8Array };
  const editing: {
    cursor(path: Path, at: number): string;
    position(path: Path, cursor: string): number;
    textAnswer(path: Path): void;
    textSeed(path: Path, text: string): void;
    textEdit(path: Path, at: number, remove: number, insert: string, note: Uint8Array): void;
    textRevert(path: Path, change: Uint8Array, note: Uint8Array): void;
    remember(note: Uint8Array): void;
    recall(redo: boolean): Step[] | null;
    listFind(path: Path, id: string): { index: number; value: Uint8Array | null } | null;
    listInsertAfter(path: Path, id: string, value: Uint8Array): string;
    treeInsert(path: Path, id: string, parent: string, at: number | null): boolean;
    treeMove(path: Path, id: string, parent: string, at: number | null): boolean;
    treeRemove(path: Path, id: string): boolean;
    treePlace(path: Path, id: string): { parent: string; index: number } | null;
  };
  export default editing;
}

declare module "drp:blueprint/context" {
  const context: {
    object(): string;
    author(): string;
    operation(): string;
    time(): bigint;
    hasRole(role: string): boolean;
    random(): bigint;
    pin(name: string, value: Uint8Array): Uint8Array;
    emit(name: string, data: string): void;
    log(message: string): void;
  };
  export default context;
}

declare module "drp:blueprint/signals" {
  const signals: {
    send(target: string, name: string, args: string): void;
    post(target: string, name: string, args: string): void;
    sender(): { object: string; blueprint: string; certified: boolean } | null;
  };
  export default signals;
}

/** Writes to the node's log. */
declare var console: Record<"debug" | "error" | "info" | "log" | "warn", (...values: unknown[]) => void>;
declare function atob(base64: string): string;
declare function btoa(binary: string): string;
