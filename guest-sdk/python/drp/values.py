"""Values as JSON. A stored value is written and checked by its declared type, and equal values have equal bytes."""

import dataclasses
import json
import math
import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Hashable, Iterable
from enum import Enum, Flag
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

_write = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), sort_keys=True).encode
_scan: Callable[[str, int], tuple[Any, int]] = vars(json.JSONDecoder())["scan_once"]

MISREAD = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What decoding raises for bytes that are not a value of the type."""


class Codec(NamedTuple):
    """Converts the values of one type to plain JSON data and back. Both raise on a value of another type."""

    dump: Callable[[Any], Any]
    load: Callable[[Any], Any]

    def encode(self, value: object) -> bytes:
        return _write(self.dump(value)).encode()

    def decode(self, stored: bytes) -> Any:
        # `json.loads` spends most of its fuel on looking for white space, which `encode` never writes.
        text = stored.decode()
        try:
            data, end = _scan(text, 0)
        except StopIteration:
            end = -1
        return self.load(data if end == len(text) else json.loads(text))


def bind(hint: Any, generic: Any) -> Any:
    """Fills in the type variables of `hint`, an annotation within the class `generic`, such as `Pair[int]`."""
    given = dict(zip(getattr(get_origin(generic), "__parameters__", ()), get_args(generic), strict=False))
    if isinstance(hint, TypeVar):
        return given.get(hint, Any)
    variables = getattr(hint, "__parameters__", ()) if get_origin(hint) else ()
    return hint[tuple(given.get(variable, Any) for variable in variables)] if variables else hint


@cache
def codec(hint: Hashable) -> Codec:
    """Takes None, bool, int, float, str, bytes, enums, dataclasses, and lists, tuples, sets, dicts and unions of them.

    `Any` stands for plain JSON data.
    """
    kind: Any = get_origin(hint) or hint or NoneType
    args = get_args(hint)
    if kind is Any:
        return Codec(lambda value: value, lambda data: data)
    if kind in (NoneType, bool, int, str):
        return Codec(_exactly(kind), _exactly(kind))
    if kind is float:
        return Codec(lambda value: float(value + 0), lambda data: float(data + 0))
    if kind is bytes:
        return Codec(lambda value: b64encode(value).decode(), b64decode)
    if kind in (Union, UnionType):
        return _union(args)
    if kind is tuple and args and args[-1] is not ...:
        return _tuple([codec(arg) for arg in args])
    if kind in (list, tuple, set, frozenset):
        return _collection(kind, codec(args[0] if args else Any))
    if kind is dict:
        return _dict(*(args or (str, Any)))
    if isinstance(kind, type) and issubclass(kind, Enum):
        return Codec(lambda value: kind(value).value, kind)
    if dataclasses.is_dataclass(kind):
        return _record(kind, hint)
    raise TypeError(f"cannot store a {hint}; use a dataclass, an enum or a built-in type")


def _exactly(kind: type) -> Callable[[Any], Any]:
    def check(value: object) -> object:
        if type(value) is not kind:
            raise TypeError(f"expected {kind.__name__} and found {value!r}; if its type changed, convert it in migrate")
        return value

    return check


_list = _exactly(list)


def _tuple(parts: list[Codec]) -> Codec:
    return Codec(
        lambda value: [part.dump(item) for part, item in zip(parts, value, strict=True)],
        lambda data: tuple(part.load(item) for part, item in zip(parts, _list(data), strict=True)),
    )


def _collection(kind: type, element: Codec) -> Codec:
    def dump(value: Any) -> list[Any]:
        items = [element.dump(item) for item in value]
        return sorted(items, key=_write) if kind in (set, frozenset) else items

    return Codec(dump, lambda data: kind(map(element.load, _list(data))))


def _dict(key: Any, item: Any) -> Codec:
    pair = _tuple([codec(key), codec(item)])
    if key is str:
        return Codec(lambda value: dict(map(pair.dump, value.items())), lambda data: _load_object(pair, data))
    return Codec(
        lambda value: sorted(map(pair.dump, value.items()), key=_write), lambda data: dict(map(pair.load, _list(data)))
    )


def _load_object(pair: Codec, data: dict[str, Any]) -> dict[str, Any]:
    return dict(pair.load([key, item]) for key, item in data.items())


def _union(hints: tuple[Any, ...]) -> Codec:
    cases = {(get_origin(hint) or hint).__name__: codec(hint) for hint in hints if hint is not NoneType}
    if len(cases) == 1:
        (some,) = cases.values()
        return Codec(
            lambda value: None if value is None else some.dump(value),
            lambda data: None if data is None else some.load(data),
        )
    if NoneType in hints:
        cases["NoneType"] = codec(None)
    return Codec(
        lambda value: [type(value).__name__, cases[type(value).__name__].dump(value)],
        lambda data: cases[data[0]].load(data[1]),
    )


def encode_tagged(value: object) -> bytes:
    """Writes a value as a case of a union, without knowing the other cases."""
    kind: Any = type(value)
    return _write([kind.__name__, codec(kind).dump(value)]).encode()


def tagged_decoder(kinds: Iterable[Any]) -> Callable[[bytes], Any]:
    """Reads what `encode_tagged` wrote for a value of one of `kinds`."""
    distinct = set(kinds)
    cases = {kind.__name__: codec(kind) for kind in distinct}
    if len(cases) != len(distinct):
        raise TypeError("two of the types have the same name, by which their stored values are told apart")

    def decode(stored: bytes) -> Any:
        name, data = codec(Any).decode(stored)
        return cases[name].load(data)

    return decode


def _record(kind: Any, hint: object) -> Codec:
    hints = get_type_hints(kind)
    types = {field.name: bind(hints[field.name], hint) for field in dataclasses.fields(kind) if field.init}
    plain = {name: field for name, field in types.items() if field in (bool, int, str)}

    # The fields' codecs are looked up on use, since a record may contain itself.
    def load(data: dict[str, Any]) -> object:
        for name, item in data.items():
            if type(item) is not plain.get(name):
                data[name] = codec(types[name]).load(item)
        return kind(**data)

    return Codec(lambda value: {name: codec(field).dump(getattr(value, name)) for name, field in types.items()}, load)


def to_json(value: object) -> str:
    """Writes a WIT value as the JSON that signals and events carry."""
    return _write(_wit(value))


def _wit(value: Any) -> object:
    if isinstance(value, Flag):
        return [_kebab(flag.name or "") for flag in value]
    if isinstance(value, Enum):
        return _kebab(value.name)
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, list | tuple | bytes):
        return [_wit(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(_wit, value), key=_write)
    if isinstance(value, dict):
        return {key: _wit(item) for key, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return value
    fields = {_kebab(field.name): _wit(getattr(value, field.name)) for field in dataclasses.fields(value)}
    # The bindings name a variant's cases `Variant_Case`.
    _, is_case, case = type(value).__name__.rstrip("_").rpartition("_")
    if is_case or type(value).__module__ == "componentize_py_types":
        return {"tag": _kebab(_WORD.sub("_", case)), **fields}
    return fields


_WORD = re.compile(r"(?<=.)(?=[A-Z])")


def _kebab(name: str) -> str:
    return name.rstrip("_").replace("_", "-").lower()
