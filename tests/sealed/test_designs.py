import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from mechanisms.errors import Infeasible, NotApplicable
from mechanisms.model.costs import PiecewiseLinear, Polynomial, Supply
from mechanisms.model.demand import (
    ConstantElasticityDemand,
    LinearDemand,
    LogarithmicDemand,
    TableDemand,
)
from mechanisms.model.grid import Line
from mechanisms.sealed import bids
from tests.support.grids import TRIANGLE_MW, TRIANGLE_PRICES, triangle
from tests.support.replies import play
from tests.support.sealed import built, opened, results

STACK = [("a", "1", 0, 60, 10), ("b", "1", 0, 80, 20), ("c", "1", 0, 100, 35)]
LOADS = [("d", "1", -75, -75), ("e", "1", -25, -25)]


@pytest.mark.parametrize(
    ("mechanism", "paid"),
    [
        ("nodal", (1200, 800)),
        ("uniform", (1200, 800)),
        ("pay-as-bid", (600, 800)),
        ("bertrand", (600, 800)),
        # Without a, b adds 40 MW and c 20 MW. Without b, c makes its 40 MW.
        ("vcg", (40 * 20 + 20 * 35, 40 * 35)),
    ],
)
def test_payments_by_hand(mechanism, paid):
    outcome = play(*built(mechanism, STACK + LOADS))
    assert outcome.mw == pytest.approx([60, 40, 0, -75, -25])
    assert outcome.payment == pytest.approx([*paid, 0, -0.75 * sum(paid), -0.25 * sum(paid)])


def test_nodal_leaves_the_congestion_rent_with_the_iso():
    outcome = play(*opened(triangle(), "nodal"))
    assert outcome.mw == pytest.approx(list(TRIANGLE_MW.values()))
    assert outcome.bus_price == pytest.approx(list(TRIANGLE_PRICES.values()))
    assert outcome.shadow_price == pytest.approx([0, 62.4, 0], abs=1e-9)
    assert outcome.payment.sum() == pytest.approx(-6240)


def test_uniform_ignores_the_lines():
    outcome = play(*opened(triangle(), "uniform"))
    assert outcome.mw[0] == pytest.approx(200)
    assert outcome.bus_price == pytest.approx([14, 14, 14])
    assert outcome.line_mw is None


def test_vcg_pays_a_pivotal_producer_for_the_load_that_it_saves():
    # Without g2, g1 sends 100 MW at 28 and 100 MW is lost.
    found = results(*opened("two-bus", "vcg", value_of_lost_load=500))
    assert found["g2"] == pytest.approx((200, 2800 + 50_000))


@pytest.mark.parametrize("name", ["g1", "g2"])
def test_vcg_rewards_neither_markup_nor_withholding_on_quadratic_costs(name):
    market, supplies = opened(triangle(), "vcg", value_of_lost_load=300)
    true = supplies[name]
    poses = [true, replace(true, markup=1.1), replace(true, markup=0.9), replace(true, max_mw=35)]
    awards = [results(market, {**supplies, name: pose})[name] for pose in poses]
    honest, *others = [payment - true.value(mw) for mw, payment in awards]
    assert honest > max(others) - 1e-6
    assert honest > others[-1] + 1


def test_minimum_output_and_fixed_output_under_pay_as_bid():
    parties = [("a", "1", 10, 60, Polynomial((0, 10, 0.1))), ("wind", "1", 20, 20)]
    found = results(*built("pay-as-bid", [*parties, ("d", "1", -50, -50)]))
    # The first 10 MW are paid the offer's first price, 12, and the next 20 MW a mean of 14.
    assert found["a"] == pytest.approx((30, 400))
    # The wind makes no bid, and gets the price of 16.
    assert (found["wind"][1], found["d"][1]) == pytest.approx((320, -720))


@pytest.mark.parametrize(
    "demand",
    [
        LinearDemand(90, 0.7),
        LogarithmicDemand(2000, 10),
        ConstantElasticityDemand(50, 30, 0.4),
        TableDemand(((0, 80), (31, 40), (70, 20), (200, 0))),
    ],
)
def test_a_demand_curve_is_met_exactly(demand):
    parties = [("a", "1", 0, 300, Polynomial((0, 10, 0.1))), ("d", "1", -40, -40)]
    price = optimize.brentq(lambda p: (p - 10) / 0.2 - 40 - demand.mw(p), 11, 70)
    outcome = play(*built("uniform", parties, demand=demand))
    assert outcome.bus_price == pytest.approx([price])
    assert outcome.demand_mw == pytest.approx(-demand.mw(price))
    assert outcome.payment.sum() + outcome.demand_payment == pytest.approx(0, abs=1e-6)


