import { count } from "../../ui/dom.ts";
import { Icon } from "./icons.tsx";
import type { Summary } from "./model.ts";
import { Badge, type Other } from "./others.tsx";

/** What a card shows, in its column and under the pointer. */
export function CardFace({ card, others = [] }: { card: Summary; others?: Other[] }) {
  return (
    <>
      <span className="name">{card.title}</span>
      {card.images > 0 && (
        <span className="tally" role="img" aria-label={count(card.images, "image")}>
          <Icon name="image" />
          {card.images}
        </span>
      )}
      <span className="grip">
        <Icon name="grip" />
      </span>
      <span className="visitors">
        {others.slice(0, 2).map((other) => (
          <Badge key={other.key} other={other}>
            {other.isDragging && " is dragging"}
          </Badge>
        ))}
      </span>
    </>
  );
}
