"""The shipped strategies on their own, with no session."""

import math
import subprocess
import sys

import pytest
from msgspec import structs

from mechanisms.errors import InputError
from mechanisms.exchange import Receipt
from mechanisms.model.costs import Polynomial, Supply
from producer_client import Position, Strategy
from producer_client.producer import Recipe
from producer_client.strategies import STRATEGIES
from tests.support.pools import PAPER, seated


def build(name, **options):
    return Recipe(name, options=options).build()


def position(min_mw=0, max_mw=10, **brief):
    seat = seated(PAPER, 4)[1][0]
    seat.brief = structs.replace(seat.brief, **brief)
    return Position(Supply(Polynomial((0, 10)), min_mw, max_mw), seat)


def play(learner, plays, profit, **brief):
    """The markups that a learner tries when each earns `profit(markup)`; None fails to settle."""
    markups = []
    for period in range(plays):
        here = position(period=period, **brief)
        markups.append(learner.pose(here).markup)
        if (earned := profit(markups[-1])) is not None:
            learner.learn(here, Receipt(1, period, "settled", mw=1, payment=10 + earned))
    return markups


def test_every_name_gives_a_strategy():
    assert all(issubclass(STRATEGIES[name], Strategy) for name in STRATEGIES)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        *(("markup", {"factor": bad}, "factor must") for bad in (0, math.nan, math.inf, "2", True)),
        ("markup", {"factor": 10**400}, "factor must"),
        ("markup", {"fraction": 0.5}, "unexpected keyword argument 'fraction'"),
        ("withholding", {"fraction": 1.5}, "fraction must be a number from 0 to 1, not 1.5"),
        ("learner", {"levels": 2.5}, "levels must be a whole number"),
        ("learner", {"max_factor": 0.5}, "max_factor"),
        ("learner", {"exploration": -1}, "exploration"),
        ("learner", {"recency": 2}, "recency"),
        ("marcup", {}, "unknown strategy 'marcup'; use honest, markup"),
    ],
)
def test_a_bad_option_is_refused_by_name(name, options, cause):
    with pytest.raises(InputError, match=cause):
        build(name, **options)


@pytest.mark.parametrize(
    ("true", "fraction", "posed"),
    [((2, 10), 0.25, (2, 8)), ((-10, -2), 0.25, (-8, -2)), ((0.1, 0.7), 1, (0.1, 0.1))],
)
def test_withholding_gives_up_the_largest_trades(true, fraction, posed):
    supply = build("withholding", fraction=fraction).pose(position(*true))
    assert (supply.min_mw, supply.max_mw) == pytest.approx(posed)
    assert supply.min_mw <= supply.max_mw


def test_the_learner_tries_each_factor_and_keeps_the_best():
    markups = play(build("learner", exploration=0), 20, lambda markup: -abs(markup - 1.3))
    assert markups[0] == 1
    assert sorted(markups[:11]) == pytest.approx([1 + k / 10 for k in range(11)])
    assert markups[11:] == pytest.approx([1.3] * 9)


def test_the_learner_follows_a_market_that_changes():
    learner = build("learner", levels=3, exploration=0.3)
    assert play(learner, 30, lambda markup: markup)[-10:].count(2) > 5
    assert play(learner, 60, lambda markup: -markup)[-10:].count(1) > 5


def test_the_learner_leaves_a_factor_that_never_settles():
    markups = play(build("learner", levels=3, exploration=0), 6, lambda m: None if m == 2 else m)
    assert markups[3:] == [1.5] * 3


def test_the_learners_draws_follow_from_the_seed_and_its_id():
    def draws(**brief):
        return play(build("learner"), 15, lambda markup: 0, **brief)

    assert draws(seed=1) == draws(seed=1) != draws(seed=2)
    assert draws(seed=1) != draws(seed=1, participant="g2")


def test_a_second_brief_in_one_play_keeps_the_learners_factor():
    learner = build("learner")
    play(learner, 2, lambda markup: 0)
    assert learner.pose(position(period=2)).markup == learner.pose(position(period=2)).markup


def test_a_learning_consumer_understates_its_value():
    markups = play(build("learner", levels=2), 2, lambda markup: 0, min_mw=-5, max_mw=0)
    assert markups == [1, 0.5]


def test_a_producer_in_a_pool_imports_no_solver_and_no_sealed_bid_code():
    code = (
        "import sys, mechanisms.pool.seat\n"
        "from producer_client.strategies import STRATEGIES\n"
        "for name in list(STRATEGIES)[:5]: STRATEGIES[name]()\n"
        "print([m for m in ('scipy', 'clarabel', 'mechanisms.sealed') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
