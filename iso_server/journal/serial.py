"""Records as JSON. Arrays are base64 of little-endian doubles, so every bit survives.

The text is the standard library's, which unlike msgspec's keeps NaN and the infinities.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
import numpy as np

from mechanisms.arrays import Floats

T = TypeVar("T")


def dumps(value: object) -> str:
    return _ENCODER.encode(value)


def loads(kind: type[T], text: str) -> T:
    """A field that the text lacks takes its default, so that older records still open."""
    data = json.loads(text)
    if unknown := data.keys() - _field_names(cast(Any, kind)):
        raise ValueError(f"there is no field {min(unknown)!r:.40}")
    return msgspec.convert(data, kind, dec_hook=_floats)


def loads_header(kind: type[T], text: str) -> T:
    """A market's priors and demand curve are unions of dataclasses, which msgspec cannot read."""
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    # Pydantic applies a configuration to a plain dataclass only from a type that holds it.
    reader = TypeAdapter(list[kind], config=ConfigDict(extra="forbid"))  # type: ignore[valid-type]
    try:
        return reader.validate_python([json.loads(text)])[0]
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc'][1:]))}: {first['msg']}") from error


def _flatten(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return b64encode(value.astype("<f8", copy=False).tobytes()).decode()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    return {name: getattr(value, name) for name in _field_names(value.__class__)}


_ENCODER = json.JSONEncoder(default=_flatten, separators=(",", ":"), check_circular=False)


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    is_struct = issubclass(kind, msgspec.Struct)
    return kind.__struct_fields__ if is_struct else tuple(part.name for part in fields(kind))


def _floats(kind: type, data: str) -> Floats:
    return np.frombuffer(b64decode(data, validate=True), "<f8").astype(np.float64)
