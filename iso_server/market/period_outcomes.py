"""A horizon's outcome, told again for each period in terms of that period's own market."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from iso_server.history.ending import DcFlow
from mechanisms.arrays import Floats, add_up
from mechanisms.horizon.stack import Horizon
from mechanisms.interface import Outcome

_BY_BUS = ("bus_price", "energy_price", "loss_price")
_BY_LINE = ("line_mw", "line_loss_mw", "shadow_price")
_BY_PLANT = ("mw", "payment", "payment_error", "shed_without_mw")


class PeriodOutcome(NamedTuple):
    """A store's row is its net MW. `discharge_mw` is by store, and what its cost is on."""

    outcome: Outcome
    levels_mwh: Mapping[str, float]
    discharge_mw: Mapping[str, float]
    dc_flows: Mapping[str, DcFlow]


def by_period(horizon: Horizon, whole: Outcome) -> Iterator[PeriodOutcome]:
    plants, levels_mwh = horizon.market.participants, dict(horizon.carried.level_mwh)
    if len(horizon.markets) == 1 and not (horizon.stores or horizon.markets[0].dc_lines):
        yield PeriodOutcome(whole, levels_mwh, {}, {})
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
            "charges": {k: add_up(rows, v[own], len(position)) for k, v in whole.charges.items()},
            "demand_charges": {k: v[t : t + 1] for k, v in whole.demand_charges.items()},
        }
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
        yield PeriodOutcome(outcome, dict(levels_mwh), discharge_mw, dc_flows)
