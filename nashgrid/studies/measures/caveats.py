"""What a study takes as given, and what each figure rests on besides the market itself."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias, get_args

from mechanisms.errors import some
from mechanisms.model.market import Period
from mechanisms.registry import rules_class
from mechanisms.sealed.bayesian.rules import Bayesian
from mechanisms.sealed.three_part import START_CAP_H
from nashgrid.result import Result
from nashgrid.studies.moves import Moves
from nashgrid.studies.search.budget import is_sampled
from nashgrid.studies.search.expected import without_priors
from nashgrid.studies.study_market import StudyMarket

Caveat: TypeAlias = Literal[
    "bid cap",
    "max markup",
    "default prior",
    "sampling",
    "lost load",
    "fixed demand",
    "some players",
    "unfinished",
    "other periods",
    "forced loss",
]

_NEARLY = 1 - 1e-4


def caveats(study: StudyMarket, moves: Moves, result: Result) -> set[Caveat]:
    """Of one session that settled, in which these moves were made."""
    market, found = study.market, set[Caveat]()
    prices = [abs(bus.price or 0.0) for each in result.each_period for bus in each.buses]
    asked = [
        own.price(study.cost(p, t).marginal(mw.get(p, 0.0)))
        for t, mw in enumerate(period.dispatch_mw for period in result.each_period)
        for p, move in moves.items()
        if (own := move.at(t))
    ]
    # Cournot's price itself stops at the cap.
    asked += [price for price in prices if market.mechanism == "cournot" and price <= study.bid_cap]
    # The cap bounds the other two parts in proportion to capacity.
    cap_h = {"no-load": 1.0, "make-whole": 1.0, "start": START_CAP_H}
    asked += [
        move.value / (cap_h[move.strategy] * max(study.plants[plant].max_mw, 1.0))
        for plant, move in moves.items()
        if move.strategy in cap_h
    ]
    if any(abs(price) >= _NEARLY * study.bid_cap for price in asked):
        found.add("bid cap")
    if study.max_markup is not None:
        found.add("max markup")
    if issubclass(rules_class(market.mechanism), Bayesian) and without_priors(study):
        found |= {"default prior", "bid cap"}
    if study.is_cut_off:
        found.add("other periods")
    if is_sampled(result):
        found.add("sampling")
    if market.value_of_lost_load and max(prices) >= _NEARLY * market.value_of_lost_load:
        found.add("lost load")
    if any(each.shed_mw for each in result.each_period):
        found.add("lost load")
    return found


def in_order(found: Iterable[Caveat]) -> tuple[Caveat, ...]:
    return tuple(sorted(set(found), key=get_args(Caveat).index))


def assumptions(study: StudyMarket, seen: Sequence[Period]) -> dict[str, Any]:
    """The fields of `Assumptions`."""
    market = study.market
    priors = {name: p.prior or market.auction.default_prior for name, p in study.plants.items()}
    return {
        "bid_cap": study.bid_cap,
        "max_markup": study.max_markup,
        "priors": {name: prior for name, prior in priors.items() if prior},
        "without_prior": tuple(without_priors(study)),
        "value_of_lost_load": market.value_of_lost_load or market.auction.value_of_lost_load,
        "demand": market.demand,
        "periods_seen": len(seen),
        "period_count": len(study.scenario.agenda.periods),
        "hours": math.fsum(period.hours for period in seen),
    }


def cap_note(study: StudyMarket) -> list[str]:
    """Says so, if some true cost cannot be claimed."""
    supplies = {plant: study.supply(plant) for plant in study.plants}
    dear = [plant for plant, s in supplies.items() if s.marginal(s.max_mw) > study.bid_cap]
    note = f"the true cost of {some(dear)} goes over the bid cap; --bid-cap raises that"
    return [note] if dear else []
