"""A bidder's side of each sealed-bid mechanism: its honest bid, and its own settlement."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Self

from mechanisms.arrays import EMPTY, Fields, floats, scalar, vector
from mechanisms.errors import BadMessage
from mechanisms.exchange import (
    Answer,
    Brief,
    CommitmentOffer,
    Message,
    Quote,
    Receipt,
    asks_three_parts,
    is_on,
)
from mechanisms.interface import Seat
from mechanisms.model.costs import Supply
from mechanisms.model.demand import Demand, demand_from_fields
from mechanisms.sealed import bids, three_part

# Less than this is round-off, and no shortage.
_SHORT_MW = 1e-6


class SealedSeat(Seat):
    def price_limits(self) -> tuple[float, float]:
        """The lowest and highest price that a bid may name."""
        cap = scalar(self.brief.terms, "bid_cap")
        return -cap, cap

    def _awarded_mw(self, view: Fields) -> float:
        mw, brief = scalar(view, "mw"), self.brief
        slack_mw = 1e-6 * (brief.max_mw - brief.min_mw or brief.max_mw)
        low, high = (brief.min_mw, brief.max_mw) if is_on(view) else (0.0, 0.0)
        if not low - slack_mw <= mw <= high + slack_mw:
            raise BadMessage(f"the award of {mw:g} MW is outside this participant's range")
        return mw

    def _bounded(self, asked: float, mw: float, view: Fields) -> float:
        """What it is paid as bid. Only a buyer is shown its bus price, which bounds that."""
        if "price" not in view:
            return asked
        return min(asked, bids.most_for_buying(mw, self.brief.max_mw, scalar(view, "price")))

    def _price_bid(self, true_price: float, markup: float) -> Answer:
        price = bids.marked_price(true_price, markup, *self.price_limits())
        return Answer(Message(EMPTY, floats(price)))


class OfferSeat(SealedSeat):
    def answer(self, supply: Supply, quote: Quote) -> Answer:
        message = bids.as_message(bids.honest_offer(supply, self.price_limits()[1]))
        if asks_three_parts(self.brief.terms):
            parts = CommitmentOffer(float(supply.no_load_cost()), supply.start_cost or ())
            message = replace(message, commitment=parts)
        return Answer(message)

    def completed(self, posed: Supply, true: Supply) -> Supply:
        return three_part.completed(posed, true, self.brief.terms)

    def reserve_payment(self, view: Fields) -> float:
        if not len(held_mw := view.get("reserve_mw", EMPTY)):
            return 0.0
        spare_mw = (self.brief.max_mw - scalar(view, "mw")) * is_on(view)
        if held_mw.max() > spare_mw + 1e-5 * (1 + abs(self.brief.max_mw)):
            raise BadMessage(f"{held_mw.max():g} MW of reserve is more than it has to spare")
        return float(held_mw @ vector(view, "reserve_price", len(held_mw)))

    @classmethod
    def horizon_objection(cls, run: Sequence[tuple[Self, Receipt]]) -> str:
        """Each start must be counted, and after no less time off than its own receipts show."""
        off_h = 0.0
        for (seat, before), (_, now) in pairwise(run):
            off_h = 0.0 if is_on(before.view) else off_h + seat.brief.hours
            counted_h = scalar(now.view, "off_h") if "off_h" in now.view else 0.0
            if is_on(now.view) and counted_h < off_h - 1e-6:
                return f"its start in period {now.period + 1} follows {off_h:g} h off or more"
        return ""


class MarketPriceSeat(OfferSeat):
    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw = self._awarded_mw(view)
        make_whole = scalar(view, "make_whole") if "make_whole" in view else 0.0
        return mw, scalar(view, "price") * mw + self.reserve_payment(view) + make_whole

    @classmethod
    def horizon_objection(cls, run: Sequence[tuple[Self, Receipt]]) -> str:
        """Make-whole must lift the plant to its offered cost over the horizon, and no further."""
        if any(receipt.message.commitment is None for _, receipt in run):
            return ""
        asked = earned = paid = 0.0
        for seat, receipt in run:
            hours, view = seat.brief.hours, receipt.view
            asked += hours * three_part.offered_cost(receipt.message, view, hours)
            earned += hours * (scalar(view, "price") * receipt.mw + seat.reserve_payment(view))
            paid += hours * scalar(view, "make_whole") if "make_whole" in view else 0.0
        due = max(asked - earned, 0.0)
        if not math.isclose(paid, due, abs_tol=1e-4 + 1e-6 * abs(asked)):
            return f"its offer gives {due:.6f} $ of make-whole, and it is paid {paid:.6f}"
        return super().horizon_objection(run)


class PayAsBidSeat(OfferSeat):
    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw = self._awarded_mw(view)
        asked = three_part.offered_cost(message, view, self.brief.hours)
        return mw, self._bounded(asked, mw, view) + self.reserve_payment(view)


class VcgSeat(PayAsBidSeat):
    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw, asked = super().settle(message, view)
        return mw, asked + scalar(view, "rent")


class BertrandSeat(SealedSeat):
    def answer(self, supply: Supply, quote: Quote) -> Answer:
        """The mean marginal cost: by convexity, the lowest price that loses on no award."""
        low, high, cost = self.brief.min_mw, self.brief.max_mw, supply.cost
        mean = (cost.value(high) - cost.value(low)) / (high - low)
        # Round-off must not move a linear cost off a tie, or over the cap.
        mean = min(max(mean, cost.marginal(low)), cost.marginal(high))
        return self._price_bid(mean, supply.markup)

    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw = self._awarded_mw(view)
        return mw, self._bounded(bids.as_price(message) * mw, mw, view)


class RentSeat(SealedSeat):
    """For the two Bayesian mechanisms, which pay the claimed cost and a rent."""

    def price_limits(self) -> tuple[float, float]:
        low, high = vector(self.brief.terms, "prior_range", 2).tolist()
        return low, min(high, scalar(self.brief.terms, "bid_cap"))

    def answer(self, supply: Supply, quote: Quote) -> Answer:
        brief = self.brief
        cost = bids.constant_marginal(supply.cost, brief.min_mw, brief.max_mw, brief.mechanism)
        return self._price_bid(cost, supply.markup)

    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw = self._awarded_mw(view)
        return mw, bids.as_price(message) * mw + scalar(view, "rent")


class CournotSeat(SealedSeat):
    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        self._demand = demand_from_fields(brief.terms)
        self.fixed_mw = scalar(brief.terms, "fixed_mw")
        may_shed = "value_of_lost_load" in brief.terms
        self._lost_load_price = scalar(brief.terms, "value_of_lost_load") if may_shed else None

    def price(self, mw: float, others_mw: float) -> float:
        left_mw = self.fixed_mw + others_mw + mw
        return cournot_price(self._demand, self.price_limits()[1], left_mw, self._lost_load_price)

    def answer(self, supply: Supply, quote: Quote) -> Answer:
        """Price meets marginal cost, if each rival uses the same share of its range as this."""
        others_range_mw = vector(self.brief.terms, "others_range_mw", 2).tolist()
        return Answer(Message(floats(self.price_taking_mw(supply, *others_range_mw)), EMPTY))

    def price_taking_mw(self, supply: Supply, others_low: float, others_high: float) -> float:
        """The rivals' total is taken to go from low to high as this output crosses its range."""
        low, high = supply.min_mw, supply.max_mw
        for _ in range(64):
            mw = (low + high) / 2
            share = (mw - self.brief.min_mw) / (self.brief.max_mw - self.brief.min_mw)
            others_mw = others_low + share * (others_high - others_low)
            is_short = self.fixed_mw + others_mw + mw < 0
            if is_short or self.price(mw, others_mw) > supply.marginal(mw):
                low = mw
            else:
                high = mw
        return low if low == supply.min_mw else high

    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        mw = bids.as_quantity(message)
        return mw, mw * self.price(mw, scalar(view, "others_mw"))


def cournot_price(
    demand: Demand, cap: float, left_mw: float, lost_load_price: float | None = None
) -> float:
    """The price at which the demand takes what the fixed loads leave, from 0 to the cap."""
    if lost_load_price is not None and left_mw < -_SHORT_MW:
        return lost_load_price
    return min(max(demand.price(max(left_mw, 0.0)), 0.0), cap)
