"""Seeded days on a small grid, cleared as one horizon, with a store and ramps."""

from dataclasses import replace

import numpy as np

from mechanisms.model.assets.plant import Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import Polynomial
from mechanisms.model.market import Period
from producer_client.producer import Producer
from tests.support.grids import random_cost, random_market


def linked_day(seed, kind, by_period=False, periods=12):
    """With `by_period`, every producer has another cost in every period."""
    rng, scenario = np.random.default_rng(seed), random_market(seed, (kind,), most_buses=5)
    market, producers, parties = scenario.agenda.market, dict(scenario.producers), []
    for party in market.participants:
        if party.max_mw > 0 and by_period:
            costs = {
                t: random_cost(rng, kind, party.min_mw, party.max_mw) for t in range(1, periods)
            }
            producers[party.id] = replace(producers[party.id], cost_changes=costs)
        ramps = party.max_mw > 0 and rng.random() < 0.5
        parties.append(replace(party, ramp_mw_per_h=party.max_mw / 6) if ramps else party)
    parties.append(Participant("store", parties[0].bus, -15, 15, storage=Storage(40, 0.9, 0.9)))
    producers["store"] = Producer("store", Polynomial((0, 1.0)))
    agenda = replace(
        scenario.agenda,
        market=replace(market, participants=tuple(parties)),
        periods=tuple(Period(str(t), load_scale=rng.uniform(0.5, 1.3)) for t in range(periods)),
        horizon=periods,
    )
    return replace(scenario, agenda=agenda, producers=producers)
