"""Seeded random markets with every feature that real grids have, and small hand-made ones."""

import math
from dataclasses import replace

import numpy as np

from iso_server.settings import Agenda, Settings
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.grid import Grid, Line
from mechanisms.model.market import Market
from nashgrid.scenario import Scenario
from producer_client.producer import Producer


def scenario_of(lines, parties, buses=None, losses=False, **settings):
    """`parties` holds (id, bus, min MW, max MW, cost or None)."""
    ends = [bus for line in lines for bus in (line.from_bus, line.to_bus)]
    grid = Grid(tuple(buses or dict.fromkeys(ends)), tuple(lines))
    market = Market("test", grid, tuple(Participant(*p[:4]) for p in parties), losses=losses)
    producers = {p[0]: Producer(p[0], p[4]) for p in parties if p[4] is not None}
    return Scenario(Agenda(market, settings=Settings(**settings)), producers)


def triangle(**settings):
    """Three producers, and one full line.

    By hand: equal reactances put 2/3 of g1's and 1/3 of bus 2's injection on line 1-3. With that
    line at 100 MW and 180 MW wanted at bus 3, g1 makes 120 MW and bus 2 injects 60 MW, so g2 and
    g3 make 40 MW each. Prices are 10 + 0.02·120 = 12.4, 30 + 0.08·40 = 33.2 and 2·33.2 − 12.4 = 54.
    """
    lines = [
        Line("a", "1", "2", 0.1),
        Line("b", "1", "3", 0.1, limit_mw=100),
        Line("c", "2", "3", 0.1),
    ]
    parties = [
        ("g1", "1", 0, 250, Polynomial((0, 10, 0.01))),
        ("g2", "2", 0, 125, Polynomial((0, 30, 0.04))),
        ("g3", "2", 0, 125, Polynomial((0, 30, 0.04))),
        ("load2", "2", -20, -20, None),
        ("load3", "3", -180, -180, None),
    ]
    return scenario_of(lines, parties, **settings)


TRIANGLE_MW = {"g1": 120, "g2": 40, "g3": 40, "load2": -20, "load3": -180}
TRIANGLE_PRICES = {"1": 12.4, "2": 33.2, "3": 54.0}


def stepped_cost(rng, low, high, first_slope, steps):
    edges = np.concatenate([[low], np.sort(rng.uniform(low, high, steps - 1)), [high]])
    slopes = first_slope + np.cumsum(rng.uniform(0.01, 0.4, steps)) * max(abs(first_slope), 1)
    values = np.concatenate([[0], np.cumsum(slopes * np.diff(edges))])
    return PiecewiseLinear(tuple(zip(edges.tolist(), values.tolist(), strict=True)))


def with_stepped_costs(scenario, steps, rng):
    for party in scenario.agenda.market.participants:
        if not party.is_fixed:
            slope = scenario.producers[party.id].cost.marginal(party.min_mw)
            cost = stepped_cost(rng, party.min_mw, party.max_mw, slope, steps)
            scenario = scenario.with_producer(party.id, cost=cost)
    return scenario


def random_cost(rng, kind, low, high):
    slope, span = rng.uniform(5, 50), high - low
    if kind == "linear":
        # Rounding makes ties common.
        return Polynomial((rng.uniform(0, 99), 5.0 * round(slope / 5)))
    if kind == "stepped":
        return stepped_cost(rng, low, high, slope, int(rng.integers(2, 8)))
    quadratic = (0.0, slope, rng.uniform(1, 20) / span)
    return Polynomial(
        (*quadratic, rng.uniform(1, 9) / span**2) if kind == "cubic" and low >= 0 else quadratic
    )


def in_currency(scenario, factor):
    def scaled(cost):
        if isinstance(cost, Polynomial):
            return Polynomial(tuple(factor * c for c in cost.coefficients))
        return PiecewiseLinear(tuple((mw, factor * value) for mw, value in cost.points))

    return replace(
        scenario, producers={n: Producer(n, scaled(p.cost)) for n, p in scenario.producers.items()}
    )


def random_market(
    seed, kinds=("linear", "quadratic", "stepped", "cubic"), most_buses=14, losses=False
):
    """Has islands, empty and shared buses, leaves, ties, taps, shifts, limits and consumers."""
    rng = np.random.default_rng(seed)
    lines, parties, buses = [], [], []

    def add_line(one, other):
        x = 0.0 if rng.random() < 0.07 else float(10 ** rng.uniform(-2.5, -0.7))
        plain = x == 0 or rng.random() < 0.85
        limit = rng.uniform(30, 150) if rng.random() < 0.5 else math.inf
        angle = math.radians(rng.uniform(3, 30)) if rng.random() < 0.2 else math.inf
        tap, shift = (1.0, 0.0) if plain else (rng.uniform(0.9, 1.1), rng.uniform(-0.1, 0.1) * x)
        ends = (one, other) if rng.random() < 0.5 else (other, one)
        r = x * rng.uniform(0, 0.3)
        lines.append(Line(f"l{len(lines)}", *ends, x, r, limit, tap, shift, -angle, angle))

    def add_party(bus, low, high, cost):
        parties.append((f"p{len(parties)}", str(bus), float(low), float(high), cost))

    for island in range(1 + (rng.random() < 0.25)):
        names = [f"{island}.{k}" for k in range(rng.integers(2, most_buses + 1))]
        buses += names
        for k in range(1, len(names)):
            add_line(names[k], names[rng.integers(k)])
        for _ in range(len(names) // 2):
            add_line(*map(str, rng.choice(names, 2, replace=False)))
        for bus in [names[0], *(name for name in names[1:] if rng.random() < 0.5)]:
            mw = -rng.uniform(10, 60)
            add_party(bus, mw, mw, None)
        for bus in rng.choice(names, 2 + len(names) // 2):
            low, high = rng.uniform(0, 8) * (rng.random() < 0.3), rng.uniform(40, 200)
            add_party(bus, low, high, random_cost(rng, rng.choice(kinds), low, high))
        if rng.random() < 0.4:
            low = -rng.uniform(10, 50)
            add_party(rng.choice(names), low, 0, random_cost(rng, rng.choice(kinds), low, 0))
    return scenario_of(lines, parties, buses, losses)
