"""The dispatch as one quadratic program: its variables, rows and units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mechanisms.arrays import EMPTY, Floats, Ints
from mechanisms.dispatch.blocks import Blocks, typical_price
from mechanisms.dispatch.physics import Matrix, diagonal, matrix, scale_rows, times
from mechanisms.dispatch.programs.program import Program, Solution
from mechanisms.dispatch.system import Dispatch, System


@dataclass(frozen=True)
class Columns:
    """The program's supply: each column is taken from 0 to `width_mw`.

    It adds to `bus_floor_mw` at its bus, and to `link_floor_mw` through `in_links`.
    """

    bus_floor_mw: Floats
    link_floor_mw: Floats
    bus: Ints
    in_links: "Matrix | None"
    width_mw: Floats
    start_price: Floats
    end_price: Floats

    @classmethod
    def of(cls, system: System, blocks: Blocks) -> Self:
        return cls(
            np.bincount(system.bus, blocks.least_mw, system.physics.bus_count).astype(np.float64),
            system.link_level_mw(blocks.least_mw),
            system.bus[blocks.plant],
            system.link_table[:, blocks.plant] if system.links else None,
            blocks.width_mw,
            blocks.start_price,
            blocks.end_price,
        )


class Formulation:
    """States a system's dispatch as a program, and reads its solution.

    Power is in units of `unit_mw`, and prices in units of a typical offer.
    """

    def __init__(self, system: System, unit_mw: float) -> None:
        physics = system.physics
        self._system, self._physics, self._unit_mw = system, physics, unit_mw
        live_bus = system.live_bus
        self._buses = np.flatnonzero(live_bus)
        self._ties = np.flatnonzero(system.live_line[physics.ties])
        free = np.concatenate([live_bus, system.live_line[physics.ties]])
        free[physics.reference] = False
        units = np.where(np.arange(physics.state_size) < physics.bus_count, 1.0, unit_mw)
        self._to_state: Matrix = diagonal(units)[:, np.flatnonzero(free)]
        self._flows: Matrix = physics.flow_matrix @ self._to_state * (1 / unit_mw)
        self._tied: Matrix = physics.tie_matrix[self._ties] @ self._to_state

    def solve(
        self, columns: Columns, lines: Ints, start: Dispatch | None, near: Solution | None
    ) -> tuple[Dispatch, Solution]:
        """The dispatch by column, with losses linearised at `start`; exact if there are none."""
        physics, unit_mw = self._physics, self._unit_mw
        unit_price = typical_price(columns.start_price, columns.end_price)
        flow_mw = physics.flow_mw(start.state) if start else np.zeros(physics.line_count)
        weights = (
            np.nan_to_num(start.bus_price) / unit_price if start else np.ones(physics.bus_count)
        )
        found = self._program(columns, lines, flow_mw, weights, unit_price).solve(near, "links")

        bus_price = np.full(physics.bus_count, np.nan)
        tie_price, line_price = np.zeros(len(physics.ties)), np.zeros(physics.line_count)
        bus_price[self._buses] = found.dual("balance") * unit_price
        tie_price[self._ties] = found.dual("ties") * unit_price * unit_mw
        line_price[lines] = found.dual("line limits") * unit_price
        link_price = found.dual("links") * unit_price if self._system.links else EMPTY
        taken_mw = np.clip(found.value("taken") * unit_mw, 0, columns.width_mw)
        state = times(self._to_state, found.value("state"))
        return Dispatch(taken_mw, state, bus_price, line_price, tie_price, link_price), found

    def _program(
        self, columns: Columns, lines: Ints, flow_mw: Floats, bus_weights: Floats, unit_price: float
    ) -> Program:
        system, physics, unit_mw, program = self._system, self._physics, self._unit_mw, Program()
        pull, bending = self._loss_curvature(flow_mw, bus_weights)
        state = program.variables("state", len(pull), cost=pull, curvature=bending)
        width = columns.width_mw / unit_mw
        taken = program.variables(
            "taken",
            len(width),
            0.0,
            width,
            cost=columns.start_price / unit_price,
            curvature=(columns.end_price - columns.start_price) / (width * unit_price),
        )

        # What leaves a bus is what is supplied there.
        slope, idle_outflow_mw = self._outflow_tangent(flow_mw)
        supplied = matrix(1.0, columns.bus, np.arange(len(width)), (physics.bus_count, len(width)))
        floor = (columns.bus_floor_mw - idle_outflow_mw)[self._buses] / unit_mw
        terms = [(slope[self._buses], state), (-supplied[self._buses], taken)]
        program.constraints("balance", terms, floor, floor)

        shift_rad = physics.shift_rad[physics.ties[self._ties]]
        program.constraints("ties", [(self._tied, state)], shift_rad, shift_rad)

        room_mw = np.stack([physics.min_flow_mw, physics.max_flow_mw]) - physics.flow_offset_mw
        low, high = room_mw[:, lines] / unit_mw
        program.constraints("line limits", [(self._flows[lines], state)], low, high)

        if columns.in_links is not None:
            room_mw = np.stack([system.link_low, system.link_high]) - columns.link_floor_mw
            program.constraints("links", [(columns.in_links, taken)], *room_mw / unit_mw)
        return program

    def _loss_curvature(self, flow_mw: Floats, bus_weights: Floats) -> tuple[Floats, Matrix]:
        """For Newton's method: the losses' second-order term at the last flows and prices."""
        physics, unit_mw = self._physics, self._unit_mw
        # Where prices are negative the true curvature is too, but the program must stay convex.
        weights = np.abs(bus_weights[physics.from_bus] + bus_weights[physics.to_bus])
        curvature = physics.loss_factor * unit_mw * np.maximum(weights, 1e-6)
        across: Matrix = self._flows.T.tocsr()
        pull = times(across, curvature * (physics.flow_offset_mw - flow_mw) / unit_mw)
        return pull, across @ scale_rows(curvature, self._flows)

    def _outflow_tangent(self, flow_mw: Floats) -> tuple[Matrix, Floats]:
        """The tangent at `flow_mw` to each bus's outflow: its slope, and its MW at a state of 0."""
        physics, back_mw = self._physics, self._physics.flow_offset_mw - flow_mw
        outflow_mw = physics.outflow_mw(flow_mw) + times(physics.incidence, back_mw)
        outflow_mw += times(physics.ends, physics.loss_factor * flow_mw * back_mw)
        return physics.outflow_jacobian(flow_mw) @ self._to_state * (1 / self._unit_mw), outflow_mw
