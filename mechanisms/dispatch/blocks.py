"""Supply curves cut into blocks: the one form in which any dispatch reads them."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from mechanisms.arrays import Floats, Ints
from mechanisms.model.curves import Curve

# A curve's position, the MW at which the block starts and ends, and its prices there.
Block: TypeAlias = tuple[int, float, float, float, float]


def cut(curves: Sequence[Curve], reach_mw: float) -> tuple[list[float], list[Block]]:
    """Each curve's least output, and all the blocks. What lies beyond ±`reach_mw` is left out."""
    least_mw, blocks = [], []
    for plant, curve in enumerate(curves):
        mw, price = curve.mw, curve.price
        is_within = -reach_mw <= mw[0] and mw[-1] <= reach_mw
        least_mw.append(mw[0] if is_within else min(max(mw[0], -reach_mw), reach_mw))
        if mw[0] == mw[-1]:
            continue
        # The slope across anything narrower could overflow.
        sliver_mw = 1e-15 * min(mw[-1] - mw[0], reach_mw) + 1e-100
        for k in range(1, len(mw)):
            start, end = mw[k - 1], mw[k]
            if end - start <= sliver_mw:
                continue
            if is_within:
                blocks.append((plant, start, end, price[k - 1], price[k]))
            elif (low := max(start, -reach_mw)) < (high := min(end, reach_mw)):
                slope = (price[k] - price[k - 1]) / (end - start)
                prices = price[k - 1] + slope * (low - start), price[k] + slope * (high - end)
                blocks.append((plant, low, high, *prices))
    return least_mw, blocks


class Marginals(NamedTuple):
    """By plant: the range of prices at which it wants its output, and its cheapest offer.

    A side with no bound is infinite, as is `cheapest` for a plant that offers nothing.
    """

    low: Floats
    high: Floats
    cheapest: Floats


class Blocks(Struct, frozen=True):
    """The flat and sloping stretches of one curve for each plant. `least_mw` is by plant."""

    least_mw: Floats
    plant: Ints
    start_mw: Floats
    end_mw: Floats
    start_price: Floats
    end_price: Floats

    @classmethod
    def cut(cls, curves: Sequence[Curve], reach_mw: float = np.inf) -> Self:
        least_mw, blocks = cut(curves, reach_mw)
        plant, *columns = np.array(blocks, dtype=np.float64).reshape(-1, 5).T
        return cls(np.array(least_mw, dtype=np.float64), plant.astype(np.intp), *columns)

    @property
    def width_mw(self) -> Floats:
        return self.end_mw - self.start_mw

    def among(self, fixed_mw: Floats, places: Ints) -> Self:
        """With its plants at these places in a larger market, whose other outputs are fixed."""
        least_mw = fixed_mw.copy()
        least_mw[places] = self.least_mw
        return replace(self, least_mw=least_mw, plant=places[self.plant])

    def weighted(self, weights: Floats) -> Self:
        """With each plant's prices multiplied by its weight."""
        own = weights[self.plant]
        return replace(self, start_price=self.start_price * own, end_price=self.end_price * own)

    def output_mw(self, taken_mw: Floats) -> Floats:
        """From the MW taken of each block to each plant's output."""
        return self.least_mw + np.bincount(self.plant, taken_mw, len(self.least_mw))

    def taken_mw(self, output_mw: Floats) -> Floats:
        return np.minimum(np.maximum(output_mw[self.plant] - self.start_mw, 0.0), self.width_mw)

    def price_at(self, taken_mw: Floats) -> Floats:
        return self.start_price + taken_mw / self.width_mw * (self.end_price - self.start_price)

    def marginals(self, output_mw: Floats, noise_mw: float) -> Marginals:
        taken_mw, width_mw = self.taken_mw(output_mw), self.width_mw
        reached = self.price_at(taken_mw)
        accepted, spare = taken_mw > noise_mw, width_mw - taken_mw > noise_mw
        high, cheapest = np.full((2, len(self.least_mw)), np.inf)
        low = -high
        np.maximum.at(low, self.plant[accepted], reached[accepted])
        np.minimum.at(high, self.plant[spare], reached[spare])
        np.minimum.at(cheapest, self.plant, self.start_price)
        return Marginals(low, high, cheapest)


def typical_price(start_price: Floats, end_price: Floats) -> float:
    """A unit in which the offers are about one."""
    prices = np.abs(np.concatenate([start_price, end_price]))
    prices.sort()
    if not len(prices) or not 0 < prices[-1] < np.inf:
        return 1.0
    return float(prices[(len(prices) + prices.searchsorted(1e-6 * prices[-1])) // 2])
