"""No lie pays under negotiated vcg, and what no convex cost explains is refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import nashgrid
from iso_server.history.ending import ShownPoint
from iso_server.processes.cost_bounds import CostBounds
from mechanisms.consensus import quoted_price
from mechanisms.errors import BadMessage
from mechanisms.exchange import Quote
from mechanisms.model.assets.plant import Participant
from producer_client import Answer, Message, Polynomial, Strategy, Supply
from producer_client.strategies.learner import Learner
from tests.horizon.days import run
from tests.liars.trial import Trial
from tests.negotiation.liars import Player, check_lie
from tests.support.grids import random_cost
from tests.support.soak import seeds

# a earns 50 × 20 + 50 × 40 − 100 × 10 = 2,000, and b, at the margin, 50 × (40 − 20) = 1,000.
MARKET = {
    "mechanism": "vcg",
    "producers": {
        "a": {"max_mw": 100, "cost": 10},
        "b": {"max_mw": 100, "cost": 20},
        "c": {"max_mw": 200, "cost": 40},
    },
    "loads": {"town": 150},
    "session": {"process": "guided"},
}


def with_b(strategy, **options):
    return run(nashgrid.load(MARKET).with_producer("b", strategy=strategy), **options)


@pytest.mark.parametrize("seed", seeds(24, 2000))
def test_no_liar_beats_honesty_by_more_than_the_bound(seed):
    check_lie(seed)


class Reporting(Strategy):
    def __init__(self, factor):
        self.factor = factor

    def cost_difference(self, position, posed, real_mw, other_mw):
        return self.factor * super().cost_difference(position, posed, real_mw, other_mw)


@pytest.mark.parametrize("factor", [0.99, 3, -1])
def test_a_report_that_convexity_rules_out_is_refused_by_name(factor):
    result = with_b(Reporting(factor))
    assert result.status == "aborted"
    assert result.reason.startswith("b was refused: its report fits no convex cost")


def test_a_report_that_fits_moves_only_a_rivals_pay():
    honest, lying = with_b(Strategy()), with_b(Reporting(1.2))
    assert honest.participant("a").profit == approx(2000)
    assert lying.participant("a").profit == approx(2000 + 0.2 * 50 * 20)
    assert lying.participant("b").profit == honest.participant("b").profit == approx(1000)


class TwoFaced(Strategy):
    """Honest while there is one market, and dear once a higher price shows a rival's."""

    def answer(self, position, posed, turn):
        if turn.quote.price > 35:
            posed = Supply(Polynomial((0, 90)), posed.min_mw, posed.max_mw)
        return super().answer(position, posed, turn)


def test_an_owner_cannot_be_cheap_in_one_market_and_dear_in_another():
    result = with_b(TwoFaced(), on_absence="continue", value_of_lost_load=1000)
    assert "its answers contradict each other" in result.dropped["b"]
    assert result.dispatch_mw == approx({"a": 100, "c": 50, "town": -150})


@pytest.mark.parametrize("price", [-1e9, -1.1e14, -1.3e15, -1.7e16])
def test_round_off_at_an_absurd_price_earns_nothing(price):
    """Alone in the market, a sets the price to whatever it claims, and the dispatch stays."""
    scenario = nashgrid.load(MARKET, {"loads.town": 77.7})
    result = run(scenario.with_producer("a", strategy="claim", price=price))
    assert result.status != "settled" or result.participant("a").payment == approx(77.7 * 20)


def test_an_output_too_small_for_arithmetic_earns_nothing():
    class Trickling(Strategy):
        def answer(self, position, posed, turn):
            honest = super().answer(position, posed, turn)
            return replace(honest, mw=honest.mw or 5e-324 * (position.seat.brief.period == 0))

    market = MARKET | {"horizon": 2, "periods": [{"hours": 1.4}, {"hours": 1.4}]}
    market["producers"] = MARKET["producers"] | {
        "nuclear": {"min_mw": 80, "max_mw": 80, "cost": 5},
        "idle": {"max_mw": 10, "cost": 90},
    }
    scenario = nashgrid.load(market | {"firms": {"acme": {"plants": ["nuclear", "idle"]}}})
    result = run(scenario.with_producer("acme", strategy=Trickling()))
    # Without the firm, a makes 30 MW more at 10, and b 50 at 20.
    assert sum(period.firms[0].payment for period in result.periods) == approx(2 * 1300)


def altered(change):
    class Tampering(Player):
        def handle(self, frame):
            said = super().handle(frame)
            if said and hasattr(said[0], "answer"):
                return [type(said[0])(said[0].turn, change(said[0].answer))]
            return said

    return Tampering


