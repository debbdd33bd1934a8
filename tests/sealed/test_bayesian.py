import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from mechanisms.model.market import Period
from mechanisms.model.priors import PiecewisePrior, UniformPrior
from mechanisms.sealed.auction import SealedBid, sealed_rules
from mechanisms.sealed.bayesian import claims
from mechanisms.sealed.binodal import Binodal
from mechanisms.sealed.expectations.sampling import REPLICATES, draw_costs, standard_error
from mechanisms.sealed.expectations.virtual import VirtualCost
from tests.support.replies import play
from tests.support.sealed import (
    TENT,
    TWO_HUMPS,
    built,
    linear,
    opened,
    results,
    two_buses,
    with_priors,
)

G1, G2 = stats.truncnorm(-10 / 3, 8 / 3, 30, 3), stats.truncnorm(-1.25, 2.5, 20, 4)


def claim_curve(market, producer, cost, tried):
    parts = [claims.claim_replicate(market, producer, cost, tried, k) for k in range(REPLICATES)]
    return claims.combine(tried, parts)


def test_two_bus_pays_the_printed_rent():
    outcome = play(*opened("two-bus"))
    exact = 3600 + integrate.quad(lambda x: 100 + 100 * G1.sf(x), 18, 30)[0]
    assert exact == pytest.approx(5880.27, abs=0.01)
    assert outcome.mw == pytest.approx([0, 200, -200])
    assert outcome.payment == pytest.approx([0, exact, -exact], abs=0.1)
    assert 0 < outcome.payment_error[1] < 0.1


def test_the_rent_is_divided_by_the_chance_of_running():
    market, supplies = opened("two-bus")
    for name, cost in (("g1", 22), ("g2", 25)):
        supplies[name] = replace(supplies[name], cost=linear(cost))
    outcome = play(market, supplies)
    rent = integrate.quad(lambda x: 100 * G2.sf(x), 22, 30)[0] / G2.sf(22)
    assert outcome.payment[0] == pytest.approx(2200 + rent, abs=4 * outcome.payment_error[0])
    assert outcome.payment_error[0] < 1e-3 * rent


def test_a_bidder_that_no_draw_runs_gets_the_ex_post_rent():
    market, supplies = opened("two-bus", draws=16)
    for name, cost in (("g1", 29.999), ("g2", 30)):
        supplies[name] = replace(supplies[name], cost=linear(cost))
    outcome = play(market, supplies)
    assert outcome.payment[0] == pytest.approx(3000)
    assert outcome.payment_error[0] == pytest.approx(0.1)


def test_ex_post_by_hand():
    # 200 MW up to the rival's 28, then 100 MW up to 30.
    assert results(*opened("two-bus", ex_post=True))["g2"] == pytest.approx((200, 3600 + 2200))


def test_the_best_claim_under_pay_as_bid_in_two_bus():
    # The peak is flat to 0.02 $/h between neighbouring claims, so finding it takes many draws.
    market, supplies = opened("two-bus", "pay-as-bid", draws=2**17)
    tried = np.array([25, 29.5, 29.6, 29.65, 29.7, 30])
    curve = claim_curve(market, "g2", supplies["g2"].cost, tried)
    assert tried[curve.profit.argmax()] == pytest.approx(29.65)
    assert curve.profit.max() == pytest.approx(1799.84, abs=0.1)


@pytest.mark.parametrize(("out", "lie", "floor_mw"), [((), 7, 0), (("b1", "b2"), 18, 70)])
def test_two_area_shows_the_papers_effects(out, lie, floor_mw):
    tried = np.arange(2.0, 19)
    curves = {}
    for mechanism in ("pay-as-bid", "information-rent"):
        market, supplies = opened("two-area", mechanism, draws=2048)
        market = Period(lines_out=out).apply(market)
        curves[mechanism] = claim_curve(market, "g6", supplies["g6"].cost, tried)
    assert tried[curves["pay-as-bid"].profit.argmax()] == lie
    assert tried[curves["information-rent"].profit.argmax()] == 6
    mw = dict(zip(tried, curves["pay-as-bid"].mw, strict=True))
    assert mw[18] == pytest.approx(floor_mw, abs=1e-6)
    assert mw[lie] < 0.8 * mw[6]


def gains_from_lying(market, supplies, name):
    """On the outcome function itself, with the others' bids fixed."""
    true = supplies[name]

    def profit(pose):
        mw, payment = results(market, {**supplies, name: pose})[name]
        return payment - true.value(mw) + true.value(0)

    honest, cost = profit(true), true.marginal(0)
    lies = np.clip([5, cost - 4, cost + 2, cost + 9, 60], 5, 60)
    return honest, max(profit(replace(true, cost=linear(lie))) for lie in lies) - honest


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mechanism", ["information-rent", "optimal-auction", "vcg", "pay-as-bid"])
def test_truth_is_dominant_except_under_pay_as_bid(mechanism, seed):
    market, supplies = with_priors(seed, mechanism, ex_post=True)
    found = results(market, supplies)
    largest = max(supplies, key=lambda name: found[name][0])
    honest, gain = gains_from_lying(market, supplies, largest)
    if mechanism == "pay-as-bid":
        assert gain > 1
    else:
        assert gain < 1e-4
        assert honest > -1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mechanism", ["information-rent", "optimal-auction", "vcg", "pay-as-bid"])
