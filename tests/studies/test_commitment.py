"""Studies where the ISO decides who runs.

Without steam the town pays the peaker 4,400 $ for 40 MW. With it, the river sells 10 MW less, so
steam may ask up to 4,550 $ for its 50 MW, which cost 2,750.
"""

import pytest

import nashgrid
from nashgrid.studies.moves import Move
from nashgrid.studies.probing import best_reply_to
from nashgrid.studies.search.outcomes import Outcomes
from nashgrid.studies.search.problem import Problem
from nashgrid.studies.search.three_part_lies import best_three_part_lie
from nashgrid.studies.study_market import StudyMarket
from tests.sealed.test_three_part_offers import TOWN

QUIET = {"workers": 1, "progress": False}


def test_the_best_reply_games_make_whole_and_is_not_called_exact():
    found = best_reply_to(nashgrid.load(TOWN), "steam")
    assert (found.gain, found.is_exact) == (pytest.approx(1800, abs=0.5), False)
    assert found.moves["steam"].strategy in ("no-load", "start")
    assert found.result.prices["1"] == pytest.approx(15)


def test_free_energy_and_a_dear_no_load_offer_are_paid_as_make_whole():
    study = StudyMarket.of(nashgrid.load(TOWN), None, None)
    steam = study.replay({"steam": Move("make-whole", 4000)}).participant("steam")
    assert steam.charges == pytest.approx({"energy": 1500, "make_whole": 3700})
    assert steam.profit == pytest.approx(1200)


def test_under_vcg_no_part_is_worth_bending():
    scenario = nashgrid.load(TOWN, mechanism="vcg", value_of_lost_load=900)
    problem = Problem(Outcomes(StudyMarket.of(scenario, None, None)), ["steam"], {}, 1e-6)
    found = best_three_part_lie(problem, 0)
    assert (found.profit, found.moves) == (pytest.approx(1800), {})
    assert problem.outcomes.count > 20


def test_compare_sets_the_pricing_rules_side_by_side():
    found = nashgrid.compare(TOWN, mechanism="nodal", sessions=1, **QUIET)
    rows = [row for row in found.rows if row.play == "honest"]
    assert {row.mechanism: (row.make_whole, row.lost_opportunity) for row in rows} == {
        "nodal": pytest.approx((2000, 2000)),
        "nodal-extended": pytest.approx((750, 1000)),
        "nodal-convex-hull": pytest.approx((750, 1000)),
    }
    assert not any(row.exact for row in found.rows)