def test_nodal_spreads_a_demand_curve_like_the_fixed_load():
    parties = [("a", "1", 0, 300, 10), ("b", "2", 0, 300, 30)]
    parties += [("d1", "1", -10, -10), ("d2", "2", -30, -30)]
    line = Line("l", "1", "2", 0.1, limit_mw=20)
    outcome = play(*built("nodal", parties, [line], LinearDemand(50, 0.5)))
    # A quarter of 80 MW at a price of 10, and three quarters of 40 MW at 30.
    assert outcome.mw[:2] == pytest.approx([10 + 20 + 20, 30 + 30 - 20])
    assert (outcome.demand_mw, outcome.demand_payment) == pytest.approx((-50, -1100))


def test_vcg_counts_the_demands_value():
    # A monopolist is paid the whole area under the demand curve.
    found = results(*built("vcg", [("a", "1", 0, 100, 10)], demand=LinearDemand(50, 1)))
    assert found["a"] == pytest.approx((40, 40 * 30))


def test_a_demand_with_no_top_price_that_gets_nothing():
    alone = [("a", "1", 0, 100, 10)]
    # The area under 30·(d/50)^−½ up to 100 MW is finite; with an elasticity of 0.4 it is not.
    found = results(*built("vcg", alone, demand=ConstantElasticityDemand(50, 30, 2)))
    assert found["a"] == pytest.approx((100, 3000 * math.sqrt(2)))
    steep = ConstantElasticityDemand(50, 30, 0.4)
    with pytest.raises(NotApplicable, match="the demand gets nothing"):
        play(*built("vcg", alone, demand=steep))
    with pytest.raises(Infeasible, match="no power is left"):
        play(*built("nodal", [*alone, ("d", "1", -100, -100)], demand=steep))


def test_honest_cournot_is_competitive_among_like_producers():
    parties = [(name, "1", 0, 50, Polynomial((0, 5, 0.5))) for name in "abc"]
    outcome = play(*built("cournot", [*parties, ("d", "1", -5, -5)], demand=LinearDemand(40, 1)))
    # 5 + q = 40 − (3q − 5)
    assert outcome.mw[:3] == pytest.approx([10, 10, 10])
    assert outcome.bus_price == pytest.approx([15])
    assert (outcome.demand_mw, outcome.demand_payment) == pytest.approx((-25, -375))


def test_cournot_covers_the_fixed_load_or_says_so():
    market, supplies = built("cournot", STACK + LOADS, demand=LinearDemand(5, 1))
    assert play(market, supplies).mw.sum() == pytest.approx(0, abs=1e-9)
    with pytest.raises(Infeasible, match="15 MW short of the fixed load"):
        play(market, {**supplies, "a": replace(supplies["a"], max_mw=10)})


def test_an_honest_offer_stops_at_the_cap():
    supply = Supply(Polynomial((0, 10, 0.5)), 0, 100)
    offer = bids.honest_offer(supply, 60)
    assert (offer.mw[-1], offer.price[-1]) == (50, 60)
    marked = bids.honest_offer(replace(supply, markup=2), 60)
    assert (marked.mw, marked.price) == ((0, 20, 50), (20, 60, 60))


def test_a_rounding_dip_is_levelled():
    cost = PiecewiseLinear(((0, 0), (10, 200), (20, 399.9993)))
    assert bids.marginal_curve(cost, 0, 30).price == (20, 20, 20, 20)


def test_a_users_own_cost_is_offered_closely():
    class Kinked:
        def value(self, mw):
            return math.exp(mw / 3) + 5 * max(mw - math.pi, 0)

        def marginal(self, mw):
            return math.exp(mw / 3) / 3 + 5 * (mw > math.pi)

    offer = bids.honest_offer(Supply(Kinked(), 0, 10), 1000)
    for mw in np.linspace(1, 10, 7):
        assert bids.asked(offer, mw) == pytest.approx(Kinked().value(mw) - 1, rel=1e-4)
