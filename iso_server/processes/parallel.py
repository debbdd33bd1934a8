"""`guided` for negotiated vcg: several markets side by side, on one estimate of each curve.

Once every market is at rest, one more round asks for the reports. A round waits for all answers.
"""

import math
from collections import defaultdict
from collections.abc import Sequence, Set
from typing import NamedTuple, Self

import numpy as np

from iso_server.history.ending import Difference, Direction, Disclosed, Residuals, ShownPoint
from iso_server.processes.base import AtRest, Exchanged, Process, Round
from iso_server.processes.certificate import Certifier
from iso_server.processes.cost_bounds import CostBounds
from iso_server.processes.guided import Guided
from iso_server.settings import Settings
from mechanisms.arrays import EMPTY, Floats
from mechanisms.consensus import quoted_price
from mechanisms.errors import BadMessage, Infeasible, NoEquilibrium
from mechanisms.exchange import SILENCE, Answer, Message, Quote
from mechanisms.interface import Mechanism, Profile
from mechanisms.model.assets.plant import Participant
from mechanisms.model.market import traded_mw
from mechanisms.parallel.rules import NegotiatedVcg
from mechanisms.parallel.seat import answers_in, bundled_quotes

# The other markets open when the real one is at rest, or after this many rounds. What it has
# learned by then saves each of them as many solves.
_HEAD_START = 8
# Of a plant's capacity, or of all that is traded: a smaller move is round-off, and needs no report.
_LEAST_MOVE = 1e-10


class _Question(NamedTuple):
    """All of a quote that its answer depends on."""

    price: float
    mw: float
    stiffness: float
    slack_mw: float
    direction_only: bool


class _Negotiation:
    """One market's process, with each plant's last quote there and its answer."""

    def __init__(self, process: Guided) -> None:
        self.process = process
        self.last: dict[int, Exchanged] = {}
        self.rest: AtRest | None = None

    def hear(self, n: int, quote: Quote, answer: Answer) -> ShownPoint | Direction:
        self.last[n] = quote, answer
        return self.process.hear(n, quote, answer)[0]


class _Plant:
    """What one plant has answered in any market, so that it is asked nothing twice."""

    def __init__(self, party: Participant, bounds: CostBounds) -> None:
        self.party, self.bounds = party, bounds
        self.answers: dict[_Question, Answer] = {}
        # The markets that wait for its answer to each question of the newest round.
        self.asked: dict[_Question, list[tuple[_Negotiation, Quote]]] = {}
        # It has kept to its minimum at the first of these prices, and to its maximum at the second.
        self._floor, self._ceiling = -math.inf, math.inf

    def known_answer(self, quote: Quote, question: _Question) -> Answer | None:
        if quoted_price(quote, self.party.min_mw) <= self._floor:
            return Answer(SILENCE, self.party.min_mw)
        if quoted_price(quote, self.party.max_mw) >= self._ceiling:
            return Answer(SILENCE, self.party.max_mw)
        return self.answers.get(question)

    def hear(self, n: int, bundle: Answer) -> list[ShownPoint | Direction]:
        low, high, disclosed = self.party.min_mw, self.party.max_mw, []
        answers = answers_in(bundle, len(self.asked))
        for (question, waiting), answer in zip(self.asked.items(), answers, strict=True):
            if not low <= answer.mw <= high:
                raise BadMessage(f"its output of {answer.mw:g} MW is outside {low:g} to {high:g}")
            said, *_ = [market.hear(n, quote, answer) for market, quote in waiting]
            self.bounds.add(said, waiting[0][1])
            self.answers[question] = answer
            disclosed.append(said)
            if isinstance(said, ShownPoint) and said.mw == low:
                self._floor = max(self._floor, said.price)
            elif isinstance(said, ShownPoint) and said.mw == high:
                self._ceiling = min(self._ceiling, said.price)
        return disclosed


