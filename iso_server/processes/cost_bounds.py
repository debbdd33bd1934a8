"""What one plant's answers prove of its marginal cost, and whether any convex cost fits them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from iso_server.history.ending import Direction, ShownPoint
from mechanisms.errors import BadMessage
from mechanisms.exchange import Quote
from mechanisms.model.assets.plant import Participant

# What an honest answer may be off by: shares of its price, and of the terms that give that price.
_PRICE_NOISE, _ROUND_OFF = 5e-8, 2e-15
# $/MWh. Near a price of zero, the noise is that of this one.
_LEAST_PRICE = 1.0
# Of the capacity: outputs this close may be in either order.
_HAIR = 1e-9
# Of a cost difference: how far a user's `value` and `marginal` may disagree and pass as convex.
_VALUE_NOISE = 2e-6
# $/MWh, in any currency.
_ABSURD_PRICE = 1e13


class _Staircase:
    """A floor on marginal cost at one output holds at every greater output."""

    def __init__(self) -> None:
        self.mw: list[float] = []
        self._prices: list[float] = []

    def level(self, mw: float) -> float:
        """The highest floor just above this output."""
        below = bisect_right(self.mw, mw)
        return self._prices[below - 1] if below else -math.inf

    def add(self, mw: float, price: float) -> None:
        if price > self.level(mw):
            covered = slice(bisect_left(self.mw, mw), bisect_right(self._prices, price))
            self.mw[covered], self._prices[covered] = [mw], [price]


class CostBounds:
    """For one plant in one period. Every bound allows for round-off, so honesty always fits."""

    def __init__(self, plant: Participant) -> None:
        self._plant, self._hair_mw = plant, _HAIR * plant.capacity_mw
        # A ceiling is kept with its output and its price negated, which makes it a floor.
        self._floors, self._ceilings = _Staircase(), _Staircase()

    def add(self, said: ShownPoint | Direction, quote: Quote, noise: float = 0.0) -> None:
        """Raises BadMessage on a contradiction. `noise` is more to allow, as a share."""
        mw, price, wants = said if isinstance(said, Direction) else (*said, 0)
        # Asked for a direction, a plant within the slack of an end of its range names that end.
        slack_mw = 2 * quote.slack_mw * quote.direction_only + noise * self._plant.capacity_mw
        self._hair_mw = max(self._hair_mw, slack_mw)
        terms = abs(quote.price) + quote.stiffness * (abs(quote.mw) + abs(mw))
        margin = (_PRICE_NOISE + noise) * max(abs(price), _LEAST_PRICE)
        margin += _ROUND_OFF * terms + quote.stiffness * slack_mw
        is_too_cheap = wants >= 0 and self._floors.level(mw - self._hair_mw) > price + margin
        is_too_dear = wants <= 0 and -self._ceilings.level(-mw - self._hair_mw) < price - margin
        if is_too_cheap or is_too_dear:
            # A reason is published, so it holds no price.
            raise BadMessage(
                f"its answers contradict each other: at {mw:.6g} MW it is "
                + ("cheaper than it was at less" if is_too_cheap else "dearer than it was at more")
            )
        if wants >= 0:
            self._ceilings.add(-mw, -price - margin)
        if wants <= 0:
            self._floors.add(mw, price - margin)

    def insists(self) -> bool:
        """Whether it has kept to output that it need not trade, at a price beyond any cost."""
        idle_mw = self._plant.idle_mw
        buying = self._floors.level(idle_mw - self._hair_mw)
        return max(buying, self._ceilings.level(-idle_mw - self._hair_mw)) > _ABSURD_PRICE

    def exceeds(self, price: float) -> bool:
        """Whether its marginal cost is proved to lie beyond ±`price` somewhere in its range."""
        plant, hair_mw = self._plant, self._hair_mw
        highest = self._floors.level(plant.max_mw - hair_mw)
        return max(highest, self._ceilings.level(-plant.min_mw - hair_mw)) > price

    def check_report(
        self, outputs_mw: Sequence[float], costs: Sequence[float], noise: float
    ) -> None:
        """Raise BadMessage unless a convex cost has these values, in $/h, and all the points.

        It sweeps up the outputs, keeping the lowest marginal cost that the values so far allow.
        `noise` is the round-off to allow in a value.
        """
        reached = -math.inf
        for (from_mw, before), (to_mw, after) in pairwise(
            sorted(zip(outputs_mw, costs, strict=True))
        ):
            steps_mw = {*self._floors.mw, *(-mw for mw in self._ceilings.mw)}
            edges = [from_mw, *sorted(mw for mw in steps_mw if from_mw < mw < to_mw), to_mw]
            low = np.array([max(self._floors.level(mw), reached) for mw in edges[:-1]])
            high = np.array([-self._ceilings.level(-mw) for mw in edges[1:]])
            low, width_mw = np.minimum(low, high), np.diff(edges)
            least, most, rise = width_mw @ low, width_mw @ high, after - before
            allowed = noise + _VALUE_NOISE * abs(rise) + 1e-12 * (abs(before) + abs(after))
            if not least - allowed <= rise <= most + allowed:
                raise BadMessage(
                    f"its report fits no convex cost: going from {from_mw:.6g} to {to_mw:.6g} MW "
                    f"costs {'less' if rise < least else 'more'} than its other answers allow"
                )
            # The flattest marginal cost with this area ends lowest.
            levels = np.union1d(low, high)
            areas = levels[:, None].clip(low, high) @ width_mw
            reached = float(np.interp(rise - allowed, areas, levels))
