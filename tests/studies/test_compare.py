from dataclasses import replace

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from mechanisms.model.demand import LinearDemand
from mechanisms.model.market import Period
from mechanisms.registry import MECHANISMS
from nashgrid.studies.compare_rows import ranked
from nashgrid.studies.comparing import compare
from nashgrid.studies.measures.welfare import redispatch_cost
from nashgrid.studies.moves import Move
from nashgrid.studies.study_market import StudyMarket
from tests.support.dense_search import most_profit
from tests.support.studies import HERE, duopoly, market

# 90 MW of load behind a 50 MW line. The optimum costs 50 × 10 + 40 × 30.
CONGESTED = """
format = 1
[auction]
bid_cap = 100
draws = 16
[producers]
far = { bus = 1, max_mw = 100, cost = 10 }
near = { bus = 2, max_mw = 100, cost = 30 }
spare = { bus = 2, max_mw = 100, cost = 34 }
[loads]
town = { bus = 2, mw = 90 }
[lines]
link = { from = 1, to = 2, reactance_pu = 0.1, limit_mw = 50 }
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "congested.toml"
    path.write_text(CONGESTED)
    return path


@pytest.fixture(scope="module")
def congested(source):
    return compare(source, sessions=16, **HERE)


def test_every_mechanism_is_played_or_says_why_not(congested):
    played = {row.mechanism for row in congested.rows}
    assert played == {*MECHANISMS, "network-loads", "zonal-market"} - {"pool-elastic", "cournot"}
    assert all("demand curve" in congested.not_applicable[m] for m in ("pool-elastic", "cournot"))


@pytest.mark.parametrize(
    ("mechanism", "cost", "paid", "profit", "kept"),
    [
        ("nodal", 1700, 2700, 0, 1000),
        ("pay-as-bid", 1700, 1700, 0, 0),
        ("vcg", 1700, 50 * 30 + 40 * 34, 1160, 0),
        # 40 MW are moved from a cost of 10 to one of 30.
        ("uniform", 1700, 900 + 800, 0, 0),
        ("network-loads", 1700, 1700, 0, 0),
    ],
)
def test_honest_rows_match_hand_calculation(congested, mechanism, cost, paid, profit, kept):
    row = congested.row(mechanism)
    found = (row.true_cost, row.consumer_payment, row.producer_profit, row.iso_surplus)
    assert found == pytest.approx((cost, paid, profit, kept), abs=1e-5)
    assert row.welfare_lost == pytest.approx(0, abs=1e-5)


def test_designs_that_ignore_the_lines_are_marked(congested):
    marked = {row.mechanism for row in congested.rows if row.ignores_lines}
    assert marked == {"pool-inelastic", "uniform", "bertrand"}


def test_money_adds_up_in_every_row(congested):
    for row in congested.rows:
        spent = row.true_cost + row.producer_profit + row.iso_surplus
        assert row.consumer_payment == pytest.approx(spent, abs=1e-4)


def test_a_bounded_search_says_so_in_its_rows(congested):
    assert {row.players for row in congested.rows if row.play == "strategic"} == {("far",)}
    searched = [row for row in congested.rows if row.play != "foresight"]
    assert all("some players" in row.rests_on and not row.exact for row in searched)
    assert any("the 1 largest of 3 (far)" in note for note in congested.notes)


def test_each_row_says_what_it_rests_on(congested):
    assert (congested.bid_cap, congested.without_prior) == (100, ("far", "near", "spare"))
    marked = {
        c: {row.mechanism for row in congested.rows if c in row.rests_on}
        for c in ("default prior", "sampling")
    }
    assert marked["default prior"] == {"information-rent", "optimal-auction"}
    assert marked["sampling"] == {"information-rent"}
    assert congested.row("information-rent").sampling_error > 0


def test_the_papers_rent_rule_pays_producers_what_the_other_gives_the_loads(congested):
    paper, loads = congested.row("network"), congested.row("network-loads")
    assert (paper.rent, loads.rent) == ("watchers", "loads")
    assert paper.producer_profit > 100
    assert paper.consumer_payment == pytest.approx(1700 + paper.producer_profit)


def test_designs_that_cost_the_same_share_a_rank(congested):
    alike = [replace(row, ignores_lines=False) for row in congested.rows if row.play == "strategic"]
    ranks = {row.mechanism: row.rank for row in ranked(alike, None)}
    assert ranks["uniform"] == ranks["pool-inelastic"] > ranks["pay-as-bid"]


def test_a_design_that_ignores_the_lines_is_ranked_only_among_its_like(congested):
    rows = [row for row in congested.rows if row.play == "strategic"]
    assert all((row.rank is None) == row.ignores_lines for row in rows)
    assert all(row.rank for row in ranked([row for row in rows if row.ignores_lines], None))


def test_the_monitors_indices(congested):
    power = congested.market_power
    assert (power.hhi, power.pivotal) == (pytest.approx(1e4 / 3), ())
    assert [owner.rsi for owner in power.owners] == pytest.approx([200 / 90] * 3)
    vcg = congested.row("vcg")
    assert vcg.hhi == pytest.approx(1e4 * (50**2 + 40**2) / 90**2)
    assert vcg.lerner == pytest.approx(1160 / (50 * 30 + 40 * 34))


def test_redispatch_does_not_repair_an_inefficient_schedule_that_fits_the_lines(source):
    study = StudyMarket.of(nashgrid.load(source).with_options(mechanism="uniform"), None, None)
    assert redispatch_cost(study, study.replay({"far": Move("claim", 99)})) == 0
    # 10 MW too many on the line, and `spare` runs where `near` should.
    moves = {"far": Move("offer", 10, 60), "near": Move("claim", 99)}
    assert redispatch_cost(study, study.replay(moves)) == pytest.approx(10 * (30 - 10), abs=1e-3)


def test_flags_let_every_mechanism_run_on_a_plain_case(source):
    flags = {"prior": "uniform:0,50", "demand": "linear:50,1", "bid_cap": 60}
    found = compare(source, sessions=1, value_of_lost_load=500, **flags, **HERE)
    assert not found.not_applicable
    assert {row.mechanism for row in found.rows} >= MECHANISMS.keys()
    assert (found.bid_cap, found.priors["far"].high, found.without_prior) == (60, 50, ())
    # At the price of 30 the curve buys 20 MW, and so do the mechanisms that cannot take it.
    for name in ("nodal", "network", "pool-inelastic", "optimal-auction"):
        row = found.row(name)
        assert (row.true_cost, row.welfare_lost) == pytest.approx((500 + 60 * 30, 0), abs=1e-3)
        assert ("fixed demand" in row.rests_on) == (name != "nodal")


def test_truthful_designs_show_no_gain_and_the_others_do(congested):
    assert congested.row("vcg").best_gain == congested.row("optimal-auction").best_gain == 0
    assert congested.row("information-rent").expected_gain == 0
    # Just under its rival's 30, the far producer still fills the line.
    assert congested.row("pay-as-bid").best_gain == pytest.approx(50 * 20, abs=0.01)


def test_at_rest_no_bid_of_a_dense_search_gains_more_than_is_stated():
    scenario = market([(0, 10, 0.1), (0, 12, 0.1), (0, 14, 0.2)], 100.0, 120.0, bid_cap=150)
    scenario = scenario.with_options(mechanism="uniform")
    honest, row = compare(scenario, mechanism="uniform", **HERE).rows
    assert (row.ending, row.exact) == ("at rest", True)
    assert row.remaining_gain <= row.rest_gain < 0.01 * honest.consumer_payment
    [step] = row.steps
    for name in row.profits:
        dense = most_profit(scenario, [name], 20, rivals=step.moves)
        assert dense <= row.profits[name] + row.remaining_gain + 0.01
    for name, move in step.moves.items():
        scenario = scenario.with_producer(name, strategy=move.recipe)
    replayed = nashgrid.run(scenario, in_process=True)
    assert row.profits == {name: replayed.participant(name).profit for name in row.profits}


@pytest.mark.parametrize("refine", [1, 3])
def test_pay_as_bid_costs_more_than_the_optimal_auction_on_pglib_30(cases, refine):
    names = ["vcg", "optimal-auction", "pay-as-bid", "nodal"]
    source = nashgrid.load(
        cases / "pglib/pglib_opf_case30_ieee.m", {"auction.value_of_lost_load": 500}
    )
    found = compare(source, mechanism=names, refine=refine, **HERE)
    paid = {name: found.row(name, "strategic").consumer_payment for name in names}
    assert [found.row(name, "strategic").rank for name in names] == [1, 2, 3, 4]
    assert paid["nodal"] == pytest.approx(283.4 * 1000)
    assert "bid cap" in found.row("pay-as-bid", "strategic").rests_on


EDGEWORTH = {"g1": 10.0, "g2": 11.0}


def _edgeworth_profits(moves):
    """The lower bid sells 80 MW and the higher 20, each at its own price."""
    bids = dict(EDGEWORTH)
    for name, move in moves.items():
        bids[name] = {"claim": move.value, "markup": move.value * bids[name]}[move.strategy]
    lowest = min(bids.values())
    assert lowest < max(bids.values())
    return {n: (bid - EDGEWORTH[n]) * (80 if bid == lowest else 20) for n, bid in bids.items()}


def test_a_cycle_is_reported_step_by_step():
    scenario = market(list(EDGEWORTH.values()), 80.0, 100.0)
    row = compare(scenario, mechanism="bertrand", **HERE).row("bertrand", "strategic")
    assert row.ending == "cycle"
    profits = [_edgeworth_profits(step.moves) for step in row.steps]
    for k, after in enumerate(row.steps):
        assert after.profits == pytest.approx(profits[k])
        before = row.steps[k - 1]
        [mover] = [n for n in EDGEWORTH if before.moves.get(n) != after.moves.get(n)]
        assert profits[k][mover] > profits[k - 1][mover]
    # The war ends where 80 MW at the low price pay no more than 20 MW at the cap.
    lowest = min(move.value for step in row.steps for move in step.moves.values())
    assert lowest == pytest.approx(10 + 990 * 20 / 80, rel=0.06)
    total = sum(sum(each.values()) for each in profits)
    assert row.producer_profit == pytest.approx(total / len(profits))


def test_a_search_that_runs_out_says_so(monkeypatch):
    monkeypatch.setattr("nashgrid.studies.compare_rows._CLEARINGS_A_PLAYER", 1)
    scenario = market(list(EDGEWORTH.values()), 80.0, 100.0)
    found = compare(scenario, mechanism="bertrand", sessions=20, **HERE)
    row = found.row("bertrand", "strategic")
    assert (row.ending, "unfinished" in row.rests_on) == ("unfinished", True)
    assert any("ran out of sessions" in note for note in found.notes)


def test_cournot_is_price_taking_when_honest_and_the_textbook_equilibrium_when_not():
    # The price is 20 − Q. At costs of 2 and 5 the equilibrium is 7 and 4 MW, at 9 $/MWh.
    scenario = market([2.0, 5.0], 20.0, demand=LinearDemand(20, 1))
    found = compare(scenario, mechanism="cournot", **HERE)
    honest, *strategic = found.rows
    assert found.market_power.pivotal == ()
    assert (honest.consumer_payment, honest.welfare_lost) == pytest.approx((36, 0), abs=1e-6)
    assert [row.play for row in strategic] == ["strategic", "cournot-reply"]
    for row in strategic:
        assert (row.ending, row.profits) == (
            "at rest",
            pytest.approx({"g1": 49, "g2": 16}, abs=1e-3),
        )


def test_a_horizon_is_studied_whole():
    # The store buys 10 MWh at 10 and sells them at 50: 400 $ in two hours.
    scenario = nashgrid.load(
        {
            "horizon": 2,
            "producers": {"base": {"max_mw": 100, "cost": 10}, "peak": {"max_mw": 100, "cost": 50}},
            "storage": {"store": {"max_mw": 10, "capacity_mwh": 10}},
            "loads": {"town": 50},
            "auction": {"bid_cap": 80},
        }
    )
    periods = (Period("night"), Period("noon", load_scale=3))
    scenario = replace(scenario, agenda=replace(scenario.agenda, periods=periods))
    found = compare(scenario, mechanism="nodal", sessions=1, **HERE)
    assert (found.period, found.rows[0].profits["store"]) == ("night to noon", pytest.approx(200))
    assert found.rows[0].best_gain > 0
    assert not found.rows[0].exact


def test_welfare_counts_each_buss_own_demand(source):
    scenario = nashgrid.load(source)
    public = scenario.agenda.market
    village = replace(public.participants[-1], id="village", bus="1", min_mw=-30.0, max_mw=-30.0)
    public = replace(
        public, participants=(*public.participants, village), demand=LinearDemand(50, 1)
    )
    scenario = replace(scenario, agenda=replace(scenario.agenda, market=public))
    found = compare(scenario, mechanism="nodal", sessions=16, **HERE)
    # The prices are 10 and 30, so a quarter of 40 MW is bought, and three quarters of 20.
    assert found.optimal_cost == pytest.approx(90 * 10 + 55 * 30)
    assert found.row("nodal").welfare_lost == pytest.approx(0, abs=1e-5)
    assert found.row("nodal", "strategic").welfare_lost > 1


def test_one_period_of_a_script_is_studied_with_its_own_load_and_costs():
    scenario = duopoly().with_producer("g1", strategy="markup")
    dearer = replace(scenario.producers["g2"], cost_changes={1: Polynomial((0, 0, 1.5))})
    periods = (Period("night"), Period("noon", load_scale=2))
    scenario = replace(
        scenario,
        agenda=replace(scenario.agenda, periods=periods),
        producers={**scenario.producers, "g2": dearer},
    )
    found = compare(scenario, mechanism="pool-inelastic", period="noon", sessions=16, **HERE)
    assert found.rows[0].true_cost == pytest.approx(15**2 / 2 + 1.5 * 5**2)
    assert found.period == "noon"
    assert any("strategies, of g1, are set aside" in note for note in found.notes)


def test_an_infeasible_grid_leaves_the_designs_that_ignore_it(source):
    path = source.with_name("short.toml")
    path.write_text(CONGESTED.replace("mw = 90", "mw = 280"))
    found = compare(path, mechanism=["nodal", "uniform"], sessions=16, **HERE)
    assert [row.status for row in found.rows] == ["infeasible", "settled", "settled"]
    assert found.status == "infeasible"
    assert found.optimal_cost is found.row("uniform").welfare_lost is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mechanism": "nodal,vgc"}, "unknown mechanism 'vgc'"),
        ({"mechanism": "cournot"}, "needs a demand curve"),
        ({"mechanism": "nodal", "process": "local"}, "has no process 'local'"),
        ({"sessions": 0}, "at least 1"),
        ({"tolerance": 2}, "tolerance"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(nashgrid.InputError, match=message):
        compare(duopoly(), **options, **HERE)