class Parallel(Process):
    def __init__(self, rules: Mechanism, settings: Settings, certifier: Certifier | None) -> None:
        super().__init__(rules, settings, certifier)
        assert isinstance(rules, NegotiatedVcg)
        self._rules, parties = rules, rules.market.participants
        self._real = _Negotiation(Guided(rules, settings, None, rules.real))
        # By owner. That of an owner that has stopped trading is kept, in case it starts again.
        self._without: dict[str, _Negotiation] = {}
        self._open = [self._real]
        self._plants = {n: _Plant(parties[n], self.bounds(n)) for n in rules.market.choosers}
        self._rounds, self._is_reporting = 0, False

    def opening(self) -> Profile:
        return self._rules.opening()

    def hear(self, n: int, quote: Quote, answer: Answer) -> Sequence[Disclosed]:
        plant, message = self._plants[n], answer.message
        if message.quantities.tolist() != quote.message.quantities.tolist():
            raise BadMessage("its message names other outputs than it was asked about")
        if quote.advice:
            return plant.hear(n, answer)
        self._rules.check(n, message)
        assert self._rules.gain_scale is not None
        noise = self.default_tolerance * self._rules.gain_scale * plant.party.capacity_mw
        outputs_mw, costs = message.quantities.tolist(), message.prices.tolist()
        plant.bounds.check_report(outputs_mw, [0.0, *costs], noise)
        return [Difference(outputs_mw[0], *own) for own in zip(outputs_mw[1:], costs, strict=True)]

    def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
        if late:
            return None
        if self._is_reporting:
            return self._real.rest
        self._rounds += 1
        weighed = {market: len(market.process.trace) for market in self._open}
        quoted = {self._real: self._step(self._real)}
        self._open = [self._real]
        if self._real.process.plan and (self._real.rest or self._rounds > _HEAD_START):
            for owner in self._rules.traders(self._outputs_mw(self._real)):
                quotes = self._step_without(owner)
                quoted[self._without[owner]] = quotes
                self._open.append(self._without[owner])
        if gaps := [gap for own, seen in weighed.items() for gap in own.process.trace[seen:]]:
            self.trace.append(Residuals(*map(max, zip(*gaps, strict=True))))
        is_at_rest = all(market.rest for market in self._open)
        return self._ask_for_reports() if is_at_rest else self._ask(quoted)

    def proven_regret(self, n: int, last: Exchanged, mw: float) -> float:
        regret = super().proven_regret
        said = (market.last[n] for market in self._open if n in market.last)
        move_mw = _LEAST_MOVE * self._parties[n].capacity_mw
        return max(regret(n, own, own[1].mw + move_mw) for own in said)

    def declined(self) -> None:
        self._is_reporting = False
        for market in (self._real, *self._without.values()):
            market.rest = None
            market.process.declined()

    def recall(self, n: int, point: ShownPoint) -> None:
        self._real.process.recall(n, point)

    def inherit(self, previous: Self) -> None:
        self._real.process.inherit(previous._real.process)

    def _step(self, market: _Negotiation) -> dict[int, Quote]:
        """Its next quotes, unless it is at rest."""
        step = market.rest or market.process.step(self._rules.real.opening(), set())
        if isinstance(step, Round):
            return dict(step.quotes)
        market.rest = step
        return {}

    def _step_without(self, owner: str) -> dict[int, Quote]:
        rules, real = self._rules, self._real.process
        if owner not in self._without:
            process = Guided(rules, self.settings, None, rules.without(owner), real)
            self._without[owner] = _Negotiation(process)
        try:
            return self._step(self._without[owner])
        except NoEquilibrium as error:
            raise NoEquilibrium(f"in the market without {owner}, {error}") from error
        except Infeasible as error:
            rules.shed_without(owner, error)
        del self._without[owner]
        return self._step_without(owner)

    def _ask(self, quoted: dict[_Negotiation, dict[int, Quote]]) -> Round:
        asked: dict[int, dict[_Question, list[tuple[_Negotiation, Quote]]]] = defaultdict(dict)
        for market, quotes in quoted.items():
            for n, q in quotes.items():
                question = _Question(q.price, q.mw, q.stiffness, q.slack_mw, q.direction_only)
                if answer := self._plants[n].known_answer(q, question):
                    market.hear(n, q, answer)
                else:
                    asked[n].setdefault(question, []).append((market, q))
        bundles = {}
        for n, plant in self._plants.items():
            # In order of price, which does not show whose market each is for.
            plant.asked = {question: asked[n][question] for question in sorted(asked[n])}
            bundles[n] = bundled_quotes([waiting[0][1] for waiting in plant.asked.values()])
        return Round(bundles, {len(self._rules.parties): SILENCE})

    def _outputs_mw(self, market: _Negotiation) -> Floats:
        """Its plan's. At rest, each owner's are its own answers, so that reports are on points."""
        assert market.process.plan is not None
        mw = market.process.plan.mw.copy()
        if market.rest:
            mw[list(market.last)] = [answer.mw for _, answer in market.last.values()]
        return mw

    def _ask_for_reports(self) -> Round:
        rules, market = self._rules, self._rules.market
        capacity_mw = np.minimum(np.maximum(-market.min_mw, market.max_mw), traded_mw(market))
        real_mw, markets = self._outputs_mw(self._real), []
        for own in self._open:
            assert own.rest is not None
            mw = self._outputs_mw(own)
            stays = np.flatnonzero(
                np.abs(mw[: len(real_mw)] - real_mw) <= _LEAST_MOVE * capacity_mw
            )
            mw[stays] = real_mw[stays]
            markets.append((mw, own.rest.multipliers))
        record = rules.record(markets)
        self._is_reporting, self.notes = True, self._real.process.notes + rules.caveats(record)
        quotes = {
            n: Quote(own[0], message=Message(np.array(own), EMPTY))
            for n, own in rules.outputs_mw(record).items()
        }
        return Round(quotes, {len(rules.parties): record})
