"""What each plant gets from a lie: by the mechanism's outcome function, or by a real session."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from mechanisms.arrays import EMPTY
from mechanisms.errors import BadMessage, Infeasible, InputError, NoEquilibrium
from mechanisms.exchange import SILENCE, Answer, Call, Message, Turn
from mechanisms.interface import Negotiated, Outcome
from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from mechanisms.registry import rules_class
from mechanisms.sealed import bids
from mechanisms.sealed.auction import sealed_answer
from nashgrid.result import Result
from nashgrid.studies.moves import HONEST, Move, Moves
from nashgrid.studies.study_market import StudyMarket
from producer_client.strategies.fleet import supply_curve
from producer_client.strategy import Position, Strategy


class Award(NamedTuple):
    """`price` is at the plant's bus, and `error` is the payment's standard error."""

    mw: float
    price: float
    payment: float
    profit: float
    error: float = 0.0


@dataclass(frozen=True)
class Settlement:
    """By plant, for those with a cost. Over a horizon the figures are means."""

    awards: dict[str, Award]
    # What the demand curve buys.
    demand_mw: float = 0.0
    # Each period's own, if a session made it.
    periods: tuple["Settlement", ...] = ()

    def total(self, plants: Iterable[str], figure: str = "profit") -> float:
        return math.fsum(getattr(self.awards[p], figure) for p in plants if p in self.awards)


def settlement_of(result: Result) -> Settlement | None:
    """None unless every period settled."""
    if result.status != "settled":
        return None
    hours = sum(period.hours for period in result.each_period)
    periods, means = tuple(map(_period_settlement, result.each_period)), dict[str, Award]()
    for period, own in zip(result.each_period, periods, strict=True):
        for plant, award in own.awards.items():
            sums = zip(means.get(plant, (0.0,) * len(award)), award, strict=True)
            means[plant] = Award(*(mean + figure * (period.hours / hours) for mean, figure in sums))
    return Settlement(means, periods=periods)


def _period_settlement(period: Result) -> Settlement:
    prices = period.prices
    return Settlement(
        {
            p.id: Award(
                p.mw, prices.get(p.bus or "") or 0.0, p.payment, p.profit, p.payment_error or 0.0
            )
            for p in period.participants
            if p.profit is not None
        }
    )


# A bare curve is a trial offer, which is held to no cap and is never played.
Trials: TypeAlias = Mapping[str, Move | Curve]


class Outcomes:
    """Plays a session for each lie. That suits any market, but is slow and takes no trial offer."""

    takes_curves = False

    def __init__(self, study: StudyMarket, honest: Result | None = None) -> None:
        self.study = study
        self.supply = {plant: study.supply(plant) for plant in study.plants}
        self._known: dict[frozenset[tuple[str, Move | Curve]], Settlement | None] = {}
        if honest is not None:
            self._known[frozenset()] = settlement_of(honest)

    @property
    def count(self) -> int:
        """How many times the market has been cleared."""
        return len(self._known)

    @property
    def unsettled_count(self) -> int:
        return sum(found is None for found in self._known.values())

    def knows(self, trials: Trials) -> bool:
        return frozenset(trials.items()) in self._known

    def of(self, trials: Trials) -> Settlement | None:
        """None if the market refuses these, or does not clear."""
        key = frozenset(trials.items())
        if key not in self._known:
            self._known[key] = self._clear(trials)
        return self._known[key]

    def asked_prices(self, plant: str, move: Move | None) -> list[float]:
        """The prices at the corners of a plant's bid."""
        true = self.supply[plant]
        moves = dict.fromkeys(move.periods if move and move.periods else [move])
        return [p for own in moves for p in supply_curve(own.posed(true) if own else true).price]

    def _clear(self, trials: Trials) -> Settlement | None:
        moves = {plant: move for plant, move in trials.items() if isinstance(move, Move)}
        return settlement_of(self.study.replay(moves))


