"""Schedules, prices and charges that are worked by hand."""

import math

import pytest
from pytest import approx

import nashgrid
from tests.commitment.days import (
    BLOCK,
    RESERVE,
    TWO_PEAKS,
    charge,
    committed,
    lost_opportunity,
    with_block,
)
from tests.horizon.days import column, plant, prices, run

PRICED = [
    (BLOCK, "marginal", 4200, [20], 1600, 1600),
    (BLOCK, "extended", 4200, [45], 600, 850),
    (BLOCK, "convex-hull", 4200, [45], 600, 850),
    (TWO_PEAKS, "marginal", 12075, [20, 35, 20, 35], 1350, 1350),
    (TWO_PEAKS, "convex-hull", 12075, [20, 50.625, 20, 36.25], 512.5, 512.5),
]


def assert_priced(result, cost, expected, make_whole, lost):
    periods = result.each_period
    assert (result.totals.cost, result.mip_gap) == (approx(cost), 0)
    assert prices(result) == approx(expected)
    assert charge(periods, "make_whole") == approx(make_whole)
    assert charge(periods, "uplift", "town") == approx(-make_whole)
    assert lost_opportunity(periods) == approx(lost)


@pytest.mark.parametrize("case", PRICED)
def test_the_pricing_rules(case):
    day, pricing, *expected = case
    assert_priced(run(day, pricing=pricing), *expected)


def test_over_processes():
    day, pricing, *expected = PRICED[-1]
    result = nashgrid.run(day, pricing=pricing)
    assert_priced(result, *expected)
    assert column(result, "mid", "on") == [False, True, True, True]
    assert not result.notes


@pytest.mark.parametrize("commitment", ["fixed", "optimal"])
def test_the_cheap_plant_holds_back_the_reserve_that_the_dear_one_is_too_slow_for(commitment):
    result = run(RESERVE | {"commitment": commitment})
    assert (result.total_cost, result.prices["1"]) == approx((3900, 50))
    assert (result.reserves[0].mw, result.reserves[0].price) == approx((50, 30))
    assert result.participant("cheap").charges == approx({"energy": 3500, "reserve": 900})
    assert result.participant("town").charges == approx({"energy": -6000, "uplift": -1500})


def test_reserve_that_costs_more_than_its_shortfall_price_is_not_bought():
    wanted = {"mw": 50, "within_min": 10, "shortfall_price": 12}
    result = run(RESERVE | {"reserves": {"spinning": wanted}})
    [reserve] = result.reserves
    assert (reserve.mw, reserve.shortfall_mw, reserve.price) == approx((20, 30, 12))
    assert result.total_cost == approx(3000)


def test_a_quadratic_cost_is_dispatched_and_priced_exactly():
    """Its average cost, start included, is least at √3000 MW, where it is 10 + 2√30."""
    cost = {"constant": 100, "linear": 10, "quadratic": 0.1}
    curved = plant(100, cost, min_mw=20, start_cost=200, initial_h=-1)
    day = committed([103], {"base": plant(50, 12), "curved": curved, "peak": plant(100, 40)})
    result, hull = run(day), run(day, pricing="convex-hull")
    assert result.total_cost == approx(600 + 300 + 530 + 280.9, rel=1e-10)
    assert result.prices["1"] == approx(20.6, rel=1e-9)
    # The tangents understate the cost at 53 MW, and the gap says by how much.
    assert 0 < result.mip_gap < 1e-4 and not result.notes
    assert hull.prices["1"] == approx(10 + 2 * math.sqrt(30), rel=1e-4)


def test_ties_are_shared_and_an_open_price_is_the_last_offer_taken():
    plants = {"a": plant(100, 20), "b": plant(50, 20), "c": plant(50, 70, min_mw=10)}
    result = run(committed([90, 150], plants | {"d": plant(50, 40)}))
    assert (column(result, "a"), column(result, "b")) == (approx([60, 100]), approx([30, 50]))
    assert prices(result) == approx([20, 20])
    assert not result.unique_prices


def test_a_block_of_one_output_bids_and_may_be_off():
    result = run(with_block([130, 90], min_mw=40, max_mw=40))
    assert column(result, "block") == [40, 0]
    assert column(result, "block", "cost") == approx([2400, 0])


