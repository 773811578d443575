"""Collections whose elements are state themselves, so that concurrent edits of one element all take effect."""

from binascii import crc32
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

from wit_world.imports import crdt
from wit_world.imports import state as host

from .context import pin
from .refusal import refusing
from .sequences import whole
from .state import ALL, Nested, Path, State, children

S = TypeVar("S", bound=State)


class GrowMap(Nested, Generic[S]):
    """State for every key, with no removal. Reaching an entry costs no host call."""

    def __getitem__(self, key: str) -> S:
        """The state of a key. It reads as empty until it is written."""
        return cast(S, self._at(key))

    def __iter__(self) -> Iterator[str]:
        """The keys whose state holds anything, in order."""
        return iter(children(self))

    def items(self) -> list[tuple[str, S]]:
        return [(key, self[key]) for key in self]


class NestedMap(Nested, Generic[S]):
    """A map of state whose keys can be removed.

    Concurrent insertions of a key share one entry. A removal beats the edits concurrent with it, and a key that is
    inserted again starts empty.
    """

    _depth = 2

    def entry(self, key: str) -> S:
        """The state of a key, which is inserted if it is missing."""
        slot = _Slot([*self._path, key])
        seen = slot.seen()
        if seen % 2 == 0:
            slot.advance(seen + 1)
        return cast(S, self._at(key, str(seen | 1)))

    def get(self, key: str) -> S | None:
        """The state of a key. None when it is missing, or a concurrent call removed the entry that the author saw."""
        slot = _Slot([*self._path, key])
        return self._at(key, str(slot.life)) if slot.seen() | 1 == slot.life else None

    def __delitem__(self, key: str) -> None:
        """Removes the entry that the author saw, with everything in it."""
        slot = _Slot([*self._path, key])
        seen = slot.seen()
        if seen % 2 == 1:
            slot.advance(seen + 1)
            host.delete([*self._path, key, str(seen)])

    def __iter__(self) -> Iterator[str]:
        return (key for key, _ in self.items())

    def items(self) -> list[tuple[str, S]]:
        """The keys and their state, as the map stands now."""
        lives = ((key, _Slot([*self._path, key]).life) for key in children(self))
        return [(key, self._at(key, str(life))) for key, life in lives if life % 2 == 1]


class _Slot:
    """A key of a `NestedMap`.

    Each insertion and removal raises its life by one, so an odd life is present. Each life has its own contents, so a
    late edit of a removed entry cannot leak into the next.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.life = max(map(int, crdt.multi_read(path)), default=0)

    def seen(self) -> int:
        """The life that the author saw. It cannot be a later one than this replay has reached."""
        # A pin's name travels in the vertex, so it is a short hash of the path.
        name = crc32(b"\xff".join(segment.encode() for segment in self.path))
        return max(0, min(pin(f"{name:x}", self.life), self.life))

    def advance(self, life: int) -> None:
        crdt.multi_write(self.path, b"%d" % max(life, self.life))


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

    def __iter__(self) -> Iterator[S]:
        return (self._at(element.id) for element in crdt.list_read(self._path, 0, ALL))

    def __len__(self) -> int:
        return crdt.length(self._path)
