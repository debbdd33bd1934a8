"""Learn a markup over repeated plays, from nothing but one's own receipts."""

from collections.abc import Sequence
from random import Random

from mechanisms.errors import InputError
from mechanisms.exchange import FIRST_STAGE, Brief, Receipt
from mechanisms.model.costs import Supply
from producer_client.strategies.offer import MAX_FACTOR, number, offered
from producer_client.strategy import Position, Strategy

_PARTS = ("energy", "no_load", "start")

_ROUND_OFF = 1e-7


class Learner(Strategy):
    """An ε-greedy bandit over evenly spaced factors from `min_factor` to `max_factor`.

    It plays honestly first, then tries each other factor once, and then plays the one that has
    paid best lately, or with chance `exploration` any. A consumer divides its value by the factor.
    A sealed-bid seat stops a markup at the bid cap or the prior's range.

    If the ISO decides who runs, the factor is on the `parts` of the offer that are named.
    Each later stage has a bandit of its own in `stages`, and all are judged by the whole profit.
    """

    def __init__(
        self,
        max_factor: float = 2.0,
        levels: int = 11,
        exploration: float = 0.1,
        recency: float = 0.5,
        parts: Sequence[str] = _PARTS,
        min_factor: float = 1.0,
    ) -> None:
        if not (isinstance(parts, list | tuple) and parts and all(p in _PARTS for p in parts)):
            raise InputError(
                f"the learner strategy's parts must be a list from {_PARTS}, not {parts!r}"
            )
        self._parts = parts
        top = number("learner", "max_factor", max_factor, 1, MAX_FACTOR)
        if number("learner", "levels", levels, 2, 1000) % 1:
            raise InputError(f"the learner strategy's levels must be a whole number, not {levels}")
        least = number("learner", "min_factor", min_factor, 1 / MAX_FACTOR, 1)
        self._factors = [least + (top - least) * k / (levels - 1) for k in range(int(levels))]
        self._exploration = number("learner", "exploration", exploration, 0, 1)
        self._recency = number("learner", "recency", recency, 0, 1)
        if 1 not in self._factors:
            self._factors.insert(0, 1.0)
        self._untried = [factor for factor in self._factors if factor != 1]
        self._options = max_factor, levels, exploration, recency, parts, min_factor
        self.stages: dict[str, Learner] = {}
        # By factor: a moving average of its profit in $/h, over the plays that settled.
        self.profits: dict[float, float] = {}
        self.factor = 1.0
        self._random: Random | None = None
        self._period: int | None = None
        self._earned = 0.0

    def pose(self, position: Position) -> Supply:
        brief, supply, bandit = position.seat.brief, position.supply, self
        if brief.stage != FIRST_STAGE:
            if brief.stage not in self.stages:
                self.stages[brief.stage] = Learner(*self._options)
            bandit = self.stages[brief.stage]
            if bandit._period is None:  # One factor serves all the intervals of a play.
                bandit._begin_play(brief)
        elif position is position.portfolio[0]:
            self._begin_play(brief)
        markup = bandit.factor if supply.max_mw > 0 else 1 / bandit.factor
        energy, no_load, start = [markup if part in self._parts else 1.0 for part in _PARTS]
        return offered(supply, factor=energy, no_load_factor=no_load, start_factor=start)

    def learn(self, position: Position, receipt: Receipt) -> None:
        """One factor serves the whole portfolio, and is judged by what all of it earned."""
        positions = position.portfolio
        profit = receipt.payment - position.true_cost(receipt)
        self._earned += profit * position.seat.brief.hours
        if position is positions[-1]:
            hours = {own.seat.brief.period: own.seat.brief.hours for own in positions}
            self._earned /= sum(hours.values())
            for bandit in [self] + [own for own in self.stages.values() if own._period is not None]:
                before = bandit.profits.get(bandit.factor, self._earned)
                bandit.profits[bandit.factor] = before + self._recency * (self._earned - before)
                bandit._period = None
            self._earned = 0.0

    def _begin_play(self, brief: Brief) -> None:
        if self._random is None:
            later = "" if brief.stage == FIRST_STAGE else f":{brief.stage}"
            self._random = Random(f"{brief.seed}:{brief.participant}{later}")
            self._random.shuffle(self._untried)
        elif brief.period != self._period:  # Re-formed rings bring a second brief for one play.
            self.factor = self._choose(self._random)
        self._period = brief.period

    def _choose(self, random: Random) -> float:
        if self._untried:
            return self._untried.pop()
        if not self.profits or random.random() < self._exploration:
            return random.choice(self._factors)
        # Of profits that differ only by round-off, the lowest factor wins.
        profits = sorted(self.profits.values())
        enough = profits[-1] - _ROUND_OFF * max(profits[-1], -profits[0])
        return min([factor for factor, profit in self.profits.items() if profit >= enough])
