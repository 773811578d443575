"""Reads a collection from the host a few entries at a time, so that a reader pays for little more than it takes."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from typing import Generic, TypeVar

from wit_world.imports import crdt
from wit_world.imports import state as host

from .refusal import Refusal
from .state import ALL, Path, State

T = TypeVar("T")

_MAX_BATCH = 32
"""A reply may have 64 MiB, and each value in it 1 MiB."""


def whole(index: int) -> int:
    if not 0 <= index <= ALL:
        raise Refusal(f"{index} is no index or count")
    return index


def scan(path: Path, after: str | None) -> Iterator[host.Entry]:
    """The children of `path` after a name."""
    size = 2
    while len(batch := host.scan(path, after, size)) == size:
        yield from batch
        after, size = batch[-1].name, min(size * 2, _MAX_BATCH)
    yield from batch


def walk(path: Path, start: int) -> Iterator[crdt.Element]:
    """The elements of the list at `path` from an index."""
    size = 2
    while len(batch := crdt.list_read(path, whole(start), size)) == size:
        yield from batch
        start, size = start + size, min(size * 2, _MAX_BATCH)
    yield from batch


class Keyed(State, ABC, Generic[T]):
    """A collection that is listed by key, in the order of the keys' code points."""

    @abstractmethod
    def iterate(self, after: str | None = None) -> Iterator[T]:
        """The entries after a key, or all of them, read as they are needed. It may miss a write made meanwhile."""

    def page(self, after: str | None, limit: int) -> list[T]:
        """Up to `limit` entries after a key, or from the start for None. Fewer means that there are no more."""
        # `islice` takes no more than the guest's `sys.maxsize`.
        return list(islice(self.iterate(after), min(whole(limit), sys.maxsize)))
