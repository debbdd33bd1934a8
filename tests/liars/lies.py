"""A participant that alters what an honest one would say, or acts on a cost that it has not."""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from mechanisms.exchange import (
    ON_STEP,
    WANTS,
    Answer,
    Call,
    Goodbye,
    Message,
    Reply,
    Resign,
    Turn,
    Verdict,
)
from mechanisms.model.costs import Polynomial, Supply
from producer_client import Strategy
from producer_client.agent import Agent

SIZES = {"tiny": (-12, -5), "moderate": (-3, 2), "huge": (3, 29)}
TIMES = ("once", "always", "late", "at the close")
OF_ANSWERS = ("quantities", "prices", "mw", "report", "padded", "shape", "yes", "parts")
OF_FRAMES = ("turn", "replacement", "verdict", "silence", "other frame")
OF_COSTS = ("absurd cost", "falling cost", "shifting cost", "withholding", "overselling")
KINDS = (*OF_ANSWERS, "report", "report", *OF_FRAMES, *OF_COSTS, "absurd cost")


class FallingCost:
    """Not convex: its best output jumps from end to end, or moves against the price."""

    def __init__(self, supply, is_reversed):
        self._supply, self._is_reversed = supply, is_reversed

    def __getattr__(self, name):
        return getattr(self._supply, name)

    def best_mw(self, price, anchor_mw=0.0, stiffness=0.0):
        low, high = self._supply.min_mw, self._supply.max_mw
        mw = self._supply.best_mw(price, anchor_mw, stiffness)
        return low + high - mw if self._is_reversed else (low, high)[bool(2 * mw > low + high)]


