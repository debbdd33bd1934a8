"""Set a horizon's settlement beside the optimum: its cost, and whether its prices support it."""

import math
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np

from iso_server.history.ending import Ending
from iso_server.market.horizons import carried_after, period_of
from iso_server.processes import process_class
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.model.costs import Cost, Polynomial
from mechanisms.model.market import Market
from mechanisms.registry import rules_class
from nashgrid.result import Result
from nashgrid.result_data import Verification
from nashgrid.verify.network import Model
from nashgrid.verify.program import CentralProblem, optimum
from nashgrid.verify.terms import Term, demand_shares, period_terms, values

PRICE_TOLERANCE = 1e-4


def verifications(
    agenda: Agenda,
    history: Sequence[Ending],
    costs: Sequence[Mapping[str, Cost]],
    results: Sequence[Result],
) -> list[Verification]:
    """One for each result. Their periods are one settled horizon, with which `history` ends."""
    earlier, endings = history[: -len(results)], history[-len(results) :]
    first, base = endings[0], agenda.market
    assert first.outcome is not None
    is_auction = "sealed" in rules_class(base.mechanism).processes
    model: Model = (base.auction.physics or "dc") if is_auction else "dc"
    model = "one bus" if first.outcome.line_mw is None else model
    periods = [period_of(agenda, ending.period, ending.dropped) for ending in endings]
    markets = [period.apply(base) for period in periods]
    hours = np.array([p.hours for p in periods])
    terms = [period_terms(market, own, model) for market, own in zip(markets, costs, strict=True)]
    problem = CentralProblem(
        base, periods, carried_after(agenda, earlier[-1] if earlier else None), model, terms
    )
    tolerance = max(agenda.settings.tolerance or 0, process_class(first.process).default_tolerance)
    try:
        optimal_mw, optimal_prices = optimum(problem)
        settled_mw = [
            _settled_mw(*at, model) for at in zip(markets, endings, results, terms, strict=True)
        ]
        settled, optimal = ([*map(values, terms, mw)] for mw in (settled_mw, optimal_mw))
        # A market that trades nothing costs nothing, and a gap relative to that means nothing.
        least_cost = 1e-2 * math.prod(problem.units()) * hours.sum()
        size = max(hours @ [np.abs(own).sum() for own in optimal], least_cost)
        excess = [math.fsum(ours - best) for ours, best in zip(settled, optimal, strict=True)]
        cost_gap = float(hours @ excess / size)

        prices = np.array([[bus.price for bus in result.buses] for result in results], dtype=float)
        priced = np.isfinite(prices)
        largest = float(np.abs(np.array(optimal_prices))[priced].max(initial=1e-9))
        price_gaps = np.abs(np.where(priced, prices - optimal_prices, 0.0)).max(axis=1) / largest
        agrees, note = abs(cost_gap) <= tolerance, ""
        if agrees and price_gaps.max() > (allowed := max(PRICE_TOLERANCE, 10 * tolerance)):
            scale = problem.units()[1]
            agrees = _price_error(problem, prices, optimal) <= allowed * max(
                scale, min(largest, 10 * scale)
            )
            note = (
                "the cost is optimal, but the prices do not support this dispatch on the true costs"
            )
            note = (
                "the prices differ from cvxpy's, and both support this dispatch" if agrees else note
            )
        elif model == "one bus" and base.grid.lines:
            note = "like the mechanism, the optimum ignores the lines"
    except cp.SolverError as error:
        return [Verification(agrees=False, note=f"cvxpy found no optimum: {error}")] * len(results)

    checks = []
    for t, result in enumerate(results):
        is_cost = [k for k, term in enumerate(terms[t]) if term.name and term.part != "sheddable"]
        optimal_cost = (result.total_cost or 0.0) + math.fsum((optimal[t] - settled[t])[is_cost])
        gap_mw = float(np.nanmax(np.abs(settled_mw[t] - optimal_mw[t]), initial=0))
        price_gap = float(price_gaps[t]) if priced[t].any() else None
        checks.append(Verification(agrees, optimal_cost, cost_gap, price_gap, gap_mw, note))
    return checks


def _settled_mw(
    market: Market, ending: Ending, result: Result, terms: Sequence[Term], model: Model
) -> Floats:
    """By term. A DC line costs nothing, so its terms are left as NaN."""
    assert ending.outcome is not None
    mw = dict(zip(ending.participants, ending.outcome.mw.tolist(), strict=True))
    found = []
    for term in (term for term in terms if term.name):
        out_mw = ending.discharge_mw.get(term.name, 0.0)
        found.append(out_mw if term.part == "discharge" else mw.get(term.name, math.nan) - out_mw)
    if market.demand is None:
        return np.array(found)
    # A result gives the curve's total, and each bus buys its share of the demand at its price.
    shares = demand_shares(market, model)
    parts = [
        share * market.demand.mw(max(result.prices[bus] or 0.0, 0.0))
        for bus, share in shares.items()
    ]
    weights = np.array(
        parts if len(parts) > 1 and 0 < sum(parts) < math.inf else [*shares.values()]
    )
    return np.append(found, ending.outcome.demand_mw * weights / weights.sum())


def _price_error(problem: CentralProblem, prices: Floats, optimal: Sequence[Floats]) -> float:
    """How far these prices are from any that support the optimum, in $/MWh, over √buses.

    Add a trader at every bus, who buys or sells a little at its price. The least cost falls only
    if the prices support no optimum, by that little times their distance from some that do.
    """
    trade_mw = 0.1 * problem.units()[0]
    terms = []
    for own, by_bus in zip(problem.terms, prices.tolist(), strict=True):
        costs = {bus: Polynomial((0.0, p)) for bus, p in enumerate(by_bus) if math.isfinite(p)}
        terms.append(
            [
                *own,
                *(
                    Term(bus, -trade_mw, trade_mw, c.value, c.marginal, c)
                    for bus, c in costs.items()
                ),
            ]
        )
    traded_mw, _ = optimum(problem._replace(terms=terms))
    hours = np.array([period.hours for period in problem.periods])
    saved = [
        best.sum() - values(own, mw).sum()
        for best, own, mw in zip(optimal, terms, traded_mw, strict=True)
    ]
    return float(hours @ saved / hours.mean() / trade_mw / math.sqrt(np.isfinite(prices).sum()))
