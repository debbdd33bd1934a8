"""The dispatch on any grid: with losses, ties or many links, or one that is infeasible."""

import numpy as np

from mechanisms.dispatch.blocks import Blocks
from mechanisms.dispatch.formulation import Columns, Formulation
from mechanisms.dispatch.infeasibility import feasible_dispatch
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.system import Dispatch, System
from mechanisms.errors import NoEquilibrium

_NEWTON_STEPS = 80
# A line loaded beyond this share of its limit stays in later programs; the rest are only checked.
_WATCHED_LOADING = 0.7


class General:
    """Solves one market again and again, each time starting from what the last solve found."""

    def __init__(self, system: System, unit_mw: float) -> None:
        self.system, self._unit_mw, physics = system, unit_mw, system.physics
        self._formulation = Formulation(system, unit_mw)
        limited = np.isfinite(physics.min_flow_mw) | np.isfinite(physics.max_flow_mw)
        self._limited = limited & system.live_line
        self._watched = np.zeros(physics.line_count, dtype=bool)
        self._last: Dispatch | None = None

    def solve(self, blocks: Blocks) -> Dispatch:
        """An optimum, with whichever of its prices the solver finds."""
        system, physics = self.system, self.system.physics
        # The program weighs each period by its length.
        weights = system.bus_hours / system.mean_hours
        columns = Columns.of(system, blocks.weighted(weights[system.bus]))
        try:
            found = self._clear(columns, self._last)
        except qp.Unsolved:
            # Linearised losses can be infeasible where the true ones are not.
            feasible = feasible_dispatch(system, columns, self._unit_mw, self._clear)
            try:
                found = self._clear(columns, feasible)
            except qp.Unsolved as error:
                raise NoEquilibrium(f"the dispatch could not be solved: {error}") from error
        self._last, line_weights = found, weights[physics.from_bus]
        return Dispatch(
            blocks.output_mw(found.mw),
            found.state,
            found.bus_price / weights,
            found.line_price / line_weights,
            found.tie_price / line_weights[physics.ties],
            found.link_price * system.mean_hours / system.link_unit,
        )

    def _clear(self, columns: Columns, start: Dispatch | None = None) -> Dispatch:
        """The dispatch by column. Newton's method keeps lossy balances as equalities."""
        physics = self.system.physics
        lines = np.flatnonzero(self._watched if self._watched.any() or start else self._limited)
        near = None
        for _ in range(_NEWTON_STEPS):
            before_mw = physics.flow_mw(start.state) if start else np.zeros(physics.line_count)
            start, near = self._formulation.solve(columns, lines, start, near)
            flow_mw = physics.flow_mw(start.state)
            low, high = physics.min_flow_mw, physics.max_flow_mw
            margin_mw = (1 - _WATCHED_LOADING) * np.abs(flow_mw)
            loaded = (flow_mw + margin_mw >= high) | (flow_mw - margin_mw <= low)
            self._watched |= self._limited & (loaded | (start.line_price != 0))
            broken = self._limited & ((flow_mw > high) | (flow_mw < low))
            broken[lines] = False
            if broken.any():
                lines, near = np.flatnonzero(self._watched), None
            elif np.abs(physics.loss_factor * (flow_mw - before_mw)).max(initial=0) < 1e-11:
                return start
        assert start is not None
        mismatch_mw = physics.loss_mw(flow_mw - before_mw).max(initial=0)
        if broken.any() or mismatch_mw > 1e-9 * self._unit_mw:
            raise qp.Unsolved("the losses did not settle")
        return start