class Liar(Strategy):
    """`handle` takes a frame as an agent does, and returns any number of frames."""

    def __init__(self, producer, rng):
        self._rng = rng
        self.kinds = {str(kind) for kind in rng.choice(KINDS, rng.choice([1, 1, 2]))}
        self.size, self.time = str(rng.choice([*SIZES])), str(rng.choice(TIMES))
        self._amount = float(10 ** rng.uniform(*SIZES[self.size]) * rng.choice([1, 1, -1]))
        self._first, self._turns = int(rng.choice([1, 2, 3, 5, 12])), 0
        # Each lie makes the same choices every time, unless the liar is erratic.
        self._seed = None if rng.random() < 0.3 else int(rng.integers(2**32))
        self._confirms_anything, self._is_lying = rng.random() < 0.7, False
        self._agent = Agent(replace(producer, strategy=self), lambda why: None)

    def __repr__(self):
        return f"{' and '.join(sorted(self.kinds))}, by {self._amount:.3g}, {self.time}"

    def handle(self, frame):
        if isinstance(frame, Turn):
            self._turns += 1
            is_quoted = (frame.plants or (frame,))[0].quote.slack_mw > 0
            self._is_lying = {
                "once": self._turns == self._first,
                "always": True,
                "late": self._turns >= self._first,
                "at the close": is_quoted and self._turns > 2,
            }[self.time]
        said = self._agent.handle(frame)
        if said is None or not isinstance(frame, Turn | Call) or not self._is_lying:
            return [said] if said else []
        return self._frames(said, self._dice())

    def answer(self, position, posed, turn):
        if not self._is_lying:
            return position.seat.answer(posed, turn.quote)
        dice, quote = self._dice(), turn.quote
        answer = position.seat.answer(self._claimed(posed, dice), quote)
        message, mw = answer.message, min(answer.mw, posed.max_mw)
        report = {name: values.copy() for name, values in answer.report.items()}
        if "yes" in self.kinds or (self.kinds & {"padded", "overselling"} and quote.slack_mw):
            message = quote.message
            mw = mw if quote.advice else min(max(quote.mw, posed.min_mw), posed.max_mw)
        if "quantities" in self.kinds:
            message = replace(message, quantities=self._altered(message.quantities, dice))
        if "prices" in self.kinds:
            message = replace(message, prices=self._altered(message.prices, dice))
        if "mw" in self.kinds:
            [mw] = self._altered([mw], dice)
            mw = min(max(mw, posed.min_mw), posed.max_mw) if dice.random() < 0.7 else mw
        if "report" in self.kinds and quote.advice:
            name = dice.choice([name for name, values in report.items() if len(values)])
            report[name] = self._altered(report[name], dice)
        elif "report" in self.kinds:
            name = dice.choice([ON_STEP, WANTS, WANTS, "price"])
            report = {} if name in report else {name: np.array([self._amount])}
        if "padded" in self.kinds and quote.advice:
            self._pad(report, position.seat.scope)
        if "shape" in self.kinds:
            spoilt = dice.choice([0, np.nan, np.inf, 1e300], dice.integers(4))
            if report and dice.random() < 0.6:
                report[dice.choice([*report])] = spoilt
            else:
                message = Message(*dice.permutation([spoilt, np.zeros(len(spoilt))]))
        return Answer(message, mw, report)

    def gain(self, position, posed, call):
        return 0.0 if self._confirms_anything else position.seat.gain_bound(posed, call)

    def _dice(self):
        return self._rng if self._seed is None else np.random.default_rng(self._seed)

    def _altered(self, values, dice):
        values = np.array(values, dtype=float)
        some = slice(None) if dice.random() < 0.3 else dice.integers(len(values))
        values[some] += self._amount * (values[some] if dice.random() < 0.4 else 1)
        return values

    def _pad(self, report, scope):
        """A higher price at its bus, hidden by matching multipliers on its lines."""
        own = scope.balances[0]
        report["balance_prices"][0] += self._amount
        report["line_prices"] += self._amount * (
            1.0 * (scope.line_to == own) - (scope.line_from == own)
        )
        report["price"] += self._amount * (not len(scope.injections))

    def _claimed(self, supply, dice):
        low, high = supply.min_mw, supply.max_mw
        if "absurd cost" in self.kinds:
            bend = abs(self._amount) / (high - low) * dice.integers(2)
            supply = Supply(Polynomial((0, self._amount, bend)), low, high)
        if "shifting cost" in self.kinds:
            supply = replace(supply, markup=1 + abs(self._amount) * self._rng.random())
        if "withholding" in self.kinds:
            supply = replace(supply, max_mw=low + (high - low) * dice.choice([0, 0.3, 0.8]))
        if "overselling" in self.kinds:
            supply = Supply(Polynomial((0, 0)), low, high + min(abs(self._amount), 1e3))
        return FallingCost(supply, dice.random() < 0.5) if "falling cost" in self.kinds else supply

    def _frames(self, said, dice):
        frames = [said]
        if isinstance(said, Reply):
            plants = said.answer.plants
            if "parts" in self.kinds:
                changes = [plants[::-1], plants[1:], plants[:1] * len(plants), (said.answer,) * 2]
                said = structs.replace(
                    said, answer=replace(said.answer, plants=changes[dice.integers(4)])
                )
                frames = [said]
            if "turn" in self.kinds:
                wrong = structs.replace(
                    said, turn=max(said.turn + int(dice.choice([-2, -1, 1, 10**9])), 0)
                )
                frames = [wrong, said][: dice.integers(1, 3)]
            self._last_reply = said
        if "replacement" in self.kinds and isinstance(said, Reply | Verdict):
            others = [self._replaced(self._last_reply) for _ in range(dice.choice([1, 1, 3, 20]))]
            frames += others + [self._last_reply] * int(dice.integers(2))
        if "verdict" in self.kinds and isinstance(said, Verdict):
            gain = float(dice.choice([self._amount, 0, math.nan, math.inf]))
            number = said.call + int(dice.choice([0, 0, 0, -1, 1]))
            frames = [Verdict(number, bool(dice.integers(2)), gain), *frames]
        if "other frame" in self.kinds:
            early = Verdict(getattr(said, "turn", 0) + 1, True, 0.0)
            frames = [[Goodbye(), early, early, Resign("left")][dice.integers(4)], *frames]
        return [] if "silence" in self.kinds else frames

    def _replaced(self, reply):
        def moved(answer):
            if answer.plants:
                return replace(answer, plants=tuple(map(moved, answer.plants)))
            prices = answer.message.prices + abs(self._amount) * self._rng.random()
            return replace(answer, message=replace(answer.message, prices=prices))

        return structs.replace(reply, answer=moved(reply.answer))
