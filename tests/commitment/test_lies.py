"""False three-part offers that must not pay, or must not void a day unnamed."""

import pytest
from pytest import approx

import nashgrid
from tests.commitment.days import committed
from tests.horizon.days import plant, run

SPARE = committed([80], {"base": plant(200, 10), "next": plant(200, 11), "idle": plant(100, 50)})


def lying(day, name, **options):
    return nashgrid.load(day).with_producer(name, strategy="offer", **options)


@pytest.mark.parametrize("mechanism", ["nodal", "zonal", "pay-as-bid"])
def test_a_plant_that_is_not_needed_collects_no_no_load_price(mechanism):
    result = run(lying(SPARE, "idle", no_load=100_000), mechanism=mechanism)
    assert not result.participant("idle").on
    assert result.totals.consumer_payment == approx(80 * 10)


def test_nor_does_one_that_may_buy_in_another_period():
    day = SPARE | {"horizon": 2, "periods": [{}, {"ranges_mw": {"idle": [-5, 100]}}]}
    result = run(lying(day, "idle", no_load=100_000), mechanism="pay-as-bid")
    assert result.totals.participant("idle").payment == approx(-5 * 50)


def test_under_vcg_an_honest_plant_needs_no_false_start_cost_to_be_left_off():
    producers = SPARE["producers"] | {"idle": plant(100, {"constant": 300, "linear": 50})}
    assert run(SPARE | {"producers": producers}, mechanism="vcg").participant("idle").profit == 0


@pytest.mark.parametrize(
    ("limit", "mw"), [({"min_down_h": 3}, 0), ({"start_mw": 10}, 10), ({"ramp_mw_per_h": 20}, 20)]
)
@pytest.mark.parametrize("was_out", [False, True])
def test_an_offer_of_free_starts_lifts_no_public_limit(limit, mw, was_out):
    cold = plant(100, 5, start_cost=10, initial_h=1 if was_out else -1, **limit)
    day = committed([80] * (1 + was_out), {"base": plant(200, 30), "cold": cold})
    day["periods"][0]["absent"] = ["cold"] * was_out
    result = run(lying(day, "cold", start_cost=0))
    assert result.each_period[-1].dispatch_mw["cold"] == approx(mw)


def test_under_vcg_a_start_that_cannot_be_avoided_earns_nothing():
    plants = SPARE["producers"] | {"must": plant(100, 5, must_run=True, initial_h=-5)}
    result = run(lying(SPARE | {"producers": plants}, "must", start_cost=2e6), mechanism="vcg")
    assert result.participant("must").payment == approx(80 * 10)


@pytest.mark.parametrize("price", [40, 1000])
def test_under_vcg_a_pivotal_plant_is_paid_no_more_than_the_load_that_it_saves(price):
    day = committed([80], {"base": plant(50, 30), "needed": plant(100, 40)}, mechanism="vcg")
    result = run(lying(day | {"auction": {"value_of_lost_load": 500}}, "needed", price=price))
    assert result.participant("needed").payment == approx(30 * 500)


def test_a_plant_that_must_run_can_collect_its_caps():
    day = committed([150], {"base": plant(200, 10), "must": plant(100, 50, must_run=True)})
    result = run(lying(day, "must", no_load=1e9, price=1000, fixed_mw=100))
    assert result.participant("must").payment == approx(2 * 1000 * 100)


def test_whoever_withholds_what_a_reserve_needs_is_named():
    day = committed([100], {"base": plant(100, 10), "shy": plant(100, 50)})
    result = run(lying(day | {"reserves": {"spinning": {"mw": 50}}}, "shy", mw=20))
    assert result.status == "infeasible" and result.reason.endswith("by shy")


@pytest.mark.parametrize("commitment", ["fixed", "optimal"])
def test_so_is_whoever_withholds_until_a_rival_cannot_be_priced(commitment):
    plants = {"wind": plant(100, 10), "shy": plant(100, 40)}
    day = committed([80], plants, mechanism="vcg", commitment=commitment)
    with pytest.raises(nashgrid.InputError, match=r"wind is pivotal.*50 MW of capacity.*by shy"):
        run(lying(day, "shy", mw=50))


def test_an_offer_that_spoils_only_a_rivals_pivot_is_the_one_refused():
    plants = {"base": plant(200, 10), "spoiler": plant(100, 50, must_run=True)}
    day = committed([80], plants, mechanism="vcg", value_of_lost_load=1000)
    day["consumers"] = {"mill": {"max_mw": 50, "value": 60}}
    result = run(lying(day, "spoiler", fixed_mw=100), on_absence="continue")
    assert list(result.dropped) == ["spoiler"] and result.dispatch_mw["base"] == approx(130)
