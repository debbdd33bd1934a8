"""Where several prices clear a dispatch, find the marginal costs that the price rule turns on.

A plant at a bound, or at a step of its cost, accepts a whole range of prices, so its acceptance
does not show where that range ends. The search assumes that it has no end, applies the rule, and
asks whoever might object. An objector's answer shows where its range ends.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from functools import cached_property
from typing import TypeAlias

import numpy as np

from iso_server.processes.curve_estimate import own_scale
from mechanisms.arrays import Floats
from mechanisms.consensus import quoted_price
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.price_rule import SAME_PRICE
from mechanisms.errors import NoEquilibrium
from mechanisms.exchange import LARGEST_NUMBER, Message, Quote
from mechanisms.interface import Plan, Planner
from mechanisms.model.market import traded_mw

# By chooser: the floor and the ceiling that its answers have put on its marginal cost.
Brackets: TypeAlias = Mapping[int, tuple[float, float]]

# As a share of the price scale: how far beyond its price a plant is asked at the end.
_STEP = 1e-4
_MOST_ROUNDS = 40
# The first question reaches this many times the price scale, and so on if that falls short.
FARTHEST, _MOST_MISSES = 100.0, 3
# As shares of the price scale: an answer noisier than the first is asked for again from the second.
_EXACT, _NEAR = 1e-8, 1e-3
# As a share of the output: small, yet far above its round-off.
HAIR = 1e-7


class PriceSearch:
    """`answers_mw` holds what each chooser answered when all accepted the plan."""

    def __init__(
        self,
        rules: Planner,
        plan: Plan,
        answers_mw: Mapping[int, float],
        on_step: Set[int],
        precision: float = HAIR,
    ) -> None:
        self._rules, self.plan, self._accepted_plan = rules, plan, plan
        parties = rules.market.participants
        self._mw = plan.mw.copy()
        self._mw[list(answers_mw)] = list(answers_mw.values())
        self._min_mw, max_mw = np.array([(p.min_mw, p.max_mw) for p in parties]).T
        volume_mw = traded_mw(rules.market)
        self._noise_mw = precision * volume_mw / len(parties)
        span_mw = np.minimum(max_mw - self._min_mw, volume_mw)
        self._span_mw = span_mw
        self._is_private = np.array([party.has_choice for party in parties])
        self._can_fall = self._mw - self._min_mw > precision * span_mw
        can_move = np.stack([self._can_fall, max_mw - self._mw > precision * span_mw])
        self._public_price = np.array(
            [math.inf if p.public_price is None else p.public_price for p in parties]
        )
        price = np.where(np.isfinite(self._public_price), self._public_price, plan.price)
        open_ends = np.array([[-math.inf], [math.inf]])
        # Each plant is known to accept the prices between `_accepts`, and none beyond `_ends`.
        self._accepts = np.where(can_move, price, open_ends)
        self._has_range = has_range = self._is_private & ~can_move.all(axis=0)
        has_range[list(on_step)] = True
        self._ends = np.where(has_range, open_ends, self._accepts)
        self._cheapest = CheapestOffers(rules, plan, span_mw)
        self._open_periods = np.zeros(len(rules.market.hours), dtype=bool)
        self._asked: dict[int, Quote] = {}
        self._asked_closer: set[tuple[int, int]] = set()
        # How far down an unknown cheapest offer is guessed to be, in price scales.
        self._reach, self._doubted = 1.0, set[int]()
        self._scales = np.zeros(len(parties))
        self._rounds, self._batch, self._is_asking_cheapest = 0, 1, False

    def prices_are_unique(self) -> bool:
        choice = self._rules.clearing_prices(
            self._accepted_plan, self._marginals(0.0), self._noise_mw
        )
        return choice is None or choice.are_unique()

    def questions(self, price_scale: float, brackets: Brackets | None = None) -> dict[int, Quote]:
        """The next quotes. If there are none, `plan` has the rule's prices.

        With `brackets`, a few are asked at a time, those likeliest to set a price first.
        """
        self._rounds, self._is_asking_cheapest = self._rounds + 1, False
        self.plan = self._chosen(-self._reach * _scales(price_scale, self._accepted_plan.price))
        price_scale = max(price_scale, self.plan.price_scale)
        self._scales = _scales(price_scale, self.plan.price)
        self._asked = (
            self._doubts(brackets)
            or self._cheapest_questions(price_scale, brackets)
            or self._closer_questions()
        )
        if self._asked and self._rounds > _MOST_ROUNDS:
            raise NoEquilibrium(
                "several prices clear, and the answers do not show those of the rule"
            )
        return self._asked

    def hear(self, n: int, quote: Quote, mw: float) -> None:
        if quote is not self._asked.get(n):
            return
        accepted = self._accepted_plan.price[n]
        side, outer = (0, min) if quote.price < accepted else (1, max)
        if self._is_asking_cheapest:
            self._cheapest.hear(n, quote, mw)
            if self._can_fall[n]:
                return
            side, outer = 1, max
        if mw == quote.mw:
            self._accepts[side, n] = outer(self._accepts[side, n], quote.price)
            self._ends[side, n] = outer(self._ends[side, n], quote.price)
        else:
            shown = shown_price(quote, mw)
            shown = 0.0 if abs(shown) <= SAME_PRICE * self._scales[n] else shown
            self._accepts[side, n] = self._ends[side, n] = outer(shown, accepted)

    def _doubts(self, brackets: Brackets | None) -> dict[int, Quote]:
        """To those who are not known to accept the plan's price."""
        price = self.plan.price
        gap = price - np.clip(price, *self._accepts)
        doubters = np.flatnonzero(self._is_private & (np.abs(gap) > SAME_PRICE * self._scales))
        asked: list[int] = doubters.tolist()
        if brackets is not None:
            # How far beyond the price its cost may lie. With no room, it is sure to accept.
            room = {
                n: brackets[n][1] - price[n] if gap[n] < 0 else price[n] - brackets[n][0]
                for n in asked
            }
            unsure = sorted((n for n in asked if room[n] > 0), key=room.__getitem__, reverse=True)
            asked = [n for n in asked if room[n] <= 0] + unsure[: self._batch]
            self._batch *= 1 + bool(unsure)
        if self._doubted.intersection(asked):
            # The guess is leading a price down step by step.
            self._reach = min(10 * self._reach, FARTHEST**4)
        self._doubted = set(asked)
        return {n: self._quote(n, price[n], abs(gap[n])) for n in asked}

    def _closer_questions(self) -> dict[int, Quote]:
        """Just beyond the plan's price, wherever a plant is not known to accept that.

        This makes exact a cost that sets a price, and finds one that ties with it.
        """
        step, price, quotes = _STEP * self._scales, self.plan.price, {}
        is_near = (np.abs(self._accepts - price) < step / 2) & self._has_range
        for side, n in np.argwhere(is_near).tolist():
            if (side, n) not in self._asked_closer and n not in quotes:
                self._asked_closer.add((side, n))
                beyond = self._accepts[side, n] + (step[n] if side else -step[n])
                quotes[n] = self._quote(n, beyond, self._scales[n] / 5)
        return quotes

    def _cheapest_questions(
        self, price_scale: float, brackets: Brackets | None
    ) -> dict[int, Quote]:
        """Most prices are the same whatever the cheapest offer is, and then nobody is asked."""
        market, plans = self._rules.market, (self.plan, self._chosen(FARTHEST * self._scales))
        low, high = map(self._rules.bus_prices, plans)
        differs = np.abs(high - low) > 10 * SAME_PRICE * _scales(price_scale, np.nan_to_num(low))
        self._open_periods |= differs.reshape(len(market.hours), -1).any(axis=1)
        plants = (n for n in market.choosers if self._open_periods[market.participants[n].period])
        floors = {n: floor for n, (floor, _) in brackets.items()} if brackets else None
        quotes = self._cheapest.questions(plants, self._scales, floors)
        self._is_asking_cheapest = bool(quotes)
        return quotes

    def _quote(self, n: int, price: float, gap: float) -> Quote:
        return hair_quote(self._mw[n], price, gap, self._span_mw[n], self._accepted_plan.profile[n])

    def _chosen(self, guess: Floats) -> Plan:
        choice = self._rules.clearing_prices(
            self._accepted_plan, self._marginals(guess), self._noise_mw
        )
        assert choice is not None
        return choice.chosen()

    def _marginals(self, guess: Floats | float) -> Marginals:
        """A cheapest offer that is not known is put `guess` from the plant's price."""
        known = np.where(self._can_fall, self._accepts[0], self._accepted_plan.price)
        guessed = known + np.where(self._can_fall, np.minimum(guess, 0.0), guess)
        cheapest = np.where(self._is_private, guessed, self._public_price)
        cheapest[list(self._cheapest.known)] = list(self._cheapest.known.values())
        return Marginals(self._ends[0], self._ends[1], cheapest)