class DirectOutcomes(Outcomes):
    """A negotiation is taken to end where the ISO's plan for the posed supply curves does."""

    takes_curves = True

    def __init__(self, study: StudyMarket, standing: Mapping[str, Supply | Message]) -> None:
        """`standing` is how the plants bid whose owners have strategies of their own."""
        super().__init__(study)
        market, kind = study.cleared_market, rules_class(study.market.mechanism)
        self._rules, self._standing = kind.for_process(market, kind.processes[0]), standing
        self._place = {party.id: n for n, party in enumerate(market.participants)}
        self._costs = {p: study.cost(p) for p in study.scenario.producers if p in self._place}
        self._bus = market.nodes
        self._bidders = [market.participants[n].id for n in market.choosers]
        self._curves: dict[tuple[str, Move | None], Curve] = {}
        self._bids: dict[tuple[str, Move | None], Message] = {}

    def asked_prices(self, plant: str, move: Move | None) -> list[float]:
        if isinstance(self._rules, Negotiated):
            return list(self._supply_curve(plant, move).price)
        return list(self._bid(plant, move).prices.tolist())

    def offer(self, plant: str, move: Move | None) -> Curve:
        """The curve on which a plant is dispatched, where a bid is one."""
        if isinstance(self._rules, Negotiated):
            return self._supply_curve(plant, move)
        return bids.as_offer(self._bid(plant, move))

    def _clear(self, trials: Trials) -> Settlement | None:
        try:
            outcome = self._outcome({**self.study.honest_moves, **trials})
        except (BadMessage, Infeasible, InputError, NoEquilibrium):
            return None
        mw, paid = outcome.mw.tolist(), outcome.payment.tolist()
        price = np.nan_to_num(outcome.bus_price[self._bus]).tolist()
        errors = outcome.payment_error
        awards = {}
        for plant, cost in self._costs.items():
            n = self._place[plant]
            error = 0.0 if errors is None else float(errors[n])
            awards[plant] = Award(mw[n], price[n], paid[n], paid[n] - cost.value(mw[n]), error)
        return Settlement(awards, -outcome.demand_mw)

    def _outcome(self, trials: Trials) -> Outcome:
        rules = self._rules
        if isinstance(rules, Negotiated):
            plan = rules.plan([self._supply_curve(p, trials.get(p)) for p in self._bidders])
            return rules.outcome(plan.profile, plan.multipliers)
        profile = [SILENCE] * len(self._place)
        for plant in self._bidders:
            profile[self._place[plant]] = self._bid(plant, trials.get(plant))
        return rules.outcome(profile, EMPTY)

    def _posed(self, plant: str, move: Move | None) -> Supply:
        standing = self._standing.get(plant)
        if isinstance(standing, Supply):
            return standing
        return move.posed(self.supply[plant]) if move else self.supply[plant]

    def _supply_curve(self, plant: str, move: Move | Curve | None) -> Curve:
        if isinstance(move, Curve):
            return move
        if (plant, move) not in self._curves:
            self._curves[plant, move] = supply_curve(self._posed(plant, move))
        return self._curves[plant, move]

    def _bid(self, plant: str, move: Move | Curve | None) -> Message:
        if isinstance(move, Curve):
            return bids.as_message(move)
        if isinstance(standing := self._standing.get(plant), Message):
            return standing
        if (plant, move) not in self._bids:
            n = self._place[plant]
            bid = sealed_answer(self._rules, n, self._posed(plant, move))
            self._rules.check(n, bid)
            self._bids[plant, move] = bid
        return self._bids[plant, move]


def outcomes_for(study: StudyMarket, honest: Result | None = None) -> Outcomes:
    """The quickest way that is true to this market. `honest` saves playing that session again."""
    if study.is_linked or study.unmodelled:
        return Outcomes(study, honest)
    own = [owner for owner in study.owners if study.strategy(owner) != HONEST]
    if not own:
        return DirectOutcomes(study, {})
    recorders = {name: _Recorder(study.scenario.party(name).build_strategy()) for name in own}
    played = study.play({**study.strategies({}), **recorders})
    standing: dict[str, Supply | Message] = {}
    for name in own:
        recorder = played.strategies[name]
        assert isinstance(recorder, _Recorder)
        if played.process != "sealed" and not recorder.only_poses:
            return Outcomes(study)
        standing |= recorder.sent if played.process == "sealed" else recorder.posed
    return DirectOutcomes(study, standing)


class _Recorder(Strategy):
    """Plays a rival's strategy, and keeps what it posed as and what it sent."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy, kind = strategy, type(strategy)
        methods = "answer", "cost_difference", "gain"
        self.only_poses = all(getattr(kind, name) is getattr(Strategy, name) for name in methods)
        self.posed: dict[str, Supply] = {}
        self.sent: dict[str, Message] = {}

    def pose(self, position: Position) -> Supply:
        self.posed[position.plant] = posed = self._strategy.pose(position)
        return posed

    def answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        answer = self._strategy.answer(position, posed, turn)
        parts = answer.message.quantities, answer.message.prices
        mw, prices = (np.array(part, dtype=np.float64).ravel() for part in parts)
        sent = Message(mw, prices, answer.message.commitment)
        self.sent[position.plant] = sent
        return answer

    def gain(self, position: Position, posed: Supply, call: Call) -> float:
        return self._strategy.gain(position, posed, call)


def without(moves: Moves, plants: list[str]) -> dict[str, Move]:
    return {plant: move for plant, move in moves.items() if plant not in plants}
