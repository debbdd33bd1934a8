"""Records as JSON. Arrays are base64 of little-endian doubles, so every bit survives."""

import json
from base64 import b64encode
from binascii import a2b_base64
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import GenericAlias, NoneType, UnionType
from typing import (
    Any,
    Literal,
    TypeAlias,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from mechanisms.arrays import Floats

T = TypeVar("T")
_Builder: TypeAlias = Callable[[Any], Any]


def dumps(value: object) -> str:
    return _ENCODER.encode(value)


def loads(kind: type[T], text: str) -> T:
    """A field that the text lacks takes its default, so that older records still open."""
    built: T = _builder(cast(Any, kind))(json.loads(text))
    return built


def _flatten(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return b64encode(value.astype("<f8", copy=False).tobytes()).decode()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    return {name: getattr(value, name) for name in _hints(value.__class__)}


_ENCODER = json.JSONEncoder(default=_flatten, separators=(",", ":"), check_circular=False)


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {f.name: hints[f.name] for f in fields(kind)} if is_dataclass(kind) else hints


@cache
def _builder(kind: Any) -> _Builder:
    """A type is taken apart once, and not for each of a long journal's million values."""
    if kind in (str, int, bool, float):
        return _plain_builder(kind)
    if kind == Floats:
        return _floats
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return _union_builder(arguments)
    if origin is Literal:
        return lambda data: arguments[arguments.index(data)]
    if origin is Mapping:
        value = _builder(arguments[1])
        return lambda data: {key: value(item) for key, item in data.items()}
    if origin is tuple and arguments[-1] is ...:
        item = _builder(arguments[0])
        return lambda data: tuple(map(item, data))
    if origin is tuple:
        items = [_builder(argument) for argument in arguments]
        return lambda data: tuple([build(item) for build, item in zip(items, data, strict=True)])
    if issubclass(kind, tuple):
        as_tuple = _builder(GenericAlias(tuple, tuple(_hints(kind).values())))
        return lambda data: kind(*as_tuple(data))
    return _record_builder(kind)


def _plain_builder(kind: Any) -> _Builder:
    accepted: tuple[type, ...] = {float: (int, float), bool: (int,)}.get(kind, (kind,))

    def build(data: Any) -> Any:
        if not isinstance(data, accepted):
            raise TypeError(f"{data!r:.40} is not a {kind.__name__}")
        return data

    return build


def _floats(data: str) -> Floats:
    return np.frombuffer(a2b_base64(data, strict_mode=True), "<f8").astype(np.float64)


def _union_builder(arguments: tuple[Any, ...]) -> _Builder:
    options = [option for option in arguments if option is not NoneType]
    if len(options) == 1:
        build = _builder(options[0])
    else:
        by_kind = {option.kind: _builder(option) for option in options}

        def build(data: Any, /) -> Any:
            return by_kind[data["kind"]](data)

    if NoneType not in arguments:
        return build
    return lambda data: None if data is None else build(data)


def _record_builder(kind: Any) -> _Builder:
    # Filled on first use, since a record may hold others of its own kind.
    parts: dict[str, _Builder] = {}

    def build(data: Any) -> Any:
        if not parts:
            parts.update({name: _builder(hint) for name, hint in _hints(kind).items()})
        return kind(**{name: parts[name](value) for name, value in data.items()})

    return build
