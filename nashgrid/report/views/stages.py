"""A market in stages, in words and tables: zones, moves, real time, and each party's charges."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from mechanisms.arrays import Floats, floats
from mechanisms.exchange import REAL_TIME, REDISPATCH
from nashgrid.report.toolkit.blocks import Block, Section
from nashgrid.report.toolkit.table import Column, Row, Table
from nashgrid.report.toolkit.text import number
from nashgrid.report.views.display import Display
from nashgrid.report.views.payment_parts import summed_charges
from nashgrid.result import Result
from nashgrid.result_data import StageResult

# A watt. A smaller move is round-off.
_LEAST_MW = 1e-6
_ADDED = ("redispatch", "real_time", "contracts", "rights")


def last_stage(result: Result) -> str:
    """The name of the stage that follows the day ahead. Empty if there is none."""
    first = next(iter(result.settled_periods), None)
    return first.stages[-1].name if first and len(first.stages) > 1 else ""


def sections(result: Result, display: Display) -> list[Section]:
    stage = last_stage(result)
    if stage == REDISPATCH:
        return [
            Section("Zones", _zones(result, display)),
            Section("Redispatch", _moves(result, display, "redispatch")),
        ]
    if stage == REAL_TIME:
        blocks = [_real_time_prices(result), *_moves(result, display, "real_time")]
        return [Section("Real time", blocks)]
    return []


def moves(result: Result) -> dict[str, Floats]:
    """By participant that the last stage moves: up and down, in MW, or over a script in MWh."""
    moved = defaultdict[str, Floats](lambda: np.zeros(2))
    for period in result.settled_periods:
        scheduled_mw, last = period.stages[0].dispatch_mw, period.stages[-1]
        parts = [(each.hours, each.mw) for each in last.intervals]
        for hours, final_mw in parts or [(period.hours, last.dispatch_mw)]:
            weight = hours if result.periods else hours / period.hours
            for name, mw in final_mw.items():
                if abs(move_mw := mw - scheduled_mw.get(name, 0.0)) > _LEAST_MW:
                    moved[name] += weight * floats(max(move_mw, 0), max(-move_mw, 0))
    return dict(moved)


def statement(result: Result, display: Display) -> Section:
    """Every charge of every party, where the design adds some to the mechanism's own."""
    charges, unit = summed_charges(result), "$" if result.periods else "$/h"
    names = list(dict.fromkeys(name for own in charges.values() for name in own))
    if not set(names).intersection(_ADDED):
        return Section("", [])
    columns = [Column(name.replace("_", " "), unit) for name in (*names, "total")]
    rows = [
        (party, *map(own.get, names), math.fsum(own.values())) for party, own in charges.items()
    ]
    sizes = [math.fsum(map(abs, own.values())) for own in charges.values()]
    kept = [-math.fsum(own.get(name, 0.0) for own in charges.values()) for name in names]
    noise = 1e-9 * max(sizes)
    parts = (
        f"{number(amount)} on {column.name}"
        for column, amount in zip(columns, kept, strict=False)
        if abs(amount) > noise
    )
    total = math.fsum(kept) if abs(math.fsum(kept)) > noise else 0.0
    text = f"What each party receives. The ISO is left {number(total)} {unit}"
    text += f": {listed}." if (listed := ", ".join(parts)) else "."
    table = Table([Column("participant"), *columns], rows)
    return Section("Statement of charges", [text, *display.cut(table, "charges", sizes, "largest")])


def stage_rows(period: Result) -> Iterator[Row]:
    for stage in period.stages if len(period.stages) > 1 else ():
        yield from ((stage.name, party.id, party.mw) for party in stage.participants)


def stage_price_rows(period: Result) -> Iterator[Row]:
    for stage in period.stages if len(period.stages) > 1 else ():
        yield from ((stage.name, bus.id, bus.price) for bus in stage.buses)


def interval_rows(period: Result) -> Iterator[Row]:
    bus_of = {party.id: party.bus for party in period.participants}
    for stage in period.stages:
        for k, each in enumerate(stage.intervals, start=1):
            for name, mw in each.mw.items():
                bus = bus_of.get(name)
                yield k, each.hours, name, bus, mw, each.prices.get(bus or "")


def mean_price(stage: StageResult, buses: Sequence[str] = ()) -> float:
    """Over these buses, or else all, alike. NaN if none has a price."""
    prices = stage.prices
    known = [price for bus in buses or prices if (price := prices.get(bus)) is not None]
    return fmean(known) if known else math.nan


def _over_time(result: Result, stage: int, buses: Sequence[str] = ()) -> float | None:
    periods = result.settled_periods
    mean = fmean([mean_price(p.stages[stage], buses) for p in periods], [p.hours for p in periods])
    return mean if math.isfinite(mean) else None


def _zones(result: Result, display: Display) -> list[Block]:
    rows = [
        (zone, len(buses), _over_time(result, 0, buses), _over_time(result, -1, buses))
        for zone, buses in result.settled_periods[0].zones.items()
    ]
    prices = (Column(name, "$/MWh") for name in ("day-ahead price", "mean bus price in redispatch"))
    return display.first(Table([Column("zone"), Column("buses"), *prices], rows), "stage_prices")


def _real_time_prices(result: Result) -> str:
    intervals = [each for period in result.settled_periods for each in period.stages[-1].intervals]
    prices = [price for each in intervals for price in each.prices.values() if price is not None]
    ahead, real = (number(_over_time(result, stage) or 0.0) for stage in (0, -1))
    text = f"The mean price is {ahead} $/MWh a day ahead, and {real} in real time"
    if len(set(prices)) < 2:
        return f"{text}."
    return f"{text}, where it runs from {number(min(prices))} to {number(max(prices))}."


def _moves(result: Result, display: Display, charge: str) -> list[Block]:
    if not (moved := moves(result)):
        return ["Nobody is moved from its day-ahead schedule."]
    power, money = ("MWh", "$") if result.periods else ("MW", "$/h")
    paid = {name: own.get(charge, 0.0) for name, own in summed_charges(result).items()}
    bus = {party.id: party.bus for p in result.settled_periods for party in p.participants}
    rows = [
        (name, bus.get(name), *(size or None for size in sizes.tolist()), paid.get(name))
        for name, sizes in moved.items()
    ]
    columns = [Column("participant"), Column("bus"), Column("up", power), Column("down", power)]
    table = Table([*columns, Column("paid for it", money)], rows)
    up, down = map(number, np.sum([*moved.values()], axis=0).tolist())
    text = f"{up} {power} move up from the day-ahead schedule, and {down} down"
    if charge == "redispatch":
        text += f", at a cost of {number(math.fsum(paid.values()))} {money}"
    weights = [float(sizes.sum()) for sizes in moved.values()]
    return [f"{text}.", *display.cut(table, "stages", weights, "moved most")]
