import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import nashgrid
from mechanisms.arrays import EMPTY, floats
from mechanisms.errors import BadMessage, InputError, NotApplicable
from mechanisms.exchange import SILENCE, Message
from mechanisms.model.costs import Polynomial
from mechanisms.registry import rules_for, seat_for
from mechanisms.sealed.bids import marginal_curve
from tests.support.briefs import brief_for
from tests.support.replies import play
from tests.support.sealed import linear, opened

LINEAR = [
    "information-rent",
    "optimal-auction",
    "pay-as-bid",
    "nodal",
    "uniform",
    "vcg",
    "bertrand",
]


@pytest.mark.parametrize(
    ("example", "mechanism"),
    [*(("two-area", name) for name in LINEAR), ("elastic-pool", "cournot")],
)
def test_each_seat_recomputes_its_settlement(example, mechanism):
    market, supplies = opened(example, mechanism, draws=64)
    rules, profile = rules_for(market), [SILENCE] * len(market.participants)
    for n in market.choosers:
        profile[n] = rules.honest_bid(n, supplies[market.participants[n].id])
    outcome = rules.outcome(profile, EMPTY)
    views = rules.settled_views(profile, outcome)
    for n in market.choosers:
        p = market.participants[n]
        place = (p.id, p.bus, p.min_mw, p.max_mw, 0, rules.terms(n))
        seat = seat_for(brief_for(mechanism, "sealed", *place))
        assert seat.settle(profile[n], views(n)) == pytest.approx(
            (outcome.mw[n], outcome.payment[n])
        )


def test_two_bus_pays_as_in_the_paper():
    result = nashgrid.run("two-bus", in_process=True)
    assert result.status == "settled"
    assert result.participants[1].payment == pytest.approx(5880.27, abs=1)


def refusal(scenario):
    """The message of a run that ends as bad input."""
    with pytest.raises(InputError) as caught:
        nashgrid.run(scenario, in_process=True)
    return str(caught.value)


def two_bus(mechanism, **auction):
    scenario = nashgrid.load("two-bus").with_options(mechanism=mechanism)
    market = scenario.agenda.market
    market = replace(market, auction=replace(market.auction, **auction))
    return replace(scenario, agenda=replace(scenario.agenda, market=market))


@pytest.mark.parametrize(
    ("mechanism", "cost", "cause"),
    [
        ("nodal", linear(39), "above the cap of 38"),
        ("bertrand", linear(39), "above the cap of 38"),
        ("information-rent", linear(31), "outside its prior, which runs from 15 to 30"),
        ("optimal-auction", linear(14), "outside its prior, which runs from 15 to 30"),
        ("information-rent", Polynomial((0, 18.125, 0.01)), "takes only linear costs"),
        ("optimal-auction", Polynomial((0, 18.125, 0.01)), "takes only linear costs"),
    ],
)
def test_a_bad_bid_names_the_producer_and_the_cause(mechanism, cost, cause):
    message = refusal(two_bus(mechanism).with_producer("g2", cost=cost))
    assert "g2" in message and cause in message
    assert "18.125" not in message


def test_a_pivotal_producer_needs_a_value_of_lost_load():
    assert "g2 is pivotal" in refusal(two_bus("vcg", value_of_lost_load=None))


def follow(advice, folder):
    """The scenario that a message tells its reader to write."""
    setting, case = re.search(r"write (.*) under \[auction\].* line (.*) above", advice).groups()
    (folder / "advised.toml").write_text(f"{case}\n[auction]\n{setting}\n")
    return folder / "advised.toml"


def test_the_advice_on_a_plain_case_works(cases, tmp_path):
    case = shutil.copy(cases / "pglib/pglib_opf_case14_ieee.m", tmp_path / "FILE.m")
    # g1 makes all 259 MW. Without it, g2 makes 59 MW at 23.269494 $/MWh and the rest is lost.
    advised = follow(refusal(nashgrid.load(case).with_options(mechanism="vcg")), tmp_path)
    paid = nashgrid.run(advised, mechanism="vcg", in_process=True).participant("g1").payment
    assert paid == pytest.approx(59 * 23.269494 + 200 * 10_000)

    options = {"mechanism": "optimal-auction", "in_process": True}
    advised = follow(" ".join(nashgrid.run(case, **options).notes), tmp_path)
    paid = nashgrid.run(advised, **options).participant("g1").payment
    assert paid == pytest.approx(59 * 23.269494 + 200 * 200)


