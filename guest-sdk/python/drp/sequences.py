"""Text and lists.

An index means what the author saw there, wherever it has moved since. So leave range checks to these methods: a
comparison with `len` would void a call that a concurrent edit has only moved. Indexes do not count from the end.
"""

from collections.abc import Iterator
from typing import Generic, TypeVar

from wit_world.imports import crdt, editing

from .history import Step
from .pages import walk, whole
from .refusal import refusing
from .state import ALL, Holder, State
from .values import encode_tagged

T = TypeVar("T")


class Text(State):
    """Text that many can edit at once. Indexes count code points, and concurrent runs of typing never interleave."""

    def splice(self, at: int, remove: int, insert: str = "") -> None:
        """Removes `remove` code points at `at` and inserts `insert` there. Refuses a range outside the text."""
        refusing(crdt.text_splice, self._path, whole(at), whole(remove), insert)

    def edit(self, at: int, remove: int, insert: str, note: object) -> None:
        """Like `splice`, and remembers a step for `history` with this note, which should name the text."""
        refusing(editing.text_edit, self._path, whole(at), whole(remove), insert, encode_tagged(note))

    def revert(self, step: Step[object]) -> None:
        """Takes back a step of `edit`, and remembers the opposite under the same note. Others' text stays."""
        editing.text_revert(self._path, step._stored.change, step._stored.note)

    def cursor(self, at: int) -> str:
        """Names the place before the code point at `at`, or the end. Refuses an index past the end."""
        return refusing(editing.cursor, self._path, whole(at))

    def position(self, cursor: str) -> int:
        """Where a `cursor` is now. Refuses one that is not this text's."""
        return refusing(editing.position, self._path, cursor)

    def answer(self) -> str:
        """Makes the whole text the value of the running query, which should return this placeholder.

        Watchers then get each edit as it was made, at a cost that does not grow with the text.
        """
        editing.text_answer(self._path)
        return ""

    def get(self, start: int = 0, count: int = ALL) -> str:
        """The whole text, or up to `count` code points from `start`."""
        return crdt.text_read(self._path, whole(start), whole(count))

    def __str__(self) -> str:
        return self.get()

    def __len__(self) -> int:
        return crdt.length(self._path)


class List(Holder, Generic[T]):
    """A list of whole values. For elements that are edited in place, use a `NestedList`."""

    def append(self, value: T) -> str:
        """Appends a value and returns its element's id, which is the same on every replica."""
        return refusing(crdt.list_insert, self._path, None, self._codec.encode(value))

    def insert(self, index: int, value: T) -> str:
        """Inserts a value before `index` and returns its element's id. Refuses an index past the end."""
        return refusing(crdt.list_insert, self._path, whole(index), self._codec.encode(value))

    def get(self, index: int) -> T | None:
        """The value at `index`, or None when a concurrent call removed it. Refuses an index outside the list."""
        element = refusing(crdt.list_at, self._path, whole(index))
        return None if element.removed else self._codec.decode(element.value)

    def pop(self, index: int) -> T | None:
        """Removes and returns what `get` would return."""
        element = refusing(crdt.list_at, self._path, whole(index))
        return self._codec.decode(element.value) if not element.removed and self.remove_id(element.id) else None

    def remove_id(self, element: str) -> bool:
        """Removes an element by id. False when the list does not hold it."""
        return crdt.list_remove(self._path, element)

    def index_of(self, element: str) -> int | None:
        """Where the element with this id is now. None when the list does not hold it."""
        found = editing.list_find(self._path, element)
        return None if found is None or found.value is None else found.index

    def elements(self, start: int = 0, count: int = ALL) -> list[tuple[str, T]]:
        """The ids and values of all elements, or of up to `count` from `start`, as the list stands now."""
        elements = crdt.list_read(self._path, whole(start), whole(count))
        return [(element.id, self._codec.decode(element.value)) for element in elements]

    def page(self, start: int, count: int) -> list[T]:
        """The values of up to `count` elements from `start`, as the list stands now."""
        return [self._codec.decode(element.value) for element in crdt.list_read(self._path, whole(start), whole(count))]

    def iterate(self, start: int = 0) -> Iterator[T]:
        """The values from `start`, read as they are needed. An insertion or removal meanwhile shifts the rest."""
        return (self._codec.decode(element.value) for element in walk(self._path, start))

    def __iter__(self) -> Iterator[T]:
        return iter(self.page(0, ALL))

    def __len__(self) -> int:
        return crdt.length(self._path)
