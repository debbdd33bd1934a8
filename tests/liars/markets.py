"""Seeded small markets under every option that a negotiation has."""

from dataclasses import replace

import numpy as np

from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.store import Storage
from mechanisms.model.market import Period
from tests.support.grids import in_currency, random_market
from tests.support.pools import KINDS, pool, random_pool


def random_scenario(seed):
    rng = np.random.default_rng([10, seed])
    process = ("guided", "local")[seed % 2]
    if is_pool := rng.random() < 0.3:
        scenario = pool(*random_pool(KINDS[rng.integers(len(KINDS))], seed))
    else:
        scenario = random_market(seed, ("linear", "quadratic", "stepped"), 4, rng.random() < 0.4)
        scenario = in_currency(scenario, float(rng.choice([1, 1, 1, 1e-3, 1e3])))
    if rng.random() < 0.35:
        scenario = with_firm(scenario, rng)
    if process == "guided" and not is_pool and rng.random() < 0.2:
        scenario = with_links(scenario, rng)
    return scenario.with_options(
        process=process,
        rent=str(rng.choice(["watchers", "loads", "operator"])),
        disclosure=str(rng.choice(["least", "any"])),
        on_absence=str(rng.choice(["abort", "continue"])),
        value_of_lost_load=20 * dearest(scenario) if rng.random() < 0.3 else None,
        max_rounds={"guided": 80, "local": 300}[process],
    )


def dearest(scenario, owners=None):
    """The largest size of any true marginal cost, of all owners or of these."""
    return max(
        abs(scenario.producers[party.id].cost.marginal(mw))
        for party in scenario.agenda.market.participants
        if party.has_choice and (owners is None or party.owner in owners)
        for mw in (party.min_mw, party.max_mw)
    )


def with_changed(scenario, changes, **market):
    """`changes` holds new fields by participant's position."""
    old = scenario.agenda.market
    parties = tuple(replace(p, **changes.get(n, {})) for n, p in enumerate(old.participants))
    market = replace(old, participants=parties, **market)
    return replace(scenario, agenda=replace(scenario.agenda, market=market))


def with_firm(scenario, rng):
    """Two plants with a choice, and sometimes a fixed load, under one owner."""
    market = scenario.agenda.market
    plants = rng.choice(market.choosers, 2, replace=False).tolist()
    loads = [n for n, party in enumerate(market.participants) if party.is_fixed]
    plants += loads[:1] if rng.random() < 0.3 else []
    return with_changed(scenario, {n: {"firm": "acme"} for n in plants})


def with_links(scenario, rng):
    """Two periods cleared together, with a ramp, a store and a DC line."""
    market = scenario.agenda.market
    ramped, store = rng.choice(market.choosers, 2, replace=False).tolist()
    changes = {
        ramped: {"ramp_mw_per_h": 8.0},
        store: {"min_mw": -20.0, "max_mw": 20.0, "storage": Storage(30, 0.9, 0.9, 10, 10)},
    }
    line = DcLine("dc", market.grid.buses[0], market.grid.buses[-1], -15, 15, 0.02)
    scenario = with_changed(scenario, changes, dc_lines=(line,))
    periods = (Period(load_scale=0.6), Period(hours=0.5))
    return replace(scenario, agenda=replace(scenario.agenda, periods=periods, horizon=2))
