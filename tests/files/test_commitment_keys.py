"""Commitment and reserves in scenarios, in the two halves of a split, and in other tools' files."""

import json
import os
from pathlib import Path

import pytest

from mechanisms.errors import InputError
from mechanisms.model.trading import Reserve
from nashgrid.files import (
    load,
    load_public,
    load_with_options,
    producer_toml,
    public_toml,
    read_producer,
    read_public,
)
from tests.support.files import read, refusal, write

DAY = """\
mechanism = "nodal"
commitment = "optimal"
pricing = "convex-hull"
auction = { mip_gap = 0.01, time_limit_s = 30 }
horizon = 2
periods = [{ total_mw = 80 }, { total_mw = 150, reserves_mw = { spinning = 70 } }]

[producers]
gas = { max_mw = 100, cost = 40, start_cost = 300, holds_reserve = false }
block = { min_mw = 20, max_mw = 20, cost = 35 }
roof = { min_mw = 5, max_mw = 5, cost = 0 }

[producers.coal]
min_mw = 30
max_mw = 76
cost = { constant = 400, linear = 15 }
start_cost = [[4, 7000], [12, 11000]]
min_up_h = 8
min_down_h = 4
initial_h = -5
start_mw = 30
stop_mw = 40
must_run = false

[loads]
town = 100

[reserves]
spinning = { mw = 50, within_min = 10, buses = [1], shortfall_price = 500 }
"""
CASES = Path(os.environ.get("NASHGRID_CASES", "absent"))
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="NASHGRID_CASES is not set")


def plants(scenario):
    return {party.id: party for party in scenario.agenda.market.participants}


def test_every_key_is_read(tmp_path):
    scenario = read(tmp_path, "day.toml", DAY)
    market, coal = scenario.agenda.market, plants(scenario)["coal"]
    assert (market.commitment, market.pricing) == ("optimal", "convex-hull")
    assert (market.auction.mip_gap, market.auction.time_limit_s) == (0.01, 30)
    assert (coal.min_up_h, coal.min_down_h, coal.initial_h) == (8, 4, -5)
    assert (coal.start_mw, coal.stop_mw, coal.must_run) == (30, 40, False)
    assert market.reserves == (Reserve("spinning", 50, 10, ("1",), 500),)
    assert [p.apply(market).reserves[0].mw for p in scenario.agenda.periods] == [50, 70]
    assert scenario.producers["coal"].start_cost == ((4, 7000), (12, 11000))
    assert scenario.producers["gas"].start_cost == ((0, 300),)
    assert scenario.warnings == ()


def test_one_output_with_a_cost_is_a_block_and_a_free_one_is_taken_as_it_comes(tmp_path):
    found = plants(read(tmp_path, "day.toml", DAY))
    assert (found["block"].must_run, found["roof"].must_run) == (False, None)


@pytest.mark.parametrize("firm", ["", '[firms]\nacme = { plants = ["coal", "gas"] }'])
def test_a_split_keeps_everything_and_tells_the_iso_no_start_cost(tmp_path, firm):
    scenario = read(tmp_path, "day.toml", DAY + firm)
    public = public_toml(scenario.agenda)
    assert "start_cost" not in public
    assert "7000" not in public
    assert read_public(write(tmp_path, "iso.toml", public)) == scenario.agenda
    for name in scenario.agenda.roster():
        own = scenario.party(name)
        assert read_producer(write(tmp_path, "own.toml", producer_toml(own))) == own


def test_the_isos_file_refuses_a_start_cost_even_in_a_table(tmp_path):
    text = "[producers]\ncoal = { max_mw = 5, start_cost = 9 }"
    assert "line 2: producers.coal.start_cost: a start_cost is private" in refusal(
        tmp_path, "iso.toml", text, load_public
    )
    write(tmp_path, "plants.csv", "id,max_mw,start_cost\ncoal,5,9\n")
    assert "plants.csv, line 2: producers.coal.start_cost" in refusal(
        tmp_path, "iso.toml", 'plants_csv = "plants.csv"', load_public
    )


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("[12, 11000]", "[12, 100]", "line 17: producers.coal.start_cost: a colder start cannot"),
        ("[12, 11000]", "[4, 11000]", "line 17: producers.coal.start_cost: a start cost's hours"),
        ("[[4, 7000], [12, 11000]]", "[4, 7000]", "line 17: producers.coal.start_cost: expected $"),
        ("start_cost = 300", "start_cost = -3", "line 9: producers.gas.start_cost: a start cost"),
        ("min_up_h = 8", "min_up_h = -8", "line 18: producers.coal.min_up_h: expected"),
        ("initial_h = -5", "initial_h = 0", "line 20: producers.coal.initial_h: 0 is neither"),
        ("start_mw = 30", "start_mw = 29", "line 21: producers.coal.start_mw: 29 MW is below"),
        ("stop_mw = 40", "initial_mw = 40", "line 22: producers.coal.initial_mw: initial_h says"),
        ("min_mw = 30", "min_mw = -30", "a plant that can also consume is never switched"),
        ("buses = [1]", "buses = [2]", "line 29: reserves.spinning.buses: unknown bus '2'"),
        ("mw = 50, within", "within", "line 29: reserves.spinning: `mw` is required"),
        ("{ spinning = 70 }", "{ spining = 70 }", "unknown reserve 'spining'; did you mean"),
        ('"convex-hull"', '"hull"', "line 3: pricing: 'hull' is not allowed"),
        ("mip_gap = 0.01", "mip_gap = 1", "line 4: auction.mip_gap: expected"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, told):
    assert told in refusal(tmp_path, "day.toml", DAY.replace(old, new))


