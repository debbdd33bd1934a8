"""What a person offers, the supply that it stands for, and the bid that the ISO then gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self, TypeAlias

from msgspec import Struct

from mechanisms.exchange import CommitmentOffer, Message, Quote, asks_three_parts
from mechanisms.horizon.links import broken_link
from mechanisms.model.costs import PiecewiseLinear, Polynomial, Supply
from mechanisms.model.curves import Curve
from mechanisms.sealed.bids import marginal_curve
from mechanisms.sealed.seats import CournotSeat, SealedSeat
from producer_client.strategy import Position

# Each step's MW and price. None is all the MW that are left.
Steps: TypeAlias = tuple[tuple[float | None, float], ...]

# $/MWh, where the design has no cap of its own.
_LARGEST_PRICE = 1e6
# Ranges are shown to six digits, and typing what is shown must do.
ROUNDING = 1e-5


class GameRound(Struct, frozen=True):
    """One call for offers: a stage of the horizon that begins with `period`.

    In real time it is one period, whose intervals all get the same offer.
    """

    session: str
    period: int
    stage: str

    @property
    def key(self) -> str:
        """What a form sends back, to say which round it was filled in for."""
        return f"{self.session[:8]}-{self.period}-{self.stage}"


class PlantOffer(Struct, frozen=True):
    """No steps means the true cost. `by_period` overrides `steps`, by place in the horizon."""

    plant: str
    side: str
    steps: Steps = ()
    by_period: dict[int, Steps] = {}
    # Where the ISO decides who runs: $/h while it is on, and $ for a start. None is the true cost.
    no_load: float | None = None
    start: float | None = None


class SeatOffer(Struct, frozen=True):
    """All that a seat offered in a round. A plant that is left out offers its true cost."""

    seat: str
    round: GameRound
    plants: tuple[PlantOffer, ...] = ()


class Bid(Struct, frozen=True):
    """One plant's bid in one period: a sealed message, or the curve that it negotiated on."""

    plant: str
    side: str
    period: int
    interval: int
    quantities: tuple[float, ...]
    prices: tuple[float, ...]
    range_mw: tuple[float, float]
    commitment: CommitmentOffer | None = None

    @classmethod
    def of(cls, position: Position, posed: Supply, sent: Message | None = None) -> Self:
        """`sent` is what a strategy bid. Without it, this is what `posed` bids."""
        brief, parts = position.seat.brief, None
        if brief.process == "sealed":
            sent = sent or position.seat.answer(posed, Quote()).message
            mw, prices = tuple(map(float, sent.quantities)), tuple(map(float, sent.prices))
            parts = sent.commitment
        else:
            curve = curve_of(posed)
            mw, prices = curve.mw, curve.price
        range_mw = brief.min_mw, brief.max_mw
        when = brief.period, brief.interval
        return cls(position.plant, brief.side, *when, mw, prices, range_mw, parts)

    @property
    def curve(self) -> Curve:
        """A bare price holds over the whole range, and a bare output at a price of 0."""
        mw = self.quantities or self.range_mw
        prices = self.prices or (0.0,)
        return Curve(mw, prices if len(prices) == len(mw) else prices[:1] * len(mw))


class Bids(Struct, frozen=True):
    """What a seat sent as a round closed. `by` says who chose it, in words."""

    seat: str
    round: GameRound
    by: str
    plants: tuple[Bid, ...]


@dataclass(frozen=True)
class SteppedCost(PiecewiseLinear):
    """Keeps its prices to the last digit, where slopes worked out from points would break ties."""

    prices: tuple[float, ...]

    @classmethod
    def over(cls, edges_mw: Sequence[float], prices: Sequence[float]) -> Self:
        areas = ((b - a) * price for (a, b), price in zip(pairwise(edges_mw), prices, strict=True))
        points = zip(edges_mw, accumulate(areas, initial=edges_mw[0] * prices[0]), strict=True)
        return cls(tuple(points), tuple(prices))

    @property
    def slopes(self) -> tuple[float, ...]:
        return self.prices


def curve_of(supply: Supply) -> Curve:
    true = marginal_curve(supply.cost, supply.min_mw, supply.max_mw)
    return Curve(tuple(map(float, true.mw)), tuple(float(supply.markup * p) for p in true.price))


