import { Cards, type CardsProps } from "./cards.tsx";
import { useBoard } from "./context.ts";
import { Adder, Title } from "./fields.tsx";
import { IconButton } from "./icons.tsx";
import type { Column } from "./model.ts";

type Props = CardsProps & { column: Column; index: number; isLast: boolean };

export function ColumnView({ column: { id, title }, index, isLast, ...cards }: Props) {
  const { call, say, shown } = useBoard();
  const moveTo = (at: number) => call("move-column", [id, at], { base: shown.version });
  const remove = async (): Promise<void> => {
    if ((await call("remove", [id])) !== undefined) say(`Removed “${title}”. Undo brings it back.`);
  };
  const add = async (title: string): Promise<string | undefined> => {
    const index = shown.total(id);
    const card = await call<string>("add-card", [id, title, null]);
    if (card) cards.setGoal({ column: id, index, focus: false });
    return card;
  };
  return (
    <section className="column" aria-label={title}>
      <Title id={id} title={title} label="Column title" />
      <div className="tools">
        <IconButton icon="left" label="Move column left" disabled={index === 0} onClick={() => moveTo(index - 1)} />
        <IconButton icon="right" label="Move column right" disabled={isLast} onClick={() => moveTo(index + 1)} />
        <IconButton icon="trash" label="Remove column" onClick={remove} />
      </div>
      <Cards column={id} {...cards} />
      <Adder label="Add a card" add={add} />
    </section>
  );
}
