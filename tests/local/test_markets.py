"""Whole markets under the local process, against published optima, hand sums and cvxpy."""

import json
import math
from dataclasses import replace

import pytest

import nashgrid
from mechanisms.dispatch.dispatcher import Dispatcher
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from tests.support.awkward import FOLDER
from tests.support.grids import (
    TRIANGLE_MW,
    TRIANGLE_PRICES,
    in_currency,
    random_market,
    scenario_of,
    triangle,
)
from tests.support.pools import KINDS, PAPER, optimum, pool, random_pool
from tests.support.soak import sampled, seeds


def run(scenario, **options):
    return nashgrid.run(scenario, **{"in_process": True, "process": "local", **options})


def assert_settled(result):
    assert result.status == "settled", result.reason
    assert result.certificate.holds
    assert result.imbalance_mw < 0.01
    assert abs(result.budget_surplus) < 1e-9 * sum(abs(p.payment) for p in result.participants)


def assert_as_expected(result, expected):
    assert_settled(result)
    assert result.total_cost == pytest.approx(expected["cost"], rel=1e-4)
    assert result.verification.price_gap < 1e-4
    assert result.verification.dispatch_gap_mw < 0.01


PGLIB = ["3_lmbd", "5_pjm", "14_ieee", "24_ieee_rts", "30_ieee", "39_epri", "118_ieee"]


@pytest.mark.parametrize("case", sampled(["5_pjm", "14_ieee", "39_epri"], PGLIB))
def test_pglib_settles_in_hundreds_of_rounds(cases, case):
    name = f"pglib/pglib_opf_case{case}.m"
    result = run(cases / name, verify=True)
    assert_as_expected(result, json.loads((cases / "expected.json").read_text())[name])
    assert result.rounds <= (1000 if case == "118_ieee" else 400)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.m")), ids=lambda path: path.stem)
def test_awkward_cases(path):
    result = run(path, verify=True)
    if path.stem == "infeasible":
        assert (result.status, result.rounds) == ("infeasible", 0)
        assert sum(result.shortfall_mw.values()) > 0
    else:
        assert_settled(result)
        assert result.verification.agrees
        assert result.verification.price_gap < 1e-4


@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize("seed", seeds(2, 8))
def test_random_grids(seed, losses):
    result = run(random_market(seed, losses=losses), verify=True)
    assert_settled(result)
    assert result.verification.agrees


@pytest.mark.parametrize("currency", [1e-6, 1, 1e6])
def test_a_congested_triangle_in_any_currency(currency):
    result = run(in_currency(triangle(), currency))
    assert result.rounds < 100
    assert result.dispatch_mw == pytest.approx(TRIANGLE_MW, abs=1e-3)
    prices = {bus: price / currency for bus, price in result.prices.items()}
    assert prices == pytest.approx(TRIANGLE_PRICES, abs=1e-3)
    # One more MW on the line lets g1 replace 3 MW from bus 2: 3 × (33.2 − 12.4).
    assert result.lines[1].shadow_price / currency == pytest.approx(62.4, abs=1e-3)


def test_the_only_whole_network_solve_knows_nothing_of_costs(monkeypatch):
    seen, solve = [], Dispatcher.solve
    monkeypatch.setattr(
        Dispatcher, "solve", lambda self, curves: seen.append(curves) or solve(self, curves)
    )
    assert run(triangle()).status == run(in_currency(triangle(), 7)).status == "settled"
    first, second = seen
    assert first == second


class Exponential:
    def value(self, mw):
        return 100 * math.exp(mw / 50)

    def marginal(self, mw):
        return 2 * math.exp(mw / 50)


@pytest.mark.parametrize(
    ("options", "price"),
    [
        ({"cost": Exponential()}, 2 * math.exp(2)),
        ({"strategy": "markup", "factor": 1.5}, 1.5 * 12),
        ({"strategy": "withholding", "fraction": 0.6}, 40),
    ],
    ids=["own cost", "markup", "withholding"],
)
def test_any_supply_sets_the_price_that_it_should(options, price):
    parties = [
        ("cheap", "1", 0, 200, Polynomial((0, 10, 0.01))),
        ("dear", "2", 0, 200, Polynomial((0, 40))),
        ("load", "3", -100, -100, None),
    ]
    scenario = scenario_of([Line("a", "1", "2", 0.1), Line("b", "2", "3", 0.1)], parties)
    result = run(scenario.with_producer("cheap", **options))
    assert result.prices == pytest.approx(dict.fromkeys("123", price), abs=1e-3)


