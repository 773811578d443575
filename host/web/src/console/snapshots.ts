// The keepers and their certificates.

import type { ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { Certificate, ObjectInfo } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const MAX_ROWS = 100;

export function snapshotsTab(view: View, object: ObjectHandle): Child {
  const snapshot = async (): Promise<void> => {
    const { epoch } = await view.send<{ epoch: number }>("POST", `${object.path}/snapshots`);
    ui.toast(`Certified up to epoch ${epoch}`);
  };
  const change = (current: string[]): void => {
    const keys = ui.textInput("", false);
    keys.value = current.join(" ");
    const body = ui.labelled("Keys", keys, "With spaces between. They take over at the next snapshot.");
    let warned: string | undefined;
    ui.ask("Change the keepers", "Change", body, async () => {
      const [path, keepers] = [`${object.path}/keepers`, ui.words(keys.value)];
      const { warning } = await view.send<{ warning: string | null }>("POST", path, { keepers, check: true });
      if (warning !== null && warned !== keys.value) {
        warned = keys.value;
        throw new Error(`Warning: ${warning}. Choose Change again to go ahead.`);
      }
      await view.send("POST", path, { keepers });
    });
  };
  const keepers = view.live(
    async () => (await view.get<ObjectInfo>(object.path)).keepers,
    (keys) =>
      keys.length === 0
        ? ui.card("Keepers", null, ui.empty("No keepers", "Nothing in this object ever becomes final."))
        : ui.card(
            "Keepers",
            ui.action("Change", () => change(keys), "small"),
            h("div.function", {}, h("div.row", {}, ...keys.map((key) => ui.person(key, view.self)))),
          ),
  );
  const row = (certificate: Certificate): Child[] => [
    ui.figure(certificate.epoch),
    ui.copyable(certificate.hash),
    ui.copyable(certificate.state_root),
    ui.copyable(certificate.blueprint),
    h("span", { title: certificate.signers.join("\n") }, certificate.signers.length),
    ui.figure(certificate.vertices),
    certificate.trusted ? ui.badge("trusted", "warn") : ui.badge("recomputed", "good"),
  ];
  const certificates = view.live(
    () => view.get<{ certificates: Certificate[] }>(`${object.path}/certificates`),
    ({ certificates }) => {
      if (certificates.length === 0) {
        return ui.empty(
          "No snapshot yet",
          "At a snapshot the keepers sign the state, and the writes in it become final.",
        );
      }
      const columns = ["Epoch", "Certificate", "State root", "Blueprint", "#Signers", "#Final vertices", "Check"];
      return [
        ui.table(columns, certificates.slice(-MAX_ROWS).reverse().map(row)),
        certificates.length > MAX_ROWS && h("p.loading", {}, `The newest ${MAX_ROWS} are shown.`),
      ];
    },
  );
  return [keepers, ui.card("Certificates", ui.action("Take a snapshot", snapshot, "small.primary"), certificates)];
}
