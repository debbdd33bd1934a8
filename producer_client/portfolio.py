"""An owner's plants under one brief. A lone plant is a portfolio of one, with no bundling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from mechanisms.arrays import Floats, floats
from mechanisms.errors import BadMessage, InputError
from mechanisms.exchange import (
    SILENCE,
    Answer,
    Brief,
    Call,
    CommitmentOffer,
    Message,
    Receipt,
    Turn,
    asks_three_parts,
)
from mechanisms.horizon.links import link_charges
from mechanisms.interface import Seat
from mechanisms.model.costs import PiecewiseLinear, Polynomial, Supply
from mechanisms.parallel.seat import ParallelSeat
from mechanisms.registry import MECHANISMS, seat_class
from producer_client.convexity import check_convex
from producer_client.producer import Producer
from producer_client.strategy import Position, Strategy

_Frame = TypeVar("_Frame", Turn, Call, Receipt)
_FREE = Polynomial((0.0,))
_MOST_BIDS = 64


class Portfolio:
    def __init__(
        self, producer: Producer, strategy: Strategy, brief: Brief, last: "Portfolio | None" = None
    ) -> None:
        """`last` is the owner's previous one, whose costs and bids may serve again."""
        if producer.plants and strategy.cost is not None:
            raise InputError(
                f"{producer.id} is a firm, so its strategy cannot bring one cost; "
                "give each plant its own, or use pose"
            )
        self.brief, self._strategy = brief, strategy
        self._seat: type[Seat]
        self._is_plain: bool
        if last is not None and last.brief.mechanism == brief.mechanism:
            self._seat, self._is_plain = last._seat, last._is_plain
        else:
            self._seat = seat_class(brief.mechanism, brief.process)
            # A built-in seat's answers need no copy. Nobody else's code gets to see them.
            is_own = getattr(strategy.answer, "__func__", None) is Strategy.answer
            self._is_plain = is_own and brief.mechanism in MECHANISMS
        self.positions: list[Position] = []
        self._poses: list[Supply] = []
        # A user's strategy could change a cost or a message in place, so no bid is kept for one.
        self._keeps_bids = (
            self._is_plain and brief.process == "sealed" and producer.has_shipped_strategy
        )
        # By position, its sealed bid for each pose, for as long as its terms stay the same.
        self._bids: list[dict[Supply, Answer]] = []
        bundle = self.positions if brief.plants else ()
        # By plant and side, the latest of its periods, from which the next takes what it can.
        self._latest: dict[tuple[str, str], tuple[Position, dict[Supply, Answer]]] = (
            last._latest if last else {}
        )
        for plant in brief.plants or (brief,):
            before, bids = self._latest.get((plant.participant, plant.side), (None, {}))
            supply = self._true_supply(producer.plant(plant.participant), plant, before)
            if not (before and supply is before.supply and plant.terms is before.seat.brief.terms):
                bids = {}
            self.positions.append(Position(supply, self._seat(plant), bundle, brief.links))
            self._bids.append(bids)
            self._latest[plant.participant, plant.side] = self.positions[-1], bids

    def _true_supply(self, own: Producer, plant: Brief, before: Position | None) -> Supply:
        """The one that it had before, if nothing has changed. A new one is checked."""
        cost = _FREE if plant.side == "charge" else own.cost_in(plant.period, self._strategy)
        start_cost = own.start_cost if asks_three_parts(plant.terms) else None
        old, wanted = before and before.supply, (cost, plant.min_mw, plant.max_mw, start_cost)
        if (
            old
            and _is_lasting(old)
            and (old.cost, old.min_mw, old.max_mw, old.start_cost) == wanted
        ):
            return old
        check_convex(supply := Supply(cost, plant.min_mw, plant.max_mw, start_cost=start_cost))
        return supply

    @property
    def _posed(self) -> list[Supply]:
        self._poses = self._poses or [
            own.seat.completed(self._strategy.pose(own), own.supply) for own in self.positions
        ]
        return self._poses

    def parts(self, frame: _Frame) -> Sequence[_Frame]:
        """One frame for each position."""
        if len(frame.plants) != len(self.brief.plants):
            raise BadMessage("a frame has other plants than the brief")
        return frame.plants or (frame,)

    def answer(self, turn: Turn) -> Answer:
        plants = tuple(map(self._answer, self.positions, self._posed, self.parts(turn), self._bids))
        return Answer(SILENCE, plants=plants) if self.brief.plants else plants[0]

    def _answer(
        self, position: Position, posed: Supply, turn: Turn, bids: dict[Supply, Answer]
    ) -> Answer:
        if self._keeps_bids and _is_lasting(posed):
            if (bid := bids.get(posed)) is None:
                if len(bids) == _MOST_BIDS:
                    bids.clear()
                bid = bids[posed] = self._answer_quote(position, posed, turn)
            return bid
        if isinstance(position.seat, ParallelSeat):
            # A strategy is given one quote at a time, as under any other negotiation.
            return position.seat.reply(
                turn.quote,
                lambda quote: self._answer_quote(position, posed, replace(turn, quote=quote)),
                partial(self._strategy.cost_difference, position, posed),
            )
        return self._answer_quote(position, posed, turn)

    def _answer_quote(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        answer = self._strategy.answer(position, posed, turn)
        if not self._is_plain or type(answer.mw) is not float:
            return _plain(answer)
        # A user's pose or cost may have given arrays where numbers belong.
        is_flat = answer.message.quantities.ndim == answer.message.prices.ndim == 1
        return answer if is_flat else _plain(answer)

    def gain(self, call: Call) -> float:
        """The mean over the horizon of the plants' bounds, with the links lifted and charged for.

        That is a bound for any multipliers, so those of the call need no trust.
        """
        brief, calls, total = self.brief, self.parts(call), 0.0
        if brief.links:
            if len(call.link_prices) != len(brief.links):
                raise BadMessage("a call must have one price for each link")
            pairs = zip(self.positions, calls, strict=True)
            mw = floats(
                *(position.seat.settle(own.message, own.view)[0] for position, own in pairs)
            )
            charges, slacks = link_charges(brief.links, call.link_prices, mw)
            calls = [
                replace(own, hint={**own.hint, "link_price": floats(charge / plant.hours)})
                for own, plant, charge in zip(calls, brief.plants, charges.tolist(), strict=True)
            ]
            total = math.fsum(slacks)
        for position, posed, own in zip(self.positions, self._posed, calls, strict=True):
            total += position.seat.brief.hours * float(self._strategy.gain(position, posed, own))
        return total / brief.hours

    def notice(self, notice: Receipt) -> None:
        for position, own in zip(self.positions, self.parts(notice), strict=True):
            self._strategy.notice(position, own)

    def learn(self, receipt: Receipt) -> None:
        for k, own in enumerate(self.parts(receipt)):
            self._strategy.learn(self.positions[k], own)


def _is_lasting(supply: Supply) -> bool:
    """Only the shipped types, on tuples, are sure never to change."""
    cost = supply.cost
    if type(cost) is PiecewiseLinear:
        return type(cost.points) is tuple and {*map(type, cost.points)} == {tuple}
    return type(cost) is Polynomial and type(cost.coefficients) is tuple


def _plain(answer: Answer) -> Answer:
    """A copy in plain arrays, so that a strategy cannot change a message once it is sent."""
    if (parts := answer.message.commitment) is not None:
        steps = tuple((float(off_h), float(price)) for off_h, price in parts.start_cost)
        parts = CommitmentOffer(float(parts.no_load), steps)
    message = Message(_copy(answer.message.quantities), _copy(answer.message.prices), parts)
    report = {str(name): _copy(values) for name, values in answer.report.items()}
    return Answer(message, float(answer.mw), report)


def _copy(values: Floats) -> Floats:
    return np.array(values, dtype=np.float64).ravel()
