"""MATPOWER's DC model of a grid, with optional quadratic losses, as sparse matrices."""

from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from mechanisms.arrays import Floats, Ints, add_up
from mechanisms.model.derived import Derived
from mechanisms.model.grid import Grid, Line

Matrix: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"


class Physics:
    """Flows and balances as functions of the *state*.

    The state is every bus angle in radians, then the MW on each *tie* (a line with x = 0).
    A line's flow f is taken at its middle: f + ℓf²/2 leaves one end and −f + ℓf²/2 the other.
    """

    def __init__(self, grid: Grid, losses: bool = False) -> None:
        self.grid = grid
        # In a horizon, "bus" here means a node: a bus in a period.
        self.bus_count, self.line_count = grid.node_count, len(grid.lines)
        self.from_bus = np.array([grid.node(ln.from_bus, ln.period) for ln in grid.lines], np.intp)
        self.to_bus = np.array([grid.node(ln.to_bus, ln.period) for ln in grid.lines], np.intp)

        def column(name: str) -> Floats:
            return np.array([getattr(line, name) for line in grid.lines], dtype=np.float64)

        x, r = column("reactance_pu"), column("resistance_pu")
        self.shift_rad = column("shift_rad")
        self.ties = np.flatnonzero(x == 0)
        self.state_size = self.bus_count + len(self.ties)
        # MW per radian; 0 on a tie.
        self.susceptance = _ratio(np.full(len(x), grid.base_mva), x * column("tap"))
        # ℓ, per MW.
        self.loss_factor = _ratio(losses * np.maximum(r, 0) * x**2, r**2 + x**2) / grid.base_mva
        self.is_lossy = bool(self.loss_factor.any())
        self.min_flow_mw, self.max_flow_mw = self._flow_range(
            column("limit_mw"), column("min_angle_rad"), column("max_angle_rad")
        )

        self.island = components(self.bus_count, self.from_bus, self.to_bus)
        # The reference bus of each island.
        self.reference: Ints = np.unique(self.island, return_index=True)[1]
        for bus in reversed(grid.references):
            nodes = [grid.node(bus, period) for period in range(grid.periods)]
            self.reference[self.island[nodes]] = nodes

        self.flow_offset_mw = -self.susceptance * self.shift_rad
        self.derived = Derived()

    @classmethod
    def of(cls, grid: Grid, losses: bool = False) -> "Physics":
        """Built once for a grid, however many periods and sessions use it."""
        return grid.derived.get_or_make((cls, losses), lambda: cls(grid, losses))

    @cached_property
    def flow_matrix(self) -> Matrix:
        """The flows are this times the state, plus `flow_offset_mw`."""
        flows = self.bus_count + np.arange(len(self.ties))
        carried = matrix(1.0, self.ties, flows, (self.line_count, self.state_size))
        return self._at_ends(self.susceptance, -self.susceptance, self.state_size) + carried

    @cached_property
    def tie_matrix(self) -> Matrix:
        """This times the state is the shift on each tie."""
        return self._at_ends(1.0, -1.0, self.state_size)[self.ties]

    @cached_property
    def incidence(self) -> Matrix:
        """Bus by line, signed."""
        return self._at_ends(1.0, -1.0, self.bus_count).T.tocsr()

    @cached_property
    def ends(self) -> Matrix:
        """Bus by line, unsigned."""
        return self._at_ends(1.0, 1.0, self.bus_count).T.tocsr()

    def flow_mw(self, state: Floats) -> Floats:
        flow_mw = (
            self.susceptance * (state[self.from_bus] - state[self.to_bus]) + self.flow_offset_mw
        )
        if len(self.ties):
            flow_mw[self.ties] = state[self.bus_count :]
        return flow_mw

    def overload_mw(self, flow_mw: Floats) -> Floats:
        """By line, how far its flow is beyond its limits; negative if it is within them."""
        return np.maximum(flow_mw - self.max_flow_mw, self.min_flow_mw - flow_mw)

    def tie_gaps_rad(self, state: Floats) -> Floats:
        ties = self.ties
        return state[self.from_bus[ties]] - state[self.to_bus[ties]] - self.shift_rad[ties]

    def loss_mw(self, flow_mw: Floats) -> Floats:
        return self.loss_factor * flow_mw**2

    def outflow_mw(self, flow_mw: Floats) -> Floats:
        """What each bus sends into its lines."""
        leaving_mw, arriving_mw = flow_mw, flow_mw
        if self.is_lossy:
            half_loss_mw = self.loss_mw(flow_mw) / 2
            leaving_mw, arriving_mw = flow_mw + half_loss_mw, flow_mw - half_loss_mw
        leaving = add_up(self.from_bus, leaving_mw, self.bus_count)
        return leaving - add_up(self.to_bus, arriving_mw, self.bus_count)

    def outflow_jacobian(self, flow_mw: Floats) -> Matrix:
        """Bus by state variable."""
        jacobian: Matrix = self.incidence @ self.flow_matrix
        if self.is_lossy:
            return jacobian + self.ends @ scale_rows(self.loss_factor * flow_mw, self.flow_matrix)
        return jacobian

    def _at_ends(self, at_from: Floats | float, at_to: Floats | float, columns: int) -> Matrix:
        lines, shape = np.arange(self.line_count), (self.line_count, columns)
        return matrix(at_from, lines, self.from_bus, shape) + matrix(
            at_to, lines, self.to_bus, shape
        )

    def _flow_range(self, limit: Floats, min_rad: Floats, max_rad: Floats) -> tuple[Floats, Floats]:
        """A limit at both ends and the angle limits all come down to one interval of f."""
        rated = np.isfinite(limit)
        # The root of f + ℓf²/2 = limit, in the form that stays exact as ℓ → 0.
        limit[rated] *= 2 / (1 + np.sqrt(1 + 2 * self.loss_factor[rated] * limit[rated]))
        low, high = -limit, limit
        real = self.susceptance != 0
        sides = self.susceptance[real] * (np.stack([min_rad, max_rad]) - self.shift_rad)[:, real]
        low[real] = np.maximum(low[real], sides.min(axis=0))
        high[real] = np.minimum(high[real], sides.max(axis=0))
        impossible = ~real & ((self.shift_rad < min_rad) | (self.shift_rad > max_rad))
        low[impossible], high[impossible] = 1.0, -1.0
        return low, high


