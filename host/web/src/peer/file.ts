// The store's file, in the origin's private file system.

/** TypeScript has this only in its library for workers, which cannot be used beside the one for pages. */
interface Access {
  getSize(): number;
  read(bytes: Uint8Array, options: { at: number }): number;
  write(bytes: Uint8Array, options: { at: number }): number;
  truncate(size: number): void;
  flush(): void;
  close(): void;
}
type Entry = FileSystemFileHandle & {
  createSyncAccessHandle(): Promise<Access>;
  move(folder: FileSystemDirectoryHandle, name: string): Promise<void>;
};

/** The worker that had the file may lose its lock a moment before its file. */
const RELEASE = { tries: 200, ms: 25 };

export class StoreFile {
  readonly #entry: Entry;
  readonly #access: Access;

  private constructor(entry: Entry, access: Access) {
    [this.#entry, this.#access] = [entry, access];
  }

  /** `format` fills a new file. It gets its name only afterwards, so that a crash leaves no half of a store. */
  static async open(name: string, format: (file: StoreFile) => void): Promise<StoreFile> {
    const folder = await (await navigator.storage.getDirectory()).getDirectoryHandle("drp", { create: true });
    const fileName = `${encodeURIComponent(name)}.db`;
    const found = await folder.getFileHandle(fileName).catch((error: DOMException) => {
      if (error.name !== "NotFoundError") throw error;
    });
    if (found) return StoreFile.#take(found);
    const file = await StoreFile.#take(await folder.getFileHandle(`${fileName}.partial`, { create: true }));
    try {
      file.resize(0);
      format(file);
      file.flush();
    } finally {
      file.close();
    }
    await file.#entry.move(folder, fileName);
    return StoreFile.#take(await folder.getFileHandle(fileName));
  }

  static async #take(handle: FileSystemFileHandle): Promise<StoreFile> {
    for (let tries = 1; ; tries++) {
      try {
        return new StoreFile(handle as Entry, await (handle as Entry).createSyncAccessHandle());
      } catch (error) {
        if ((error as DOMException).name !== "NoModificationAllowedError" || tries === RELEASE.tries) throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, RELEASE.ms));
    }
  }

  /** Writes to a file that the browser has deleted may still succeed. */
  isEvicted(): Promise<boolean> {
    return this.#entry.getFile().then(
      () => false,
      (error: DOMException) => error.name === "NotFoundError",
    );
  }

  size(): number {
    return this.#access.getSize();
  }

  read(bytes: Uint8Array, at: number): void {
    if (this.#access.read(bytes, { at }) !== bytes.length) throw new DOMException("the file is cut short");
  }

  write(bytes: Uint8Array, at: number): void {
    if (this.#access.write(bytes, { at }) !== bytes.length) throw new DOMException("no space", "QuotaExceededError");
  }

  resize(size: number): void {
    this.#access.truncate(size);
  }

  flush(): void {
    this.#access.flush();
  }

  close(): void {
    this.#access.close();
  }
}
