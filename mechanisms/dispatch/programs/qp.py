"""Convex quadratic programs, solved to round-off.

Clarabel's interior point finds which constraints bind, and one linear system on those then gives
the exact solution. Certificates multiply an error in the duals by susceptances of a million MW
per radian, so the nine digits of the interior point alone are too few.
"""

from dataclasses import dataclass
from functools import cache

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mechanisms.arrays import Floats
from mechanisms.dispatch.physics import Matrix, diagonal, scale_rows, times

# Both are for data scaled to about one.
_REGULARISATION = 1e-10
_EXACT = 1e-11
_BOLD_PASSES, _CAREFUL_PASSES, _REFINEMENTS = 6, 40, 8
# A stall is chance round-off, so the same program in other units usually goes through.
_OBJECTIVE_WEIGHTS = (1.0, 0.01, 100.0)


class Unsolved(Exception):
    """The program is infeasible, or too close to it for the solver."""


@dataclass(frozen=True)
class StandardForm:
    """Minimise v·hessian·v/2 + gradient·v subject to low <= rows·v <= high."""

    hessian: Matrix
    gradient: Floats
    rows: Matrix
    low: Floats
    high: Floats


@dataclass(frozen=True)
class PrimalDual:
    """A dual is positive where `high` binds and negative where `low` does."""

    values: Floats
    duals: Floats


def solve(program: StandardForm, near: PrimalDual | None = None) -> PrimalDual:
    """Solve the program. `near` solves a similar one, and may save the interior point."""
    if not all(np.isfinite(data).all() for data in (program.hessian.data, program.gradient)):
        raise Unsolved("its numbers overflow")
    if near is not None and (exact := _polish(program, near, careful=False)):
        return exact
    for weight in (None, *_OBJECTIVE_WEIGHTS):
        rough, trusted = _rescaled(program, weight) if weight else _interior_point(program)
        exact = _polish(program, rough, careful=False)
        if exact or trusted:
            break
    exact = exact or _polish(program, rough, careful=True)
    if exact is None and not trusted:
        raise Unsolved("the solver made no progress")
    return exact or rough


@cache
def clarabel_settings() -> object:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.tol_feas = 1e-9
    return settings


def _rescaled(program: StandardForm, weight: float) -> tuple[PrimalDual, bool]:
    """On a stiff grid Clarabel can stall. It seldom does once each row's largest entry is one.

    That loosens its tolerance on the stiffest balances, which is why this is not tried first.
    """
    largest = abs(program.rows).max(axis=1).toarray().ravel()
    factors = 1 / np.where(largest > 0, largest, 1.0)
    objective = program.hessian * weight, program.gradient * weight
    rows = scale_rows(factors, program.rows)
    rough, trusted = _interior_point(
        StandardForm(*objective, rows, program.low * factors, program.high * factors)
    )
    return PrimalDual(rough.values, rough.duals * factors / weight), trusted


def _interior_point(program: StandardForm) -> tuple[PrimalDual, bool]:
    rows, low, high = program.rows, program.low, program.high
    equal = np.flatnonzero(low == high)
    upper = np.flatnonzero((low != high) & np.isfinite(high))
    lower = np.flatnonzero((low != high) & np.isfinite(low))
    found = clarabel.DefaultSolver(
        sparse.triu(program.hessian, format="csc"),
        program.gradient,
        sparse.vstack([rows[equal], rows[upper], -rows[lower]]).tocsc(),
        np.concatenate([high[equal], high[upper], -low[lower]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(upper) + len(lower))],
        clarabel_settings(),
    ).solve()
    status, values, signed = str(found.status), np.array(found.x), np.array(found.z)
    if "Infeasible" in status or not (np.isfinite(values).all() and np.isfinite(signed).all()):
        raise Unsolved(f"the solver reports {status}")
    signed[len(equal) + len(upper) :] *= -1
    duals = np.bincount(np.concatenate([equal, upper, lower]), signed, len(low))
    return PrimalDual(values, duals.astype(np.float64)), status.endswith("Solved")


def _polish(program: StandardForm, start: PrimalDual, careful: bool) -> PrimalDual | None:
    """Correct the guess of the binding rows until the optimality conditions hold.

    A bold pass swaps every row that is wrong. A careful one moves only as far as the first of
    them, which is slower but does not cycle among ties.
    """
    rows, low, high = program.rows, program.low, program.high
    values, duals = start.values, start.duals
    level = times(rows, values)
    free_sign = low == high
    side = np.where(duals > np.maximum(high - level, 0), 1, 0)
    side[-duals > np.maximum(level - low, 0)] = -1
    side[free_sign] = 1
    for _ in range(_CAREFUL_PASSES if careful else _BOLD_PASSES):
        duals = np.where(side != 0, duals, 0.0)
        target, residual = _solve_binding(program, side.astype(float), PrimalDual(values, duals))
        level, new_level = times(rows, values), times(rows, target.values)
        # How far each row is from being wrong, now and at the target.
        room = np.where(side != 0, side * duals, np.minimum(high - level, level - low))
        over = (side == 0) & (new_level > high + _EXACT)
        under = (side == 0) & (new_level < low - _EXACT)
        pulling = ~free_sign & (side * target.duals < -_EXACT)
        wrong = over | under | pulling
        if not wrong.any():
            return target if residual < _EXACT else None
        if careful:
            room[over], room[under] = (high - level)[over], (level - low)[under]
            travel = np.abs(np.where(pulling, target.duals - duals, new_level - level))
            reach = np.maximum(room[wrong], 0) / np.maximum(travel[wrong], _EXACT)
            step = min(float(reach.min()), 1.0)
            wrong[wrong] = reach <= reach.min() * (1 + 1e-6)
            values = values + step * (target.values - values)
            duals = duals + step * (target.duals - duals)
        side[wrong & over], side[wrong & under], side[wrong & pulling] = 1, -1, 0
    return None


def _solve_binding(
    program: StandardForm, side: Floats, start: PrimalDual
) -> tuple[PrimalDual, float]:
    """Hold the binding rows at their bounds. Directions left open by a tie stay at `start`."""
    binding = np.flatnonzero(side)
    rows, size = program.rows[binding], len(start.values)
    system = sparse.block_array([[program.hessian, rows.T], [rows, None]], format="csr")
    bounds = np.where(side > 0, program.high, program.low)[binding]
    wanted = np.concatenate([-program.gradient, bounds])
    nudge = np.full(len(wanted), _REGULARISATION)
    nudge[size:] *= -1
    try:
        factors = splu((system + diagonal(nudge)).tocsc())
    except RuntimeError:
        # Singular to round-off, which the caller sees as a failed polish.
        return start, np.inf
    point = np.concatenate([start.values, start.duals[binding]])
    magnitude, residual = abs(system), np.inf
    for _ in range(_REFINEMENTS):
        point = point + factors.solve(wanted - system @ point)
        # Measured against the terms of each equation, whose round-off nothing can remove.
        errors = np.abs(wanted - system @ point) / (1 + 1e-3 * (magnitude @ np.abs(point)))
        previous, residual = residual, float(errors.max())
        if residual > previous / 2 or residual < _EXACT / 100:
            break
    duals = np.zeros(len(side))
    duals[binding] = point[size:]
    return PrimalDual(point[:size], duals), residual
