"""One period's objective, as convex terms at buses."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.model.costs import Cost, Polynomial
from mechanisms.model.demand import Demand
from mechanisms.model.market import Market, tradable_mw, traded_mw
from nashgrid.verify.network import Model

_FREE = Polynomial((0.0,))


@dataclass(frozen=True)
class Term:
    """One convex term of the objective: a participant's cost, or minus the demand's utility."""

    bus: int
    min_mw: float
    max_mw: float
    value: Callable[[float], float]
    marginal: Callable[[float], float]
    exact: Cost | None = None
    # The participant or DC line, and which part of it this is.
    name: str = ""
    part: str = ""


def period_terms(market: Market, costs: Mapping[str, Cost], model: Model) -> list[Term]:
    position, terms = market.grid.bus_index, []
    # Some files give a capacity of 1e10 MW for "unlimited", which would swamp the solver.
    reach_mw = math.inf if market.demand else 10 * tradable_mw(market.participants)
    for party in market.participants:
        low = max(party.min_mw, min(-reach_mw, party.max_mw))
        high = min(party.max_mw, max(reach_mw, party.min_mw))
        cost, bus = costs.get(party.id, _FREE), position[party.bus]
        if party.storage:
            terms.append(_term(bus, min(low, 0), min(high, 0), _FREE, party.id, "charge"))
            terms.append(_term(bus, max(low, 0), max(high, 0), cost, party.id, "discharge"))
        elif market.value_of_lost_load is not None and low == high < 0 and not party.is_linked:
            lost = Polynomial((-low * market.value_of_lost_load, market.value_of_lost_load))
            terms.append(_term(bus, low, 0.0, lost, party.id, "sheddable"))
        else:
            terms.append(_term(bus, low, high, cost, party.id))
    for line in market.dc_lines if model != "one bus" else ():
        for way, start, end, least_mw, most_mw in (
            ("forward", line.from_bus, line.to_bus, max(line.min_mw, 0), max(line.max_mw, 0)),
            ("back", line.to_bus, line.from_bus, max(-line.max_mw, 0), max(-line.min_mw, 0)),
        ):
            most_mw = min(most_mw, max(reach_mw, least_mw))
            terms.append(_term(position[start], -most_mw, -least_mw, _FREE, line.id, f"{way} sent"))
            terms.append(_term(position[end], 0.0, most_mw, _FREE, line.id, f"{way} received"))
    if (demand := market.demand) is not None:
        most_mw = sum(max(party.max_mw, 0) for party in market.participants)
        shares = demand_shares(market, model)
        terms += [_buyer(demand, position[bus], share, most_mw) for bus, share in shares.items()]
    return terms


def _term(bus: int, min_mw: float, max_mw: float, cost: Cost, name: str, part: str = "") -> Term:
    return Term(bus, min_mw, max_mw, cost.value, cost.marginal, cost, name, part)


def demand_shares(market: Market, model: Model) -> dict[str, float]:
    """On a grid, the demand curve is spread like the fixed load."""
    load_mw = defaultdict[str, float](float)
    for party in market.participants:
        if model != "one bus" and party.is_fixed and party.max_mw < 0:
            load_mw[party.bus] -= party.max_mw
    total_mw = sum(load_mw.values())
    return {bus: mw / total_mw for bus, mw in load_mw.items()} or {market.grid.buses[0]: 1.0}


def _buyer(demand: Demand, bus: int, share: float, most_mw: float) -> Term:
    # Some curves are infinitely steep at 0 MW, so stop just short of it.
    least_mw = 0.0 if math.isfinite(demand.price(0.0)) else 1e-4 * most_mw * share
    return Term(
        bus,
        # At a negative price it buys no more than it would for nothing.
        -min(most_mw, share * demand.mw(0.0)),
        -least_mw,
        lambda mw: -share * demand.utility(-mw / share),
        lambda mw: demand.price(-mw / share),
    )


def units(market: Market, terms: Sequence[Term]) -> tuple[float, float]:
    """A typical trade and price. In these units the solver keeps its digits."""
    slopes = [
        abs(t.marginal((t.min_mw + t.max_mw) / 2))
        for t in terms
        if t.min_mw < t.max_mw and t.part != "sheddable"
    ]
    unit_price = float(np.median([slope for slope in slopes if slope] or 1.0))
    return traded_mw(market) / len(terms), unit_price


def values(terms: Sequence[Term], mw: Floats) -> Floats:
    return np.array(
        [
            t.value(min(max(x, t.min_mw), t.max_mw))
            for t, x in zip(terms, np.nan_to_num(mw), strict=True)
        ]
    )
