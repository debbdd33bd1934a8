"""A pool as an exchange: each member holds its own output, and the price answers the imbalance."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from mechanisms.arrays import EMPTY, Floats, floats
from mechanisms.consensus import Accord, BestOutput, Consensus, Finding, quoted_price
from mechanisms.dispatch.merit_order import crossing
from mechanisms.exchange import Answer, Quote
from mechanisms.model.market import Market, traded_mw
from mechanisms.plan import Plan, Profile
from mechanisms.pool.messages import HIGHEST_PRICE, bought_mw

# The weight of a member whose range is one typical trade.
_WEIGHT = 5.0


class PoolRules(Protocol):
    """What a consensus reads of a pool."""

    market: Market
    members: list[int]
    fixed_demand_mw: float

    def profile(self, mw: Floats, price: float) -> Profile: ...

    def supported(self, proposed_mw: Floats, price: float) -> Plan: ...


class PoolConsensus(Consensus):
    """A small problem here is an ordinary quote, so it needs no advice and no report."""

    def __init__(self, rules: PoolRules) -> None:
        self._rules, self._demand, self.members = rules, rules.market.demand, rules.members
        parties = [rules.market.participants[n] for n in self.members]
        self._min_mw, self._max_mw = np.array([(p.min_mw, p.max_mw) for p in parties], float).T
        self.names = [party.id for party in parties]
        volume_mw = traded_mw(rules.market)
        self.unit_mw = volume_mw / len(parties)
        self.weights = _WEIGHT * self.unit_mw / np.minimum(self._max_mw - self._min_mw, volume_mw)
        self.leverage_mw = np.ones(len(parties))

    def start(self, price: float) -> Accord:
        mw = np.clip(self._rules.fixed_demand_mw / len(self.members), self._min_mw, self._max_mw)
        return Accord(mw, np.full(len(mw), price))

    def average(self, pulled: Floats, stiffness: float) -> Accord:
        give, total_mw = 1 / (stiffness * self.weights), math.fsum(pulled)
        slope = float(give.sum())
        price = (self._rules.fixed_demand_mw - total_mw) / slope
        if self._demand is not None:
            ample = max(price, 0.0) + stiffness * self.unit_mw
            while total_mw + slope * ample < self._wanted_mw(ample):
                ample *= 2
            ends_mw = self._rules.fixed_demand_mw, total_mw + slope * ample
            price = crossing(price, ample, ends_mw, self._wanted_mw)
        return Accord(pulled + price * give, np.full(len(pulled), price))

    def quotes(
        self, accord: Accord, stiffness: float, last: Mapping[int, Finding]
    ) -> tuple[dict[int, Quote], Profile]:
        price = float(accord.prices[0])
        proposed_mw = np.clip(accord.values, self._min_mw, self._max_mw)
        profile = self._rules.profile(proposed_mw, min(max(price, 0.0), HIGHEST_PRICE))
        columns = zip(self.members, accord.values.tolist(), self.weights.tolist(), strict=True)
        quotes = {
            n: Quote(mw, price, stiffness * weight, 0.0, profile[n]) for n, mw, weight in columns
        }
        return quotes, profile

    def solve(self, n: int, best_mw: BestOutput, quote: Quote) -> Answer:
        return Answer(quote.message, best_mw(quote.price, quote.mw, quote.stiffness))

    def read(self, n: int, quote: Quote, answer: Answer) -> Finding:
        mw = answer.mw
        return Finding(mw, quoted_price(quote, mw), floats(mw - quote.mw), EMPTY)

    def imbalance_mw(self, accord: Accord, findings: Mapping[int, Finding]) -> float:
        return abs(math.fsum(finding.moves[0] for finding in findings.values()))

    def closing(self, accord: Accord, findings: Mapping[int, Finding], price_noise: float) -> Plan:
        """What imbalance is left goes to those off their bounds, or else moves the price."""
        low, high, demand = self._min_mw, self._max_mw, self._demand
        mw, price = floats(*(findings[n].mw for n in self.members)), float(accord.prices[0])
        inside, spare_mw = (low < mw) & (mw < high), math.fsum(mw) - self._rules.fixed_demand_mw
        if demand and not inside.any() and spare_mw > 0:
            price = demand.price(spare_mw)
        # With everyone at a minimum, any lower price fits as well, so a negative one means nothing.
        if price < 0 and (price >= -price_noise or (demand is None and (mw == low).all())):
            price = 0.0
        missing_mw = bought_mw(demand, price) - spare_mw
        room_mw = high - mw if missing_mw > 0 else mw - low
        if room_mw[inside].sum() >= abs(missing_mw):
            room_mw *= inside
        if room_mw.any():
            mw = np.clip(mw + missing_mw * room_mw / room_mw.sum(), low, high)
        return self._rules.supported(mw, price)

    def _wanted_mw(self, price: float) -> float:
        return self._rules.fixed_demand_mw + bought_mw(self._demand, price)
