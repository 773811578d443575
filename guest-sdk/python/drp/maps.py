"""Maps and sets of whole values. Keys and items are strings, and iteration is in their order.

Deleting what is missing is no error, since a concurrent call may have been first.
"""

from collections.abc import Collection, Iterator, MutableMapping
from typing import TypeVar, cast

from .pages import Keyed, scan
from .slots import MarkedSlots, Slots
from .state import Holder

V = TypeVar("V")


class SetWinsMap(Slots, Holder, Keyed[tuple[str, V]], MutableMapping[str, V]):
    """A map in which a write beats a concurrent removal. Of concurrent writes, the latest by claimed time shows."""

    def __getitem__(self, key: str) -> V:
        stored = self._latest(key)
        if stored is None:
            raise KeyError(key)
        return cast(V, self._codec.decode(stored))

    def __setitem__(self, key: str, value: V) -> None:
        self._write(key, self._codec.encode(value))

    def __delitem__(self, key: str) -> None:
        self._remove(key)

    def iterate(self, after: str | None = None) -> Iterator[tuple[str, V]]:
        for child in scan(self._path, after):
            if (stored := self._latest(child.name)) is not None:
                yield child.name, self._codec.decode(stored)


class DeleteWinsMap(MarkedSlots, SetWinsMap[V]):
    """A map in which a removal beats a concurrent write. A removed key leaves a marker that listing does not visit."""


class GrowSet(Slots, Keyed[str]):
    """A set that only grows."""

    def add(self, item: str) -> None:
        self._write(item, b"\1")

    def iterate(self, after: str | None = None) -> Iterator[str]:
        return (child.name for child in scan(self._path, after) if self._shows(child.name))


class AddWinsSet(GrowSet):
    """A set in which an addition beats a concurrent removal, even of an item that was present."""

    def discard(self, item: str) -> None:
        self._remove(item)


class RemoveWinsSet(MarkedSlots, AddWinsSet):
    """A set in which a removal beats a concurrent addition. It leaves a marker that listing does not visit."""


class TwoPhaseSet(Keyed[str], Collection[str]):
    """A set from which an item, once removed, is gone for good."""

    _added: AddWinsSet
    _removed: GrowSet

    def add(self, item: str) -> None:
        self._added.add(item)

    def discard(self, item: str) -> None:
        """Removes an item and bars it, even if it has not been added yet."""
        self._removed.add(item)
        # So that pages need not pass over it.
        self._added.discard(item)

    def iterate(self, after: str | None = None) -> Iterator[str]:
        return (item for item in self._added.iterate(after) if item not in self._removed)

    def __contains__(self, item: object) -> bool:
        return item in self._added and item not in self._removed

    def __iter__(self) -> Iterator[str]:
        removed = set(self._removed)
        return (item for item in self._added if item not in removed)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __bool__(self) -> bool:
        return bool(self.page(None, 1))
