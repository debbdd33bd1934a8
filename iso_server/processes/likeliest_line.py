"""The straight marginal-cost line that best fits answers of only more or less."""

from collections.abc import Sequence
from itertools import pairwise

from iso_server.history.ending import Direction

# A line, as its marginal costs at the two ends of the range.
_Line = tuple[float, float]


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
