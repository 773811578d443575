/* tslint:disable */
/* eslint-disable */

export class Node {
    private constructor();
    free(): void;
    [Symbol.dispose](): void;
    author(): string;
    /**
     * Adds a page's peers and relays, given in JSON, to those of other pages.
     */
    join(wishes: string): void;
    /**
     * `headers` has names and values in turn.
     */
    request(method: string, path: string, headers: string[], text?: string | null, upload?: { next(): Promise<Uint8Array | undefined> } | null): Promise<Reply>;
    /**
     * Takes up replicating. Until then it talks to nobody, and runs only what it is asked to.
     */
    resume(): void;
    /**
     * Does the store's upkeep, and throws once it can store nothing more. It is due every second.
     */
    save(): void;
    /**
     * Stands for a WebSocket to `/v1/ws`, until it is freed.
     */
    socket(listener: { say(text: string): void }): Socket;
    /**
     * With no file, all is kept in memory. `report` gets the warnings.
     */
    static start(engines: import('../engines.ts').Engines, library: { download(name: string): Uint8Array }, file: import('../file.ts').StoreFile | null | undefined, report: { warn(text: string): void }): Promise<Node>;
    /**
     * Finishes the work under way, saves it and hangs up.
     */
    stop(): Promise<void>;
}

export class Reply {
    private constructor();
    free(): void;
    [Symbol.dispose](): void;
    /**
     * The next piece of the body. Only one may be asked for at a time.
     */
    next(): Promise<Uint8Array<ArrayBuffer> | undefined>;
    readonly headers: string[];
    readonly status: number;
}

export class Socket {
    private constructor();
    free(): void;
    [Symbol.dispose](): void;
    say(text: string): void;
}

/**
 * Makes an empty store of an empty file.
 */
export function format(file: import('../file.ts').StoreFile): void;

/**
 * Serves a guest's call to the host. False if the guest must stop.
 */
export function serve(id: number, count: number): boolean;

export function slots(): number;

export type InitInput = RequestInfo | URL | Response | BufferSource | WebAssembly.Module;

export interface InitOutput {
    readonly memory: WebAssembly.Memory;
    readonly __wbg_get_reply_headers: (a: number) => [number, number];
    readonly __wbg_get_reply_status: (a: number) => number;
    readonly __wbg_node_free: (a: number, b: number) => void;
    readonly __wbg_reply_free: (a: number, b: number) => void;
    readonly __wbg_socket_free: (a: number, b: number) => void;
    readonly format: (a: any) => [number, number];
    readonly node_author: (a: number) => [number, number];
    readonly node_join: (a: number, b: number, c: number) => [number, number];
    readonly node_request: (a: number, b: number, c: number, d: number, e: number, f: number, g: number, h: number, i: number, j: number) => [number, number, number];
    readonly node_resume: (a: number) => void;
    readonly node_save: (a: number) => [number, number];
    readonly node_socket: (a: number, b: any) => number;
    readonly node_start: (a: any, b: any, c: number, d: any) => any;
    readonly node_stop: (a: number) => any;
    readonly reply_next: (a: number) => any;
    readonly serve: (a: number, b: number) => number;
    readonly slots: () => number;
    readonly socket_say: (a: number, b: number, c: number) => void;
    readonly rust_zstd_wasm_shim_calloc: (a: number, b: number) => number;
    readonly rust_zstd_wasm_shim_free: (a: number) => void;
    readonly rust_zstd_wasm_shim_malloc: (a: number) => number;
    readonly rust_zstd_wasm_shim_memcmp: (a: number, b: number, c: number) => number;
    readonly rust_zstd_wasm_shim_memcpy: (a: number, b: number, c: number) => number;
    readonly rust_zstd_wasm_shim_memmove: (a: number, b: number, c: number) => number;
    readonly rust_zstd_wasm_shim_memset: (a: number, b: number, c: number) => number;
    readonly rust_zstd_wasm_shim_qsort: (a: number, b: number, c: number, d: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___closure__destroy___dyn_core_6ea1fe0cb44a73e7___ops__function__Fn_____Output_______: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___closure__destroy___dyn_core_6ea1fe0cb44a73e7___ops__function__Fn__web_sys_d07e03359f6576b4___features__gen_MessageEvent__MessageEvent____Output_______: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___closure__destroy___dyn_core_6ea1fe0cb44a73e7___ops__function__FnMut_____Output_______: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___closure__destroy___dyn_core_6ea1fe0cb44a73e7___ops__function__FnMut__wasm_bindgen_6bb322438cddbf5___JsValue____Output_______: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___closure__destroy___dyn_core_6ea1fe0cb44a73e7___ops__function__FnMut_____Output________1_: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke___wasm_bindgen_6bb322438cddbf5___JsValue__wasm_bindgen_6bb322438cddbf5___JsValue_____: (a: number, b: number, c: any, d: any) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke___web_sys_d07e03359f6576b4___features__gen_MessageEvent__MessageEvent_____: (a: number, b: number, c: any) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke___wasm_bindgen_6bb322438cddbf5___JsValue_____: (a: number, b: number, c: any) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke______: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke_______1_: (a: number, b: number) => void;
    readonly wasm_bindgen_6bb322438cddbf5___convert__closures_____invoke_______2_: (a: number, b: number) => void;
    readonly __wbindgen_malloc: (a: number, b: number) => number;
    readonly __wbindgen_realloc: (a: number, b: number, c: number, d: number) => number;
    readonly __wbindgen_exn_store: (a: number) => void;
    readonly __externref_table_alloc: () => number;
    readonly __wbindgen_externrefs: WebAssembly.Table;
    readonly __externref_drop_slice: (a: number, b: number) => void;
    readonly __wbindgen_free: (a: number, b: number, c: number) => void;
    readonly __externref_table_dealloc: (a: number) => void;
    readonly __wbindgen_start: () => void;
}

export type SyncInitInput = BufferSource | WebAssembly.Module;

/**
 * Instantiates the given `module`, which can either be bytes or
 * a precompiled `WebAssembly.Module`.
 *
 * @param {{ module: SyncInitInput }} module - Passing `SyncInitInput` directly is deprecated.
 *
 * @returns {InitOutput}
 */
export function initSync(module: { module: SyncInitInput } | SyncInitInput): InitOutput;

/**
 * If `module_or_path` is {RequestInfo} or {URL}, makes a request and
 * for everything else, calls `WebAssembly.instantiate` directly.
 *
 * @param {{ module_or_path: InitInput | Promise<InitInput> }} module_or_path - Passing `InitInput` directly is deprecated.
 *
 * @returns {Promise<InitOutput>}
 */
export default function __wbg_init (module_or_path: { module_or_path: InitInput | Promise<InitInput> } | InitInput | Promise<InitInput>): Promise<InitOutput>;