def test_truth_is_best_in_expectation_except_under_pay_as_bid(mechanism, seed):
    market, _ = with_priors(seed, mechanism, draws=32)
    storage = market.participants[market.choosers[seed % 2]].id
    tried = np.array([5.0, 9, 12, 14, 16, 22, 38, 60])
    curve = claim_curve(market, storage, linear(12), tried)
    gain = curve.profit.max() - curve.profit[2]
    assert gain > 1 if mechanism == "pay-as-bid" else gain < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_the_printed_payment_rewards_truth_within_its_error(seed):
    rules = sealed_rules(with_priors(seed, "information-rent", draws=512)[0])
    bidder, tried, count = 1 - seed % 2, np.array([12.0, 6, 9, 16, 25]), len(rules.choosers)
    # Rivals drawn afresh, apart from the draws that set the rent.
    ids = [str(k) for k in range(count)]
    draws = [draw_costs(rules.priors, ids, 64, 99, k) for k in range(8)]
    mw = np.array([rules.try_claims(bidder, tried, costs)[0] for costs in draws])
    rent, error = np.hstack(
        [rules.expected_rents(np.full(count, c), np.array([bidder])) for c in tried]
    )
    profit = ((tried - 12) * mw + rent * (mw > 1e-6)).mean(axis=1)
    gain = (profit - profit[:, :1])[:, 1:]
    noise = standard_error(gain) + error[1:] + error[0]
    assert (gain.mean(axis=0) < 3 * noise + 1e-6).all()
    assert noise.max() < 0.05 * profit[:, 0].mean()


@pytest.mark.parametrize(
    "mechanism", ["information-rent", "optimal-auction", "vcg", "pay-as-bid", "nodal", "bertrand"]
)
def test_quick_claims_are_those_of_the_outcome_function(mechanism):
    rules = sealed_rules(with_priors(1, mechanism, ex_post=True)[0])
    costs = np.random.default_rng(0).uniform(5, 60, (2, len(rules.choosers)))
    tried = np.array([8.0, 27.0, 55.0])
    quick, slow = rules.try_claims(1, tried, costs), SealedBid.try_claims(rules, 1, tried, costs)
    assert np.array(quick) == pytest.approx(np.array(slow), rel=1e-6, abs=1e-4)


def test_replicates_give_the_same_numbers_anywhere():
    market, supplies = opened("two-area", "nodal", draws=256)
    arguments = (market, "g6", supplies["g6"].cost, np.linspace(2, 18, 5))
    shipped = pickle.loads(pickle.dumps((claims.claim_replicate, arguments)))
    parts = [shipped[0](*shipped[1], k) for k in reversed(range(REPLICATES))]
    whole = claim_curve(*arguments)
    assert np.array_equal(claims.combine(arguments[3], parts[::-1]).profit, whole.profit)
    other = claim_curve(replace(market, seed=5), *arguments[1:])
    assert not np.array_equal(other.profit, whole.profit)


def test_the_optimal_auction_is_myersons_on_one_bus():
    # J is 2c for a and 2c − 10 for b, so a wins up to b's cost less 5.
    market, supplies = built(
        "optimal-auction", [("a", "1", 0, 9, 12), ("b", "1", 0, 9, 19), ("d", "1", -4, -4)]
    )
    a, b, load = market.participants
    parties = (replace(a, prior=UniformPrior(0, 20)), replace(b, prior=UniformPrior(10, 30)), load)
    found = results(replace(market, participants=parties), supplies)
    assert found["a"] == pytest.approx((4, 4 * 14))


def test_ironed_types_tie_and_the_payment_counts_the_tie():
    start, end = VirtualCost(TWO_HUMPS).knots
    parties = [("b", "1", 0, 10, 25), ("d", "1", -10, -10)]
    for cost, expected in ((38, (5, 5 * end)), (6, (10, 5 * start + 5 * end))):
        market = built(
            "optimal-auction", [("a", "1", 0, 10, cost), *parties], default_prior=TWO_HUMPS
        )
        assert results(*market)["a"] == pytest.approx(expected)


@pytest.mark.parametrize("prior", [TENT, PiecewisePrior(((0, 1), (1, 0)))])
@pytest.mark.parametrize("closed_form", [True, False])
def test_proposition_1(prior, closed_form):
    def virtual(cost):
        density = np.interp(cost, *zip(*prior.points, strict=True))
        return cost + prior.cdf(cost) / density * np.trapezoid(*np.array(prior.points).T[::-1])

    def output(cost):
        return Binodal(1, 0.2).output_mw(virtual(np.array(cost)), virtual(np.array(0.55)))

    market, supplies = two_buses("optimal-auction", (0.3, 0.55), default_prior=prior)
    if not closed_form:
        market = replace(market, grid=replace(market.grid, buses=("1", "2", "unused")))
    costs = np.linspace(0.3, 1 - 1e-9, 20_001)
    expected = (output(0.3), 0.3 * output(0.3) + np.trapezoid(output(costs), costs))
    assert results(market, supplies)["g1"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("mechanism", ["information-rent", "optimal-auction"])
def test_a_consumer_pays_its_threshold(mechanism):
    # The buyer needs a value of 30 to trade; in virtual terms, 2v − 100 = 2·30.
    parties = [("g", "1", 0, 50, 30), ("c", "1", -10, 0, 90), ("d", "1", -5, -5)]
    market = built(mechanism, parties, default_prior=UniformPrior(0, 100), ex_post=True)
    threshold = 30 if mechanism == "information-rent" else 80
    assert results(*market)["c"] == pytest.approx((-10, -10 * threshold))
