import math
from dataclasses import replace

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from nashgrid.studies.moves import Move
from nashgrid.studies.probing import probe
from tests.support.dense_search import searched
from tests.support.pools import paper_best_markup, paper_profit, pool
from tests.support.studies import HERE, duopoly, market


def test_it_finds_the_gain_in_the_inelastic_pool():
    found = probe("inelastic-pool", "g1", **HERE)
    assert found.honest_profit == pytest.approx(paper_profit(1), abs=1e-4)
    assert found.best_profit == pytest.approx(paper_profit(paper_best_markup()), abs=1e-4)
    assert found.best.strategy == "markup"
    assert found.best.value == pytest.approx(paper_best_markup(), abs=5e-3)
    lying = nashgrid.load("inelastic-pool").with_producer(
        "g1", strategy="markup", factor=found.best.value
    )
    assert nashgrid.run(lying, in_process=True).participant("g1").profit == found.best_profit


def test_each_lie_reaches_the_monopolists_point_on_the_residual_demand():
    found = probe(duopoly(), "g1", **HERE)
    assert found.gain == pytest.approx(50 / 3 - 12.5, abs=1e-4)
    assert found.expected is None
    for strategy, value in {"markup": 2, "withholding": 5 / 6, "claim": 20 / 3}.items():
        top = max((p for p in found.points if p.strategy == strategy), key=lambda p: p.profit)
        assert (top.value, top.mw) == pytest.approx((value, 10 / 3), abs=5e-3)


def test_a_consumer_gains_by_posing_as_poorer():
    # It values d MW at 12d − d²/2 and meets the price d/2, so it buys 8 honestly and 6 at best.
    seller, buyer = (Polynomial((0, 0, 0.5)), 0.0, 20.0), (Polynomial((0, 12, 0.5)), -12.0, 0.0)
    found = probe(pool([seller, seller, buyer]), "g3", **HERE)
    assert (found.honest_profit, found.best_profit) == pytest.approx((32, 36), abs=1e-3)
    assert (found.best.strategy, found.best.value) == ("markup", pytest.approx(0.5, abs=2e-3))


def test_the_others_keep_their_strategies_and_the_probed_one_does_not():
    # The rival now supplies p/3, so the honest price is 7.5.
    scenario = duopoly().with_producer("g2", strategy="markup", factor=3)
    found = probe(scenario.with_producer("g1", strategy="withholding"), "g1", **HERE)
    assert found.honest_profit == pytest.approx(7.5**2 / 2, abs=1e-4)


def test_a_pivotal_producer_claims_the_cap_and_cannot_withhold_all():
    found = probe(market([10.0, 12.0], 60.0, 100.0), "g2", bid_cap=500, **HERE)
    assert (found.gain, found.best) == (pytest.approx(488 * 40), Move("claim", 500))
    assert (found.exact, found.rests_on, found.bid_cap) == (True, ("bid cap",), 500)
    assert found.best_lerner == pytest.approx(488 / 500)
    for point in found.points:
        is_short = point.strategy == "withholding" and point.value > 1 / 3
        assert (point.status != "settled") == (point.profit is None) == is_short


def test_max_markup_narrows_the_search_and_says_so():
    found = probe(market([10.0, 12.0], 60.0, 100.0), "g2", max_markup=2, **HERE)
    assert found.gain == pytest.approx(12 * 40)
    assert (found.exact, found.rests_on) == (False, ("max markup",))


def test_the_pivotal_producers_of_pglib_5(cases):
    source = cases / "pglib/pglib_opf_case5_pjm.m"
    found = probe(source, "g3", mechanism="nodal", **HERE)
    assert (found.best_profit, found.exact) == (pytest.approx(23_345.46, abs=0.005), True)
    assert found.market_power.pivotal == ("g5", "g3")
    scenario = nashgrid.load(source).with_options(mechanism="nodal")
    # Just under g3's 30, g5 sells 466.5 MW. But the others have only 930 of the 1,000 MW wanted.
    low_cap = searched(nashgrid.load(scenario, {"auction.bid_cap": 100}), ["g5"])
    assert (low_cap.profit, low_cap.is_exact) == (pytest.approx(9_330, abs=0.5), True)
    assert searched(scenario, ["g5"]).profit == pytest.approx(70 * (1000 - 10))


FOUR = {
    "mechanism": "uniform",
    "auction": {"bid_cap": 100},
    "producers": {f"g{k}": {"max_mw": 50, "cost": 10 * k} for k in (1, 2, 3, 4)},
    "loads": {"town": 120},
}


@pytest.mark.parametrize(
    ("more", "producer"), [({}, ["g1", "g2"]), ({"firms": {"f": {"plants": ["g1", "g2"]}}}, "f")]
)
def test_a_firm_or_a_coalition_is_pivotal_where_neither_plant_is(more, producer):
    # Honestly they sell 100 MW at 30. The others leave them 70 MW at 40, and 20 MW at the cap.
    found = probe(nashgrid.load(FOUR | more), producer, **HERE)
    assert (found.honest_profit, found.exact) == (pytest.approx(1500), True)
    assert found.best_profit == pytest.approx(50 * 30 + 20 * 20, abs=0.01)
    [owner] = [each for each in found.market_power.owners if each.pivotal]
    assert (owner.owner, owner.rsi, owner.must_run_mw) == (
        found.producer,
        pytest.approx(100 / 120),
        pytest.approx(20),
    )
    assert found.market_power.hhi == pytest.approx(50**2 + 2 * 25**2)


