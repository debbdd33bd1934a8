"""Each round played again: with one team honest, at its best reply, and with all at their costs.

`main` runs in a process of its own, so that no search holds up a game.
"""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection as Channel

import numpy as np

import nashgrid
from iso_server.history.ending import Ending
from iso_server.market.horizons import carried_after, horizon_periods
from mechanisms.errors import InputError
from mechanisms.exchange import Answer, Message, Turn
from mechanisms.model.costs import Cost, Supply
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market
from mechanisms.registry import rules_class
from nashgrid.result import Result
from nashgrid.result_data import DEMAND_ID
from nashgrid.scenario import Scenario
from nashgrid.web.board import PeriodPrices
from nashgrid.web.offers import Bid, Bids, SteppedCost, pieces
from producer_client.producer import Recipe
from producer_client.strategy import Position, Strategy

# The last word on a round.
ROUND_DONE = True
_HONEST = Recipe("honest")


@dataclass(frozen=True)
class Hindsight:
    """What a seat would have made in a round, in $, while the others bid as they did."""

    seat: str
    period: int
    honest: float | None = None
    best: float | None = None
    # The best reply in words, or why there is none.
    remark: str = ""
    is_exact: bool = False


@dataclass(frozen=True)
class Welfare:
    """A round's mean prices in $/MWh, and its welfare in $ up to the value of the fixed loads."""

    price: float | None
    paid: float | None
    welfare: float

    @classmethod
    def of(cls, market: Market, results: Sequence[Result]) -> "Welfare | None":
        if any(result.total_cost is None for result in results):
            return None
        priced = [
            (r.hours, own)
            for r in results
            if (own := PeriodPrices.of(0, r)) and own.paid is not None
        ]
        mwh = [hours * own.served_mw for hours, own in priced]
        means = np.array([(own.mean, own.paid) for _, own in priced])
        price, paid = np.average(means, 0, mwh).tolist() if priced else (None, None)
        return cls(price, paid, math.fsum(r.hours * _welfare(market, r) for r in results))


@dataclass(frozen=True)
class Competitive:
    """A round with every plant offering its cost and paid its price. None if that cannot clear."""

    period: int
    outcome: Welfare | None


def main(channel: Channel, is_game_on: bool) -> None:
    """For each round that it gets, sends a Competitive, each seat's Hindsight, and ROUND_DONE."""
    if is_game_on and hasattr(os, "nice"):
        os.nice(10)
    while True:
        for finding in findings(*channel.recv()):
            channel.send(finding)
        channel.send(ROUND_DONE)


def findings(
    alone: Scenario, first: int, bids: Sequence[Bids]
) -> Iterator[Competitive | Hindsight]:
    # Imported here, since the server that holds the findings needs none of the search.
    from nashgrid.studies.moves import spoken_moves
    from nashgrid.studies.probing import best_reply_to

    yield Competitive(first, _competitive(alone))
    hours = math.fsum(period.hours for period in alone.agenda.periods)
    played = as_played(alone, first, bids)
    for seat in dict.fromkeys(own.seat for own in bids):
        try:
            best = best_reply_to(played, seat)
        except InputError as error:
            yield Hindsight(seat, first, remark=str(error))
            continue
        profits = hours * (best.profit - best.gain), hours * best.profit
        words = spoken_moves(best.moves) if best.moves else "its cost"
        yield Hindsight(seat, first, *profits, words, best.is_exact)


def round_alone(scenario: Scenario, first: int, before: Ending | None) -> Scenario:
    """One round with everyone honest, from the outputs and levels that the last one left."""
    agenda, periods = scenario.agenda, horizon_periods(scenario.agenda, first)
    carried = carried_after(agenda, before)
    market, levels_mwh = carried.as_initial_state(agenda.market), carried.level_mwh
    parties = [
        replace(p, storage=replace(p.storage, initial_mwh=levels_mwh[p.id])) if p.storage else p
        for p in market.participants
    ]
    producers = {}
    for name, producer in scenario.producers.items():
        cost, *later = (producer.cost_in(period) for period in periods)
        changes = dict(enumerate(later, start=1))
        producers[name] = replace(producer, cost=cost, cost_changes=changes, strategy=_HONEST)
    market = replace(market, participants=tuple(parties))
    alone = replace(agenda, market=market, periods=agenda.periods[first : periods.stop])
    return Scenario(alone, producers)


def as_played(alone: Scenario, first: int, bids: Iterable[Bids]) -> Scenario:
    """The round in which each seat bids again what it did."""
    sent: dict[str, dict[tuple[object, ...], Bid]] = {}
    for own in bids:
        for bid in own.plants:
            key = own.round.stage, bid.plant, bid.side, bid.period - first, bid.interval
            sent.setdefault(own.seat, {})[key] = bid
    agenda = alone.agenda
    process = agenda.settings.process or rules_class(agenda.market.mechanism).processes[0]
    for seat, own_bids in sent.items():
        again = _SameMessages(own_bids) if process == "sealed" else _SameCurves(own_bids)
        alone = alone.with_producer(seat, strategy=again)
    return alone


class _SameCurves(Strategy):
    def __init__(self, bids: dict[tuple[object, ...], Bid]) -> None:
        self._bids = bids

    def bid(self, position: Position) -> Bid | None:
        brief = position.seat.brief
        return self._bids.get(
            (brief.stage, position.plant, brief.side, brief.period, brief.interval)
        )

    def pose(self, position: Position) -> Supply:
        if (bid := self.bid(position)) is None or not (stretches := pieces(curve := bid.curve)):
            mw = bid.curve.mw if bid else (position.supply.min_mw, position.supply.max_mw)
            return replace(position.supply, min_mw=mw[0], max_mw=mw[-1])
        cost: Cost = _CurveCost(curve)
        if all(low == high for *_, low, high in stretches):
            edges_mw = [curve.mw[0], *(end for _, end, _, _ in stretches)]
            cost = SteppedCost.over(edges_mw, [price for *_, price in stretches])
        return Supply(cost, curve.mw[0], curve.mw[-1])


class _SameMessages(_SameCurves):
    def answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        if (bid := self.bid(position)) is None:
            return super().answer(position, posed, turn)
        numbers = np.array(bid.quantities, float), np.array(bid.prices, float)
        return Answer(Message(*numbers, bid.commitment))


@dataclass(frozen=True)
class _CurveCost:
    curve: Curve

    def value(self, mw: float) -> float:
        return self.curve.area(mw)

    def marginal(self, mw: float) -> float:
        return float(np.interp(mw, self.curve.mw, self.curve.price))


def _competitive(alone: Scenario) -> Welfare | None:
    """On the physics that the game's own design keeps."""
    market = alone.agenda.market
    design = "nodal" if rules_class(market.mechanism).uses_lines else "uniform"
    try:
        result = nashgrid.run(alone, in_process=True, mechanism=design)
    except InputError:
        return None
    return Welfare.of(market, result.each_period)


def _welfare(market: Market, result: Result) -> float:
    """$/h. A consumer's value is in `total_cost`, with its sign changed."""
    value = 0.0
    if market.demand is not None:
        value = market.demand.utility(max(-result.participant(DEMAND_ID).mw, 0.0))
    return value - (result.total_cost or 0.0) - (market.value_of_lost_load or 0.0) * result.shed_mw
