from dataclasses import replace

import numpy as np
import pytest

from mechanisms.errors import Infeasible, NotApplicable
from mechanisms.model.costs import PiecewiseLinear
from mechanisms.model.grid import Line
from mechanisms.sealed.auction import sealed_rules
from mechanisms.sealed.binodal import Binodal
from tests.support.grids import random_market
from tests.support.replies import play
from tests.support.sealed import (
    built,
    convex,
    opened,
    results,
    transport_optimum,
    two_buses,
    with_priors,
)
from tests.support.soak import seeds


@pytest.mark.parametrize("seed", range(8))
def test_transport_is_the_optimum_of_eq_2(seed):
    scenario = random_market(seed, ("linear", "stepped"), most_buses=8)
    market, supplies = opened(scenario, "pay-as-bid", physics="transport")
    least, _ = transport_optimum(market, lambda name, mw: convex(supplies[name].cost, mw))
    found = results(market, supplies)
    assert sum(s.value(found[name][0]) for name, s in supplies.items()) == pytest.approx(least)


@pytest.mark.parametrize("r", [0.01, 0.2, 0.49])
@pytest.mark.parametrize("bids", [(1, 1), (1, 1.005), (1.2, 1), (1, 30), (0, 1)])
def test_eq_10(r, bids):
    outcome = play(*two_buses("pay-as-bid", bids, r=r))
    closed = Binodal(1, r).output_mw(np.array(bids), np.array(bids[::-1]))
    assert outcome.mw[:2] == pytest.approx(closed, abs=1e-6)
    if closed.min() == 0:
        assert abs(outcome.line_mw[0]) == pytest.approx(closed.max() / 2, abs=1e-6)


# With d = 1 and r = 0.2: the kink, both bids, and which blocks are partly or fully used.
THEOREM_CASES = {
    "1, within the first blocks": (1.5, (1, 2), (1.1, 3), ("first", "first")),
    "1, the cheap one at its kink": (1.5, (1, 2), (1.6, 3), ("kink", "first")),
    "1, beyond the kink": (1.5, (1, 1.2), (1.6, 3), ("second", "first")),
    "1, the dear one idle": (1.5, (1, 1.2), (4, 5), ("second", "idle")),
    "2, both first blocks cheap": (0.5, (1, 2), (1.1, 2.1), ("second", "second")),
    "2, the same at a corner": (0.5, (1, 5), (1.1, 2), ("kink", "second")),
    "2, the dear one within its first": (0.5, (1, 1.2), (1.6, 3), ("second", "first")),
    "2, the dear one idle": (0.5, (1, 1.2), (4, 5), ("second", "idle")),
    "2, the dear one beyond its first": (0.5, (1, 1.2), (1.25, 1.3), ("second", "second")),
}


@pytest.mark.parametrize("case", THEOREM_CASES)
def test_theorems_1_and_2(case):
    kink, *bids, blocks = THEOREM_CASES[case]
    costs = [PiecewiseLinear(((0, 0), (kink, a * kink), (kink + 1, a * kink + b))) for a, b in bids]
    market, supplies = two_buses("pay-as-bid", costs)
    closed = Binodal(1, 0.2).two_block_mw(*bids, kink)
    assert Binodal(1, 0.2).two_block_mw(*bids[::-1], kink) == closed[::-1]
    assert play(market, supplies).mw[:2] == pytest.approx(closed, abs=1e-8)
    _, mw = transport_optimum(market, lambda name, mw: convex(supplies[name].cost, mw))
    assert mw[:2] == pytest.approx(closed, abs=1e-4)
    names = {0: "idle", kink: "kink"}
    assert tuple(names.get(q, "first" if q < kink else "second") for q in closed) == blocks


def test_closed_forms_need_2dr_below_one_and_the_general_solver_does_not():
    with pytest.raises(NotApplicable, match=r"2dr < 1, but 2dr is 1\.2"):
        Binodal(1, 0.6)
    # The flow is (3 − 1)/(r·(3 + 1)), and each end loses half of r·h².
    h = 0.5 / 0.6
    mw = play(*two_buses("pay-as-bid", (1, 3), r=0.6)).mw[:2]
    assert mw == pytest.approx([1 + h + 0.3 * h**2, 1 - h + 0.3 * h**2])


@pytest.mark.parametrize("mechanism", ["nodal", "uniform", "bertrand", "vcg", "optimal-auction"])
def test_ties_share_in_proportion(mechanism):
    parties = [("a", "1", 0, 300, 20), ("b", "1", 20, 120, 20), ("c", "1", 0, 50, 10)]
    found = results(*built(mechanism, [*parties, ("d", "1", -150, -150)]))
    assert [found[name][0] for name in "abc"] == pytest.approx([60, 40, 50])


