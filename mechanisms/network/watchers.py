"""Who watches which constraint. Constraints with the same watchers form a *group*.

The groups are: an occupied bus's balance, watched by those at it; a connected cluster of empty
buses with every line that touches it, watched by all next to it; and a line between two occupied
buses, watched by those at either end.
"""

from functools import cached_property

import numpy as np

from mechanisms.arrays import Bools, Floats, Ints, add_up
from mechanisms.dispatch.physics import Physics, components


class Watchers:
    """`watcher` and `group` list the pairs, participant by participant.

    `bus` is by participant, and so is `heads`: how many it counts as when a rent is split.
    """

    def __init__(self, physics: Physics, bus: Ints, heads: Floats) -> None:
        self.heads = heads
        buses, from_bus, to_bus = physics.bus_count, physics.from_bus, physics.to_bus
        is_empty: Bools = np.bincount(bus, minlength=buses) == 0
        inner = is_empty[from_bus] & is_empty[to_bus]
        cluster = components(buses, from_bus[inner], to_bus[inner])
        self.group_count = 2 * buses + physics.line_count
        self.bus_group = np.where(is_empty, buses + cluster, np.arange(buses))
        self.line_group = np.where(
            is_empty[from_bus] | is_empty[to_bus],
            np.maximum(self.bus_group[from_bus], self.bus_group[to_bus]),
            2 * buses + np.arange(physics.line_count),
        )
        ends = np.concatenate([np.arange(buses), from_bus, to_bus])
        groups = np.concatenate([self.bus_group, self.line_group, self.line_group])
        at_bus, group = np.divmod(np.unique(ends * self.group_count + groups), self.group_count)
        self.watcher, pairs = expand(np.searchsorted(at_bus, np.arange(buses + 1)), bus)
        self.group, self._count = group[pairs], len(bus)
        self._first_pair = self.watcher.searchsorted(np.arange(len(bus) + 1)).tolist()
        # One head's share of a multiplier, by group.
        self.share = 1 / np.maximum(add_up(self.group, heads[self.watcher], self.group_count), 1)

    def buses(self, n: int) -> Ints:
        return self._watched(n, self._buses_by_group)

    def lines(self, n: int) -> Ints:
        return self._watched(n, self._lines_by_group)

    def shared_out(self, by_bus: Floats, by_line: Floats) -> Floats:
        """Each participant's total of its shares of these amounts."""
        by_group = add_up(self.bus_group, by_bus, self.group_count)
        by_group += add_up(self.line_group, by_line, self.group_count)
        return self.heads * add_up(self.watcher, (by_group * self.share)[self.group], self._count)

    def _watched(self, n: int, by_group: tuple[Ints, list[int]]) -> Ints:
        items, starts = by_group
        groups = self.group[self._first_pair[n] : self._first_pair[n + 1]].tolist()
        watched = np.concatenate([items[starts[g] : starts[g + 1]] for g in groups])
        watched.sort()
        return watched

    @cached_property
    def _buses_by_group(self) -> tuple[Ints, list[int]]:
        return self._sorted(self.bus_group)

    @cached_property
    def _lines_by_group(self) -> tuple[Ints, list[int]]:
        return self._sorted(self.line_group)

    def _sorted(self, group: Ints) -> tuple[Ints, list[int]]:
        order = np.argsort(group, kind="stable")
        return order, np.searchsorted(group[order], np.arange(self.group_count + 1)).tolist()


def expand(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Item k is the run from `starts[k]` to `starts[k + 1]`. Join the runs of the chosen items.

    Returns, for each element, its place in `chosen` and its place in the runs.
    """
    lengths = starts[chosen + 1] - starts[chosen]
    places = np.repeat(starts[chosen] - np.cumsum(lengths) + lengths, lengths)
    places += np.arange(len(places))
    return np.repeat(np.arange(len(chosen)), lengths), places
