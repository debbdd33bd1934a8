"""A horizon's outcome, told again for each period in terms of that period's own market."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from iso_server.history.ending import DcFlow
from mechanisms.arrays import Floats, Ints, add_up
from mechanisms.exchange import LARGEST_NUMBER
from mechanisms.horizon.stack import Horizon
from mechanisms.interface import Outcome
from mechanisms.model.market import Market

_BY_BUS = ("bus_price", "energy_price", "loss_price")
_BY_LINE = ("line_mw", "line_loss_mw", "shadow_price")
_BY_PLANT = (
    "mw",
    "payment",
    "payment_error",
    "shed_without_mw",
    "on",
    "off_h",
    "offered_cost",
    "lost_opportunity",
)
# What the last stage decides. Prices and money stay the first stage's.
_POWER = ("mw", "demand_mw", "on", "off_h", "offered_cost", *_BY_LINE)


class PeriodOutcome(NamedTuple):
    """A store's row is its net MW. `discharge_mw` is by store, and what its cost is on."""

    outcome: Outcome
    levels_mwh: Mapping[str, float]
    discharge_mw: Mapping[str, float]
    dc_flows: Mapping[str, DcFlow]
    held_h: Mapping[str, float]


def by_period(horizon: Horizon, whole: Outcome) -> Iterator[PeriodOutcome]:
    plants, levels_mwh = horizon.market.participants, dict(horizon.carried.level_mwh)
    held_h = {} if whole.on is None else _held_h(horizon, whole.on)
    if len(horizon.markets) == 1 and not (horizon.stores or horizon.markets[0].dc_lines):
        yield PeriodOutcome(whole, levels_mwh, {}, {}, held_h)
        return
    places = {t: [*own] for t, own in groupby(range(len(plants)), lambda n: plants[n].period)}
    first_line = 0
    for t, market in enumerate(horizon.markets):
        grid, hours = market.grid, horizon.periods[t].hours
        buses = slice(t * len(grid.buses), (t + 1) * len(grid.buses))
        lines = slice(first_line, first_line + len(grid.lines))
        first_line = lines.stop
        ends = [n for n in places.get(t, ()) if plants[n].kind == "dc-line"]
        own = [n for n in places.get(t, ()) if plants[n].kind != "dc-line"]
        position = {party.id: k for k, party in enumerate(market.participants)}
        rows = np.array([position[plants[n].id] for n in own], dtype=np.intp)

        parts: dict[str, Any] = {
            name: {k: add_up(rows, v[own], len(position)) for k, v in getattr(whole, name).items()}
            for name in ("charges", "reserve_mw")
        }
        for name in ("demand_charges", "reserve_price"):
            parts[name] = {k: v[t : t + 1] for k, v in getattr(whole, name).items()}
        for name in (*_BY_BUS, *_BY_LINE, *_BY_PLANT):
            if (values := getattr(whole, name)) is None:
                continue
            if name in _BY_PLANT:
                parts[name] = add_up(rows, values[own], len(position))
            else:
                parts[name] = values[buses if name in _BY_BUS else lines]
        if whole.demand_by_period is not None:
            parts["demand_mw"], parts["demand_payment"] = whole.demand_by_period[t].tolist()
        outcome = replace(whole, **parts, demand_by_period=None)

        side_mw = {(plants[n].id, plants[n].side): whole.mw[n] for n in own}
        discharge_mw = {}
        for name, store in horizon.stores.items():
            if name not in horizon.periods[t].absent:
                moved_mwh = sum(
                    store.stored_mwh(side, hours) * side_mw.get((name, side), 0.0)
                    for side in ("charge", "discharge")
                )
                kept = store.kept_share(horizon.periods[t].gap_h + hours)
                level_mwh = levels_mwh[name] * kept + moved_mwh
                levels_mwh[name] = float(min(max(level_mwh, 0.0), store.capacity_mwh))
                discharge_mw[name] = float(side_mw.get((name, "discharge"), 0.0))

        price = dict(zip(grid.buses, outcome.bus_price.tolist(), strict=True))
        flows: dict[str, Floats] = {}
        for n in ends:
            name, bus, side, mw = plants[n].id, plants[n].bus, plants[n].side, whole.mw[n]
            flows[name] = (
                flows.get(name, 0.0) + np.array([-side.startswith("from"), -1, price[bus]]) * mw
            )
        dc_flows = {name: DcFlow(*flow.tolist()) for name, flow in flows.items()}
        at_end = held_h if t == len(horizon.markets) - 1 else {}
        yield PeriodOutcome(outcome, dict(levels_mwh), discharge_mw, dc_flows, at_end)


def _held_h(horizon: Horizon, on: Floats) -> dict[str, float]:
    """For how long each plant has been on as the horizon ends, or if negative off."""
    parties, held_h = horizon.market.participants, dict(horizon.carried.held_h)
    running = {(parties[n].id, parties[n].period) for n in np.flatnonzero(on).tolist()}
    for name in (parties[n].id for n in np.flatnonzero(~np.isnan(on)).tolist()):
        held_h.setdefault(name, LARGEST_NUMBER if (name, 0) in running else -LARGEST_NUMBER)
    for t, period in enumerate(horizon.periods):
        for name, before_h in held_h.items():
            sign = 1 if (name, t) in running else -1
            goes_on_h = abs(before_h) + period.gap_h if (before_h > 0) == (sign > 0) else 0.0
            held_h[name] = sign * (goes_on_h + period.hours)
    return held_h


def in_order_of(market: Market, own: Market, outcome: Outcome) -> Outcome:
    """One period's outcome on its `own` market, told for one with more plants or lines."""
    if own is market:
        return outcome
    rows = _places(own.ids, market.participants)
    count = len(market.participants)
    parts: dict[str, Any] = {
        name: {k: add_up(rows, v, count) for k, v in getattr(outcome, name).items()}
        for name in ("charges", "reserve_mw")
    }
    for name in _BY_PLANT:
        if (values := getattr(outcome, name)) is not None:
            parts[name] = np.full(count, np.nan if name in ("on", "off_h") else 0.0)
            parts[name][rows] = values
    if len(own.grid.lines) < len(market.grid.lines):
        lines = _places([line.id for line in own.grid.lines], market.grid.lines)
        for name in _BY_LINE:
            if (values := getattr(outcome, name)) is not None:
                parts[name] = add_up(lines, values, len(market.grid.lines))
    return replace(outcome, **parts)


def _places(ids: Sequence[str], among: Sequence[Any]) -> Ints:
    place = {item.id: k for k, item in enumerate(among)}
    return np.array([place[name] for name in ids], dtype=np.intp)


def mean_of(last: Sequence[tuple[float, PeriodOutcome]], first: PeriodOutcome) -> PeriodOutcome:
    """The first stage's period, with the mean power of the last stage's shares of it."""
    final = last[-1][1]
    power: dict[str, Any] = {
        name: sum(share * getattr(part.outcome, name) for share, part in last)
        for name in _POWER
        if getattr(final.outcome, name) is not None
    }
    flows: dict[str, Floats] = {}
    for share, part in last:
        for name, flow in part.dc_flows.items():
            flows[name] = flows.get(name, 0.0) + share * np.array(flow)
    return PeriodOutcome(
        replace(
            first.outcome, **power, reserve_mw=final.outcome.reserve_mw or first.outcome.reserve_mw
        ),
        final.levels_mwh or first.levels_mwh,
        final.discharge_mw or first.discharge_mw,
        {name: DcFlow(*flow.tolist()) for name, flow in flows.items()},
        final.held_h or first.held_h,
    )