def _scales(market_scale: float, prices: Floats) -> Floats:
    return np.array([own_scale(market_scale, abs(price)) for price in prices.tolist()])


class CheapestOffers:
    """Finds each island's cheapest offer, towards which the price rule draws its prices.

    Each plant is asked if it would leave its minimum at the best offer so far. One that would not
    has shown only a floor, so asking a few at a time exposes few.
    """

    def __init__(self, rules: Planner, plan: Plan, span_mw: Floats) -> None:
        self._rules, self._plan, self._span_mw = rules, plan, span_mw
        # By plant: its marginal cost at its minimum, or infinity if that is not the cheapest.
        self.known: dict[int, float] = {}
        self._noise: dict[int, float] = {}
        self._misses, self._beaten_by = Counter[int](), dict[int, float]()
        self._batch = 1

    def questions(
        self, plants: Iterable[int], scales: Floats, floors: Mapping[int, float] | None
    ) -> dict[int, Quote]:
        """With `floors` on their costs, a few of each island are asked, the lowest first."""
        best: dict[int, float] = {}
        for n, offer in self.known.items():
            best[self._island[n]] = min(offer, best.get(self._island[n], math.inf))
        quotes, asked = {}, Counter[int]()
        for n in sorted(plants, key=floors.__getitem__ if floors else None):
            island = self._island[n]
            offer = best.get(island, math.inf)
            scale = max(scales[n], abs(offer) if offer < math.inf else 0.0)
            if n in self.known:
                if self.known[n] == offer and self._noise.pop(n, 0.0) > _EXACT * scale:
                    quotes[n] = self._quote(n, offer + _NEAR * scale, scale / 10)
            elif floors is None or asked[island] < self._batch:
                asked[island] += 1
                self._beaten_by[n], reach = offer, FARTHEST ** (1 + self._misses[n]) * scales[n]
                if offer < math.inf:
                    quotes[n] = self._quote(n, offer, scale)
                else:
                    quotes[n] = self._quote(n, self._plan.price[n] + reach, reach)
        self._batch *= 1 + (bool(quotes) and bool(best))
        return quotes

    def hear(self, n: int, quote: Quote, mw: float) -> None:
        if mw > quote.mw:
            if n not in self.known:
                self._noise[n] = price_noise(quote)
            self.known[n] = shown_price(quote, mw)
        elif self._beaten_by[n] < math.inf or self._misses[n] >= _MOST_MISSES:
            self.known.setdefault(n, math.inf)
        else:
            self._misses[n] += 1

    @cached_property
    def _island(self) -> list[int]:
        market = self._rules.market
        if not self._rules.uses_lines:
            return [party.period for party in market.participants]
        islands: list[int] = Physics.of(market.grid).island[market.nodes].tolist()
        return islands

    def _quote(self, n: int, price: float, gap: float) -> Quote:
        min_mw = self._rules.market.participants[n].min_mw
        return hair_quote(min_mw, price, gap, self._span_mw[n], self._plan.profile[n])


def hair_quote(mw: float, price: float, gap: float, span_mw: float, message: Message) -> Quote:
    """A quote so stiff that a marginal cost `gap` away from `price` moves a plant by a hair."""
    hair_mw = min(max(HAIR * abs(mw), 1e-12 * span_mw), span_mw / 10)
    return Quote(float(mw), float(price), min(float(gap / hair_mw), LARGEST_NUMBER), 0.0, message)


def price_noise(quote: Quote) -> float:
    return 8 * sys.float_info.epsilon * (abs(quote.price) + quote.stiffness * abs(quote.mw))


def shown_price(quote: Quote, mw: float) -> float:
    """Without the digits below round-off, which would make a price depend on the path."""
    shown = quoted_price(quote, mw)
    noise = max(price_noise(quote), 1e-11 * abs(shown), 1e-300)
    return round(shown, -math.ceil(math.log10(noise)))
