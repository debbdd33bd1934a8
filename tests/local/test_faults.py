"""The local process when answers are late, lost or malformed, and when the ISO restarts."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

import nashgrid
from mechanisms.exchange import Reply, Verdict
from tests.support.grids import TRIANGLE_MW, TRIANGLE_PRICES, random_market, triangle
from tests.support.late import play
from tests.support.pools import PAPER, pool
from tests.support.soak import seeds


def ending_of(scenario, **schedule):
    return play(scenario.with_options(process="local"), **schedule).ledger.endings[0]


def total_cost(scenario, ending):
    mw = dict(zip(ending.participants, ending.outcome.mw, strict=True))
    return sum(
        producer.cost.value(mw.get(name, 0)) for name, producer in scenario.producers.items()
    )


def assert_is_the_triangle(ending):
    assert ending.outcome.mw == pytest.approx([*TRIANGLE_MW.values()], abs=1e-3)
    assert ending.outcome.bus_price == pytest.approx([*TRIANGLE_PRICES.values()], abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", ["5_pjm", "14_ieee", "30_ieee"])
def test_pglib_settles_with_30_percent_of_answers_late(cases, case, seed):
    name = f"pglib/pglib_opf_case{case}.m"
    scenario = nashgrid.load(cases / name)
    ending = ending_of(scenario, late=0.3, seed=seed)
    expected = json.loads((cases / "expected.json").read_text())[name]
    assert ending.status == "settled"
    assert total_cost(scenario, ending) == pytest.approx(expected["cost"], rel=1e-4)
    assert ending.outcome.imbalance_mw < 0.01
    assert ending.rounds <= 400


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_kinked_and_cubic_costs_settle_with_most_answers_late(seed):
    scenario = random_market(seed, kinds=("stepped", "cubic"), most_buses=8, losses=seed % 2 == 1)
    ending = ending_of(scenario, late=0.6, seed=seed)
    optimum = nashgrid.run(scenario, in_process=True, verify=True).verification.optimal_cost
    assert total_cost(scenario, ending) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("late", [0.3, 1.0])
def test_a_pool_settles_with_late_answers(late):
    ending = ending_of(pool(PAPER, 4), late=late)
    assert ending.outcome.bus_price == pytest.approx([5.775369], abs=1e-4)


def test_the_others_go_on_while_one_is_silent_and_settle_once_it_is_dropped():
    answers = Counter()

    def silence(name, said):
        answers[name] += not session_has_dropped
        return None if name == "g3" and answers[name] > 3 else said

    def watch(session, *_):
        nonlocal session_has_dropped
        session_has_dropped = bool(session.ledger.dropped)

    session_has_dropped = False
    ending = ending_of(triangle(on_absence="continue"), tamper=silence, watch=watch)
    assert answers["g1"] > 15
    assert [*ending.dropped] == ["g3"]
    assert ending.outcome.mw == pytest.approx([120, 80, -20, -180], abs=1e-3)


@pytest.mark.parametrize("round_", [1, 2, 10, 20])
def test_it_survives_a_restart(round_):
    ending = ending_of(triangle(), restart_at=round_, late=0.2)
    assert ending.rounds > round_
    assert_is_the_triangle(ending)


def test_every_disclosed_point_is_on_the_supply_curve():
    scenario = triangle()
    points = ending_of(scenario, late=0.3).disclosed["g1"]
    inside = [point for point in points if 0 < point.mw < 250]
    assert len(inside) > 10
    assert [p.price for p in inside] == pytest.approx([10 + 0.02 * p.mw for p in inside])


@pytest.mark.parametrize(
    ("field", "values", "words"),
    [
        ("proposals", None, "'proposals' is missing"),
        ("line_prices", np.zeros(9), "has 9 values"),
        ("proposals", np.full(3, 1e25), "out of all proportion"),
        ("balance_prices", np.full(1, 1e29), "out of all proportion"),
    ],
)
def test_a_bad_report_is_refused_by_name(field, values, words):
    def spoil(name, said):
        if name != "g1" or not isinstance(said, Reply) or not said.answer.report:
            return said
        report = {k: v for k, v in {**said.answer.report, field: values}.items() if v is not None}
        return structs.replace(said, answer=replace(said.answer, report=report))

    ending = ending_of(triangle(), tamper=spoil)
    assert ending.status == "aborted"
    assert ending.reason.startswith("g1 was refused")
    assert words in ending.reason


def declining(times):
    left = iter(range(times))

    def decline(name, said):
        is_due = name == "g1" and isinstance(said, Verdict) and next(left, None) is not None
        return structs.replace(said, confirms=False) if is_due else said

    return decline


def test_each_declined_call_tightens_the_residuals():
    usual, tightened = (ending_of(triangle(), tamper=declining(times)) for times in (0, 4))
    assert_is_the_triangle(tightened)
    assert tightened.trace[-1].output_mw < min(usual.trace[-1].output_mw, 1e-8)


def test_one_who_never_confirms_is_named():
    assert ending_of(triangle(), tamper=declining(99)).reason.startswith("g1 declined")
