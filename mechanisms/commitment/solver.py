"""A program held in HiGHS, to be changed and solved again. A long solve can be watched."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from threading import Thread
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from mechanisms.arrays import Floats, Ints
from mechanisms.dispatch.physics import Matrix, diagonal, times
from mechanisms.dispatch.programs import qp
from mechanisms.errors import NoEquilibrium
from mechanisms.progress import TICK_S, report

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = _STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible
_OPTIMAL = _STATUS.kOptimal, _STATUS.kModelEmpty
# HiGHS's own default.
_FEASIBLE = 1e-7
# The last two are heuristics that take seconds on a day's commitment, and find nothing in it.
_SEARCH_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
}
# HiGHS's random seed. Benchmarks vary it, since the time of a search is partly luck.
SEED = ContextVar("seed", default=0)


class OutOfTime(Exception):
    pass


class Optimum(NamedTuple):
    """A dual is what one more unit of a row's bound would cost."""

    cost: float
    values: Floats
    duals: Floats
    reduced_costs: Floats


class Found(NamedTuple):
    """The best whole-numbered values, if any, and a bound on the cost of all.

    The bound is infinite if there are none.
    """

    cost: float
    values: Floats | None
    bound: float


class Solver:
    """Minimise cost·v + offset, with v within `bounds` and `table`·v within `row_bounds`."""

    def __init__(
        self,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        table: Matrix,
        row_bounds: tuple[Floats, Floats],
        offset: float = 0.0,
    ) -> None:
        self._highs = _new_highs(random_seed=SEED.get())
        self._highs.addVars(len(cost), *bounds)
        self.set_offset(offset)
        self.set_cost(np.arange(len(cost)), cost)
        self.add_rows(table, *row_bounds)

    def set_cost(self, columns: Ints, cost: Any) -> None:
        self._highs.changeColsCost(len(columns), columns, _spread(cost, columns))

    def set_offset(self, offset: float) -> None:
        self._highs.changeObjectiveOffset(offset)

    def set_bounds(self, columns: Ints, low: Any, high: Any) -> None:
        low, high = _spread(low, columns), _spread(high, columns)
        self._highs.changeColsBounds(len(columns), columns, low, high)

    def add_rows(self, table: Matrix, low: Floats, high: Floats) -> Ints:
        first = self._highs.getNumRow()
        self._highs.addRows(len(low), low, high, *_entries(table))
        return np.arange(first, first + len(low), dtype=np.intp)

    def add_columns(self, cost: Floats, by_column: Matrix) -> None:
        """Variables of 0 or more. Each row of `by_column` has one's coefficients."""
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        self._highs.addCols(len(cost), cost, *bounds, *_entries(by_column))

    def relax(self, deadline: float = math.inf) -> Optimum | None:
        """With no variable held to whole numbers. None if it is infeasible. Raises OutOfTime."""
        highs = self._highs
        status = _run(highs, deadline, lambda: None)
        if status not in (*_OPTIMAL, *_INFEASIBLE, _STATUS.kTimeLimit):
            # The last basis can leave the simplex stuck where a fresh start is not.
            highs.clearSolver()
            status = _run(highs, deadline, lambda: None)
        if status in _INFEASIBLE:
            return None
        if status == _STATUS.kTimeLimit:
            raise OutOfTime
        if status not in _OPTIMAL:
            raise _failure(highs)
        found = highs.getSolution()
        parts = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Optimum(highs.getObjectiveValue(), *parts)

    def search(
        self,
        whole: Ints,
        deadline: float = math.inf,
        fixed: tuple[Ints, Floats] | None = None,
        start: Floats | None = None,
        is_enough: Callable[[float, float], bool] = lambda cost, bound: False,
        **options: Any,
    ) -> Found:
        """Branch and bound on a copy, until `is_enough` says so of its best cost and bound."""
        highs = _new_highs(**_SEARCH_OPTIONS | options, random_seed=SEED.get())
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        if fixed is not None:
            highs.changeColsBounds(len(fixed[0]), fixed[0], fixed[1], fixed[1])
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start)
        abandoned: list[bool] = []

        def look(event: Any) -> None:
            now = event.data_out
            if abandoned or is_enough(now.mip_primal_bound, now.mip_dual_bound):
                event.interrupt()

        highs.cbMipInterrupt.subscribe(look)
        status = _run(highs, deadline, lambda: abandoned.append(True))
        if status in _INFEASIBLE:
            return Found(math.inf, None, math.inf)
        stopped = _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit
        if status not in (*_OPTIMAL, *stopped):
            raise _failure(highs)
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Found(math.inf, None, info.mip_dual_bound)
        cost, values = info.objective_function_value, np.array(highs.getSolution().col_value)
        return Found(cost, values, info.mip_dual_bound if len(whole) else cost)

    def solve_curved(self, curvature: Floats) -> Floats:
        """The optimum with Σ curvature·v²/2 added to the cost. Raises qp.Unsolved."""
        cost, bounds, table, row_bounds = self._arrays()
        return _least_squares(cost, curvature, bounds, table, row_bounds)

    def share_ties(self, optimum: Optimum, weights: Floats, idle: Floats, noise: float) -> Floats:
        """Of all optima, the one with the least Σ weight·(v − idle)². Raises qp.Unsolved."""
        _, bounds, table, row_bounds = self._arrays()
        values, level = optimum.values, times(table, optimum.values)
        # By complementary slackness, whatever has a multiplier must stay where it is.
        bounds = np.where(np.abs(optimum.reduced_costs) > noise, values, bounds)
        # A line limit that was added since the optimum has no multiplier.
        duals = np.pad(optimum.duals, (0, len(level) - len(optimum.duals)))
        row_bounds = np.where(np.abs(duals) > noise, level, row_bounds)
        return _least_squares(-weights * idle, weights, bounds, table, row_bounds)

    def _arrays(self) -> tuple[Floats, Floats, Matrix, Floats]:
        self._highs.ensureColwise()
        held = self._highs.getLp()
        parts = held.a_matrix_.value_, held.a_matrix_.index_, held.a_matrix_.start_
        table = sparse.csc_array(parts, shape=(held.num_row_, held.num_col_)).tocsr()
        bounds = np.array([held.col_lower_, held.col_upper_])
        return np.array(held.col_cost_), bounds, table, np.array([held.row_lower_, held.row_upper_])


