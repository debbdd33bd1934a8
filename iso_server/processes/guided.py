"""The `guided` process: learn each supply curve from the answers, and quote its optimum."""

import math
from collections.abc import Set
from dataclasses import replace
from typing import Self

from iso_server.history.ending import RULE_REFUSED, Direction, Residuals, ShownPoint
from iso_server.processes.base import AtRest, Process, Round
from iso_server.processes.certificate import Certifier
from iso_server.processes.least_disclosure import LeastDisclosure
from iso_server.processes.price_search import PriceSearch
from iso_server.processes.supply_estimates import SupplyEstimates
from iso_server.settings import Settings
from mechanisms.arrays import EMPTY
from mechanisms.consensus import quoted_price
from mechanisms.errors import NoEquilibrium
from mechanisms.exchange import ON_STEP, WANTS, Answer, Quote
from mechanisms.interface import Mechanism, Negotiated, Plan, Planner, Profile
from mechanisms.model.curves import Curve
from mechanisms.model.market import tradable_mw

# Where the probes begin. After them the scale is the market's own mean |price|.
_OPENING_PRICE = 30.0
_HIGHEST_PRICE = 1e18
# A quote this much softer than usual draws the answer to the nearest kink, or to a bound.
_SOFT = 1e-3
# As a share of the price scale: the solver's error, which a soft quote turns into many MW.
_PRICE_ROUND_OFF = 1e-10
# If the rule's prices are refused this often, the period settles at those that all accepted.
_MOST_SEARCHES = 3


