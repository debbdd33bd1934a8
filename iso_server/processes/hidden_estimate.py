"""A supply curve guessed from answers that show no point of it, and the price to ask about next."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

from iso_server.history.ending import Direction
from iso_server.processes.curve_estimate import CurveEstimate, within_room
from mechanisms.model.curves import Curve
from mechanisms.model.exposure import PINNED

# As shares of the price. A narrow bracket is within PINNED of its middle, and a safe one is not.
_NARROW, _SAFE = 2.05 * PINNED, 2.2 * PINNED
# A question cuts at least this share off a bracket, which would otherwise only creep.
_LEAST_CUT = 0.25
_MOST_DIRECTIONS = 40
# A line, as its marginal costs at the two ends of the range.
_Line = tuple[float, float]


class HiddenEstimate(CurveEstimate):
    """Until a point is known, the cost is taken as linear, or as quadratic once it shows a slope.

    A linear cost is drawn as a ramp across its bracket, which is the supply to be expected of it.
    """

    def __init__(
        self, min_mw: float, max_mw: float, volume_mw: float = math.inf, periods: int = 1
    ) -> None:
        super().__init__(min_mw, max_mw, volume_mw, periods)
        self._directions: tuple[Direction, ...] = ()
        # Its likeliest marginal costs at the two ends of its range, once it shows a slope.
        self._line = (0.0, 0.0)
        # How many plans of this horizon have put it inside its range.
        self.rounds_undecided = 0

    @property
    def is_hidden(self) -> bool:
        return not self._points

    @property
    def is_sloped(self) -> bool:
        return bool(self._directions)

    @property
    def is_blank(self) -> bool:
        return not self._directions and super().is_blank

    @property
    def is_out_of_reach(self) -> bool:
        return not self._directions and super().is_out_of_reach

    @property
    def is_flat_out(self) -> bool:
        return not self._directions and super().is_flat_out

    def is_narrow(self, price: float) -> bool:
        return self.ceiling - self.floor <= _NARROW * price

    def margin(self, price: float) -> float:
        """How far the price could move and leave it inside its range, going by its last curve."""
        return min(price - self._line[0], self._line[1] - price)

    def inherit(self, earlier: Self) -> None:
        super().inherit(earlier)
        self._directions = earlier._directions
        if earlier.is_hidden and not earlier.is_sloped:
            # The bracket of a linear cost holds for any range.
            self.floor, self.ceiling = earlier.floor, earlier.ceiling

    def add_direction(self, said: Direction) -> bool:
        agrees = self.floor <= said.price <= self.ceiling
        if not agrees:
            self._directions, self.floor, self.ceiling = (), -math.inf, math.inf
        self._directions = (*self._directions[-_MOST_DIRECTIONS:], said)
        return agrees or self._bounds_inherited

    def curve(self, price_scale: float) -> Curve:
        if len(self._points) == 1 and self._line[0] < self._line[1] and not self.has_steps:
            return self._through(self._points[0].mw, self._points[0].price)
        if self._points:
            return super().curve(price_scale)
        low, high = self._guessed_bracket(price_scale)
        if self._directions:
            low, high = self._line = likeliest_line(
                self._directions, self.min_mw, self.max_mw, low, high
            )
        return Curve((self.min_mw, self.max_mw), (low, high))

    def question(self, price: float, price_scale: float) -> float:
        """The nearest price that leaves a safe bracket whatever the answer, as far as any does."""
        low, high = self._guessed_bracket(price_scale)
        cut = _LEAST_CUT * (high - low)
        least, most = low + max(cut, _SAFE * abs(low)), high - max(cut, _SAFE * abs(high))
        if least > most:
            # Only the wider part can stay safe.
            cut = min(cut, max(high - low - _SAFE * abs(price), cut / 2))
            least, most = low + cut, high - cut
        return min(max(price, least), most)

    def _through(self, mw: float, price: float) -> Curve:
        """A first point keeps the slope that the directions showed."""
        slope = (self._line[1] - self._line[0]) / (self.max_mw - self.min_mw)
        fall = within_room(slope * (mw - self.min_mw), price - self.floor)
        rise = within_room(slope * (self.max_mw - mw), self.ceiling - price)
        return Curve((self.min_mw, mw, self.max_mw), (price - fall, price, price + rise))

    def _guessed_bracket(self, price_scale: float) -> tuple[float, float]:
        """An end that is not known is put further off for each round that has not found it."""
        floor, ceiling = self.floor, self.ceiling
        asked = [*filter(math.isfinite, (floor, ceiling)), *(d.price for d in self._directions)]
        if not asked:
            return 0.0, 2 * price_scale
        leap, low, high = 4.0 ** min(max(self.rounds_undecided - 1, 0), 5), min(asked), max(asked)
        return (
            floor if floor > -math.inf else low - leap * (abs(low) or price_scale),
            ceiling if ceiling < math.inf else high + leap * max(abs(high), price_scale),
        )


def likeliest_line(
    directions: Sequence[Direction], min_mw: float, max_mw: float, floor: float, ceiling: float
) -> _Line:
    """The centroid of the rising lines that would answer so. The newest answers count first.

    A question on this line halves what is left, whichever way it is answered.
    """
    region = [(floor, floor), (ceiling, ceiling), (floor, ceiling)]
    for mw, price, wants in reversed(directions):
        share = min(max((mw - min_mw) / (max_mw - min_mw), 0.0), 1.0)
        # That it stopped short of the end that it moved towards says as much as the direction.
        for at, side in ((share, wants), (float(wants > 0), -wants)):
            region = _cut(region, at, price, side) or region
    return _centroid(region)


def _cut(region: list[_Line], share: float, price: float, side: int) -> list[_Line]:
    """The lines that pass under `price` at this share of the range, or over it if `side` is -1."""
    room = [side * (price - low - share * (high - low)) for low, high in region]
    if max(room) <= 0:
        return []
    kept = []
    for k, (low, high) in enumerate(region):
        if room[k - 1] * room[k] < 0:
            back, (last_low, last_high) = room[k] / (room[k] - room[k - 1]), region[k - 1]
            kept.append((low + back * (last_low - low), high + back * (last_high - high)))
        if room[k] >= 0:
            kept.append((low, high))
    return kept


def _centroid(region: list[_Line]) -> _Line:
    (low, high), *others = region
    steps = [(a - low, b - high) for a, b in others]
    area = to_low = to_high = 0.0
    for (a0, b0), (a1, b1) in pairwise(steps):
        part = abs(a0 * b1 - a1 * b0)
        area, to_low, to_high = area + part, to_low + part * (a0 + a1), to_high + part * (b0 + b1)
    if area:
        low, high = low + to_low / (3 * area), high + to_high / (3 * area)
    return low, max(low, high)
