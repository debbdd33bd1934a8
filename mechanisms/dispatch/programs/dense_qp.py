"""Small separable quadratic programs, in dense arrays, solved to round-off from a guess.

The method is that of `qp`. For a few hundred variables, sparse matrices cost far more to build
than the program does to solve.
"""

from types import SimpleNamespace
from typing import NamedTuple

import clarabel
import numpy as np
from scipy.linalg import lapack

from mechanisms.arrays import Bools, Floats, largest
from mechanisms.dispatch.programs.qp import Unsolved, clarabel_settings

# All for data scaled to about one. Within the second, a limit is as good as reached.
_EXACT, _CLOSE = 1e-11, 1e-7
_GUESSED_PASSES, _POLISHING_PASSES = 4, 8
# Rows squared times variables, which the interior point's time follows.
_MOST_WORK = 2_000_000


class DenseForm(NamedTuple):
    """Minimise Σ price·x + slope·x²/2 for x from 0 to `width`, with low <= rows·x <= high."""

    price: Floats
    slope: Floats
    width: Floats
    rows: Floats
    low: Floats
    high: Floats


class DenseOptimum(NamedTuple):
    """A dual is positive where `high` binds. `is_unique` is true of the values and the duals."""

    values: Floats
    duals: Floats
    is_unique: bool = False


def solve(program: DenseForm, guess: DenseOptimum | None) -> DenseOptimum:
    """Raises Unsolved if the program is infeasible, or too degenerate for this method."""
    if guess is not None:
        at_bound = 1.0 * (guess.values >= program.width - _EXACT) - (guess.values <= _EXACT)
        if exact := _polish(program, guess, at_bound, np.sign(guess.duals), _GUESSED_PASSES):
            return exact
    if len(program.low) ** 2 * len(program.width) > _MOST_WORK:
        raise Unsolved("it is too large to solve afresh in dense arrays")
    if exact := _polish(program, *_interior_point(program), _POLISHING_PASSES):
        return exact
    raise Unsolved("the solver made no progress")


def _polish(
    program: DenseForm, start: DenseOptimum, at_bound: Floats, side: Floats, passes: int
) -> DenseOptimum | None:
    """Hold the guessed limits, and swap those that prove wrong. Both guesses are -1, 0 or 1."""
    price, slope, width, rows, low, high = program
    values, duals, is_equality = start.values, start.duals, low == high
    side[is_equality] = 1.0
    for attempt in range(passes):
        is_free, is_held = at_bound == 0, side != 0
        free, held = is_free.nonzero()[0], is_held.nonzero()[0]
        values, duals = np.where(is_free, values, width * (at_bound > 0)), duals * is_held
        binding, count = rows.take(held, 0), len(free)
        table = binding.take(free, 1)
        system = np.zeros((count + len(held),) * 2)
        system[count:, :count], system[:count, count:] = table, table.T
        system.ravel()[: count * (len(system) + 1) : len(system) + 1] = slope[free]
        pull = -(price + slope * values + duals.dot(rows))[free]
        wanted = np.concatenate([pull, np.where(side > 0, high, low)[held] - binding.dot(values)])
        regular = _inverse(system)
        # Ties aside, a swap that leaves this singular has freed a flat block to run off.
        if regular is None and attempt and passes == _GUESSED_PASSES:
            return None
        inverse = np.linalg.pinv(system, 1e-12, hermitian=True) if regular is None else regular
        step = inverse.dot(wanted)
        step += inverse.dot(wanted - system.dot(step))
        if not largest(np.abs(wanted - system.dot(step))) < _EXACT:
            return None
        values[free] += step[:count]
        duals[held] += step[count:]

        # By how much each variable and each row is wrong. Negative is room to spare.
        level, margin = rows.dot(values), price + slope * values + duals.dot(rows)
        error = np.where(is_free, np.maximum(-values, values - width), at_bound * margin)
        row_error = np.where(is_held, -side * duals, np.maximum(level - high, low - level))
        row_error[is_equality] = -1.0
        errors = np.concatenate([error, row_error])
        if (worst := largest(errors)) <= _EXACT:
            values = np.minimum(np.maximum(values, 0.0), width)
            return DenseOptimum(values, duals, regular is not None and worst < -_CLOSE)
        is_loose = np.concatenate([is_free, ~is_held])
        if regular is not None and count == len(held) and largest(errors[~is_loose]) <= _EXACT:
            # At a vertex, one more limit can be held only if another is let go: a dual pivot.
            signs = np.concatenate([at_bound, side])
            beyond = np.sign(np.concatenate([values, level - high]))
            if not _pivot(rows, regular[count:, :count], errors, signs, beyond, is_equality):
                return None
            at_bound, side = signs[: len(price)], signs[len(price) :]
            continue
        at_bound = np.where(error > _EXACT, is_free * np.sign(values), at_bound)
        side = np.where(row_error > _EXACT, ~is_held * np.sign(level - high), side)
    return None