class Transport(Physics):
    """Heymann and Jofré's model: any flow h within a line's limit, at a loss of r·h².

    It is the DC model with no reactance, where no angle binds a flow.
    """

    def __init__(self, grid: Grid) -> None:
        edges = tuple(
            Line(ln.id, ln.from_bus, ln.to_bus, 0.0, limit_mw=ln.limit_mw, period=ln.period)
            for ln in grid.lines
        )
        super().__init__(replace(grid, lines=edges))
        resistance_pu = np.array([line.resistance_pu for line in grid.lines], dtype=np.float64)
        self.loss_factor = np.maximum(resistance_pu, 0) / grid.base_mva
        self.is_lossy = bool(self.loss_factor.any())


def matrix(values: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, ...]) -> Matrix:
    """A sparse matrix from its entries; repeated entries add up."""
    data = np.full(len(rows), values, dtype=np.float64)
    return sparse.csr_array((data, (rows, columns)), shape=(shape[0], shape[1]))


def times(table: Matrix, vector: Floats) -> Floats:
    """`table @ vector`, whose type scipy's stubs cannot always work out."""
    return np.asarray(table @ vector)


def weigh_rows(weights: Floats, table: Matrix) -> Floats:
    """`weights @ table`, likewise."""
    return np.asarray(weights @ table)


def diagonal(values: Floats) -> Matrix:
    steps = np.arange(len(values) + 1)
    return sparse.csr_array((values, steps[:-1], steps), shape=(len(values), len(values)))


def scale_rows(factors: Floats, rows: Matrix) -> Matrix:
    scaled = rows.copy()
    scaled.data *= np.repeat(factors, np.diff(rows.indptr))
    return scaled


def components(count: int, one_end: Ints, other_end: Ints) -> Ints:
    """The connected component of each of `count` nodes, numbered from 0."""
    parent = list(range(count))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    for one, other in zip(one_end.tolist(), other_end.tolist(), strict=True):
        one, other = root(one), root(other)
        parent[max(one, other)] = min(one, other)
    return np.unique([root(node) for node in range(count)], return_inverse=True)[1]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
    return ratio
