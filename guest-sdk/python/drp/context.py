"""Facts about the running call, and what it can tell the outside. Keys and ids are lower-case hexadecimal.

`time` is in milliseconds since 1970, and `random` gives 64 bits. The standard `time` and `random` modules follow them.
"""

from typing import Any, TypeVar, cast

from wit_world.imports import context as host
from wit_world.imports.context import author, has_role, log, object, operation, random, time

from .values import MISREAD, codec, to_json

__all__ = ["author", "emit", "has_role", "is_id", "log", "object", "operation", "pin", "random", "time"]

T = TypeVar("T")


def pin(name: str, value: T, hint: Any = None) -> T:
    """Returns `value` on the author's node, and the author's value on every replay.

    `hint` is its type where the value alone does not tell, such as `list[Note]` or `int | None`. A pin is the author's
    input, so check it as you would an argument. One of another type counts as missing, and the replay gets `value`.
    """
    form = codec(cast(Any, hint or type(value)))
    pinned = host.pin(name, form.encode(value))
    try:
        return cast(T, form.decode(pinned))
    except MISREAD:
        return value


def emit(name: str, data: Any = None) -> None:
    """Tells watchers that something happened, with `data` as JSON. The event stands or falls with the call."""
    host.emit(name, to_json(data))


def is_id(text: str) -> bool:
    """Whether `text` has the form of an author's key or an object's id."""
    return len(text) == 64 and not text.strip("0123456789abcdef")
