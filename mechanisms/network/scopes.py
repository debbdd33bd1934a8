"""The ISO's copy of each participant's scope: all of it that no capacity or load changes."""

from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from mechanisms.arrays import EMPTY, Fields, Floats, Ints
from mechanisms.dispatch.physics import Physics
from mechanisms.exchange import LARGEST_NUMBER
from mechanisms.model.derived import Derived
from mechanisms.model.market import Market
from mechanisms.network.rings import Rings

# With more slots than this, scopes take more memory to keep than time to work out again.
_MOST_KEPT_SLOTS = 1_000_000
_NONE = np.zeros(0, dtype=np.intp)
_Common: TypeAlias = tuple[dict[str, Floats], tuple[str, ...], Ints]


class Watched(NamedTuple):
    """`terms` are those of a Scope, less `reach`. The last three are positions on the grid."""

    terms: Fields
    labels: tuple[str, ...]
    buses: Ints
    lines: Ints
    ties: Ints


class Scopes:
    def __init__(self, physics: Physics, rings: Rings, market: Market) -> None:
        self._physics, self._rings, self._market = physics, rings, market
        self._kept: dict[int, Watched] = {}
        self._common = Derived()

    def __getitem__(self, n: int) -> Watched:
        if n not in self._kept:
            if len(self._rings.variable) > _MOST_KEPT_SLOTS:
                self._kept.clear()
            self._kept[n] = self._watched(n)
        return self._kept[n]

    @cached_property
    def variable_names(self) -> list[str]:
        grid = self._physics.grid
        return [
            *(f"angle:{grid.node_name(k)}" for k in range(grid.node_count)),
            *(f"flow:{grid.line_name(k)}" for k in self._physics.ties.tolist()),
            *(f"injection:{self._market.name_of(n)}" for n in self._rings.sharers.tolist()),
        ]

    @cached_property
    def _line_terms(self) -> Floats:
        physics = self._physics
        limits_mw = np.clip(
            [physics.min_flow_mw, physics.max_flow_mw], -LARGEST_NUMBER, LARGEST_NUMBER
        )
        return np.array([physics.susceptance, physics.shift_rad, physics.loss_factor, *limits_mw])

    def _watched(self, n: int) -> Watched:
        physics, rings = self._physics, self._rings
        variables, bus = rings.variable[rings.slots(n)], rings.bus[n]
        injections = variables[variables >= physics.state_size]
        if len(injections):
            injections = _first(rings.injection[n], injections[rings.home_bus[injections] == bus])
        # One who watches nothing has its injection in place of a balance.
        buses, lines = injections, _NONE
        if rings.watchers is not None:
            buses, lines = _first(bus, rings.watchers.buses(n)), rings.watchers.lines(n)
        # Most of those next to one cluster of empty buses differ only in which bus is their own.
        terms, labels, ties = self._common.get_or_make(
            (variables.tobytes(), lines.tobytes()), lambda: self._common_part(variables, lines)
        )
        own = {"balances": _places(buses, variables), "injections": _places(injections, variables)}
        return Watched(terms | own, labels, buses, lines, ties)

    def _common_part(self, variables: Ints, lines: Ints) -> _Common:
        physics, names, ties, flows = self._physics, self.variable_names, _NONE, _NONE
        if len(physics.ties):
            ties = lines[physics.susceptance[lines] == 0]
            flows = physics.bus_count + physics.ties.searchsorted(ties)
        by_line = self._line_terms.take(lines, 1)
        susceptance, shift_rad, loss_factor, min_flow_mw, max_flow_mw = by_line
        terms = {
            "ring_size": self._rings.size[variables].astype(np.float64),
            "line_from": _places(physics.from_bus[lines], variables),
            "line_to": _places(physics.to_bus[lines], variables),
            "susceptance": susceptance,
            "shift_rad": shift_rad,
            "loss_factor": loss_factor,
            "min_flow_mw": min_flow_mw,
            "max_flow_mw": max_flow_mw,
            "tie_flows": _places(flows, variables),
        }
        return terms, tuple([names[k] for k in variables.tolist()]), ties


def _places(chosen: Ints, variables: Ints) -> Floats:
    return variables.searchsorted(chosen).astype(np.float64) if len(chosen) else EMPTY


def _first(own: int, values: Ints) -> Ints:
    """The same values with `own`, if it is among them, at the front."""
    return values if len(values) < 2 else values[(values != own).argsort(kind="stable")]
