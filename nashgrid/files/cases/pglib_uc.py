"""A PGLib-UC instance: one bus, hourly periods cleared together, and a spinning reserve."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from iso_server.settings import MAX_HORIZON
from mechanisms.errors import InputError, some
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Cost, Polynomial
from mechanisms.model.market import AuctionRules, Period
from mechanisms.model.trading import Reserve
from mechanisms.sealed.auction import DEFAULT_BID_CAP
from nashgrid.files.builder import PlacedCost, ScenarioBuilder
from nashgrid.files.commitment import checked_start_cost
from nashgrid.files.convexity import through
from nashgrid.files.schema import Amount, Id, Number
from nashgrid.files.syntax.names import printable, quoted

_BUS, _LOAD, _RESERVE = "1", "load", "spinning"


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True)


class _Start(_Part):
    lag: Amount
    cost: Amount


class _Point(_Part):
    mw: Amount
    cost: Number


class _Thermal(_Part):
    must_run: Literal[0, 1]
    power_output_minimum: Amount
    power_output_maximum: Amount
    ramp_up_limit: Amount
    ramp_down_limit: Amount
    ramp_startup_limit: Amount
    ramp_shutdown_limit: Amount
    time_up_minimum: Amount
    time_down_minimum: Amount
    power_output_t0: Amount
    unit_on_t0: Literal[0, 1]
    time_up_t0: Amount
    time_down_t0: Amount
    startup: list[_Start]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(_Part):
    power_output_minimum: list[Amount]
    power_output_maximum: list[Amount]


class _Instance(_Part):
    time_periods: Annotated[int, Field(ge=1, le=MAX_HORIZON)]
    demand: list[Amount]
    reserves: list[Amount]
    thermal_generators: dict[Id, _Thermal]
    renewable_generators: dict[Id, _Renewable] = {}


def read_pglib_uc(path: Path, text: str) -> ScenarioBuilder:
    instance, builder = _parse(path, text), ScenarioBuilder(str(path), printable(path.stem))
    _check_fit(path, instance)
    builder.buses[_BUS] = None
    builder.cost_table = f"{path}: thermal_generators"
    for name, unit in instance.thermal_generators.items():
        place = builder.places[name] = f"{path}: thermal_generators.{name}"
        try:
            builder.participants[name] = _thermal(name, unit)
            builder.costs[name] = PlacedCost(_cost(unit), place)
            steps = tuple((step.lag, step.cost) for step in unit.startup)
            builder.start_costs[name] = checked_start_cost(steps)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    ranges_mw = {_LOAD: [(0.0 - mw, 0.0 - mw) for mw in instance.demand]}
    for name, plant in instance.renewable_generators.items():
        place = builder.places[name] = f"{path}: renewable_generators.{name}"
        spans = list(zip(plant.power_output_minimum, plant.power_output_maximum, strict=True))
        for t, (low, high) in enumerate(spans, 1):
            if low > high:
                raise InputError(f"{place}: in period {t} its minimum is above its maximum")
        ranges_mw[name], most_mw = spans, max(plant.power_output_maximum)
        builder.participants[name] = Participant(
            name, _BUS, 0.0, most_mw, must_run=True, holds_reserve=False
        )
        builder.costs[name] = PlacedCost(Polynomial((0.0, 0.0)), place)
    builder.participants[_LOAD] = Participant(_LOAD, _BUS, *min(ranges_mw[_LOAD]))
    builder.loads.add(_LOAD)
    builder.horizon = instance.time_periods
    builder.periods = tuple(
        Period(
            str(t + 1),
            ranges_mw={name: spans[t] for name, spans in ranges_mw.items()},
            reserves_mw={_RESERVE: reserve_mw},
        )
        for t, reserve_mw in enumerate(instance.reserves)
    )
    builder.market_options = {
        "mechanism": "nodal",
        "commitment": "optimal",
        "auction": AuctionRules(mip_gap=0.001, time_limit_s=600.0, bid_cap=_bid_cap(builder)),
        "reserves": (Reserve(_RESERVE, max(instance.reserves)),),
    }
    builder.warnings += [f"{path}: {note}" for note in _notes(instance)]
    return builder


def _parse(path: Path, text: str) -> _Instance:
    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        table: dict[str, object] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"{quoted(key)} is given twice")
            table[key] = value
        return table

    try:
        return _Instance.model_validate(json.loads(text, object_pairs_hook=unique))
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
        keys = ".".join(printable(str(k + 1 if isinstance(k, int) else k)) for k in error["loc"])
        found = "" if error["type"] == "missing" else f", not {quoted(error['input'])}"
        raise InputError(f"{path}: {keys}: {error['msg'].lower()}{found}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _check_fit(path: Path, instance: _Instance) -> None:
    series = {"demand": instance.demand, "reserves": instance.reserves}
    for name, plant in instance.renewable_generators.items():
        series[f"renewable_generators.{name}.power_output_minimum"] = plant.power_output_minimum
        series[f"renewable_generators.{name}.power_output_maximum"] = plant.power_output_maximum
    for key, values in series.items():
        if len(values) != instance.time_periods:
            raise InputError(
                f"{path}: {key}: {len(values)} values for {instance.time_periods} periods"
            )
    thermal, renewable = instance.thermal_generators.keys(), instance.renewable_generators.keys()
    for name in (thermal & renewable) | ((thermal | renewable) & {_LOAD}):
        raise InputError(f"{path}: the id {quoted(name)} would be that of two participants")


def _thermal(name: str, unit: _Thermal) -> Participant:
    low, high = unit.power_output_minimum, unit.power_output_maximum
    if low > high:
        raise InputError(f"its minimum output ({low:g}) is above its maximum ({high:g})")
    # The sign tells on from off, so a state that has only just begun has lasted a moment.
    lasted_h = max(unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0, 1e-12)
    return Participant(
        name,
        _BUS,
        low,
        high,
        ramp_mw_per_h=unit.ramp_up_limit,
        ramp_down_mw_per_h=unit.ramp_down_limit,
        initial_mw=unit.power_output_t0 * unit.unit_on_t0,
        min_up_h=unit.time_up_minimum,
        min_down_h=unit.time_down_minimum,
        initial_h=lasted_h if unit.unit_on_t0 else -lasted_h,
        start_mw=unit.ramp_startup_limit,
        stop_mw=unit.ramp_shutdown_limit,
        must_run=bool(unit.must_run),
    )


def _cost(unit: _Thermal) -> Cost:
    points = tuple((point.mw, point.cost) for point in unit.piecewise_production)
    ends_mw = unit.power_output_minimum, unit.power_output_maximum
    if abs(points[0][0] - ends_mw[0]) + abs(points[-1][0] - ends_mw[1]) > 1e-6 * (1 + ends_mw[1]):
        raise InputError("piecewise_production must run from the minimum output to the maximum")
    return through(points) if len(set(points)) > 1 else Polynomial((points[0][1],))


def _bid_cap(builder: ScenarioBuilder) -> float | None:
    """The instances know no cap, so the usual one grows tenfold until it holds nothing back."""
    cap = DEFAULT_BID_CAP
    for name, (cost, _) in builder.costs.items():
        party = builder.participants[name]
        assert isinstance(cost, Cost)
        starts = (price for _, price in builder.start_costs.get(name, ()))
        sums = [abs(cost.value(party.min_mw)), *starts]
        slopes = [abs(cost.marginal(mw)) for mw in (party.min_mw, party.max_mw)]
        while cap < max(slopes) + max(sums) / max(party.max_mw, 1.0):
            cap *= 10
    return None if cap == DEFAULT_BID_CAP else cap


def _notes(instance: _Instance) -> list[str]:
    units = instance.thermal_generators
    parts: list[_Part] = [instance, *units.values(), *instance.renewable_generators.values()]
    parts += [
        part for unit in units.values() for part in (*unit.startup, *unit.piecewise_production)
    ]
    unknown = {printable(key) for part in parts for key in part.model_extra or ()} - {"name"}
    early = [
        name
        for name, unit in units.items()
        if len(unit.startup) > 1 and unit.startup[0].lag > max(unit.time_down_minimum, 1)
    ]
    unstarted = [
        name
        for name, unit in units.items()
        if unit.must_run and not unit.unit_on_t0
        if unit.power_output_minimum == unit.power_output_maximum
    ]
    notes = {
        "the keys {} are ignored": sorted(unknown),
        "{} may restart before the first `lag`, and then pay the hottest start cost": early,
        "{} must run at one output, so no offer is made and no start is paid": unstarted,
    }
    return [text.format(some(names)) for text, names in notes.items() if names]
