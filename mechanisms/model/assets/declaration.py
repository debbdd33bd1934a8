"""How an asset declares its fields and its limits.

A field declared `public` is read from scenarios, written to the ISO's file by `split`, kept in the
journal and listed in the manual. One declared private is refused in the ISO's file.
"""

from collections.abc import Mapping
from dataclasses import MISSING, field, fields
from typing import Any, Literal, NamedTuple, TypeAlias

from mechanisms.exchange import Link

# What a scenario may give. An amount is 0 or more, and an allowance may also be `inf`. An
# efficiency is above 0 and at most 1, and a share from 0 to below 1. "any" has a reader of its own.
Form: TypeAlias = Literal[
    "bus", "number", "amount", "allowance", "efficiency", "share", "flag", "any"
]


class Key(NamedTuple):
    """A field as a scenario gives it. `absent` is what the manual says holds if it is left out."""

    form: Form
    absent: str
    meaning: str


STRATEGY = Key("any", "the scenario's", "Its private [strategy](#strategies)")


def public(form: Form, absent: str, meaning: str, default: Any = MISSING) -> Any:
    """A dataclass field that everyone may know."""
    return field(default=default, metadata={"key": Key(form, absent, meaning)})


def public_keys(asset: type) -> dict[str, Key]:
    return {part.name: part.metadata["key"] for part in fields(asset) if "key" in part.metadata}


class AssetPeriod(NamedTuple):
    """One asset in one period in which it is present.

    `plants` are its positions in the horizon's market, by side: none while it is held at 0 MW.
    """

    period: int
    label: str
    hours: float
    plants: Mapping[str, int]
    gap_h: float
    # The most that its output may rise, and fall, from the period before.
    ramp_mw: tuple[float, float]


def link(name: str, terms: Mapping[int, float], low: float, high: float) -> Link:
    return Link(name, tuple(terms), tuple(terms.values()), low, high)
