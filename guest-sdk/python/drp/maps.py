"""Maps and sets of whole values. Keys and items are strings, and iteration is in their order.

Deleting what is missing is no error, since a concurrent call may have been first.
"""

from collections.abc import Collection, Iterator, MutableMapping
from typing import TypeVar, cast

from wit_world.imports import crdt

from .state import Holder, State, children

V = TypeVar("V")

_REMOVED = b""
"""No value is empty, so an empty version is a removal that hides the writes concurrent with it."""


class _Slots(State, Collection[str]):
    """A multi-value cell for each key."""

    _removal: bytes | None = None

    def _latest(self, key: str) -> bytes | None:
        versions = crdt.multi_read([*self._path, key])
        return versions[-1] if versions and _REMOVED not in versions else None

    def _write(self, key: str, version: bytes | None) -> None:
        crdt.multi_write([*self._path, key], version)

    def _keys(self) -> list[str]:
        return [key for key in children(self) if self._removal is None or key in self]

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._latest(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys())

    def __len__(self) -> int:
        return len(self._keys())


class SetWinsMap(_Slots, Holder, MutableMapping[str, V]):
    """A map in which a write beats a concurrent removal. Of concurrent writes, the latest by claimed time shows."""

    def __getitem__(self, key: str) -> V:
        stored = self._latest(key)
        if stored is None:
            raise KeyError(key)
        return cast(V, self._codec.decode(stored))

    def __setitem__(self, key: str, value: V) -> None:
        self._write(key, self._codec.encode(value))

    def __delitem__(self, key: str) -> None:
        self._write(key, self._removal)


class DeleteWinsMap(SetWinsMap[V]):
    """A map in which a removal beats a concurrent write. A removed key leaves a small marker."""

    _removal = _REMOVED


class GrowSet(_Slots):
    """A set that only grows."""

    def add(self, item: str) -> None:
        self._write(item, b"\1")


class AddWinsSet(GrowSet):
    """A set in which an addition beats a concurrent removal, even of an item that was present."""

    def discard(self, item: str) -> None:
        self._write(item, self._removal)


class RemoveWinsSet(AddWinsSet):
    """A set in which a removal beats a concurrent addition. A removed item leaves a small marker."""

    _removal = _REMOVED


class TwoPhaseSet(State, Collection[str]):
    """A set from which an item, once removed, is gone for good."""

    _added: GrowSet
    _removed: GrowSet

    def add(self, item: str) -> None:
        self._added.add(item)

    def discard(self, item: str) -> None:
        """Removes an item and bars it, even if it has not been added yet."""
        self._removed.add(item)

    def __contains__(self, item: object) -> bool:
        return item in self._added and item not in self._removed

    def __iter__(self) -> Iterator[str]:
        removed = set(self._removed)
        return (item for item in self._added if item not in removed)

    def __len__(self) -> int:
        return sum(1 for _ in self)
