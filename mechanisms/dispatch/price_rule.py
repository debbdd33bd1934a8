"""The price rule: of all prices that clear an island, those nearest its cheapest offer.

Several prices clear when an offer, a line or a link is exactly full, as round numbers make it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.physics import Matrix, diagonal, matrix, scale_rows, times, weigh_rows
from mechanisms.dispatch.programs import qp
from mechanisms.dispatch.programs.program import Program
from mechanisms.dispatch.system import Dispatch, System

# Relative to the largest output, and to the largest price.
SAME_MW, SAME_PRICE = 1e-9, 1e-7
_EXACT = 1e-11
# A price that moves by less than this for each unit of a multiplier does not move.
_UNSEEN = 1e-7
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
        self._is_held = self._bus_room[1] - self._bus_room[0] <= (
            SAME_PRICE * self._units[physics.island]
        )
        is_pinned = self._by_island(np.flatnonzero(self._is_held))
        self._is_open = is_tangled & (
            self._by_island(physics.from_bus[self._full_lines]) | ~is_pinned
        )
        self._directions = self._free_directions() if self._is_open.any() else None
        if self._directions is not None:
            moving = self._directions[: physics.bus_count].tocoo().row
            self._is_open &= self._by_island(moving.astype(np.intp))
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

    def _free_directions(self) -> "Matrix | None":
        """The ways in which the open islands' multipliers can move, and keep the marginal offers.

        A column is one way, with a row for each bus and then each line. There are seldom more than
        a few. None if bus prices do not follow from the lines', as with ties.
        """
        physics = self._system.physics
        if len(physics.ties):
            return None
        lines = np.flatnonzero(self._full_lines & self._is_open[physics.island[physics.from_bus]])
        lines = lines[np.argsort(physics.island[physics.from_bus[lines]], kind="stable")]
        line_island = physics.island[physics.from_bus[lines]]

        # What a unit at the reference, and then on each full line, adds to the bus prices. Islands
        # do not interact, so the k-th full line of each shares a column with the others'.
        column = 1 + np.arange(len(lines)) - np.searchsorted(line_island, line_island)
        pushes = matrix(1.0, lines, column, (physics.line_count, column.max(initial=0) + 1))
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
            return None

        size, blocks = physics.bus_count + physics.line_count, []
        for island in np.flatnonzero(self._is_open).tolist():
            buses, own = np.flatnonzero(physics.island == island), lines[line_island == island]
            by_bus = effects[buses, : 1 + len(own)]
            _, sizes, ways = np.linalg.svd(by_bus[self._is_held[buses]])
            unseen = ways[np.count_nonzero(sizes > _UNSEEN) :].T
            moved = np.vstack([by_bus @ unseen * ~self._is_held[buses, None], unseen[1:]])
            # Round-off in a row that is at its bound would close a way that is open.
            row, way = np.nonzero(moved * (np.abs(moved) > _UNSEEN).any(axis=1, keepdims=True))
            places = np.append(buses, physics.bus_count + own)
            blocks.append(matrix(moved[row, way], places[row], way, (size, unseen.shape[1])))
        directions: Matrix = sparse.hstack(blocks, "csr")
        return directions

    def _nearest(self, target: Floats) -> Dispatch | None:
        """The multipliers of the open islands nearest to `target`; None if they are the present."""
        system, dispatch, physics = self._system, self._dispatch, self._system.physics
        program, unit, links = Program(), self._unit, self._full_links
        moves, laws = self._moves()
        by_bus, by_line, by_tie = (
            moves[part]
            for part in np.split(
                np.arange(moves.shape[0]), np.cumsum([physics.bus_count, physics.line_count])
            )
        )
        gap = np.where(self._is_open[physics.island], dispatch.bus_price - target, 0.0) / unit
        step = program.variables(
            "step",
            moves.shape[1],
            cost=weigh_rows(gap, by_bus),
            curvature=by_bus.T.tocsr() @ by_bus,
        )
        if laws is not None:
            program.constraints("stationarity", [(laws, step)], 0, 0)
        for name, table, room in (
            ("offers", by_bus, self._bus_room),
            ("lines", by_line, self._line_range - dispatch.line_price),
        ):
            counts = np.flatnonzero(np.isfinite(room).any(axis=0) & (np.diff(table.indptr) > 0))
            program.constraints(name, [(table[counts], step)], *_snapped(room[:, counts] / unit))
        room = self._link_range[:, links] - (dispatch.link_price * system.link_unit)[links]
        link_step = program.variables("link step", len(links), *_snapped(room / unit))
        if len(links):
            linked = np.flatnonzero(self._is_linked & np.isfinite(self._plant_room).any(axis=0))
            charged: Matrix = system.link_table[links][:, linked].T.tocsr()
            per_hour = scale_rows(-1 / system.bus_hours[system.bus[linked]], charged)
            terms = [(by_bus[system.bus[linked]], step), (per_hour, link_step)]
            program.constraints(
                "linked offers", terms, *_snapped(self._plant_room[:, linked] / unit)
            )
        try:
            found = program.solve()
        except qp.Unsolved:
            # No change is always feasible, so the solver fails only where there is no room to move.
            return None
        change = unit * found.value("step")
        # On a large grid, an answer that only nearly keeps the laws can be far from clearing it.
        if found.violation > _EXACT or np.abs(times(by_bus, change)).max() <= SAME_PRICE * unit:
            return None
        link_price = dispatch.link_price.copy()
        link_price[links] += unit * found.value("link step") / system.link_unit[links]
        return dispatch._replace(
            bus_price=dispatch.bus_price + times(by_bus, change),
            line_price=dispatch.line_price + times(by_line, change),
            tie_price=dispatch.tie_price + (times(by_tie, change) if len(physics.ties) else 0.0),
            link_price=link_price,
        )

    def _moves(self) -> "tuple[Matrix, Matrix | None]":
        """From a step to the change of each bus's, line's and tie's multiplier, and its laws.

        The free directions need no laws. Without them, each multiplier is a variable of its own.
        """
        if self._directions is not None:
            return self._directions, None
        physics, is_open = self._system.physics, self._is_open[self._system.physics.island]
        on_line = is_open[physics.from_bus]
        own = np.flatnonzero(
            np.concatenate([is_open, on_line & self._full_lines, on_line[physics.ties]])
        )
        parts = physics.outflow_jacobian(self._flow_mw), physics.flow_matrix, physics.tie_matrix
        gradients: Matrix = sparse.vstack(parts, "csr")
        laws: Matrix = gradients[own].T.tocsr()
        size = abs(laws).max(axis=1).toarray().ravel()
        moves = matrix(1.0, own, np.arange(len(own)), (gradients.shape[0], len(own)))
        return moves, scale_rows(1 / size[size > 0], laws[np.flatnonzero(size)])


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


def _snapped(room: Floats) -> tuple[Floats, Floats]:
    """Lower and upper bounds on a change. One within round-off of none is none."""
    low, high = room
    return np.where(low < -1e-9, low, 0.0), np.where(high > 1e-9, high, 0.0)
