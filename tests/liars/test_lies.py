"""What a liar can and cannot do to the others."""

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from tests.liars.cheats import Oversells, PadsItsPrice
from tests.liars.honest_reports import odd_market, shares_of_tolerated
from tests.liars.line_of_three import line_of_three
from tests.liars.markets import with_changed
from tests.liars.trial import Trial, check_lies
from tests.support.grids import TRIANGLE_MW, TRIANGLE_PRICES, in_currency, scenario_of, triangle
from tests.support.soak import seeds

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

BOTH = pytest.mark.parametrize("process", ["guided", "local"])


def run(scenario, **options):
    return nashgrid.run(scenario, in_process=True, **options)


@pytest.mark.parametrize("seed", seeds(13, 40))
def test_random_lies(seed):
    check_lies(seed)


def test_a_report_put_right_shows_no_cost_that_its_owner_has_not():
    # Prices come near 1,000, which a plant of cost 25 meets at capacity.
    assert check_lies(287).ending.gains["p4"][1] <= 1e-4 * 50 * 55


@pytest.mark.parametrize("by", [1e-2, 1, 1e6, 1e13, 1e18])
@pytest.mark.parametrize("liar", ["g1", "g3"])
def test_a_padded_price_is_refused_by_name_at_once(liar, by):
    result = run(triangle(process="local").with_producer(liar, strategy=PadsItsPrice(by)))
    assert (result.status, result.participants) == ("aborted", ())
    assert result.reason.startswith(f"{liar} was refused: its report is not the answer")
    assert result.rounds <= 3


@pytest.mark.parametrize("lie", [PadsItsPrice(1e13), Oversells(29)], ids=["pads", "oversells"])
def test_the_rest_settle_without_the_liar(lie):
    scenario = line_of_three(process="local", on_absence="continue")
    result = run(scenario.with_producer("small", strategy=lie))
    assert [*result.dropped] == ["small"]
    assert result.participant("big").payment == pytest.approx(20 * 50, abs=0.01)


@pytest.mark.parametrize("seed", [1, 5, 8, 15])
def test_honest_reports_are_far_from_refusal(seed):
    ending, shares = shares_of_tolerated(odd_market(seed), late=0.3 * (seed == 8))
    assert ending.status == "settled"
    assert max(shares) < 1e-3


def pivotal(claim):
    """The load needs 20 MW of "liar", whose claim is therefore the price."""
    parties = [
        ("honest", "1", 0, 80, Polynomial((0, 20, 0.1))),
        ("wind", "1", 0, 50, Polynomial((0,))),
        ("liar", "2", 0, 100, Polynomial((0, claim))),
        ("town", "2", -150, -150, None),
    ]
    return scenario_of([Line("a", "1", "2", 0.1)], parties)


@BOTH
@pytest.mark.parametrize("claim", [100, 1e4, 1e6])
def test_a_rival_cannot_raise_an_allowed_gain_with_the_price(claim, process):
    result = run(pivotal(claim), process=process, tolerance=1e-4)
    assert result.prices["1"] == pytest.approx(claim, rel=1e-4)
    # The largest marginal cost of "honest" is 36, and "wind" is held to the least scale of 10.
    assert result.participant("honest").allowed_gain <= 1e-4 * 36 * 80 * (1 + 1e-9)
    assert result.participant("wind").allowed_gain <= 1e-4 * 10 * 50 * (1 + 1e-9)


@BOTH
def test_two_rivals_cannot_either(process):
    scenario = pivotal(1e6).with_producer("honest", cost=9e5)
    result = run(scenario, process=process, tolerance=1e-4)
    assert result.participant("wind").allowed_gain <= 1e-4 * 10 * 50 * (1 + 1e-9)


def stiff_ring(size_mw, reactance_pu, currency):
    """By hand: "big" makes the 300 MW, less what "solar" gives, at 26 $/MWh."""
    lines = [Line(f"l{k}", str(k), str(k % 4 + 1), reactance_pu) for k in range(1, 5)]
    parties = [
        ("big", "1", 0, 500, Polynomial((0, 20, 0.01))),
        ("solar", "2", 0, size_mw, Polynomial((0,))),
        ("diesel", "3", 0, size_mw, Polynomial((0, 900))),
        ("town", "4", -300, -300, None),
    ]
    return in_currency(scenario_of(lines, parties), currency)


@BOTH
@pytest.mark.parametrize("rent", ["watchers", "loads"])
@pytest.mark.parametrize(
    "ring", [(1e-3, 1e-4, 1), (1e-6, 1e-4, 1), (1e-6, 1e-2, 1e4), (1, 0.1, 1e6)]
)
def test_tiny_plants_settle_on_stiff_grids_and_in_small_currencies(ring, rent, process):
    result = run(stiff_ring(*ring), process=process, rent=rent)
    assert result.status == "settled", result.reason
    assert result.prices["4"] == pytest.approx((26 - 0.02 * ring[0]) * ring[2], rel=1e-4)


@BOTH
def test_where_round_off_exceeds_an_allowed_gain_a_higher_tolerance_settles(process):
    # Two dear owners could be two liars, so "solar" stays at the least scale.
    result = run(stiff_ring(50, 0.01, 1e9), process=process)
    assert result.status == "not_converged" and "declined" not in result.reason
    assert run(stiff_ring(50, 0.01, 1e9), process=process, tolerance=0.1).status == "settled"


@BOTH
def test_a_very_dear_idle_plant_is_not_blamed_for_round_off(process):
    lines = [Line(a + b, a, b, 0.01, 0.005) for a, b in ("12", "23", "13")]
    parties = [
        ("g", "1", 0, 200, Polynomial((0, 20, 0.01))),
        ("backstop", "2", 0, 100, Polynomial((0, 1e9))),
        ("town", "3", -50, -50, None),
    ]
    assert run(scenario_of(lines, parties, losses=True), process=process).status == "settled"


@BOTH
@pytest.mark.parametrize("rent", ["watchers", "loads", "operator"])
def test_a_firm_and_lost_load_leave_nobody_a_gain(rent, process):
    scenario = with_changed(triangle(), {0: {"firm": "acme"}, 1: {"firm": "acme"}})
    scenario = scenario.with_options(process=process, rent=rent, value_of_lost_load=1000)
    outcome = Trial(scenario).check().ending.outcome
    assert outcome.mw == pytest.approx([*TRIANGLE_MW.values()], abs=1e-3)
    assert outcome.bus_price == pytest.approx([*TRIANGLE_PRICES.values()], abs=1e-3)


@BOTH
@pytest.mark.parametrize("claim", [41, 1e3, 1e6])
def test_verify_rejects_prices_that_a_false_claim_set(claim, process):
    # The dispatch is the optimal one, and only the prices are wrong.
    scenario = pivotal(40).with_producer("liar", strategy="markup", factor=claim / 40)
    verification = run(scenario, process=process, verify=True).verification
    assert abs(verification.cost_gap) < 1e-5
    assert not verification.agrees and "do not support" in verification.note


@BOTH
def test_verify_accepts_any_price_that_supports_the_dispatch(process):
    # With 130 MW wanted, any price from 36 to 100 clears.
    scenario = with_changed(pivotal(100), {3: {"min_mw": -130, "max_mw": -130}})
    result = run(scenario, process=process, verify=True)
    assert result.verification.agrees and not result.unique_prices
