"""Best replies by brute force, with none of the studies' code.

    python -m tests.support.dense_search 200

checks that many seeded random grids, and prints how the search fared.
"""

import itertools
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from mechanisms.arrays import EMPTY
from mechanisms.errors import BadMessage, Infeasible, NoEquilibrium, NotApplicable
from mechanisms.exchange import SILENCE, Message
from mechanisms.model.costs import Supply
from mechanisms.model.market import AuctionRules
from mechanisms.sealed.auction import sealed_rules
from nashgrid.studies.search.best_reply import best_reply
from nashgrid.studies.search.outcomes import outcomes_for
from nashgrid.studies.search.problem import Problem
from nashgrid.studies.search.replay import replayed, search_tolerance
from nashgrid.studies.study_market import StudyMarket
from tests.support.grids import random_market

CAP = 150.0


def capped_market(seed, mechanism, **options):
    scenario = random_market(seed, most_buses=6, **options)
    market = replace(scenario.agenda.market, mechanism=mechanism, auction=AuctionRules(bid_cap=CAP))
    return replace(scenario, agenda=replace(scenario.agenda, market=market))


def searched(scenario, owners):
    """What `probe` reports, without its sweeps. None if honest play does not settle."""
    study = StudyMarket.of(scenario, None, None)
    honest = study.replay({})
    if honest.status != "settled":
        return None
    problem = Problem(outcomes_for(study), owners, {}, search_tolerance(study, honest))
    return replayed(study, owners, best_reply(problem, 4000), honest)


def bids(party, mechanism, count, rng):
    """Flat prices, fixed and withheld quantities, and random rising curves."""
    low, high = party.min_mw, party.max_mw
    prices = np.concatenate([np.linspace(-CAP, CAP, count), rng.uniform(0, 60, count)])
    for price in prices:
        is_one_price = mechanism == "bertrand"
        yield ([], [price]) if is_one_price else ([low, high], [price, price])
    for mw in np.linspace(low, high, count) if mechanism != "bertrand" else ():
        yield [mw], [0.0]
        reach = sorted([mw, low if high > 0 else high])
        yield reach, [rng.uniform(0, CAP)] * 2
        inside = rng.uniform(*reach, 2)
        yield np.sort([*reach, *inside]), np.sort(rng.uniform(0, CAP * rng.random(), 4))


def most_profit(scenario, plants, count, seed=0, rivals=None):
    """Over every combination of the plants' bids. Rivals with no move are honest."""
    market = scenario.agenda.market
    negotiated = {"network": "nodal", "pool-inelastic": "uniform"}
    market = replace(market, mechanism=negotiated.get(market.mechanism, market.mechanism))
    rules, rng = sealed_rules(market), np.random.default_rng(seed)
    parties, profile = market.participants, [SILENCE] * len(market.participants)
    costs = {n: scenario.producers[parties[n].id].cost for n in market.choosers}
    for n, cost in costs.items():
        supply, move = (
            Supply(cost, parties[n].min_mw, parties[n].max_mw),
            (rivals or {}).get(parties[n].id),
        )
        profile[n] = rules.honest_bid(n, move.posed(supply) if move else supply)
    own = [n for n in costs if parties[n].id in plants]
    best = -np.inf
    for chosen in itertools.product(*(bids(parties[n], market.mechanism, count, rng) for n in own)):
        try:
            for n, bid in zip(own, chosen, strict=True):
                profile[n] = Message(*(np.array(part, dtype=float) for part in bid))
                rules.check(n, profile[n])
            outcome = rules.outcome(profile, EMPTY)
        except (BadMessage, Infeasible, NoEquilibrium, NotApplicable):
            continue
        best = max(best, sum(outcome.payment[n] - costs[n].value(outcome.mw[n]) for n in own))
    return best


def both_searches(seed, mechanism, count, size=1, **options):
    """(what the search found, what brute force did), for `size` plants drawn by the seed."""
    scenario = capped_market(seed, mechanism, **options)
    if mechanism == "network":
        scenario = scenario.with_options(rent="loads")
    rng = np.random.default_rng(seed)
    plants = rng.choice(list(scenario.producers), size, replace=False).tolist()
    found = searched(scenario, plants)
    return (found, most_profit(scenario, plants, count, seed)) if found else None


def is_beaten(found, dense):
    return dense > found.profit + 1e-4 * abs(found.profit) + 1e-2


if __name__ == "__main__":
    for mechanism in sys.argv[2:] or ("nodal", "uniform", "pay-as-bid", "bertrand", "network"):
        tally = Counter()
        for seed in range(int(sys.argv[1])):
            if pair := both_searches(seed, mechanism, 30):
                tally["exact" if pair[0].is_exact else "lower bound", is_beaten(*pair)] += 1
                if is_beaten(*pair) or not pair[0].is_exact:
                    print(mechanism, seed, pair[0].moves, pair[0].profit, pair[1])
        print(mechanism, "by (label, beaten):", dict(tally))