def pieces(curve: Curve) -> list[tuple[float, float, float, float]]:
    """Each stretch of a curve that has some width: its two outputs, then its two prices."""
    pairs = zip(pairwise(curve.mw), pairwise(curve.price), strict=True)
    return [(*mw, *prices) for mw, prices in pairs if mw[0] < mw[1]]


def buys(true: Supply) -> bool:
    return true.max_mw <= 0


def room_mw(true: Supply) -> tuple[float, float]:
    """The least and most that steps may add up to. They count from 0, or a negative minimum."""
    if buys(true):
        return -true.max_mw, -true.min_mw
    return max(true.min_mw, 0.0), true.max_mw - min(true.min_mw, 0.0)


def price_limits(position: Position) -> tuple[float, float]:
    if isinstance(position.seat, SealedSeat) and "bid_cap" in position.seat.brief.terms:
        return position.seat.price_limits()
    return -_LARGEST_PRICE, _LARGEST_PRICE


def posed(position: Position, steps: Steps) -> Supply:
    """The supply that steps stand for. They are cut or stretched to fit the period's range."""
    true = position.supply
    if not steps:
        return true
    most_mw, ends_mw, prices = room_mw(true)[1], [0.0], list[float]()
    for mw, price in steps:
        end_mw = ends_mw[-1] + (math.inf if mw is None else mw)
        end_mw = most_mw if end_mw >= most_mw * (1 - ROUNDING) else end_mw
        if end_mw > ends_mw[-1]:
            ends_mw.append(end_mw)
            prices.append(price)
    if buys(true):
        edges_mw, prices = [0.0 - mw for mw in reversed(ends_mw)], prices[::-1]
    else:
        edges_mw = [min(true.min_mw, 0.0) + mw for mw in ends_mw]
    reach_mw = min(max(edges_mw[0 if buys(true) else -1], true.min_mw), true.max_mw)
    if isinstance(position.seat, CournotSeat):
        return replace(true, min_mw=reach_mw, max_mw=reach_mw)
    cost = SteppedCost.over(edges_mw, prices) if prices else Polynomial((0.0, steps[0][1]))
    low, high = (reach_mw, true.max_mw) if buys(true) else (true.min_mw, reach_mw)
    return replace(true, cost=cost, min_mw=low, max_mw=high)


def poses(positions: Sequence[Position], offer: SeatOffer | None) -> list[Supply]:
    """By position, the supply that an offer stands for. Raises ValueError if the ISO would refuse.

    A refusal would end the whole game, so it has to be foreseen here.
    """
    plants = {(own.plant, own.side): own for own in offer.plants} if offer else {}
    first, found = min(p.seat.brief.period for p in positions), []
    for position in positions:
        brief, (low, high) = position.seat.brief, price_limits(position)
        own = plants.get((position.plant, brief.side)) or PlantOffer(position.plant, brief.side)
        steps = own.by_period.get(brief.period - first, own.steps)
        if not isinstance(position.seat, CournotSeat) and any(
            not low <= price <= high for _, price in steps
        ):
            raise ValueError(f"Prices for {position.plant} must be from {low:g} to {high:g}.")
        found.append(_with_parts(posed(position, steps), position, own))
    public = {k: (p.supply.min_mw, p.supply.max_mw) for k, p in enumerate(positions)}
    offered = {k: (supply.min_mw, supply.max_mw) for k, supply in enumerate(found)}
    links = positions[0].links
    if links and offered != public and (link := broken_link(links, offered)):
        raise ValueError(f"No output within this offer keeps {link.name}. Offer more MW.")
    return found


def _with_parts(supply: Supply, position: Position, own: PlantOffer) -> Supply:
    """Steps alone must not change the no-load part, which a cost would otherwise imply."""
    if not asks_three_parts(position.seat.brief.terms):
        return supply
    no_load = position.supply.no_load_cost() if own.no_load is None else own.no_load
    start_cost = position.supply.start_cost if own.start is None else ((0.0, own.start),)
    return replace(supply, no_load=no_load, start_cost=start_cost)
