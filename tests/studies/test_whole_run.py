"""Studies of every period, lies by the hour, and what may be called exact."""

import time

import pytest

import nashgrid
from nashgrid.studies.conduct import Interrupted
from nashgrid.studies.probing import best_reply_to
from nashgrid.studies.views.probe import view
from nashgrid.studies.workers.progress import Bar
from tests.support.free_search import shortfall
from tests.support.soak import seeds
from tests.support.studies import HERE

# At night `big` is not needed. At the peak it must sell 150 MW, at any price up to the cap.
PEAK = {
    "mechanism": "uniform",
    "periods": [
        {"label": "night", "total_mw": 100},
        {"label": "peak", "total_mw": 350, "hours": 2},
    ],
    "producers": {
        "big": {"max_mw": 300, "cost": 20},
        "a": {"max_mw": 100, "cost": 15},
        "b": {"max_mw": 100, "cost": 18},
    },
    "loads": {"town": 100},
}
RAMP = {
    "mechanism": "vcg",
    "value_of_lost_load": 1000,
    "periods": [{}, {}],
    "producers": {
        "slow": {"max_mw": 100, "cost": 20, "ramp_mw_per_h": 10},
        "fast": {"max_mw": 100, "cost": 30},
    },
    "loads": {"town": 100},
}


def test_a_probe_of_all_periods_finds_the_peak_and_its_lie_can_be_replayed():
    found = nashgrid.probe(PEAK, "big", period="all", **HERE)
    assert (found.total_gain, found.exact) == (pytest.approx(2 * 150 * 980), True)
    assert found.gain == pytest.approx(2 * 150 * 980 / 3)
    assert [row.plant.best_price for row in found.schedule] == pytest.approx([15, 1000])
    assert "all 2 periods" in view(found, {}).title
    lying = nashgrid.load(PEAK).with_producer("big", strategy="offer", **found.best.options)
    totals = nashgrid.run(lying, in_process=True).totals
    assert totals.participant("big").profit == pytest.approx(found.total_gain)


def test_a_study_of_one_period_says_so_first():
    found = nashgrid.probe(PEAK, "big", time_limit=1e-9, **HERE)
    assert view(found, {}).title.endswith("(1 of 2 periods)")


def test_a_comparison_of_all_periods_weighs_them_by_their_hours():
    found = nashgrid.compare(PEAK, mechanism="uniform", period="all", **HERE)
    honest, strategic = found.rows
    assert honest.consumer_payment == pytest.approx((100 * 15 + 2 * 350 * 20) / 3)
    assert honest.gains == pytest.approx({"big": 98_000, "a": 100, "b": 0}, abs=0.01)
    assert (honest.best_lie.producer, honest.exact, found.periods_seen) == ("big", True, 2)
    assert [step.period for step in strategic.steps] == ["night", "peak"]
    assert strategic.steps[1].consumer_payment == pytest.approx(350 * 1000)


def test_a_screen_gives_every_owner_in_every_period(tmp_path):
    found = nashgrid.screen(PEAK, out=tmp_path, **HERE)
    owners = [(o["id"], o["gain"], o["pivotal_hours"]) for o in found.to_dict()["owners"]]
    assert owners == [("big", 294_000, 2), ("a", pytest.approx(300, abs=0.01), 0), ("b", 0, 0)]
    assert [cell.rsi for cell in found.periods if cell.owner == "big"] == [2, 200 / 350]
    assert "gain ($/h)" in (tmp_path / "screen.svg").read_text()


def test_a_screen_leaves_out_a_period_that_does_not_settle_and_is_then_not_exact():
    found = nashgrid.screen(PEAK | {"periods": [{"total_mw": 350}, {"total_mw": 900}]}, **HERE)
    assert (found.status, found.periods_seen) == ("settled", 1)
    assert (found.owner("big").gain, found.owner("big").exact) == (147_000, False)
    assert any("did not settle are left out: 2" in note for note in found.notes)


def test_three_pivotal_suppliers_behind_a_full_line():
    # The town needs 100 MW from its own bus. Without the two largest, 145 MW are left there.
    sizes = {"a": 90, "b": 80, "c": 60, "d": 50, "e": 35}
    local = {name: {"bus": 2, "max_mw": mw, "cost": 130 - mw} for name, mw in sizes.items()}
    scenario = {
        "mechanism": "uniform",
        "producers": {"far": {"bus": 1, "max_mw": 900, "cost": 10}, **local},
        "loads": {"town": {"bus": 2, "mw": 300}},
        "lines": {"link": {"from": 2, "to": 1, "reactance_pu": 0.1, "limit_mw": 200}},
    }
    found = nashgrid.screen(scenario, **HERE)
    [test] = found.lines
    assert (test.relief_mw, test.rsi3) == pytest.approx((100, 0.85))
    assert (test.largest, test.failing) == (("a", "b", "c"), ("a", "b", "c", "d"))
    assert (found.owner("d").failing_hours, found.owner("d").pivotal_hours) == (1, 0)


def test_a_ramp_across_horizons_makes_vcg_worth_gaming():
    # Undercutting costs 1,000. Then `slow` reaches only 10 MW, and 90 are worth 1,000 each.
    scenario = nashgrid.load(RAMP)
    assert not best_reply_to(scenario, "fast").is_exact
    whole = best_reply_to(scenario, "fast", "all")
    assert (2 * whole.gain, whole.is_exact) == (pytest.approx(90 * 970 - 1000), False)
    rest = nashgrid.compare(RAMP, mechanism="vcg", **HERE).row("vcg", "strategic")
    assert not rest.exact
    assert "other periods" in rest.rests_on


