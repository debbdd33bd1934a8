"""A lossless dispatch with the angles eliminated, which leaves only the rows that may bind."""

import numpy as np

from mechanisms.arrays import EMPTY, Floats, add_up, largest
from mechanisms.dispatch.blocks import Blocks, typical_price
from mechanisms.dispatch.programs import dense_qp
from mechanisms.dispatch.programs.qp import Unsolved
from mechanisms.dispatch.shift_factors import ShiftFactors
from mechanisms.dispatch.system import Dispatch, System

# Rows times blocks. Beyond this the angles, which keep a program sparse, are quicker.
_MOST_ENTRIES = 150_000
_NEW_LINES = 25
# Of the unit of power: a line within this of its limit may have a price.
_CLOSE = 1e-7


class Reduced:
    """Most periods bind as the last did, so that is tried first. It changes no optimum."""

    def __init__(self, factors: ShiftFactors) -> None:
        self.factors = factors
        self._lines = np.zeros(0, dtype=np.intp)
        self._last: Dispatch | None = None

    @property
    def was_congested(self) -> bool:
        return self._last is not None and bool(np.count_nonzero(self._last.line_price))

    def solve(self, system: System, blocks: Blocks, unit_mw: float) -> Dispatch:
        """`unique_prices` is True only if the outputs are unique too. Raises Unsolved."""
        physics, last, bus = system.physics, self._last, system.bus[blocks.plant]
        islands, weights = system.islands, system.bus_hours / system.mean_hours
        if last and (len(last.mw), len(last.link_price)) != (len(system.bus), len(system.links)):
            last = None
        if self._last and len(self._lines) > 4 * _NEW_LINES:
            self._lines = np.flatnonzero(self._last.line_price)
        start_price, end_price = blocks.start_price * weights[bus], blocks.end_price * weights[bus]
        unit_price = typical_price(start_price, end_price)
        width = blocks.width_mw / unit_mw
        floor_mw = add_up(system.bus, blocks.least_mw, physics.bus_count)
        need_mw = -add_up(physics.island, floor_mw, len(physics.reference))[islands]
        link_floor_mw = system.link_level_mw(blocks.least_mw)

        def bounds(line_limit_mw: Floats, link_limit_mw: Floats) -> Floats:
            room_mw = need_mw, link_limit_mw - link_floor_mw, line_limit_mw[lines] - floor_flow_mw
            return np.concatenate(room_mw) / unit_mw

        while True:
            lines = self._lines
            if not 0 < (len(need_mw) + len(system.links) + len(lines)) * len(bus) <= _MOST_ENTRIES:
                raise Unsolved("it is too large for dense arrays")
            factors = self.factors.of_lines(lines)
            floor_flow_mw = self.factors.idle_flow_mw[lines] + factors.dot(floor_mw)
            rows = [physics.island[bus] == islands[:, None], factors.take(bus, 1)]
            if system.links:
                rows.insert(1, system.link_table.toarray()[:, blocks.plant])
            program = dense_qp.DenseForm(
                start_price / unit_price,
                (end_price - start_price) / (width * unit_price),
                width,
                np.concatenate(rows, dtype=np.float64),
                bounds(physics.min_flow_mw, system.link_low),
                bounds(physics.max_flow_mw, system.link_high),
            )
            guess = None
            if last is not None:
                duals = np.concatenate([0 * need_mw, last.link_price, last.line_price[lines]])
                guess = dense_qp.DenseOptimum(
                    blocks.taken_mw(last.mw) / unit_mw, duals / unit_price
                )
            values, duals, is_unique = dense_qp.solve(program, guess)

            mw = blocks.output_mw(values * unit_mw)
            state = self.factors.angles(add_up(system.bus, mw, physics.bus_count))
            first_line, duals = len(duals) - len(lines), duals * unit_price
            by_island = np.full(len(physics.reference), np.nan)
            by_island[islands] = duals[: len(islands)]
            line_price = np.zeros(physics.line_count)
            line_price[lines] = duals[first_line:] / weights[physics.from_bus[lines]]
            bus_price = -(by_island[physics.island] + duals[first_line:].dot(factors)) / weights
            link_price = duals[len(islands) : first_line] * system.mean_hours / system.link_unit
            over_mw = system.overload_mw(state)
            over_mw[lines] = -np.inf
            worst_mw = largest(over_mw)
            is_unique = is_unique and worst_mw < -_CLOSE * unit_mw
            last = Dispatch(mw, state, bus_price, line_price, EMPTY, link_price, is_unique or None)
            if worst_mw <= 1e-11 * unit_mw:
                self._last = last
                return last
            # With far more overloads than there is room for, a few at a time only wastes solves.
            is_hopeless = np.count_nonzero(over_mw > 0) * len(bus) > 4 * _MOST_ENTRIES
            worst = np.argsort(-over_mw)[: None if is_hopeless else _NEW_LINES]
            self._lines = np.union1d(lines, worst[over_mw[worst] > 0])
