"""The time that information rents take, beside one linear program for each case.

Run with NASHGRID_CASES set to a folder that holds pglib/. Times are CPU seconds.
"""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import highspy
import numpy as np
from scipy import sparse

import nashgrid
from mechanisms.arrays import Floats
from mechanisms.sealed.bayesian.information_rent import InformationRent

GRID_POINTS = 11
COLD_SOLVES = 5000
_TIMED_SOLVES = 200

T = TypeVar("T")


def measure() -> list[tuple[str, float, str]]:
    """Rows of what was measured, the ratio or figure, and its target."""
    # The first call pays for the imports.
    _rents(*_market("two-bus"))
    folder = os.environ.get("NASHGRID_CASES")
    case = _pglib(Path(folder) / "pglib" / "pglib_opf_case118_ieee.m") if folder else []
    return _two_area() + case


def _two_area() -> list[tuple[str, float, str]]:
    rules, claims = _market("two-area")
    rents, seconds = _timed(lambda: _rents(rules, claims))
    paper_s = _cold_solve_s(rules) * GRID_POINTS ** len(claims)
    reference = _reference(rules, claims, draws=2**19)
    error, paper_error = _error(rents, reference), _error(_grid_rents(rules, claims), reference)
    return [
        (
            "two-area rents: speed over one LP for each grid point",
            paper_s / seconds,
            "at least 100",
        ),
        ("two-area rents: largest relative error", error, f"at most {paper_error:.2g}, the grid's"),
    ]


def _pglib(case: Path) -> list[tuple[str, float, str]]:
    rules, claims = _market(case)
    rents, seconds = _timed(lambda: _rents(rules, claims))
    solves = seconds / _cold_solve_s(rules)
    error = _error(rents, _reference(rules, claims, draws=2**14))
    return [
        ("PGLib 118 rents: time in cold LP solves", solves, f"at most {COLD_SOLVES}"),
        ("PGLib 118 rents: largest relative error", error, "at most 0.01"),
    ]


def _market(source: str | Path) -> tuple[InformationRent, Floats]:
    """The mechanism, and the honest claims."""
    scenario = nashgrid.load(source).with_options(mechanism="information-rent")
    market = scenario.agenda.periods[0].apply(scenario.agenda.market)
    costs = [scenario.producers[market.participants[n].id].cost_in(0) for n in market.choosers]
    return InformationRent(market), np.array([cost.marginal(0.0) for cost in costs])


def _rents(rules: InformationRent, claims: Floats) -> Floats:
    """Of every generator, whether or not it runs on these claims."""
    return rules.expected_rents(claims, np.arange(len(claims)))[0]


def _reference(rules: InformationRent, claims: Floats, draws: int) -> Floats:
    market = rules.market
    market = replace(market, seed=market.seed + 1, auction=replace(market.auction, draws=draws))
    return _rents(InformationRent(market), claims)


def _error(rents: Floats, reference: Floats) -> float:
    paid = reference > 0
    return float(np.abs(rents[paid] / reference[paid] - 1).max())


def _grid_rents(rules: InformationRent, claims: Floats) -> Floats:
    """The paper's way: each prior on a grid, and the trapezoid rule along a generator's own.

    Only the error matters here, so the dispatches come from the quick solver.
    """
    grids = [np.linspace(prior.low, prior.high, GRID_POINTS) for prior in rules.priors]
    chances = [
        np.diff(prior.cdf(np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])))
        for prior, grid in zip(rules.priors, grids, strict=True)
    ]
    costs = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
    mw = rules.linear_market().solve(costs.reshape(-1, len(grids)))[0].reshape(costs.shape)
    rents = []
    for k, (claim, grid) in enumerate(zip(claims, grids, strict=True)):
        own = np.moveaxis(mw[..., k], k, 0)
        means = np.stack([own, own > 1e-6])
        for chance in reversed(chances[:k] + chances[k + 1 :]):
            means = means @ chance
        above = np.union1d(claim, grid[grid > claim])
        integral = np.trapezoid(np.interp(above, grid, means[0]), above)
        rents.append(integral / max(np.interp(claim, grid, means[1]), 1e-300))
    return np.array(rents)


def _cold_solve_s(rules: InformationRent) -> float:
    """The mean time of a new HiGHS on the DC dispatch, with its matrices already built."""
    physics, count = rules.physics, len(rules.choosers)
    supplied = sparse.csr_array(
        (np.ones(count), (rules.bus[rules.choosers], np.arange(count))),
        shape=(physics.bus_count, count),
    )
    outflow = physics.incidence @ physics.flow_matrix
    rows = sparse.block_array([[supplied, -outflow], [None, physics.flow_matrix]], format="csr")
    load_mw = physics.incidence @ physics.flow_offset_mw - np.bincount(
        rules.bus, rules.fixed_mw, physics.bus_count
    )
    low = np.concatenate([load_mw, physics.min_flow_mw - physics.flow_offset_mw])
    high = np.concatenate([load_mw, physics.max_flow_mw - physics.flow_offset_mw])
    reach = np.full(physics.state_size, np.inf)
    reach[physics.reference] = 0.0
    ranges = np.array([(rules.parties[n].min_mw, rules.parties[n].max_mw) for n in rules.choosers])
    bounds = np.concatenate([ranges[:, 0], -reach]), np.concatenate([ranges[:, 1], reach])
    shares = np.random.default_rng(0).random((count, _TIMED_SOLVES))
    draws = np.column_stack([p.quantile(row) for p, row in zip(rules.priors, shares, strict=True)])

    def solve(costs: Floats) -> None:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.addVars(rows.shape[1], *bounds)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), costs)
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"the cold solve ended as {highs.getModelStatus()}")

    return _timed(lambda: list(map(solve, draws)))[1] / _TIMED_SOLVES


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what:<56}{figure:>10.4g}   {target}")
