"""The price rule: of all prices that clear an island, those nearest its cheapest offer.

Several prices clear when an offer, a line or a link is exactly full, as round numbers make it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.dispatch import qp
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.physics import Matrix, diagonal, matrix, scale_rows, times, weigh_rows
from mechanisms.dispatch.system import Dispatch, System

# Relative to the largest output, and to the largest price.
SAME_MW, SAME_PRICE = 1e-9, 1e-7
_EXACT = 1e-11
# $/MWh. Up to this, the largest price anywhere gives every island's round-off.
_COMMON_UNIT = 1e3


class ClearingPrices:
    """All the multipliers that keep a dispatch optimal, for plants with these marginal costs.

    A line or link within `noise_mw` of a limit is at it.
    """

    def __init__(
        self, system: System, dispatch: Dispatch, marginals: Marginals, noise_mw: float
    ) -> None:
        self._system, self._dispatch = system, dispatch
        physics = system.physics
        self._flow_mw = flow_mw = physics.flow_mw(dispatch.state)
        # A multiplier of round-off says nothing, and with the wrong sign would open the wrong side.
        sizes = _island_sizes(system, dispatch.bus_price, marginals.low, marginals.high)
        least = 1e-9 * sizes[physics.island[physics.from_bus]]
        line_price = dispatch.line_price * (np.abs(dispatch.line_price) > least)
        link_price = dispatch.link_price * system.link_unit
        if len(link_price):
            by_plant = diagonal(sizes[physics.island[system.bus]])
            link_sizes = (abs(system.link_table).sign() @ by_plant).max(axis=1).toarray().ravel()
            link_price = link_price * (np.abs(link_price) > 1e-9 * link_sizes)
        self._line_range = _signs(
            flow_mw, physics.min_flow_mw, physics.max_flow_mw, line_price, noise_mw
        )
        level_mw = system.link_level_mw(dispatch.mw)
        self._link_range = _signs(level_mw, system.link_low, system.link_high, link_price, noise_mw)
        self._full_lines = self._line_range[0] < self._line_range[1]
        self._full_links = np.flatnonzero(self._link_range[0] < self._link_range[1])
        self._is_linked = np.zeros(len(system.bus), dtype=bool)
        if len(self._full_links):
            self._is_linked[system.link_table[self._full_links].indices] = True

        # How far each plant's price may move, and so each bus's for the plants with no full link.
        price = system.plant_prices(dispatch.bus_price, dispatch.link_price)
        self._plant_room = np.stack([marginals.low - price, marginals.high - price])
        self._bus_room = np.full((2, physics.bus_count), [[-np.inf], [np.inf]])
        plain = ~self._is_linked
        np.maximum.at(self._bus_room[0], system.bus[plain], self._plant_room[0, plain])
        np.minimum.at(self._bus_room[1], system.bus[plain], self._plant_room[1, plain])

        islands = physics.island[system.bus]
        self._floor, self._cheapest = np.full((2, len(physics.reference)), [[-np.inf], [np.inf]])
        np.maximum.at(self._floor, islands, marginals.low)
        np.minimum.at(self._cheapest, islands, marginals.cheapest)
        offered = np.isfinite(self._cheapest)
        self._units = _island_sizes(system, dispatch.bus_price, price, self._cheapest[islands])

        # An island with one price needs no solver, and nor does one whose offers pin every price.
        losing = np.abs(physics.loss_factor * flow_mw) > 1e-12
        has_spread = self._by_island(physics.from_bus[self._full_lines | losing])
        is_tangled = offered & (has_spread | self._by_island(system.bus[self._is_linked]))
        self._is_even = offered & ~is_tangled
        self._is_open = is_tangled & ~self._pinned(is_tangled)
        self._unit = float(self._units[self._is_open].max(initial=0))

    def chosen(self) -> Dispatch:
        """Least squares to each island's cheapest offer. With one price, the last offer taken."""
        island, dispatch = self._system.physics.island, self._dispatch
        if self._is_open.any():
            dispatch = self._nearest(self._cheapest[island]) or dispatch
        even_price = np.maximum(self._floor, self._cheapest)[island]
        return dispatch._replace(
            bus_price=np.where(self._is_even[island], even_price, dispatch.bus_price)
        )

    def are_unique(self) -> bool:
        island, price = self._system.physics.island, self._dispatch.bus_price
        fall, rise = np.full((2, len(self._is_even)), [[-np.inf], [np.inf]])
        np.maximum.at(fall, island, self._bus_room[0])
        np.minimum.at(rise, island, self._bus_room[1])
        if (rise - fall > SAME_PRICE * self._units)[self._is_even].any():
            return False
        if not self._is_open.any():
            return True
        # Whatever way the prices can move, one of these two pulls has a part along it.
        pull = self._unit * (1 + np.sin(np.arange(len(price))) / 2)
        return not (self._nearest(price - pull) or self._nearest(price + pull))

    def _by_island(self, buses: Ints) -> Bools:
        physics = self._system.physics
        return np.bincount(physics.island[buses], minlength=len(physics.reference)) > 0

    def _pinned(self, asked: Bools) -> Bools:
        """The islands, of those asked about, on which the marginal plants leave no price free."""
        physics, pinned = self._system.physics, np.zeros(len(asked), dtype=bool)
        if not asked.any():
            return pinned
        held = np.flatnonzero(
            self._bus_room[1] - self._bus_room[0] <= SAME_PRICE * self._units[physics.island]
        )
        lines = np.flatnonzero(self._full_lines & asked[physics.island[physics.from_bus]])
        line_island = physics.island[physics.from_bus[lines]]
        is_congested = self._by_island(physics.from_bus[lines])
        pinned = ~is_congested & self._by_island(held)
        if not len(lines) or len(physics.ties):
            return pinned

        # Islands do not interact, so the k-th full line of each shares a column with the others'.
        order = np.argsort(line_island, kind="stable")
        column = 1 + np.arange(len(lines)) - np.searchsorted(line_island[order], line_island[order])
        pushes = matrix(1.0, lines[order], column, (physics.line_count, column.max() + 1))
        jacobian = physics.outflow_jacobian(self._flow_mw)
        pulls = (physics.flow_matrix.T @ pushes).toarray()
        effects = np.zeros_like(pulls)
        effects[physics.reference, 0] = 1.0
        pulls[:, 0] = weigh_rows(effects[:, 0], jacobian)
        free = np.flatnonzero(effects[:, 0] == 0)
        try:
            effects[free] = splu(jacobian[free][:, free].T.tocsc()).solve(-pulls[free])
        except RuntimeError:
            # Reactances that cancel.
            return pinned
        for island in np.flatnonzero(is_congested).tolist():
            seen = effects[held[physics.island[held] == island]]
            if len(seen):
                _, sizes, directions = np.linalg.svd(seen)
                unseen = directions[int((sizes > 1e-7).sum()) :]
                moved = effects[physics.island == island] @ unseen.T
                pinned[island] = np.abs(moved).max(initial=0) <= 1e-7
        return pinned

    def _nearest(self, target: Floats) -> Dispatch | None:
        """The multipliers of the open islands nearest to `target`; None if they are the present."""
        system, dispatch, physics = self._system, self._dispatch, self._system.physics
        is_open = self._is_open[physics.island]
        buses = np.flatnonzero(is_open)
        lines = np.flatnonzero(self._full_lines & is_open[physics.from_bus])
        ties = np.flatnonzero(is_open[physics.from_bus[physics.ties]])
        links, linked = self._full_links, np.flatnonzero(self._is_linked)
        link_start = (dispatch.link_price * system.link_unit)[links]

        # The variables are changes of the multipliers: the buses', lines', ties' and links'.
        gradients = [
            physics.outflow_jacobian(self._flow_mw)[buses],
            physics.flow_matrix[lines],
            physics.tie_matrix[ties],
            sparse.csr_array((len(links), physics.state_size)),
        ]
        laws: Matrix = sparse.vstack(gradients, "csr").T.tocsr()
        size = abs(laws).max(axis=1).toarray().ravel()
        laws = scale_rows(1 / size[size > 0], laws[np.flatnonzero(size)])
        count, first_link = laws.shape[1], laws.shape[1] - len(links)
        rows = [laws, diagonal(np.ones(count))]
        room = [
            np.zeros((2, laws.shape[0])),
            self._bus_room[:, buses],
            self._line_range[:, lines] - dispatch.line_price[lines],
            np.full((2, len(ties)), [[-np.inf], [np.inf]]),
            self._link_range[:, links] - link_start,
        ]
        if len(links):
            at_bus = matrix(
                1.0, np.arange(len(linked)), system.bus[linked], (len(linked), len(is_open))
            )
            charged: Matrix = system.link_table[links][:, linked].T.tocsr()
            gap = sparse.csr_array((len(linked), first_link - len(buses)))
            per_hour = scale_rows(-1 / system.bus_hours[system.bus[linked]], charged)
            rows.append(sparse.hstack([at_bus[:, buses], gap, per_hour], "csr"))
            room.append(self._plant_room[:, linked])
        low, high = np.hstack(room) / self._unit
        bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        # A bound within round-off of the present value is that value.
        low, high = np.where(low < -1e-9, low, 0.0), np.where(high > 1e-9, high, 0.0)
        weight, gradient = np.zeros((2, count))
        weight[: len(buses)] = 1.0
        gradient[: len(buses)] = (dispatch.bus_price - target)[buses] / self._unit
        table: Matrix = sparse.vstack(rows, "csr")[bounded]
        program = qp.StandardForm(diagonal(weight), gradient, table, low[bounded], high[bounded])
        try:
            change = qp.solve(program).values
        except qp.Unsolved:
            # No change is always feasible, so the solver fails only where there is no room to move.
            return None
        # On a large grid, an answer that only nearly keeps the laws can be far from clearing it.
        level = times(program.rows, change)
        is_exact = np.maximum(level - program.high, program.low - level).max(initial=0) <= _EXACT
        if not is_exact or np.abs(change[: len(buses)]).max() <= SAME_PRICE:
            return None
        by_bus, by_line, by_tie, by_link = np.split(
            self._unit * change, np.cumsum([len(buses), len(lines), len(ties)])
        )
        return dispatch._replace(
            bus_price=_moved(dispatch.bus_price, buses, by_bus),
            line_price=_moved(dispatch.line_price, lines, by_line),
            tie_price=_moved(dispatch.tie_price, ties, by_tie),
            link_price=_moved(dispatch.link_price, links, by_link / system.link_unit[links]),
        )


def _island_sizes(system: System, bus_price: Floats, *by_plant: Floats) -> Floats:
    """By island, the largest finite size among these prices, so that none blurs another's."""
    island = system.physics.island
    prices = np.abs(np.concatenate([bus_price, *by_plant]))
    places = np.concatenate([island, *[island[system.bus]] * len(by_plant)])
    sizes, is_finite = np.zeros(len(system.physics.reference)), np.isfinite(prices)
    np.maximum.at(sizes, places[is_finite], prices[is_finite])
    return np.maximum(sizes, min(sizes.max(initial=0), _COMMON_UNIT) or 1.0)


def _signs(level: Floats, low: Floats, high: Floats, price: Floats, noise: float) -> Floats:
    """The least and the greatest multiplier that each limit allows."""
    at_top, at_bottom = (level >= high - noise) | (price > 0), (level <= low + noise) | (price < 0)
    return np.stack([np.where(at_bottom, -np.inf, 0.0), np.where(at_top, np.inf, 0.0)])


def _moved(values: Floats, places: Ints, changes: Floats) -> Floats:
    moved = values.copy()
    moved[places] += changes
    return moved
