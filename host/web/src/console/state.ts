// The object's cells, a page at a time.

import type { Cell, ObjectHandle } from "../client.ts";
import { type Child, h } from "../ui/dom.ts";
import { askProof } from "./proofs.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

const PAGE = 100;
/** Three or more printable characters in UTF-8. */
const TEXT = /((?:[ -~]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}){3,})/;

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
      ? h("div.cells", {}, ui.table(["Path", "Kind", "Value"], cells.map(row)))
      : ui.empty("No cells", "What updates store appears here as it is written.");
    return ui.card("Cells", [pager, ui.action("Prove", () => askProof(object), "small")], body);
  });
}

/** Most values are encoded by the blueprint, so the text in them is shown as text between the other bytes. */
function bytes(hex: string): Child {
  const data = Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
  const parts = String.fromCharCode(...data).split(TEXT);
  let end = 0;
  return parts.map((part, index) => {
    const start = end;
    end += part.length;
    const text = new TextDecoder().decode(data.subarray(start, end));
    if (index % 2 === 1 && !text.includes("\ufffd")) return text;
    return part !== "" && h("span.bytes", { title: "Bytes in hexadecimal" }, hex.slice(2 * start, 2 * end));
  });
}

function row({ path, kind, values, truncated }: Cell): Child[] {
  const segments = path.map((segment, index) => [
    index > 0 && h("span.muted", {}, " / "),
    segment || h("span.muted", {}, '""'),
  ]);
  const shown = values.map((item) =>
    h("pre", {}, "hex" in item ? bytes(item.hex) : item.text || h("span.muted", {}, '""')),
  );
  return [
    h("code.path", {}, path.length > 0 ? segments : h("span.muted", {}, "(root)")),
    ui.badge(kind),
    h("div.cell", {}, shown, truncated && h("small.muted", {}, "Only the start is shown.")),
  ];
}
