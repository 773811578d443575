"""Single values."""

from collections.abc import Iterator, MutableMapping
from typing import Any, Generic, TypeVar, cast, overload

from wit_world.imports import crdt
from wit_world.imports import state as host

from .pages import Keyed, scan
from .state import ALL, Holder, children

T = TypeVar("T")
D = TypeVar("D")


class _Value(Holder, Generic[T]):
    @overload
    def get(self) -> T | None: ...
    @overload
    def get(self, default: D) -> T | D: ...
    def get(self, default: object = None) -> object:
        """The value, or `default` when there is none."""
        stored = self._read()
        return default if stored is None else self._codec.decode(stored)

    def _read(self) -> bytes | None:
        return host.get(self._path)


class Cell(_Value[T]):
    """A plain variable. Calls are replayed one after another, so reading, checking and writing it keeps any invariant.

    `drp merge` cannot join two cells that differ, and names them instead.
    """

    def set(self, value: T) -> None:
        host.put(self._path, self._codec.encode(value))

    def clear(self) -> None:
        host.delete(self._path)

    def raced(self) -> bool:
        """Whether the last write is one that this call's author had not seen."""
        return host.raced(self._path)


class CellMap(Holder, Keyed[tuple[str, T]], MutableMapping[str, T]):
    """A `Cell` for each key. Of concurrent writes to a key, the last in the object's order stays.

    Deleting a missing key is no error, since a concurrent call may have been first.
    """

    def cell(self, key: str) -> Cell[T]:
        cell: Cell[T] = Cell()
        cell._path, cell._codec = [*self._path, key], self._codec
        return cell

    def __getitem__(self, key: str) -> T:
        stored = host.get([*self._path, key])
        if stored is None:
            raise KeyError(key)
        return cast(T, self._codec.decode(stored))

    def __setitem__(self, key: str, value: T) -> None:
        self.cell(key).set(value)

    def __delitem__(self, key: str) -> None:
        self.cell(key).clear()

    def __iter__(self) -> Iterator[str]:
        return iter(children(self))

    def __len__(self) -> int:
        return len(children(self))

    def __bool__(self) -> bool:
        return bool(host.scan(self._path, None, 1))

    def iterate(self, after: str | None = None) -> Iterator[tuple[str, T]]:
        cells = scan(self._path, after)
        return ((cell.name, self._codec.decode(cell.value)) for cell in cells if cell.value is not None)

    def entries(self) -> list[tuple[str, T]]:
        """The keys and values, in order of key. One host call."""
        cells = host.scan(self._path, None, ALL)
        return [(cell.name, self._codec.decode(cell.value)) for cell in cells if cell.value is not None]


class Joined(_Value[T]):
    """A value that changes only by being joined with another: a state-based CRDT of your own.

    Its type has a method `merge(self, other)` that returns the join, which should be commutative, associative and
    idempotent; `drp check` tests that. A set joins by union, and a dict by joining the values of each shared key.
    """

    def join(self, value: T) -> None:
        host.join(self._path, self._codec.encode(value))

    def raced(self) -> bool:
        """Whether the last join is one that this call's author had not seen."""
        return host.raced(self._path)

    def _merge(self, ours: bytes, theirs: bytes) -> bytes:
        return self._codec.encode(_join(self._codec.decode(ours), self._codec.decode(theirs)))


def _join(ours: Any, theirs: Any) -> object:
    if isinstance(ours, set | frozenset):
        return ours | theirs
    if isinstance(ours, dict):
        return ours | {key: _join(ours[key], value) if key in ours else value for key, value in theirs.items()}
    return ours.merge(theirs)


class MultiRegister(Holder, Generic[T]):
    """A value whose concurrent writes are all kept, until someone who has seen them writes again."""

    def values(self) -> list[T]:
        """The values that nothing has replaced, oldest first by claimed time."""
        return [self._codec.decode(stored) for stored in crdt.multi_read(self._path)]

    def set(self, value: T) -> None:
        """Replaces the values that the author saw."""
        crdt.multi_write(self._path, self._codec.encode(value))

    def clear(self) -> None:
        """Removes the values that the author saw. A concurrent write stays."""
        crdt.multi_write(self._path, None)


class Register(MultiRegister[T], _Value[T]):
    """A last-writer-wins value.

    A write replaces those that its author saw, whatever the clocks say. Of concurrent writes, the one with the latest
    claimed time shows.
    """

    def _read(self) -> bytes | None:
        versions = crdt.multi_read(self._path)
        return versions[-1] if versions else None
