import { useEffect, useRef, useState } from "react";
import { messageOf, pause } from "../../ui/dom.ts";
import { useBoard } from "./context.ts";
import { IconButton } from "./icons.tsx";
import { type Image, MAX_TITLE } from "./model.ts";
import { asImage, IMAGE_TYPES, MAX_IMAGE_BYTES } from "./raster.ts";

const RETRY_MS = 1000;

/** Gives a function that stores files as blobs and names them in a card. */
export function useAttach(id: string): (files: FileList | null) => Promise<void> {
  const { object, call, say } = useBoard();
  return async (files) => {
    for (const file of [...(files ?? [])]) {
      try {
        const image = await asImage(file);
        if (!image) throw new Error(`${file.name} is not a PNG, JPEG, GIF or WebP image of up to 10 MiB.`);
        // The cut must not leave half of a surrogate pair.
        const name = file.name.slice(0, MAX_TITLE).replace(/\p{Surrogate}/gu, "");
        await call("attach", [id, await object.putBlob(image), name.trim() || "image"]);
      } catch (error) {
        say(messageOf(error));
      }
    }
  };
}

export function Images({ id, images }: { id: string; images: Image[] }) {
  const { call } = useBoard();
  const attach = useAttach(id);
  const picker = useRef<HTMLInputElement>(null);
  return (
    <div className="images">
      {images.map(({ blob, name }) => (
        <figure key={blob}>
          <Thumbnail blob={blob} name={name} />
          <figcaption>{name}</figcaption>
          <IconButton icon="close" label={`Remove ${name}`} onClick={() => call("detach", [id, blob])} />
        </figure>
      ))}
      <button type="button" className="pick" onClick={() => picker.current?.click()}>
        Add an image
        <small className="muted">or drop or paste one</small>
      </button>
      <input
        ref={picker}
        type="file"
        accept={IMAGE_TYPES}
        multiple
        hidden
        onChange={({ target }) => {
          void attach(target.files);
          target.value = "";
        }}
      />
    </div>
  );
}

function Thumbnail({ blob, name }: Image) {
  const { object } = useBoard();
  const [state, setState] = useState<{ url?: string; note?: string }>({ note: "Loading…" });
  const refuse = (): void => setState({ note: "Not an image" });

  useEffect(() => {
    const reading = new AbortController();
    const { signal } = reading;
    const load = async (): Promise<void> => {
      // A blob's name travels faster than its bytes, and the only peer that has those may be away.
      for (; !signal.aborted; await pause(RETRY_MS)) {
        const bytes = await object.blob(blob, { end: MAX_IMAGE_BYTES + 1, signal }).catch(() => undefined);
        const image = bytes && (await asImage(bytes));
        if (signal.aborted) return;
        const url = image && URL.createObjectURL(image);
        if (url) signal.addEventListener("abort", () => URL.revokeObjectURL(url));
        setState(url ? { url } : { note: bytes ? "Not an image" : "Waiting for a peer…" });
        if (bytes) return;
      }
    };
    void load();
    return () => reading.abort();
  }, [object, blob]);

  if (!state.url) return <div className="thumbnail muted">{state.note}</div>;
  return (
    <a className="thumbnail" href={state.url} target="_blank" rel="noreferrer">
      <img src={state.url} alt={name} onError={refuse} />
    </a>
  );
}
