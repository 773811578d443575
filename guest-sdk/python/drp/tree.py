"""Items that move."""

from dataclasses import dataclass
from typing import Generic, TypeVar, cast

from wit_world.imports import crdt, editing

from .pages import whole
from .refusal import refusing
from .state import ALL, Nested, Path, State

S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Place:
    """Where an item of a `Tree` is."""

    parent: str | None
    """None at the top."""
    index: int
    """Among that one's children."""


class Tree(Nested, Generic[S]):
    """Items in order, each with state and with children, which can move. With no parents it is a list whose items move.

    Edits follow an item wherever it goes. Concurrent moves leave one copy, where the last in the object's order put it,
    and one that would close a cycle does nothing. A `parent` of None is the top, and an `at` of None the end.
    """

    _depth = 2

    def insert(self, item: str, parent: str | None = None, at: int | None = None) -> S | None:
        """Adds an empty item under the id `item`, for which `context.operation()` is a good choice.

        Refuses an id that is taken, a missing parent or an index past the end. None when a concurrent call took the id
        or removed the parent.
        """
        return self._state(item) if refusing(editing.tree_insert, self._path, item, parent or "", _index(at)) else None

    def move(self, item: str, parent: str | None = None, at: int | None = None) -> bool:
        """Moves an item with all beneath it, to have the index `at`.

        Refuses a missing item or parent, an index past the end, or a move into itself. False when a concurrent call has
        made it impossible.
        """
        return refusing(editing.tree_move, self._path, item, parent or "", _index(at))

    def remove(self, item: str) -> bool:
        """Removes an item with its state and all beneath it. False when the tree does not hold it."""
        return editing.tree_remove(self._path, item)

    def __contains__(self, item: str) -> bool:
        return editing.tree_place(self._path, item) is not None

    def get(self, item: str) -> S | None:
        """The state of an item. None when the tree does not hold it."""
        return self._state(item) if item in self else None

    def place(self, item: str) -> Place | None:
        """Where an item is now. None when the tree does not hold it."""
        found = editing.tree_place(self._path, item)
        return None if found is None else Place(found.parent or None, found.index)

    def children(self, parent: str | None = None, start: int = 0, count: int = ALL) -> list[tuple[str, S]]:
        """The ids and state of all children, or of up to `count` from `start`, as the tree stands now."""
        ids = [element.value.decode() for element in crdt.list_read(self._list(parent), whole(start), whole(count))]
        return [(item, self._state(item)) for item in ids]

    def count(self, parent: str | None = None) -> int:
        """The number of children."""
        return crdt.length(self._list(parent))

    def _list(self, parent: str | None) -> Path:
        return [*self._path, "c", parent or ""]

    def _state(self, item: str) -> S:
        return cast(S, self._at("s", item))


def _index(at: int | None) -> int | None:
    return None if at is None else whole(at)