def test_unused_keys_are_noted_by_name_for_as_long_as_they_are_unused(tmp_path):
    path = write(tmp_path, "day.toml", DAY)
    fixed = load(path).with_options(commitment="fixed")
    [note] = fixed.warnings
    for part in ("start_cost of gas, coal", "min_up_h of coal", "stop_mw", "pricing", "mip_gap"):
        assert part in note
    assert load(fixed, seed=1).warnings == (note,)
    assert fixed.with_options(commitment="optimal").warnings == ()
    assert load(fixed, commitment="optimal").producers == load(path).producers


def test_an_option_overrides_a_relaxed_file_but_cannot_undo_a_relaxed_scenario(tmp_path):
    path = write(tmp_path, "day.toml", DAY.replace('"optimal"', '"relaxed"'))
    options = {"commitment": "optimal", "mip_gap": 0.0, "time_limit": 5, "pricing": None}
    chosen = load_with_options(path, options)
    assert plants(chosen)["coal"].min_mw == 30
    assert (chosen.agenda.market.auction.mip_gap, chosen.agenda.market.auction.time_limit_s) == (
        0,
        5,
    )
    with pytest.raises(InputError, match="reader"):
        load(path).with_options(commitment="optimal")
    with pytest.raises(InputError, match="lowered"):
        load(load(path), commitment="optimal")


def test_matpowers_start_up_and_shut_down_costs_are_one_start_cost():
    from pypower.api import case9

    case = case9()
    case["gencost"][1, 2] = 50
    scenario = load(case)
    assert [own.start_cost for own in scenario.producers.values()] == [
        ((0, cost),) for cost in (1500, 2050, 3000)
    ]
    assert any("start_cost of g1, g2, g3" in note for note in scenario.warnings)


def test_a_table_gives_plants_and_the_scenario_has_the_last_word(tmp_path):
    rows = "Unit;Pmax;Pmin;Price;Idle;Start;Forced;Owner\n"
    rows += "coal;76;30;15,5;400;7000;yes;a\nct;20;;90;;;;b"
    write(tmp_path, "plants.csv", f"Plants of 2026\n{rows}\n")
    columns = "Unit='id', Pmax='max_mw', Pmin='min_mw', Price='cost', Idle='constant'"
    scenario = read(
        tmp_path,
        "a.toml",
        f"plants_csv = {{ file = 'plants.csv', columns = {{ {columns}, Start='start_cost', "
        "Forced='must_run' } }\nproducers.ct.max_mw = 25\nloads.town = 50",
    )
    coal, ct = plants(scenario)["coal"], plants(scenario)["ct"]
    assert (coal.min_mw, coal.max_mw, coal.must_run, ct.min_mw, ct.max_mw) == (30, 76, True, 0, 25)
    assert scenario.producers["coal"].cost.value(10) == 555
    assert scenario.producers["coal"].start_cost == ((0, 7000),)


@pytest.mark.parametrize(
    ("table", "told"),
    [
        ("id,max_mw,cost\na,5,1\na,6,1", "plants.csv, line 3: 'a' is listed twice"),
        ("id,max_mw,cost\na,five,1", "plants.csv, line 2: 'max_mw': 'five' is not a number"),
        ("id,max_mw,cost,min_up_h\na,5,1,-2", "plants.csv, line 2: producers.a.min_up_h: expected"),
        ("id,max_mw,cost\na,5,1\nb,,1", "plants.csv, line 3: producers.b: `max_mw` is required"),
        ("unit,max_mw,cost\na,5,1", "no column holds the ids"),
        ("id,max_mw,cost\n,kW,$/MWh\na,5000,1", "'max_mw' is in 'kW'"),
    ],
)
def test_a_tables_mistake_is_named_with_its_line(tmp_path, table, told):
    write(tmp_path, "plants.csv", table)
    assert told in refusal(tmp_path, "a.toml", 'plants_csv = "plants.csv"\nloads.town = 1')


