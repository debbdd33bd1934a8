"""A participant's side of a pool: its payoff, its answers, its certificate and its best reply."""

import heapq
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

from mechanisms.arrays import Fields, floats, scalar
from mechanisms.errors import BadMessage
from mechanisms.exchange import Answer, Brief, Call, Message, Quote
from mechanisms.interface import Seat
from mechanisms.model.costs import Supply
from mechanisms.model.demand import demand_from_fields
from mechanisms.pool.messages import HIGHEST_PRICE, bought_mw, proposal, read

# The payoff is not concave in a member's own price, so the best is found by branch and bound.
# Ceilings close in with the square of an interval's width, so some fifty splits are usual.
_MOST_SPLITS = 2_000
_ROUND_OFF = 1e-14


class PoolSeat(Seat):
    """Both pools pay `next_price·e − penalty + rebate`, and differ in the last two."""

    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        self.fixed_demand_mw = scalar(brief.terms, "fixed_demand_mw")

    def answer(self, supply: Supply, quote: Quote) -> Answer:
        read(quote.message)
        mw, report = self.wanted_mw(supply, quote)
        if abs(mw - quote.mw) <= quote.slack_mw:
            return Answer(quote.message, mw, report)
        return Answer(replace(quote.message, quantities=floats(mw)), mw, report)

    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw, price = read(message)
        return mw, _next_price(view) * mw - self._penalty(mw, price, view) + self._rebate(view)

    def gain_bound(self, supply: Supply, call: Call) -> float:
        """No message earns more than a price taker at the next member's price, plus the rebate."""
        mw, price = read(call.message)
        return supply.regret(_next_price(call.view), mw) + self._penalty(mw, price, call.view)

    def best_response(self, supply: Supply, message: Message, view: Fields) -> Answer:
        """The global optimum, to round-off. A message that is already as good is kept."""
        best_mw, own_price = self._best_proposal(supply, view)
        mw, price = read(message)
        keeps = supply.min_mw <= mw <= supply.max_mw and (
            self._payoff(supply, mw, price, view) >= self._payoff(supply, best_mw, own_price, view)
        )
        return Answer(message, mw) if keeps else Answer(proposal(best_mw, own_price), best_mw)

    def _payoff(self, supply: Supply, mw: float, price: float, view: Fields) -> float:
        """Without the rebate, which no message of its own can move."""
        return _next_price(view) * mw - self._penalty(mw, price, view) - supply.value(mw)

    def _penalty(self, mw: float, price: float, view: Fields) -> float:
        imbalance_mw = self._residual_mw(price, view) - mw
        return (price - _next_price(view)) ** 2 + self._weight(price, view) * imbalance_mw**2

    def _best_mw_at(self, supply: Supply, price: float, view: Fields) -> float:
        """With its own price held, the payoff is concave in the output."""
        stiffness = 2 * self._weight(price, view)
        return supply.best_mw(_next_price(view), self._residual_mw(price, view), stiffness)

    def _residual_mw(self, price: float, view: Fields) -> float:
        """The output that would balance the pool if it proposed this price."""
        return self.fixed_demand_mw - scalar(view, "others_mw")

    def _rebate(self, view: Fields) -> float:
        return 0.0

    @abstractmethod
    def _weight(self, price: float, view: Fields) -> float:
        """What multiplies the squared imbalance in its penalty."""

    @abstractmethod
    def _best_proposal(self, supply: Supply, view: Fields) -> tuple[float, float]: ...


class InelasticSeat(PoolSeat):
    def _weight(self, price: float, view: Fields) -> float:
        return 2 * price

    def _best_proposal(self, supply: Supply, view: Fields) -> tuple[float, float]:
        next_price = _next_price(view)

        @cache
        def earned(price: float) -> float:
            mw = self._best_mw_at(supply, price, view)
            return self._payoff(supply, mw, price, view) + (price - next_price) ** 2

        # A price above the next one only adds to both penalties. `earned` is a maximum of
        # functions linear in the price, so it is convex and lies under its chords.
        price = best_price(
            earned, lambda low, high: (earned(low), earned(high)), next_price, [0.0, next_price]
        )
        return self._best_mw_at(supply, price, view), price


