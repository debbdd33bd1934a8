"""Seeded markets of round numbers, in which offers, lines and links are often exactly full."""

import math
from dataclasses import replace

import numpy as np

from mechanisms.model.assets.plant import Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.grid import Line
from mechanisms.model.market import Period
from tests.support.grids import scenario_of


def round_cost(rng, max_mw, lowest=1):
    slope, kind = 10.0 * int(rng.integers(lowest, 7)), rng.integers(4)
    if kind == 0:
        return Polynomial((0.0, slope, 5 / max_mw))
    if kind == 1:
        kink = (max_mw / 2, slope * max_mw / 2)
        return PiecewiseLinear(
            ((0.0, 0.0), kink, (max_mw, (slope + 5 * rng.integers(1, 4)) * max_mw))
        )
    return Polynomial((0.0, slope))


def round_market(seed, most_buses=4, lowest=1, periods=1, linked=False):
    """`lowest` is the least cost, in tens. Later periods have other loads, and some other costs."""
    rng = np.random.default_rng(seed)
    buses = [str(k) for k in range(rng.integers(1, most_buses + 1))]
    ends = [(bus, buses[rng.integers(k)]) for k, bus in enumerate(buses) if k]
    if len(buses) > 2 and rng.random() < 0.4:
        ends.append((buses[0], buses[-1]))
    lines = [
        Line(f"l{k}", *pair, 0.1, limit_mw=float(rng.choice([50, 50, 100, math.inf])))
        for k, pair in enumerate(ends)
    ]
    parties = []
    for k in range(rng.integers(2, 6)):
        max_mw = float(rng.choice([50, 100]))
        parties.append(
            (f"g{k}", str(rng.choice(buses)), 0.0, max_mw, round_cost(rng, max_mw, lowest))
        )
    for k in range(rng.integers(1, 3)):
        parties.append((f"load{k}", str(rng.choice(buses)), -50.0, -50.0, None))
    if linked:
        parties.append(("store", str(rng.choice(buses)), -50.0, 50.0, Polynomial((0.0,))))
    scenario = scenario_of(lines, parties, buses)

    loads = [party[0] for party in parties if party[4] is None]
    script = tuple(
        Period(str(t), ranges_mw={name: (-50.0 * rng.integers(3),) * 2 for name in loads})
        for t in range(periods)
    )
    for name, _, _, max_mw, _ in parties:
        if name.startswith("g") and periods > 1 and rng.random() < 0.3:
            changes = {int(rng.integers(1, periods)): round_cost(rng, max_mw, lowest)}
            scenario.producers[name] = replace(scenario.producers[name], cost_changes=changes)
    agenda = replace(scenario.agenda, periods=script)
    if linked:
        plants = tuple(_linked(rng, party) for party in agenda.market.participants)
        agenda = replace(
            agenda, market=replace(agenda.market, participants=plants), horizon=periods
        )
    return replace(scenario, agenda=agenda)


def _linked(rng, party: Participant):
    if party.id == "store":
        return replace(party, storage=Storage(50.0, charge_efficiency=float(rng.choice([0.5, 1]))))
    return replace(party, ramp_mw_per_h=50.0) if party.max_mw > 50 and rng.random() < 0.5 else party
