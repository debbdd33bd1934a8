"""Series of figures for plants, loads and areas, and relaxed commitment."""

import csv
import re

import cvxpy as cp
import pytest

import nashgrid
from mechanisms.errors import InputError
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from nashgrid.files import load, producer_toml, public_toml, read_producer, read_public
from nashgrid.files.commitment import hull
from tests.support.awkward import FOLDER
from tests.support.files import ranges, refusal, write

SAMPLE = FOLDER.parent / "samples" / "series_v1" / "day.toml"
POOL = {
    "producers": {"a": {"min_mw": 2, "max_mw": 9, "cost": 10}, "b": {"max_mw": 9, "cost": 20}},
    "loads": {"town": 6},
}


def markets(scenario):
    return [ranges(period.apply(scenario.agenda.market)) for period in scenario.agenda.periods]


def hours(title, *figures):
    listed = (f"2026-01-15 {k:02}:00,{x}" for k, x in enumerate(figures) if x is not None)
    return "\n".join([f"time,{title}", *listed])


def with_series(folder, *series, **keys):
    entries = [
        {"file": write(folder, f"{k}.csv", text), "gives": gives}
        for k, (gives, text) in enumerate(series)
    ]
    return load(POOL | {"series": entries} | keys)


def test_the_sample_of_series():
    scenario = load(SAMPLE)
    assert [(p.label, p.hours) for p in scenario.agenda.periods] == [
        ("2026-01-15 01:00", 0.5),
        ("2026-01-15 01:30", 0.5),
    ]
    loads = {"load1": (-20, -20), "load2": (-65, -65), "load3": (-7, -7)}
    assert markets(scenario) == [
        {"coal": (20, 200), "gas": (0, 100), "wind": (0, 30), **loads},
        {"coal": (20, 200), "gas": (0, 100), "wind": (0, 35), **loads},
    ]
    assert scenario.producers["coal"].cost_in(1).marginal(50) == 15
    # Gas costs 300 $/h plus 40 $/MWh, so 43 $/MWh on average at full output.
    assert scenario.producers["gas"].cost == Polynomial((0, 43))
    assert "commitment is relaxed: gas" in scenario.warnings[0]


def test_a_cost_scale_goes_only_to_its_owner(tmp_path):
    scenario = with_series(tmp_path, ("cost_scale", hours("a", 1, 1.2345, 1.2345, 1)))
    assert "2345" not in public_toml(scenario.agenda) + producer_toml(scenario.party("b"))
    own = read_producer(write(tmp_path, "own.toml", producer_toml(scenario.party("a"))))
    assert [own.cost_in(k).marginal(3) for k in range(4)] == pytest.approx([10, 12.345, 12.345, 10])
    public = "series = [{ file = '0.csv', gives = 'cost_scale' }]"
    assert "private" in refusal(tmp_path, "a.toml", public, read_public)


def test_an_event_overrides_a_cost_scale_while_it_lasts(tmp_path):
    event = {"at": 2, "until": 4, "producer": "a", "cost": 7}
    scenario = with_series(tmp_path, ("cost_scale", hours("a", 1, 2, 3, 3, 4)), events=[event])
    assert [scenario.producers["a"].cost_in(k).marginal(3) for k in range(5)] == [10, 7, 7, 30, 40]


def test_each_kind_of_figure(tmp_path):
    scenario = with_series(
        tmp_path,
        ("max_mw", hours("a", 5, 1, 5)),
        ("mw", hours("b", 3, 4, 0)),
        ("status", hours("a", 1, 1, 0)),
        ("load_mw", hours("town", 2, 3, 4)),
        load_scale=2,
    )
    assert markets(scenario) == [
        {"a": (2, 5), "b": (3, 3), "town": (-4, -4)},
        {"a": (1, 1), "b": (4, 4), "town": (-6, -6)},
        {"town": (-8, -8)},
    ]


def test_files_in_two_zones_are_aligned_by_the_instant(tmp_path):
    in_utc = hours("a", 3, 4, 5).replace("time", "time (UTC)")
    series = ("max_mw", in_utc), ("load_mw", hours("town", 0, 6, 7))
    window = {"start": "2026-01-15 01:00", "end": "2026-01-15 03:00"}
    scenario = with_series(tmp_path, *series, time_zone="Europe/Berlin", **window)
    assert [(m["a"][1], m["town"][1]) for m in markets(scenario)] == [(3, -6), (4, -7)]
    with pytest.raises(InputError, match="give it a `time_zone`"):
        with_series(tmp_path, *series)


WHOLE = ("load_mw", hours("town", 1, 1, 1, 1, 1))


