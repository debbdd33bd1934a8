"""Later stages after the ISO has decided who runs."""

import pytest
from pytest import approx

import nashgrid
from tests.support.stages import Table, paid, played

PEAKER = {"bus": "south", "min_mw": 40, "max_mw": 100, "cost": 50, "start_cost": 600}
PEAKER |= {"initial_h": -5}
MARKET = {
    "commitment": "optimal",
    "lines": {"tie": {"from": "north", "to": "south", "reactance_pu": 0.1, "limit_mw": 80}},
    "producers": {"hydro": {"bus": "north", "max_mw": 200, "cost": 10}, "peaker": PEAKER},
    "loads": {"town": {"bus": "south", "mw": 100}},
}


@pytest.mark.parametrize("redispatch", ["as-offered", "market"])
def test_redispatch_starts_a_plant_and_covers_its_offer(redispatch):
    scenario = nashgrid.load(MARKET, mechanism="zonal", redispatch=redispatch)
    result = played(scenario)
    assert result.stage("day-ahead").dispatch_mw["peaker"] == 0
    assert result.dispatch_mw == approx({"hydro": 60, "peaker": 40, "town": -100})
    assert paid(result) == approx({"hydro": 600, "peaker": 2600, "town": -3200})
    assert result.participant("peaker").on and result.total_cost == approx(3200)
    [statement] = Table(scenario).agents["peaker"].statements
    assert (statement.cost, statement.objection) == (approx(2600), "")


def test_real_time_starts_nobody_and_releases_the_reserve():
    keys = {"mechanism": "nodal", "value_of_lost_load": 500, "loads": {"town": {"mw": 70}}}
    keys |= {"reserves": {"spinning": {"mw": 125}}, "periods": [{"real_time": {"total_mw": 90}}]}
    result = played(MARKET, **keys)
    assert result.dispatch_mw == approx({"hydro": 80, "peaker": 0, "town": -80})
    assert (result.participant("peaker").on, result.shed_mw) == (False, approx(10))
    assert result.stage("real-time").prices == approx({"north": 10, "south": 500})


def test_a_plant_that_starts_ramps_up_from_its_minimum():
    peaker = {"peaker": {"ramp_mw_per_h": 20}}
    periods = [{"real_time": [{"total_mw": 130}, {"total_mw": 140}]}]
    scenario = nashgrid.load(MARKET, mechanism="nodal", producers=peaker, periods=periods)
    result = played(scenario)
    assert [each.mw["peaker"] for each in result.stage("real-time").intervals] == approx([50, 60])
    assert result.participant("peaker").cost == approx(600 + 55 * 50)
    assert not Table(scenario).agents["peaker"].statements[0].objection
