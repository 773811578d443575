"""The cells of maps and sets.

What must be remembered of a removed key lies beneath the empty key, which a scan passes in one step, so whoever scans
must check that the empty key is really there. All four SDKs use the same paths.

- `map/KEY` holds the key's values, or its life in a nested map.
- `map/""/""/KEY` holds its markers, or the life that its removal began.
- `map/""/layout` says where a removal puts its marker.

The first SDK kept a marker in place, in the key's own cell, and such markers are still read. A call that was written
with that SDK pins what its author saw of that cell alone, and its replay would lift every marker that lies aside, seen
or not. So a map that it wrote to goes on putting markers in place, while it is in the same object.
"""

from collections.abc import Collection, Iterator

from wit_world.imports import context, crdt
from wit_world.imports import state as host

from .pages import scan
from .state import Path, State, children

_MARKER = b""
"""No value is empty, so an empty version is a removal that hides the writes concurrent with it."""

_LIFTED = b"\1"
"""In the cell of a key's markers, what a later write leaves of them."""


def aside(collection: Path, key: str) -> Path:
    """The cell that remembers the removal of a key."""
    return [*collection, "", "", key]


class Slots(State, Collection[str]):
    """A multi-value cell for each key. A write beats a concurrent removal."""

    def _latest(self, key: str) -> bytes | None:
        versions = crdt.multi_read([*self._path, key])
        return versions[-1] if versions and _MARKER not in versions else None

    def _write(self, key: str, version: bytes) -> None:
        crdt.multi_write([*self._path, key], version)

    def _remove(self, key: str) -> None:
        crdt.multi_write([*self._path, key], None)

    def _shows(self, name: str) -> bool:
        """Whether a child that a scan found is a key."""
        return True

    def _keys(self) -> list[str]:
        return [key for key in children(self) if self._shows(key)]

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._latest(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys())

    def __len__(self) -> int:
        return len(self._keys())

    def __bool__(self) -> bool:
        return any(self._shows(child.name) for child in scan(self._path, None))


class MarkedSlots(Slots):
    """A removal beats a concurrent write.

    Each write of a key writes the cell of its markers once, so that it pins those that its author saw.
    """

    def keep_markers_in_place(self) -> None:
        """Keeps an old blueprint's calls that are still on their way from beating a concurrent removal.

        It is for `migrate`, when that blueprint's SDK had no `page`. Without it the next write decides, by whether
        the map holds anything.
        """
        self._decide_layout(asked=True)

    def put_markers_aside(self) -> None:
        """Has later removals put their markers where listing does not visit them, as they do in a new map.

        Call it once no call of a blueprint whose SDK had no `page` can still arrive.
        """
        crdt.multi_write(self._layout(), b"")

    def _latest(self, key: str) -> bytes | None:
        version = super()._latest(key)
        return None if version is None or _MARKER in crdt.multi_read(aside(self._path, key)) else version

    def _write(self, key: str, version: bytes) -> None:
        self._decide_layout()
        markers = aside(self._path, key)
        # This leaves a version, so that a write which saw it also replaces this author's marker, should it turn void.
        crdt.multi_write(markers, _LIFTED if crdt.multi_read(markers) else None)
        super()._write(key, version)

    def _remove(self, key: str) -> None:
        if self._decide_layout():
            self._write(key, _MARKER)
        else:
            crdt.multi_write(aside(self._path, key), _MARKER)
            super()._remove(key)

    def _shows(self, name: str) -> bool:
        return self._latest(name) is not None

    def _layout(self) -> Path:
        """It names the objects in which markers stay in place, so that a merge does not carry that to another."""
        return [*self._path, "", "layout"]

    def _decide_layout(self, asked: bool = False) -> bool:
        """Whether markers stay in place. If that is undecided, they do when asked to or when the map holds anything."""
        if objects := crdt.multi_read(self._layout()):
            return any(objects) and context.object().encode() in objects
        in_place = asked or bool(host.scan(self._path, None, 1))
        crdt.multi_write(self._layout(), context.object().encode() if in_place else b"")
        return in_place