def test_a_plant_of_vast_capacity_still_pays_for_its_start():
    result = run(with_block([130], max_mw=1e8))
    assert (result.total_cost, result.participant("block").mw) == approx((4200, 40))


@pytest.mark.parametrize(("gap_h", "on"), [(0, [1, 1, 1, 0]), (1, [1, 1, 0, 0])])
@pytest.mark.parametrize("horizon", [1, 4])
def test_a_minimum_up_time_crosses_horizons_and_counts_a_gap(horizon, gap_h, on):
    day = with_block([170, 50, 50, 50], {"horizon": horizon}, min_up_h=3)
    day["periods"][1]["gap_h"] = gap_h
    assert column(run(day), "block", "on") == on


def test_a_start_is_priced_by_the_time_off_since_an_earlier_horizon():
    steps = [[1, 100], [2, 500], [5, 1000]]
    result = run(with_block([170, 30, 30, 170], {"horizon": 2}, start_cost=steps))
    assert column(result, "block", "cost") == approx([2300 + 1000, 0, 0, 2300 + 500])


def test_an_outage_excuses_the_minimum_up_time_but_counts_as_a_stop():
    day = with_block([170, 140, 140, 140], min_up_h=4, min_down_h=2, start_cost=10)
    day["periods"][1]["absent"] = ["block"]
    assert [period.dispatch_mw.get("block") for period in run(day).periods] == [70, None, 0, 40]


@pytest.mark.parametrize("max_mw", [40, 80])
def test_an_energy_budget_too_small_for_every_period_is_spent_on_the_peak(max_mw):
    result = run(with_block([130, 140, 120], max_mw=max_mw, energy_mwh=60, start_cost=10))
    assert column(result, "block", "on") == [False, True, False]


def test_a_periods_own_ramp_binds_a_committed_plant():
    day = with_block([140, 180], ramp_mw_per_h=60, start_mw=40)
    day["periods"][1]["ramps_mw_per_h"] = {"block": [10, 60]}
    assert column(run(day), "block") == approx([40, 50])


def test_pay_as_bid_pays_all_three_parts_and_vcg_what_the_block_saves():
    assert run(BLOCK, mechanism="pay-as-bid").participant("block").charges == {"energy": 2400}
    # Without it the peaker makes 30 MW, for 5,600 in all. Without base, 8,400 + 1,200.
    vcg = run(BLOCK, mechanism="vcg")
    assert vcg.participant("block").charges == approx({"energy": 2400, "pivot": 1400})
    assert vcg.participant("base").profit == approx(9600 - 4200)


def test_vcg_sheds_load_without_a_pivotal_owner():
    """Without base, 10 MW are shed: 3,600 + 6,000 + 10,000, against 4,400."""
    day = with_block([140]) | {"mechanism": "vcg"}
    with pytest.raises(nashgrid.InputError, match="base is pivotal"):
        run(day)
    result = run(day | {"auction": {"value_of_lost_load": 1000}})
    assert result.participant("base").profit == approx(19600 - 4400)
    assert [row.id for row in result.truthfulness if row.pivotal] == ["base"]


@pytest.mark.parametrize(
    ("keys", "reactance_pu"), [({}, 0.1), ({}, 0), ({"auction": {"physics": "transport"}}, 0.1)]
)
def test_a_full_line_commits_the_plant_behind_it(keys, reactance_pu):
    """Base gives 60 MW for 1,200, and the block the other 70 for 3,100."""
    line = {"from": 1, "to": 2, "reactance_pu": reactance_pu, "limit_mw": 60}
    day = with_block([130], keys, bus=2, start_cost=800) | {"buses": [1, 2], "lines": {"l": line}}
    day["loads"] = {"town": {"bus": 2, "mw": 100}}
    for name in ("base", "peaker"):
        day["producers"][name]["bus"] = 1
    result = run(day)
    assert (result.total_cost, result.lines[0].shadow_price) == approx((4300, 10))
    assert result.prices == approx({"1": 20, "2": 30})
    assert run(day, mechanism="uniform").total_cost == approx(4000)
