"""A transmission grid, as people describe it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mechanisms.arrays import Ints
from mechanisms.model.assets.plant import Participant
from mechanisms.model.derived import Derived


@dataclass(frozen=True, slots=True)
class Line:
    """A line or transformer. Angle limits bound θ_from − θ_to, without the shift."""

    id: str
    from_bus: str
    to_bus: str
    reactance_pu: float
    resistance_pu: float = 0.0
    limit_mw: float = math.inf
    tap: float = 1.0
    shift_rad: float = 0.0
    min_angle_rad: float = -math.inf
    max_angle_rad: float = math.inf
    # Set only in a horizon of several periods.
    period: int = 0


@dataclass(frozen=True)
class Grid:
    """Buses and lines in service, in one period or in each of a horizon's.

    A *node* is a bus in a period, and every array by bus has the nodes period by period. An
    island's reference is the first of `references` that lies on it, or else its first bus.
    """

    buses: tuple[str, ...]
    lines: tuple[Line, ...] = ()
    base_mva: float = 100.0
    references: tuple[str, ...] = ()
    # Set only in a horizon of several periods.
    period_labels: tuple[str, ...] = ("",)

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus: k for k, bus in enumerate(self.buses)}

    @property
    def periods(self) -> int:
        return len(self.period_labels)

    @property
    def node_count(self) -> int:
        return len(self.buses) * self.periods

    def node(self, bus: str, period: int = 0) -> int:
        """A grid that has no periods of its own is the same in all."""
        return self.bus_index[bus] + len(self.buses) * (period if self.periods > 1 else 0)

    def nodes(self, parties: Sequence[Participant]) -> Ints:
        index, stride = self.bus_index, len(self.buses) * (self.periods > 1)
        return np.array([index[party.bus] + stride * party.period for party in parties], np.intp)

    def place(self, node: int) -> tuple[str, int]:
        """A node's bus and period."""
        period, position = divmod(node, len(self.buses))
        return self.buses[position], period

    def name(self, name: str, period: int) -> str:
        """What a message calls something in one of the periods. Nothing is looked up by this."""
        return f"{name} in period {self.period_labels[period]}" if self.periods > 1 else name

    def node_name(self, node: int) -> str:
        return self.name(*self.place(node))

    def line_name(self, line: int) -> str:
        return self.name(self.lines[line].id, self.lines[line].period)

    @cached_property
    def derived(self) -> Derived:
        return Derived()
