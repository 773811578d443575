// The large files that an object holds beside its state.

import type { BlobSummary, ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const MAX_ROWS = 200;

export function blobsTab(view: View, object: ObjectHandle): Child {
  const upload = async (file: File): Promise<void> => {
    const hash = await object.putBlob(file);
    view.refresh();
    ui.reveal("Blob stored", "Write this hash into the object's state, or the blob will be collected.", hash);
  };
  const download = async (hash: string): Promise<void> => {
    ui.save(hash, await object.blob(hash));
    view.refresh();
  };
  const fetchByHash = (): void => {
    const hash = ui.textInput("64 hexadecimal digits");
    const body = ui.labelled("Hash", hash, "What this node lacks of it comes from the object's peers.");
    ui.ask("Download a blob", "Download", body, () => download(hash.value.trim().toLowerCase()));
  };
  const row = ({ blob, size, stored }: BlobSummary): Child[] => [
    ui.copyable(blob, blob.slice(0, 16)),
    ui.figure(size),
    stored === size ? "all" : ui.figure(stored),
    ui.action("Download", () => download(blob), "small"),
  ];
  const list = view.live(
    () => object.blobs(),
    (blobs) =>
      blobs.length === 0
        ? ui.empty("No blobs on this node", "One that was uploaded to another node appears here once it is read.")
        : [
            ui.table(["Hash", "#Bytes", "#Here", "#"], blobs.slice(0, MAX_ROWS).map(row)),
            blobs.length > MAX_ROWS &&
              h("p.loading", {}, `${ui.figure(blobs.length - MAX_ROWS)} more. Download those by hash.`),
          ],
  );
  const actions = [ui.action("Download by hash", fetchByHash, "small"), ui.upload("Upload", upload, "small.primary")];
  return ui.card("Blobs", actions, list);
}
