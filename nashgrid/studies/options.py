"""What a study may add to a plain case: a prior, a demand curve and a bid cap."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias, get_args

from mechanisms.errors import InputError
from mechanisms.model.demand import Demand
from mechanisms.model.priors import Prior
from nashgrid.api import Source
from nashgrid.files import load_with_options
from nashgrid.scenario import Scenario

# An object, a scenario's table or its TOML, or the kind and its numbers: "uniform:0,200".
PriorOption: TypeAlias = Prior | Mapping[str, Any] | str | None
DemandOption: TypeAlias = Demand | Mapping[str, Any] | str | None


def load_for_study(
    source: Source,
    prior: PriorOption,
    demand: DemandOption,
    bid_cap: float | None,
    options: Mapping[str, Any],
) -> Scenario:
    """`prior` is for every bidder that has none of its own. None keeps what is there."""
    changes = {
        "auction.bid_cap": bid_cap,
        "auction.default_prior": _table("prior", prior, Prior, "uniform:0,200"),
        "demand": _table("demand", demand, Demand, "linear:100,0.5"),
    }
    return load_with_options(source, options, **changes)


def _table(option: str, given: object, union: Any, example: str) -> object:
    if not isinstance(given, str):
        return given
    keys = {kind.__dataclass_fields__["kind"].default: _keys(kind) for kind in get_args(union)}
    try:
        if given.lstrip().startswith("{"):
            return tomllib.loads(f"table = {given}")["table"]
        name, _, listed = (part.strip() for part in given.partition(":"))
        numbers = [float(word) for word in listed.split(",")]
        if keys[name] == ["points"]:
            points = [list(point) for point in zip(numbers[::2], numbers[1::2], strict=True)]
            return {"kind": name, "points": points}
        return {"kind": name, **dict(zip(keys[name][: len(numbers)], numbers, strict=True))}
    except (KeyError, ValueError) as error:
        forms = "; ".join(f"{name}:{','.join(own)}" for name, own in keys.items())
        raise InputError(
            f"{option} must be like {example} or a scenario's table, not {given!r}. "
            f"The forms are {forms}"
        ) from error


def _keys(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.name != "kind"]
