"""Zones, real time, contracts and rights, on markets whose values are worked out by hand."""

import pytest
from pytest import approx

import nashgrid
from mechanisms.errors import InputError
from tests.support.stages import CALM, RIGHT, paid, played


def lying(price):
    return {"strategy": {"name": "offer", "stages": {"day-ahead": {"price": price}}}}


GAMED = dict.fromkeys(["coal3", "coal4", "diesel"], lying(24))
GAMED |= dict.fromkeys(["gas1", "gas2", "gas3"], lying(52))


@pytest.mark.parametrize(
    ("changes", "price", "down_mw", "redispatch", "city"),
    [
        ({"redispatch": "as-offered"}, 44, 125, 2460, 23140),
        ({}, 44, 125, 3500, 24180),
        ({"producers": GAMED}, 52, 175, 4900, 29340),
    ],
)
def test_inc_dec(changes, price, down_mw, redispatch, city):
    result = played("inc-dec", **changes)
    first, last = (result.stage(name).dispatch_mw for name in ("day-ahead", "redispatch"))
    assert result.prices == approx({"north": price, "south": price})
    assert sum(max(first[name] - last[name], 0) for name in first) == approx(down_mw)
    assert sum(paid(result, "redispatch").values()) == approx(redispatch)
    assert paid(result, "uplift")["city"] == approx(-redispatch)
    assert result.totals.consumer_payment == approx(city)
    assert (result.total_cost, result.lines[0].mw) == approx((10540, 275))
    assert result.dispatch_mw == approx(last) and not result.overloaded_lines


TWO_ZONES = {"zones": {"n": ["north"], "s": ["south"]}}


def test_a_border_limits_trade_and_the_iso_keeps_its_rent():
    border = {"ns": {"from": "n", "to": "s", "mw": 260}}
    result = played("inc-dec", **TWO_ZONES, borders=border, redispatch="as-offered")
    assert result.prices == approx({"north": 24, "south": 56})
    assert result.budget_surplus == approx(260 * (56 - 24))
    # 15 MW more come from the north at 24, in place of 10 at 56 and 5 at 52.
    assert paid(result, "uplift")["city"] == approx(10 * 56 + 5 * 52 - 15 * 24)


def test_the_way_back_may_have_its_own_limit():
    borders = {"sn": {"from": "s", "to": "n", "mw": 5}, "ns": {"from": "n", "to": "s", "mw": 260}}
    assert played("inc-dec", **TWO_ZONES, borders=borders).budget_surplus == approx(260 * 32)


def test_a_dc_line_counts_in_its_border_and_not_beside_it():
    cable = {"cable": {"from": "south", "to": "north", "max_mw": 40}}
    free = played("inc-dec", **TWO_ZONES, dc_lines=cable)
    assert free.prices == approx({"north": 28, "south": 52})
    assert free.dispatch_mw == approx(free.stage("day-ahead").dispatch_mw, abs=1e-9)
    border = {"ns": {"from": "n", "to": "s", "mw": 260}}
    limited = played("inc-dec", **TWO_ZONES, dc_lines=cable, borders=border)
    assert limited.prices == approx({"north": 24, "south": 56})


def test_redispatch_moves_nobody_between_equal_offers():
    """The border sends 20 MW of the 100 from the west, and the line could take an even 50."""
    result = played(
        {
            "mechanism": "zonal",
            "zones": {"w": ["west"], "e": ["east"]},
            "borders": {"we": {"from": "w", "to": "e", "mw": 20}},
            "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1}},
            "producers": {bus: {"bus": bus, "max_mw": 100, "cost": 30} for bus in ("west", "east")},
            "loads": {"town": {"bus": "east", "mw": 100}},
        }
    )
    assert result.dispatch_mw == approx({"west": 20, "east": 80, "town": -100})


def test_a_demand_curve_is_moved_at_its_value():
    """It buys 80 MW at 20 a day ahead, and the line leaves it 40, worth 1,600 $/h less."""
    result = played(
        {
            "mechanism": "zonal",
            "demand": {"kind": "linear", "choke_price": 100, "slope": 1},
            "lines": {"tie": {"from": "a", "to": "b", "reactance_pu": 0.1, "limit_mw": 50}},
            "producers": {"coal": {"bus": "a", "max_mw": 200, "cost": 20}},
            "loads": {"town": {"bus": "b", "mw": 10}},
        }
    )
    assert paid(result, "redispatch") == approx({"coal": -800, "town": 0, "demand": 1600})
    assert paid(result, "uplift") == approx({"coal": 0, "town": -160, "demand": -640})


@pytest.mark.parametrize("mechanism", ["nodal", "uniform"])
def test_the_wind_that_was_sold_does_not_come(mechanism):
    result = played(CALM, mechanism=mechanism)
    assert [stage.prices["1"] for stage in result.stages] == approx([20, 60])
    assert paid(result) == approx({"wind": -2200, "coal": 4000, "gas": 1200, "town": -3000})
    assert result.dispatch_mw == approx({"wind": 30, "coal": 100, "gas": 20, "town": -150})


def test_intervals_ramp_from_the_last_real_output():
    """Coal moves 15 MW in a quarter of an hour, from 50: to 60, 75, 90, and down to 75."""
    _, lull, trip = played("two-settlement").periods
    intervals = lull.stage("real-time").intervals
    assert [each.mw["coal"] for each in intervals] == approx([60, 75, 90, 75])
    assert [each.prices["1"] for each in intervals] == approx([20, 60, 60, 0])
    assert paid(lull, "real_time")["wind"] == approx(-(10 * 20 + 40 * 60 + 70 * 60) / 4)
    assert paid(trip, "real_time")["coal"] == approx(-50 * 60 / 2)
    assert paid(trip, "contracts") == approx({"wind": 0, "coal": 400, "gas": 0, "town": -400})


