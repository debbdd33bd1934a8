"""What negotiated vcg pays honest owners: by hand, by the sealed rule, and by cvxpy."""

import os

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nashgrid
from nashgrid.report.views.result_page import result_page
from tests.horizon.days import random_day, run
from tests.horizon.planner import Planner, Start, horizons
from tests.support.soak import seeds

MOST_ROUNDS = {"any": 30, "least": 60}
IS_SOAK = bool(os.environ.get("NASHGRID_SOAK"))
# West sends the 50 MW that the line allows. Without it, east makes them at 30. Without east, 30 MW
# are shed at 1,000.
TWO_BUSES = {
    "mechanism": "vcg",
    "value_of_lost_load": 1000,
    "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
    "producers": {
        "west": {"bus": "west", "max_mw": 100, "cost": 10},
        "east": {"bus": "east", "max_mw": 100, "cost": 30},
    },
    "loads": {"town": {"bus": "east", "mw": 80}},
}


def payments(result):
    return {party.id: party.payment for party in result.participants}


@pytest.mark.parametrize("process", ["sealed", "guided"])
def test_the_price_of_truthfulness_by_hand(process):
    result = run(TWO_BUSES, process=process)
    assert payments(result) == approx({"west": 1500, "east": 30_000, "town": -31_500})
    rows = {own.id: (own.at_bus_price, own.premium, own.pivotal) for own in result.truthfulness}
    assert rows == {"west": approx((500, 1000, False)), "east": approx((900, 29_100, True))}
    assert "The premium of 30,100" in result_page(result)


def test_it_is_sealed_by_default_and_other_designs_have_no_premium():
    assert run(TWO_BUSES).process == "sealed"
    assert run(TWO_BUSES, mechanism="nodal").truthfulness == ()


@pytest.mark.parametrize("process", ["sealed", "guided"])
def test_a_value_of_lost_load_for_the_pivot_alone(process):
    market = {key: value for key, value in TWO_BUSES.items() if key != "value_of_lost_load"}
    with pytest.raises(nashgrid.InputError, match="east is pivotal"):
        run(market, process=process)
    result = run(market | {"auction": {"value_of_lost_load": 200}}, process=process)
    assert payments(result)["east"] == approx(30 * 200)
    assert [own.id for own in result.truthfulness if own.pivotal] == ["east"]


def test_a_plant_that_moves_in_no_market_stays_hidden_and_a_report_exposes():
    costs = {"a": 7, "b": 22, "c": 48, "d": 90}
    plants = {name: {"max_mw": 100, "cost": cost} for name, cost in costs.items()}
    market = {"mechanism": "vcg", "producers": plants, "loads": {"town": 150}}
    result = run(market, process="guided", disclosure="least")
    shown = {own.id: (own.exposed, bool(own.cost_differences)) for own in result.disclosure}
    hidden, reported = (False, False), (True, True)
    assert shown == {"a": hidden, "b": reported, "c": reported, "d": hidden}


