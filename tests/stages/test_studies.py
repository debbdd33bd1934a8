"""What `probe`, `compare`, `--verify` and the report make of a market in stages."""

import pytest
from pytest import approx

import nashgrid
from nashgrid.report.views.result_page import result_page
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result_file import json_pieces, read_result
from nashgrid.studies.probing import best_reply_to
from tests.support.stages import CALM, RIGHT, played


@pytest.mark.parametrize("redispatch", ["market", "as-offered"])
def test_diesel_earns_without_running(redispatch):
    best = best_reply_to(nashgrid.load("inc-dec", redispatch=redispatch), "diesel")
    assert (best.profit, best.result.dispatch_mw["diesel"]) == approx((800, 0), abs=0.01)


@pytest.mark.parametrize(("right_mw", "profit", "mw"), [(0, 1600, 40), (50, 4725, 15)])
def test_a_right_rewards_withholding(right_mw, profit, mw):
    best = best_reply_to(nashgrid.load(RIGHT, rights={"southward": {"mw": right_mw}}), "local")
    assert (best.profit, best.result.dispatch_mw["local"]) == approx((profit, mw))


def test_a_probe_finds_a_lie_for_one_stage_alone():
    """Wind keeps out of the day ahead, and sells what comes at the price of gas."""
    found = nashgrid.probe(CALM, "wind", workers=1, progress=False)
    assert (found.honest_profit, found.best_profit) == approx((-2200, 30 * 60))
    assert found.best.stage == "day-ahead" and not found.exact


def test_a_comparison_has_both_zonal_designs_and_leaves_uniform_unranked():
    found = nashgrid.compare(
        "inc-dec", mechanism="nodal,uniform,zonal", sessions=1, workers=1, progress=False
    )
    rows = {(row.mechanism, row.play): row for row in found.rows}
    paid = {key: (row.consumer_payment, row.redispatch_cost) for key, row in rows.items()}
    assert paid["zonal", "honest"] == approx((23140, 2460))
    assert paid["zonal-market", "honest"] == approx((24180, 3500))
    assert paid["zonal-market", "foresight"] == approx((29340, 4900))
    assert rows["uniform", "strategic"].rank is None
    assert all(rows[name, "strategic"].rank for name in ("nodal", "zonal", "zonal-market"))


@pytest.mark.parametrize(
    ("name", "stage"), [("inc-dec", "redispatch"), ("two-settlement", "day-ahead")]
)
def test_verification_says_which_stage_it_checks(name, stage):
    check = nashgrid.run(name, in_process=True, verify=True).verification
    assert check.agrees and stage in check.note


def test_the_report_shows_zones_and_moves():
    page = result_page(played("inc-dec"))
    assert "<title>zone country</title>" in page and "Statement of charges" in page
    assert "125.00 MW move up from the day-ahead schedule" in page


def test_the_intervals_are_in_a_table_a_chart_and_the_json(tmp_path):
    result = played("two-settlement")
    table = tidy_table("intervals", result)
    wind = table.where([name == "wind" for name in table.values("participant")])
    assert wind.values("price") == approx([20, 20, 60, 60, 0, 20, 60])
    assert "Day-ahead and real-time prices" in result_page(result)
    (tmp_path / "result.json").write_text("".join(json_pieces(result)))
    assert read_result(tmp_path / "result.json") == result