def test_a_firm_runs_one_plant_at_a_loss_to_congest_a_line():
    # Each MW of `pusher` puts 2/3 MW on line 1-3, and each of the rival's 1/3. At 30 MW of it
    # the line is full, and the peaker sets 90 at bus 3, which makes it 90 − 2 × 70 at bus 1.
    # Withholding 30 MW of `local` fills the line too, but earns only 70 × 85.
    scenario = nashgrid.load(
        {
            "mechanism": "nodal",
            "auction": {"bid_cap": 100},
            "producers": {
                "pusher": {"bus": 1, "max_mw": 60, "cost": 25},
                "rival": {"bus": 2, "max_mw": 300, "cost": 20},
                "local": {"bus": 3, "max_mw": 100, "cost": 5},
                "peaker": {"bus": 3, "max_mw": 200, "cost": 90},
            },
            "loads": {"town": {"bus": 3, "mw": 250}},
            "lines": {
                "a": {"from": 1, "to": 2, "reactance_pu": 0.1},
                "b": {"from": 1, "to": 3, "reactance_pu": 0.1, "limit_mw": 60},
                "c": {"from": 2, "to": 3, "reactance_pu": 0.1},
            },
            "firms": {"acme": {"plants": ["pusher", "local"]}},
        }
    )
    found = searched(scenario, ["acme"])
    assert found.profit == pytest.approx(100 * 85 + 30 * (-50 - 25), abs=0.5)
    assert found.is_exact


def test_a_plant_of_a_firm_is_sent_to_its_firm():
    with pytest.raises(nashgrid.InputError, match="g1 belongs to f"):
        probe(nashgrid.load(FOUR, firms={"f": {"plants": ["g1", "g2"]}}), "g1", **HERE)


def _silva(mechanism):
    scenario = nashgrid.load("two-bus")
    public = scenario.agenda.market
    public = replace(public, auction=replace(public.auction, draws=512), mechanism=mechanism)
    return replace(scenario, agenda=replace(scenario.agenda, market=public))


def _silva_mw(claim):
    """Generator 2 runs 100 MW, and 100 more if its rival's truncated normal cost is higher."""
    low, here, high = (math.erf((x - 30) / 3 / math.sqrt(2)) for x in (20, max(claim, 20), 38))
    return 100 + 100 * (high - here) / (high - low)


def test_pay_as_bid_rewards_a_lie_in_expectation():
    expected = probe(_silva("pay-as-bid"), "g2", **HERE).expected
    for point in expected.points:
        assert point.mw == pytest.approx(_silva_mw(point.claim), abs=1)
        assert point.profit == pytest.approx((point.claim - 18) * point.mw)
    assert expected.best_claim == pytest.approx(29.65, abs=0.35)
    assert expected.gain == pytest.approx(1799.84, rel=5e-3)


def test_information_rent_deters_only_one_who_does_not_know_the_rivals_bid():
    found = probe(_silva("information-rent"), "g2", **HERE)
    assert (found.expected.best_claim, found.expected.gain) == (18, 0)
    assert found.expected.truthful_profit == pytest.approx(2280.27, abs=1)
    # Just under the rival's 28 it still runs 200 MW, and gets the rent of one who might not have.
    rent = sum(_silva_mw(28 + (k + 0.5) / 50) for k in range(100)) / 50
    assert found.best_profit == pytest.approx(200 * 10 + rent, abs=2)


def test_nothing_pays_under_vcg():
    scenario = market([10.0, 12.0, 15.0], 60.0, 100.0, mechanism="vcg", draws=16)
    found = probe(scenario, "g1", **HERE)
    assert found.honest_profit == pytest.approx(20 * 2 + 40 * 5)
    assert (found.best, found.gain, found.expected.gain) == (None, 0, 0)
    assert any("for want of a prior" in note for note in found.notes)


def test_an_infeasible_market_is_an_ending():
    found = probe(market([10.0, 12.0], 10.0, 100.0), "g1", **HERE)
    assert (found.status, found.points, found.gain) == ("infeasible", (), None)
    assert "80" in found.reason


@pytest.mark.parametrize(
    ("producer", "options", "message"),
    [
        ("g11", {}, "did you mean 'g1'"),
        ("load", {}, "load has no choice of output"),
        ("g1", {"max_markup": math.nan}, "largest markup"),
        ("g1", {"period": "noon"}, "unknown period 'noon'"),
        ("g1", {"mechanism": "cournot"}, "needs a demand curve"),
        ("g1", {"mechanism": "nodal", "process": "local"}, "has no process 'local'"),
        ([], {}, "unknown producer"),
        ("g1", {"refine": 0}, "refine must be"),
        ("g1", {"bid_cap": -1}, "bid_cap"),
        ("g1", {"prior": "uniform:5,1"}, "prior"),
        ("g1", {"demand": "linear:1,2,3"}, "linear:choke_price,slope"),
        ("g1", {"workers": 0}, "workers must be"),
        ("g1", {"scheduler": "tcp://127.0.0.1:1"}, "either workers or a scheduler"),
    ],
)
def test_bad_input_is_named(producer, options, message):
    with pytest.raises(nashgrid.InputError, match=message):
        probe(duopoly(), producer, **(HERE | options))
