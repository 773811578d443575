// What an editor says in its presence. That of others comes from strangers, so nothing in it is trusted.

import type { Present } from "../client.ts";

export interface Identity {
  /** The label on this editor's cursor, of which others show 32 characters. Default: the start of the node's key. */
  name?: string | undefined;
  /** That cursor's colour, as `#rgb` or `#rrggbb`. Default: one that follows from the node's key. */
  color?: string | undefined;
}

/** `anchor` and `head` are the blueprint's cursors. */
export type Said = { anchor: string; head: string; name: string; color: string };

const MAX_NAME = 32;
const COLORS = ["#4a5fe0", "#0b7f77", "#a445c9", "#527a13", "#1372a5", "#b4500f", "#c2306b", "#7d5f41"];

/** Undefined unless the session is an editor of the text so named. */
export function saidBy({ author, data }: Present, target: string): Said | undefined {
  const { text, anchor, head, name, color } = Object(data) as Record<string, unknown>;
  if (text !== target || typeof anchor !== "string" || typeof head !== "string") return undefined;
  const label = typeof name === "string" ? name.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, "").trim() : "";
  const usual = COLORS[Number.parseInt(author.slice(0, 4), 16) % COLORS.length] ?? "#666";
  return {
    anchor,
    head,
    name: [...label].slice(0, MAX_NAME).join("") || author.slice(0, 6),
    color: typeof color === "string" && /^#([\da-f]{3}){1,2}$/i.test(color) ? color : usual,
  };
}
