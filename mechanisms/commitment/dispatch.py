"""The exact dispatch of a commitment, and the prices that are duals of a linear program."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mechanisms.arrays import Bools, Floats
from mechanisms.commitment.fleet import Schedule
from mechanisms.commitment.solver import Optimum
from mechanisms.commitment.system import Day, Prices, SystemProgram
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.programs.program import ABSENT
from mechanisms.dispatch.tie_rule import tie_noise
from mechanisms.errors import NoEquilibrium

# Enough for the solver to see, and too little to reach another corner of the offers.
_NUDGE_MW = 1e-5
# The share of a plant's cost by which tangents may understate it where they set prices.
PRICING_ERROR = 1e-7


class Priced(NamedTuple):
    prices: Prices
    # False if other bus prices would do as well.
    is_unique: bool


class Dispatched(NamedTuple):
    """A schedule, the grid's state under it, and its marginal prices (O'Neill and others)."""

    schedule: Schedule
    state: Floats
    marginal: Priced


def dispatch(day: Day, on: Bools) -> Dispatched | None:
    """With these participants on, under the tie and price rules. None if there is no dispatch."""
    system = SystemProgram(day, day.offers.blocks, on)
    if (optimum := exact_optimum(system)) is None:
        return None
    marginal, values = ruled_prices(system, on), _with_ties_shared(system, optimum)
    return Dispatched(system.own.schedule(values), system.state(values), marginal)


def exact_optimum(system: SystemProgram) -> Optimum | None:
    """Of a program on the offers' own blocks. It is left with each cost's tangent at the optimum.

    The linear program then has the same multipliers as the quadratic one.
    """
    own, optimum = system.own, system.relax()
    if optimum is None or not own.offers.is_curved:
        return optimum
    try:
        while system.limit_overloads(values := system.solver.solve_curved(own.curvature)):
            pass
    except qp.Unsolved as error:
        raise NoEquilibrium(f"the dispatch could not be solved: {error}") from error
    _use_tangents(system, values[own.taken])
    return _solved(system)._replace(values=values)


def extended_prices(day: Day) -> tuple[Priced, SystemProgram]:
    """The duals of the tight formulation with on/off relaxed, and that program."""
    system = SystemProgram(day, day.offers.segments(PRICING_ERROR))
    _solved(system)
    return ruled_prices(system, day.offers.may_be_on), system


def ruled_prices(system: SystemProgram, on: Bools) -> Priced:
    """The price rule: of all that clear, those nearest each period's cheapest offer.

    A reserve's is the nearest to 0. A sliver of trade at some price draws the duals towards it.
    """
    day, blocks = system.day, system.day.offers.blocks
    fleet, nodes = day.offers.fleet, day.physics.bus_count
    cheapest, runs = np.full(len(fleet.hours), np.inf), on[blocks.plant]
    np.minimum.at(cheapest, fleet.market.period[blocks.plant[runs]], blocks.start_price[runs])
    target = np.zeros(len(system.balances))
    target[:nodes] = np.nan_to_num(cheapest, posinf=0.0).repeat(nodes // len(cheapest))

    def nearest(price: Any) -> Prices:
        system.open_trade(price, price, _NUDGE_MW, _NUDGE_MW)
        return system.prices(_solved(system))

    prices = nearest(target)
    size = 1 + np.abs(prices.balance).max()
    pulls = (prices.balance + side * size * (np.arange(len(target)) < nodes) for side in (1, -1))
    moves = ((nearest(pull).balance - prices.balance)[:nodes][day.is_live] for pull in pulls)
    is_unique = all(np.abs(move).max() <= 1e-6 * size for move in moves)
    system.open_trade(0, 0, 0, 0)
    return Priced(prices, is_unique)


def excess_cost(day: Day, schedule: Schedule, marginal_price: Floats) -> float:
    """The $ that another dispatch of this commitment saves, if it may trade at these prices.

    That is 0 if and only if the dispatch is the cheapest and the prices are its duals.
    """
    offers = day.offers
    system = SystemProgram(day, offers.blocks, schedule.on)
    own, taken_mw = system.own, offers.blocks.taken_mw(schedule.mw)
    values = np.nan_to_num(own.program.bounds[0], neginf=0.0)
    values[system.shortfall] = np.ravel(
        offers.reserves.need_mw - offers.reserves.held_mw(schedule.reserve_mw)
    )
    cost = own.program.cost @ values + _use_tangents(system, taken_mw) @ taken_mw + offers.offset
    system.open_trade(marginal_price, marginal_price, 1.0, 1.0)
    return float(cost - _solved(system).cost)


def _use_tangents(system: SystemProgram, taken_mw: Floats) -> Floats:
    blocks = system.own.segments
    cost: Floats = system.day.offers.hours[blocks.plant] * blocks.price_at(taken_mw)
    system.solver.set_cost(system.own.taken, cost)
    return cost


def _with_ties_shared(system: SystemProgram, optimum: Optimum) -> Floats:
    """The tie rule: tied offers, and reserve, are taken in proportion to their size if they can."""
    own, blocks, offers = system.own, system.own.segments, system.day.offers
    weights, idle = np.zeros((2, len(optimum.values)))
    shared = np.append(own.taken, own.reserve[own.reserve != ABSENT])
    weights[shared] = offers.hours[own.party[shared]] / own.program.bounds[1][shared]
    # A block that charges a store or feeds a DC line is idle when all of it is taken.
    is_linked = np.isin(
        blocks.plant, [n for link in offers.fleet.market.links for n in link.plants]
    )
    idle[own.taken] = blocks.width_mw * (is_linked & (blocks.end_mw <= 0))
    # An offer that slopes is tied with nothing.
    optimum.reduced_costs[np.flatnonzero(own.curvature)] = np.inf
    noise = tie_noise(np.abs(optimum.duals[system.balances]).max())
    # No change is always feasible, so the solver fails only where there is no room to move.
    with suppress(qp.Unsolved):
        while True:
            values = system.solver.share_ties(optimum, weights, idle, noise)
            if not system.limit_overloads(values):
                return values
    return optimum.values


def _solved(system: SystemProgram) -> Optimum:
    if (optimum := system.relax()) is None:
        raise NoEquilibrium("the schedule has no dispatch within the solver's round-off")
    return optimum
