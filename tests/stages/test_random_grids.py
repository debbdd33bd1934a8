"""Stages on seeded random grids, against a DC optimal power flow stated apart in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from tests.support.soak import seeds
from tests.support.stages import paid, played

LOST_LOAD = 300


def grid(seed, loops=3, is_curved=True, limit_mw=(15, 60)):
    """A tree with some loops. Whole prices from a short range make ties common."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 8))
    pairs = [(int(random.integers(k)), k) for k in range(1, count)]
    pairs += [tuple(random.choice(count, 2, replace=False).tolist()) for _ in range(loops)]
    lines = {
        f"l{k}": {"from": f"b{one}", "to": f"b{other}"}
        | {"reactance_pu": random.uniform(0.05, 0.3), "limit_mw": random.uniform(*limit_mw)}
        for k, (one, other) in enumerate(pairs)
    }
    producers = {
        f"g{k}": {
            "bus": f"b{random.integers(count)}",
            "max_mw": random.uniform(30, 90),
            "cost": {
                "linear": 10 * int(random.integers(1, 5)),
                "quadratic": is_curved * random.uniform(0.02, 0.2),
            },
        }
        for k in range(count + 2)
    }
    loads = {f"d{k}": {"bus": f"b{k}", "mw": random.uniform(10, 45)} for k in range(count)}
    buses = [f"b{k}" for k in range(count)]
    keys = {"buses": buses, "lines": lines, "producers": producers, "loads": loads}
    return keys | {"value_of_lost_load": LOST_LOAD}


class PowerFlow:
    """`mw` is each producer's output, and then what each load is served, as a negative number."""

    def __init__(self, market):
        self.ids = [*market["producers"], *market["loads"]]
        plants, loads = market["producers"].values(), market["loads"].values()
        self.mw = cp.Variable(len(self.ids))
        made, served = self.mw[: len(plants)], -self.mw[len(plants) :]
        wanted = np.array([load["mw"] for load in loads])
        linear, square = ([p["cost"][key] for p in plants] for key in ("linear", "quadratic"))
        self.cost = linear @ made + LOST_LOAD * cp.sum(wanted - served)
        self.cost += square @ made**2 if any(square) else 0
        self.limits = [made >= 0, made <= [p["max_mw"] for p in plants], served >= 0]
        self.limits.append(served <= wanted)
        at = np.array([[p["bus"] == bus for p in (*plants, *loads)] for bus in market["buses"]])
        self.balance, lines = carried(market, at.astype(float) @ self.mw)
        self.limits += [self.balance, *lines]
        solver = cp.CLARABEL if any(square) else cp.HIGHS
        self.least = cp.Problem(cp.Minimize(self.cost), self.limits).solve(solver)
        self.prices = dict(zip(market["buses"], -self.balance.dual_value, strict=True))


def carried(market, injection_mw):
    angle, lines = cp.Variable(len(market["buses"])), market["lines"].values()
    ends = np.array([[(x["from"] == b) - (x["to"] == b) for b in market["buses"]] for x in lines])
    flow_mw = cp.multiply([100 / line["reactance_pu"] for line in lines], ends @ angle)
    limit_mw = np.array([line["limit_mw"] for line in lines])
    return injection_mw == ends.T @ flow_mw, [
        flow_mw <= limit_mw,
        flow_mw >= -limit_mw,
        angle[0] == 0,
    ]


def whole_cost(result):
    return result.total_cost + LOST_LOAD * result.shed_mw


def two_zones(market):
    return {"zones": {"one": market["buses"][::2], "other": market["buses"][1::2]}}


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_redispatch_ends_at_the_nodal_optimum(seed):
    market, rule = grid(seed), ("as-offered", "market")[seed % 2]
    result = played(market, mechanism="zonal", redispatch=rule, **two_zones(market))
    assert whole_cost(result) == approx(PowerFlow(market).least, rel=1e-6)
    # The ISO keeps the borders' rent alone, since the loads bear all of the redispatch.
    assert result.budget_surplus == approx(-sum(paid(result, "energy").values()), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_redispatch_moves_least_among_equals(seed):
    market = grid(seed, is_curved=False)
    result, model = played(market, mechanism="zonal"), PowerFlow(market)
    first, last = ([s.dispatch_mw[name] for name in model.ids] for s in result.stages)
    optimal = [*model.limits, model.cost <= model.least * (1 + 1e-9)]
    least_mw = cp.Problem(cp.Minimize(cp.norm1(model.mw - first)), optimal).solve(cp.HIGHS)
    assert whole_cost(result) == approx(model.least, rel=1e-6)
    assert np.abs(np.subtract(last, first)).sum() == approx(least_mw, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_a_zone_for_each_bus_of_a_radial_grid_gives_nodal_prices(seed):
    market = grid(seed, loops=0)
    result = played(market, mechanism="zonal", zones={bus: [bus] for bus in market["buses"]})
    assert result.prices == approx(PowerFlow(market).prices, abs=1e-2)
    assert max(map(abs, paid(result, "redispatch").values())) < 1e-4


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_real_time_is_the_optimum_of_what_happened(seed):
    market = grid(seed)
    periods = [{"real_time": [{}, {}]}, {"real_time": {"load_scale": 1.2, "absent": ["g0"]}}]
    foreseen, surprised = played(market, mechanism="nodal", periods=periods, horizon=2).periods
    assert max(map(abs, paid(foreseen, "real_time").values())) < 1e-4
    del market["producers"]["g0"]
    for load in market["loads"].values():
        load["mw"] *= 1.2
    model, (first, last) = PowerFlow(market), surprised.stages
    assert whole_cost(surprised) == approx(model.least, rel=1e-6)
    assert last.prices == approx(model.prices, abs=1e-2)
    for party in surprised.participants:
        due = model.prices[party.bus] * (party.mw - first.dispatch_mw[party.id])
        assert party.charges.get("real_time", 0) == approx(due, abs=0.5)


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_rights_that_the_grid_could_carry_are_covered(seed):
    market, random = grid(seed), np.random.default_rng(seed)
    buses = market["buses"]
    ways = [random.choice(len(buses), 2, replace=False) for _ in range(3)]
    sizes_mw, net_mw, share = random.uniform(1, 10, 3), np.zeros(len(buses)), cp.Variable()
    for way, mw in zip(ways, sizes_mw, strict=True):
        net_mw[way] += mw, -mw
    balance, lines = carried(market, share * net_mw)
    most = cp.Problem(cp.Maximize(share), [balance, *lines]).solve(cp.HIGHS)

    def with_rights(factor):
        rights = {
            f"r{k}": {"holder": "g0", "from": buses[one], "to": buses[other], "mw": factor * mw}
            for k, ((one, other), mw) in enumerate(zip(ways, sizes_mw.tolist(), strict=True))
        }
        return played(market, mechanism="nodal", rights=rights)

    full = with_rights(most * (1 - 1e-7))
    assert full.budget_surplus > -1e-4 and not any("rights" in note for note in full.notes)
    assert any("only 80.00% of the rights" in note for note in with_rights(most / 0.8).notes)
