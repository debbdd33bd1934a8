"""Bids: how a supply becomes one, and what one asks to be paid."""

import heapq
import math
from itertools import accumulate, pairwise

import numpy as np

from mechanisms.errors import BadMessage, NotApplicable
from mechanisms.exchange import Message
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial, Supply
from mechanisms.model.curves import Curve

MAX_CORNERS = 10_000
# A cost that no few corners give exactly is offered with up to this many.
_SAMPLED_CORNERS = 257
# Rounded cost tables dip from convex by up to this share of their steepest slope.
_ROUNDING = 1e-3


def marginal_curve(cost: Cost, min_mw: float, max_mw: float) -> Curve:
    """A cost's slope over a range: exact if it is quadratic or piecewise linear."""
    if isinstance(cost, PiecewiseLinear):
        inside = [mw for mw in cost.corners_mw if min_mw < mw < max_mw]
        blocks = pairwise([min_mw, *inside, max_mw])
        corners = [(mw, cost.marginal(sum(block) / 2)) for block in blocks for mw in block]
    elif isinstance(cost, Polynomial) and cost.degree <= 2:
        first, last = cost.marginal(min_mw), cost.marginal(max_mw)
        if first <= last:
            return Curve((min_mw, max_mw), (first, last))
        corners = [(min_mw, first), (max_mw, last)]
    else:
        corners = _sample(cost, min_mw, max_mw)
    mw, price = zip(*corners, strict=True)
    rising = tuple(accumulate(price, max))
    dip = max(level - slope for level, slope in zip(rising, price, strict=True))
    # A true dip is left for the ISO to refuse by name.
    return Curve(mw, rising if dip <= _ROUNDING * max(map(abs, price)) else price)


def constant_marginal(cost: Cost, min_mw: float, max_mw: float, needed_by: str) -> float:
    slopes = marginal_curve(cost, min_mw, max_mw).price
    if not math.isclose(min(slopes), max(slopes), rel_tol=1e-9):
        raise NotApplicable(
            f"{needed_by} takes only linear costs, and this marginal cost is not constant"
        )
    return slopes[0]


def honest_offer(supply: Supply, cap: float) -> Curve:
    """The supply's marginal cost, less the output that truly costs more than the cap.

    A markup stops at the cap. A cost that starts above the cap is offered as it is, so that the
    refusal tells the user, where a quiet withdrawal would not.
    """
    true = marginal_curve(supply.cost, supply.min_mw, supply.max_mw)
    if true.price[0] > cap:
        return true
    marked = true = _up_to(true, cap) if max(true.price) > cap else true
    if supply.markup != 1:
        marked = Curve(true.mw, tuple([supply.markup * price for price in true.price]))
    if max(marked.price) <= cap:
        return marked
    below = _up_to(marked, cap) if marked.price[0] < cap else Curve(marked.mw[:1], (cap,))
    return Curve((*below.mw, marked.mw[-1]), (*below.price, cap))


def marked_price(true_price: float, markup: float, low: float, high: float) -> float:
    """A markup stops at the limits; a true price beyond them is bid as it is, and refused."""
    return min(max(markup * true_price, low), high) if low <= true_price <= high else true_price


def asked(offer: Curve, mw: float) -> float:
    """The $/h under an offer from 0 MW, with its end prices extended to reach 0."""

    def from_first_corner(to_mw: float) -> float:
        before, beyond = min(to_mw - offer.mw[0], 0.0), max(to_mw - offer.mw[-1], 0.0)
        return before * offer.price[0] + offer.area(to_mw) + beyond * offer.price[-1]

    return from_first_corner(mw) - from_first_corner(0.0)


def extended(offer: Curve, low_mw: float, high_mw: float) -> Curve:
    """An offer with its end prices held out to these outputs, where it stops short of them."""
    mw, price = offer.mw, offer.price
    if low_mw < mw[0]:
        mw, price = (low_mw, *mw), (price[0], *price)
    if high_mw > mw[-1]:
        mw, price = (*mw, high_mw), (*price, price[-1])
    return Curve(mw, price)


def most_for_buying(mw: float, max_mw: float, price: float) -> float:
    """Under pay-as-bid, the most $/h that a plant can receive for taking `mw`, at this bus price.

    It pays that price for what it must take, and is paid for the rest only if the price is below 0.
    """
    forced_mw = min(max_mw, 0.0)
    return price * forced_mw + min(price, 0.0) * (mw - forced_mw) if mw < 0 else math.inf


def as_message(offer: Curve) -> Message:
    return Message(np.array(offer.mw, np.float64), np.array(offer.price, np.float64))


def as_offer(message: Message) -> Curve:
    corners = len(message.quantities)
    if corners != len(message.prices) or not 1 <= corners <= MAX_CORNERS:
        raise BadMessage(
            f"an offer has 1 to {MAX_CORNERS:,} corners, each with one quantity and one price, "
            f"not {corners:,} quantities and {len(message.prices):,} prices"
        )
    return Curve(tuple(message.quantities.tolist()), tuple(message.prices.tolist()))


def as_price(message: Message) -> float:
    if len(message.prices) != 1 or len(message.quantities):
        raise BadMessage("this mechanism's bid is one price and no quantity")
    return float(message.prices[0])


def as_quantity(message: Message) -> float:
    if len(message.quantities) != 1 or len(message.prices):
        raise BadMessage("this mechanism's bid is one quantity and no price")
    return float(message.quantities[0])


def _up_to(curve: Curve, cap: float) -> Curve:
    """The part of a curve, which starts within the cap, before it passes the cap."""
    over = next((k for k, price in enumerate(curve.price) if price > cap), None)
    if over is None:
        return curve
    (mw0, mw1), (price0, price1) = curve.mw[over - 1 : over + 1], curve.price[over - 1 : over + 1]
    crossing_mw = min(mw0 + (mw1 - mw0) * (cap - price0) / (price1 - price0), mw1)
    return Curve((*curve.mw[:over], crossing_mw), (*curve.price[:over], cap))


def _sample(cost: Cost, min_mw: float, max_mw: float) -> list[tuple[float, float]]:
    """Corners placed where straight lines miss most, so that they crowd round a kink."""
    slopes = {mw: cost.marginal(mw) for mw in np.linspace(min_mw, max_mw, 17).tolist()}
    negligible = 1e-12 * max(map(abs, slopes.values())) * (max_mw - min_mw)

    def gap(start: float, end: float) -> tuple[float, float, float]:
        miss = cost.marginal((start + end) / 2) - (slopes[start] + slopes[end]) / 2
        return -abs(miss) * (end - start), start, end

    gaps = sorted(gap(start, end) for start, end in pairwise(slopes))
    while gaps and -gaps[0][0] > negligible and len(gaps) + 1 < _SAMPLED_CORNERS:
        _, start, end = heapq.heappop(gaps)
        middle = (start + end) / 2
        slopes[middle] = cost.marginal(middle)
        heapq.heappush(gaps, gap(start, middle))
        heapq.heappush(gaps, gap(middle, end))
    return sorted(slopes.items())
