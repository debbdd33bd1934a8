"""Private cost functions, in $/h of MW, and the choices of a party that holds one."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol, runtime_checkable

from mechanisms.errors import InputError
from mechanisms.exchange import StartCost


@runtime_checkable
class Cost(Protocol):
    """A convex cost. A consumer's is minus its value, over negative MW."""

    def value(self, mw: float) -> float:
        """The cost in $/h."""

    def marginal(self, mw: float) -> float:
        """The slope in $/MWh; at a kink, any slope between the two sides."""


@dataclass(frozen=True)
class Polynomial:
    """A cost in $/h. `coefficients[k]` multiplies MW to the power k."""

    coefficients: tuple[float, ...]

    def value(self, mw: float) -> float:
        total = 0.0
        for coefficient in reversed(self.coefficients):
            total = total * mw + coefficient
        return total

    def marginal(self, mw: float) -> float:
        total = 0.0
        for power in range(len(self.coefficients) - 1, 0, -1):
            total = total * mw + power * self.coefficients[power]
        return total

    @cached_property
    def degree(self) -> int:
        return max((k for k, c in enumerate(self.coefficients) if c), default=0)


@dataclass(frozen=True)
class PiecewiseLinear:
    """Straight lines through two or more (MW, $/h) points. The end segments go on for ever."""

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        if len(self.points) < 2 or not all(a[0] < b[0] for a, b in pairwise(self.points)):
            raise InputError("a cost needs two or more points, and their MW must rise")

    @cached_property
    def corners_mw(self) -> tuple[float, ...]:
        return tuple(mw for mw, _ in self.points[1:-1])

    @cached_property
    def slopes(self) -> tuple[float, ...]:
        return tuple((c1 - c0) / (mw1 - mw0) for (mw0, c0), (mw1, c1) in pairwise(self.points))

    def value(self, mw: float) -> float:
        segment = bisect_right(self.corners_mw, mw)
        start_mw, start_cost = self.points[segment]
        return start_cost + self.slopes[segment] * (mw - start_mw)

    def marginal(self, mw: float) -> float:
        return self.slopes[bisect_right(self.corners_mw, mw)]


@dataclass(frozen=True)
class Supply:
    """A cost over a range: what a participant acts on. `markup` multiplies the cost.

    The last two count only if the ISO decides who runs, and no markup changes them. A true supply
    then has a `start_cost`. In a pose, None leaves the true start cost, and the no-load cost that
    `cost` implies.
    """

    cost: Cost
    min_mw: float
    max_mw: float
    markup: float = 1.0
    start_cost: StartCost | None = None
    no_load: float | None = None

    def value(self, mw: float) -> float:
        """The cost in $/h, marked up."""
        return self.markup * self.cost.value(mw)

    def marginal(self, mw: float) -> float:
        """The marginal cost in $/MWh, marked up."""
        return self.markup * self.cost.marginal(mw)

    def no_load_cost(self) -> float:
        """The $/h of being on: the cost at 0 MW, if its first marginal cost held down to there."""
        if self.no_load is not None:
            return self.no_load
        return self.value(self.min_mw) - self.min_mw * self.marginal(self.min_mw)

    def best_mw(self, price: float, anchor_mw: float = 0.0, stiffness: float = 0.0) -> float:
        """argmin of C(e) − price·e + stiffness·(e − anchor_mw)²/2 within the range."""
        price, stiffness, cost = price / self.markup, stiffness / self.markup, self.cost
        if isinstance(cost, PiecewiseLinear):
            mw = _best_on_segments(cost, price, anchor_mw, stiffness)
        elif isinstance(cost, Polynomial) and cost.degree <= 2:
            curvature = 2 * cost.coefficients[2] if cost.degree == 2 else 0.0
            mw = _step(anchor_mw, price - cost.marginal(anchor_mw), curvature + stiffness)
        else:
            mw = self._bisect(price, anchor_mw, stiffness)
        return min(max(mw, self.min_mw), self.max_mw)

    def regret(self, price: float, mw: float) -> float:
        """The $/h that a price taker gives up by producing `mw` instead of its best output."""
        best = self.best_mw(price, mw)
        return max(price * (best - mw) - (self.value(best) - self.value(mw)), 0.0)

    def has_step_at(self, mw: float) -> bool:
        """Whether the marginal cost jumps there, as it does at each end of the range."""
        near_mw = 1e-9 * (self.max_mw - self.min_mw)
        if not self.min_mw + near_mw < mw < self.max_mw - near_mw:
            return True
        if isinstance(self.cost, Polynomial):
            return False
        below, above = self.cost.marginal(mw - near_mw), self.cost.marginal(mw + near_mw)
        return above - below > 1e-6 * max(abs(below), abs(above))

    def _bisect(self, price: float, anchor_mw: float, stiffness: float) -> float:
        def excess(mw: float) -> float:
            slope = self.cost.marginal(mw)
            if math.isnan(slope):
                raise ValueError(f"the marginal cost at {mw:g} MW is not a number")
            return slope - price + stiffness * (mw - anchor_mw)

        low, high = self.min_mw, self.max_mw
        if excess(low) >= 0:
            return low
        if excess(high) <= 0:
            return high
        # Bisection needs no smoothness, so it lands on a kink to the last digit.
        for _ in range(100):
            middle = (low + high) / 2
            if middle in (low, high):
                break
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        return high


def _step(anchor_mw: float, margin: float, curvature: float) -> float:
    if curvature > 0:
        return anchor_mw + margin / curvature
    return math.copysign(math.inf, margin) if margin else anchor_mw


def _best_on_segments(
    cost: PiecewiseLinear, price: float, anchor_mw: float, stiffness: float
) -> float:
    start_mw = -math.inf
    for slope, end_mw in zip(cost.slopes, (*cost.corners_mw, math.inf), strict=True):
        mw = _step(anchor_mw, price - slope, stiffness)
        if mw <= end_mw:
            break
        start_mw = end_mw
    return max(mw, start_mw)