def test_withholding_what_the_load_needs_settles_nothing():
    result = run(pool(PAPER, 7.5).with_producer("g1", strategy="withholding", fraction=0.5))
    assert (result.status, result.participants) == ("not_converged", ())
    assert "no price, however high" in result.reason


def test_losses_with_a_negative_price_settle_nothing():
    scenario = nashgrid.load(FOLDER / "negative_price.m")
    market = scenario.agenda.market
    lines = tuple(replace(line, resistance_pu=0.01) for line in market.grid.lines)
    market = replace(market, grid=replace(market.grid, lines=lines), losses=True)
    result = run(replace(scenario, agenda=replace(scenario.agenda, market=market)))
    assert (result.status, result.participants) == ("not_converged", ())
    assert "negative at bus 2" in result.reason


def test_a_tolerance_below_round_off_blames_nobody():
    result = run("ieee14", tolerance=1e-15)
    assert result.status == "not_converged"
    assert "raise the tolerance" in result.reason


def test_scopes_too_large_for_dense_matrices_are_refused():
    lines = [Line(f"l{k}", str(k), str(k + 1), 0.1) for k in range(1400)]
    parties = [(f"g{k}", "0", 0, 9, Polynomial((0, 1))) for k in range(3)]
    with pytest.raises(nashgrid.InputError, match="too large for the local process"):
        run(scenario_of(lines, parties))


@pytest.mark.parametrize(
    ("example", "price", "mw"),
    [
        ("inelastic-pool", 5.775369, [1.887684, 0.961833, 0.762798, 0.387684]),
        ("elastic-pool", 8.172708, [2, 1.313102, 1.014190, 1.586354]),
    ],
)
def test_the_pool_examples(example, price, mw):
    result = run(example)
    assert_settled(result)
    assert [*result.prices.values()] == pytest.approx([price], abs=1e-5)
    assert [result.dispatch_mw[f"g{k}"] for k in (1, 2, 3, 4)] == pytest.approx(mw, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_random_pools_balance_exactly_at_the_optimum(kind, seed):
    market = random_pool(kind, seed)
    result, (price, mw) = run(pool(*market)), optimum(*market)
    assert_settled(result)
    assert result.imbalance_mw < 1e-10
    assert result.prices["1"] == pytest.approx(price, abs=1e-3)
    assert [*result.dispatch_mw.values()][: len(mw)] == pytest.approx(mw, abs=1e-3)


@pytest.mark.parametrize(
    ("units", "load_mw", "status", "words"),
    [
        (PAPER, 9, "infeasible", "capacity by 1 MW"),
        ([(Polynomial((0, -5, 1)), 0, 2)] * 2, 1, "not_converged", "negative price"),
        ([(Polynomial((0, 5, 1)), 1, 2)] * 2, 2, "settled", ""),
        ([(Polynomial((0,)), 0, 2)] * 2, 1, "settled", ""),
        (PAPER, 8, "settled", ""),
    ],
    ids=["short", "negative price", "all at minimum", "free", "all at maximum"],
)
def test_pools_at_their_edges(units, load_mw, status, words):
    result = run(pool(units, load_mw))
    assert result.status == status
    assert words in result.reason


def test_best_response_by_all_never_settles_at_a_wrong_price():
    scenario = pool(PAPER, 4)
    for name in scenario.producers:
        scenario = scenario.with_producer(name, strategy="best-response")
    assert run(scenario, max_rounds=80).status == "not_converged"


def test_a_period_starts_from_the_last():
    first, again = run(triangle().repeated(2)).periods
    assert again.rounds <= 3 < first.rounds
    assert again.prices == pytest.approx(TRIANGLE_PRICES, abs=1e-3)


def test_a_period_starts_from_the_last_on_other_rings():
    scenario = triangle()
    first = scenario.agenda.periods[0]
    periods = (first, replace(first, absent=("g3",), lines_out=("a",), load_scale=0.4))
    result = run(replace(scenario, agenda=replace(scenario.agenda, periods=periods)))
    # g1 serves all 80 MW, at 10 + 0.02 × 80.
    assert result.periods[1].prices == pytest.approx(dict.fromkeys("123", 11.6), abs=1e-3)


def test_a_softer_penalty_moves_the_first_answers_further():
    soft, stiff = (run(triangle(), stiffness=s).trace[0].output_mw for s in (0.1, 10))
    assert soft > stiff
