import { type ClipboardEvent, type DragEvent, type ReactNode, useLayoutEffect, useRef } from "react";
import { useQuery } from "../../react.ts";
import { useBoard } from "./context.ts";
import { Description } from "./description.tsx";
import { Title } from "./fields.tsx";
import { IconButton } from "./icons.tsx";
import { Images, useAttach } from "./images.tsx";
import type { Column, Details } from "./model.ts";
import { Badge, type Other } from "./others.tsx";

type Props = { id: string; columns: Column[]; others: Other[]; close(): void; children: ReactNode };

export function CardDialog({ id, columns, others, close, children }: Props) {
  const { object, call, say } = useBoard();
  const { value: card, error } = useQuery<Details | null>(object, "card", [id]);
  const attach = useAttach(id);
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    dialog.current?.showModal();
    // Not the title, or a phone would bring up its keyboard.
    dialog.current?.focus();
  }, []);

  /** Takes files before the editor can, which would insert their contents as text. */
  const take = (event: DragEvent | ClipboardEvent, { files }: DataTransfer): void => {
    if (files.length === 0) return;
    event.preventDefault();
    event.stopPropagation();
    void attach(files);
  };
  const remove = async (): Promise<void> => {
    if ((await call("remove", [id])) === undefined) return;
    dialog.current?.close();
    say("Removed the card. Undo brings it back.");
  };

  return (
    <dialog
      ref={dialog}
      aria-label="Card"
      tabIndex={-1}
      closedby="any"
      onClose={close}
      onDragOver={(event) => event.dataTransfer.types.includes("Files") && event.preventDefault()}
      onDropCapture={(event) => take(event, event.dataTransfer)}
      onPasteCapture={(event) => take(event, event.clipboardData)}
    >
      <div className="heading">
        {card ? (
          <Title id={id} title={card.title} label="Card title" />
        ) : (
          <p className="muted">{error?.message ?? (card === null ? "This card has been removed." : "Loading…")}</p>
        )}
        <IconButton icon="close" label="Close" onClick={() => dialog.current?.close()} />
      </div>
      {card && (
        <>
          <div className="row">
            <select
              aria-label="Column"
              value={card["column-id"]}
              onChange={({ target }) => call("move-card", [id, target.value, null])}
            >
              {columns.map(({ id, title }) => (
                <option key={id} value={id}>
                  {title}
                </option>
              ))}
            </select>
            {others.map((other) => other.card === id && <Badge key={other.key} other={other} />)}
          </div>
          <h3>Description</h3>
          <Description id={id} />
          <h3>Images</h3>
          <Images id={id} images={card.images} />
          <button type="button" className="danger" onClick={remove}>
            Remove card
          </button>
        </>
      )}
      {children}
    </dialog>
  );
}
