"""The `local` process: each member solves its own small problem, and the ISO averages.

This is ADMM in its Douglas-Rachford form. One vector, `values − prices/penalty` by copy, holds the
whole state, and a plain step adds the members' moves to it.
"""

from collections import deque
from collections.abc import Set
from contextlib import suppress
from statistics import median, median_low
from typing import Self

import numpy as np

from iso_server.history.ending import Residuals, ShownPoint
from iso_server.processes.acceleration import Accelerator
from iso_server.processes.base import AtRest, Process, Round
from iso_server.processes.certificate import Certifier
from iso_server.processes.curve_estimate import CurveEstimate
from iso_server.processes.price_search import PriceSearch
from iso_server.settings import Settings
from mechanisms.arrays import EMPTY, Floats
from mechanisms.consensus import Accord, BestOutput, Finding, quoted_price
from mechanisms.errors import BadMessage, NoEquilibrium
from mechanisms.exchange import ON_STEP, Answer, Quote
from mechanisms.interface import Mechanism, Negotiated, Plan, Profile
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.market import traded_mw

# The first probe's price, and how it grows while it draws nobody off a bound.
_OPENING_PRICE, _PROBE_GROWTH, _MOST_PROBES = 30.0, 30.0, 7
_HIGHEST_PRICE = 1e15
# The penalty on a typical trade, as a share of the price scale.
_STIFFNESS = 0.15
# The price scale follows the members' prices once they have been this far off for so many rounds.
_OFF_SCALE, _OFF_SCALE_ROUNDS = 5.0, 8
# Residuals must fall to this share of the tolerance: a gain bound multiplies them by susceptances.
_PRECISION, _FINEST = 1e-2, 1e-11
# Round-off may leave less than the finest, so the close is tried in this many more rounds.
_MOST_FINEST_TRIES = 40
# No honest move is this many times the largest quantity in play, and no honest multiplier so
# high that it could push another's ring price out of the message space.
_ABSURD, _ABSURD_PRICE = 1e6, 1e24
_RECENT_POINTS = 12
_ROUND_OFF = 1e-13


