"""The problem that one participant solves over its own scope. Over x, it minimises

    C(e) − own_prices·x + Σ weights·(x − centre)²/2
         − flow_prices·f + Σ flow_weights·(f − flow_mw)²/2

where e is its output and f the flows at x, under the balances, ties and line limits that it
watches. Losses are linearised at `flow_mw`, so an answer that keeps those flows meets them exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.consensus import BestOutput
from mechanisms.exchange import LARGEST_NUMBER
from mechanisms.network.polytope import DEPENDENT, Polytope
from mechanisms.network.scope import Scope

_PRICE_STEPS = 60
# Where the limits pin the output, the price is found on a line this much steeper than usual.
_STEEPEST = 1e4
_MOST_MARGIN = 0.9
_ROUND_OFF = 1e-13


class Pull(NamedTuple):
    """The first three are by variable, and the rest by watched line."""

    centre: Floats
    own_prices: Floats
    weights: Floats
    flow_mw: Floats
    flow_prices: Floats
    flow_weights: Floats


class ScopeOptimum(NamedTuple):
    """`price` is a marginal cost at `mw`. The last three are its own multipliers."""

    values: Floats
    mw: float
    price: float
    balance_prices: Floats
    line_prices: Floats
    tie_prices: Floats


def tangent_flow_mw(scope: Scope, flow_mw: Floats) -> Floats:
    """Near a marginal loss of 1 the far end gets no more for more sent: no use as a tangent."""
    return flow_mw / np.maximum(np.abs(scope.loss_factor * flow_mw) / _MOST_MARGIN, 1.0)


class SmallProblem:
    """Keeps its factors and its binding limits from one solve to the next."""

    def __init__(self, scope: Scope, box: tuple[Floats, Floats] | None = None) -> None:
        """`box` is a lowest and a highest value for each variable."""
        self.scope = scope
        unit, is_tie = np.eye(len(scope.ring_size)), scope.susceptance == 0
        across = unit[scope.line_from] - unit[scope.line_to]
        self._flows = scope.susceptance[:, None] * across
        self._flows[is_tie] = unit[scope.tie_flows]
        self._flow_offset_mw = -scope.susceptance * scope.shift_rad
        self._ends = (unit[scope.line_from] + unit[scope.line_to])[:, scope.balances].T
        self._is_lossy = bool(scope.loss_factor.any())

        # Each row of a system is a linear function of (x, 1).
        self._ties = np.column_stack([across, -scope.shift_rad])[is_tie]
        self._injections = np.eye(len(unit), len(unit) + 1)[scope.injections]
        limited = np.column_stack([self._flows, self._flow_offset_mw])
        self._lossless_outflows = across[:, scope.balances].T @ limited
        low, high = scope.min_flow_mw, scope.max_flow_mw
        if box is not None:
            limited = np.vstack([limited, np.eye(len(unit), len(unit) + 1)])
            low, high = np.concatenate([low, box[0]]), np.concatenate([high, box[1]])
        sides, bounds = np.vstack([limited, -limited]), np.concatenate([high, -low])
        sides[:, -1] -= bounds
        self._limit_count, self._sides = len(low), np.flatnonzero(bounds < LARGEST_NUMBER)
        self._limits = sides[self._sides]
        self._weights = b""
        self._polytope = Polytope(np.zeros((0, 0)))

    def solve(
        self, best_mw: BestOutput, pull: Pull, price: float, stiffness: float
    ) -> ScopeOptimum:
        """The search starts at `price`, and `stiffness` gives the scale of $/MWh per MW."""
        centre, weights = pull.centre, pull.weights.tobytes() + pull.flow_weights.tobytes()
        if weights != self._weights:
            self._scale(pull.weights, pull.flow_weights)
        if weights != self._weights or self._is_lossy:
            self._factor(pull.flow_mw)
        self._weights = weights
        levels, count = self._rows @ centre + self._constants, len(self._repair)
        gap_mw = pull.flow_mw - self._flows @ centre - self._flow_offset_mw
        gradient = pull.own_prices + (pull.flow_prices + pull.flow_weights * gap_mw) @ self._flows
        gradient = gradient @ self._to_values
        # The shortest step that meets the equalities. The rest is taken within them.
        repair = -levels[1 : 1 + count] @ self._repair
        levels += self._scaled_rows @ repair
        bounds = -levels[1 + count :] * self._limit_scales
        mw, price, within, pushes = self._find_price(
            best_mw, self._within @ gradient, float(levels[0]), bounds, price, stiffness
        )
        step = repair + within @ self._within

        multipliers = np.zeros(len(levels))
        multipliers[0] = price
        by_side = np.zeros(2 * self._limit_count)
        if binding := list(self._polytope.binding):
            pushes = pushes * self._limit_scales[binding]
            multipliers[1 + count :][binding] = by_side[self._sides[binding]] = pushes
        multipliers[1 : 1 + count] = self._repair @ (
            gradient - step - multipliers @ self._scaled_rows
        )
        first = 1 if len(self._injections) else 0
        last = first + len(self.scope.balances)
        return ScopeOptimum(
            centre + self._to_values @ step,
            mw,
            price,
            multipliers[first:last],
            (by_side[: self._limit_count] - by_side[self._limit_count :])[: len(self._flows)],
            multipliers[last : 1 + count],
        )

    def _find_price(
        self,
        best_mw: BestOutput,
        target: Floats,
        base_mw: float,
        bounds: Floats,
        price: float,
        stiffness: float,
    ) -> tuple[float, float, Floats, Floats]:
        """Cross the supply curve with what the scope would take at each price.

        That is a falling broken line. Each step crosses one piece of it, inside a bracket.
        """
        polytope, lever = self._polytope, self._lever
        low, high, least_slope = -math.inf, math.inf, 1 / (_STEEPEST * stiffness)
        solved_for: tuple[int, ...] | None = None
        mw = math.nan
        for steps_left in reversed(range(_PRICE_STEPS)):
            within, pushes = polytope.nearest(target - price * lever, bounds)
            if polytope.binding == solved_for:
                break
            taken_mw = base_mw + float(lever @ within)
            free = polytope.along_face(lever)
            slope = float(free @ free)
            mw = best_mw(price, taken_mw, 1 / max(slope, least_slope))
            crossing = price - (mw - taken_mw) / max(slope, least_slope)
            noise_mw = _ROUND_OFF * (abs(base_mw) + abs(mw) + abs(price) * self._free_slope)
            if abs(mw - taken_mw) <= noise_mw or crossing == price or not steps_left:
                break
            low, high = (price, high) if crossing > price else (low, price)
            is_inside = low < crossing < high
            solved_for = polytope.binding if is_inside and slope >= least_slope else None
            price = crossing if is_inside else (low + high) / 2
        return mw, price, within, pushes

    def _scale(self, weights: Floats, flow_weights: Floats) -> None:
        """Change to variables in which the penalty is a plain distance."""
        roots = np.vstack([np.diag(np.sqrt(weights)), np.sqrt(flow_weights)[:, None] * self._flows])
        self._to_values = np.linalg.inv(np.linalg.qr(roots, mode="r"))

    def _factor(self, flow_mw: Floats) -> None:
        """Split the variables into those that the equalities fix, and the rest."""
        outflows, loss_factor = self._lossless_outflows.copy(), self.scope.loss_factor
        if self._is_lossy:
            flow_mw = tangent_flow_mw(self.scope, flow_mw)
            tangents = np.column_stack([self._flows, self._flow_offset_mw - flow_mw / 2])
            outflows += (self._ends * (loss_factor * flow_mw)) @ tangents
        if len(self._injections):
            outflows[0] -= self._injections.sum(axis=0)
        # The output, then the equalities, then the limits.
        system = np.vstack([self._injections[:1], outflows, self._ties, self._limits])
        self._rows, self._constants = system[:, :-1], system[:, -1]
        self._scaled_rows = scaled = self._rows @ self._to_values
        first_limit = len(system) - len(self._limits)
        lengths = np.linalg.norm(scaled, axis=1)
        lengths[lengths == 0] = 1.0

        equal = slice(1, first_limit)
        self._repair, self._within = scaled[equal], np.eye(len(self._to_values))
        if first_limit > 1:
            left, sizes, right = np.linalg.svd(scaled[equal] / lengths[equal, None])
            rank = int((sizes > DEPENDENT).sum())
            self._repair = (left[:, :rank] / sizes[:rank]) @ right[:rank] / lengths[equal, None]
            self._within = right[rank:]
        reduced = scaled @ self._within.T
        self._lever = reduced[0]
        self._free_slope = float(self._lever @ self._lever)
        # A limit on what the equalities already fix is left out, by a scale of 0.
        spans = np.linalg.norm(reduced[first_limit:], axis=1)
        self._limit_scales = 1 / np.where(spans > DEPENDENT * lengths[first_limit:], spans, np.inf)
        rows = reduced[first_limit:] * self._limit_scales[:, None]
        self._polytope = Polytope(rows, self._polytope.binding)
