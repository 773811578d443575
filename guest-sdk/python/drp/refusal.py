"""How a call says no."""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from componentize_py_types import Err

T = TypeVar("T")
Args = TypeVarTuple("Args")


class Refusal(Exception):
    """Raise one to refuse a call whose WIT function returns a `result`. Any other exception is a trap.

    `reason` is the result's error: a string, unless the WIT names another type.
    """

    def __init__(self, reason: object = None) -> None:
        super().__init__(reason)
        self.reason = reason


def ensure(condition: object, reason: str) -> None:
    """Refuses the call unless the condition holds."""
    if not condition:
        raise Refusal(reason)


def refusing(function: Callable[[*Args], T], *args: *Args) -> T:
    """Runs a host function, and turns its `err` into a `Refusal`."""
    try:
        return function(*args)
    except Err as error:
        raise Refusal(error.value) from None
