"""Sums that the charges of several later stages share."""

from collections.abc import Sequence

import numpy as np

from mechanisms.arrays import Floats, add_up, floats
from mechanisms.design import Account, ChargeRule
from mechanisms.interface import Outcome
from mechanisms.model.market import Market


class Differences(ChargeRule):
    """Each MW by which the last stage differs from the first is paid the last stage's price."""

    def __init__(self, name: str) -> None:
        self._name = name

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        for account in accounts:
            market, first = account.market, account.first
            paid, to_demand = np.zeros(len(first.mw)), 0.0
            scheduled_mw = bought_mw(market, first)
            for share, real, last in account.last:
                # Where an outage leaves a bus with no price, the first sale is simply undone.
                price = np.nan_to_num(
                    np.where(np.isfinite(last.bus_price), last.bus_price, first.bus_price)
                )
                paid += share * price[market.nodes] * (last.mw - first.mw)
                to_demand += share * float(price @ (scheduled_mw - bought_mw(real, last)))
            account.charge(self._name, paid, to_demand)
        return ()


def demand_shares(market: Market) -> Floats:
    """By bus, its share of the demand curve: that of the fixed load, or else an equal one."""
    load_mw = floats(*(party.load_mw for party in market.participants))
    by_bus = add_up(market.nodes, load_mw, len(market.grid.buses))
    return by_bus / by_bus.sum() if by_bus.any() else np.full(len(by_bus), 1 / len(by_bus))


def bought_mw(market: Market, outcome: Outcome) -> Floats:
    """By bus, what the demand curve buys in one period."""
    if market.demand is None or not outcome.demand_mw:
        return np.zeros(len(market.grid.buses))
    shares, prices = demand_shares(market), np.nan_to_num(outcome.bus_price).tolist()
    wanted_mw = floats(*(market.demand.mw(max(price, 0.0)) for price in prices))
    weights: Floats = shares * np.where(shares > 0, wanted_mw, 0.0)
    weights = weights if 0 < weights.sum() < np.inf else shares
    return weights * (-outcome.demand_mw / float(weights.sum()))