def pivot_profits(scenario):
    """By plant, V(without it) − V: from the grid's data and the true costs, with no dispatcher."""
    market = scenario.agenda.market
    grid, parties = market.grid, market.participants
    plants = [party for party in parties if party.has_choice]
    costs = np.array([(*scenario.producers[p.id].cost.coefficients, 0, 0)[1:3] for p in plants])
    at_bus = np.array([[party.bus == bus for party in plants] for bus in grid.buses], float)
    fixed_mw, load_mw = np.zeros((2, len(grid.buses)))
    for party in (party for party in parties if not party.has_choice):
        fixed_mw[grid.buses.index(party.bus)] += party.max_mw
        load_mw[grid.buses.index(party.bus)] += max(-party.max_mw, 0)
    ends = np.array([[(b == k.from_bus) - (b == k.to_bus) for b in grid.buses] for k in grid.lines])
    x, shift, limit, low, high = np.array(
        [
            (k.reactance_pu * k.tap, k.shift_rad, k.limit_mw, k.min_angle_rad, k.max_angle_rad)
            for k in grid.lines
        ]
    ).T
    # Per unit on 100 MVA, and in 10,000 $/h, so that the program is well scaled.
    output, angle, shed = (cp.Variable(n) for n in (len(plants), len(grid.buses), len(grid.buses)))
    is_in, flow = cp.Parameter(len(plants)), cp.Variable(len(grid.lines))
    problem = cp.Problem(
        cp.Minimize(costs[:, 0] @ output / 100 + costs[:, 1] @ output**2 + 10 * cp.sum(shed)),
        [
            at_bus @ output + fixed_mw / 100 + shed == ends.T @ flow,
            cp.multiply(x, flow) == ends @ angle - shift,
            output >= cp.multiply(is_in, [plant.min_mw / 100 for plant in plants]),
            output <= cp.multiply(is_in, [plant.max_mw / 100 for plant in plants]),
            *(shed >= 0, shed <= load_mw / 100, flow <= limit / 100, flow >= -limit / 100),
            *(angle[0] == 0, ends @ angle >= low, ends @ angle <= high),
        ],
    )

    def least_cost(absent):
        is_in.value = np.array([plant.id != absent for plant in plants], float)
        value = problem.solve(cp.HIGHS)
        assert problem.status == cp.OPTIMAL
        return 1e4 * value

    whole = least_cost(None)
    return {plant.id: least_cost(plant.id) - whole for plant in plants}


@pytest.mark.parametrize("case", ["73_ieee_rts", "118_ieee", "300_ieee"])
def test_pglib_pays_as_the_sealed_rule_and_as_cvxpy(cases, case):
    path = cases / "pglib" / f"pglib_opf_case{case}.m"
    scenario = nashgrid.load(path, mechanism="vcg", value_of_lost_load=1000)
    sealed, profits = run(scenario), pivot_profits(scenario)
    for disclosure in ("any", "least")[: 2 if IS_SOAK or case != "300_ieee" else 1]:
        result = run(scenario, process="guided", disclosure=disclosure)
        assert result.certificate.holds and result.rounds <= MOST_ROUNDS[disclosure]
        allowed = sum(party.allowed_gain or 0 for party in result.participants)
        assert payments(result) == approx(payments(sealed), abs=allowed)
        assert result.prices == approx(sealed.prices, abs=1e-5)
        for name, profit in profits.items():
            constant = scenario.producers[name].cost.value(0)
            assert result.participant(name).profit + constant == approx(profit, abs=allowed)
        pivotal = [[own.pivotal for own in found.truthfulness] for found in (result, sealed)]
        assert pivotal[0] == pivotal[1]


@pytest.mark.parametrize("seed", seeds(3, 120))
def test_random_days_pay_each_owner_what_it_saves(seed):
    """With firms, stores, ramps, a fixed plant, a DC line and lost load; and losses or demand."""
    has_losses, disclosure = seed % 3 == 1, ("any", "least")[seed % 2]
    day = random_day(seed, lost_load=True, demand=seed % 3 == 2)
    day |= {"mechanism": "vcg", "losses": has_losses}
    result = run(day, process="guided", disclosure=disclosure)
    assert result.status == "settled"
    assert max(period.rounds for period in result.periods) <= MOST_ROUNDS[disclosure]
    owners = {name: firm["plants"] for name, firm in day["firms"].items()}
    owners |= {"steam": ["steam"], "pumped": ["pumped"]}
    for times in horizons(day):
        start, periods = Start.of(day, result, times[0]), [result.periods[t] for t in times]
        if any("local optimum" in note for note in periods[0].notes):
            continue
        least = Planner(day, times, start, losses=has_losses).least_cost()
        gains = [own.allowed_gain or 0 for own in (*periods[0].firms, *periods[0].participants)]
        allowed = sum(gains) * sum(period.hours for period in periods)
        for plants in owners.values():
            without = Planner(day, times, start, losses=has_losses, without=plants).least_cost()
            profit = sum(p.hours * p.participant(name).profit for p in periods for name in plants)
            assert profit == approx(without - least, abs=allowed)
    sealed = run(day).totals
    for name in ("steam", "pumped", *day["loads"]):
        paid = result.totals.participant(name).payment
        assert paid == approx(sealed.participant(name).payment, rel=1e-6, abs=1e-3)
