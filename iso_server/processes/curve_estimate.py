"""The ISO's guess at one supply curve, drawn through the points that answers have shown."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from iso_server.history.ending import Direction, ShownPoint
from mechanisms.model.curves import Curve

# After this many new points with no two at one price or one output, stop assuming steps.
_STEP_PATIENCE = 4
_MOST_POINTS = 40
# A plant's scale is at most this many times its own price or cost, or that many $/MWh.
_MOST_TIMES, _LEAST_SIZE = 30.0, 10.0
# Up to this, the market's scale is everyone's.
COMMON_SCALE = _MOST_TIMES * _LEAST_SIZE


@dataclass(slots=True)
class _Known:
    mw: float
    price: float
    noise: float
    # A soft quote tends to draw the answer to a kink, and a stiff one to a straight stretch.
    at_kink: bool
    # Whether a third point has shown the curve straight from the point before to this one.
    ends_run: bool = False
    inherited: bool = False


class CurveEstimate:
    """A point stays true however late it comes. If two contradict, the newer one is kept."""

    def __init__(
        self, min_mw: float, max_mw: float, volume_mw: float = math.inf, periods: int = 1
    ) -> None:
        self.min_mw, self.max_mw = min_mw, max_mw
        # The part of the range that could be traded.
        self.span_mw = min(max_mw - min_mw, 2 * volume_mw)
        self._hair_mw = 1e-9 * self.span_mw
        self._points: list[_Known] = []
        self._most_points = _MOST_POINTS + 4 * (periods - 1)
        # Marginal cost is at least `floor` at the minimum and at most `ceiling` at the maximum.
        self.floor, self.ceiling = -math.inf, math.inf
        self._bounds_inherited = False
        self._blind_answers = 0
        self._since_step = _STEP_PATIENCE

    @property
    def is_blank(self) -> bool:
        return not self._points and self.floor == -math.inf and self.ceiling == math.inf

    @property
    def is_out_of_reach(self) -> bool:
        """Whether every answer so far has clung to the minimum."""
        return not self._points and self.ceiling == math.inf and not self.is_blank

    @property
    def is_flat_out(self) -> bool:
        """Whether every answer so far has clung to the maximum."""
        return not self._points and self.floor == -math.inf and not self.is_blank

    @property
    def has_steps(self) -> bool:
        return self._since_step < _STEP_PATIENCE

    def proven_size(self) -> float:
        """A size that its marginal cost is known to reach."""
        low, high = self.cost_range()
        return max(-low, high) if self._points else max(low, -high, 0.0)

    def scale(self, market_scale: float, price: float = 0.0) -> float:
        if market_scale <= COMMON_SCALE:
            return market_scale
        return own_scale(market_scale, max(abs(price), self.proven_size()))

    def cost_range(self) -> tuple[float, float]:
        """The least and the greatest marginal cost that it is taken to have."""
        points = self._points
        return (points[0].price, points[-1].price) if points else (self.floor, self.ceiling)

    def bracket(self) -> float:
        """The width of the price range that must hold the curve, while no point of it is known."""
        width = self.ceiling - self.floor
        return width if not self._points and math.isfinite(width) else 0.0

    def knows_price_at(self, mw: float, curve: Curve) -> bool:
        """Whether the curve is on a step there, or on a level that an answer has shown."""
        for (mw0, price0), (mw1, _) in pairwise(zip(curve.mw, curve.price, strict=True)):
            if mw0 + self._hair_mw < mw < mw1 - self._hair_mw:
                return any(p.price == price0 and not p.at_kink for p in self._points)
        return True

    def inherit(self, earlier: Self) -> None:
        """Take what may still hold from another period, where range and cost may have differed."""
        self._points = [
            _Known(p.mw, p.price, p.noise, p.at_kink, p.ends_run, True)
            for p in earlier._points
            if self.min_mw < p.mw < self.max_mw
        ]
        self.floor = earlier.floor if earlier.min_mw == self.min_mw else -math.inf
        self.ceiling = earlier.ceiling if earlier.max_mw == self.max_mw else math.inf
        self._since_step, self._bounds_inherited = earlier._since_step, True

    def add(
        self, point: ShownPoint, noise: float, soft: bool = False, expected: bool = False
    ) -> bool:
        """`noise` is the round-off in the price. An expected point lies on the last curve.

        Returns False if the point contradicts one that is not merely inherited.
        """
        mw, price = point
        if not expected:
            # No honest answer is this close to another without being it, and the slope overflows.
            for mark in (self.min_mw, self.max_mw, *[p.mw for p in self._points]):
                if abs(mark - mw) < self._hair_mw / 1000:
                    mw = mark
                    break
        at_min, at_max, twin = mw <= self.min_mw, mw >= self.max_mw, None
        for known in self._points:
            if abs(known.price - price) <= known.noise + noise:
                twin = known
                break
        price = twin.price if twin else price if abs(price) > noise else 0.0
        agrees = self._forget_contradictions(mw, price, at_min, at_max)
        self._place(mw, price, noise, soft and twin is None, expected)
        return agrees

    def add_direction(self, said: Direction) -> bool:
        """As `add`. A curve through points has no use for it."""
        return True

    def _place(self, mw: float, price: float, noise: float, at_kink: bool, expected: bool) -> None:
        at_min, at_max = mw <= self.min_mw, mw >= self.max_mw
        if at_min or at_max:
            self._blind_answers += not expected
            if at_min:
                self.floor = max(self.floor, price)
            else:
                self.ceiling = min(self.ceiling, price)
            return
        if min(mw - self.min_mw, self.max_mw - mw) < self._hair_mw / 1000:
            return
        self._blind_answers = 0
        stacked = [p for p in self._points if p.mw == mw]
        if expected and not stacked and any(self._is_near(p, mw) for p in self._points):
            # Two points this close would give a slope that is mostly round-off.
            return
        new = _Known(mw, price, noise, at_kink)
        level = [p for p in self._points if p.price == price]
        if any(p.mw == mw for p in level):
            return
        for p in level:
            p.at_kink = False
        for p in [*stacked, new] if stacked else []:
            p.at_kink = True
        self._since_step = 0 if stacked or level else self._since_step + (not expected)
        self._points = sorted([*self._points, new], key=lambda p: (p.mw, p.price))
        for before, point in pairwise(self._points):
            point.ends_run &= before is not new
        self._prune(new)

    def curve(self, price_scale: float) -> Curve:
        if not self._points:
            return Curve((self.min_mw, self.max_mw), self._unseen_prices(price_scale))
        points = self._points
        corners = [(points[0].mw, points[0].price)]
        for k, (left, right) in enumerate(pairwise(points)):
            if left.mw != right.mw and left.price != right.price and not right.ends_run:
                before, after = points[k - 1 : k], points[k + 2 : k + 3]
                if (left.ends_run and (run := _run_on(before, left, right))) or (
                    after and after[0].ends_run and (run := _run_on(after, right, left))
                ):
                    corners += run
                elif self.has_steps:
                    corners += _steps_between(left, right)
                else:
                    corners += _bend(before, left, right) or _bend(after, right, left)
            corners.append((right.mw, right.price))
        below = self._extension(points, -1, self.min_mw, self.floor, price_scale)
        above = self._extension(points[::-1], 1, self.max_mw, self.ceiling, price_scale)
        mw, price = zip(*_straightened([*below[::-1], *corners, *above]), strict=True)
        return Curve(mw, price)

    def _is_near(self, point: _Known, mw: float) -> bool:
        return abs(point.mw - mw) < 1e-4 * self.span_mw

    def _unseen_prices(self, price_scale: float) -> tuple[float, float]:
        """Guess well beyond a lone bound, and further each time, so that any scale is soon met."""
        floor, ceiling = self.floor, self.ceiling
        if math.isfinite(floor) and math.isfinite(ceiling):
            return floor, ceiling
        if self.is_blank:
            return 0.0, 2 * price_scale
        bound, direction = (floor, 1) if math.isfinite(floor) else (ceiling, -1)
        leap = 8.0 ** min(max(self._blind_answers - 1, 0), 3) * max(price_scale, abs(bound))
        return bound + direction * leap, bound + direction * leap

    def _extension(
        self, inward: list[_Known], direction: int, end_mw: float, bound: float, price_scale: float
    ) -> list[tuple[float, float]]:
        """The corners from the outermost point to one end of the range."""
        edge, inner = inward[0], inward[min(1, len(inward) - 1)]
        room = max(direction * (bound - edge.price), 0.0)
        if edge.at_kink and (self.has_steps or inner.mw == edge.mw):
            rise = min(max(price_scale, abs(edge.price - inner.price)), room / 2)
            price = edge.price + direction * rise
            return [(edge.mw, price), (end_mw, price)]
        rise = 0.0
        if not self.has_steps and inner.mw != edge.mw:
            rise = abs((edge.price - inner.price) / (edge.mw - inner.mw) * (end_mw - edge.mw))
        return [(end_mw, edge.price + direction * within_room(rise, room))]

    def _forget_contradictions(self, mw: float, price: float, at_min: bool, at_max: bool) -> bool:
        wrong = [p for p in self._points if (p.mw - mw) * (p.price - price) < 0]
        under_floor = not at_min and price < self.floor
        over_ceiling = not at_max and price > self.ceiling
        if not (wrong or under_floor or over_ceiling):
            return True
        agrees = all(p.inherited for p in wrong) and (
            self._bounds_inherited or not (under_floor or over_ceiling)
        )
        if any(p.inherited for p in wrong) or (
            self._bounds_inherited and (under_floor or over_ceiling)
        ):
            # The cost has changed since the last period, so nothing from then can be trusted.
            wrong += [p for p in self._points if p.inherited]
            under_floor = over_ceiling = True
            self._bounds_inherited, self._since_step = False, _STEP_PATIENCE
        if wrong:
            self._points = [p for p in self._points if not any(p is w for w in wrong)]
        self.floor = -math.inf if under_floor else self.floor
        self.ceiling = math.inf if over_ceiling else self.ceiling
        return agrees

    def _prune(self, newest: _Known) -> None:
        """Keep the curve small: drop points inside a straight run, then the farthest."""
        kept: list[_Known] = []
        for point in self._points:
            if len(kept) >= 2 and _is_between(kept[-2], kept[-1], point):
                kept.pop()
                point.ends_run = True
            kept.append(point)
        if len(kept) > self._most_points:
            kept.pop(0 if newest.mw - kept[0].mw > kept[-1].mw - newest.mw else -1)
        self._points = kept


def within_room(rise: float, room: float) -> float:
    """A line that overshoots a bound is wrong. Ending on the bound would only creep inwards."""
    return min(rise, room) if rise <= room * (1 + 1e-9) else max(room, 0.0) / 2


def _is_between(left: _Known, middle: _Known, right: _Known) -> bool:
    if left.mw == right.mw:
        return True
    share = (middle.mw - left.mw) / (right.mw - left.mw)
    error = middle.price - left.price - share * (right.price - left.price)
    return abs(error) <= left.noise + middle.noise + right.noise


def _steps_between(left: _Known, right: _Known) -> list[tuple[float, float]]:
    """Extend the straight run through each point until the two meet."""
    if left.at_kink and right.at_kink:
        price = (left.price + right.price) / 2
        return [(left.mw, price), (right.mw, price)]
    mw = left.mw if left.at_kink else right.mw if right.at_kink else (left.mw + right.mw) / 2
    return [(mw, left.price), (mw, right.price)]


def _run_on(behind: list[_Known], near: _Known, far: _Known) -> list[tuple[float, float]]:
    """Carry a slope that is known to be straight across the gap, if a step can end it there."""
    for last in behind:
        if last.mw != near.mw and last.price != near.price:
            rise = (near.price - last.price) / (near.mw - last.mw) * (far.mw - near.mw)
            if 0 < rise / (far.price - near.price) < 1:
                return [(far.mw, near.price + rise)]
    return []


def _bend(behind: list[_Known], near: _Known, far: _Known) -> list[tuple[float, float]]:
    """Carry the slope between two close points a little way into the wide gap beside them.

    A straight line to the far point has the wrong slope there, and would converge only linearly.
    """
    for last in behind:
        mw, price = 2 * near.mw - last.mw, 2 * near.price - last.price
        across = (mw - near.mw) / (far.mw - near.mw)
        up = (price - near.price) / (far.price - near.price)
        if 0 < across < 0.25 and 0 < up < 1:
            return [(mw, price)]
    return []


def _straightened(corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Without the corners that lie inside a level or a step."""
    kept: list[tuple[float, float]] = []
    for corner in corners:
        if len(kept) >= 2 and (kept[-2][0] == corner[0] or kept[-2][1] == corner[1]):
            kept.pop()
        kept.append(corner)
    return kept


def own_scale(market_scale: float, size: float) -> float:
    """One plant's price scale, which a claim made elsewhere in the market cannot inflate.

    `size` is that of its price, or of the marginal cost that it has shown.
    """
    return min(market_scale, _MOST_TIMES * max(size, _LEAST_SIZE))