class Local(Process):
    default_tolerance = 1e-4
    default_max_rounds = 3_000
    refuses = frozenset({"links", "dc-lines"})

    def __init__(
        self,
        rules: Mechanism,
        settings: Settings,
        certifier: Certifier | None,
    ) -> None:
        super().__init__(rules, settings, certifier)
        assert isinstance(rules, Negotiated) and certifier is not None
        self._rules, self._market, self._certifier = rules, rules.market, certifier
        self._consensus = consensus = rules.consensus()
        self._stand_ins = {n: StandIn(self._market.participants[n]) for n in consensus.members}
        self._traded_mw = traded_mw(self._market)
        # In these units the penalty is a plain distance.
        self._metric = np.sqrt(consensus.weights)
        self._accelerator = Accelerator(len(self._metric))
        self._precision = max(_PRECISION * self.tolerance, _FINEST)
        self._price_scale, self._least_scale = _OPENING_PRICE, 0.0
        self._probes = self._rounds_off_scale = self._finest_tries = 0
        self._largest_move_mw = 0.0
        self._point = EMPTY
        self._accord: Accord | None = None
        self._closing: Plan | None = None
        # The newest round's small problems, if it has any, and what they have given so far.
        self._problems: dict[int, Quote] = {}
        self._findings: dict[int, Finding] = {}
        self._latest: dict[int, Finding] = {}
        self._played: dict[int, Answer] = {}
        self._on_step: set[int] = set()

    def opening(self) -> Profile:
        return self._rules.opening()

    def hear(self, n: int, quote: Quote, answer: Answer) -> tuple[ShownPoint]:
        point = ShownPoint(answer.mw, quoted_price(quote, answer.mw))
        if quote.advice or quote is self._problems.get(n):
            finding = self._consensus.read(n, quote, answer)
            dearest = np.abs(finding.multipliers).max(initial=abs(finding.price))
            if np.abs(finding.moves).max() > self._largest_move_mw or dearest > _ABSURD_PRICE:
                raise BadMessage("its report is out of all proportion to the market")
            # As reported: the ISO's own solution may miss a bound, and so show a false cost.
            point = ShownPoint(finding.mw, finding.price)
            if (checked := self._consensus.checked(n, quote, answer)) is not answer:
                finding = self._consensus.read(n, quote, checked)
            if quote is self._problems.get(n):
                self._findings[n] = finding
        (self._on_step.add if ON_STEP in answer.report else self._on_step.discard)(n)
        self._stand_ins[n].add(point)
        return (point,)

    def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
        if (plan := self._closing) is not None:
            if late:
                return None
            if all(profile[n] == plan.profile[n] for n in self._market.choosers):
                search = PriceSearch(self._rules, plan, {}, self._on_step, self.tolerance)
                scale = max(plan.price_scale, self._least_scale)
                return AtRest(plan.multipliers, scale, search.prices_are_unique())
            self.declined()
        if self._accord is None:
            return self._open(profile)
        if not self._problems:
            if not self.trace:
                self._check_feasible()
            return self._pose(self._accord)
        if late and not self._findings:
            return None
        return self._advance(self._accord, late)

    def declined(self) -> None:
        self._closing = None
        self._precision = max(self._precision / 10, _FINEST)

    def recall(self, n: int, point: ShownPoint) -> None:
        self._stand_ins[n].add(point)

    def inherit(self, previous: Self) -> None:
        if previous._accord is None or previous._price_scale > 1e9 * previous._least_scale:
            return
        self._price_scale, self._least_scale = previous._price_scale, previous._least_scale
        self._accord = accord = self._consensus.start(self._price_scale)
        earlier = {name: k for k, name in enumerate(previous._consensus.names)}
        places = np.array([earlier.get(name, -1) for name in self._consensus.names])
        for fresh, known in zip(accord, previous._accord, strict=True):
            fresh[places >= 0] = known[places[places >= 0]]
        if self._consensus.names == previous._consensus.names:
            self._accelerator = previous._accelerator
            self._accelerator.restart()

    @property
    def _stiffness(self) -> float:
        return _STIFFNESS * self.stiffness_factor * self._price_scale / self._consensus.unit_mw

    def _open(self, profile: Profile) -> Round:
        """Learn the scale of prices, which sets the penalty, and then begin."""
        if not self._probes:
            self._check_feasible()
        shown = (stand_in.marginal for stand_in in self._stand_ins.values())
        prices = [price for price in shown if price and abs(price) > 1e-12 * self._price_scale]
        if not prices and self._market.choosers and self._probes < _MOST_PROBES:
            self._price_scale = _OPENING_PRICE * _PROBE_GROWTH**self._probes
            self._probes += 1
            return Round({n: self._probe(n, profile) for n in self._market.choosers})
        self._price_scale = median(map(abs, prices)) if prices else _OPENING_PRICE
        self._least_scale = 1e-3 * self._price_scale
        return self._pose(self._consensus.start(median_low(prices or [0.0])))

    def _check_feasible(self) -> None:
        """Raise Infeasible if no costs could clear. Reads public data only, and keeps nothing."""
        parties = (self._market.participants[n] for n in self._market.choosers)
        with suppress(NoEquilibrium):
            self._rules.plan([Curve((p.min_mw, p.max_mw), (1.0, 2.0)) for p in parties])

    def _probe(self, n: int, profile: Profile) -> Quote:
        party = self._market.participants[n]
        ends = np.clip([-self._traded_mw, self._traded_mw], party.min_mw, party.max_mw)
        stiffness = 3 * self.stiffness_factor * self._price_scale / self._span_mw(n)
        return Quote(float(ends.mean()), self._price_scale, stiffness, 0.0, profile[n])

    def _span_mw(self, n: int) -> float:
        party = self._market.participants[n]
        return min(party.max_mw - party.min_mw, 2 * self._traded_mw)

    def _pose(self, accord: Accord) -> Round:
        pulled = accord.values - accord.prices / (self._stiffness * self._consensus.weights)
        return self._quote(self._metric * pulled)

    def _quote(self, point: Floats) -> Round:
        consensus, parties = self._consensus, self._market.participants
        largest_mw = max(float(np.abs(point).max()), self._traded_mw)
        if max(self._price_scale, self._stiffness * largest_mw / _ABSURD) > _HIGHEST_PRICE:
            raise NoEquilibrium("no price, however high, draws the output that the load needs")
        self._largest_move_mw = max(self._largest_move_mw, _ABSURD * largest_mw)
        self._point, self._findings = point, {}
        self._accord = consensus.average(point / self._metric, self._stiffness)
        self._problems, profile = consensus.quotes(self._accord, self._stiffness, self._latest)
        self._played = {n: self._play(n) for n in consensus.members if not parties[n].has_choice}
        played = {n: answer.message for n, answer in self._played.items()}
        stakeless = dict(enumerate(profile[len(parties) :], len(parties)))
        return Round({n: self._problems[n] for n in self._market.choosers}, played | stakeless)

    def _play(self, n: int) -> Answer:
        supply = self._stand_ins[n].supply(self._price_scale)
        return self._consensus.solve(n, supply, self._problems[n])

    def _advance(self, accord: Accord, late: Set[int]) -> Round | None:
        consensus = self._consensus
        self._latest = findings = {
            n: self._findings.get(n)
            or consensus.read(n, quote, self._played.get(n) or self._play(n))
            for n, quote in self._problems.items()
        }
        moves = np.concatenate([finding.moves for finding in findings.values()])
        gap_mw = float(np.abs(moves * consensus.leverage_mw).max())
        price_gap = self._stiffness * gap_mw
        is_still = max(gap_mw / consensus.unit_mw, price_gap / self._price_scale) <= self._precision
        if is_still and late:
            # A stand-in may keep the others moving, but only real answers can end it.
            return None
        self.trace.append(Residuals(gap_mw, price_gap, consensus.imbalance_mw(accord, findings)))
        if is_still and (closing := self._close(accord, findings)):
            return closing
        if self._rescale(sorted(abs(finding.price) for finding in findings.values())):
            return self._pose(accord)
        return self._quote(self._accelerator.next_point(self._point, self._metric * moves))

    def _rescale(self, sizes: list[float]) -> bool:
        # The upper quartile heeds neither a few wild prices nor a region where they are zero.
        wanted = max(sizes[3 * len(sizes) // 4], self._least_scale)
        is_off = not 1 / _OFF_SCALE < wanted / self._price_scale < _OFF_SCALE
        self._rounds_off_scale = (self._rounds_off_scale + self._accelerator.is_on_course) * is_off
        if self._rounds_off_scale < _OFF_SCALE_ROUNDS:
            return False
        self._price_scale, self._rounds_off_scale = wanted, 0
        self._accelerator = Accelerator(len(self._metric))
        return True

    def _close(self, accord: Accord, findings: dict[int, Finding]) -> Round | None:
        """Quote the profile in which all agree, unless someone could not yet confirm it."""
        noise = 10 * self._precision * self._price_scale
        plan, certifier = self._consensus.closing(accord, findings, noise), self._certifier
        outcome = self._rules.outcome(plan.profile, plan.multipliers)
        gains = certifier.known_gains(plan.profile, plan.multipliers, outcome)
        doubt, _ = certifier.doubt(gains, max(plan.price_scale, self._least_scale))
        if doubt > 1 and self._market.losses:
            # No precision mends a negative price at a lossy line.
            self._rules.vet(plan.profile, plan.multipliers)
        self._finest_tries += doubt > 1 and self._precision == _FINEST
        if self._finest_tries > _MOST_FINEST_TRIES:
            raise NoEquilibrium(
                f"round-off in the local process exceeds the tolerance of {self.tolerance:g}; "
                "raise the tolerance, or use guided"
            )
        if doubt > (1 / 2 if self._precision > _FINEST else 1):
            self.declined()
            return None
        self._closing, self._problems, quotes = plan, {}, {}
        for n in self._market.choosers:
            span_mw, price = self._span_mw(n), float(plan.price[n])
            stiffness, slack_mw = self._price_scale / span_mw, self.tolerance * span_mw
            quotes[n] = Quote(findings[n].mw, price, stiffness, slack_mw, plan.profile[n])
        return Round(quotes, {n: m for n, m in enumerate(plan.profile) if n not in quotes})


class StandIn:
    """Answers for a participant that is late. It draws no curve until one is needed."""

    def __init__(self, party: Participant) -> None:
        self._party = party
        self._points = deque[ShownPoint](maxlen=_RECENT_POINTS)
        self._estimate = CurveEstimate(party.min_mw, party.max_mw)
        # The latest marginal cost shown inside the range.
        self.marginal: float | None = None

    def add(self, point: ShownPoint) -> None:
        self._points.append(point)
        if self._party.min_mw < point.mw < self._party.max_mw:
            self.marginal = point.price

    def supply(self, price_scale: float) -> BestOutput:
        if self._party.is_fixed:
            return lambda price, anchor_mw, stiffness: self._party.max_mw
        if (price := self._party.public_price) is not None:
            return Curve((self._party.min_mw, self._party.max_mw), (price, price)).best_mw
        while self._points:
            point = self._points.popleft()
            self._estimate.add(point, _ROUND_OFF * max(abs(point.price), price_scale))
        return self._estimate.curve(price_scale).best_mw
