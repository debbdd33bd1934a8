"""Small linked markets whose results can be worked on paper."""

import json
import math

import pytest
from pytest import approx

import nashgrid
from tests.horizon.days import (
    BATTERY,
    RAMP,
    RESERVOIR,
    column,
    one_bus,
    plant,
    prices,
    run,
    store,
    total,
)

MECHANISMS = ["network", "nodal", "uniform", "pay-as-bid", "vcg", "bertrand"]
WORKED = {
    "battery": (BATTERY, 16 * (71.25 + 100 + 70) + 2 * 20, [16, 16 / 0.64 + 2, 16]),
    "ramp": (RAMP, 15 * (80 + 110) + 45 * 40, [-15, 45]),
    "reservoir": (RESERVOIR, 3.5 * (25 * 40 + 0.2 * 40**2), [41, 41]),
}


def cost(result):
    return sum(period.hours * period.total_cost for period in result.periods)


@pytest.mark.parametrize("mechanism", MECHANISMS[:-1])
@pytest.mark.parametrize("case", WORKED)
def test_each_link_gives_its_cost_and_prices(case, mechanism):
    day, dollars, expected = WORKED[case]
    result = run(day | {"auction": {"value_of_lost_load": 500}}, mechanism=mechanism)
    assert cost(result) == approx(dollars, rel=1e-6)
    assert prices(result) == approx(expected, abs=1e-4)
    assert result.rounds <= 20


@pytest.mark.parametrize("name", ["battery", "ramp", "reservoir", "meshed_day"])
def test_the_reference_horizons(cases, name):
    folder = cases / "horizon"
    if not folder.is_dir():
        pytest.skip("NASHGRID_CASES has no horizon/")
    expected = json.loads((folder / "expected.json").read_text())[f"{name}.toml"]
    result = nashgrid.run(
        folder / f"{name}.toml", disclosure="any", in_process=name != "meshed_day"
    )
    assert cost(result) == approx(expected["cost"], rel=1e-6)
    by_bus = expected["prices"] if name == "meshed_day" else {"1": expected["prices"]}
    for bus, own in by_bus.items():
        assert prices(result, bus) == approx(own, abs=0.01)
    assert result.rounds <= 20


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_store_has_one_row_with_its_net_output_and_level(mechanism):
    result = run(BATTERY | {"auction": {"value_of_lost_load": 500}}, mechanism=mechanism)
    assert column(result, "battery") == approx([-31.25, 20, 0], abs=1e-5)
    assert column(result, "battery", "level_mwh") == approx([25, 0, 0], abs=1e-5)
    assert column(result, "battery", "cost") == approx([0, 40, 0], abs=1e-4)
    assert [period.budget_surplus for period in result.periods] == approx([0] * 3, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "payments"),
    [
        ({"rent": "loads"}, [-16 * 31.25, 27 * 20, 0]),
        ({"mechanism": "nodal"}, [-16 * 31.25, 27 * 20, 0]),
        ({"mechanism": "pay-as-bid"}, [0, 2 * 20, 0]),
    ],
)
def test_what_a_store_is_paid(options, payments):
    assert column(run(BATTERY, **options), "battery", "payment") == approx(payments, abs=1e-4)


@pytest.mark.parametrize("labels", [("02:00", "02:00", "03:00"), ("2", None, None)])
def test_periods_with_one_label_stay_apart(labels):
    periods = [keys | {"label": own} for keys, own in zip(BATTERY["periods"], labels, strict=True)]
    assert prices(run(BATTERY | {"periods": periods})) == approx([16, 27, 16])


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
def test_levels_and_outputs_carry_over_and_budgets_start_afresh(mechanism):
    producers = {
        "slow": plant(200, 10, ramp_mw_per_h=10, initial_mw=0),
        "hydro": plant(50, 0, energy_mwh=6),
        "peak": plant(300, 50),
    }
    # It ends each horizon with 20 MWh, so only the first has any to sell.
    battery = store(50, 50, initial_mwh=32, final_mwh=20, cost=1)
    day = one_bus([200] * 5, producers, hours=[1, 2, 0.5, 1, 1], horizon=2)
    result = run(day | {"storage": {"battery": battery}}, mechanism=mechanism)
    assert column(result, "slow") == approx([10, 30, 35, 45, 55])
    assert column(result, "battery", "level_mwh")[1:] == approx([20] * 4)
    assert (total(result, "battery", "mw"), total(result, "hydro", "mw")) == approx((12, 18))


def test_a_horizon_that_fails_moves_no_energy():
    battery = store(10, 50, initial_mwh=30, final_mwh=0, cost=1)
    day = one_bus([20, 20, 500, 20, 20], {"gas": plant(100, 30)}, horizon=2)
    result = run(day | {"storage": {"battery": battery}})
    statuses = [period.status for period in result.periods]
    assert statuses == ["settled", "settled", "infeasible", "infeasible", "settled"]
    assert column(result, "battery", "level_mwh") == approx([20, 10, 0], abs=1e-6)


