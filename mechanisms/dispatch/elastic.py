"""Allocation against a public demand curve, which is spread over the buses like the fixed load."""

from collections.abc import Callable, Sequence

import numpy as np

from mechanisms.arrays import EMPTY, Floats, add_up, floats
from mechanisms.dispatch.system import Dispatch, Purchase
from mechanisms.errors import NoEquilibrium, NotApplicable
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.demand import Demand
from mechanisms.model.grid import Grid

_REFINEMENTS = 60
# As a share of the most that could be bought.
_NOTHING = 1e-9


class DemandBids:
    """A bus with a share w of the fixed load buys w times the demand at its own price."""

    def __init__(self, grid: Grid, participants: Sequence[Participant], demand: Demand) -> None:
        self._demand, self._count, self._periods = demand, len(participants), grid.periods
        shares = load_shares(grid, participants)
        self._nodes = np.flatnonzero(shares)
        self._shares, self._period = shares[self._nodes], self._nodes // len(grid.buses)
        self._capacity_mw = sum(max(party.max_mw, 0.0) for party in participants) or 1.0
        # They follow the other participants in the dispatch.
        self.buyers = [
            Participant("demand", bus, -self._capacity_mw * shares[node], 0.0, period=period)
            for node in self._nodes.tolist()
            for bus, period in [grid.place(node)]
        ]

    def meet(self, solve: Callable[[list[Curve]], Dispatch]) -> Dispatch:
        """The demand is bid as straight lines, with corners added until it is met exactly."""
        demand, shares = self._demand, self._shares
        # Twice what could be produced, so that this end never sets a price.
        most_mw = np.minimum(demand.mw(0.0), 2 * self._capacity_mw / shares)
        corners = [np.linspace(0.0, most, 5) for most in most_mw]
        for _ in range(_REFINEMENTS):
            prices = [_prices(demand, mw) for mw in corners]
            bids = [
                Curve(tuple(-weight * mw[::-1]), tuple(price[::-1]))
                for weight, mw, price in zip(shares, corners, prices, strict=True)
            ]
            found = solve(bids)
            bought_mw, bus_price = -found.mw[self._count :], found.bus_price[self._nodes]
            whole_mw = bought_mw / shares
            whole_mw[whole_mw < _NOTHING * most_mw] = 0.0
            more = [
                _missing_corners(demand, *place)
                for place in zip(corners, prices, whole_mw, bus_price, strict=True)
            ]
            if not any(map(len, more)):
                utility = shares * [demand.utility(mw) for mw in whole_mw.tolist()]
                purchase = Purchase(
                    add_up(self._period, bought_mw, self._periods),
                    add_up(self._period, bought_mw * bus_price, self._periods),
                    add_up(self._period, utility, self._periods),
                    bool(np.isinf(demand.price(0.0)) and not whole_mw.all()),
                )
                return found._replace(mw=found.mw[: self._count], demand=purchase)
            corners = [np.union1d(old, new) for old, new in zip(corners, more, strict=True)]
        raise NoEquilibrium("the offers and the demand curve could not be cleared")


def _prices(demand: Demand, corners_mw: Floats) -> Floats:
    price = np.array([demand.price(mw) for mw in corners_mw.tolist()])
    # Constant elasticity has no top price; the corners that follow make up for the guess.
    price[0] = price[0] if np.isfinite(price[0]) else 10 * price[1]
    return price


def _missing_corners(
    demand: Demand, corners_mw: Floats, prices: Floats, mw: float, bus_price: float
) -> Floats:
    """The two amounts that bracket the true one, unless the lines are already right at `mw`."""
    drawn = float(np.interp(mw, corners_mw, prices))
    if abs(demand.price(mw) - drawn) <= 1e-9 * abs(drawn):
        return EMPTY
    found = np.array([mw, min(demand.mw(max(bus_price, 0.0)), corners_mw[-1])])
    apart = np.abs(found[:, None] - corners_mw).min(axis=1) > 1e-9 * found
    new: Floats = found[apart & (found > _NOTHING * corners_mw[-1])]
    return new


def load_shares(grid: Grid, participants: Sequence[Participant]) -> Floats:
    """By node, its share of the demand curve: its share of the fixed load in its period."""
    if len(grid.buses) == 1:
        return np.ones(grid.periods)
    load_mw = floats(*(party.load_mw for party in participants))
    by_bus = add_up(grid.nodes(participants), load_mw, grid.node_count).reshape(grid.periods, -1)
    if not by_bus.any(axis=1).all():
        raise NotApplicable(
            "a demand curve is spread over the buses in proportion to their fixed loads, "
            "and this grid has none"
        )
    shares: Floats = by_bus / by_bus.sum(axis=1, keepdims=True)
    return shares.ravel()
