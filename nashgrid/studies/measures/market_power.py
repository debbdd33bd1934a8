"""The indices that market monitors use: pivotal owners, RSI, HHI and Lerner."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from iso_server.settings import Agenda
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.shift_factors import shift_factors
from mechanisms.errors import InputError
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Polynomial
from mechanisms.model.market import AuctionRules, Market, tradable_mw
from nashgrid.api import run
from nashgrid.result import Result
from nashgrid.scenario import Scenario
from nashgrid.studies.search.bilevel import most_along
from nashgrid.studies.search.budget import pivotal_tests
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers
from producer_client.producer import Producer

_GROUP = 8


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


@dataclass(frozen=True)
class LineTest:
    """Relief is the MW that a plant keeps off a full line, beside output at its sending end.

    `rsi3` is the most relief to be had without the three `largest` suppliers of it, over what is
    needed. An owner is `failing` if there is too little without it and the two largest.
    """

    period: str
    line: str
    relief_mw: float
    largest: tuple[str, ...]
    rsi3: float
    failing: tuple[str, ...]


def market_power(
    study: StudyMarket, honest: Result, workers: Workers, coalition: Sequence[str] = ()
) -> MarketPower:
    """A coalition counts as one owner."""
    t = max(range(len(study.periods)), key=lambda t: _load_mw(honest.each_period[t]))
    return power_in(study, t, honest.each_period[t], workers, coalition)


def power_in(
    study: StudyMarket, t: int, period: Result, workers: Workers, coalition: Sequence[str] = ()
) -> MarketPower:
    """In the study's period t, whose result this is."""
    market, joined, load_mw = study.markets[t], " + ".join(coalition), _load_mw(period)
    owned: dict[str, list[Participant]] = {}
    for party in market.participants:
        if party.max_mw > 0 and party.id in study.scenario.producers:
            owned.setdefault(joined if party.owner in coalition else party.owner, []).append(party)
    capacity = {owner: math.fsum(party.max_mw for party in own) for owner, own in owned.items()}
    order = sorted(capacity, key=lambda owner: -capacity[owner])
    tested = [name for k, name in enumerate(order) if k < pivotal_tests(study) or name == joined]
    sellers = {party.id for own in owned.values() for party in own}
    mw, needed = period.dispatch_mw, dict[str, float | None]()
    idle = {name for name, own in owned.items() if all(mw.get(p.id, 0.0) <= 0 for p in own)}
    if (period.lines or not market.grid.lines) and not (period.shed_mw or period.overloaded_lines):
        # This very dispatch does without them.
        needed, tested = dict.fromkeys(idle, 0.0), [name for name in tested if name not in idle]

    def must_run_mw(groups: Sequence[Sequence[str]]) -> list[float | None]:
        plants = ({party.id for name in group for party in owned[name]} for group in groups)
        return workers.map(
            [partial(_must_run_mw, market, sellers, p) for p in plants], "pivotal owners"
        )

    # If a whole group can be done without, so can each owner in it.
    count = len(tested) // _GROUP if len(tested) >= 2 * _GROUP else 0
    groups = [tested[k::count] for k in range(count)]
    for group, least in zip(groups, must_run_mw(groups), strict=True):
        needed |= dict.fromkeys(group if least == 0 else (), 0.0)
    tested = [name for name in tested if name not in needed]
    needed.update(zip(tested, must_run_mw([[name] for name in tested]), strict=True))
    if period.shed_mw:
        # Where even all of them cannot serve the load, all that runs is needed.
        for name in (name for name in tested if needed[name] is None):
            needed[name] = math.fsum(max(mw.get(p.id, 0.0), 0.0) for p in owned[name])

    supply_mw = math.fsum(max(party.max_mw, 0.0) for party in market.participants)
    owners = tuple(
        OwnerPower(
            name,
            capacity[name],
            capacity[name] / sum(capacity.values()),
            (supply_mw - capacity[name]) / load_mw if load_mw else None,
            None if (least_mw := needed.get(name)) is None else least_mw > 0,
            least_mw,
        )
        for name in order
    )
    pivotal = tuple(each.owner for each in owners if each.pivotal)
    return MarketPower(load_mw, hhi(capacity.values()), pivotal, owners)


def _load_mw(period: Result) -> float:
    return sum(max(-party.mw, 0.0) + party.shed_mw for party in period.participants)


