"""A program's running totals, such as a store's levels, as variables of their own.

Written out, the levels of T periods are a dense triangle that takes T³ to factor. Each is the last
times a share, plus a few terms, and in that form they take T.
"""

import numpy as np
from scipy import sparse

from mechanisms.arrays import Ints
from mechanisms.dispatch.physics import Matrix, diagonal, matrix, scale_rows
from mechanisms.dispatch.programs.qp import StandardForm

# A row with fewer entries is cheaper as it is.
_LONG = 12
# Of a row whose largest entry is one.
_ROUND_OFF = 1e-14


def with_running_totals(program: StandardForm, candidates: Ints) -> StandardForm:
    """The same program, with variables and rows added after its own.

    `candidates` are rows, in order. Each that extends the one before it becomes a variable.
    """
    rows = program.rows
    long = candidates[np.diff(rows.indptr)[candidates] >= _LONG]
    if len(long) < 2:
        return program
    totals: Matrix = rows[long]
    totals.sort_indices()
    count, last_entry = len(long), totals.indptr[1:-1] - 1
    # The share of each row that the next one keeps: 0 if they have nothing in common.
    kept = totals[np.arange(1, count), totals.indices[last_entry]] / totals.data[last_entry]
    steps: Matrix = diagonal(np.ones(count)) - sparse.diags_array(kept, offsets=-1)
    changes: Matrix = steps @ totals
    changes.data[np.abs(changes.data) < _ROUND_OFF] = 0.0
    changes.eliminate_zeros()

    stays, nothing = np.ones(rows.shape[0]), np.zeros(count)
    stays[long] = 0.0
    named = matrix(1.0, long, np.arange(count), (rows.shape[0], count))
    table = sparse.block_array([[scale_rows(stays, rows), named], [changes, -steps]], format="csr")
    table.eliminate_zeros()
    return StandardForm(
        sparse.block_diag([program.hessian, diagonal(nothing)], format="csr"),
        np.append(program.gradient, nothing),
        table,
        np.append(program.low, nothing),
        np.append(program.high, nothing),
    )
