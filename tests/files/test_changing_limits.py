"""Gaps, and the ramps, DC lines and budgets that change by period. All by hand."""

import pytest

import nashgrid
from nashgrid.files import public_toml, read_public
from tests.support.files import read, refusal, write

TOWN = """
loads.town = 100
producers.gas = { max_mw = 300, cost = 80 }
producers.coal = { max_mw = 300, cost = 10%s }
"""
CABLE = """
loads.town = { bus = "b", mw = 100 }
producers.coal = { bus = "a", max_mw = 300, cost = 10 }
producers.gas = { bus = "b", max_mw = 300, cost = 80 }
dc_lines.cable = { from = "a", to = "b", max_mw = 90 }
"""
STORE = "storage.pumps = { max_mw = 50, capacity_mwh = 50, %s }\n"
SERIES = 'series = [{ file = "a.csv", gives = "%s" }]\n'
THREE = "horizon = 3\nperiods = [{ total_mw = 50 }, {}, { total_mw = 200 }]\n"
RAMP = ", ramp_mw_per_h = 50"
SAMPLE_DAYS = "time,town\n2026-01-15 22:00,300\n2026-01-15 23:00,300\n2026-07-15 00:00,100"
# Each has a scenario, its a.csv, and coal's MW in each period.
MARKETS = {
    "no ramp binds over months": (
        'horizon = 3\nloads_csv = "a.csv"' + TOWN % RAMP, SAMPLE_DAYS, [300, 300, 100]
    ),
    "nor between horizons": (SERIES % "load_mw" + TOWN % RAMP, SAMPLE_DAYS, [300, 300, 100]),
    "a ramp has a short gap's hours": (
        'horizon = 2\nloads_csv = "a.csv"' + TOWN % RAMP,
        "start,end,town\n0:00,1:00,50\n2:00,2:30,300",
        [50, 50 + 50 * 1.5],
    ),
    "a store leaks over a gap": (
        "horizon = 2\nperiods = [{}, { gap_h = 1, total_mw = 400 }]\n"
        + STORE % "loss_per_h = 0.5" + TOWN % "",
        "",
        [150, 300],
    ),
    "a store's least and greatest level": (
        "horizon = 2\nperiods = [{}, { total_mw = 400 }]\n"
        + STORE % "min_mwh = 10, max_mwh = 40" + TOWN % "",
        "",
        [140, 300],
    ),
    "a budget for all the hours": (
        "horizon = 2\nperiods = [{ total_mw = 10 }, {}, {}]"
        + TOWN % ", energy_mwh = 165, energy_over_h = 3, min_mw = 10",
        "",
        [10, 100, 55],
    ),
    "a ramp by event": (
        THREE + "events = [{ at = 3, producer = 'coal', ramp_mw_per_h = 20 }]" + TOWN % "",
        "",
        [50, 100, 120],
    ),
    "a ramp by series": (
        "horizon = 3\n" + SERIES % "ramp_mw_per_h" + TOWN % ", initial_mw = 0",
        "hour,coal\n,MW/h\n1,30\n2,0\n3,50",
        [30, 30, 80],
    ),
    "a DC line by series": (SERIES % "max_mw" + CABLE, "hour,cable\n1,95\n2,0\n3,40", [95, 0, 40]),
    "its other direction": (
        SERIES % "max_reverse_mw" + CABLE.replace('"a", to = "b"', '"b", to = "a"'),
        "hour,cable\n1,95\n2,0\n3,40",
        [95, 0, 40],
    ),
    "a DC line by event": (
        THREE + "events = [{ at = 2, until = 3, line = 'cable', max_mw = 20 }]" + CABLE,
        "",
        [50, 20, 90],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", MARKETS)
def test_outputs_are_right_verified_and_kept_by_split(tmp_path, name):
    text, table, coal_mw = MARKETS[name]
    write(tmp_path, "a.csv", table)
    scenario = read(tmp_path, "a.toml", text)
    result = nashgrid.run(scenario, mechanism="nodal", in_process=True, verify=True)
    found = [p.mw for period in result.periods for p in period.participants if p.id == "coal"]
    assert found == pytest.approx(coal_mw, abs=1e-4)
    assert all(period.verification.agrees for period in result.periods)
    public = read_public(write(tmp_path, "iso.toml", public_toml(scenario.agenda)))
    assert public == scenario.agenda
    assert [p.events for p in public.periods] == [p.events for p in scenario.agenda.periods]


@pytest.mark.parametrize(
    ("name", "mw"),
    [("a store leaks over a gap", 50 / 4), ("a store's least and greatest level", 30)],
)
def test_what_a_store_has_left_to_sell(tmp_path, name, mw):
    text = MARKETS[name][0]
    last = nashgrid.run(read(tmp_path, "a.toml", text), mechanism="nodal", in_process=True)
    [pumps] = [p for p in last.periods[1].participants if p.id == "pumps"]
    assert pumps.mw == pytest.approx(mw)


def test_a_change_of_capacity_is_among_the_events_but_a_cost_is_not(tmp_path):
    event = "events = [{ at = 2, until = 3, producer = 'coal', max_mw = 50, cost = 12 }]"
    result = nashgrid.run(read(tmp_path, "a.toml", THREE + event + TOWN % ""), in_process=True)
    assert [period.events for period in result.periods] == [
        (),
        ("the max_mw of coal is 50",),
        ("the max_mw of coal is as before",),
    ]


def test_a_constant_series_is_not_repeated_play(tmp_path):
    write(tmp_path, "a.csv", "town\n" + "100\n" * 6)
    for script, is_play in (('loads_csv = "a.csv"', False), ("plays = 6", True)):
        result = nashgrid.run(read(tmp_path, "a.toml", script + TOWN % ""), in_process=True)
        assert ("play is at rest" in str(result.notes)) == is_play


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("periods = [{ dc_ranges_mw.cable = [5, 1] }]" + CABLE, "5 is above 1"),
        ("periods = [{ ramps_mw_per_h.town = [5, 1] }]" + CABLE, "unknown producer 'town'"),
        (STORE % "min_mwh = 30, max_mwh = 20" + TOWN % "", "min_mwh (30) is above max_mwh"),
        ("base = 'two-bus'\nevents = [{ at = 1, line = 'l1', max_mw = 5 }]", "only a DC line"),
    ],
)
def test_refusals(tmp_path, text, cause):
    assert cause in refusal(tmp_path, "a.toml", text)
