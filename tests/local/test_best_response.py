"""A network seat's best response, against the same problem stated in cvxpy."""

import warnings

import numpy as np
import pytest

import nashgrid
from iso_server.market.order_book import OrderBook
from mechanisms.exchange import Message
from mechanisms.model.costs import PiecewiseLinear, Supply
from mechanisms.model.curves import Curve
from mechanisms.registry import seat_for
from tests.support.grids import TRIANGLE_MW, random_market, triangle
from tests.support.soak import seeds


def disturbed_seats(scenario, seed, noise):
    """Each chooser's seat, supply, message and view, near an equilibrium of other costs."""
    rng, book = np.random.default_rng(seed), OrderBook(scenario.agenda, 0, {}, 1)
    parties = book.market.participants
    curves = [Curve((parties[n].min_mw, parties[n].max_mw), (10, 40)) for n in book.market.choosers]
    profile = [
        Message(*(x * rng.normal(1, noise, len(x)).clip(0) for x in (m.quantities, m.prices)))
        for m in book.rules.plan(curves).profile
    ]
    views = book.rules.views(profile)
    for name, (n,) in book.seats.items():
        supply = Supply(scenario.producers[name].cost, parties[n].min_mw, parties[n].max_mw)
        yield seat_for(book.brief(name)), supply, profile[n], views(n)


def optimum(scope, supply, message, view):
    """The best payoff, and whether it burns power, which the convex form of losses allows."""
    import cvxpy as cp

    now = (message.quantities + view["others_total"]) / scope.ring_size * (scope.reach > 0)
    x, mw = cp.Variable(len(now)), cp.Variable()
    limits = [cp.abs(x - now) <= scope.reach, mw >= supply.min_mw, mw <= supply.max_mw]
    sent, ties = dict.fromkeys(scope.balances.tolist(), 0), iter(scope.tie_flows)
    for k, (start, end) in enumerate(zip(scope.line_from, scope.line_to, strict=True)):
        gap = x[start] - x[end] - scope.shift_rad[k]
        flow = scope.susceptance[k] * gap if scope.susceptance[k] else x[next(ties)]
        limits += [] if scope.susceptance[k] else [gap == 0]
        limits += [flow <= scope.max_flow_mw[k]] if scope.max_flow_mw[k] < 1e29 else []
        limits += [flow >= scope.min_flow_mw[k]] if scope.min_flow_mw[k] > -1e29 else []
        half_loss = (
            cp.square(np.sqrt(scope.loss_factor[k] / 2) * flow) if scope.loss_factor[k] else 0
        )
        for bus, sign in ((start, 1), (end, -1)):
            if bus in sent:
                sent[bus] += sign * flow + half_loss
    sent[scope.balances[0]] -= mw + sum(x[k] for k in scope.injections[1:])
    limits += [x[k] == mw for k in scope.injections[:1]]
    limits += [total == 0 if total.is_affine() else total <= 0 for total in sent.values()]
    if isinstance(supply.cost, PiecewiseLinear):
        pieces = zip(supply.cost.points, supply.cost.slopes, strict=False)
        cost = cp.max(cp.hstack([value + slope * (mw - at) for (at, value), slope in pieces]))
    else:
        terms = enumerate(supply.cost.coefficients)
        cost = sum(c * 100**power * (mw / 100) ** power if power else c for power, c in terms)
    problem = cp.Problem(cp.Maximize(view["own_price"] @ x - cost), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-8, tol_feas=1e-10)
    return problem.value, min(total.value for total in sent.values()) < -1e-4


@pytest.mark.parametrize(("seed", "losses"), [(s, s >= 6) for s in seeds(3, 9)])
def test_it_earns_what_cvxpy_finds(seed, losses):
    compared = 0
    scenario = random_market(seed, most_buses=8, losses=losses)
    for seat, supply, message, view in disturbed_seats(scenario, seed, (0, 1e-3, 0.05)[seed % 3]):
        answer = seat.best_response(supply, message, view)
        mw, payment = seat.settle(answer.message, view)
        assert mw == pytest.approx(answer.mw, abs=1e-6)
        best, burns = optimum(seat.scope, supply, message, view)
        slack = 1e-4 + 1e-7 * abs(best)
        assert payment - supply.value(mw) <= best + slack
        if not burns:
            assert payment - supply.value(mw) >= best - slack
            compared += 1
    assert compared


@pytest.mark.parametrize("process", ["guided", "local"])
def test_a_market_with_a_best_responder_settles_at_the_optimum(process):
    scenario = triangle().with_producer("g1", strategy="best-response")
    result = nashgrid.run(scenario, in_process=True, process=process)
    assert result.dispatch_mw == pytest.approx(TRIANGLE_MW, abs=1e-3)
