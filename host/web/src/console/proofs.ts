// Proofs about the latest certificate, saved as files for `drp verify`.

import type { ObjectHandle, Proof } from "../client.ts";
import { fill, h } from "../ui/dom.ts";
import { argumentsEditor } from "./form.ts";
import * as ui from "./widgets.ts";

export function askProof(object: ObjectHandle): void {
  const claim = ui.choice([
    ["path", "What a cell holds"],
    ["absent", "That there is no cell at a path"],
    ["earlier", "Which certificate an earlier epoch had"],
  ]);
  const path = argumentsEditor([{ name: "path", type: { list: "string" } }]);
  const epoch = argumentsEditor([{ name: "epoch", type: "u64" }]);
  const slot = h("div.contents", {}, path.element);
  claim.addEventListener("change", () => fill(slot, (claim.value === "earlier" ? epoch : path).element));
  const prove = (): Promise<Proof> => {
    if (claim.value === "earlier") return object.prove({ earlier: Number(epoch.read()[0]) });
    const segments = path.read()[0] as string[];
    return claim.value === "absent" ? object.prove({ absent: segments }) : object.prove({ path: segments });
  };
  const lead = [
    "A proof is about the latest snapshot. ",
    h("code", {}, "drp verify"),
    " checks its file with no node.",
  ];
  ui.ask("Make a proof", "Save proof", [h("p.muted", {}, lead), ui.labelled("Claim", claim), slot], async () => {
    const proof = await prove();
    ui.save(`${ui.short(proof.object)}-${proof.epoch}-proof.json`, new Blob([JSON.stringify(proof)]));
    ui.toast(`Proved at epoch ${proof.epoch}`);
  });
}
