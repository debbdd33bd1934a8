"""What is kept from one period to the next must not show in any result."""

import numpy as np
import pytest

import nashgrid
from mechanisms.arrays import floats
from mechanisms.dispatch.programs import dense_qp
from mechanisms.exchange import Message
from mechanisms.network.rules import NetworkMarket

SCALES = [0.5, 1.3, 0.7, 1.1, 0.9, 1.25, 0.6]
# The three at bus 1 tie, and from a scale of 0.8 the line from 1 to 3 is full.
MARKET = {
    "lines": {
        "a": {"from": 1, "to": 2, "reactance_pu": 0.1},
        "b": {"from": 2, "to": 3, "reactance_pu": 0.1},
        "c": {"from": 1, "to": 3, "reactance_pu": 0.1, "limit_mw": 80},
    },
    "producers": {
        "twin1": {"bus": 1, "max_mw": 60, "cost": 20},
        "twin2": {"bus": 1, "max_mw": 60, "cost": 20},
        "large": {"bus": 1, "max_mw": 120, "cost": 20},
        "gas": {"bus": 2, "max_mw": 200, "cost": {"linear": 40, "quadratic": 0.01}},
    },
    "loads": {"city": {"bus": 3, "mw": 150}},
}


@pytest.mark.parametrize("mechanism", ["network", "nodal", "uniform"])
def test_each_period_is_as_it_would_be_alone(mechanism):
    def run(scales):
        periods = [{"load_scale": scale} for scale in scales]
        scenario = nashgrid.load(MARKET | {"periods": periods, "mechanism": mechanism})
        return nashgrid.run(scenario, in_process=True)

    for scale, period in zip(SCALES, run(SCALES).periods, strict=True):
        alone, mw = run([scale]), period.dispatch_mw
        assert mw == pytest.approx(alone.dispatch_mw, abs=1e-6)
        assert period.prices == pytest.approx(alone.prices, abs=1e-6)
        # Tied offers share in proportion to their size.
        assert mw["large"] == pytest.approx(2 * mw["twin1"]) == 2 * mw["twin2"]


def test_a_long_result_reads_like_a_short_one():
    long = nashgrid.run(nashgrid.load(MARKET).repeated(30), in_process=True, mechanism="nodal")
    # By hand: the full line holds bus 1 to 90 MW, so gas makes 60 MW at 41.2 $/MWh.
    for period in (long, *long.periods):
        assert period.prices == pytest.approx({"1": 20, "2": 41.2, "3": 62.4})
        assert isinstance(period.lines, tuple)
        assert period.lines[2].mw == pytest.approx(80)
    assert long.to_dict()["periods"][29]["buses"][2]["price"] == pytest.approx(62.4)


def test_a_long_session_comes_back_whole_from_the_isos_process():
    periods = [{"load_scale": 0.5 + t / 1000} for t in range(205)]
    result = nashgrid.run(nashgrid.load(MARKET | {"periods": periods}), mechanism="uniform")
    served_mw = [-period.dispatch_mw["city"] for period in result.periods]
    assert served_mw == pytest.approx([150 * period["load_scale"] for period in periods])


def test_a_bid_follows_the_cost_and_the_range_from_one_play_to_the_next():
    changes = {
        "periods": [{}, {}, {"label": "dear"}, {"ranges_mw": {"a": [0, 10]}}],
        "events": [{"at": "dear", "producer": "a", "cost": 30}],
    }
    producers = {"a": {"max_mw": 100, "cost": 20}, "b": {"max_mw": 100, "cost": 50}}
    keys = {"mechanism": "uniform", "producers": producers, "loads": {"town": 50}}
    result = nashgrid.run(nashgrid.load(keys | changes), in_process=True)
    assert [[*period.prices.values()] for period in result.periods] == [[20], [20], [30], [50]]


@pytest.fixture(params=[0, 10**6], ids=["one at a time", "all at once"])
def either_way(request, monkeypatch):
    monkeypatch.setattr("mechanisms.network.rules._FEW_SLOTS_EACH", request.param)


def test_a_view_holds_its_own_rings_and_nothing_more(either_way):
    rules = NetworkMarket(nashgrid.load(MARKET).agenda.market)
    variable = rules.rings.variable
    proposals, prices = np.random.default_rng(0).random((2, len(variable)))
    views = rules.views(rules.profile(proposals.copy(), prices.copy()))
    for n in rules.market.choosers:
        view = views(n)
        assert all(values.base is None for values in view.values())
        for k, slot in enumerate(range(len(variable))[rules.rings.slots(n)]):
            ring = np.flatnonzero(variable == variable[slot]).tolist()
            others = ring[ring.index(slot) + 1 :] + ring[: ring.index(slot)]
            assert view["others_total"][k] == pytest.approx(proposals[others].sum())
            assert view["next_proposal"][k] == proposals[others[0]]
            assert view["own_price"][k] == prices[others[0]] - prices[others[1]]


def test_views_of_one_profile_are_untouched_by_a_later_one(either_way):
    rules = NetworkMarket(nashgrid.load(MARKET).agenda.market)
    slots = np.arange(len(rules.rings.variable), dtype=float)
    first = rules.profile(slots.copy(), 2 * slots)
    views = rules.views(first)
    before = [views(n) for n in range(len(first))]
    later = [Message(first[0].quantities + 7, first[0].prices + 1), *first[1:]]
    assert any(rules.views(later)(1)["others_total"] != before[1]["others_total"])
    for n, view in enumerate(before):
        assert all((views(n)[name] == view[name]).all() for name in view)
    assert (np.concatenate([message.quantities for message in first]) == slots).all()


@pytest.mark.parametrize(
    ("load", "values", "duals"),
    [
        # By hand. Block 1 is full, and block 2 sets the price.
        (1.2, [1, 0.2, 0], [-2, 0]),
        # The first two together are held to 1.5, so block 3 sets it.
        (1.8, [1, 0.5, 0.3], [-3, 1]),
    ],
)
def test_a_new_marginal_block_is_found_from_the_last_vertex(monkeypatch, load, values, duals):
    monkeypatch.delattr(dense_qp, "_interior_point")
    rows, low, high = np.array([[1.0, 1, 1], [1, 1, 0]]), floats(load, -np.inf), floats(load, 1.5)
    program = dense_qp.DenseForm(floats(1, 2, 3), np.zeros(3), np.ones(3), rows, low, high)
    found = dense_qp.solve(program, dense_qp.DenseOptimum(floats(0.5, 0, 0), floats(-1, 0)))
    assert found.values == pytest.approx(values)
    assert found.duals == pytest.approx(duals)