@pytest.mark.parametrize(
    ("series", "keys", "cause"),
    [
        ([("max_mw", hours("a", 1, 1, None, 1, 1))], {}, "0.csv, line 4: there is a hole"),
        (
            [WHOLE, ("mw", hours("a", 1, 1, None, 1, 1))],
            {},
            "1.csv, line 4: there is no row for 2026-01-15 02:00",
        ),
        ([WHOLE, ("mw", hours("a", 1, 1))], {}, 'and end = "2026-01-15 02:00"'),
        ([WHOLE], {"end": "2026-01-16"}, "no row for 2026-01-15 05:00"),
        ([WHOLE], {"start": "2026-01-14"}, "no row for 2026-01-14 00:00"),
        ([WHOLE], {"start": "2027-01-01"}, "start: the window holds no period"),
        ([WHOLE], {"start": "soon"}, "start: expected a date"),
        ([("mw", hours("a", 1, ""))], {}, "0.csv, line 3: a: the cell is empty"),
        ([("mw", hours("a,bb", "1,1"))], {}, "line 1: unknown column 'bb'; did you mean 'b'?"),
        ([("mw", hours("town", 1))], {}, "unknown column 'town'"),
        ([("mw", hours("load", 1))], {}, 'columns = { time = "time", load = "<its id>" }'),
        ([("status", hours("a", 0.5))], {}, "a status is 0 or 1"),
        ([("max_mw", hours("a", -1))], {}, "-1 is not between"),
        ([WHOLE, WHOLE], {}, "series[2]: an earlier series gives the load_mw of 'town'"),
        ([("mw", hours("a", 1)), ("max_mw", hours("a", 1))], {}, "both a fixed `mw` and a limit"),
        ([("min_mw", hours("a", 10))], {}, "a at 2026-01-15: min_mw (10) is above"),
        ([WHOLE, ("mw", "a\n1")], {}, "no dates to align it with"),
        ([("area_load_mw", hours("1", 1))], {}, "no area is known"),
        ([WHOLE], {"periods": [{}]}, "not both"),
        ([WHOLE], {"ids": "names"}, "no `gen_name`"),
    ],
)
def test_refusals(tmp_path, series, keys, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        with_series(tmp_path, *series, **keys)


def test_what_lies_outside_the_window_does_not_matter(tmp_path):
    series = ("max_mw", hours("a", "n/a", 3, None, 4, 5, 6))
    scenario = with_series(tmp_path, series, start="2026-01-15 04:00")
    assert [market["a"][1] for market in markets(scenario)] == [5, 6]


def test_a_window_on_a_script_keeps_its_events_in_place():
    events = [{"at": 1, "until": 3, "producer": "a", "cost": 7}]
    whole = load(POOL, periods=[{}] * 4, events=events)
    cut = load(whole, start=2, end=4)
    assert [period.label for period in cut.agenda.periods] == ["2", "3"]
    assert [cut.producers["a"].cost_in(k).marginal(3) for k in range(2)] == [7, 10]


def test_a_series_by_names_says_how_to_use_them():
    with pytest.raises(InputError, match='say ids = "names"'):
        load(SAMPLE, ids="rows")


@pytest.mark.parametrize(
    "cost",
    [
        Polynomial((100, 10, 0.1)),
        Polynomial((0, 10, 0.1)),
        Polynomial((900, 10, 0.1)),
        Polynomial((-20, 10)),
        PiecewiseLinear(((10, 300), (20, 350), (40, 650), (50, 1000))),
    ],
)
def test_the_hull_is_the_best_mix_of_off_and_on(tmp_path, cost):
    relaxed = hull(cost, 10, 50)
    outputs = [10 + k / 10 for k in range(401)]
    shares, mean_mw = cp.Variable(len(outputs), nonneg=True), cp.Parameter()
    spent = cp.Minimize(shares @ [cost.value(mw) for mw in outputs])
    mix = cp.Problem(spent, [cp.sum(shares) <= 1, shares @ outputs == mean_mw])
    for mean_mw.value in (0, 4, 15, 33, 45, 50):
        assert relaxed.value(mean_mw.value) == pytest.approx(mix.solve("HIGHS"), abs=1e-3)
    scenario = load(
        POOL, {"producers.a": {"min_mw": 10, "max_mw": 50, "cost": cost}}, commitment="relaxed"
    )
    written = write(tmp_path, "own.toml", producer_toml(scenario.party("a")))
    assert read_producer(written).cost == relaxed


def test_the_rts_gmlc_week_matches_a_separate_model_and_plexos(cases):
    result = nashgrid.run(cases / "rts-gmlc/week.toml", in_process=True).to_dict()
    # The separate model keeps the cost curves' rounding dips, which are worth 2 cents here.
    assert sum(p["total_cost"] * p["hours"] for p in result["periods"]) == pytest.approx(
        12_897_281.81, abs=0.03
    )
    with (cases / "rts-gmlc/PLEXOS_DA_solution_price.csv").open() as file:
        published = list(csv.DictReader(file))
    gaps = [
        max(abs(bus["price"] - float(hour[bus["id"]])) for bus in period["buses"])
        for period, hour in zip(result["periods"], published, strict=True)
    ]
    assert len(result["periods"][0]["buses"]) == 73
    assert sum(gap <= 0.01 for gap in gaps) >= 167