def test_a_store_leaks_by_the_hour_but_not_while_absent():
    battery = store(10, 100, initial_mwh=100, final_mwh=0, loss_per_h=0.1, cost=99)
    day = one_bus([20] * 3, {"gas": plant(100, 30)}, hours=[2, 1, 0.5])
    day["periods"][1]["absent"] = ["battery"]
    first, _, last = run(day | {"storage": {"battery": battery}}).periods
    levels = [period.participant("battery").level_mwh for period in (first, last)]
    assert levels == approx([81, 81 * 0.9**0.5])


def test_a_plant_that_returns_may_start_anywhere():
    day = one_bus([100] * 3, {"slow": plant(200, 10, ramp_mw_per_h=5, initial_mw=20)})
    day["producers"]["peak"], day["periods"][1]["absent"] = plant(200, 50), ["slow"]
    assert [p.dispatch_mw.get("slow", 0) for p in run(day).periods] == approx([25, 0, 100])


@pytest.mark.parametrize("mechanism", ["network", "nodal", "uniform"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_period_with_nobody_in_it(mechanism, place):
    periods = [*BATTERY["periods"]]
    periods.insert(place, {"load_scale": 0, "absent": ["base", "peak", "battery"]})
    result = run(BATTERY | {"periods": periods, "horizon": 4}, mechanism=mechanism, verify=True)
    found = prices(result)
    assert (found.pop(place), found) == (None, approx([16, 27, 16]))
    assert all(period.verification.agrees for period in result.periods)


def two_islands(cost_1, cost_2, **line):
    return {
        "buses": [1, 2],
        "producers": {"g1": plant(300, cost_1, bus=1), "g2": plant(300, cost_2, bus=2)},
        "loads": {"d1": {"bus": 1, "mw": 100}, "d2": {"bus": 2, "mw": 100}},
        "dc_lines": {"dc": {"from": 1, "to": 2, "max_mw": 50, "loss_share": 0.1} | line},
    }


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
@pytest.mark.parametrize(
    ("costs", "line", "mw", "loss_mw", "rent"),
    [
        ((10, 40), {}, 50, 5, 45 * 40 - 50 * 10),
        ((40, 10), {"min_mw": -30}, -27, 3, 27 * 40 - 30 * 10),
        ((10, 10.5), {}, 0, 0, 0),
        ((40, 10), {"min_mw": 20}, 20, 2, 18 * 10 - 20 * 40),
        ((40, 10), {"min_mw": 50}, 50, 5, 45 * 10 - 50 * 40),
    ],
)
def test_a_dc_line_loses_a_share_of_what_is_sent(mechanism, costs, line, mw, loss_mw, rent):
    result = run(two_islands(*costs, **line), mechanism=mechanism, rent="operator")
    [flow] = result.dc_lines
    assert (flow.mw, flow.loss_mw, flow.rent) == approx((mw, loss_mw, rent), abs=1e-5)
    assert result.participant("g2").mw == approx(100 - mw + loss_mw)
    assert result.budget_surplus == approx(rent, abs=1e-5)
    assert not any("both ways" in note for note in result.notes)


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
def test_burning_power_at_a_negative_price_is_noted(mechanism):
    day = two_islands(-20, -20) | {"storage": {"full": store(10, 5, 0.5, bus=1, initial_mwh=5)}}
    result = run(day, mechanism=mechanism)
    # It charges 10 MW, and must let a quarter of that out again.
    assert result.participant("full").mw == approx(-7.5)
    assert result.dc_lines[0].loss_mw == approx(10)
    assert any(note.startswith("full, DC line dc") and "both ways" in note for note in result.notes)


def test_a_store_saves_load_from_being_shed():
    day = one_bus([60, 150], {"gas": plant(100, 30)}, storage={"battery": store(30, 90)})
    result = run(day, value_of_lost_load=900)
    assert [period.shed_mw for period in result.periods] == approx([0, 20])
    assert prices(result) == approx([30, 900])


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
def test_a_week_in_one_horizon(mechanism):
    """Each day lacks 120 MWh, of which the store holds 100."""
    producers = {"base": plant(100, 20), "peak": plant(100, 80)}
    day = one_bus(([70] * 12 + [110] * 12) * 7, producers, storage={"b": store(40, 100, cost=1)})
    result = run(day, mechanism=mechanism)
    assert prices(result) == approx(([20] * 12 + [80] * 12) * 7)
    assert math.isclose(total(result, "peak", "mw"), 7 * 20, rel_tol=1e-6)


def test_a_linked_plant_that_is_held_to_consuming_is_not_shed():
    day = one_bus([20, 20], {"a": plant(50, 10, ramp_mw_per_h=15), "b": plant(50, 30)})
    day["periods"][0]["ranges_mw"] = {"a": [-5, -5]}
    result = run(day, value_of_lost_load=100, verify=True)
    assert column(result, "a") == approx([-5, 10])
    assert result.verification.agrees


def test_a_demand_curve_buys_no_more_at_a_negative_price_than_for_nothing():
    demand = {"kind": "linear", "choke_price": 50, "slope": 1}
    day = one_bus([10, 30], {"wind": plant(200, -20)}, demand=demand)
    result = run(day, mechanism="nodal", verify=True)
    assert (column(result, "demand"), prices(result)) == (approx([-50, -50]), approx([-20, -20]))
    assert result.verification.agrees
