// The object's cells, a page at a time.

import type { ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import type { Cell } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const PAGE = 100;

export function stateTab(view: View, object: ObjectHandle): Child {
  /** The last path of each page before this one. */
  let trail: string[][] = [];
  const load = async () => {
    const before = trail;
    const after = before.length > 0 ? `&after=${encodeURIComponent(JSON.stringify(before.at(-1)))}` : "";
    return {
      before,
      ...(await view.get<{ cells: Cell[]; more: boolean }>(`${object.path}/state?limit=${PAGE}${after}`)),
    };
  };
  const turn = (label: string, to: string[][] | undefined): Child => {
    const click = (): void => {
      trail = to ?? trail;
      view.refresh();
    };
    return h("button.small", { disabled: !to, click }, label);
  };
  return view.live(load, ({ before, cells, more }) => {
    const end = cells.at(-1)?.path;
    const pager = (more || before.length > 0) && [
      h("span.muted", {}, `Page ${before.length + 1}`),
      turn("Previous", before.length > 0 ? before.slice(0, -1) : undefined),
      turn("Next", more && end ? [...before, end] : undefined),
    ];
    const body = end
      ? ui.table(["Path", "Kind", "Value"], cells.map(row))
      : ui.empty("No cells", "What updates store appears here as it is written.");
    return ui.card("Cells", pager, body);
  });
}

function row({ path, kind, values, truncated }: Cell): Child[] {
  const segments = path.map((segment, index) => [index > 0 && h("span.muted", {}, " / "), segment]);
  const shown = values.map((item) =>
    h("pre", {}, "text" in item ? item.text : [h("span.muted", {}, "hex "), item.hex]),
  );
  return [
    h("code.path", {}, path.length > 0 ? segments : h("span.muted", {}, "(root)")),
    ui.badge(kind),
    h("div.cell", {}, shown, truncated && h("small.muted", {}, "Only the start is shown.")),
  ];
}
