"""Things worked out from public data that never changes, kept for as long as that data lives."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_MOST = 8


class Derived:
    """Keeps the last few that were used. A copy, or one sent to another process, starts empty."""

    def __init__(self) -> None:
        self._holder_of: Callable[[Any], list[Any]] = lru_cache(_MOST)(lambda key: [])

    def __reduce__(self) -> tuple[type["Derived"], tuple[()]]:
        return Derived, ()

    def get_or_make(self, key: object, make: Callable[[], _Value]) -> _Value:
        holder: list[_Value] = self._holder_of(key)
        if not holder:
            holder.append(make())
        return holder[0]
