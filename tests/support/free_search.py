"""Seeded markets of every kind, and a random search that uses none of the studies' code.

    python -m tests.support.free_search 500

prints, for that many markets, how often and by how much it beats what a study reports.
"""

import sys
from contextlib import suppress

import numpy as np

import nashgrid
from iso_server.market.horizons import horizon_of
from mechanisms.arrays import EMPTY
from mechanisms.errors import BadMessage, Infeasible
from mechanisms.exchange import SILENCE
from mechanisms.sealed.auction import sealed_rules
from nashgrid.studies.probing import best_reply_to
from producer_client import PiecewiseLinear, Strategy, Supply

CAP = 150.0
MECHANISMS = ("nodal", "uniform", "pay-as-bid", "vcg")
FEATURES = (*("one bus", "grid", "grid") * 5, "store", "stages")


def random_scenario(seed):
    """A scenario's keys and an owner. Any may have minimum outputs, a firm and a consumer."""
    rng = np.random.default_rng(seed)
    feature, mechanism = FEATURES[seed % 17], MECHANISMS[seed % 4]
    count = 1 if feature in ("one bus", "store") else int(rng.integers(3, 6))

    def bus():
        return int(rng.integers(1, count + 1))

    plants = {}
    for k in range(5):
        most = int(rng.integers(40, 120))
        cost = {"linear": round(rng.uniform(5, 60), 2), "quadratic": rng.choice([0, 0, 0.05])}
        least = int(rng.choice([0, 0, most // 5]))
        plants[f"g{k}"] = {"bus": bus(), "min_mw": least, "max_mw": most, "cost": cost}
    if rng.random() < 0.25:
        plants["g1"]["min_mw"] = plants["g1"]["max_mw"] = 25
    load_mw = round(rng.uniform(0.35, 0.7) * sum(plant["max_mw"] for plant in plants.values()), 1)
    keys = {
        "mechanism": mechanism,
        "auction": {"bid_cap": CAP},
        "producers": plants,
        "loads": {name: {"bus": bus(), "mw": load_mw / 2} for name in ("town", "city")},
    }
    if mechanism == "vcg" or rng.random() < 0.5:
        keys["value_of_lost_load"] = 400
    if count > 1:
        ends = [(k, k % count + 1) for k in range(1, count + 1)]
        keys["lines"] = {
            f"l{a}": {"from": a, "to": b, "reactance_pu": rng.uniform(0.05, 0.3)}
            | {"limit_mw": int(rng.integers(50, 160))}
            for a, b in ends
        }
    owner, owned = "g0", ["g0", "g1", "g2"][: rng.integers(1, 4)]
    if rng.random() < 0.4:
        value, least = round(rng.uniform(30, 90), 2), int(rng.choice([0, 8]))
        keys["consumers"] = {"mill": {"bus": bus(), "min_mw": least, "max_mw": 40, "value": value}}
        owned = [["mill"], [*owned, "mill"], owned][rng.integers(3)]
    if feature == "store":
        keys |= {"horizon": 3, "periods": [{"load_scale": scale} for scale in (0.7, 1.3, 1)]}
        keys["storage"] = {
            "store": {"bus": 1, "max_mw": 40, "capacity_mwh": 60, "charge_efficiency": 0.9}
        }
        owned = [["store"], ["g0", "store"], ["g0"]][rng.integers(3)]
    if feature == "stages":
        keys |= {"mechanism": "zonal", "redispatch": ("as-offered", "market")[seed % 2]}
    owner = owned[0] if len(owned) == 1 else "firm"
    return keys | ({"firms": {"firm": {"plants": owned}}} if len(owned) > 1 else {}), owner


class Blocks(Strategy):
    """Two priced blocks over part of the range, by plant, period, side and stage."""

    def __init__(self, lies):
        self.lies, self.asked = lies, []

    def pose(self, position):
        brief, true = position.seat.brief, position.supply
        place = brief.participant, brief.period, brief.side, brief.stage
        self.asked.append(place)
        return posed(true, self.lies.get(place))


def posed(true, lie):
    if lie is None:
        return true
    (first, second), shares = sorted(lie[:2]), sorted(lie[2:])
    low, high = (min(true.min_mw + s * (true.max_mw - true.min_mw), true.max_mw) for s in shares)
    middle = (low + high) / 2
    points = (middle - 1, -first), (middle, 0.0), (middle + 1, second)
    return Supply(PiecewiseLinear(points), low, high)


def by_runs(scenario, owner):
    """From lies by place, the owner's mean $/h and all the places at which it could lie."""

    def played(lies):
        result = nashgrid.run(scenario.with_producer(owner, strategy=Blocks(lies)), in_process=True)
        if result.status != "settled":
            return -np.inf, []
        rows = (row for period in result.each_period for row in period.participants)
        profit = sum(row.profit or 0.0 for row in rows if owner in (row.id, row.firm))
        return profit / len(result.each_period), result.strategies[owner].asked

    return played


def by_outcomes(scenario, owner):
    """The same for one clearing, and sooner."""
    rules = sealed_rules(horizon_of(scenario.agenda, 0).market)
    parties, bidders = rules.market.participants, rules.market.choosers
    true = {
        n: Supply(scenario.producers[party.id].cost, party.min_mw, party.max_mw)
        for n, party in enumerate(parties)
        if party.id in scenario.producers
    }
    own = [n for n in true if parties[n].owner == owner]

    def played(lies):
        profile = [SILENCE] * len(parties)
        for n in bidders:
            profile[n] = rules.honest_bid(n, posed(true[n], lies.get(n)))
            rules.check(n, profile[n])
        outcome = rules.outcome(profile, EMPTY)
        profit = sum(outcome.payment[n] - true[n].value(outcome.mw[n]) for n in own)
        return profit, [n for n in own if n in bidders]

    return played


def most_profit(keys, owner, runs, seed=0):
    """The best mean $/h of this many runs, each of which changes the best lie so far at random."""
    scenario, rng = nashgrid.load(keys), np.random.default_rng(seed)
    costs = [plant["cost"]["linear"] for plant in keys["producers"].values()]

    is_one_clearing = "periods" not in keys and "redispatch" not in keys
    played = (by_outcomes if is_one_clearing else by_runs)(scenario, owner)

    def price():
        return rng.choice([CAP, rng.uniform(0, 70), rng.choice(costs) + rng.choice([-1e-3, 1e-3])])

    def drawn():
        first, start, end = price(), rng.choice([0, 0, rng.random()]), rng.choice([1, rng.random()])
        return np.array([first, rng.choice([first, price()]), start, end])

    (best, places), lies = played({}), {}
    for run in range(runs):
        trial = dict(lies if rng.random() < 0.8 else {})
        shared = drawn()
        for k in rng.permutation(len(places))[: rng.integers(1, len(places) + 1)]:
            if places[k] in trial and rng.random() < run / runs:
                step = rng.normal(size=4) * [10, 10, 0.2, 0.2] * 10 ** rng.uniform(-2, 0)
                step *= rng.random(4) < 0.5
                trial[places[k]] = np.clip(
                    trial[places[k]] + step, [-CAP, -CAP, 0, 0], [CAP, CAP, 1, 1]
                )
            else:
                trial[places[k]] = shared if rng.random() < 0.5 else drawn()
        with suppress(BadMessage, Infeasible, nashgrid.InputError):
            if (profit := played(trial)[0]) > best:
                best, lies = profit, trial
    return best


def shortfall(seed, runs=100):
    """(whether it is called exact, the share of the other search's profit that it misses).

    None if the market does not settle.
    """
    keys, owner = random_scenario(seed)
    try:
        found = best_reply_to(nashgrid.load(keys), owner)
    except nashgrid.InputError:
        return None
    other = most_profit(keys, owner, runs, seed)
    is_beaten = other > found.profit + 1e-4 * abs(found.profit) + 0.05
    return found.is_exact, is_beaten * (other - found.profit) / max(
        abs(other), abs(found.profit), 1
    )


if __name__ == "__main__":
    misses, seed = {True: [], False: []}, 0
    while sum(map(len, misses.values())) < int(sys.argv[1]):
        if found := shortfall(seed):
            misses[found[0]].append(found[1])
            if found[1]:
                print(f"seed {seed}: exact {found[0]}, short by {found[1]:.2%}", flush=True)
        seed += 1
    for is_exact, shares in misses.items():
        beaten = [share for share in shares if share] or [0.0]
        print(
            f"{'exact' if is_exact else 'lower bound'}: {len(shares)}, of which beaten "
            f"{np.count_nonzero(shares)}, by {np.median(beaten):.1%} (median) to {max(beaten):.1%}"
        )
