from contextlib import suppress
from dataclasses import dataclass

from drp import List, Place, Refusal, State, Text, Tree, blueprint, history
from wit_world.exports.queries import Line, Location

BIN = "bin"


@dataclass
class Added:
    id: str


@dataclass
class Moved:
    id: str
    origin: Place


@dataclass
class Typed:
    id: str


class Item(State):
    text: Text


@blueprint
class Outline(State):
    """An outliner."""

    items: Tree[Item]
    marks: List[str]

    def add(self, id: str, parent: str | None, at: int | None, text: str) -> bool:
        if (item := self.items.insert(id, parent, at)) is None:
            return False
        item.text.splice(0, 0, text)
        history.remember(Added(id))
        return True

    def move(self, id: str, parent: str | None, at: int | None) -> bool:
        origin = self.items.place(id)
        moved = self.items.move(id, parent, at)
        if moved and origin:
            history.remember(Moved(id, origin))
        return moved

    def remove(self, id: str) -> bool:
        return self.items.remove(id)

    def splice(self, id: str, at: int, delete: int, insert: str) -> None:
        self._text(id).edit(at, delete, insert, Typed(id))

    def undo(self) -> bool:
        return self._reverse(history.undo(Added, Moved, Typed))

    def redo(self) -> bool:
        return self._reverse(history.redo(Added, Moved, Typed))

    def mark(self, at: int, label: str) -> str:
        return self.marks.insert(at, label)

    def unmark(self, id: str) -> bool:
        return self.marks.remove_id(id)

    def lines(self, parent: str | None, start: int, count: int) -> list[Line]:
        children = self.items.children(parent, start, count)
        return [Line(id, item.text.get(), self.items.count(id)) for id, item in children]

    def place(self, id: str) -> Location | None:
        place = self.items.place(id)
        return None if place is None else Location(place.parent, place.index)

    def text(self, id: str) -> str:
        return self._text(id).answer()

    def cursor(self, id: str, at: int) -> str:
        return self._text(id).cursor(at)

    def position(self, id: str, cursor: str) -> int:
        return self._text(id).position(cursor)

    def mark_index(self, id: str) -> int | None:
        return self.marks.index_of(id)

    def _text(self, id: str) -> Text:
        if (item := self.items.get(id)) is None:
            raise Refusal("there is no such item")
        return item.text

    def _reverse(self, steps: list[history.Step[Added | Moved | Typed]] | None) -> bool:
        """Passes over what is no longer possible, since a refusal would keep all earlier writes from being undone."""
        for step in steps or []:
            with suppress(Refusal):
                self._take_back(step)
        return steps is not None

    def _take_back(self, step: history.Step[Added | Moved | Typed]) -> None:
        match step.note:
            case Added(id):
                with suppress(Refusal):
                    self.items.insert(BIN)
                self.move(id, BIN, None)
            case Moved(id, origin):
                try:
                    self.move(id, origin.parent, origin.index)
                except Refusal:
                    self.move(id, origin.parent, None)
            case Typed(id):
                self._text(id).revert(step)
