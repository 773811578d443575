import { ensure } from "drp";
import { BOARD, type Items, type Kind, TRASH } from "./items.ts";
import { isImage, isTitle, MAX_COLUMNS, MAX_DESCRIPTION, MAX_IMAGES } from "./limits.ts";

/** Refuses unless each of the `added` cards and columns is in exactly one place that suits it, and within its limits. */
export function checkAll(items: Items, added: number): void {
  const seen = new Set<string>();
  const visit = (parent: string, kinds: Kind[]): void => {
    for (const [index, [id, item]] of items.children(parent).entries()) {
      const [kind, place, images] = [item.kind.get(), items.where(id), item.images.get() ?? []];
      ensure(!seen.has(id), `${id} is listed twice`);
      ensure(place.parent === parent && place.index === index, `${id} is listed where it is not`);
      ensure(kind && kinds.includes(kind), `the ${kind} ${id} is in ${parent}`);
      ensure(isTitle(item.title.get()), `${id} has no proper title`);
      ensure(item.description.length <= (kind === "card" ? MAX_DESCRIPTION : 0), `${id} has too much text`);
      ensure(images.length <= (kind === "card" ? MAX_IMAGES : 0) && images.every(isImage), `${id} has bad images`);
      seen.add(id);
      visit(id, kind === "column" ? ["card"] : []);
    }
  };
  visit(BOARD, ["column"]);
  visit(TRASH, ["column", "card"]);
  ensure(seen.size === added, `${added} cards and columns were added, and ${seen.size} are there`);
  ensure(items.count(BOARD) <= MAX_COLUMNS, "there are too many columns");
}
