"""Supply curves cleared at one price. That takes a sort, and no solver."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.dispatch.blocks import cut
from mechanisms.errors import Infeasible
from mechanisms.model.curves import Curve
from mechanisms.model.demand import Demand

# Totals that differ by less than this share of their terms are equal.
_ROUND_OFF = 1e-12


class Crossing(NamedTuple):
    """Where supply meets demand.

    `mw` is by curve. `demand_mw` is what the demand curve buys, on top of the fixed demand.
    """

    price: float
    mw: Floats
    demand_mw: float


class CannotClear(Infeasible):
    """No price balances the bus. `missing_mw` is negative for a surplus."""

    def __init__(self, reason: str, missing_mw: float) -> None:
        super().__init__(reason)
        self.missing_mw = missing_mw


class MeritOrder:
    """Plain Python, since most markets are so small that numpy's overhead would be all of it."""

    def __init__(self, curves: Sequence[Curve], reach_mw: float = math.inf) -> None:
        self._least_mw, self._blocks = cut(curves, reach_mw)
        self._floor_mw = math.fsum(self._least_mw)
        # Every price at which the total supply bends or jumps.
        self._prices = sorted({price for block in self._blocks for price in block[3:]}) or [0.0]

    def clear(self, fixed_mw: float, demand: Demand | None = None) -> Crossing:
        """The lowest price at which the curves supply `fixed_mw` plus the demand at that price.

        It is that of the last MW taken, or of the first offered if none is. Flat blocks tied at
        the price share in proportion to their widths. Raises CannotClear.
        """
        prices, slack_mw = self._prices, self._slack_mw(fixed_mw)

        def wanted_mw(price: float) -> float:
            return fixed_mw + demand.mw(price) if demand else fixed_mw

        k = bisect_left(prices, True, key=lambda p: self._most_mw(p) >= wanted_mw(p) - slack_mw)
        if k == len(prices):
            price = _scarcity_price(self._most_mw(prices[-1]) - fixed_mw, slack_mw, demand)
            start = end = self._taken_mw(prices[-1], ties=True)
        else:
            price = prices[k]
            start, end = self._taken_mw(price, ties=False), self._taken_mw(price, ties=True)
            if (least_mw := self._floor_mw + sum(start)) >= wanted_mw(price) - slack_mw:
                end = start
                if k:
                    start = self._taken_mw(prices[k - 1], ties=True)
                    ends_mw = self._floor_mw + sum(start), least_mw
                    if demand is None:
                        share = min((fixed_mw - ends_mw[0]) / (least_mw - ends_mw[0]), 1.0)
                        price = prices[k - 1] + share * (price - prices[k - 1])
                    else:
                        price = crossing(prices[k - 1], price, ends_mw, wanted_mw)
                else:
                    price = min(price, _glut_price(least_mw - fixed_mw, slack_mw, demand))

        width_mw, missing_mw = sum(end) - sum(start), wanted_mw(price) - self._floor_mw - sum(start)
        share = min(max(missing_mw / width_mw, 0.0), 1.0) if width_mw > 0 else 0.0
        mw = self._least_mw.copy()
        for (plant, start_mw, end_mw, _, _), low, high in zip(
            self._blocks, start, end, strict=True
        ):
            if (taken_mw := high if share == 1 else low + share * (high - low)) > 0:
                is_full = taken_mw >= end_mw - start_mw and mw[plant] == start_mw
                mw[plant] = end_mw if is_full else min(mw[plant] + taken_mw, end_mw)
        return Crossing(price, np.array(mw, dtype=np.float64), demand.mw(price) if demand else 0.0)

    def tie_at(self, price: float, noise: float) -> bool:
        """Put the flat blocks within `noise` of a price at it. False if there were none to move."""
        near = {other for other in self._prices if 0 < abs(other - price) <= noise}
        if near:
            self._blocks = [
                (*block[:3], price, price) if block[3] == block[4] and block[3] in near else block
                for block in self._blocks
            ]
            self._prices = sorted({*self._prices, price})
        return bool(near)

    def has_marginal_offer(self, mw: Sequence[float], noise_mw: float) -> bool:
        """Whether some block is partly taken, and so pins the price."""
        return any(low + noise_mw < mw[n] < high - noise_mw for n, low, high, _, _ in self._blocks)

    def takes_any(self, mw: Sequence[float], noise_mw: float) -> bool:
        return any(mw[n] > low + noise_mw for n, low, _, _, _ in self._blocks)

    def next_price(self, price: float, fixed_mw: float, noise_mw: float = 0.0) -> float:
        """The price of the next MW beyond `fixed_mw`, which clears at `price`, or else inf."""
        total_mw, prices = fixed_mw + max(noise_mw, self._slack_mw(fixed_mw)), self._prices
        k = bisect_left(
            prices, True, bisect_left(prices, price), key=lambda p: self._most_mw(p) > total_mw
        )
        if k == len(prices):
            return math.inf
        # Supply that has grown on the way to a corner began to grow at the corner before.
        has_grown = self._floor_mw + sum(self._taken_mw(prices[k], ties=False)) > total_mw
        return max(price, prices[k - 1]) if has_grown and k else prices[k]

    def _slack_mw(self, fixed_mw: float) -> float:
        return _ROUND_OFF * (abs(fixed_mw) - sum(mw for mw in self._least_mw if mw < 0))

    def _most_mw(self, price: float) -> float:
        return self._floor_mw + sum(self._taken_mw(price, ties=True))

    def _taken_mw(self, price: float, ties: bool) -> list[float]:
        """By block. `ties` says whether flat blocks at this very price are taken."""
        return [
            0.0
            if price < first or (price == first and not (ties and first == last))
            else end_mw - start_mw
            if price >= last
            else (end_mw - start_mw) * (price - first) / (last - first)
            for _, start_mw, end_mw, first, last in self._blocks
        ]


