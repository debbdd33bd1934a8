"""A market of constant marginal costs, dispatched for thousands of cost vectors at a time."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.dispatch.dispatcher import Dispatcher
from mechanisms.dispatch.physics import Physics, Transport
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.sealed.binodal import Binodal
from mechanisms.sealed.expectations.vertices import VertexSolver

# Bounds the cost vectors held at once, counted in numbers.
_BATCH = 2_000_000


class Varied(NamedTuple):
    """By draw and variant: the least cost, and the MW and nodal price of the bidder varied."""

    cost: Floats
    mw: Floats
    price: Floats


class Solved(NamedTuple):
    """By draw: each block's MW and the price at its bus if it runs, and the least cost."""

    mw: Floats
    price: Floats
    cost: Floats


class LinearMarket:
    """Dispatches many draws of constant marginal costs on one grid.

    A *bidder* is a position among the participants with a choice.

    Its range is one *block* of sales, one of purchases, or both if it spans zero. Costs come as one
    row for each draw and one column for each block.
    """

    def __init__(self, physics: Physics, participants: Sequence[Participant]) -> None:
        bidders = [party for party in participants if party.has_choice]
        blocks = [
            (k, physics.grid.bus_index[party.bus], low, high)
            for k, party in enumerate(bidders)
            for low, high in (
                (party.min_mw, min(party.max_mw, 0)),
                (max(party.min_mw, 0), party.max_mw),
            )
            if low < high
        ]
        owner, bus, self._min_mw, self._max_mw = np.array(blocks, dtype=np.float64).reshape(-1, 4).T
        self.owner, self._bus = owner.astype(np.intp), bus.astype(np.intp)
        self.is_sale = self._max_mw > 0
        self._position = np.flatnonzero([party.has_choice for party in participants])[self.owner]
        self._dispatcher = Dispatcher(physics, participants)
        # Loads that may be shed are further blocks, at the same price in every draw.
        self._sheddable = [
            n for n, p in enumerate(participants) if not (p.has_choice or p.is_fixed)
        ]
        loads = [participants[n] for n in self._sheddable]
        self._load_bus = np.array(
            [physics.grid.bus_index[load.bus] for load in loads], dtype=np.intp
        )
        self._load_mw, self._load_price = (
            np.array([(load.min_mw, load.public_price) for load in loads], dtype=float)
            .reshape(-1, 2)
            .T
        )

        self._physics, self._fixed_mw = physics, np.zeros(physics.bus_count)
        for party in participants:
            self._fixed_mw[physics.grid.bus_index[party.bus]] += party.max_mw * party.is_fixed
        shape = binodal_shape(physics, participants)
        self._binodal = Binodal(*shape) if shape and 2 * shape[0] * shape[1] < 1 else None

    @cached_property
    def _vertices(self) -> VertexSolver | None:
        return VertexSolver.on_grid(
            self._physics,
            np.concatenate([self._bus, self._load_bus]),
            np.concatenate([self._min_mw, self._load_mw]),
            np.concatenate([self._max_mw, 0 * self._load_mw]),
            self._fixed_mw,
        )

    @property
    def is_quick(self) -> bool:
        """False if every cost vector needs the general solver, about a hundred times slower."""
        return self._vertices is not None or self._binodal is not None

    def offers(self, costs: Floats) -> list[Curve]:
        """One row of costs as a curve for each bidder."""
        mw = np.column_stack([self._min_mw, self._max_mw])
        return [
            Curve(tuple(mw[own].ravel().tolist()), tuple(np.repeat(costs[own], 2).tolist()))
            for own in np.split(np.arange(len(costs)), np.flatnonzero(np.diff(self.owner)) + 1)
        ]

    def solve(self, costs: Floats) -> Solved:
        """Ties fall anywhere."""
        if self._binodal and (costs >= 0).all() and costs.any(axis=1).all():
            mw = self._binodal.output_mw(costs, costs[:, ::-1])
            return Solved(mw, costs.copy(), (costs * mw).sum(axis=1))
        if not self._vertices:
            return self.solve_each(costs, share=False)
        offered = np.hstack([costs, np.tile(self._load_price, (len(costs), 1))])
        mw, price = self._vertices.solve(offered)
        found = Solved(
            mw[:, : len(self._bus)], price[:, : len(self._bus)], (offered * mw).sum(axis=1)
        )
        # The general solver either succeeds on these or says why it cannot.
        failed = np.isnan(mw[:, 0])
        for part, retried in zip(found, self.solve_each(costs[failed], share=False), strict=True):
            part[failed] = retried
        return found

    def solve_each(self, costs: Floats, share: bool = True) -> Solved:
        """As `solve`, by the general solver and under the tie rule."""
        mw, price, least = np.empty_like(costs), np.empty_like(costs), np.empty(len(costs))
        for row, cost in enumerate(costs):
            found = self._dispatcher.solve(self.offers(cost), share)
            mw[row] = np.clip(found.mw[self._position], self._min_mw, self._max_mw)
            price[row] = found.bus_price[self._bus]
            least[row] = cost @ mw[row] + self._load_price @ found.mw[self._sheddable]
        return Solved(mw, price, least)

    def vary(self, costs: Floats, bidders: Ints, sale: Floats, purchase: Floats) -> Varied:
        """Solve each draw again for each variant, which gives one bidder other prices."""
        batches = min(-(-costs.size * len(bidders) // _BATCH), len(costs))
        own = self.owner == bidders[:, None]
        changed = np.where(self.is_sale, sale[:, None], purchase[:, None])
        parts = [self._vary(rows, own, changed) for rows in np.array_split(costs, max(batches, 1))]
        return Varied(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def _vary(self, base: Floats, own: Bools, changed: Floats) -> Varied:
        costs = np.where(own, changed, base[:, None])
        mw, price, least = (np.repeat(part[:, None], len(own), axis=1) for part in self.solve(base))
        least += ((costs - base[:, None]) * mw).sum(axis=2)
        # A full block that gets cheaper, or an empty one that gets dearer, changes nothing.
        cheaper, dearer = costs < base[:, None], costs > base[:, None]
        moves = ((cheaper & (mw < self._max_mw)) | (dearer & (mw > self._min_mw))).any(axis=2)
        mw[moves], price[moves], least[moves] = self.solve(costs[moves])
        self._lower_prices(costs, mw, price)
        return Varied(
            least,
            (mw * own).sum(axis=2),
            (price * own).sum(axis=2) / own.sum(axis=1),
        )

    def _lower_prices(self, costs: Floats, mw: Floats, price: Floats) -> None:
        """As in a session, an island with one price gets that of the dearest offer accepted."""
        accepted = mw > self._min_mw + 1e-9 * np.abs(mw).max(initial=0)
        islands = self._physics.island[self._bus]
        for island in np.unique(islands):
            own = islands == island
            offered, found = costs[..., own], price[..., own]
            dearest = np.where(accepted[..., own], offered, offered.min(axis=-1, keepdims=True))
            is_even = np.abs(found - found[..., :1]).max(axis=-1) <= 1e-8 * np.abs(found[..., 0])
            # Where load is shed, no offer sets the price.
            is_even &= found[..., 0] < (1 - 1e-8) * self._load_price.min(initial=np.inf)
            price[..., own] = np.where(is_even[..., None], dearest.max(axis=-1)[..., None], found)


def binodal_shape(
    physics: Physics, participants: Sequence[Participant]
) -> tuple[float, float] | None:
    """(d, r) if this is Heymann and Jofré's market, with no limit that could bind."""
    if not isinstance(physics, Transport) or (physics.bus_count, physics.line_count) != (2, 1):
        return None
    producers = [party for party in participants if not party.is_fixed]
    demand_mw, other_mw = (
        -sum(party.max_mw for party in participants if party.is_fixed and party.bus == bus)
        for bus in physics.grid.buses
    )
    loss = float(physics.loss_factor[0])
    if sorted(party.bus for party in producers) != sorted(physics.grid.buses):
        return None
    if demand_mw != other_mw or demand_mw <= 0 or loss == 0 or any(p.min_mw for p in producers):
        return None
    if 2 * demand_mw * loss < 1:
        room_mw = min(2 * physics.max_flow_mw[0], *(party.max_mw for party in producers))
        if room_mw < Binodal(demand_mw, loss).alone_mw:
            return None
    return demand_mw, loss
