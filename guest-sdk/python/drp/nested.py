"""Collections whose elements are state themselves, so that concurrent edits of one element all take effect."""

from binascii import crc32
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar, cast

from wit_world.imports import crdt
from wit_world.imports import state as host

from .context import pin
from .pages import Keyed, scan, walk, whole
from .refusal import refusing
from .slots import aside
from .state import ALL, Nested, Path, Running, State, children

S = TypeVar("S", bound=State)


class GrowMap(Nested, Keyed[tuple[str, S]]):
    """State for every key, with no removal. Reaching an entry costs no host call."""

    def __getitem__(self, key: str) -> S:
        """The state of a key. It reads as empty until it is written."""
        return cast(S, self._at(key))

    def __iter__(self) -> Iterator[str]:
        """The keys whose state holds anything, in order."""
        return iter(children(self))

    def items(self) -> list[tuple[str, S]]:
        return [(key, self[key]) for key in self]

    def iterate(self, after: str | None = None) -> Iterator[tuple[str, S]]:
        return ((child.name, self[child.name]) for child in scan(self._path, after))


class NestedMap(Nested, Keyed[tuple[str, S]]):
    """A map of state whose keys can be removed.

    Concurrent insertions of a key share one entry. A removal beats the edits concurrent with it, and a key that is
    inserted again starts empty.
    """

    _depth = 2

    def entry(self, key: str) -> S:
        """The state of a key, which is inserted if it is missing."""
        slot = _Slot(self._path, key)
        seen = slot.seen()
        if seen % 2 == 0:
            slot.advance(seen + 1)
        return cast(S, self._at(key, str(seen | 1)))

    def get(self, key: str) -> S | None:
        """The state of a key. None when it is missing, or a concurrent call removed the entry that the author saw."""
        slot = _Slot(self._path, key)
        return self._at(key, str(slot.life)) if slot.seen() | 1 == slot.life else None

    def __delitem__(self, key: str) -> None:
        """Removes the entry that the author saw, with everything in it."""
        slot = _Slot(self._path, key)
        seen = slot.seen()
        if seen % 2 == 1:
            slot.advance(seen + 1)
            host.delete([*self._path, key, str(seen)])

    def __iter__(self) -> Iterator[str]:
        return iter([key for key in children(self) if _Slot(self._path, key).life % 2 == 1])

    def items(self) -> list[tuple[str, S]]:
        """The keys and their state, as the map stands now."""
        return list(self._present(children(self)))

    def iterate(self, after: str | None = None) -> Iterator[tuple[str, S]]:
        return self._present(child.name for child in scan(self._path, after))

    def _present(self, keys: Iterable[str]) -> Iterator[tuple[str, S]]:
        for key in keys:
            if (life := _Slot(self._path, key).life) % 2 == 1:
                yield key, self._at(key, str(life))


class _Slot:
    """A key of a `NestedMap`.

    Each insertion and removal raises its life by one, so an odd life is present. Each life has its own contents, so a
    late edit of a removed entry cannot leak into the next. The life is the largest in two cells: the key's own, and one
    aside for the lives in which it is absent.
    """

    def __init__(self, collection: Path, key: str) -> None:
        self.path, self.absent = [*collection, key], aside(collection, key)
        lives = crdt.multi_read(self.path) + crdt.multi_read(self.absent)
        self.life = int(lives[0]) if len(lives) == 1 else max(map(int, lives), default=0)

    def seen(self) -> int:
        """The life that the author saw. It cannot be a later one than this replay has reached."""
        if Running.is_query:
            return self.life
        # A pin's name travels in the vertex, so it is a short hash of the path.
        name = crc32(b"\xff".join(segment.encode() for segment in self.path))
        return max(0, min(pin(f"{name:x}", self.life), self.life))

    def advance(self, life: int) -> None:
        life = max(life, self.life)
        crdt.multi_write(self.path, b"%d" % life if life % 2 == 1 else None)
        if life % 2 == 0:
            crdt.multi_write(self.absent, b"%d" % life)


class NestedList(Nested, Generic[S]):
    """A list of state. An index means the element that the author saw there, and a removal beats concurrent edits."""

    def append(self) -> S:
        """Appends an empty element."""
        return cast(S, self._at(refusing(crdt.list_insert, self._path, None, b"")))

    def insert(self, index: int) -> S:
        """Inserts an empty element before `index`. Refuses an index past the end."""
        return cast(S, self._at(refusing(crdt.list_insert, self._path, whole(index), b"")))

    def get(self, index: int) -> S | None:
        """The element at `index`, or None when a concurrent call removed it. Refuses an index outside the list."""
        element = refusing(crdt.list_at, self._path, whole(index))
        return None if element.removed else self._at(element.id)

    def __delitem__(self, index: int) -> None:
        """Removes the element at `index`, with everything in it. Refuses an index outside the list."""
        element = refusing(crdt.list_at, self._path, whole(index))
        if not element.removed:
            crdt.list_remove(self._path, element.id)
            host.delete([*self._path, element.id])

    def page(self, start: int, count: int) -> list[S]:
        """Up to `count` elements from `start`, as the list stands now."""
        return [self._at(element.id) for element in crdt.list_read(self._path, whole(start), whole(count))]

    def iterate(self, start: int = 0) -> Iterator[S]:
        """The elements from `start`, read as they are needed. An insertion or removal meanwhile shifts the rest."""
        return (self._at(element.id) for element in walk(self._path, start))

    def __iter__(self) -> Iterator[S]:
        return (self._at(element.id) for element in crdt.list_read(self._path, 0, ALL))

    def __len__(self) -> int:
        return crdt.length(self._path)
