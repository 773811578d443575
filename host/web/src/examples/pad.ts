// A shared text pad on the `text` blueprint.

import { type Call, DrpError, type WriteOptions } from "../client.ts";
import { h, pause } from "../ui/dom.ts";
import { coalesce } from "../ui/refresh.ts";
import { Draft } from "./draft.ts";
import { type Side, stage } from "./stage.ts";

const RETRY_MS = 1000;

function pad({ name, object, report }: Side): HTMLElement {
  const draft = new Draft();
  const area = h("textarea", { "aria-label": `Text on ${name}`, placeholder: "Type here…", spellcheck: "false" });
  let composing = false;

  const show = (text: string): void => {
    const { selectionStart, selectionEnd, selectionDirection, scrollTop } = area;
    const [start = 0, end = 0] = draft.merge(text, [selectionStart, selectionEnd]);
    if (area.value === draft.text) return;
    area.value = draft.text;
    area.setSelectionRange(start, end, selectionDirection);
    area.scrollTop = scrollTop;
  };

  /** A write with no reply may have applied, so it is repeated under its key until the node says which. */
  const write = async (calls: Call[], options: WriteOptions): Promise<unknown> => {
    for (;;) {
      try {
        return await object.batch(calls, options);
      } catch (error) {
        if (!(error instanceof DrpError && error.transient && error.key)) throw error;
        options.key = error.key;
        report(error);
        await pause(RETRY_MS);
      }
    }
  };

  // Reads and writes take turns. An index is right only for the text that it was counted in, so a write names that
  // version, and if an edit from another peer gets in first the indexes are counted again.
  const exchange = coalesce(async () => {
    try {
      const { result, version } = await object.read<string>("text");
      // Changing the textarea would break off an input method's word.
      if (composing) return;
      show(result);
      const { splices, commit } = draft.unsent();
      const calls = splices.map((args) => ({ function: "splice", args }));
      if (calls.length > 0) await write(calls, { version });
      commit();
      report(null);
    } catch (error) {
      if (error instanceof DrpError && error.code === "stale") return exchange();
      report(error);
      if (error instanceof DrpError && error.transient) setTimeout(exchange, RETRY_MS);
    }
  }, 0);

  area.addEventListener("input", () => {
    draft.edit(area.value, area.selectionEnd);
    exchange();
  });
  area.addEventListener("compositionstart", () => {
    composing = true;
  });
  area.addEventListener("compositionend", () => {
    composing = false;
    exchange();
  });
  addEventListener("beforeunload", (event) => {
    if (draft.unsent().splices.length > 0) event.preventDefault();
  });
  object.events(exchange, report);
  return area;
}

void stage("Shared pad", "Each tab is a peer. Open another, cut the link, type in both, then heal it.", pad);
