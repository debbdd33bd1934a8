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
        """`last` is the owner's previous one, whose costs need no second check."""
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
        self._convex: dict[tuple[int, float, float], Supply] = {}
        # Its sealed bids by pose, for as long as it is briefed on the very same terms. A user's
        # strategy could change a cost or a message in place, so none are kept for one.
        self._keeps_bids = (
            self._is_plain and brief.process == "sealed" and producer.has_shipped_strategy
        )
        self._bids: dict[tuple[object, ...], tuple[Answer, Supply]] = {}
        if last is not None and len(last._bids) < _MOST_BIDS and _same_place(brief, last.brief):
            self._bids = last._bids
        bundle = self.positions if brief.plants else ()
        for plant in brief.plants or (brief,):
            own = producer.plant(plant.participant)
            cost = _FREE if plant.side == "charge" else own.cost_in(plant.period, strategy)
            key = id(cost), plant.min_mw, plant.max_mw
            supply = self._convex.get(key) or (last._convex.get(key) if last else None)
            if supply is None:
                check_convex(supply := Supply(cost, plant.min_mw, plant.max_mw))
            if _is_lasting(supply):
                self._convex[key] = supply
            if asks_three_parts(plant.terms):
                supply = replace(supply, start_cost=own.start_cost)
            self.positions.append(Position(supply, self._seat(plant), bundle, brief.links))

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
        if self.brief.plants or turn.plants:
            plants = map(self._answer, self.positions, self._posed, self.parts(turn))
            return Answer(SILENCE, plants=tuple(plants))
        position, posed = self.positions[0], self._posed[0]
        if not (self._keeps_bids and _is_lasting(posed)):
            return self._answer(position, posed, turn)
        key = (
            id(posed.cost),
            posed.min_mw,
            posed.max_mw,
            posed.markup,
            posed.no_load,
            posed.start_cost,
        )
        if key not in self._bids:
            # The pose is kept, so that no other cost can come to have its id.
            self._bids[key] = self._answer(position, posed, turn), posed
        return self._bids[key][0]

    def _answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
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
        if not brief.plants:
            return float(self._strategy.gain(self.positions[0], self._posed[0], call))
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
    """Only the shipped types are sure never to change."""
    return type(supply) is Supply and type(supply.cost) in (Polynomial, PiecewiseLinear)


def _same_place(one: Brief, other: Brief) -> bool:
    return one.terms is other.terms and one.min_mw == other.min_mw and one.max_mw == other.max_mw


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
