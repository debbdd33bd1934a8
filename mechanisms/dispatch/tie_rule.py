"""The tie rule: of all least-cost dispatches, the one that loads tied offers most evenly."""

import numpy as np

from mechanisms.arrays import Bools, Floats
from mechanisms.dispatch.blocks import Blocks
from mechanisms.dispatch.physics import Matrix, diagonal, matrix
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.programs.program import Program
from mechanisms.dispatch.system import Dispatch, System

# The weight of even loading beside the MW moved: enough to part equals, and no more.
_EVENNESS = 1e-3


def tie_noise(largest_price: float) -> float:
    """Offers that differ by no more than this, in $/MWh, are tied."""
    return 1e-8 * abs(largest_price) + 1e-12


def share_ties(
    system: System, blocks: Blocks, dispatch: Dispatch, near_mw: Floats | None = None
) -> Dispatch:
    """Minimise Σ taken²/width over the flat blocks at their plant's price, at no extra cost.

    Where no line or link is in the way, each tied block is taken in the same proportion. With
    `near_mw`, minimise instead the MWh by which the first plants' outputs differ from those.
    """
    physics = system.physics
    noise = tie_noise(np.nanmax(np.abs(dispatch.bus_price)))
    price = system.plant_prices(dispatch.bus_price, dispatch.link_price)[blocks.plant]
    at_price = np.abs(blocks.start_price - price) <= noise
    tied = np.flatnonzero(at_price & (blocks.start_price == blocks.end_price))
    plants = blocks.plant[tied]
    if len(np.unique(plants)) < 2:
        return dispatch
    unit_mw = float(np.median(blocks.width_mw[tied]))
    width, taken = blocks.width_mw[tied] / unit_mw, blocks.taken_mw(dispatch.mw)[tied] / unit_mw

    # A store's or a DC line's block that draws power is measured from 0 MW, where it is idle.
    is_linked = np.isin(plants, system.link_table.indices) if system.links else False
    used = taken - width * (is_linked & (blocks.end_mw[tied] <= 0))
    weight = system.bus_hours[system.bus[plants]] / system.hours.mean() / width

    # The variables are changes from the dispatch given.
    program = Program()
    state = program.variables("state", physics.state_size)
    weight *= 1.0 if near_mw is None else _EVENNESS
    more = program.variables("more", len(tied), -taken, width - taken, used * weight, weight)
    units = np.where(np.arange(physics.state_size) < physics.bus_count, 1.0, unit_mw)
    flows: Matrix = physics.flow_matrix @ diagonal(units / unit_mw)
    supplied = matrix(1.0, system.bus[plants], np.arange(len(tied)), (physics.bus_count, len(tied)))
    program.constraints("balance", [(physics.incidence @ flows, state), (-supplied, more)], 0, 0)
    program.constraints("ties", [(physics.tie_matrix, state)], 0, 0)
    program.constraints("references", [(1, state[physics.reference])], 0, 0)

    # Moving the flow on a lossy line, or on one with a shadow price, would cost something.
    is_held = (physics.loss_factor > 0) | (np.abs(dispatch.line_price) > noise)
    flow_mw = physics.flow_mw(dispatch.state)
    less, extra = _room(physics.min_flow_mw, flow_mw, physics.max_flow_mw, is_held) / unit_mw
    lines = np.flatnonzero(np.isfinite(less) | np.isfinite(extra))
    program.constraints("line limits", [(flows[lines], state)], less[lines], extra[lines])
    if system.links:
        is_held = np.abs(dispatch.link_price * system.link_unit) > noise * system.hours.min()
        room_mw = _room(
            system.link_low, system.link_level_mw(dispatch.mw), system.link_high, is_held
        )
        program.constraints("links", [(system.link_table[:, plants], more)], *room_mw / unit_mw)
    if near_mw is not None:
        movers = np.unique(plants[plants < len(near_mw)])
        movers = movers[np.isfinite(near_mw[movers])]
        owns = np.flatnonzero(np.isin(plants, movers))
        of_mover = matrix(1.0, movers.searchsorted(plants[owns]), owns, (len(movers), len(tied)))
        hours = system.bus_hours[system.bus[movers]] / system.hours.mean()
        up, down = (program.variables(way, len(movers), 0, cost=hours) for way in ("up", "down"))
        back = (near_mw[movers] - dispatch.mw[movers]) / unit_mw
        program.constraints("moves", [(of_mover, more), (-1, up), (1, down)], back, back)
    try:
        found = program.solve()
    except qp.Unsolved:
        # No change is always feasible, so the solver fails only where there is no room to move.
        return dispatch
    more_mw = np.clip(found.value("more"), -taken, width - taken) * unit_mw
    mw = dispatch.mw + np.bincount(plants, more_mw, len(dispatch.mw))
    return dispatch._replace(mw=mw, state=dispatch.state + units * found.value("state"))


def _room(low: Floats, level: Floats, high: Floats, is_held: Bools) -> Floats:
    """How far each level may fall, and how far it may rise."""
    return np.where(is_held, 0.0, [np.minimum(low - level, 0), np.maximum(high - level, 0)])
