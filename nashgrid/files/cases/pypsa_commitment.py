"""A PyPSA network's committable generators, for a market in which the ISO decides who runs."""

from collections.abc import Sequence
from dataclasses import replace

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
    step_h, figure = float(np.mean(hours)), {key: plants.column(key) for key in _FIGURES}
    for key, values in figure.items():
        plants.refuse(chosen & ~((values >= 0) & (values < 1e18)), f"`{key}` must be from 0")
    counts_steps = chosen & (np.maximum(figure["min_up_time"], figure["min_down_time"]) > 1)
    uneven = "a minimum time in snapshots of unequal length"
    plants.cannot_model(
        counts_steps & (np.ptp(hours) > 0), "min_up_time", uneven, "their mean is used"
    )
    stand_by = plants.finite(plants.steady("stand_by_cost"), "stand_by_cost")
    edge_mw = [
        capacity_mw * plants.column(f"ramp_limit_{key}") for key in ("start_up", "shut_down")
    ]
    plants.refuse(
        chosen & (np.array(edge_mw) < least_mw.min(axis=0) - 1e-9).any(axis=0),
        "its `ramp_limit_start_up` or `ramp_limit_shut_down` is below `p_min_pu`",
    )
    is_slowed = np.zeros(len(ids), bool)
    for k in np.flatnonzero(chosen).tolist():
        name, own = ids[k], {key: values.item(k) for key, values in figure.items()}
        party = _with_minimum(builder, builder.participants[name], least_mw[:, k].tolist())
        start_mw, stop_mw = (
            max(mw.item(k), party.min_mw) if mw[k] < party.max_mw else None for mw in edge_mw
        )
        # With no time off given, PyPSA lets a plant that is off start at once.
        off_steps = own["down_time_before"] or max(own["min_down_time"], 1)
        builder.participants[name] = party = replace(
            party,
            min_up_h=own["min_up_time"] * step_h or None,
            min_down_h=own["min_down_time"] * step_h or None,
            initial_h=(own["up_time_before"] or -off_steps) * step_h,
            initial_mw=party.initial_mw if own["up_time_before"] else 0.0,
            start_mw=start_mw,
            stop_mw=stop_mw,
            must_run=False,
        )
        is_slowed[k] = _ramp_binds_a_switch(party, step_h)
        price = own["start_up_cost"] + own["shut_down_cost"]
        builder.start_costs[name] = checked_start_cost(((0.0, price),))
        builder.costs[name] = _raised(builder.costs[name], stand_by.item(k))
        changes = builder.cost_changes.get(name, {})
        changes |= {t: _raised(placed, stand_by.item(k)) for t, placed in changes.items()}
    plants.warn(is_slowed, "here its ramps also bind as it starts and stops, above its minimum")
    plants.warn(chosen & (figure["shut_down_cost"] > 0), "its shut-down cost is paid at its start")
    is_free = (least_mw.max(axis=0) == 0) & (
        figure["start_up_cost"] + figure["shut_down_cost"] == 0
    )
    plants.warn(chosen & is_free & (stand_by != 0), "with no minimum or start cost it is always on")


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


def _ramp_binds_a_switch(party: Participant, step_h: float) -> bool:
    """PyPSA's limits at a start and a stop replace the ramps, and ours add to them."""
    up = party.ramp_mw_per_h
    down = up if party.ramp_down_mw_per_h is None else party.ramp_down_mw_per_h
    return any(
        ramp is not None and party.min_mw + ramp * step_h < (limit_mw or party.max_mw) - 1e-9
        for ramp, limit_mw in ((up, party.start_mw), (down, party.stop_mw))
    )


def _raised(placed: PlacedCost, constant: float) -> PlacedCost:
    if isinstance(cost := placed.cost, PiecewiseLinear):
        return placed._replace(
            cost=PiecewiseLinear(tuple((mw, c + constant) for mw, c in cost.points))
        )
    assert isinstance(cost, Polynomial)
    first, *rest = cost.coefficients
    return placed._replace(cost=Polynomial((first + constant, *rest)))
