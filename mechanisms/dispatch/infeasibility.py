"""Why no dispatch exists: the least load to shed or output to spill, and the limits in the way."""

from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from typing import NoReturn

import numpy as np
from scipy import sparse

from mechanisms.arrays import Floats, add_up
from mechanisms.dispatch.formulation import Columns
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.programs.program import Program
from mechanisms.dispatch.system import Dispatch, System
from mechanisms.errors import Infeasible, some
from mechanisms.horizon.links import is_operating_limit

# Relief is this much dearer in the first period than in the last, so that it comes when it must.
_EARLY = 1e-3
# A link is named if a MW more of it would save this much relief, far more than timing can.
_BLAME = 1e-2


def feasible_dispatch(
    system: System, columns: Columns, unit_mw: float, clear: Callable[[Columns], Dispatch]
) -> Dispatch:
    """A dispatch within all limits. Raises Infeasible, saying what would have to give."""
    physics = system.physics
    for line in np.flatnonzero(system.live_line & (physics.min_flow_mw > physics.max_flow_mw)):
        name = physics.grid.line_name(int(line))
        raise Infeasible(f"the angle limits of line {name} leave it no flow within its rating")
    floor_mw = columns.bus_floor_mw
    ceiling_mw = floor_mw + add_up(columns.bus, columns.width_mw, len(floor_mw))
    # By bus, the most to shed and to spill. A link may hold a plant anywhere in its range.
    reliefs = [(-ceiling_mw, floor_mw)]
    if system.links:
        load_mw = [0.0 if party.storage else party.load_mw for party in system.participants]
        load_mw_by_bus = add_up(system.bus, np.array(load_mw), len(floor_mw))
        reliefs = [(np.maximum(load_mw_by_bus, -ceiling_mw), floor_mw), (-floor_mw, ceiling_mw)]
    for shed_mw, spill_mw in np.maximum(reliefs, 0):
        with suppress(qp.Unsolved):
            relieved = _with_relief(system, columns, shed_mw, spill_mw)
            found, own = clear(relieved), slice(len(columns.bus), None)
            missing_mw = add_up(relieved.bus[own], found.mw[own], len(floor_mw)) - spill_mw
            if np.abs(missing_mw).max() > 1e-8 * unit_mw:
                _refuse_balances(system, missing_mw, found)
            return found
    if names := _contradictory_links(system, columns, unit_mw):
        raise Infeasible(f"a plant's own limits cannot all hold: {some(names, most=3)}")
    raise Infeasible(
        "the line and angle limits cannot all hold, whatever load is shed; "
        "check the phase shifts and angle limits"
    )


def _with_relief(system: System, columns: Columns, shed_mw: Floats, spill_mw: Floats) -> Columns:
    """Free supply, and then load shed and output spilt, at a price for each MWh."""
    short, long = np.flatnonzero(shed_mw), np.flatnonzero(spill_mw)
    timing = 1 + _EARLY * np.linspace(0, 1, len(system.hours))[::-1]
    by_bus = np.repeat(timing, len(shed_mw) // len(timing)) * system.bus_hours / system.mean_hours
    price = np.concatenate([np.zeros(len(columns.bus)), by_bus[short], -by_bus[long]])
    in_links = columns.in_links
    if in_links is not None:
        gap = sparse.csr_array((len(system.links), len(short) + len(long)))
        in_links = sparse.hstack([in_links, gap], "csr")
    return Columns(
        columns.bus_floor_mw - spill_mw,
        columns.link_floor_mw,
        np.concatenate([columns.bus, short, long]),
        in_links,
        np.concatenate([columns.width_mw, shed_mw[short], spill_mw[long]]),
        price,
        price,
    )


def _refuse_balances(system: System, missing_mw: Floats, relieved: Dispatch) -> NoReturn:
    grid = system.physics.grid
    order = np.argsort(-np.abs(missing_mw), kind="stable")
    noise_mw = 1e-6 * np.abs(missing_mw).max()
    shortfall = {k: float(missing_mw[k]) for k in order.tolist() if abs(missing_mw[k]) > noise_mw}
    parts = []
    for sign, trouble in (
        (1, "load cannot be served"),
        (-1, "minimum output has nowhere to go"),
    ):
        places = {k: sign * mw for k, mw in shortfall.items() if sign * mw > 0}
        if places:
            where = some([f"{mw:.6g} MW at bus {grid.node_name(k)}" for k, mw in places.items()])
            parts.append(f"{sum(places.values()):.6g} MW of {trouble} ({where})")
    full = [grid.line_name(int(k)) for k in np.flatnonzero(np.abs(relieved.line_price) > 1e-6)]
    if full:
        parts.append(f"lines at their limit: {some(full)}")
    elif np.bincount(system.physics.island[system.bus], system.max_mw).min() < 0:
        parts.append("generating capacity falls short")
    tight = compress(system.links, np.abs(relieved.link_price) > _BLAME)
    if names := [link.name for link in tight if is_operating_limit(link)]:
        parts.append(f"in the way: {some(names, most=3)}")
    by_period: list[dict[str, float]] = [{} for _ in range(grid.periods)]
    for node, mw in shortfall.items():
        bus, period = grid.place(node)
        by_period[period][bus] = mw
    raise Infeasible("; ".join(parts), by_period)


def _contradictory_links(system: System, columns: Columns, unit_mw: float) -> list[str]:
    """Those that conflict with no grid at all, by the multipliers of easing them the least."""
    if columns.in_links is None:
        return []
    program, width = Program(), columns.width_mw / unit_mw
    taken = program.variables("taken", len(width), 0.0, width)
    up, down = program.variables("easing", (2, len(system.links)), low=0.0, cost=1.0)
    low, high = (np.stack([system.link_low, system.link_high]) - columns.link_floor_mw) / unit_mw
    program.constraints("links", [(columns.in_links, taken), (1, up), (-1, down)], low, high)
    with suppress(qp.Unsolved):
        found = program.solve()
        if found.value("easing").sum() > 1e-8:
            is_tight = np.abs(found.dual("links")) > 1e-6
            return [link.name for link in compress(system.links, is_tight)]
    return []
