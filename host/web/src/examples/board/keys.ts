import type { Column, Spot } from "./model.ts";
import type { Shown } from "./shown.ts";

/**
 * Where a key leads from a card, if anywhere. A card that `isCarried` can also go after another column's last, whereas
 * the focus passes over empty columns.
 */
export function stepFrom(
  from: Spot,
  key: string,
  isCarried: boolean,
  columns: Column[],
  shown: Shown,
): Spot | undefined {
  const last = shown.total(from.column) - 1;
  const index = { ArrowUp: from.index - 1, ArrowDown: from.index + 1, Home: 0, End: last }[key];
  if (index !== undefined) return index >= 0 && index <= last && index !== from.index ? { ...from, index } : undefined;

  const own = columns.findIndex(({ id }) => id === from.column);
  const ahead = { ArrowLeft: columns.slice(0, own).reverse(), ArrowRight: columns.slice(own + 1) }[key];
  const next = ahead?.find(({ id }) => isCarried || shown.total(id) > 0);
  return next && { column: next.id, index: Math.min(from.index, shown.total(next.id) - (isCarried ? 0 : 1)) };
}

/** Text fields keep these keys for themselves. */
export function historyKey({
  key,
  ctrlKey,
  metaKey,
  shiftKey,
  altKey,
  target,
}: KeyboardEvent): "undo" | "redo" | undefined {
  const isTyping = target instanceof HTMLElement && (target.isContentEditable || target.matches("input[type=text]"));
  if (isTyping || altKey || !(ctrlKey || metaKey)) return undefined;
  if (key.toLowerCase() === "z") return shiftKey ? "redo" : "undo";
  return key.toLowerCase() === "y" ? "redo" : undefined;
}
