import csv
import math
import shutil
from pathlib import Path
from statistics import mean, stdev

import pytest

import nashgrid
from nashgrid.studies.sweep_files import SavedPoints, read_vary
from tests.support.studies import HERE

POOL = {
    "mechanism": "uniform",
    "producers": {"coal": {"max_mw": 100, "cost": 20}, "gas": {"max_mw": 100, "cost": 50}},
    "loads": {"town": 100},
}


def test_a_sweep_writes_its_files_and_keeps_the_points_that_fail(tmp_path):
    vary = {"load_scale": [0.5, 1.5, 3], "mechanism": ["uniform", "=5%_\\x"]}
    found = nashgrid.sweep(POOL, vary, out=tmp_path, **HERE)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows[::2]] == ["settled", "settled", "infeasible"]
    assert {(row["status"], row["mechanism"][0]) for row in rows[1::2]} == {("bad_input", "'")}
    assert [float(row["consumer payment ($)"]) for row in rows[:3:2]] == [50 * 20, 150 * 50]
    assert found.points[2].profits == {"coal": 100 * 30, "gas": 0}
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "load_scale" in (tmp_path / "sweep.svg").read_text()
    latex = (tmp_path / "sweep.tex").read_text()
    assert r"load\_scale & mechanism & cost (\$)" in latex
    assert "1.5 & uniform & 4,500.00 & 7,500.00" in latex


def test_an_interval_over_seeds_is_students():
    learning = POOL | {"plays": 4, "strategy": "learner"}
    found = nashgrid.sweep(learning, {"load_scale": [1.5]}, seeds=3, **HERE)
    paid = [point.figures["consumer_payment"] for point in found.points]
    [own] = [each for each in found.summary if each.figure == "consumer_payment"]
    assert len(set(paid)) > 1
    half = 4.3027 * stdev(paid) / math.sqrt(3)
    assert (own.low, own.high) == pytest.approx((mean(paid) - half, mean(paid) + half), rel=1e-4)


def test_it_resumes_only_the_same_market_and_survives_a_line_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("nashgrid.studies.views.sweep.plots", lambda found: {})

    def swept(source, scales):
        return nashgrid.sweep(source, {"load_scale": scales}, out=tmp_path, **HERE)

    first = swept(POOL, [0.5, 1.5])
    saved = tmp_path / "sweep_points.jsonl"
    saved.write_text(saved.read_text()[:-9])
    again = swept(POOL, [0.5, 1.5, 1.8])
    assert (again.resumed, again.points[:2]) == (1, first.points)
    assert swept(POOL, [0.5, 1.5, 1.8]).resumed == 3
    dearer = swept(nashgrid.load(POOL).with_producer("coal", cost=21), [0.5])
    assert (dearer.resumed, dearer.points[0].figures["cost"]) == (0, 50 * 21)


def test_saved_points_of_format_1_are_read(tmp_path, monkeypatch):
    sample = Path(__file__).parents[1] / "samples" / "sweep_points_v1.jsonl"
    shutil.copy(sample, tmp_path / "sweep_points.jsonl")
    # A digest covers the version, since another release may give other figures.
    monkeypatch.setattr(SavedPoints, "_key", lambda self, values: "sample")
    [row] = SavedPoints(tmp_path, nashgrid.load(POOL), "run", {}).get({"load_scale": 0.5})
    assert (row.status, row.figures["cost"]) == ("settled", 1000)


def test_a_study_at_each_point():
    found = nashgrid.sweep(POOL, {"bid_cap": [100, 200]}, study="screen", period=1, **HERE)
    assert [(p.of, round(p.figures["gain"])) for p in found.points[:2]] == [
        ("coal", 3000),
        ("gas", 0),
    ]
    scaled = nashgrid.load(POOL, load_scale=1.5)
    found = nashgrid.sweep(scaled, {"bid_cap": [100, 200]}, study="screen", **HERE)
    assert [p.figures["gain"] for p in found.points if p.of == "gas"] == [50 * 50, 50 * 150]


def test_a_point_that_kills_its_worker_is_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "own.py").write_text(
        "import os\nfrom producer_client import Strategy\n"
        "class Crash(Strategy):\n    def pose(self, position):\n        os._exit(1)\n"
    )
    strategies = ["honest", {"file": str(tmp_path / "own.py"), "class": "Crash"}, "markup"]
    found = nashgrid.sweep(POOL, {"producers.coal.strategy": strategies}, workers=2, progress=False)
    assert [point.status for point in found.points] == ["settled", "failed", "settled"]


def test_values_as_they_are_typed():
    texts = ["a.b=1, 2.5,nodal,true", 'c={ x = 1, y = "," },[1,2]', "d=0.8..1..0.1,3..4,2020-07-05"]
    assert read_vary(texts) == {
        "a.b": [1, 2.5, "nodal", True],
        "c": [{"x": 1, "y": ","}, [1, 2]],
        "d": [0.8, 0.9, 1.0, 3, 4, "2020-07-05"],
    }
    for bad in ("a", "a=", "=1", "a=1,,2", "a=2..1", "a=1..2..0", "a=[1"):
        with pytest.raises(nashgrid.InputError):
            read_vary([bad])


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "needs something to vary"),
        ({"load_scal": [1, 2]}, {}, "did you mean 'load_scale'"),
        ({"mechanism": "nodal"}, {}, "must be a list"),
        ({"mechanism": ["nodal"]}, {"mechanism": "vcg"}, "both varied and given"),
        ({"seed": [1]}, {"study": "probe"}, "--producer"),
        ({"bid_cap": [1]}, {}, "auction.bid_cap"),
        ({"seed": [1]}, {"time_limit": 0}, "positive number of seconds"),
    ],
)
def test_bad_input_is_named(vary, options, message):
    with pytest.raises(nashgrid.InputError, match=message):
        nashgrid.sweep(POOL, vary, **options, **HERE)
