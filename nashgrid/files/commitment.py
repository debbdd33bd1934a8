"""Unit commitment in files: start costs, and the convex hull of being off and of running."""

from dataclasses import dataclass
from itertools import pairwise

from mechanisms.errors import InputError
from mechanisms.exchange import MAX_START_STEPS, StartCost
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial


def checked_start_cost(steps: StartCost) -> StartCost:
    """The same costs in the fewest steps, and in none if every start is free."""
    if len(steps) > MAX_START_STEPS:
        raise InputError(f"a start cost has at most {MAX_START_STEPS} steps, not {len(steps)}")
    for off_h, price in steps:
        if not (0 <= off_h <= 1e9 and 0 <= price <= 1e18):
            wrong = price if 0 <= off_h <= 1e9 else off_h
            raise InputError(f"a start cost and its hours off are finite, from 0, not {wrong:g}")
    for (hot_h, hot), (cold_h, cold) in pairwise(steps):
        if cold_h <= hot_h:
            raise InputError(
                f"a start cost's hours off must rise, but {cold_h:g} follows {hot_h:g}"
            )
        if cold < hot:
            raise InputError(f"a colder start cannot cost less, but {cold:g} $ follows {hot:g}")
    rising = steps[:1] + tuple(cold for hot, cold in pairwise(steps) if cold[1] > hot[1])
    return rising if steps and steps[-1][1] else ()


@dataclass(frozen=True)
class Hull:
    """A straight line from the origin to the curve at `knee_mw`, and then the curve."""

    curve: Polynomial
    knee_mw: float

    def value(self, mw: float) -> float:
        return self.marginal(mw) * mw if mw < self.knee_mw else self.curve.value(mw)

    def marginal(self, mw: float) -> float:
        if mw < self.knee_mw:
            return self.curve.value(self.knee_mw) / self.knee_mw
        return self.curve.marginal(mw)


def hull(cost: Polynomial | PiecewiseLinear, min_mw: float, max_mw: float) -> Cost:
    """Up to the output at which its average cost is least, a plant runs for part of the time."""
    if isinstance(cost, PiecewiseLinear) or cost.degree < 2:
        corners_mw = cost.corners_mw if isinstance(cost, PiecewiseLinear) else ()
        stops = sorted({min_mw, max_mw, *(mw for mw in corners_mw if min_mw < mw < max_mw)})
        knee_mw = min(reversed(stops), key=lambda mw: cost.value(mw) / mw)
        if knee_mw < max_mw:
            points = ((mw, cost.value(mw)) for mw in stops if mw >= knee_mw)
            return PiecewiseLinear(((0.0, 0.0), *points))
    elif (knee_mw := _least_average_mw(cost, min_mw, max_mw)) < max_mw:
        return Hull(cost, knee_mw)
    return Polynomial((0.0, cost.value(max_mw) / max_mw))


def _least_average_mw(cost: Polynomial, low: float, high: float) -> float:
    def is_rising(mw: float) -> bool:
        return cost.marginal(mw) * mw >= cost.value(mw)

    if is_rising(low):
        return low
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if is_rising(middle) else (middle, high)
    return high
