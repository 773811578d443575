"""Joins a blueprint's class to the component's exports."""

import os
from collections.abc import Callable
from functools import partial
from keyword import iskeyword
from traceback import walk_tb
from types import SimpleNamespace
from typing import Any, TypeVar

from componentize_py_types import Err
from wit_world.imports.context import log

from .cells import Joined
from .refusal import Refusal
from .state import Path, Running, State, shape

S = TypeVar("S", bound=State)
F = TypeVar("F", bound=Callable[..., object])

_MAX_FRAMES = 20
"""The host shows only the end of the log beside a trap."""

_blueprints: list[type[State]] = []
_ranks: dict[object, int] = {}


def blueprint(kind: type[S]) -> type[S]:
    """Marks the class whose methods are the functions of the WIT world."""
    _blueprints.append(kind)
    return kind


def rank(value: int) -> Callable[[F], F]:
    """Ranks an update or a receiver. Among concurrent calls the smaller rank goes first, and the default is 0."""
    if not isinstance(value, int) or not -(2**31) <= value < 2**31:
        raise TypeError("a rank is an integer of 32 bits, as in @rank(1)")

    def mark(method: F) -> F:
        _ranks[method] = value
        return method

    return mark


def exports(world: dict[str, dict[str, bool]]) -> dict[str, Callable[[], object]]:
    """The classes that componentize-py looks for. The code that `drp build` generates calls this.

    `world` lists each class's functions by their WIT names, and whether each returns a `result`.
    """
    if len(_blueprints) != 1 or not issubclass(_blueprints[0], State):
        raise TypeError("mark exactly one subclass of State with @blueprint")
    root = shape(_blueprints[0])
    root.prepare(set())
    state: State = root.at([])
    classes: dict[str, Callable[[], object]] = {}
    ranks: dict[str, int] = {}
    for interface, functions in world.items():
        members = {}
        for function, fallible in functions.items():
            name = function.replace("-", "_").lower()
            name += "_" * iskeyword(name)
            method = _method(state, name)
            members[name] = _exported(method, fallible, is_query=interface == "Queries")
            if (declared := getattr(method, "__func__", method)) in _ranks:
                if interface not in ("Updates", "Receivers"):
                    raise TypeError(f"`{name}` cannot have a rank; only an update or a receiver has one")
                ranks[function] = _ranks[declared]
        classes[interface] = partial(SimpleNamespace, **members)
    merge = _exported(partial(_merge, state), fallible=False)
    return classes | {"Semantics": lambda: SimpleNamespace(rank=lambda name: ranks.get(name, 0), merge=merge)}


def _method(state: State, name: str) -> Callable[..., object]:
    method: Callable[..., object] | None = getattr(state, name, None)
    if not callable(method):
        mend = "add a method of that name" if method is None else "rename the field that hides its method"
        raise TypeError(f"the world exports `{name}`; {mend}")
    return method


def _merge(state: State, path: Path, ours: bytes, theirs: bytes) -> bytes:
    cell = state._find(path)
    if not isinstance(cell, Joined):
        raise TypeError(f"the state has no `Joined` cell at {'/'.join(path)}")
    return cell._merge(ours, theirs)


def _exported(body: Callable[..., object], fallible: bool, is_query: bool = False) -> Callable[..., object]:
    """Only a fallible export can refuse. All else that it raises is logged, and traps."""

    def call(*args: Any) -> object:
        Running.is_query = is_query
        try:
            return body(*args)
        except BaseException as error:  # noqa: BLE001 - whatever it is, the call ends here
            if fallible and isinstance(error, Refusal | Err):
                raise Err(error.reason if isinstance(error, Refusal) else error.value) from None
            log(_explain(error))
            os.abort()

    return call


def _explain(error: BaseException) -> str:
    """The `traceback` module's own formatting reads files and imports modules, which a call cannot do."""
    frames = list(walk_tb(error.__traceback__))[1:][-_MAX_FRAMES:]
    # The build mounts each source folder as /0, /1 and so on.
    places = [(frame.f_code.co_filename.split("/", 2)[-1], line, frame.f_code.co_name) for frame, line in frames]
    lines = [f'  File "{file}", line {line}, in {function}' for file, line, function in places]
    return "\n".join(["Traceback (most recent call last):", *lines, f"{type(error).__name__}: {error}"])
