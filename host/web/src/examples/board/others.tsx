// Presence: who is here, and which card they hold.

import { type ReactNode, useEffect } from "react";
import type { Present } from "../../client.ts";
import { usePresence, useQuery } from "../../react.ts";
import { hue } from "../../ui/dom.ts";
import { useBoard } from "./context.ts";
import type { Details } from "./model.ts";

/** Another tab. `card` is the one that it has open or is dragging. */
export type Other = { key: string; name: string; hue: string; card: string | undefined; isDragging: boolean };

const MAX_LISTED = 6;

export const hueOf = (name: string): number => (Number(name.replace(/\D/g, "")) + 5) % 6;

/** A peer can say anything at all, and the editor has sessions of its own. */
function parse({ author, session, data }: Present): Other[] {
  const { name, card, isDragging } = Object(data) as Record<string, unknown>;
  if (typeof name !== "string" || !/^Peer \d{1,6}$/.test(name) || typeof isDragging !== "boolean") return [];
  const id = typeof card === "string" && /^[\w-]{1,80}$/.test(card) ? card : undefined;
  return [{ key: author + session, name, hue: hue(hueOf(name)), card: id, isDragging }];
}

/** Tells the others what this tab is doing, and gives what they are. */
export function useOthers(card: string | undefined, isDragging: boolean): Other[] {
  const { object, name } = useBoard();
  const [present, set] = usePresence(object);
  useEffect(() => set({ name, card, isDragging }), [set, name, card, isDragging]);
  return present.flatMap(parse);
}

export function Badge({ other, children }: { other: Other; children?: ReactNode }) {
  return (
    <span className={`badge peer ${other.hue}`}>
      {other.name}
      {children}
    </span>
  );
}

export function Roster({ others }: { others: Other[] }) {
  return (
    <ul className="roster" aria-label="Also here">
      {others.length === 0 && <li>Nobody else is here</li>}
      {others.slice(0, MAX_LISTED).map((other) => (
        <li key={other.key}>
          <Badge other={other} />{" "}
          {other.card && <Doing key={other.card} id={other.card} isDragging={other.isDragging} />}
        </li>
      ))}
      {others.length > MAX_LISTED && <li>and {others.length - MAX_LISTED} more</li>}
    </ul>
  );
}

function Doing({ id, isDragging }: { id: string; isDragging: boolean }) {
  const { value: card } = useQuery<Details | null>(useBoard().object, "card", [id]);
  return card && `${isDragging ? "is dragging" : "is viewing"} “${card.title}”`;
}