def test_the_equilibrium_bid_needs_its_market():
    assert "two buses" in refusal(
        two_bus("pay-as-bid").with_producer("g1", strategy="equilibrium-bid")
    )


@pytest.mark.parametrize(
    ("mechanism", "mw", "prices", "cause"),
    [
        ("nodal", (0, 50, 150), (20, 30, 25), "not convex: its price falls from 30 to 25"),
        ("vcg", (0, 90, 50), (20, 30, 35), "quantities fall"),
        ("pay-as-bid", (0, 151), (20, 30), "outside the range 0 to 150"),
        ("uniform", (0, 150), (-39, 30), "below minus the cap"),
        ("nodal", (), (), "1 to 10,000 corners"),
        ("bertrand", (1,), (20,), "one price and no quantity"),
    ],
)
def test_messages_outside_the_space(mechanism, mw, prices, cause):
    with pytest.raises(BadMessage, match=cause):
        rules_for(opened("two-bus", mechanism)[0]).check(0, Message(floats(*mw), floats(*prices)))


@pytest.mark.parametrize(
    ("example", "mechanism", "cause"),
    [
        ("two-bus", "cournot", "needs a demand curve"),
        ("elastic-pool", "information-rent", "fixed load"),
    ],
)
def test_markets_that_do_not_suit(example, mechanism, cause):
    with pytest.raises(NotApplicable, match=cause):
        rules_for(opened(example, mechanism)[0])


def test_a_markup_stops_at_the_priors_top():
    scenario = two_bus("information-rent").with_producer("g2", strategy="markup", factor=9)
    g2 = nashgrid.run(scenario, in_process=True).participants[1]
    assert (g2.mw, g2.payment) == pytest.approx((100, 3000))


def test_a_fixed_claim():
    scenario = two_bus("pay-as-bid").with_producer("g2", strategy="claim", price=27.5)
    assert nashgrid.run(scenario, in_process=True).participants[1].profit == pytest.approx(1900)


@pytest.mark.parametrize("name", ["5_pjm", "24_ieee_rts", "118_ieee__api", "300_ieee", "500_goc"])
def test_honest_nodal_is_the_central_optimum(cases, name):
    file = f"pglib/pglib_opf_case{name}.m"
    result = nashgrid.run(cases / file, mechanism="nodal", in_process=True, verify=True)
    expected = json.loads((cases / "expected.json").read_text())[file]
    assert sum(p.cost or 0 for p in result.participants) == pytest.approx(expected["cost"])
    assert result.verification.price_gap < 1e-5


def test_the_price_rule_keeps_a_large_grids_prices_optimal(cases):
    scenario = nashgrid.load(cases / "pglib/pglib_opf_case2869_pegase.m")
    market, supplies = opened(scenario, "nodal")
    rules = rules_for(market)
    found = rules.clear([marginal_curve(s.cost, s.min_mw, s.max_mw) for s in supplies.values()])
    # At an optimum, turning a bus's angle saves nothing.
    gap = rules.physics.incidence.T @ found.bus_price + found.line_price
    assert np.abs(rules.physics.flow_matrix.T @ gap).max() < 1e-4


def test_honest_nodal_with_losses(cases):
    file = "pglib/pglib_opf_case30_ieee.m"
    result = nashgrid.run(cases / file, mechanism="nodal", in_process=True, losses=True)
    expected = json.loads((cases / "expected.json").read_text())[file]["cost_with_losses"]
    assert sum(p.cost or 0 for p in result.participants) == pytest.approx(expected)


@pytest.mark.parametrize("mechanism", ["information-rent", "optimal-auction"])
def test_a_plain_case_gets_a_public_prior(cases, mechanism):
    market, supplies = opened(nashgrid.load(cases / "pglib/pglib_opf_case5_pjm.m"), mechanism)
    assert any("from 0 to 1000 $/MWh" in note for note in rules_for(market).notes)
    outcome = play(market, supplies)
    spent = np.array([s.value(mw) for s, mw in zip(supplies.values(), outcome.mw, strict=False)])
    assert spent.sum() == pytest.approx(17479.8969)
    assert (outcome.payment[:5] >= spent).all()
    assert outcome.payment.sum() == pytest.approx(0, abs=1e-6)


def test_a_bidder_loads_no_solver():
    code = (
        "import sys, mechanisms.sealed.seats, producer_client.strategies.bidding;"
        "sys.exit(any(name in sys.modules for name in ('scipy', 'highspy', 'clarabel')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
