"""Markets for the sealed-bid tests, and the transport model stated again in cvxpy."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Polynomial, Supply
from mechanisms.model.grid import Grid, Line
from mechanisms.model.market import AuctionRules, Market
from mechanisms.model.priors import NormalPrior, PiecewisePrior, UniformPrior
from nashgrid.files import load
from tests.support.grids import random_market
from tests.support.replies import play

TENT = PiecewisePrior(((0, 0.5), (0.5, 1.5), (1, 0.5)))
# Its virtual cost falls where the second hump begins.
TWO_HUMPS = PiecewisePrior(((5, 1), (15, 1), (20, 0.05), (35, 0.05), (40, 1), (60, 1)))


def linear(price):
    return Polynomial((0.0, price))


def opened(scenario, mechanism=None, **auction):
    """A scenario's market, and each bidder's true supply."""
    scenario = (load(scenario) if isinstance(scenario, str) else scenario).with_options(
        mechanism=mechanism
    )
    market = scenario.agenda.periods[0].apply(scenario.agenda.market)
    supplies = {
        p.id: Supply(scenario.producers[p.id].cost_in(0), p.min_mw, p.max_mw)
        for p in market.participants
        if not p.is_fixed
    }
    return replace(market, auction=replace(market.auction, **auction)), supplies


def built(mechanism, parties, lines=(), demand=None, base_mva=100.0, **auction):
    """`parties` holds (id, bus, min MW, max MW) and, for a bidder, a cost or a price."""
    grid = Grid(tuple(dict.fromkeys(p[1] for p in parties)), tuple(lines), base_mva)
    participants = tuple(Participant(*p[:4]) for p in parties)
    market = Market("test", grid, participants, mechanism, False, demand, AuctionRules(**auction))
    return market, {
        p[0]: Supply(p[4] if hasattr(p[4], "value") else linear(p[4]), p[2], p[3])
        for p in parties
        if len(p) > 4
    }


def two_buses(mechanism, costs, d=1.0, r=0.2, **auction):
    parties = [(f"g{k}", str(k), 0, 5 * d, cost) for k, cost in enumerate(costs, 1)]
    parties += [(f"load{k}", str(k), -d, -d) for k in (1, 2)]
    line = Line("l", "1", "2", 1.0, r)
    return built(mechanism, parties, [line], base_mva=1.0, physics="transport", **auction)


def results(market, supplies):
    """(MW, payment) by id."""
    outcome = play(market, supplies)
    return {p.id: (outcome.mw[n], outcome.payment[n]) for n, p in enumerate(market.participants)}


def with_priors(seed, mechanism, losses=False, **auction):
    """A random grid of linear costs, with priors of every kind and one range that spans zero."""
    scenario = random_market(seed, ("linear",), most_buses=6, losses=losses)
    market, supplies = opened(scenario, mechanism, value_of_lost_load=500, **auction)
    priors = [UniformPrior(5, 60), NormalPrior(5, 60, 25, 12), TWO_HUMPS]
    parties = [replace(p, prior=priors[n % 3]) for n, p in enumerate(market.participants)]
    storage = market.choosers[seed % 2]
    parties[storage] = replace(parties[storage], min_mw=-10.0)
    supplies[parties[storage].id] = replace(supplies[parties[storage].id], min_mw=-10.0)
    return replace(market, participants=tuple(parties)), supplies


def transport_optimum(market, cost_of):
    """Heymann and Jofré's Eq. 2: the least cost, and MW by participant."""
    grid, parties = market.grid, market.participants
    mw, flow = cp.Variable(len(parties)), cp.Variable(len(grid.lines))
    rules = [mw >= [p.min_mw for p in parties], mw <= [p.max_mw for p in parties]]
    net = {bus: sum(mw[n] for n, p in enumerate(parties) if p.bus == bus) for bus in grid.buses}
    for k, line in enumerate(grid.lines):
        half_loss = line.resistance_pu / grid.base_mva * cp.square(flow[k]) / 2
        net[line.from_bus] -= flow[k] + half_loss
        net[line.to_bus] -= half_loss - flow[k]
        if np.isfinite(line.limit_mw):
            rules.append(cp.abs(flow[k]) <= line.limit_mw)
    cost = sum(cost_of(parties[n].id, mw[n]) for n in market.choosers)
    problem = cp.Problem(cp.Minimize(cost), rules + [supply >= 0 for supply in net.values()])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return problem.value, mw.value


def convex(cost, mw):
    """A linear or piecewise-linear cost, as a cvxpy expression."""
    if isinstance(cost, Polynomial):
        return cost.coefficients[0] + cost.coefficients[1] * mw
    pieces = zip(cost.points, cost.slopes, strict=False)
    return cp.max(cp.hstack([value + slope * (mw - start) for (start, value), slope in pieces]))