def test_a_firm_asks_the_cap_for_a_minimum_output_under_pay_as_bid():
    plants = {
        "must": {"min_mw": 20, "max_mw": 100, "cost": 10},
        "free": {"max_mw": 100, "cost": 10},
        "rival": {"max_mw": 200, "cost": 30},
    }
    keys = {"producers": plants, "firms": {"acme": {"plants": ["must", "free"]}}}
    scenario = nashgrid.load(keys | {"mechanism": "pay-as-bid", "loads": {"town": 120}})
    assert best_reply_to(scenario, "acme").profit == pytest.approx(20 * 990 + 100 * 20, abs=0.1)


def test_a_reservoir_levels_its_marginal_revenue():
    # With x MW for two hours and y for one: 40 − 0.4x = 60 − 0.4y, and 2x + y = 160.
    keys = {
        "mechanism": "nodal",
        "horizon": 2,
        "periods": [{"hours": 2}, {"load_scale": 2}],
        "producers": {
            "hydro": {"max_mw": 150, "cost": 0, "energy_mwh": 160},
            "gas": {"max_mw": 300, "cost": {"linear": 20, "quadratic": 0.1}},
        },
        "loads": {"town": 100},
    }
    found = best_reply_to(nashgrid.load(keys), "hydro")
    outputs = [period.participant("hydro").mw for period in found.result.periods]
    assert outputs == pytest.approx([110 / 3, 260 / 3], abs=0.2)


def test_a_store_keeps_the_peak_price_up_and_its_lerner_index_counts_its_energy():
    store = {"max_mw": 50, "capacity_mwh": 100, "charge_efficiency": 0.8, "cost": 1}
    keys = {
        "mechanism": "nodal",
        "horizon": 2,
        "periods": [{"load_scale": 0.5}, {"load_scale": 1.5}],
        "producers": {"base": {"max_mw": 120, "cost": 20}, "peak": {"max_mw": 100, "cost": 60}},
        "storage": {"store": store},
        "loads": {"town": 100},
    }
    # A MWh sold costs it 20 / 0.8 + 1, which honestly is the price too.
    found = nashgrid.probe(keys, "store", **HERE)
    assert found.total_gain == pytest.approx(30 * (60 - 26), abs=0.01)
    assert (found.honest_lerner, found.best_lerner) == pytest.approx((0, 34 / 60), abs=1e-6)
    peak = found.schedule[1].plant
    assert (peak.honest_price, peak.best_price) == pytest.approx((26, 60))


def test_a_row_is_marked_where_an_owner_with_no_choice_loses_money():
    plants = {"old": {"min_mw": 40, "max_mw": 40, "cost": 35}}
    plants |= {name: {"max_mw": 200, "cost": 30} for name in "ab"}
    keys = {"producers": plants, "loads": {"town": 140, "rooftops": -40}}
    row = nashgrid.compare(keys, mechanism="uniform", **HERE).row("uniform")
    assert row.forced_losses == pytest.approx({"old": 40 * 5})
    assert "forced loss" in row.rests_on
    # Rooftops are netted against the load, as in a run, and are no producer.
    assert (row.consumer_payment, row.producer_profit) == pytest.approx((100 * 30, -200))


@pytest.mark.parametrize("seed", seeds(4, 560))
def test_no_other_search_beats_a_figure_that_is_called_exact(seed):
    is_exact, missed = shortfall(seed) or (False, 0.0)
    assert not (is_exact and missed)


STUDIES = {
    "probe": lambda **options: nashgrid.probe(PEAK, "big", period="all", **options),
    "compare": lambda **options: nashgrid.compare(
        PEAK, mechanism="uniform", period="all", **options
    ),
    "screen": lambda **options: nashgrid.screen(PEAK, **options),
    "sweep": lambda **options: nashgrid.sweep(PEAK, seeds=9, **options),
}


def _after_tasks(monkeypatch, count, act):
    done = iter(range(1, 10**6))
    monkeypatch.setattr(Bar, "advance", lambda bar: act() if next(done) == count else None)


@pytest.mark.parametrize("kind", STUDIES)
def test_ctrl_c_leaves_what_was_found_marked_as_partial(kind, tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    _after_tasks(monkeypatch, 4, interrupt)
    with pytest.raises(Interrupted) as caught:
        STUDIES[kind](out=tmp_path, **HERE)
    assert (caught.value.study.status, caught.value.study.stopped_by) == ("settled", "interrupt")
    assert '"partial": true' in (tmp_path / f"{kind}.json").read_text()
    assert "Partial" in (tmp_path / "report.html").read_text()


def test_a_time_limit_keeps_the_gains_found_so_far_and_calls_none_exact(monkeypatch):
    late = time.time() + 1e4
    _after_tasks(monkeypatch, 7, lambda: monkeypatch.setattr(time, "time", lambda: late))
    found = STUDIES["screen"](time_limit=1e3, **HERE)
    assert (found.partial, found.stopped_by) == (True, "time limit")
    assert (found.owner("a").gain, found.owner("a").exact) == (pytest.approx(300, abs=0.01), False)
    assert [cell.gain for cell in found.periods if cell.owner == "big"] == [0, None]


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_that_is_stopped_at_once_can_still_be_shown(kind):
    found = STUDIES[kind](time_limit=1e-9, **HERE)
    assert (found.partial, found.status) == (True, "aborted")
    assert "Partial" in found._repr_html_()