def in_report(name, values):
    return lambda own: Answer(own.message, own.mw, {**own.report, name: np.array(values, float)})


def in_message(quantities, prices):
    def change(own):
        if not len(own.message.prices):
            return own
        return Answer(
            Message(quantities(own.message.quantities), prices(own.message.prices)), own.mw
        )

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (in_report("mw", []), "'mw' has 0 values instead of 1"),
        (in_report("mw", [101]), "outside 0 to 100"),
        (in_report("wants", [np.nan]), "NaN"),
        (lambda own: Answer(own.message, own.mw), "'mw' is missing"),
        (in_message(lambda mw: mw * 0.99, lambda costs: costs), "other outputs"),
        (in_message(lambda mw: mw, lambda costs: costs[:0]), "one cost difference for each"),
        (in_message(lambda mw: mw, lambda costs: costs * np.inf), "infinity"),
    ],
)
def test_a_malformed_answer_is_refused_by_name(change, words):
    scenario = nashgrid.load(MARKET)
    ending = Trial(scenario, {"b": altered(change)(scenario.party("b"))}).ending
    assert ending.reason.startswith("b was refused") and words in ending.reason


def answered(supply, rng, count):
    """The bounds that an honest plant's answers give, and those answers."""
    bounds, points = CostBounds(Participant("g", "1", supply.min_mw, supply.max_mw)), []
    for _ in range(count):
        price = supply.marginal(rng.uniform(0, 100)) * rng.choice([1, 1, 0.5, 2, 1e9, -1e9])
        quote = Quote(rng.uniform(0, 100), price, 10 ** rng.uniform(-6, 8) * supply.markup)
        mw = supply.best_mw(quote.price, quote.mw, quote.stiffness)
        points.append(ShownPoint(mw, quoted_price(quote, mw)))
        bounds.add(points[-1], quote)
    return bounds, points


@pytest.mark.parametrize("kind", ["linear", "quadratic", "stepped", "cubic"])
def test_honest_answers_and_reports_are_never_refused(kind):
    for seed in seeds(100, 5000):
        rng = np.random.default_rng(seed)
        supply = Supply(random_cost(rng, kind, 0, 100), 0, 100, 10.0 ** rng.integers(-3, 7))
        bounds, points = answered(supply, rng, 20)
        outputs_mw = list(dict.fromkeys(point.mw for point in points[:6]))
        costs = [supply.value(mw) - supply.value(outputs_mw[0]) for mw in outputs_mw]
        bounds.check_report(outputs_mw, costs, 1e-5 * 100)


def fits(points, reported):
    """By a linear program: whether values at the points keep each tangent under all the others."""
    rows, limits = [], []
    for k, (mw, price) in enumerate(points):
        for other, (other_mw, _) in enumerate(points):
            rows.append(np.eye(len(points))[k] - np.eye(len(points))[other])
            limits.append(price * (mw - other_mw))
    known = [(cost, cost) for cost in reported] + [(None, None)] * (len(points) - len(reported))
    return linprog(np.zeros(len(points)), rows, limits, bounds=known).status == 0


def test_exactly_the_reports_that_no_convex_cost_fits_are_refused():
    verdicts = []
    for seed in seeds(150, 3000):
        rng = np.random.default_rng(seed)
        supply = Supply(Polynomial((0, 10, 0.2)), 0, 100)
        bounds = CostBounds(Participant("g", "1", 0, 100))
        points = [ShownPoint(mw, supply.marginal(mw)) for mw in rng.uniform(1, 99, 6).tolist()]
        for point in points:
            bounds.add(point, Quote(*point, 1.0))
        outputs_mw = [point.mw for point in points[:4]]
        costs = [supply.value(mw) + 25 * rng.normal() for mw in outputs_mw]
        try:
            bounds.check_report(outputs_mw, costs, 0.0)
            verdicts.append(True)
        except BadMessage:
            verdicts.append(False)
        assert verdicts[-1] == fits(points, costs)
    assert 0.1 < np.mean(verdicts) < 0.9


def test_probe_finds_no_gain():
    assert nashgrid.probe(nashgrid.load(MARKET), "b", workers=1).gain == approx(0, abs=1e-2)


@pytest.mark.parametrize("cost", [20.0, Polynomial((0, 5, 0.1))])
def test_a_shipped_learner_settles_on_the_truth(cost):
    """With a linear cost, factors under 2 earn the same to round-off, and the lowest must win."""
    learner = Learner(max_factor=3, levels=6, exploration=0)
    result = run(nashgrid.load(MARKET).with_producer("b", cost=cost, strategy=learner).repeated(8))
    assert len(result.strategies["b"].profits) == 6 and result.strategies["b"].factor == 1
