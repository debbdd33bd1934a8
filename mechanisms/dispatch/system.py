"""All that is public in a dispatch: the grid, where the plants are, and what links them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import EMPTY, Floats, floats
from mechanisms.dispatch.physics import Physics, matrix, times, weigh_rows
from mechanisms.exchange import LARGEST_NUMBER, Link
from mechanisms.model.assets.plant import Participant


class Purchase(NamedTuple):
    """By period: what the demand curve takes, pays at bus prices, and values, in $/h.

    `is_starved` if a curve with no top price gets nothing, so that some price has no bound.
    """

    mw: Floats
    bill: Floats
    utility: Floats
    is_starved: bool = False


class Dispatch(NamedTuple):
    """Outputs, the grid's state, and the prices that go with them.

    `mw` is by participant. Buses on an island with no participant have the price NaN.

    `line_price` is positive where the flow is at its maximum and negative at its minimum, and
    `link_price`, in $ per unit of the link, likewise. `tie_price`, in $/h per radian, is the
    multiplier that ties the two ends of a line with x = 0.
    """

    mw: Floats
    state: Floats
    bus_price: Floats
    line_price: Floats
    tie_price: Floats
    link_price: Floats
    # False if other bus prices would clear it too; None if nobody has asked.
    unique_prices: bool | None = None
    # With no demand curve, a zero that stands for every period.
    demand: Purchase = Purchase(floats(0), floats(0), floats(0))


class System:
    """A grid, its participants and their links, without any offer.

    `hours` are the lengths of the grid's periods.
    """

    def __init__(
        self,
        physics: Physics,
        participants: Sequence[Participant],
        links: Sequence[Link] = (),
        hours: Sequence[float] = (1.0,),
    ) -> None:
        self.physics, self.participants, self.links = physics, participants, links
        self.bus = physics.grid.nodes(participants)
        self.min_mw = np.array([p.min_mw for p in participants], dtype=np.float64)
        self.max_mw = np.array([p.max_mw for p in participants], dtype=np.float64)
        self.hours = np.array(hours, dtype=np.float64)
        self.mean_hours = sum(hours) / len(hours)
        self.bus_hours = np.repeat(self.hours, physics.bus_count // len(hours))
        # An island with no participant is dead: no flow, no price.
        is_live = np.bincount(physics.island[self.bus], minlength=len(physics.reference)) > 0
        self.islands, self.live_bus = np.flatnonzero(is_live), is_live[physics.island]
        self.live_line = self.live_bus[physics.from_bus]
        # Each link is divided by its largest coefficient, so that it reads in MW.
        self.link_unit = np.array([max(map(abs, link.coefficients)) for link in links])
        self.link_low = self.link_high = EMPTY
        if links:
            row = np.repeat(np.arange(len(links)), [len(link.plants) for link in links])
            plant = np.concatenate([link.plants for link in links])
            values = np.concatenate([link.coefficients for link in links]) / self.link_unit[row]
            self.link_table = matrix(values, row, plant, (len(links), len(participants)))
            bounds = np.array([(link.low, link.high) for link in links]).T
            bounds[np.abs(bounds) >= LARGEST_NUMBER] *= np.inf
            self.link_low, self.link_high = bounds / self.link_unit

    def overload_mw(self, state: Floats) -> Floats:
        """As the physics gives it, but for the lines of a dead island."""
        over_mw = self.physics.overload_mw(self.physics.flow_mw(state))
        return np.where(self.live_line, over_mw, -np.inf)

    def link_level_mw(self, mw: Floats) -> Floats:
        return times(self.link_table, mw) if self.links else EMPTY

    def plant_prices(self, bus_price: Floats, link_price: Floats) -> Floats:
        """What a MWh is worth to each plant: its bus price, less what its links charge for it."""
        if not self.links:
            return bus_price[self.bus]
        pull = weigh_rows(link_price * self.link_unit, self.link_table)
        return bus_price[self.bus] - pull / self.bus_hours[self.bus]
