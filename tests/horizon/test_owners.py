"""What an owner can do with all its plants at once: move prices, gain, and pivot."""

import math
from collections import defaultdict

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nashgrid
from iso_server.history.records import Called, Heard
from iso_server.journal.writer import read_journal
from iso_server.market.order_book import OrderBook
from mechanisms.exchange import Message
from mechanisms.horizon.stack import with_periods_in_names
from tests.horizon.days import one_bus, plant, random_day, run, total
from tests.horizon.planner import Planner, Plants, Start, cost_of, settled_cost, solve
from tests.support.best_response import watched_buses
from tests.support.soak import sampled


def first_horizon(seed, **extras):
    day = random_day(seed, **extras)
    return day | {"periods": day["periods"][: day["horizon"]], "events": day.get("events", [])[:1]}


def settled_book(day, folder, **options):
    """The market of one horizon, with the messages on which it settled."""
    assert run(day, out=folder, **options).status == "settled"
    journal = read_journal(folder / "journal.db")
    book = OrderBook(journal.header.agenda, 0, {}, 0)
    for record in journal.records:
        if isinstance(record, Heard):
            book.profile[book.seats[record.participant][record.plant]] = record.message
        elif isinstance(record, Called):
            called = record
    for n, message in zip(book.played, called.played.values(), strict=True):
        book.profile[n] = message
    return book, called.multipliers


def owned(book, owner):
    return [n for n, party in enumerate(book.market.participants) if party.owner == owner]


def best_deviation(day, book, multipliers, owner):
    """The messages that pay an owner best, found in cvxpy over all its plants and periods.

    It can put each variable in its scope anywhere, within the constraints that it watches.
    """
    market, rules, own = with_periods_in_names(book.market), book.rules, owned(book, owner)
    views, now, price = rules.views(book.profile), {}, defaultdict(float)
    for n in own:
        hours = market.hours[market.participants[n].period]
        means = (views(n)["others_total"] + book.profile[n].quantities) / rules.terms(n)[
            "ring_size"
        ]
        now |= zip(rules.labels(n), means, strict=True)
        for name, own_price in zip(rules.labels(n), views(n)["own_price"], strict=True):
            price[name] += hours * own_price
    moves = dict(zip(now, cp.Variable(len(now)), strict=True))
    x = {name: now[name] + moves[name] for name in now}
    limits = [cp.abs(moves[name]) <= (math.pi if "angle" in name else 500) for name in now]
    references = {f"angle:{market.grid.buses[k]}" for k in rules.physics.reference}
    limits += [moves[name] == 0 for name in references & now.keys()]

    watched = set()
    if market.rent == "watchers":
        watched = watched.union(*(watched_buses(market, market.participants[n]) for n in own))
    outflow = dict.fromkeys(watched, 0)
    for line in market.grid.lines:
        if watched & {line.from_bus, line.to_bus}:
            mw = 100 * (x[f"angle:{line.from_bus}"] - x[f"angle:{line.to_bus}"]) / line.reactance_pu
            limits.append(cp.abs(mw) <= line.limit_mw)
            for bus, leaving in (line.from_bus, mw), (line.to_bus, -mw):
                outflow[bus] = outflow.get(bus, 0) + leaving

    def output(party):
        return x[name] if (name := f"injection:{party.id}") in x else outflow[party.bus]

    for bus in watched:
        limits.append(outflow[bus] == sum(output(p) for p in market.participants if p.bus == bus))
    names = {book.market.participants[n].id for n in own}
    plants = Plants(day, range(day["horizon"]), Start.of(day, None, 0), names)
    net_mw = dict.fromkeys(plants.mw, 0)
    for n in own:
        party, origin = market.participants[n], book.market.participants[n]
        net_mw[origin.id, party.period] += output(party)
        if origin.side == "discharge":
            limits.append(output(party) == plants.sold[origin.id, party.period])
    limits += [plants.mw[key] == mw for key, mw in net_mw.items()]
    solve(plants.cost - sum(price[name] * moves[name] for name in now), limits + plants.limits)

    profile = list(book.profile)
    for n in own:
        # The first of its plants on each ring moves that ring's mean.
        steps = [moves.pop(name).value if name in moves else 0 for name in rules.labels(n)]
        proposals = profile[n].quantities + rules.terms(n)["ring_size"] * np.array(steps)
        profile[n] = Message(proposals, 0 * proposals)
    return profile