def test_a_column_that_is_not_used_is_noted(tmp_path):
    write(tmp_path, "plants.csv", "id,max_mw,cost,min_uptime\na,5,1,4")
    [note] = read(tmp_path, "a.toml", 'plants_csv = "plants.csv"\nloads.town = 1').warnings
    assert "min_uptime" in note


def instance():
    steam = {
        "must_run": 0,
        "power_output_minimum": 10,
        "power_output_maximum": 50,
        "ramp_up_limit": 15,
        "ramp_down_limit": 25,
        "ramp_startup_limit": 20,
        "ramp_shutdown_limit": 30,
        "time_up_minimum": 3,
        "time_down_minimum": 2,
        "power_output_t0": 0,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 4,
        "startup": [{"lag": 2, "cost": 100}, {"lag": 5, "cost": 300}],
        "piecewise_production": [{"mw": 10, "cost": 400}, {"mw": 50, "cost": 1200}],
    }
    wind = {"power_output_minimum": [0, 2], "power_output_maximum": [30, 8]}
    return {
        "time_periods": 2,
        "demand": [25, 24],
        "reserves": [0, 3],
        "thermal_generators": {"steam": steam},
        "renewable_generators": {"wind": wind},
    }


def test_a_pglib_uc_instance_is_a_whole_scenario(tmp_path):
    scenario = read(tmp_path, "day.json", json.dumps(instance()))
    agenda, market, steam = scenario.agenda, scenario.agenda.market, plants(scenario)["steam"]
    assert (market.mechanism, market.commitment, agenda.horizon) == ("nodal", "optimal", 2)
    assert (market.auction.mip_gap, market.auction.time_limit_s) == (0.001, 600)
    assert (steam.ramp_mw_per_h, steam.ramp_down_mw_per_h, steam.initial_h) == (15, 25, -4)
    assert (steam.start_mw, steam.stop_mw, steam.min_up_h, steam.min_down_h) == (20, 30, 3, 2)
    assert scenario.producers["steam"].start_cost == ((2, 100), (5, 300))
    second = agenda.periods[1].apply(market)
    assert [(p.min_mw, p.max_mw) for p in second.participants] == [(10, 50), (2, 8), (-24, -24)]
    assert second.reserves[0].mw == 3
    assert scenario.warnings == ()
    assert read_public(write(tmp_path, "iso.toml", public_toml(agenda))) == agenda


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('"ramp_up_limit": 15, ', "", "thermal_generators.steam.ramp_up_limit: field required"),
        ("[25, 24]", "[25]", "demand: 1 values for 2 periods"),
        ("[25, 24]", "[25, NaN]", "demand.2: input should be"),
        ('"mw": 50', '"mw": 40', "steam: piecewise_production must run from the minimum"),
        ('"wind"', '"steam"', "'steam' would be that of two participants"),
        ('"must_run": 0', '"must_run": 0, "must_run": 1', "'must_run' is given twice"),
        ("[0, 3]", "[0, 3", "not valid JSON"),
    ],
)
def test_a_damaged_instance_is_named(tmp_path, old, new, told):
    assert told in refusal(tmp_path, "day.json", json.dumps(instance()).replace(old, new))


@needs_cases
def test_gen_csv_gives_the_costs_that_pglib_uc_derived_from_it():
    folder = CASES / "rts-gmlc"
    keys = {"case": folder / "RTS_GMLC.m", "plants_csv": folder / "gen.csv"}
    ours = load(keys, ids="names")
    theirs = json.loads((CASES / "pglib-uc/rts_gmlc_2020-07-06.json").read_text())
    assert "309_WIND_1" not in plants(ours)
    # PGLib-UC charges the nuclear plant for its last 4 MW, which gen.csv has free.
    theirs["thermal_generators"]["121_NUCLEAR_1"]["piecewise_production"][1:] = []
    for name, unit in theirs["thermal_generators"].items():
        own = ours.producers[name]
        for point in unit["piecewise_production"]:
            # PGLib-UC rounds its MW to two decimals.
            assert own.cost.value(point["mw"]) == pytest.approx(point["cost"], rel=1e-3), name
        starts = sorted({step["cost"] for step in unit["startup"]})
        assert [cost for _, cost in own.start_cost] == pytest.approx(starts, abs=0.02), name
    with pytest.raises(InputError, match='ids = "names"'):
        load(keys)
