"""The indices that market monitors use: pivotal owners, RSI, HHI and Lerner."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from iso_server.settings import Agenda
from mechanisms.errors import InputError
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Polynomial
from mechanisms.model.market import AuctionRules, Market, tradable_mw
from nashgrid.api import run
from nashgrid.result import Result
from nashgrid.scenario import Scenario
from nashgrid.studies.search.budget import pivotal_tests
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers
from producer_client.producer import Producer


@dataclass(frozen=True)
class OwnerPower:
    """`rsi`, the residual supply index, is the others' capacity over the load.

    `must_run_mw` is the least of its output that serves the fixed load, given the lines, and it is
    `pivotal` if that is over zero. Both are None where the test was not made or did not settle.
    """

    owner: str
    capacity_mw: float
    share: float
    rsi: float | None
    pivotal: bool | None
    must_run_mw: float | None


@dataclass(frozen=True)
class MarketPower:
    """In the period of most load. `hhi` is of the shares of capacity. Largest owner first."""

    load_mw: float
    hhi: float | None
    pivotal: tuple[str, ...]
    owners: tuple[OwnerPower, ...]


def market_power(
    study: StudyMarket, honest: Result, workers: Workers, coalition: Sequence[str] = ()
) -> MarketPower:
    """A coalition counts as one owner."""
    loads_mw = [
        sum(max(-party.mw, 0.0) + party.shed_mw for party in period.participants)
        for period in honest.each_period
    ]
    load_mw = max(loads_mw)
    market, joined = study.markets[loads_mw.index(load_mw)], " + ".join(coalition)
    owned: dict[str, list[Participant]] = {}
    for party in market.participants:
        if party.max_mw > 0 and party.id in study.scenario.producers:
            owned.setdefault(joined if party.owner in coalition else party.owner, []).append(party)
    capacity = {owner: math.fsum(party.max_mw for party in own) for owner, own in owned.items()}
    order = sorted(capacity, key=lambda owner: -capacity[owner])
    tested = [name for k, name in enumerate(order) if k < pivotal_tests(study) or name == joined]
    sellers = {party.id for own in owned.values() for party in own}
    tasks = [partial(_must_run_mw, market, sellers, {p.id for p in owned[n]}) for n in tested]
    needed = dict(zip(tested, workers.map(tasks, "pivotal owners"), strict=True))

    supply_mw = math.fsum(max(party.max_mw, 0.0) for party in market.participants)
    owners = tuple(
        OwnerPower(
            name,
            capacity[name],
            capacity[name] / sum(capacity.values()),
            (supply_mw - capacity[name]) / load_mw if load_mw else None,
            None if (mw := needed.get(name)) is None else mw > 0,
            mw,
        )
        for name in order
    )
    pivotal = tuple(each.owner for each in owners if each.pivotal)
    return MarketPower(load_mw, hhi(capacity.values()), pivotal, owners)


def hhi(sizes: Iterable[float]) -> float | None:
    positive = [size for size in sizes if size > 0]
    return 1e4 * sum(size**2 for size in positive) / sum(positive) ** 2 if positive else None


def output_hhi(study: StudyMarket, result: Result) -> float | None:
    owner = {party.id: party.owner for party in study.scenario.agenda.market.participants}
    energy = Counter[str]()
    for period in result.each_period:
        for own in period.participants:
            if own.mw > 0 and own.cost is not None:
                energy.update({owner[own.id]: own.mw * period.hours})
    return hhi(energy.values())


def lerner(study: StudyMarket, result: Result, plants: Collection[str]) -> float | None:
    """(Price received − true marginal cost) / price received, weighted by revenue."""
    revenue = at_cost = 0.0
    for offset, period in enumerate(result.each_period):
        for own in period.participants:
            if own.mw > 0 and own.id in plants:
                # The last MW made, where the output is at a step of the cost.
                marginal = study.cost(own.id, offset).marginal(own.mw * (1 - 1e-9))
                revenue += period.hours * own.payment
                at_cost += period.hours * marginal * own.mw
    return 1 - at_cost / revenue if revenue > 0 else None


def _must_run_mw(market: Market, sellers: set[str], own: set[str]) -> float | None:
    """Its output when everyone else is all but free, and nobody has a minimum."""
    parties = tuple(
        Participant(p.id, p.bus, min(p.min_mw, 0.0) if p.id in sellers else p.min_mw, p.max_mw)
        for p in market.participants
    )
    plain = replace(
        market,
        participants=parties,
        mechanism="nodal",
        losses=False,
        demand=None,
        value_of_lost_load=None,
        auction=AuctionRules(market.auction.physics),
    )
    costs = {p.id: Polynomial((0.0, 1.0 if p.id in own else 1e-4)) for p in parties}
    producers = {p.id: Producer(p.id, costs[p.id]) for p in parties if not p.is_fixed}
    try:
        result = run(Scenario(Agenda(plain), producers), in_process=True)
    except InputError:
        return None
    if result.status != "settled":
        return None
    mw = math.fsum(max(result.participant(plant).mw, 0.0) for plant in own)
    return mw if mw > 1e-7 * tradable_mw(parties) else 0.0
