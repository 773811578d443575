"""How handles map onto the host's cells."""

from collections.abc import Callable
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

from wit_world.imports import state as host

from .values import Codec, bind, codec

Path = list[str]

ALL = 0xFFFF_FFFF
"""The largest count that the host takes."""


class Running:
    """Nothing replays a query, so it need not pin what it saw. The glue sets this."""

    is_query = False


class State:
    """A part of an object's state. In a subclass, each field annotated as a `State` is stored under its name."""

    _path: Path
    _shape: "Shape"

    def _find(self, rest: Path) -> "State | None":
        """The handle that holds the cell at a relative path."""
        if not rest:
            return self
        field = self.__dict__.get(rest[0])
        return field._find(rest[1:]) if isinstance(field, State) else None


class Holder(State):
    """State that stores values of its type argument."""

    _codec: Codec


class Nested(State):
    """State whose type argument is state."""

    _depth = 1
    """The number of path segments that name an element."""

    def _at(self, *names: str) -> Any:
        return shape(self._shape.argument).at([*self._path, *names])

    def _find(self, rest: Path) -> State | None:
        if len(rest) < self._depth:
            return None
        element: State = self._at(*rest[: self._depth])
        return element._find(rest[self._depth :])


class Shape:
    """What an annotation such as `List[str]` says about its handles."""

    def __init__(self, hint: Any) -> None:
        self.kind: type[State] = get_origin(hint) or hint
        self.argument: Any = next(iter(get_args(hint)), Any)
        self.codec = codec(self.argument) if issubclass(self.kind, Holder) else None
        hints = {name: bind(field, hint) for name, field in get_type_hints(self.kind).items()}
        self.fields = {name: shape(field) for name, field in hints.items() if is_state(field)}
        if issubclass(self.kind, Nested) and not is_state(self.argument):
            name = self.kind.__name__
            raise TypeError(f"the elements of a {name} are state, as in {name}[Counter] or {name}[Cell[int]]")

    def at(self, path: Path) -> Any:
        """The handle for the cells at and beneath `path`. Makes no host call."""
        handle: Any = self.kind()
        if not self.fields:
            # Most handles are these, and making their `__dict__` would double the cost of each.
            handle._path, handle._shape, handle._codec = path, self, self.codec
            return handle
        members = handle.__dict__
        members["_path"], members["_shape"], members["_codec"] = path, self, self.codec
        for name, field in self.fields.items():
            members[name] = field.at([*path, name])
        return handle

    def prepare(self, seen: "set[Shape]") -> None:
        """Reads the annotations of all nested state now, during the build, and not again in every call."""
        if self not in seen:
            seen.add(self)
            nested = [shape(self.argument)] if issubclass(self.kind, Nested) else []
            for part in [*self.fields.values(), *nested]:
                part.prepare(seen)


shape: Callable[[Any], Shape] = cache(Shape)


def is_state(hint: object) -> bool:
    kind = get_origin(hint) or hint
    return isinstance(kind, type) and issubclass(kind, State)


def children(state: State) -> list[str]:
    """The names beneath a handle, sorted."""
    return [child.name for child in host.scan(state._path, None, ALL)]
