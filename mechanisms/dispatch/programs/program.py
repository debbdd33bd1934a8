"""An optimisation written as its equations: named arrays of variables and of constraints.

An array may be indexed by anything, such as asset and period. For example:

    mw = program.variables("output", (plants, periods), 0, max_mw[:, None], cost=price[:, None])
    program.constraints("ramp", [(1, mw[:, 1:]), (-1, mw[:, :-1])], high=ramp_mw[:, None])
    program.constraints("balance", [(1, own) for own in mw], load_mw, load_mw)
    price = -program.solve().dual("balance")
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.dispatch.physics import Matrix, diagonal, matrix
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.programs.running_totals import with_running_totals

# In an array of variables, none: such as the output before the first period.
ABSENT = -1

Numbers: TypeAlias = "Floats | float"
# Numbers multiply their variables one by one. A matrix multiplies them as a flat vector.
Term: TypeAlias = "tuple[Numbers | Matrix, Ints]"


class Program:
    """Minimise Σ cost·v + v·curvature·v/2, with every variable and constraint within its bounds."""

    def __init__(self) -> None:
        # By name, the positions of each array among all the variables, or among all the rows.
        self.columns: dict[str, Ints] = {}
        self.rows: dict[str, Ints] = {}
        self.column_count = self.row_count = 0
        self._low, self._high, self._cost = list[Floats](), list[Floats](), list[Floats]()
        self._is_integer: list[Bools] = []
        self._row_low, self._row_high = list[Floats](), list[Floats]()
        self._coefficients, self._curvatures = _Entries(), _Entries()

    def variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        low: Numbers = -math.inf,
        high: Numbers = math.inf,
        cost: Numbers = 0.0,
        curvature: "Numbers | Matrix" = 0.0,
        integer: bool = False,
    ) -> Ints:
        """Add an array of variables, and return their positions for use in terms."""
        columns = self.columns[name] = _following(self.column_count, shape)
        self.column_count += columns.size
        for part, numbers in ((self._low, low), (self._high, high), (self._cost, cost)):
            part.append(_spread(numbers, columns))
        self._is_integer.append(np.full(columns.size, integer))
        self._curvatures.add(columns, (curvature, columns))
        return columns

    def constraints(
        self, name: str, terms: Iterable[Term], low: Numbers = -math.inf, high: Numbers = math.inf
    ) -> Ints:
        """Add low <= the sum of the terms <= high, in the shape that the terms broadcast to."""
        terms = list(terms)
        shapes = [
            factor.shape[:1] if isinstance(factor, sparse.sparray) else columns.shape
            for factor, columns in terms
        ]
        rows = self.rows[name] = _following(self.row_count, np.broadcast_shapes(*shapes))
        self.row_count += rows.size
        self._row_low.append(_spread(low, rows))
        self._row_high.append(_spread(high, rows))
        for term in terms:
            self._coefficients.add(rows, term)
        return rows

    @property
    def cost(self) -> Floats:
        return np.concatenate(self._cost)

    @property
    def is_integer(self) -> Bools:
        return np.concatenate(self._is_integer)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._low), np.concatenate(self._high)

    @property
    def row_bounds(self) -> tuple[Floats, Floats]:
        return np.concatenate(self._row_low), np.concatenate(self._row_high)

    @property
    def coefficients(self) -> Matrix:
        """Row by variable."""
        return self._coefficients.matrix(self.row_count, self.column_count)

    def solve(self, near: "Solution | None" = None, running_totals: str = "") -> "Solution":
        """The optimum to round-off, with no variable held to whole numbers. Raises qp.Unsolved.

        `near` solves a similar program of the same shape, and may save work. `running_totals`
        names constraints of which each may extend the one before, as a store's levels do.
        """
        (low, high), (row_low, row_high) = self.bounds, self.row_bounds
        bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        form = qp.StandardForm(
            self._curvatures.matrix(self.column_count, self.column_count),
            self.cost,
            sparse.vstack([self.coefficients, diagonal(np.ones(len(low)))[bounded]], "csr"),
            np.concatenate([row_low, low[bounded]]),
            np.concatenate([row_high, high[bounded]]),
        )
        if running_totals in self.rows:
            form = with_running_totals(form, self.rows[running_totals])
        return Solution(self, qp.solve(form, near.optimum if near else None))


@dataclass(frozen=True, eq=False)
class Solution:
    """A program's optimum, read by the names and in the shapes that the program gave."""

    program: Program
    optimum: qp.PrimalDual

    @property
    def violation(self) -> float:
        """The most by which any bound or constraint is missed."""
        program = self.program
        values = self.optimum.values[: program.column_count]
        levels = np.concatenate([values, program.coefficients @ values])
        low, high = np.hstack([program.bounds, program.row_bounds])
        return float(np.maximum(low - levels, levels - high).max(initial=0))

    def value(self, name: str) -> Floats:
        return self.optimum.values[self.program.columns[name]]

    def dual(self, name: str) -> Floats:
        """Positive where `high` binds, and negative where `low` does."""
        return self.optimum.duals[self.program.rows[name]]


class _Entries:
    """A sparse matrix while it is being gathered. Repeated entries add up."""

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, Ints, Ints]] = []

    def add(self, rows: Ints, term: Term) -> None:
        factor, columns = term
        if isinstance(factor, sparse.sparray):
            table = factor.tocoo()
            part = table.data, rows.ravel()[table.row], columns.ravel()[table.col]
        else:
            part = _spread(factor, rows), rows.ravel(), np.broadcast_to(columns, rows.shape).ravel()
        counts = (part[0] != 0) & (part[2] != ABSENT)
        self._parts.append((part[0][counts], part[1][counts], part[2][counts]))

    def matrix(self, *shape: int) -> Matrix:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return matrix(values, rows, columns, shape)


def _following(count: int, shape: int | tuple[int, ...]) -> Ints:
    return count + np.arange(np.prod(shape, dtype=np.intp)).reshape(shape)


def _spread(numbers: Numbers, like: Ints) -> Floats:
    return np.full(like.shape, numbers, np.float64).ravel()
