"""Reading zones, contracts, rights and real time, and what `split` does with them."""

import pytest
from pytest import approx

import nashgrid
from nashgrid.deploy.issue import split
from nashgrid.files import read_public
from tests.support.files import read, refusal, write
from tests.support.stages import played

GRID = """mechanism = "zonal"
lines.tie = { from = "a", to = "b", reactance_pu = 0.1, limit_mw = 40 }
producers.wind = { bus = "a", max_mw = 100, cost = 0 }
producers.gas = { bus = "b", max_mw = 100, cost = 60 }
loads.town = { bus = "b", mw = 80 }
"""
NODAL = GRID.replace("zonal", "nodal")
AHEAD = "time,wind\n2026-01-01 00:00,50\n2026-01-01 01:00,60\n"
TIMES = ["00:00", "00:30", "01:00", "01:30"]
SERIES = """series = [
    { file = "ahead.csv", gives = "max_mw" },
    { file = "real.csv", gives = "max_mw", stage = "real-time" },
]
"""


def real(times):
    return "time,wind\n" + "".join(f"2026-01-01 {t},{31.25 + k}\n" for k, t in enumerate(times))


def wind_mw(scenario):
    periods = scenario.agenda.periods
    return [[(i.hours, i.ranges_mw["wind"][1]) for i in period.real_time] for period in periods]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('zones = { w = ["a", "b"], e = ["b"] }', "bus 'b' is already in the zone 'w'"),
        ('zones = { w = ["a"] }', "no zone holds bus 'b'"),
        ('zones = { w = ["a", "b", "c"] }', "'c'"),
        ('borders.x = { from = "w", to = "e", mw = 5 }', "there are no zones"),
        ('contracts.x = { seller = "wnd", buyer = "town", mw = 1, strike = 1 }', "'wind'"),
        ('contracts.x = { seller = "gas", buyer = "demand", mw = 1, strike = 1 }', "there is none"),
        ('contracts.x = { seller = "gas", buyer = "town", mw = 1 }', "needs `strike`"),
        ('rights.x = { holder = "coal", from = "a", to = "b", mw = 1 }', "'coal'"),
        ('rights.x = { holder = "gas", from = "a", to = "a", mw = 1 }', "to itself"),
        ("periods = [{ real_time = { ranges_mw = { sun = [0, 1] } } }]", "'sun'"),
        ("periods = [{ real_time = { label = 'x' } }]", "'label'"),
        ("periods = [{ real_time = [{ hours = 0.25 }, { hours = 0.5 }] }]", "leave a hole"),
    ],
)
def test_a_mistake_is_refused_with_its_line(tmp_path, line, cause):
    message = refusal(tmp_path, "market.toml", GRID + line)
    assert "line 6" in message and cause in message


def test_a_cases_areas_are_its_zones(tmp_path):
    case = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 7 1 0 230 1 1.1 0.9; 2 1 80 0 0 0 8 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""
    scenario = nashgrid.load(write(tmp_path, "pair.m", case)).with_options(mechanism="zonal")
    assert played(scenario).prices == approx({"1": 10, "2": 30})
    split(scenario, tmp_path / "market")
    public = read_public(tmp_path / "market/iso/market.toml")
    assert public.market.zones == {"7": ("1",), "8": ("2",)}


def test_a_finer_series_becomes_intervals_and_leaves_the_periods_alone(tmp_path):
    write(tmp_path, "ahead.csv", AHEAD), write(tmp_path, "real.csv", real([*TIMES, "02:00"]))
    scenario = read(tmp_path, "market.toml", NODAL + SERIES)
    assert [period.ranges_mw["wind"] for period in scenario.agenda.periods] == [(0, 50), (0, 60)]
    assert wind_mw(scenario) == [[(0.5, 31.25), (0.5, 32.25)], [(0.5, 33.25), (0.5, 34.25)]]


def test_a_real_time_series_adds_to_the_periods_of_a_base(tmp_path):
    write(tmp_path, "base.toml", NODAL + "periods = [{}, { hours = 2 }]")
    write(tmp_path, "real.csv", "wind\n1\n2\n3\n4\n")
    added = 'series = [{ file = "real.csv", gives = "max_mw", stage = "real-time" }]'
    scenario = read(tmp_path, "market.toml", f'base = "base.toml"\n{added}')
    assert wind_mw(scenario) == [[(0.5, 1), (0.5, 2)], [(1, 3), (1, 4)]]


@pytest.mark.parametrize(
    ("times", "line"),
    [(TIMES[:3], 4), (TIMES[1:], 2), ([*TIMES[:2], "01:30", "02:00", "02:30"], 3)],
)
def test_a_hole_in_real_time_is_refused_with_its_line(tmp_path, times, line):
    write(tmp_path, "ahead.csv", AHEAD), write(tmp_path, "real.csv", real(times))
    message = refusal(tmp_path, "market.toml", NODAL + SERIES)
    assert f"real.csv, line {line}" in message and "hole" in message


def test_split_gives_real_time_to_the_iso_alone(tmp_path):
    write(tmp_path, "ahead.csv", AHEAD), write(tmp_path, "real.csv", real(TIMES))
    hedges = """contracts.x = { seller = "gas", buyer = "town", mw = 1, strike = 2 }
rights.y = { holder = "wind", from = "a", to = "b", mw = 3 }
zones = { w = ["a"], e = ["b"] }
borders.z = { from = "w", to = "e", mw = inf }
"""
    scenario = read(tmp_path, "market.toml", NODAL + SERIES + hedges)
    split(scenario, tmp_path / "market")
    assert read_public(tmp_path / "market/iso/market.toml") == scenario.agenda.across_processes()
    for path in (tmp_path / "market").rglob("*.toml"):
        assert ("32.25" in path.read_text()) == (path.parent.name == "iso")