def profit(day, book, profile, multipliers, owner):
    """In $, by the outcome function."""
    outcome, dollars = book.rules.outcome(profile, multipliers), 0.0
    entries = day["producers"] | day["storage"] | day["consumers"]
    for n in owned(book, owner):
        party = book.market.participants[n]
        t, name, side = party.period, party.id, party.side
        cost = cost_of(day, name, entries[name], t, outcome.mw[n]) * (side != "charge")
        dollars += book.market.hours[t] * (outcome.payment[n] - cost)
    return dollars


def exact_gain(day, book, multipliers, owner):
    profiles = best_deviation(day, book, multipliers, owner), book.profile
    best, now = (profit(day, book, profile, multipliers, owner) for profile in profiles)
    return best - now


DAYS = [(1, "watchers"), (2, "watchers"), (3, "loads")]


@pytest.mark.parametrize(("seed", "rent"), sampled(DAYS[1:], DAYS))
def test_no_owner_gains_by_any_message_of_its_whole_portfolio(tmp_path, seed, rent):
    day = first_horizon(seed, events=seed == 2)
    book, multipliers = settled_book(day, tmp_path, rent=rent)
    for owner in book.seats:
        assert exact_gain(day, book, multipliers, owner) == approx(0, abs=1e-3), owner
    # With another cost the same search finds a gain, so it can fail.
    day["producers"]["coal"]["cost"] = 500
    assert exact_gain(day, book, multipliers, "acme") > 1


def assert_no_owner_moves_its_own_prices(book, fields):
    rng = np.random.default_rng(0)

    def scrambled(message):
        return Message(message.quantities, rng.uniform(1, 9, len(message.prices)))

    before = [scrambled(message) for message in book.rules.opening()]
    for owner in book.seats:
        own = owned(book, owner)
        after = [scrambled(said) if n in own else said for n, said in enumerate(before)]
        old, new = book.rules.views(before), book.rules.views(after)
        for n in own:
            for name in fields & old(n).keys():
                assert old(n)[name].any() and (old(n)[name] == new(n)[name]).all(), (owner, name)
    assert fields <= old(book.market.choosers[0]).keys()


def book_of(day, **options):
    return OrderBook(nashgrid.load(day).with_options(**options).agenda, 0, {}, 0)


@pytest.mark.parametrize("rent", ["watchers", "loads", "operator"])
@pytest.mark.parametrize("seed", range(4))
def test_no_ring_of_the_network_lets_an_owner_move_its_own_price(seed, rent):
    day = random_day(seed, events=True, lost_load=seed == 3)
    if seed == 0:
        day["firms"] = {"all": {"plants": [*day["producers"], *day["storage"], "mill"]}}
    assert_no_owner_moves_its_own_prices(book_of(day, rent=rent), {"own_price"})


PLANTS = {
    "a": plant(100, {"linear": 10, "quadratic": 0.1}),
    "b": plant(100, {"linear": 12, "quadratic": 0.2}),
    "c": plant(100, {"linear": 14, "quadratic": 0.1}),
    "chp": plant(10, 0, min_mw=10),
}
DEMAND = {"kind": "linear", "choke_price": 60, "slope": 2}
OWNERSHIPS = [["a", "b"], ["a", "c", "chp"], ["b", "chp"], ["a", "b", "c", "chp"]]