class Guided(Process):
    def __init__(
        self,
        rules: Mechanism,
        settings: Settings,
        certifier: Certifier | None,
        part: Planner | None = None,
        beside: "Guided | None" = None,
    ) -> None:
        """`part` is one of several markets under these rules, which share their estimates."""
        super().__init__(rules, settings, certifier)
        assert isinstance(rules, Negotiated)
        self._rules: Planner = part or rules
        market = rules.market
        self._choosers = self._rules.market.choosers
        volume_mw = tradable_mw(market.participants) / len(market.hours)
        self._volume_mw = math.inf if market.demand else volume_mw
        hides = settings.disclosure == "least"
        max_rounds = settings.max_rounds or self.default_max_rounds
        self._estimates: SupplyEstimates = (
            beside._estimates if beside else SupplyEstimates(market, self._volume_mw, hides)
        )
        self._least = LeastDisclosure(self._estimates, max_rounds) if hides else None
        self._price_scale: float = beside._price_scale if beside else _OPENING_PRICE
        self._precision = self.tolerance / 10
        self._plan: Plan | None = None
        self._curves: dict[int, Curve] = {}
        # The newest round's, and those that all accepted before a search for prices began.
        self._quotes: dict[int, Quote] = {}
        self._accepted: dict[int, Quote] = {}
        self._soft: set[int] = set()
        self._gaps_mw: dict[int, float] = {}
        self._answers_mw: dict[int, float] = {}
        self._on_step: set[int] = set()
        self._stale, self._is_probing = True, False
        self._search: PriceSearch | None = None
        self._searches = 0
        # None until the prices of the plan in hand are those of the rule.
        self._unique_prices: bool | None = None

    @property
    def plan(self) -> Plan | None:
        """The newest, which all have accepted once the process is at rest."""
        return self._plan

    def opening(self) -> Profile:
        return self._rules.opening()

    def hear(self, n: int, quote: Quote, answer: Answer) -> tuple[ShownPoint | Direction]:
        if quote.direction_only and len(wants := answer.report.get(WANTS, EMPTY)):
            return (self._hear_direction(n, quote, 1 if wants[0] > 0 else -1),)
        gap_mw, is_current = answer.mw - quote.mw, quote is self._quotes[n]
        point = ShownPoint(answer.mw, quoted_price(quote, answer.mw))
        if is_current:
            self._gaps_mw[n], self._answers_mw[n] = gap_mw, answer.mw
            (self._on_step.add if ON_STEP in answer.report else self._on_step.discard)(n)
        if self._search is not None:
            self._search.hear(n, quote, answer.mw)
            return (point,)
        if is_current:
            self._stale |= answer.message != quote.message
            if self._least and self._plan and n in self._least.questioned:
                self._stale, self._gaps_mw[n] = True, answer.mw - float(self._plan.mw[n])
        elif n in self._curves:
            gap_mw = answer.mw - self._curves[n].best_mw(quote.price, quote.mw, quote.stiffness)
        expected = n in self._curves and abs(gap_mw) <= quote.slack_mw
        self._stale |= not expected
        largest = abs(quote.price) + quote.stiffness * (abs(quote.mw) + abs(answer.mw))
        self._estimates.add(n, point, largest, n in self._soft and is_current, expected)
        return (point,)

    def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
        if late and not self._stale:
            return None
        self._weigh_answers()
        if self._plan is not None and not self._stale:
            return self._settle_prices(self._plan)
        self._stale, self._unique_prices = False, None
        estimates = self._estimates.distinct()
        if estimates and all(estimate.is_blank for estimate in estimates):
            return self._probe(profile)
        if self._is_probing and (price_scale := self._next_probe()):
            self._price_scale = price_scale
            return self._probe(profile)
        self._is_probing = False

        self._curves = self._estimates.curves(self._choosers, self._price_scale)
        plan = self._rules.plan(list(self._curves.values()))
        self._adopt(plan)
        mw, price = plan.mw.tolist(), plan.price.tolist()
        self._soft = {
            n
            for n, curve in self._curves.items()
            if self._estimates[n].has_steps and self._estimates[n].knows_price_at(mw[n], curve)
        }
        quotes = {n: self._quote(n, mw[n], price[n], plan.profile) for n in self._choosers}
        if self._least:
            quotes = self._least.quotes(quotes, self._price_scale, late)
        return self._round(quotes)

    def declined(self) -> None:
        self._stale = True
        self._precision = max(self._precision / 10, 1e-13)

    def recall(self, n: int, point: ShownPoint) -> None:
        self._estimates.add(n, point, 100 * abs(point.price))

    def inherit(self, previous: Self) -> None:
        self._estimates.inherit(previous._estimates)
        if previous._price_scale < _HIGHEST_PRICE:
            self._price_scale = previous._price_scale

    def _hear_direction(self, n: int, quote: Quote, wants: int) -> Direction:
        said, estimate = Direction(quote.mw, quote.price, wants), self._estimates[n]
        self._estimates.add(n, said)
        self._stale, self._search = True, None
        if quote is self._quotes[n]:
            # The most that the gap can be.
            self._gaps_mw[n] = (estimate.max_mw if wants > 0 else estimate.min_mw) - quote.mw
        return said

    def _adopt(self, plan: Plan) -> None:
        # A market whose prices are all zero still needs a scale for its quotes and allowed gains.
        least_scale = 1e-3 * (self._estimates.typical_cost() or _OPENING_PRICE)
        self._plan, self._price_scale = plan, max(plan.price_scale, least_scale)
        if self._price_scale > _HIGHEST_PRICE:
            raise NoEquilibrium("no price, however high, draws the output that the load needs")

    def _round(self, quotes: dict[int, Quote]) -> Round:
        assert self._plan is not None
        self._quotes = quotes
        return Round(quotes, {n: m for n, m in enumerate(self._plan.profile) if n not in quotes})

    def _settle_prices(self, plan: Plan) -> Round | AtRest:
        """All accept the plan. If other prices would clear it too, move to those of the rule."""
        if self._unique_prices is None and plan.unique_prices and not self._on_step:
            self._unique_prices = True
        if self._search is None and self._unique_prices is None:
            search = PriceSearch(self._rules, plan, self._answers_mw, self._on_step)
            self._unique_prices = search.prices_are_unique()
            self._searches += not self._unique_prices
            if not self._unique_prices and self._searches <= _MOST_SEARCHES:
                self._search, self._accepted = search, self._quotes
        if self._search is None:
            is_refused = self._searches > _MOST_SEARCHES and not self._unique_prices
            self.notes = (RULE_REFUSED,) * is_refused
            return AtRest(plan.multipliers, self._price_scale, bool(self._unique_prices))
        brackets = (
            {n: self._estimates[n].cost_range() for n in self._choosers} if self._least else None
        )
        if questions := self._search.questions(self._price_scale, brackets):
            return self._round(self._accepted | questions)
        plan, self._unique_prices = self._search.plan, self._search.prices_are_unique()
        self._search, self._soft, scale = None, set(), self._price_scale
        self._adopt(plan)
        quotes = {}
        for n in self._choosers:
            # Everyone is known to accept, so a firm quote discloses nothing, and absorbs round-off.
            span_mw, price = self._estimates[n].span_mw, float(plan.price[n])
            stiffness = 3 * max(self._estimates[n].scale(scale, price), abs(price)) / span_mw
            slack_mw = 3 * self._precision * span_mw
            quotes[n] = replace(
                self._accepted[n],
                price=price,
                stiffness=stiffness,
                slack_mw=slack_mw,
                message=plan.profile[n],
            )
        return self._round(quotes)

    def _probe(self, profile: Profile) -> Round:
        """Until the scale is known, a solve tells nothing: ask about the middle of the range."""
        self._is_probing = True
        self._quotes, traded_mw = {}, (-self._volume_mw, self._volume_mw)
        for n in self._choosers:
            estimate = self._estimates[n]
            low, high = (min(max(mw, estimate.min_mw), estimate.max_mw) for mw in traded_mw)
            self._quotes[n] = self._quote(n, (low + high) / 2, self._price_scale, profile)
        if self._least:
            self._quotes = self._least.probes(self._quotes)
        return Round(self._quotes)

    def _next_probe(self) -> float | None:
        """Another price to try, if the last one was far off the market's currency."""
        estimates, price = self._estimates.distinct(), self._price_scale
        unmoved = sum(estimate.is_out_of_reach for estimate in estimates)
        is_too_low = 2 * unmoved > len(estimates) and price < 1e12
        if self._least:
            return self._least.next_probe(price, is_too_low)
        # A firm quote is answered inside the range even if it overshoots.
        return price * (1 + 99 * min(self.stiffness_factor, 1)) if is_too_low else None

    def _quote(self, n: int, mw: float, price: float, profile: Profile) -> Quote:
        estimate = self._estimates[n]
        span_mw, scale = estimate.span_mw, estimate.scale(self._price_scale, price)
        price_span = max(scale, abs(price), estimate.bracket())
        stiffness = 3 * self.stiffness_factor * price_span / span_mw
        softness = _SOFT if n in self._soft else 1.0
        # Within this, both the output and the marginal cost are off by `precision` at most.
        slack_mw = self._precision * min(span_mw, scale / (stiffness * softness))
        if n in self._soft:
            stiffness *= _SOFT
            slack_mw = max(slack_mw, _PRICE_ROUND_OFF * scale / stiffness)
        return Quote(mw, price, stiffness, slack_mw, profile[n])

    def _weigh_answers(self) -> None:
        gaps, self._gaps_mw = self._gaps_mw, {}
        if gaps:
            self.trace.append(
                Residuals(
                    output_mw=max(map(abs, gaps.values())),
                    price=max(abs(gap) * self._quotes[n].stiffness for n, gap in gaps.items()),
                    imbalance_mw=abs(sum(gaps.values())),
                )
            )
