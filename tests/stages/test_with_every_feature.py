"""Stages together with the older features, on seeded markets whose every journal must audit."""

import numpy as np
import pytest
from pytest import approx

import nashgrid
from tests.support.soak import seeds
from tests.support.stages import Table, played


def market(seed):
    """Three hours on a triangle with a spur, and each further feature with even odds."""
    random = np.random.default_rng(seed)

    def maybe(**keys):
        return keys if random.random() < 0.5 else {}

    def plant(bus, cost, **keys):
        curve = {"linear": cost * random.uniform(0.8, 1.2)} | maybe(quadratic=0.05)
        return {"bus": bus, "max_mw": 80, "cost": curve, **keys}

    ends = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")]
    line = {"reactance_pu": 0.1, "resistance_pu": 0.01}
    keys = {
        "lines": {
            one + other: {"from": one, "to": other, "limit_mw": random.uniform(20, 60), **line}
            for one, other in ends
        },
        "producers": {
            "wind": plant("a", 1),
            "coal": plant("b", 20, **maybe(ramp_mw_per_h=40), **maybe(min_mw=5)),
            "gas": plant("c", 50),
            "hydro": plant("d", 5, **maybe(energy_mwh=60)),
        },
        "loads": {"town": {"bus": "c", "mw": 90}, "mill": {"bus": "b", "mw": 30}},
        "value_of_lost_load": 400,
        "horizon": int(random.integers(1, 4)),
        "periods": [{"load_scale": 0.6}, {"hours": 2}, {"ranges_mw": {"wind": [0, 0]}}],
        "contracts": {"ppa": {"seller": "wind", "buyer": "town", "mw": 10, "strike": 30}},
        "rights": {"south": {"holder": "mill", "from": "a", "to": "c", "mw": 5}},
    }
    store = {"bus": "c", "max_mw": 15, "capacity_mwh": 30, "charge_efficiency": 0.9}
    cable = {"from": "a", "to": "c", "max_mw": 15} | maybe(loss_share=0.03)
    keys |= maybe(storage={"battery": store}) | maybe(dc_lines={"cable": cable})
    keys |= maybe(firms={"thermal": {"plants": ["coal", "gas"]}})
    keys |= maybe(consumers={"smelter": {"bus": "d", "max_mw": 20, "value": 35}})
    curve = {"kind": "linear", "choke_price": 70, "slope": 3}
    return (
        keys | maybe(commitment="optimal")
        if seed % 3 == 0
        else keys | (maybe(losses=True) | maybe(demand=curve))
    )


def check_parties(scenario, result):
    """Each party agrees with its receipts, and a lone plant's add up to what the result says."""
    for name, agent in Table(scenario).agents.items():
        assert not any(statement.objection for statement in agent.statements)
        if name != "thermal":
            horizon, periods = scenario.agenda.horizon, result.periods
            hours = [sum(p.hours for p in periods[t : t + horizon]) for t in range(0, 3, horizon)]
            total = sum(
                own.receipt.payment * hours[own.receipt.period // horizon]
                for own in agent.statements
            )
            assert total == approx(result.totals.participant(name).payment, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(5, 120))
def test_zonal_ends_at_the_cost_of_nodal(seed):
    keys = market(seed) | {"auction": {"mip_gap": 0}, "horizon": 3}
    zones = {"west": ["a", "b"], "east": ["c", "d"]}
    rule = ("as-offered", "market")[seed % 2]
    scenario = nashgrid.load(keys, mechanism="zonal", zones=zones, redispatch=rule)
    result, nodal = played(scenario), played(keys, mechanism="nodal")
    assert result.totals.cost == approx(nodal.totals.cost, rel=1e-4)
    check_parties(scenario, result)


@pytest.mark.parametrize("seed", seeds(5, 120))
def test_real_time_leaves_the_day_ahead_as_it_was(seed):
    keys, mechanism = market(seed), ("nodal", "uniform")[seed % 4 == 1]
    surprises = [
        [{"ranges_mw": {"wind": [0, 20]}}, {"lines_out": ["ac"]}],
        [{"load_scale": 1.2}, {"absent": ["coal"]}, {}],
        [{"ranges_mw": {"wind": [0, 50]}}],
    ]
    periods = [
        own | {"real_time": real} for own, real in zip(keys["periods"], surprises, strict=True)
    ]
    scenario = nashgrid.load(keys | {"periods": periods}, mechanism=mechanism)
    result = played(scenario)
    for period, alone in zip(
        result.periods, played(keys, mechanism=mechanism).periods, strict=True
    ):
        assert period.prices == approx(alone.prices)
        assert period.stages[0].dispatch_mw == approx(alone.dispatch_mw, abs=1e-6)
    check_parties(scenario, result)


def test_an_interval_in_which_nobody_has_a_choice_sheds_load():
    result = played(
        {
            "mechanism": "nodal",
            "value_of_lost_load": 400,
            "producers": {"hydro": {"max_mw": 80, "cost": 5, "energy_mwh": 60}},
            "loads": {"town": 50},
            "periods": [{"real_time": {"total_mw": 55}}],
        }
    )
    assert (result.shed_mw, result.stage("real-time").prices["1"]) == approx((5, 400))