def test_the_next_day_ahead_does_not_know_real_time_but_the_next_interval_does():
    coal = {"coal": {"ramp_mw_per_h": 30, "initial_mw": 50}}
    _, later = played(CALM, producers=coal, periods=[*CALM["periods"], {"total_mw": 130}]).periods
    assert later.stage("day-ahead").dispatch_mw["coal"] == approx(30)
    assert later.dispatch_mw["coal"] == approx(80 - 30)


def test_a_cost_is_the_mean_over_the_intervals():
    result = played(
        {
            "mechanism": "nodal",
            "producers": {"gas": {"max_mw": 100, "cost": {"quadratic": 1}}},
            "loads": {"town": 20},
            "periods": [{"real_time": [{"total_mw": 10}, {"total_mw": 30}]}],
        }
    )
    assert result.total_cost == approx((10**2 + 30**2) / 2)


def test_power_that_nobody_forecast_is_sold_in_real_time():
    period = {"ranges_mw": {"wind": [0, 0]}, "real_time": {"ranges_mw": {"wind": [0, 120]}}}
    result = played(CALM, periods=[period])
    assert paid(result) == approx({"wind": 2400, "coal": 4600, "gas": 2000, "town": -9000})


def test_stores_and_budgets_keep_their_schedules_and_load_is_shed():
    result = played(
        {
            "mechanism": "nodal",
            "horizon": 2,
            "value_of_lost_load": 500,
            "producers": {
                "coal": {"max_mw": 100, "cost": 20},
                "gas": {"max_mw": 50, "cost": 60},
                "hydro": {"max_mw": 50, "cost": 0, "energy_mwh": 10},
            },
            "storage": {"battery": {"max_mw": 20, "capacity_mwh": 20}},
            "loads": {"town": 60},
            "periods": [{"real_time": {"total_mw": 140}}, {"total_mw": 140}],
        }
    )
    first = result.periods[0]
    assert first.dispatch_mw == approx(
        {"coal": 100, "gas": 50, "hydro": 0, "battery": -20, "town": -130}
    )
    assert (first.shed_mw, first.participant("battery").level_mwh) == approx((10, 20))
    assert paid(first, "real_time")["town"] == approx(-70 * 500)


def test_a_line_that_fails_splits_the_real_time_price():
    result = played(RIGHT, periods=[{"real_time": {"lines_out": ["tie"]}}])
    assert result.lines[0].mw == 0
    assert result.dispatch_mw == approx({"hydro": 0, "local": 180, "city": -180})
    assert paid(result, "real_time") == approx({"hydro": -1000, "local": 2000, "city": 0})


def test_an_interval_that_cannot_be_served_moves_no_money():
    periods = [{}, {"real_time": [{}, {"total_mw": 320}]}]
    result = nashgrid.run(nashgrid.load(CALM, periods=periods, horizon=2), in_process=True)
    assert "in real-time, interval 2 of period 2" in result.reason
    assert [p.shortfall_mw for p in result.periods] == [{}, approx({"1": 20})]
    assert not result.totals.participants


def test_forward_sales_make_a_cournot_duopoly_compete():
    """Allaz and Vila: 18 MW sold by each take the price from 40 to 28."""
    firms = ("east", "west")
    market = {
        "mechanism": "cournot",
        "strategy": "cournot-reply",
        "plays": 60,
        "demand": {"kind": "linear", "choke_price": 100, "slope": 1},
        "producers": {name: {"max_mw": 100, "cost": 10} for name in firms},
    }
    sold = {name: {"seller": name, "buyer": "demand", "mw": 18, "strike": 28} for name in firms}
    for contracts, price, mw in (({}, 40, 30), (sold, 28, 36)):
        result = played(market, contracts=contracts)
        assert (result.prices["1"], result.dispatch_mw["east"]) == approx((price, mw), abs=1e-4)


@pytest.mark.parametrize("mechanism", ["network", "vcg", "zonal"])
def test_a_contract_binds_a_firm_whose_plants_are_absent(mechanism):
    result = played(
        CALM,
        mechanism=mechanism,
        loads={"town": 80},
        periods=[{"absent": ["wind"]}],
        firms={"green": {"plants": ["wind"]}},
        contracts={"ppa": {"seller": "green", "buyer": "town", "mw": 10, "strike": 5}},
    )
    expected = {"wind": -150, "coal": 0, "gas": 0, "town": 150}
    assert paid(result, "contracts") == approx(expected, abs=1e-2)
    assert [(firm.id, firm.payment) for firm in result.firms] == [("green", approx(-150, abs=1e-2))]


def test_a_right_is_paid_from_the_rent():
    result = played(RIGHT)
    assert (paid(result, "rights")["local"], result.budget_surplus) == approx((500, 500))
    assert not result.notes


def test_rights_beyond_the_grid_are_paid_and_the_shortfall_is_told():
    [note] = played(RIGHT, rights={"southward": {"mw": 125}}).notes
    assert "only 80.00% of the rights" in note and "line tie by 25 MW" in note
    assert "250.00 $/h short" in note


@pytest.mark.parametrize(
    ("source", "changes", "cause"),
    [
        (RIGHT, {"mechanism": "pay-as-bid"}, "which the ISO does not keep"),
        (RIGHT, {"mechanism": "network"}, 'rent = "operator"'),
        (CALM, {"mechanism": "vcg"}, "vcg has no real-time stage"),
        (CALM, {"mechanism": "zonal"}, "zonal has no real-time stage"),
    ],
)
def test_a_mechanism_refuses_what_it_cannot_settle(source, changes, cause):
    with pytest.raises(InputError, match=cause):
        played(source, **changes)
