// Draws one page of the hash graph, newest at the top, with a lane for each author's chain.

import { type Child, hue, svg } from "../ui/dom.ts";
import type { Entry } from "./api.ts";

/** The height of a row of the log, as in history.css. */
const ROW = 34;
const LANE = 26;
const MAX_LANES = 10;

export type Marks = Pick<Entry, "status" | "final" | "forked">;
type Place = { x: number; y: number; colour: string };

/** Gives each entry of a page, oldest first, a lane. The second branch of a fork gets one of its own. */
export function lanes(entries: Entry[]): number[] {
  const chains: Entry[][] = [];
  const placed = entries.map((entry) => {
    const own = chains.filter((chain) => chain[0]?.author === entry.author);
    const follows = (tip: Entry | undefined): boolean => tip !== undefined && tip.seq < entry.seq;
    const chain =
      own.find((chain) => follows(chain.at(-1)) && entry.deps.includes(chain.at(-1)?.vertex ?? "")) ??
      own.find((chain) => follows(chain.at(-1))) ??
      [];
    if (chain.push(entry) === 1) chains.push(chain);
    return chain;
  });
  // Sorting by author keeps lanes from changing places as the page moves along the history.
  const sorted = chains.toSorted((a, b) => (a[0]?.author ?? "").localeCompare(b[0]?.author ?? ""));
  return placed.map((chain) => sorted.indexOf(chain) % MAX_LANES);
}

export function graph(entries: Entry[], colourOf: (author: string) => string): SVGElement {
  const lane = lanes(entries);
  const places = new Map<string, Place>();
  const tops = new Map<number, number>();
  const edges: Child[] = [];
  const nodes: Child[] = [];
  for (const [index, entry] of entries.entries()) {
    const place = { x: ((lane[index] ?? 0) + 1) * LANE, y: (entries.length - index - 0.5) * ROW };
    const colour = colourOf(entry.author);
    for (const dep of entry.deps) {
      const from = places.get(dep);
      if (from) edges.push(svg(`path.edge.${from.colour}`, { d: route(from, place, tops.get(from.x) === from.y) }));
    }
    if (entry.position > 0 && entry.deps.some((dep) => !places.has(dep))) {
      edges.push(svg(`path.edge.beyond.${colour}`, { d: `M${place.x} ${place.y}v${ROW / 2}` }));
    }
    places.set(entry.vertex, { ...place, colour });
    tops.set(place.x, place.y);
    nodes.push(svg(`g.${colour}`, { transform: `translate(${place.x} ${place.y})` }, marker(entry)));
  }
  const size = { width: (Math.max(0, ...lane) + 1.75) * LANE, height: entries.length * ROW };
  return svg("svg.graph", { ...size, "aria-hidden": "true" }, edges, nodes);
}

/**
 * Runs up the dependency's lane and crosses over in the last row. When later vertices are in that lane it runs beside
 * it, or it would seem to start from one of them.
 */
function route(from: Place, to: { x: number; y: number }, clear: boolean): string {
  const bend = (x: number, y: number, nextX: number): string =>
    `C${x} ${y - ROW / 2} ${nextX} ${y - ROW / 2} ${nextX} ${y - ROW}`;
  const x = clear ? from.x : from.x + (to.x < from.x ? -LANE : LANE) / 2;
  return `M${from.x} ${from.y}${clear ? "" : bend(from.x, from.y, x)}V${to.y + ROW}${bend(x, to.y + ROW, to.x)}`;
}

/** Each mark has its own shape, so none depends on telling colours apart. */
function marker({ status, final, forked }: Marks): Child {
  const kind = `${status}.${final ? "final" : ""}`;
  return [
    forked && svg("path.forked", { d: "M0-11 11 0 0 11-11 0z" }),
    svg(`circle.vertex.${kind}`, { r: status === "void" ? 6.5 : 4.5 }),
    status === "void" && svg(`path.cross.${final ? "final" : ""}`, { d: "M-2.5-2.5l5 5m0-5-5 5" }),
  ];
}

/** One marker on its own, for the legend. */
export function sample(marks: Partial<Marks>): SVGElement {
  const shape = marker({ status: "applied", final: false, forked: false, ...marks });
  return svg(`svg.sample.${hue(0)}`, { viewBox: "-12 -12 24 24", "aria-hidden": "true" }, shape);
}