def with_firm(plants, mechanism):
    """At a price of 20 they make 50, 20, 30 and 10 MW, and the demand curve takes 20."""
    elastic = mechanism in ("pool-elastic", "cournot")
    day = one_bus([90 if elastic else 110], PLANTS, firms={"acme": {"plants": plants}})
    return day | {"mechanism": mechanism, "demand": DEMAND if elastic else None}


@pytest.mark.parametrize("plants", OWNERSHIPS)
@pytest.mark.parametrize(
    ("mechanism", "fields"),
    [
        ("pool-inelastic", {"next_price"}),
        ("pool-elastic", {"next_price", "price_after_next"}),
        ("network", {"own_price"}),
    ],
)
def test_no_ring_on_one_bus_lets_an_owner_move_its_own_price(mechanism, fields, plants):
    assert_no_owner_moves_its_own_prices(book_of(with_firm(plants, mechanism)), fields)


@pytest.mark.parametrize("plants", OWNERSHIPS[1::2])
@pytest.mark.parametrize("process", ["guided", "local"])
@pytest.mark.parametrize("mechanism", ["pool-inelastic", "pool-elastic", "network"])
def test_a_firm_settles_at_the_competitive_price(mechanism, process, plants):
    result = run(with_firm(plants, mechanism), process=process, rent="loads")
    mw = {"a": 50, "b": 20, "c": 30, "chp": 10}
    assert [result.dispatch_mw[name] for name in mw] == approx([*mw.values()], abs=0.05)
    [firm] = result.firms
    assert firm.payment == approx(20 * sum(mw[name] for name in plants), rel=2e-3)
    assert firm.gain_bound <= firm.allowed_gain


@pytest.mark.parametrize("rent", ["watchers", "loads"])
def test_local_takes_a_firm_on_a_congested_grid(rent):
    result = run("firms", process="local", rent=rent)
    assert result.prices == approx({"valley": 20, "hill": -20, "city": 60}, abs=0.05)


def test_bertrand_pays_each_plant_of_a_firm_its_own_price():
    producers = {"a": plant(50, 10), "b": plant(50, 20), "c": plant(50, 35)}
    firms = {"acme": {"plants": ["a", "b"], "strategy": {"name": "markup", "factor": 1.5}}}
    [firm] = run(one_bus([80], producers, firms=firms), mechanism="bertrand").firms
    assert (firm.payment, firm.profit) == approx((50 * 15 + 30 * 30, 50 * 5 + 30 * 10))


def test_vcg_pays_a_firm_more_than_its_plants_apart():
    day = one_bus([80], {"a": plant(50, 10), "b": plant(50, 20), "c": plant(100, 35)})
    apart = run(day, mechanism="vcg")
    # Without a, b adds 20 MW and c 30. Without b, c adds 30. Without both, c makes all 80.
    assert [total(apart, name, "payment") for name in "ab"] == approx([400 + 30 * 35, 30 * 35])
    [firm] = run(day | {"firms": {"acme": {"plants": ["a", "b"]}}}, mechanism="vcg").firms
    assert firm.payment == approx(80 * 35)


@pytest.mark.parametrize("seed", [4, 5])
def test_vcg_leaves_each_owner_what_its_presence_saves_over_the_horizon(seed):
    day = first_horizon(seed, events=seed == 5, lost_load=True)
    day["producers"].pop("chp")
    day["firms"]["acme"]["plants"].remove("chp")
    for period in day["periods"]:
        period.pop("ranges_mw", None)
    result, times = run(day, mechanism="vcg"), range(day["horizon"])
    for plants in [*(firm["plants"] for firm in day["firms"].values()), ["steam"], ["pumped"]]:
        without = Planner(day, times, Start.of(day, result, 0), without=plants).least_cost()
        rows = [(p.hours, row) for p in result.periods for row in p.participants]
        earned = sum(hours * row.profit for hours, row in rows if row.id in plants)
        assert earned == approx(without - settled_cost(day, result, times), abs=1e-3), plants
