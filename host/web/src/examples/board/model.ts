// What the queries of blueprints/board answer, and the limits that the page has to know.

export type Column = { id: string; title: string };
export type Summary = { id: string; title: string; images: number };
export type Page = { start: number; total: number; cards: Summary[] };
export type Image = { blob: string; name: string };
export type Details = { title: string; "column-id": string; images: Image[] };

/** A place in a column. */
export type Spot = { column: string; index: number };

export const MAX_TITLE = 200;
