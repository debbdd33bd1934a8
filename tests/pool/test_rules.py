"""The outcome functions, on and off equilibrium, and what may be called."""

from dataclasses import replace

import numpy as np
import pytest

from mechanisms.arrays import EMPTY, floats
from mechanisms.errors import BadMessage, Infeasible, NoEquilibrium, NotApplicable
from mechanisms.exchange import SILENCE, Message
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.demand import ConstantElasticityDemand, LinearDemand, LogarithmicDemand
from mechanisms.pool.messages import proposal
from mechanisms.registry import rules_for
from tests.support.pools import KINDS, PAPER, paper_payment, pool, random_pool, seated

DEMAND = LinearDemand(20, 2)


def profile(mw, prices, fixed=1):
    return [*map(proposal, mw, prices), *[SILENCE] * fixed]


def with_fixed(demand, *fixed_mw):
    market = pool(PAPER[:3], 0, demand).agenda.market
    fixed = (Participant(f"f{k}", "1", mw, mw) for k, mw in enumerate(fixed_mw))
    return rules_for(replace(market, participants=(*market.participants, *fixed)))


def test_inelastic_payments_worked_by_hand():
    # ζ = 6 − 1 − 4 = 1. The fixed generator gets the mean price, 4, and loads pay −13 as 1 to 2.
    outcome = with_fixed(None, 1, -2, -4).outcome(profile([2, 1, 1], [3, 4, 5], 3), EMPTY)
    assert outcome.payment == pytest.approx([1, -4, -11, 4, 10 / 3, 20 / 3])
    assert outcome.mw.tolist() == [2, 1, 1, 1, -2, -4]
    assert (outcome.imbalance_mw, outcome.demand_mw, outcome.demand_payment) == (1, 0, 0)


def test_elastic_payments_worked_by_hand():
    # The mean price is 15, so ζ = 2 + 2.5 − 5 = −0.5, and the curve consumes 3 MW.
    outcome = with_fixed(DEMAND, -2).outcome(profile([2, 2, 1], [14, 15, 16]), EMPTY)
    assert outcome.payment == pytest.approx([-26.25, -29, -38, 37.3])
    assert (outcome.demand_mw, outcome.imbalance_mw) == (-3, 0.5)
    assert outcome.demand_payment == pytest.approx(55.95)


@pytest.mark.parametrize("kind", KINDS)
def test_any_profile_pays_as_in_the_paper_and_balances_the_budget(kind):
    rng = np.random.default_rng(1)
    for seed in range(20):
        units, load_mw, demand = random_pool(kind, seed)
        rules, seats, _ = seated(units, load_mw, demand)
        mw = [rng.uniform(low, high) for _, low, high in units]
        prices = rng.uniform(0, 30, len(units)).tolist()
        messages = profile(mw, prices, fixed=bool(load_mw))
        outcome, views = rules.outcome(messages, EMPTY), rules.views(messages)
        assert outcome.payment.sum() + outcome.demand_payment == pytest.approx(0, abs=1e-8)
        for i, seat in enumerate(seats):
            expected = pytest.approx((mw[i], paper_payment(i, mw, prices, load_mw, demand)))
            assert (outcome.mw[i], outcome.payment[i]) == expected
            assert seat.settle(messages[i], views(i)) == expected


def test_the_elastic_rebates_return_the_penalties_only_in_balance():
    rules, prices = with_fixed(DEMAND), [13, 14, 15]
    for mw, unreturned in [([1, 1, 1], 0), ([1, 1, 2], 13**2 + 14**2 + 15**2)]:
        paid = rules.outcome(profile(mw, prices, 0), EMPTY).payment.sum()
        assert np.dot(mw, [14, 15, 13]) - paid == pytest.approx(unreturned)


@pytest.mark.parametrize("demand", [LogarithmicDemand(40), ConstantElasticityDemand(4, 8, 3)])
@pytest.mark.parametrize("price", [0, 1e-200])
def test_unbounded_demand_leaves_payments_finite(demand, price):
    outcome = with_fixed(demand).outcome(profile([1, 1, 1], [price] * 3, 0), EMPTY)
    assert np.isfinite([*outcome.payment, outcome.demand_payment, outcome.imbalance_mw]).all()


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (proposal(2.1, 1), "2.1 MW is outside 0 to 2"),
        (proposal(-0.1, 1), "outside 0 to 2"),
        (proposal(1, -1), "price -1 is outside"),
        (proposal(1, 1e25), "price 1e.25 is outside"),
        (Message(floats(1, 1), floats(1, 1)), "one output and one price"),
        (SILENCE, "one output and one price"),
    ],
)
def test_a_message_outside_the_space_is_refused(message, cause):
    with pytest.raises(BadMessage, match=cause):
        with_fixed(None, -4).check(0, message)


@pytest.mark.parametrize(
    ("units", "demand", "mechanism", "cause"),
    [
        (PAPER, DEMAND, "pool-inelastic", "takes no demand curve"),
        (PAPER, None, "pool-elastic", "needs a demand curve"),
    ],
)
def test_a_market_that_does_not_suit_is_refused(units, demand, mechanism, cause):
    with pytest.raises(NotApplicable, match=cause):
        rules_for(replace(pool(units, 1, demand).agenda.market, mechanism=mechanism))


@pytest.mark.parametrize(
    ("mw", "prices", "cause"),
    [
        ([2, 1, 1 - 1e-8], [5, 5, 5], "falls short of the demand by 1e-08 MW"),
        ([2, 2, 1], [5, 5, 5], "exceeds the demand by 1 MW"),
        ([2, 1, 1], [5, 5, 5.000001], "prices run from 5 to 5.000001"),
        ([0, 0, 0], [0, 0, 0], "trivial equilibrium"),
    ],
)
def test_only_a_balanced_profile_at_one_price_may_be_called(mw, prices, cause):
    rules = with_fixed(None, -4)
    rules.vet(profile([2, 1, 1], [5, 5, 5]), floats(5))
    with pytest.raises(NoEquilibrium, match=cause):
        rules.vet(profile(mw, prices), floats(5))


def test_guessed_curves_may_give_a_negative_price_but_it_is_never_called():
    rules = with_fixed(None, -3)
    plan = rules.plan([Curve((0, 2), (-4, 0))] * 3)
    assert plan.price.tolist() == [-2] * 4
    assert plan.profile == profile([1, 1, 1], [0, 0, 0])
    with pytest.raises(NoEquilibrium, match="would need a negative price"):
        rules.vet(plan.profile, plan.multipliers)


def test_a_plan_beyond_capacity_names_the_shortfall():
    with pytest.raises(Infeasible, match=r"exceeds the total capacity by 1\.5 MW") as caught:
        with_fixed(None, -8.5, 1).plan([Curve((0, 2), (1, 1))] * 3)
    assert caught.value.shortfall_mw == {"1": 1.5}