@pytest.mark.parametrize(("limit", "expected"), [(90, [75, 25]), (40, [40, 60])])
@pytest.mark.parametrize("physics", ["dc", "transport"])
def test_ties_respect_the_lines(physics, limit, expected):
    parties = [("a", "1", 0, 300, 20), ("b", "2", 0, 100, 20), ("d", "2", -100, -100)]
    line = Line("l", "1", "2", 0.1, limit_mw=limit)
    outcome = play(*built("nodal", parties, [line], physics=physics))
    assert outcome.mw[:2] == pytest.approx(expected)
    assert outcome.line_mw[0] == pytest.approx(expected[0])


def test_a_tie_between_unequal_offers():
    # Line 1-3 is full, so 1 MW more from both a and c replaces 2 MW of b at no cost. With a = c = t
    # and b = 150 − 2t, the sum of squares over equal capacities is least at t = 50.
    parties = [(name, name, 0, 200, price) for name, price in zip("abc", (10, 20, 30), strict=True)]
    lines = [Line("1", "a", "b", 1), Line("2", "b", "c", 1), Line("3", "a", "c", 1, limit_mw=50)]
    outcome = play(*built("nodal", [*parties, ("d", "c", -150, -150)], lines))
    assert outcome.mw[:3] == pytest.approx([50, 50, 50])


@pytest.mark.parametrize(("load", "price"), [(100, 10), (200, 30)])
def test_the_lowest_clearing_price_is_taken(load, price):
    parties = [("a", "1", 0, 100, 10), ("b", "1", 0, 100, 30), ("d", "1", -load, -load)]
    assert play(*built("uniform", parties)).bus_price == pytest.approx([price])


def test_minimum_outputs_that_meet_the_load_get_the_cheapest_offers_price():
    parties = [("a", "1", 10, 50, 10), ("b", "1", 10, 50, 20), ("d", "1", -20, -20)]
    assert play(*built("uniform", parties)).bus_price == pytest.approx([10])


def test_a_little_of_a_vast_offer_sets_the_price():
    parties = [("a", "1", 0, 100, 10), ("b", "1", 0, 1e10, 30), ("d", "1", -105, -105)]
    assert play(*built("uniform", parties)).bus_price == pytest.approx([30])


@pytest.mark.parametrize("physics", ["dc", "transport"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("load", "prices"), [(50, [10, 10, 10]), (150, [10, 30, 30])])
def test_a_line_that_is_exactly_full_gives_the_lowest_prices(load, prices, order, physics):
    # Bus 2 clears at any price from 10 to 30 with the first load, and 30 to 40 with the second.
    parties = [("a", "1", 0, 100, 10), ("b", "2", 0, 100, 30), ("c", "3", 0, 100, 40)][::order]
    lines = [Line("l", *("1", "2")[::order], 0.1, limit_mw=50), Line("m", "2", "3", 0.1)]
    outcome = play(*built("nodal", [*parties, ("d", "2", -load, -load)], lines, physics=physics))
    assert outcome.bus_price[::order] == pytest.approx(prices)
    assert outcome.shadow_price == pytest.approx([prices[1] - prices[0], 0], abs=1e-7)


def test_quick_claims_take_the_lowest_clearing_price_too():
    parties = [(name, "1", 0, 50, 0) for name in "abc"]
    rules = sealed_rules(built("uniform", [*parties, ("d", "1", -100, -100)])[0])
    costs = np.array([[25.0, 20, 30], [35, 30, 20], [5, 20, 30]])
    payment = rules.try_claims(0, np.array([10.0, 22, 40]), costs)[1]
    assert payment == pytest.approx(np.tile([50 * 20, 50 * 22, 0], (3, 1)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mechanism", ["nodal", "vcg", "information-rent", "optimal-auction"])
def test_listing_order_changes_nothing(mechanism, seed):
    market, supplies = with_priors(seed, mechanism, draws=64)
    grid = replace(market.grid, lines=market.grid.lines[::-1])
    other = replace(market, grid=grid, participants=market.participants[::-1])
    first, second = results(market, supplies), results(other, supplies)
    for name, found in first.items():
        assert second[name] == pytest.approx(found, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(3, 10))
def test_the_quick_solver_agrees_with_the_general_one(seed):
    linear = sealed_rules(with_priors(seed, "nodal")[0]).linear_market()
    costs = np.random.default_rng(seed).uniform(5, 60, (300, len(linear.owner)))
    # A purchase priced above its owner's sale would not be a convex offer.
    costs[:, ~linear.is_sale] -= 60
    mw, price, _ = linear.solve(costs)
    # The last rows are those that cones answer.
    slow_mw, slow_price, _ = linear.solve_each(costs[-4:], share=False)
    assert mw[-4:] == pytest.approx(slow_mw, abs=1e-6)
    assert price[-4:] == pytest.approx(slow_price, abs=1e-6)


def test_a_shortfall_names_the_capacity_not_offered():
    market, supplies = built("nodal", [("a", "1", 0, 100, 10), ("d", "1", -80, -80)])
    with pytest.raises(Infeasible, match=r"30 MW of load .* 50 MW of capacity was not offered"):
        play(market, {"a": replace(supplies["a"], max_mw=50)})
