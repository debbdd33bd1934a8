"""Cuts that keep a relaxation from covering a period's load and reserve with part of a plant.

In each period, what the running plants can reach, and what all others give, covers the reserve.
Mixed-integer rounding of that row (Marchand and Wolsey) closes much of a relaxation's gap.
"""

from collections.abc import Iterator

import numpy as np

from mechanisms.arrays import Floats, Ints
from mechanisms.commitment.fleet import later
from mechanisms.commitment.system import SystemProgram
from mechanisms.dispatch.physics import matrix
from mechanisms.dispatch.programs.program import ABSENT

# In plants. A cut that the relaxation breaks by less is not worth a row.
_LEAST_BREACH = 1e-3
# A remainder nearer than this to a whole plant gives a cut that round-off would blur.
_LEAST_REMAINDER = 0.01


class CapacityCuts:
    """A switched plant is off, starting, about to stop, or free. Each state has its own reach."""

    def __init__(self, system: SystemProgram) -> None:
        self._system, own = system, system.own
        fleet, is_switched = own.offers.fleet, own.offers.is_switched
        # A plant that can start and stop at once counts as only starting.
        stops = np.where(later(fleet.up_periods, 0) > 1, later(own.w, ABSENT), ABSENT)
        self._uvw = np.where(is_switched, np.stack([own.u, own.v, stops]), ABSENT)
        most_mw = fleet.table(own.max_mw) * is_switched
        limits_mw = np.zeros_like(most_mw), fleet.start_mw, later(fleet.stop_mw[0], np.inf), most_mw
        self._reach_mw = np.minimum(limits_mw, most_mw)
        self._is_other = ~fleet.by_participant(is_switched) & system.is_present

    def add_broken(self, values: Floats) -> bool:
        """Add each period's most broken cut to the program. False if there is none."""
        padded, hours = np.append(values, 0.0), self._system.own.offers.fleet.hours
        cuts = [cut for t in range(len(hours)) for cut in self._strongest(t, padded)]
        if cuts:
            columns, weights, least = zip(*cuts, strict=True)
            rows = np.repeat(np.arange(len(cuts)), [*map(len, columns)])
            shape = len(cuts), len(values)
            table = matrix(np.concatenate(weights), rows, np.concatenate(columns), shape)
            self._system.solver.add_rows(table, np.array(least), np.full(len(cuts), np.inf))
        return bool(cuts)

    def _strongest(self, t: int, values: Floats) -> Iterator[tuple[Ints, Floats, float]]:
        u, v, w = values[self._uvw[:, :, t]]
        shares, reach_mw = np.stack([1 - u, v, w, u - v - w]), self._reach_mw[:, :, t]
        if not (is_split := shares.max(axis=0) < 1 - 1e-6).any():
            return
        need_mw, spare = self._need(t, values)
        best: tuple[float, Floats, float, float] | None = None
        # Reach is measured from a state of each plant: its likeliest, or rounded down, or up.
        likeliest_mw = np.take_along_axis(reach_mw, shares.argmax(axis=0)[None], axis=0)[0]
        for from_mw in (likeliest_mw, reach_mw[3] * (u > 1 - 1e-6), reach_mw[3] * (u > 1e-6)):
            more_mw, left_mw = reach_mw - from_mw, need_mw - from_mw.sum()
            sizes_mw = np.unique(np.abs(np.append(more_mw[:, is_split], reach_mw[3, is_split])))
            for size_mw in sizes_mw[sizes_mw > 1e-3].tolist():
                whole, remainder = divmod(left_mw / size_mw, 1.0)
                if not _LEAST_REMAINDER < remainder < 1 - _LEAST_REMAINDER:
                    continue
                plants, part = np.divmod(more_mw / size_mw, 1.0)
                counts, per_mw = plants + np.minimum(part / remainder, 1), 1 / (size_mw * remainder)
                breach = whole + 1 - (counts * shares).sum() - per_mw * values[spare].sum()
                if breach > (best[0] if best else _LEAST_BREACH):
                    best = breach, counts, per_mw, whole + 1
        if best:
            _, (off, starting, stopping, free), per_mw, least = best
            columns = np.append(self._uvw[:, :, t], spare)
            by_state = [free - off, starting - free, stopping - free]
            weights = np.append(by_state, np.full(len(spare), per_mw))
            is_used = (columns != ABSENT) & (weights != 0)
            yield columns[is_used], weights[is_used], least - off.sum()

    def _need(self, t: int, values: Floats) -> tuple[float, Ints]:
        """The MW that the switched plants must reach, less the sum of the variables returned.

        Any other participant counts from whichever end of its range it is nearer to.
        """
        system, own = self._system, self._system.own
        others = np.flatnonzero(self._is_other & (own.offers.fleet.market.period == t))
        columns = np.vstack([own.above[others], own.reserve[:, others]])
        low_mw, high_mw = own.min_mw[others], own.max_mw[others]
        is_low = values[columns].sum(axis=0) < (high_mw - low_mw) / 2
        reserve_mw = own.offers.reserves.need_mw
        need_mw = reserve_mw[:, t].sum() - np.where(is_low, low_mw, high_mw).sum()
        relief = system.bought[system.day.balance_period == t]
        shortfall = system.shortfall.reshape(reserve_mw.shape)[:, t]
        return float(need_mw), np.concatenate([columns[:, is_low].ravel(), relief, shortfall])
