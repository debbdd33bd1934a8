import pytest

import nashgrid
from mechanisms.model.demand import LinearDemand
from nashgrid.cycles import Cycle, find_cycle
from nashgrid.result import Result
from nashgrid.result_data import ParticipantResult
from producer_client.strategies.offer import Markup
from tests.support.studies import market


def _learning(scenario, learners=("g1",), plays=16):
    for name in learners:
        scenario = scenario.with_producer(name, strategy="learner", exploration=0)
    return nashgrid.run(scenario.repeated(plays), in_process=True)


def _profits(result, name="g1"):
    return [play.participant(name).profit for play in result.periods]


@pytest.mark.parametrize("mechanism", ["nodal", "uniform", "pay-as-bid", "bertrand"])
def test_a_learner_finds_the_rivals_cost_from_its_own_results_alone(mechanism):
    results = [
        _learning(market([10.0, 17.5, idle], 100.0, 80.0, mechanism=mechanism))
        for idle in (30.0, 60.0)
    ]
    # 1.7 is the largest of its factors that still undercuts 17.5.
    profits = _profits(results[0])
    assert (profits[0], profits[-1]) == pytest.approx((0, 7 * 80), abs=1e-6)
    # A cost that never touches its own results does not touch what it does.
    assert _profits(results[1]) == pytest.approx(profits, abs=1e-6)
    assert find_cycle(results[0]).length == 1


def test_under_vcg_it_learns_that_no_markup_pays():
    profits = _profits(_learning(market([10.0, 17.5, 30.0], 100.0, 80.0, mechanism="vcg")))
    assert profits[-1] == pytest.approx(7.5 * 80) == max(profits)
    assert min(profits) == pytest.approx(0)


def test_under_cournot_it_learns_to_hold_back():
    # The rival sells 6 MW at a price of 18 − Q. With factor k this one sells 18/(2 + k), and 4
    # would be best.
    scenario = market([(0, 0, 0.5)] * 2, 20.0, demand=LinearDemand(18, 1), mechanism="cournot")
    last = _learning(scenario).periods[-1].participant("g1")
    assert (last.mw, last.profit) == pytest.approx((4.5, 7.5 * 4.5 - 4.5**2 / 2))


def test_two_learners_raise_the_price_together():
    scenario = market([(0, 0, 0.5)] * 2, 20.0, 10.0, mechanism="uniform")
    prices = [play.prices["1"] for play in _learning(scenario, ("g1", "g2"), 30).periods]
    assert prices[0] == pytest.approx(5)
    assert prices[-1] > 7


def _plays(*payments):
    plays = tuple(
        Result("infeasible", "m", "nodal", "sealed", 1)
        if payment is None
        else Result(
            *("settled", "m", "nodal", "sealed", 1),
            participants=(ParticipantResult("g1", "1", 1.0, payment, None, None),),
        )
        for payment in payments
    )
    return Result("settled", "m", "nodal", "sealed", len(plays), periods=plays)


@pytest.mark.parametrize(
    ("payments", "cycle"),
    [
        ([], None),
        ([9, 8, 5, 5, 5 + 1e-9], Cycle(3, 1)),
        ([9, 8, *[1, 2, 3] * 3, 1], Cycle(3, 3)),
        ([1, 1, 2] * 4, Cycle(1, 3)),
        ([0, None] * 3, Cycle(1, 2)),
        ([1, 2, 3] * 2, None),
        ([*range(20), 5, 5, 5], None),
        ([1 + 0.9e-6 * k for k in range(40)], None),
    ],
)
def test_find_cycle(payments, cycle):
    assert find_cycle(_plays(*payments)) == cycle


def test_a_real_cycle_is_found():
    class Undercutter(Markup):
        """Drops its markup a step when it loses, and starts again from the top when it wins."""

        def learn(self, position, receipt):
            self.factor = 2.0 if receipt.mw else self.factor - 0.2

    scenario = market([10.0, 15.0], 100.0, 80.0, mechanism="bertrand")
    scenario = scenario.with_producer("g1", strategy=Undercutter(2.0))
    cycle = find_cycle(nashgrid.run(scenario.repeated(14), in_process=True))
    assert str(cycle).endswith("from play 1 it goes round a cycle of 4 plays")
