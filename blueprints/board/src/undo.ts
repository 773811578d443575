// Acts on notes. A note comes from its author's node, so it goes through the same checks as an argument: all that it can
// do, a call could have done. Those edits remember notes of their own, which is how a redo comes about.

import { ensure, type history, Refusal } from "drp";
import { attach, checkDescription, detach, move, type Note, rename, type Spot } from "./edits.ts";
import { type Items, TRASH } from "./items.ts";
import { isText, MAX_IMAGES } from "./limits.ts";

/** Takes back a write's steps, but for those that others have built on. False if that changed nothing. */
export function reverse(items: Items, steps: history.Step<Note>[] = []): boolean {
  return steps.map((step) => reverseStep(items, step)).includes(true);
}

function reverseStep(items: Items, step: history.Step<Note>): boolean {
  const { note } = step;
  ensure(isText(note?.id), "the note names nothing");
  // The write that added the item may have become void. A refusal would leave the note in the way of all earlier ones.
  const item = items.get(note.id);
  if (!item) return false;

  switch (note.op) {
    case "move": {
      const { id, back, stamp, added } = note;
      ensure([back?.parent, back?.after, back?.stamp, added].every(isText), "the note names no place");
      if ((item.stamp.get() ?? "") !== stamp) return false;
      if (added && back.parent === TRASH && isInUse(items, id, added)) return false;
      if (!items.isShown(id) && items.where(id).parent !== TRASH) return false;
      return move(items, id, { parent: back.parent, at: indexOf(items, id, back) }, back.stamp, added);
    }
    case "rename":
      return item.title.get() === note.title && rename(items, note.id, note.back);
    case "attach":
      return (item.images.get() ?? []).length < MAX_IMAGES && attach(items, note.id, note.image);
    case "detach":
      return detach(items, note.id, note.image.blob);
    case "splice":
      items.need(note.id, "card").description.revert(step);
      checkDescription(item);
      return true;
    default:
      throw new Refusal("the note is of no known kind");
  }
}

/** The author's own later writes are undone by now, so whatever an item has gained is somebody else's. */
function isInUse(items: Items, id: string, firstTitle: string): boolean {
  const { title, description, images } = items.need(id);
  return title.get() !== firstTitle || description.length > 0 || !!images.get()?.length || items.count(id) > 0;
}

/** The index that puts an item back at a spot. The item itself does not count, as it leaves its place first. */
function indexOf(items: Items, id: string, { parent, after, index }: Spot): number {
  const [own, neighbour] = [items.where(id), items.place(after)];
  const isSibling = own.parent === parent;
  if (neighbour?.parent === parent) return neighbour.index + (isSibling && own.index < neighbour.index ? 0 : 1);
  return Math.min(index, items.count(parent) - (isSibling ? 1 : 0));
}