def line_tests(market: Market, period: Result, label: str) -> list[LineTest]:
    """The three-pivotal-supplier test of each line that is full, on a lossless grid's factors."""
    physics, mw, parties = Physics.of(market.grid, False), period.dispatch_mw, market.participants
    if (factors := shift_factors(physics)) is None:
        return []
    owner = np.array([party.owner for party in parties])
    least_mw = market.min_mw.clip(min=0)
    if market.commitment == "optimal":
        # A plant may be off, so even its minimum is its owner's to hold back.
        least_mw[list(market.choosers)] = 0.0
    room_mw = market.max_mw.clip(min=0) - least_mw
    output_mw = np.array([mw.get(party.id, 0.0) for party in parties]).clip(min=0) - least_mw
    place, tests = {line.id: k for k, line in enumerate(market.grid.lines)}, []
    for line in period.lines:
        if not line.limit_mw or abs(line.mw) < (1 - 1e-6) * line.limit_mw:
            continue
        k = place[line.id]
        shifts = math.copysign(1, line.mw) * factors.of_lines(np.array([k]))[0]
        source = (physics.from_bus if line.mw > 0 else physics.to_bus)[k]
        is_near = physics.island[market.nodes] == physics.island[source]
        relief = (shifts[source] - shifts[market.nodes]).round(9) * is_near
        if (needed_mw := float(relief @ output_mw)) <= 1e-6 * line.limit_mw:
            continue
        supply_mw = {name: float((relief * room_mw) @ (owner == name)) for name in owner.tolist()}
        suppliers = sorted((n for n in supply_mw if supply_mw[n] > 0), key=lambda n: -supply_mw[n])
        scores, total_mw = {}, float(output_mw @ is_near)
        for j, name in enumerate(suppliers):
            is_left = is_near & ~np.isin(owner, suppliers[:3] if j < 3 else [*suppliers[:2], name])
            scores[name] = most_along(relief, room_mw * is_left, total_mw) / needed_mw
        failing = tuple(name for name, score in scores.items() if score < 1 - 1e-9)
        largest = tuple(suppliers[:3])
        tests.append(LineTest(label, line.id, needed_mw, largest, scores[largest[0]], failing))
    return tests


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
    """(Price received − true marginal cost) / price received, weighted by revenue.

    A store's cost includes the mean that it paid for the energy that a MWh sold takes.
    """
    stores = {p.id: p.storage for p in study.plants.values() if p.storage and p.id in plants}
    revenue = at_cost = 0.0
    bills, bought_mwh, sold_mwh, levels_mwh = (dict.fromkeys(stores, 0.0) for _ in range(4))
    for offset, period in enumerate(result.each_period):
        for own in period.participants:
            if own.mw > 0 and own.id in plants:
                # The last MW made, where the output is at a step of the cost.
                marginal = study.cost(own.id, offset).marginal(own.mw * (1 - 1e-9))
                revenue += period.hours * own.payment
                at_cost += period.hours * marginal * own.mw
            if own.id in stores:
                (sold_mwh if own.mw > 0 else bought_mwh)[own.id] += period.hours * abs(own.mw)
                bills[own.id] -= period.hours * own.payment * (own.mw < 0)
                levels_mwh[own.id] = own.level_mwh or 0.0
    for name, store in stores.items():
        if kept_mwh := bought_mwh[name] * store.charge_efficiency * store.discharge_efficiency:
            # Energy that it lost while it stood is part of what the sales cost.
            left_mwh = levels_mwh[name] - store.initial_mwh
            used_mwh = max(kept_mwh - left_mwh * store.discharge_efficiency, sold_mwh[name])
            at_cost += bills[name] * used_mwh / kept_mwh
    return 1 - at_cost / revenue if revenue > 0 else None


def _must_run_mw(market: Market, sellers: set[str], own: set[str]) -> float | None:
    """Its output when everyone else is all but free, and nobody has a minimum."""
    parties = tuple(
        Participant(p.id, p.bus, min(p.min_mw, 0.0) if p.id in sellers else p.min_mw, p.max_mw)
        for p in market.participants
    )
    auction = AuctionRules(market.auction.physics)
    plain = Market(
        market.name, market.grid, parties, "nodal", auction=auction, dc_lines=market.dc_lines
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