def _least_squares(
    cost: Floats, curvature: Floats, bounds: Floats, table: Matrix, row_bounds: Floats
) -> Floats:
    """Fixed variables and rows of one variable go first, for an interior point has no presolve."""
    (low, high), rows = bounds, np.arange(table.shape[0])
    while True:
        is_free = high - low > _FEASIBLE
        values = np.where(is_free, 0.0, np.minimum(low, high))
        free = np.flatnonzero(is_free)
        left: Matrix = table[rows][:, free]
        room, counts = row_bounds[:, rows] - times(table[rows], values), np.diff(left.indptr)
        if (counts > 1).all():
            break
        lone = left[counts == 1]
        ends = np.sort(room[:, counts == 1] / lone.data, axis=0)
        np.maximum.at(low, free[lone.indices], ends[0])
        np.minimum.at(high, free[lone.indices], ends[1])
        rows = rows[counts > 1]
    if not len(free):
        return values
    bounded = np.flatnonzero(np.isfinite(low[free]) | np.isfinite(high[free]))
    limits = np.hstack([room, np.stack([low, high])[:, free[bounded]]])
    # In these units the limits and the costs are about one, as the exact solver expects.
    sizes = np.abs(limits[np.isfinite(limits) & (limits != 0)])
    unit = float(np.median(sizes)) if len(sizes) else 1.0
    scale = float(np.mean(np.abs(cost[free]) + curvature[free] * unit)) or 1.0
    form = qp.StandardForm(
        diagonal(curvature[free] * unit / scale),
        cost[free] / scale,
        sparse.vstack([left, diagonal(np.ones(len(free)))[bounded]], "csr"),
        *limits / unit,
    )
    values[free] = qp.solve(form).values * unit
    return values


def _new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: Any, deadline: float, abandon: Callable[[], None]) -> Any:
    """HiGHS may not look up for many seconds, so it runs in a thread that can be left behind."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.monotonic(), 0.0))
    # A long run of solves that are each over at once must be heard from too.
    report()
    thread = Thread(target=highs.run, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            report()
            thread.join(TICK_S)
    except BaseException:
        abandon()
        raise
    return highs.getModelStatus()


def _failure(highs: Any) -> NoEquilibrium:
    why = highs.modelStatusToString(highs.getModelStatus())
    return NoEquilibrium(f"the solver failed ({why}); check for numbers far out of scale")


def _entries(table: Matrix) -> tuple[int, Ints, Ints, Floats]:
    return table.nnz, table.indptr[:-1], table.indices, table.data  # type: ignore[return-value]


def _spread(numbers: Any, like: Ints) -> Floats:
    return np.full(len(like), numbers, np.float64)