class ElasticSeat(PoolSeat):
    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        self.demand = demand_from_fields(brief.terms)
        self.ring_size = scalar(brief.terms, "ring_size")
        if self.ring_size < 3:
            raise BadMessage("the ring of an elastic pool has three members or more")

    def _weight(self, price: float, view: Fields) -> float:
        return _next_price(view) ** 2

    def _residual_mw(self, price: float, view: Fields) -> float:
        mean_price = (price + scalar(view, "others_price_total")) / self.ring_size
        return super()._residual_mw(price, view) + bought_mw(self.demand, mean_price)

    def _rebate(self, view: Fields) -> float:
        return (_next_price(view) - scalar(view, "price_after_next")) ** 2

    def _best_proposal(self, supply: Supply, view: Fields) -> tuple[float, float]:
        next_price = _next_price(view)

        @cache
        def reply(price: float) -> tuple[float, float, float]:
            """What it earns before the price penalty, and the slope of that in the residual."""
            mw, residual_mw = self._best_mw_at(supply, price, view), self._residual_mw(price, view)
            slope = -2 * next_price**2 * (residual_mw - mw)
            earned = next_price * mw - supply.value(mw) + slope * (residual_mw - mw) / 2
            return earned, slope, residual_mw

        def ceiling(low: float, high: float) -> tuple[float, float]:
            # Earnings are concave in the residual, so they lie under their tangent. The residual
            # is convex in the price: under its chord, by at most twice its sag at the middle.
            earned, slope, middle_mw = reply((low + high) / 2)
            low_mw, high_mw = self._residual_mw(low, view), self._residual_mw(high, view)
            earned += max(-slope, 0.0) * (low_mw + high_mw - 2 * middle_mw)
            return earned + slope * (low_mw - middle_mw), earned + slope * (high_mw - middle_mw)

        # Further than this from the next price, the penalty exceeds all there is to gain.
        mw = self._best_mw_at(supply, next_price, view)
        reach = math.sqrt(supply.regret(next_price, mw) + self._penalty(mw, next_price, view))
        low, high = max(next_price - reach, 0.0), min(next_price + reach, HIGHEST_PRICE)
        others = scalar(view, "others_price_total")
        corners = (self.ring_size * price - others for price in self.demand.corner_prices)
        edges = sorted([low, high, *(price for price in corners if low < price < high)])
        price = best_price(lambda price: reply(price)[0], ceiling, next_price, edges)
        return self._best_mw_at(supply, price, view), price


def _next_price(view: Fields) -> float:
    price = scalar(view, "next_price")
    if price < 0:
        raise BadMessage("the next member's price is negative")
    return price


def best_price(
    earned: Callable[[float], float],
    ceiling: Callable[[float, float], tuple[float, float]],
    next_price: float,
    edges: Sequence[float],
) -> float:
    """The global maximiser of `earned(p) − (p − next_price)²` from the first edge to the last.

    `ceiling(low, high)` gives the two ends of a straight line that lies above `earned` on an
    interval with no edge inside it.
    """

    def payoff(price: float) -> float:
        return earned(price) - (price - next_price) ** 2

    def bounded(low: float, high: float) -> tuple[float, float, float]:
        at_low, at_high = ceiling(low, high)
        slope = (at_high - at_low) / (high - low)
        peak = min(max(next_price + slope / 2, low), high)
        return (peak - next_price) ** 2 - at_low - slope * (peak - low), low, high

    best = max(next_price, *edges, key=payoff)
    intervals = sorted(bounded(low, high) for low, high in pairwise(edges) if low < high)
    for _ in range(_MOST_SPLITS):
        if not intervals or -intervals[0][0] <= payoff(best) + _ROUND_OFF * abs(earned(best)):
            break
        _, low, high = heapq.heappop(intervals)
        if low < (middle := (low + high) / 2) < high:
            best = max(best, middle, key=payoff)
            heapq.heappush(intervals, bounded(low, middle))
            heapq.heappush(intervals, bounded(middle, high))
    return best
