import { context } from "drp";
import type { Image } from "wit";

export const MAX_COLUMNS = 24;
export const MAX_TITLE = 200;
export const MAX_DESCRIPTION = 20_000;
export const MAX_IMAGES = 12;
export const MAX_PAGE = 200;

/** Unlike an argument, a note can hold half of a surrogate pair, which no query could return. */
export const isText = (text: unknown): text is string =>
  typeof text === "string" && text.length <= MAX_TITLE && text.isWellFormed();

export const isTitle = (title: unknown): title is string => isText(title) && title.trim() !== "";

/** A node keeps a blob for as long as the state holds its hash in hexadecimal, which has the form of an id. */
export const isImage = ({ blob, name }: Image): boolean => isText(blob) && context.isId(blob) && isTitle(name);