def clear(curves: Sequence[Curve], fixed_mw: float, demand: Demand | None = None) -> Crossing:
    """As `MeritOrder.clear`, for a pool, whose messages hold no negative price.

    In place of one, this gives the price of the next MW, or 0 if there is none.
    """
    order = MeritOrder(curves)
    found = order.clear(fixed_mw, demand)
    if found.price >= 0 or demand is not None:
        return found
    price = order.next_price(found.price, fixed_mw)
    return found._replace(price=price if price < math.inf else 0.0)


def _scarcity_price(spare_mw: float, slack_mw: float, demand: Demand | None) -> float:
    """The price that holds the demand curve to what full output leaves for it."""
    if demand is None or spare_mw < -slack_mw:
        reason = f"demand exceeds the total capacity by {-spare_mw:,.6g} MW"
        raise CannotClear(reason, -spare_mw)
    price = demand.price(max(spare_mw, 0.0))
    if price == math.inf:
        reason = "the fixed demand leaves no capacity for a demand curve that buys at every price"
        raise CannotClear(reason, 0.0)
    return price


def _glut_price(spare_mw: float, slack_mw: float, demand: Demand | None) -> float:
    """The price at which the demand curve takes what the minimum outputs leave over."""
    if demand is not None:
        return demand.price(max(spare_mw, 0.0))
    if spare_mw > slack_mw:
        reason = f"the minimum outputs exceed the demand by {spare_mw:,.6g} MW"
        raise CannotClear(reason, -spare_mw)
    return math.inf


def crossing(
    low: float, high: float, ends_mw: tuple[float, float], wanted_mw: Callable[[float], float]
) -> float:
    """The lowest price at which a supply that is straight from `low` to `high` is enough."""
    first, slope = low, (ends_mw[1] - ends_mw[0]) / (high - low)
    while low < (middle := (low + high) / 2) < high:
        if ends_mw[0] + slope * (middle - first) < wanted_mw(middle):
            low = middle
        else:
            high = middle
    return high
