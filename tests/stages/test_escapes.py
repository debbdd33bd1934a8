"""A party that is losing after the first stage cannot void the horizon by narrowing an offer."""

import pytest
from pytest import approx

import nashgrid
from iso_server.history.records import FellSilent
from tests.horizon.days import plant
from tests.support.stages import CALM, Table

# Gas has sold 100 MW at 5 $/MWh, far below any price.
SOLD = {"contracts": {"hedge": {"seller": "gas", "buyer": "town", "mw": 100, "strike": 5}}}
SPLIT = SOLD | {
    "mechanism": "zonal",
    "lines": {"tie": {"from": "north", "to": "south", "reactance_pu": 0.1, "limit_mw": 50}},
    "producers": {"hydro": plant(200, 10, bus="north"), "gas": plant(100, 60, bus="south")},
    "loads": {"town": {"bus": "south", "mw": 100}},
}


def lying(market, name, **options):
    return nashgrid.load(market).with_producer(name, strategy="offer", **options)


def stood_in(table):
    return [own.participant for own in table.records if isinstance(own, FellSilent)]


def test_withholding_in_real_time_voids_nothing_and_drops_nobody():
    market = CALM | SOLD | {"periods": CALM["periods"] * 2}
    table = Table(lying(market, "gas", stages={"real-time": {"mw": 0}}))
    # Gas makes the 20 MW that are short, at 60, and owes (20 - 5) x 100 on its contract.
    assert table.payments() == approx([-2200, 4000, 1200 - 1500, -3000 + 1500] * 2)
    assert stood_in(table) == ["gas", "gas"]
    assert "gas was refused: its offer leaves out 100 MWh" in table.endings[0].notes[-1]


def test_nor_does_silence_behind_a_narrow_first_offer():
    scenario = lying(CALM | SOLD, "gas", stages={"day-ahead": {"mw": 10}})
    table = Table(scenario, hears=lambda name, brief: name != "gas" or brief.stage == "day-ahead")
    assert table.payments() == approx([-2200, 4000, -300, -1500])


@pytest.mark.parametrize("commitment", ["fixed", "optimal"])
def test_nor_does_withholding_in_a_redispatch_market(commitment):
    market = SPLIT | {"redispatch": "market", "commitment": commitment}
    table = Table(lying(market, "gas", stages={"redispatch": {"mw": 0}}))
    # The zone's price is 10. Hydro buys back 50 MW at 10, and gas makes them at 60.
    assert table.payments() == approx([500, 3000 - 500, -3500 + 500])


def test_a_self_schedule_that_the_grid_cannot_carry_is_moved_at_its_own_price():
    table = Table(lying(SPLIT, "hydro", fixed_mw=100, price=10))
    assert table.endings[0].outcome.mw == approx([50, 50, -100])
    assert table.endings[0].outcome.charges["redispatch"] == approx([-500, 3000, 0])
    assert stood_in(table) == ["hydro"]


def test_an_offer_that_the_stage_can_do_without_stands():
    table = Table(lying(CALM, "coal", stages={"real-time": {"mw": 60}}))
    assert table.endings[0].outcome.mw == approx([30, 60, 60, -150]) and not stood_in(table)


def test_a_restart_keeps_the_wider_offer():
    scenario = lying(CALM | SOLD, "gas", mw=10)
    whole = Table(scenario)
    cut = 1 + next(k for k, own in enumerate(whole.records) if isinstance(own, FellSilent))
    assert Table(scenario, whole.records[:cut]).payments() == approx([-2200, 4000, -300, -1500])