def _pivot(
    rows: Floats,
    to_duals: Floats,
    errors: Floats,
    signs: Floats,
    beyond: Floats,
    is_equality: Bools,
) -> bool:
    """Hold the limit that is most broken, and let go of the first whose multiplier then vanishes.

    `errors`, `signs` and `beyond` are by variable and then by row; `signs` is changed. `to_duals`
    turns a pull on the free variables into the held rows' duals. False if none can be let go.
    """
    size, broken = rows.shape[1], int(errors.argmax())
    pull = np.zeros(len(signs))
    pull[broken] = beyond[broken]
    gradient, duals = pull[:size] + pull[size:].dot(rows), np.zeros(len(rows))
    duals[signs[size:] != 0] = -to_duals.dot(gradient[signs[:size] == 0])
    rate = signs * np.concatenate([gradient + duals.dot(rows), -duals * ~is_equality])
    if not len(shrinking := (rate > _CLOSE).nonzero()[0]):
        return False
    signs[shrinking[(errors[shrinking] / rate[shrinking]).argmax()]] = 0.0
    signs[broken] = beyond[broken]
    return True


def _inverse(system: Floats) -> Floats | None:
    """None if it is singular or nearly so. On a dozen rows, numpy's checks outlast the work."""
    factors, pivots, zero_pivot = lapack.dgetrf(system)
    if zero_pivot:
        return None
    inverse: Floats = lapack.dgetri(factors, pivots)[0]
    return inverse if largest(np.abs(inverse.ravel("K"))) < 1 / _CLOSE else None


def _interior_point(program: DenseForm) -> tuple[DenseOptimum, Floats, Floats]:
    """A rough solution, and the bounds and rows that it suggests are binding."""
    price, slope, width, rows, low, high = program
    count, is_equality = len(price), low == high
    equal = is_equality.nonzero()[0]
    upper, lower = [(~is_equality & np.isfinite(end)).nonzero()[0] for end in (high, low)]
    table, columns = np.concatenate([rows[equal], rows[upper], -rows[lower]]), np.arange(count)
    # Each column holds all of its entries in the table, and then its two bounds.
    data, places = np.empty((count, len(table) + 2)), np.empty((count, len(table) + 2), dtype=int)
    data[:, :-2], data[:, -2:] = table.T, (1.0, -1.0)
    places[:, :-2] = np.arange(len(table))
    places[:, -2], places[:, -1] = len(table) + columns, len(table) + count + columns
    kept = np.abs(data) > 1e-13
    starts = [0, *kept.sum(axis=1).cumsum().tolist()]
    found = clarabel.DefaultSolver(
        _columns(count, [*range(count + 1)], columns.tolist(), slope.tolist()),
        price,
        _columns(len(table) + 2 * count, starts, places[kept].tolist(), data[kept].tolist()),
        np.concatenate([high[equal], high[upper], -low[lower], width, np.zeros(count)]),
        [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(len(table) - len(equal) + 2 * count),
        ],
        clarabel_settings(),
    ).solve()
    if not str(found.status).endswith("Solved"):
        raise Unsolved(f"the solver reports {found.status}")
    values, signed = np.array(found.x), np.array(found.z)
    signed[len(equal) + len(upper) : len(table)] *= -1
    duals = np.bincount(np.concatenate([equal, upper, lower]), signed[: len(table)], len(low))
    level, at_top, at_bottom = rows @ values, signed[len(table) : -count], signed[-count:]
    at_bound = 1.0 * (at_top - at_bottom > width - values) - (at_bottom - at_top > values)
    side = 1.0 * (duals > np.maximum(high - level, 0)) - (-duals > np.maximum(level - low, 0))
    return DenseOptimum(values, duals.astype(np.float64)), at_bound, side


def _columns(height: int, starts: list[int], rows: list[int], data: list[float]) -> object:
    """As much of a scipy CSC matrix as Clarabel reads."""
    shape = height, len(starts) - 1
    return SimpleNamespace(
        shape=shape, indptr=starts, indices=rows, data=data, has_canonical_format=True
    )
