// The changes that can be undone. Each checks its input, and remembers a note of how to take it back.

import { context, ensure, history } from "drp";
import type { Image } from "wit";
import { type Item, type Items, type Kind, TRASH } from "./items.ts";
import { isImage, isTitle, MAX_DESCRIPTION, MAX_IMAGES, MAX_TITLE } from "./limits.ts";

/** Where an item was: after a neighbour, or at an index should that one leave. */
export type Spot = { parent: string; after: string; index: number; stamp: string };

export type Note =
  /** `added` is the title of an item that the write made, and is empty for any other. */
  | { op: "move"; id: string; back: Spot; stamp: string; added: string }
  | { op: "rename"; id: string; back: string; title: string }
  | { op: "attach" | "detach"; id: string; image: Image }
  | { op: "splice"; id: string };

const remember: (note: Note) => void = history.remember;

function checkTitle(title: string): void {
  ensure(isTitle(title), `a title needs 1 to ${MAX_TITLE} characters`);
}

export function add(items: Items, kind: Kind, title: string, parent: string, at: number | null): string {
  checkTitle(title);
  const id = context.operation();
  const item = items.insert(id, parent, at);
  ensure(item, "the id is taken");
  item.kind.set(kind);
  item.title.set(title);
  remember({ op: "move", id, back: { parent: TRASH, after: "", index: 0, stamp: "" }, stamp: "", added: title });
  return id;
}

export function move(
  items: Items,
  id: string,
  to: { parent: string; at: number | null },
  stamp = context.operation(),
  added = "",
): boolean {
  if (!items.mayMove(id, to.parent)) return false;
  const item = items.need(id);
  const { parent, index } = items.where(id);
  const after = index > 0 ? (items.children(parent, index - 1, 1)[0]?.[0] ?? "") : "";
  if (!items.move(id, to.parent, to.at)) return false;
  remember({ op: "move", id, back: { parent, after, index, stamp: item.stamp.get() ?? "" }, stamp, added });
  item.stamp.set(stamp);
  return true;
}

export function rename(items: Items, id: string, title: string): boolean {
  checkTitle(title);
  const item = items.need(id);
  const back = item.title.get() ?? "";
  if (back === title) return false;
  item.title.set(title);
  remember({ op: "rename", id, back, title });
  return true;
}

export function splice(items: Items, id: string, at: number, remove: number, insert: string): void {
  const card = items.need(id, "card");
  card.description.edit(at, remove, insert, { op: "splice", id } satisfies Note);
  checkDescription(card);
}

export function checkDescription({ description }: Item): void {
  ensure(description.length <= MAX_DESCRIPTION, `a description has at most ${MAX_DESCRIPTION} characters`);
}

export function attach(items: Items, id: string, { blob, name }: Image): boolean {
  const image = { blob, name };
  ensure(isImage(image), `an image needs a blob's hash, and a name of 1 to ${MAX_TITLE} characters`);
  const { images } = items.need(id, "card");
  const old = images.get() ?? [];
  if (old.some((other) => other.blob === blob)) return false;
  ensure(old.length < MAX_IMAGES, `a card has at most ${MAX_IMAGES} images`);
  images.set([...old, image]);
  remember({ op: "detach", id, image });
  return true;
}

export function detach(items: Items, id: string, blob: string): boolean {
  const { images } = items.need(id, "card");
  const old = images.get() ?? [];
  const image = old.find((other) => other.blob === blob);
  if (!image) return false;
  images.set(old.filter((other) => other !== image));
  remember({ op: "attach", id, image });
  return true;
}
