"""Costs and prices on known cases, from a separate model and from PYPOWER."""

import json

import numpy as np
import pytest
from pypower import api as pypower

import nashgrid
from tests.support.awkward import FOLDER
from tests.support.grids import in_currency, with_stepped_costs
from tests.support.soak import sampled

AWKWARD = sorted(path.stem for path in FOLDER.glob("*.m"))
SMALL = [
    *("3_lmbd", "5_pjm", "14_ieee", "24_ieee_rts", "30_ieee", "39_epri", "73_ieee_rts"),
    *("118_ieee", "118_ieee__api", "240_pserc", "300_ieee"),
]
LARGE = ["500_goc", "1354_pegase", "2000_goc", "2869_pegase"]


@pytest.fixture(scope="module")
def expected(cases):
    return json.loads((cases / "expected.json").read_text())


def pglib(name):
    return f"pglib/pglib_opf_case{name}.m"


def assert_optimal(result, cost, prices=None):
    assert result.status == "settled", result.reason
    assert result.total_cost == pytest.approx(cost, rel=1e-6)
    assert result.certificate.holds
    turnover = sum(abs(party.payment) for party in result.participants)
    assert abs(result.budget_surplus) <= 1e-11 * turnover
    assert result.imbalance_mw < 1e-6
    if prices:
        largest = max(map(abs, prices.values()))
        assert result.prices == pytest.approx(prices, abs=1e-4 * largest)


@pytest.mark.parametrize("name", ["5_pjm", "118_ieee__api", "300_ieee"])
def test_rings_held_as_a_large_grids_are(cases, expected, monkeypatch, name):
    monkeypatch.setattr("mechanisms.arrays._MANY_INDICES", 0)
    known, result = expected[pglib(name)], nashgrid.run(cases / pglib(name), in_process=True)
    assert_optimal(result, known["cost"], known.get("prices"))


def test_round_off_in_long_rings_falls_on_no_one_member(cases):
    stepped = with_stepped_costs(
        nashgrid.load(cases / pglib("2000_goc")), 10, np.random.default_rng(10)
    )
    result = nashgrid.run(in_currency(stepped, 1e3), in_process=True, verify=True)
    assert result.status == "settled", result.reason
    assert_optimal(result, result.verification.optimal_cost)


def test_every_expected_case_is_tried(expected):
    tried = {*map(pglib, SMALL + LARGE), *(f"awkward/{name}.m" for name in AWKWARD)}
    assert tried == expected.keys()


@pytest.mark.parametrize(
    ("name", "in_process"),
    [(name, True) for name in AWKWARD]
    + [(name, False) for name in sampled(["infeasible", "two_islands"], AWKWARD)],
)
def test_awkward_cases(expected, name, in_process):
    known, result = (
        expected[f"awkward/{name}.m"],
        nashgrid.run(FOLDER / f"{name}.m", in_process=in_process),
    )
    if "cost" in known:
        assert_optimal(result, known["cost"], known["prices"])
    else:
        assert result.status == known["status"]


@pytest.mark.parametrize(
    ("name", "in_process"),
    [(name, True) for name in SMALL + LARGE]
    + [(name, False) for name in sampled(["5_pjm", "118_ieee"], SMALL)],
)
def test_pglib(cases, expected, name, in_process):
    known = expected[pglib(name)]
    # The round limit is for answers that come in time, which a busy machine must not spoil.
    result = nashgrid.run(
        cases / pglib(name), in_process=in_process, verify=in_process, requote_s=30
    )
    assert_optimal(result, known["cost"], known.get("prices"))
    # Over processes the quotes are soft, so as to disclose little.
    assert result.rounds <= (12 if in_process else 50)
    if in_process:
        assert result.verification.price_gap < 1e-4


@pytest.mark.parametrize("name", [name for name in SMALL if name not in ("240_pserc", "300_ieee")])
def test_pglib_with_losses(cases, expected, name):
    cost = expected[pglib(name)]["cost_with_losses"]
    result = nashgrid.run(cases / pglib(name), in_process=True, losses=True)
    if cost == "infeasible":
        assert result.status == "infeasible"
        assert sum(result.shortfall_mw.values()) > 0
    else:
        assert_optimal(result, cost)


def test_a_negative_price_at_a_lossy_bus_pays_nobody(cases):
    scenario = nashgrid.load(cases / pglib("240_pserc"))
    result = nashgrid.run(scenario, in_process=True, losses=True)
    assert (result.status, result.participants) == ("not_converged", ())
    assert "negative at bus" in result.reason
    for party in scenario.agenda.market.participants:
        assert party.min_mw - 1e-6 <= result.advice_mw.get(party.id, 0) <= party.max_mw + 1e-6


def test_a_negative_price_between_lossless_lines_settles(cases):
    result = nashgrid.run(cases / pglib("300_ieee"), in_process=True, losses=True, verify=True)
    assert result.prices["1201"] < 0
    assert result.verification.agrees
    assert result.verification.price_gap < 1e-4
    injected = sum(party.mw for party in result.participants)
    assert injected == pytest.approx(sum(line.loss_mw for line in result.lines), abs=1e-6)


@pytest.mark.parametrize("currency", [1e-3, 1e3, 1e6])
@pytest.mark.parametrize("name", ["24_ieee_rts", "118_ieee__api", "240_pserc"])
def test_rounds_in_any_currency(cases, expected, name, currency):
    result = nashgrid.run(
        in_currency(nashgrid.load(cases / pglib(name)), currency), in_process=True
    )
    assert_optimal(result, expected[pglib(name)]["cost"] * currency)
    assert result.rounds <= 12


@pytest.mark.parametrize(("steps", "currency"), [(3, 1e-3), (6, 1e3), (20, 1)])
@pytest.mark.parametrize("name", ["24_ieee_rts", "118_ieee", "300_ieee"])
def test_rounds_with_piecewise_linear_costs(cases, name, steps, currency):
    scenario = with_stepped_costs(
        nashgrid.load(cases / pglib(name)), steps, np.random.default_rng(steps)
    )
    result = nashgrid.run(in_currency(scenario, currency), in_process=True, verify=True)
    assert_optimal(result, result.verification.optimal_cost)
    assert result.rounds <= 30


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["case6ww", "case9", "case24_ieee_rts", "case30", "case39", "case118", "case300"]
)
def test_dispatch_prices_and_flows_are_pypowers(name):
    case = getattr(pypower, name)()
    if name in ("case30", "case39"):
        # Tighter ratings, so that several lines bind.
        case["branch"][:, 5] *= 0.72
    theirs = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert theirs["success"]
    result = nashgrid.run(case, in_process=True)
    assert_optimal(result, theirs["f"], {f"{row[0]:.0f}": row[13] for row in theirs["bus"]})
    for row, generator in enumerate(theirs["gen"], start=1):
        assert result.dispatch_mw.get(f"g{row}", 0) == pytest.approx(generator[1], abs=1e-2)
    assert [line.mw for line in result.lines] == pytest.approx(theirs["branch"][:, 13], abs=1e-2)
    shadow_prices = theirs["branch"][:, 17] + theirs["branch"][:, 18]
    assert [line.shadow_price for line in result.lines] == pytest.approx(shadow_prices, abs=1e-3)
    assert (shadow_prices > 1e-3).any() == (name in ("case30", "case39"))
