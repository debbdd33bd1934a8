"""The whole market as one program: the assets, the balances, the reserves and the lines."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.commitment.formulation import AssetProgram
from mechanisms.commitment.offers import Offers
from mechanisms.commitment.solver import Optimum, Solver
from mechanisms.dispatch.blocks import Blocks
from mechanisms.dispatch.physics import Matrix, Physics, diagonal
from mechanisms.dispatch.shift_factors import shift_factors

# MW over a limit that count as within it.
_OVERLOAD_MW = 1e-6


@dataclass(frozen=True)
class Day:
    """One horizon's offers on a lossless grid. `node` is by participant.

    A *balance* is a node's, or then a reserve's in one period. Each has a price.
    """

    offers: Offers
    physics: Physics
    node: Ints

    @cached_property
    def balance_period(self) -> Ints:
        periods, products = np.arange(len(self.offers.fleet.hours)), self.offers.reserves.products
        by_node = periods.repeat(self.physics.bus_count // len(periods))
        return np.concatenate([by_node, *[periods] * len(products)])

    @property
    def balance_hours(self) -> Floats:
        return self.offers.fleet.hours[self.balance_period]

    @cached_property
    def is_live(self) -> Bools:
        """By node. An island with no participant is dead: no flow, no price."""
        return np.isin(self.physics.island, self.physics.island[self.node])


class Prices(NamedTuple):
    """$/MWh by balance, and by line, where it is positive if the flow is at its maximum."""

    balance: Floats
    line: Floats


class SystemProgram:
    """The assets' program with the balances and the grid, held in a solver.

    A line's limit joins the program when a solution is found to break it.

    The assets marked in `without` are left out, with all their constraints.
    """

    def __init__(
        self,
        day: Day,
        segments: Blocks,
        fixed_on: Bools | None = None,
        without: Bools | None = None,
    ) -> None:
        self.day, physics, reserves = day, day.physics, day.offers.reserves
        self.own = own = AssetProgram(day.offers, segments, fixed_on)
        program, self._hours = own.program, day.balance_hours
        self._factors = shift_factors(physics)
        self._injection = program.variables("injection", physics.bus_count)
        self._state = self._add_grid()

        prices = reserves.shortfall_price * day.offers.fleet.hours
        most_mw = np.where(np.isnan(prices), 0.0, reserves.need_mw).ravel()
        cost = np.nan_to_num(prices).ravel()
        self.shortfall = short = program.variables("shortfall", len(cost), 0, most_mw, cost)
        # Trade with the outside at each balance, which stays closed unless `open_trade` is called.
        self.bought = program.variables("bought", len(self._hours), 0, 0)
        self.sold = program.variables("sold", len(self._hours), 0, 0)
        need_mw = np.append(np.zeros(physics.bus_count), reserves.need_mw)
        sign = np.repeat([-1.0, 1.0], [physics.bus_count, len(short)])
        terms: list[tuple[Any, Ints]] = [
            (own.supplied(day.node, physics.bus_count), np.arange(len(own.party))),
            (sign, np.append(self._injection, short)),
            (1, self.bought),
            (-1, self.sold),
        ]
        self.balances = program.constraints("balance", terms, need_mw, need_mw)

        table, (low, high), row_bounds = program.coefficients, program.bounds, program.row_bounds
        self.is_present: Bools = np.ones(len(day.node), dtype=bool)
        if without is not None:
            self.is_present = ~without[day.offers.fleet.asset]
            gone = np.flatnonzero(~self.is_present[own.party])
            is_kept = ~np.isin(np.arange(len(low)), gone)
            idle = np.flatnonzero(np.diff(table[: own.row_count][:, gone].indptr))
            row_bounds[0][idle], row_bounds[1][idle] = -np.inf, np.inf
            low[gone] = high[gone] = 0.0
            table = table @ diagonal(is_kept.astype(np.float64))
        self.solver = Solver(program.cost, (low, high), table, row_bounds, day.offers.offset)
        # The on/off variables that are left to decide.
        self.decisions: Ints = own.on[low[own.on] < high[own.on]]
        # Starts and stops follow from them, but the solver cuts better if told that they are whole.
        self.whole = np.concatenate(
            [self.decisions, program.columns["start"], program.columns["stop"]]
        )
        self._limit_rows: dict[int, int] = {}

    def relax(self, deadline: float = math.inf) -> Optimum | None:
        """The linear program's optimum within every line's limit, or None if there is none."""
        while (optimum := self.solver.relax(deadline)) and self.limit_overloads(optimum.values):
            pass
        return optimum

    def limit_overloads(self, values: Floats, loading: float = 1.0) -> bool:
        """Add the limits of the lines loaded beyond this share. False if none is new."""
        physics, flow_mw = self.day.physics, self.day.physics.flow_mw(self.state(values))
        is_over = physics.overload_mw(flow_mw / loading) > _OVERLOAD_MW
        is_over &= self.day.is_live[physics.from_bus]
        return self.limit_lines(np.flatnonzero(is_over))

    def limit_lines(self, lines: Ints) -> bool:
        physics, lines = self.day.physics, np.setdiff1d(lines, self.limited_lines)
        if not len(lines):
            return False
        if self._factors:
            columns, idle_mw = self._injection, self._factors.idle_flow_mw[lines]
            # A few lines at a time, since their factors are dense over every period's nodes.
            parts = map(self._factors.of_lines, np.array_split(lines, len(lines) // 64 + 1))
            flows = sparse.vstack([sparse.csr_array(p * (np.abs(p) > 1e-11)) for p in parts], "csr")
        else:
            columns, idle_mw = self._state, physics.flow_offset_mw[lines]
            flows = physics.flow_matrix[lines]
        table: Matrix = sparse.csr_array((flows.data, columns[flows.indices], flows.indptr))
        limits_mw = physics.min_flow_mw[lines] - idle_mw, physics.max_flow_mw[lines] - idle_mw
        rows = self.solver.add_rows(table, *limits_mw)
        self._limit_rows.update(zip(lines.tolist(), rows.tolist(), strict=True))
        return True

    @property
    def limited_lines(self) -> Ints:
        return np.array([*self._limit_rows], np.intp)

    def state(self, values: Floats) -> Floats:
        """The grid's state, as its physics defines it."""
        if self._factors:
            return self._factors.angles(values[self._injection])
        return values[self._state]

    def prices(self, optimum: Optimum) -> Prices:
        physics, lines = self.day.physics, self.limited_lines
        by_line = np.zeros(physics.line_count)
        by_line[lines] = -optimum.duals[[*self._limit_rows.values()]]
        by_line /= self._hours[physics.from_bus]
        return Prices(optimum.duals[self.balances] / self._hours + 0.0, by_line + 0.0)

    def open_trade(self, buy_at: Any, sell_at: Any, buy_mw: Any, sell_mw: Any) -> None:
        """Let each balance buy and sell so many MW at these prices, in $/MWh."""
        self.solver.set_cost(self.bought, self._hours * buy_at)
        self.solver.set_cost(self.sold, -self._hours * sell_at)
        self.solver.set_bounds(self.bought, 0, buy_mw)
        self.solver.set_bounds(self.sold, 0, sell_mw)

    def _add_grid(self) -> Ints:
        """With shift factors each island balances. Without, the state is among the variables."""
        physics, program, injection = self.day.physics, self.own.program, self._injection
        if self._factors:
            nodes = np.arange(physics.bus_count)
            islands = sparse.csr_array((np.ones(len(nodes)), (physics.island, nodes)))
            program.constraints("island", [(islands, injection)], 0, 0)
            return injection[:0]
        state, live = program.variables("state", physics.state_size), self.day.is_live
        idle_mw = physics.outflow_mw(physics.flow_offset_mw) * live
        outflow = physics.incidence @ physics.flow_matrix
        program.constraints("outflow", [(1, injection), (-outflow, state)], idle_mw, idle_mw)
        shift_rad = physics.shift_rad[physics.ties]
        program.constraints("ties", [(physics.tie_matrix, state)], shift_rad, shift_rad)
        program.constraints("references", [(1, state[physics.reference])], 0, 0)
        return state
