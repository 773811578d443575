import { type KeyboardEvent, useState } from "react";
import { useBoard } from "./context.ts";
import { MAX_TITLE } from "./model.ts";

const isEnter = ({ key, nativeEvent }: KeyboardEvent): boolean => key === "Enter" && !nativeEvent.isComposing;

/** Follows others' renames until the user types. Enter or leaving saves, and Escape does not. */
export function Title({ id, title, label }: { id: string; title: string; label: string }) {
  const { call } = useBoard();
  const [draft, setDraft] = useState<string>();
  const save = async (): Promise<void> => {
    if (draft?.trim()) await call("rename", [id, draft.trim()]);
    setDraft((now) => (now === draft ? undefined : now));
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (isEnter(event)) void save();
    if (event.key !== "Escape" || draft === undefined) return;
    event.preventDefault();
    setDraft(undefined);
  };
  return (
    <input
      type="text"
      className="title"
      aria-label={label}
      maxLength={MAX_TITLE}
      value={draft ?? title}
      onChange={({ target }) => setDraft(target.value)}
      onBlur={save}
      onKeyDown={onKeyDown}
    />
  );
}

/** Asks for the title of something new. `add` gives its id, or nothing if it failed. */
export function Adder({ label, add }: { label: string; add(title: string): Promise<string | undefined> }) {
  const [title, setTitle] = useState("");
  const onKeyDown = async (event: KeyboardEvent): Promise<void> => {
    if (!isEnter(event) || !title.trim()) return;
    setTitle("");
    if (!(await add(title.trim()))) setTitle((now) => now || title);
  };
  return (
    <input
      type="text"
      className="adder"
      aria-label={label}
      placeholder={`+ ${label}`}
      enterKeyHint="done"
      maxLength={MAX_TITLE}
      value={title}
      onChange={({ target }) => setTitle(target.value)}
      onKeyDown={onKeyDown}
    />
  );
}
