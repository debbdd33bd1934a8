"""The shipped strategies through whole sessions."""

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from tests.support.pools import PAPER, optimum, paper_profit, pool


def run(scenario, **options):
    return nashgrid.run(scenario, in_process=True, **options)


def test_posing_as_dearer_pays():
    honest = nashgrid.load("inelastic-pool")
    posing = honest.with_producer("g1", strategy="markup", factor=1.37)
    assert run(honest).participant("g1").profit == pytest.approx(paper_profit(1), abs=1e-4)
    assert run(posing).participant("g1").profit == pytest.approx(paper_profit(1.37), abs=1e-4)


def test_withholding_clears_as_if_the_capacity_were_smaller():
    result = run(pool(PAPER, 4).with_producer("g1", strategy="withholding", fraction=0.4))
    price, mw = optimum([(PAPER[0][0], 0, 1.2), *PAPER[1:]], 4, None)
    assert result.prices["1"] == pytest.approx(price, abs=1e-4)
    assert [*result.dispatch_mw.values()] == pytest.approx([*mw, -4], abs=1e-4)


def test_withholding_what_the_load_needs_settles_nothing():
    result = run(pool(PAPER, 7.5).with_producer("g1", strategy="withholding", fraction=0.5))
    assert (result.status, result.participants) == ("not_converged", ())


@pytest.mark.parametrize("players", [1, 2, 3, 4])
def test_best_response_never_settles_at_a_wrong_price(players):
    scenario = nashgrid.load("inelastic-pool")
    for k in range(players):
        scenario = scenario.with_producer(f"g{k + 1}", strategy="best-response")
    result = run(scenario, max_rounds=80)
    if players == 1 or result.status == "settled":
        assert [*result.prices.values()] == pytest.approx([5.775369], abs=1e-5)
    else:
        assert (result.status, result.participants) == ("not_converged", ())
    assert ("trivial equilibrium" in result.reason) == (players == 4)


def test_best_response_says_that_it_cannot_play_sealed_bids():
    scenario = pool(PAPER, 4).with_producer("g1", strategy="best-response")
    with pytest.raises(nashgrid.InputError, match=r"g1.*cannot play uniform"):
        run(scenario, mechanism="uniform")


def test_the_learner_finds_the_markup_that_pays_in_a_pool():
    scenario = pool(PAPER, 4).with_producer(
        "g1", strategy="learner", max_factor=2.11, levels=4, exploration=0
    )
    profits = [play.participant("g1").profit for play in run(scenario.repeated(6)).periods]
    expected = [*map(paper_profit, (1, 1.37, 1.37))]
    assert [profits[0], *profits[4:]] == pytest.approx(expected, abs=1e-4)


def test_the_learner_bids_just_under_its_rival_when_paid_as_bid():
    units = [(Polynomial((0, cost)), 0, 10) for cost in (10, 15.5, 30)]
    scenario = pool(units, 5).with_producer("g1", strategy="learner", exploration=0)
    result = run(scenario.repeated(12), mechanism="pay-as-bid")
    assert result.participant("g1").payment == pytest.approx(5 * 15)


@pytest.mark.parametrize("mechanism", ["information-rent", "pay-as-bid", "nodal", "bertrand"])
def test_the_learner_stays_inside_the_cap_and_its_prior(mechanism):
    scenario = nashgrid.load("two-bus")
    for name in scenario.producers:
        scenario = scenario.with_producer(name, strategy="learner", max_factor=1e6, levels=2)
    assert run(scenario.repeated(2), mechanism=mechanism).status == "settled"
