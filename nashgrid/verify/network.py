"""A grid's constraints in cvxpy, with each line's flow as a variable of its own."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mechanisms.arrays import Floats
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market

Model: TypeAlias = Literal["dc", "transport", "one bus"]


def balances(
    market: Market, buses: list[int], output: Any, unit_mw: float, model: Model
) -> tuple[list[Any], Callable[[], Floats]]:
    """The constraints on `output` at `buses`, and a function that reads the solved prices."""
    grid, count = market.grid, len(market.grid.buses)
    if model == "one bus":
        whole = -cp.sum(output) == 0
        return [whole], lambda: np.full(count, whole.dual_value)

    mismatch, burnt, constraints = -(_table(buses, count) @ output), 0, []
    lossy = np.zeros(count, dtype=bool)
    if grid.lines:
        position = grid.bus_index
        starts = _table([position[line.from_bus] for line in grid.lines], count)
        ends = _table([position[line.to_bus] for line in grid.lines], count)
        flow, per_unit = cp.Variable(len(grid.lines)), unit_mw / grid.base_mva
        r, x = np.maximum(_column(grid, "resistance_pu"), 0), _column(grid, "reactance_pu")
        if model == "dc":
            r = market.losses * r * x**2 / np.maximum(r**2 + x**2, 1e-300)
            constraints += _kirchhoff(grid, starts - ends, flow * per_unit)
        half_loss = cp.multiply(r * per_unit / 2, cp.square(flow)) if r.any() else 0 * flow
        at_end = cp.abs(flow) + half_loss if model == "dc" else cp.abs(flow)
        constraints += _at_most(at_end, _column(grid, "limit_mw") / unit_mw)
        mismatch, burnt = mismatch + (starts - ends) @ flow, (starts + ends) @ half_loss
        lossy = (starts + ends) @ r > 0

    # A lossy balance is convex only as an inequality, which binds wherever the price is positive.
    parts = [(~lossy, mismatch[~lossy] == 0)] if not lossy.all() else []
    if lossy.any():
        parts.append((lossy, (mismatch + burnt)[lossy] <= 0))

    def prices() -> Floats:
        found = np.zeros(count)
        for where, balance in parts:
            found[where] = balance.dual_value
        return found

    return constraints + [balance for _, balance in parts], prices


def _kirchhoff(grid: Grid, incidence: Any, flow_pu: Any) -> list[Any]:
    angle = cp.Variable(len(grid.buses))
    across = incidence.T @ angle
    reactance = _column(grid, "reactance_pu") * _column(grid, "tap")
    # In units of power where it can be, so that the solver's tolerance means the same on any line.
    weight = 1 / np.where(reactance == 0, 1e-2, reactance)
    law = across - _column(grid, "shift_rad") - cp.multiply(reactance, flow_pu)
    _, island = connected_components(incidence @ incidence.T, directed=False)
    return [
        cp.multiply(weight, law) == 0,
        angle[np.unique(island, return_index=True)[1]] == 0,
        *_at_most(across, _column(grid, "max_angle_rad")),
        *_at_most(-across, -_column(grid, "min_angle_rad")),
    ]


def _at_most(values: Any, most: Floats) -> list[Any]:
    bounded = np.isfinite(most)
    return [values[bounded] <= most[bounded]] if bounded.any() else []


def _column(grid: Grid, name: str) -> Floats:
    return np.array([getattr(line, name) for line in grid.lines], dtype=np.float64)


def _table(buses: list[int], count: int) -> Any:
    """Bus by item, with a one where the item is."""
    places = (np.array(buses, dtype=int), np.arange(len(buses)))
    return sparse.csr_array((np.ones(len(buses)), places), shape=(count, len(buses)))
