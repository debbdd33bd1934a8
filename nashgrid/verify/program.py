"""A horizon's least cost on the true costs, as one cvxpy problem."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from mechanisms.arrays import Floats
from mechanisms.horizon.stack import Carried
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.market import Market, Period
from nashgrid.verify.links import link_constraints
from nashgrid.verify.network import Model, balances
from nashgrid.verify.terms import Term, units

# A cost that cvxpy cannot state is built from tangents, which close in on the optimum.
_TANGENTS, _REFINEMENTS = 17, 6


class CentralProblem(NamedTuple):
    """A horizon's dispatch on the true costs. `terms` is by period."""

    base: Market
    periods: Sequence[Period]
    carried: Carried
    model: Model
    terms: Sequence[Sequence[Term]]

    def units(self) -> tuple[float, float]:
        """A typical trade and price, from the period with most terms, since one may have none."""
        period, terms = max(zip(self.periods, self.terms, strict=True), key=lambda at: len(at[1]))
        return units(period.apply(self.base), terms)


def optimum(problem: CentralProblem) -> tuple[list[Floats], list[Floats]]:
    """By period: the MW of each term and the price at each bus. Raises cvxpy's SolverError."""
    base, periods, carried, model, by_period = problem
    markets = [period.apply(base) for period in periods]
    terms = [term for own in by_period for term in own]
    counts = [len(own) for own in by_period]
    hours = np.array([period.hours for period in periods])
    weights = np.repeat(hours / hours.mean(), counts)
    linear, quadratic = np.zeros(len(terms)), np.zeros(len(terms))
    tangent_points: dict[int, list[float]] = {}
    curved = []
    for n, term in enumerate(terms):
        if term.min_mw == term.max_mw:
            continue
        if isinstance(term.exact, Polynomial) and term.exact.degree <= 2:
            linear[n], quadratic[n] = (*term.exact.coefficients, 0.0, 0.0, 0.0)[1:3]
        elif isinstance(term.exact, PiecewiseLinear):
            tangent_points[n] = [mw for mw, _ in term.exact.points[:-1]]
        else:
            tangent_points[n] = []
            curved.append(n)

    low, high = np.array([(term.min_mw, term.max_mw) for term in terms]).T
    unit_mw, unit_price = problem.units()
    output, bends = cp.Variable(len(terms)), cp.Variable(len(terms))
    physics, prices, named, starts = [], [], [], np.cumsum([0, *counts])
    linked = {p.id for p in base.participants if p.is_linked} | {ln.id for ln in base.dc_lines}
    for market, own, start in zip(markets, by_period, starts, strict=False):
        # cvxpy takes no empty slice, so an empty period gets one output of nothing.
        mw = output[start : start + len(own)] if own else 0 * output[:1]
        constraints, price = balances(market, [term.bus for term in own] or [0], mw, unit_mw, model)
        physics += constraints
        prices.append(price)
        named.append({(t.name, t.part): mw[k] for k, t in enumerate(own) if t.name in linked})
    physics += link_constraints(base, periods, carried, named, unit_mw)
    fixed = low == high
    limits = [output[fixed] == low[fixed] / unit_mw] if fixed.any() else []
    if not fixed.all():
        limits += [
            output[~fixed] >= low[~fixed] / unit_mw,
            output[~fixed] <= high[~fixed] / unit_mw,
        ]
    smooth = (
        (weights * linear) @ output + (weights * quadratic * unit_mw) @ cp.square(output)
    ) / unit_price

    centre, reach = (low + high) / 2, (high - low) / 2
    for _ in range(_REFINEMENTS if curved else 1):
        for n in curved:
            near = centre[n] + reach[n] * np.linspace(-1, 1, _TANGENTS)
            tangent_points[n] += np.clip(near, low[n], high[n]).tolist()
        owners = [n for n, points in tangent_points.items() for _ in points]
        cuts, objective = [], smooth
        if owners:
            at_mw = np.array([mw for points in tangent_points.values() for mw in points])
            pairs = [(terms[n], mw) for n, mw in zip(owners, at_mw, strict=True)]
            height = np.array([t.value(mw) - t.value(t.max_mw) for t, mw in pairs]) / unit_mw
            slope = np.array([t.marginal(mw) for t, mw in pairs])
            tangents = height + cp.multiply(slope, output[owners] - at_mw / unit_mw)
            cuts = [bends[owners] >= tangents / unit_price]
            objective = smooth + weights[[*tangent_points]] @ bends[[*tangent_points]]
        _solve(cp.Problem(cp.Minimize(objective), physics + limits + cuts))
        centre, reach = output.value * unit_mw, reach / 4
    found = [
        price() * unit_price / weight
        for price, weight in zip(prices, hours / hours.mean(), strict=True)
    ]
    return np.split(centre, starts[1:-1]), found


def _solve(problem: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for accuracy in (1e-10, 1e-8):
            problem.solve(
                solver=cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
            )
            if problem.status == cp.OPTIMAL:
                return
    raise cp.SolverError(f"it ends as {problem.status}")
