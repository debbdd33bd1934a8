"""A PyPSA network's committable generators, for a market in which the ISO decides who runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from nashgrid.files.builder import PlacedCost, ScenarioBuilder
from nashgrid.files.cases.pypsa_tables import Components, times
from nashgrid.files.commitment import checked_start_cost

_FIGURES = (
    "start_up_cost",
    "shut_down_cost",
    "min_up_time",
    "min_down_time",
    "up_time_before",
    "down_time_before",
)


def commit_generators(
    builder: ScenarioBuilder, plants: Components, ids: Sequence[str], capacity_mw: Floats
) -> None:
    """Give back their minimum outputs, with their times, start limits and costs of being on."""
    chosen, hours = plants.column("committable") != 0, [p.hours for p in builder.periods]
    least_mw = times(capacity_mw, plants.series("p_min_pu"))
    is_odd = (plants.column("sign") != 1) | (least_mw < 0).any(axis=0)
    plants.refuse(chosen & is_odd, "only a generator that never consumes can be committed")
    step_h, figure = float(np.mean(hours)), {key: plants.steady(key, chosen) for key in _FIGURES}
    for key, values in figure.items():
        plants.refuse(chosen & ~((values >= 0) & (values < 1e18)), f"`{key}` must be from 0")
    counts_steps = chosen & (np.maximum(figure["min_up_time"], figure["min_down_time"]) > 1)
    uneven = "a minimum time in snapshots of unequal length"
    plants.cannot_model(
        counts_steps & (np.ptp(hours) > 0), "min_up_time", uneven, "their mean is used"
    )
    both = chosen & (figure["up_time_before"] > 0) & (figure["down_time_before"] > 0)
    plants.cannot_model(both, "down_time_before", "`down_time_before` beside an `up_time_before`")
    for key in ("p_set", "p_nom_mod"):
        plants.cannot_model(
            chosen & plants.differs(key),
            key,
            f"`{key}` beside `committable`",
            "it is switched whole, at will",
        )
    stand_by = plants.finite(plants.steady("stand_by_cost", chosen), "stand_by_cost")
    edge_mw = [
        capacity_mw * plants.column(f"ramp_limit_{key}") for key in ("start_up", "shut_down")
    ]
    plants.refuse(
        chosen & (np.array(edge_mw) < least_mw.min(axis=0) - 1e-9).any(axis=0),
        "its `ramp_limit_start_up` or `ramp_limit_shut_down` is below `p_min_pu`",
    )
    for k in np.flatnonzero(chosen).tolist():
        name, own = ids[k], {key: values.item(k) for key, values in figure.items()}
        party = _with_minimum(builder, builder.participants[name], least_mw[:, k].tolist())
        start_mw, stop_mw = (
            max(mw.item(k), party.min_mw) if mw[k] < party.max_mw else None for mw in edge_mw
        )
        # With no time off given, PyPSA lets a plant that is off start at once.
        off_steps = own["down_time_before"] or max(own["min_down_time"], 1)
        builder.participants[name] = replace(
            party,
            min_up_h=own["min_up_time"] * step_h or None,
            min_down_h=own["min_down_time"] * step_h or None,
            initial_h=(own["up_time_before"] or -off_steps) * step_h,
            initial_mw=party.initial_mw if own["up_time_before"] else 0.0,
            start_mw=start_mw,
            stop_mw=stop_mw,
            must_run=False,
        )
        price = own["start_up_cost"] + own["shut_down_cost"]
        builder.start_costs[name] = checked_start_cost(((0.0, price),))
        builder.costs[name] = _raised(builder.costs[name], stand_by.item(k))
        changes = builder.cost_changes.get(name, {})
        changes |= {t: _raised(placed, stand_by.item(k)) for t, placed in changes.items()}
    for name in (name for name, is_chosen in zip(ids, chosen, strict=True) if not is_chosen):
        if (party := builder.participants[name]).min_mw >= 0:
            builder.participants[name] = replace(party, must_run=True)
    _check_links(builder, plants, ids, chosen)
    stops = chosen & (figure["shut_down_cost"] > 0)
    plants.cannot_model(stops, "shut_down_cost", instead="it is paid at each start")


def _with_minimum(
    builder: ScenarioBuilder, party: Participant, least_mw: list[float]
) -> Participant:
    """Where less than its minimum is available, it is off."""
    usual = party.min_mw, party.max_mw
    spans = [period.ranges_mw.get(party.id, usual) for period in builder.periods]
    spans = [
        (max(low, least), high) if least <= high else (0.0, 0.0)
        for (low, high), least in zip(spans, least_mw, strict=True)
    ]
    usual = min((low for low, high in spans if high), default=0.0), party.max_mw
    builder.periods = tuple(
        replace(period, ranges_mw={**period.ranges_mw, party.id: span})
        if span != usual or party.id in period.ranges_mw
        else period
        for period, span in zip(builder.periods, spans, strict=True)
    )
    return replace(party, min_mw=usual[0])


def _check_links(
    builder: ScenarioBuilder, plants: Components, ids: Sequence[str], chosen: Any
) -> None:
    """Under commitment our ramps bound the output above the minimum, and an outage frees a plant.

    PyPSA's bound the whole output, except that its limits at a start and a stop replace them.
    """
    slow_start, slow_stop, moving, freed = np.zeros((4, len(ids)), bool)
    for k, party in enumerate(builder.participants[name] for name in ids):
        usual = party.min_mw, party.max_mw
        low, high = np.array([p.ranges_mw.get(party.id, usual) for p in builder.periods]).T
        ramps_mw = np.array([period.ramp_mw(party) for period in builder.periods]).T
        limits_mw = np.minimum(high, [[party.start_mw or math.inf], [party.stop_mw or math.inf]])
        slow_start[k], slow_stop[k] = (low + ramps_mw < limits_mw - 1e-9).any(axis=1)
        has_ramp = party.min_mw >= 0 and np.isfinite(ramps_mw).any()
        moving[k] = has_ramp and np.ptp(low) > 0
        is_held = party.stop_mw or (party.min_up_h or 0) > builder.periods[0].hours
        freed[k] = (has_ramp or is_held) and high.min() == 0 < high.max()
    for key, is_slow in (("ramp_limit_start_up", slow_start), ("ramp_limit_shut_down", slow_stop)):
        what = f"a `{key}` above `p_min_pu` plus the ramp"
        plants.cannot_model(chosen & is_slow, key, what, "it is cut to that")
    what = "under commitment, a least output that varies beside a ramp"
    plants.cannot_model(moving & ~freed, "p_min_pu", what, "the ramp is on the output above it")
    what = "under commitment, an outage beside a ramp or a `min_up_time`"
    plants.cannot_model(freed, "p_max_pu", what, "it stops the plant at once")


def _raised(placed: PlacedCost, constant: float) -> PlacedCost:
    if isinstance(cost := placed.cost, PiecewiseLinear):
        return placed._replace(
            cost=PiecewiseLinear(tuple((mw, c + constant) for mw, c in cost.points))
        )
    assert isinstance(cost, Polynomial)
    first, *rest = cost.coefficients
    return placed._replace(cost=Polynomial((first + constant, *rest)))
