"""The least-cost dispatch of supply curves on a grid, and its nodal prices."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from mechanisms.arrays import EMPTY, Floats, add_up, largest
from mechanisms.dispatch.blocks import Blocks
from mechanisms.dispatch.elastic import DemandBids
from mechanisms.dispatch.general import General
from mechanisms.dispatch.merit_order import CannotClear, MeritOrder
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.price_rule import SAME_MW, SAME_PRICE, ClearingPrices
from mechanisms.dispatch.programs.qp import Unsolved
from mechanisms.dispatch.reduced import Reduced
from mechanisms.dispatch.shift_factors import shift_factors
from mechanisms.dispatch.system import Dispatch, System
from mechanisms.dispatch.tie_rule import share_ties, tie_noise
from mechanisms.dispatch.vertex import is_simple_vertex
from mechanisms.exchange import Link
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.demand import Demand
from mechanisms.model.market import tradable_mw, with_public_curves

__all__ = ["Dispatch", "Dispatcher"]


class Dispatcher:
    """Tries the merit order, then the program with no angles, then the general one.

    Each gives the same optimum, under the same two rules. Each solve starts from the last.
    """

    def __init__(
        self,
        physics: Physics,
        participants: Sequence[Participant],
        links: Sequence[Link] = (),
        hours: Sequence[float] = (1.0,),
        demand: Demand | None = None,
    ) -> None:
        self._demand = None if demand is None else DemandBids(physics.grid, participants, demand)
        if self._demand is not None:
            participants = [*participants, *self._demand.buyers]
        self.system = system = System(physics, participants, links, hours)
        volume_mw = tradable_mw(participants)
        capacity_mw = np.maximum(-system.min_mw, system.max_mw)
        typical_mw = float(np.sort(capacity_mw)[(len(capacity_mw) - 1) // 2])
        self._unit_mw = min(typical_mw, volume_mw) or 1.0
        # No output comes near this, and a wider range would swamp the solver's arithmetic.
        forced_mw = np.maximum(system.min_mw, -system.max_mw).max(initial=0)
        self._reach_mw = 10 * volume_mw + float(forced_mw)
        self._flexible = (system.min_mw != system.max_mw).nonzero()[0]
        self._flexible_parties = [participants[n] for n in self._flexible.tolist()]
        factors = shift_factors(physics)
        self._reduced = factors and Reduced(factors)
        # If set, ties fall as near to these outputs as they can. NaN is for a plant with none.
        self.near_mw: Floats | None = None

    def inherit(self, earlier: "Dispatcher") -> None:
        """Begin with the limits that bound in another market on the same grid."""
        if earlier.system.physics is self.system.physics:
            self._reduced = earlier._reduced

    def solve(self, offers: Sequence[Curve], final: bool = False) -> Dispatch:
        """The optimum under the tie and price rules, given a curve for each plant with a choice.

        A `final` dispatch always says whether its prices are unique. Any other says that they are
        only if offers that are partly taken pin them.
        """
        if self._demand is None:
            found = self._optimum(offers, final)
        else:
            found = self._demand.meet(lambda bids: self._optimum([*offers, *bids], final))
        if not final:
            return found
        # Round-off must not decide whether a producer runs.
        size_mw = np.abs(found.mw)
        return found._replace(mw=np.where(size_mw > 1e-11 * largest(size_mw), found.mw, 0.0))

    def blocks(self, offers: Sequence[Curve]) -> Blocks:
        """The offers, and the public curves of the plants that the ISO plays."""
        blocks = Blocks.cut(with_public_curves(self._flexible_parties, offers), self._reach_mw)
        return blocks.among(self.system.min_mw, self._flexible)

    def least_cost(self, blocks: Blocks) -> Dispatch:
        """An optimum, with whichever of its outputs and prices the solver finds."""
        if self._reduced:
            with suppress(Unsolved):
                return self._reduced.solve(self.system, blocks, self._unit_mw)
        return self._general.solve(blocks)

    def under_rules(self, blocks: Blocks, found: Dispatch, final: bool) -> Dispatch:
        """From any optimum to the one that the tie and price rules pick."""
        if found.unique_prices:
            return found
        noise_mw = SAME_MW * max(float(np.abs(found.mw).max()), self._unit_mw)
        if is_simple_vertex(self.system, blocks, found, noise_mw):
            return found._replace(unique_prices=True)
        prices = ClearingPrices(self.system, found, blocks.marginals(found.mw, noise_mw), noise_mw)
        chosen = prices.chosen()
        # A horizon is solved afresh, so it needs no rule to keep the last solve from showing.
        if final or len(self.system.hours) == 1:
            shared = share_ties(self.system, blocks, found, self.near_mw)
            chosen = chosen._replace(mw=shared.mw, state=shared.state)
        return chosen._replace(unique_prices=prices.are_unique()) if final else chosen

    def _optimum(self, offers: Sequence[Curve], final: bool) -> Dispatch:
        if self.near_mw is None and (at_one_price := self._at_one_price(offers, final)):
            return at_one_price
        blocks = self.blocks(offers)
        return self.under_rules(blocks, self.least_cost(blocks), final)

    def _at_one_price(self, offers: Sequence[Curve], final: bool) -> Dispatch | None:
        """The merit order, if the grid is one island and carries it with room to spare."""
        system, physics, reduced = self.system, self.system.physics, self._reduced
        if not reduced or reduced.was_congested or len(physics.reference) > 1 or system.links:
            return None
        curves = self._public_curves.copy()
        for n, curve in zip(self._choosers, offers, strict=True):
            curves[n] = curve
        order, noise_mw = MeritOrder(curves, self._reach_mw), SAME_MW * self._unit_mw
        try:
            price, mw, _ = order.clear(0.0)
            if order.tie_at(price, tie_noise(price)):
                price, mw, _ = order.clear(0.0)
        except CannotClear:
            return None
        state = np.zeros(1)
        if physics.line_count:
            state = reduced.factors.angles(add_up(system.bus, mw, physics.bus_count))
            if largest(system.overload_mw(state)) > -100 * noise_mw:
                return None
        prices = np.full(physics.bus_count, price), np.zeros(physics.line_count), EMPTY, EMPTY
        is_unique = order.has_marginal_offer(mw.tolist(), noise_mw)
        if final and not is_unique and order.takes_any(mw.tolist(), noise_mw):
            is_unique = math.isclose(
                order.next_price(price, 0.0, noise_mw), price, rel_tol=SAME_PRICE
            )
        return Dispatch(mw, state, *prices, is_unique)

    @cached_property
    def _choosers(self) -> list[int]:
        return [n for n, party in enumerate(self.system.participants) if party.has_choice]

    @cached_property
    def _public_curves(self) -> list[Curve]:
        return with_public_curves(self.system.participants, [Curve((), ())] * len(self._choosers))

    @cached_property
    def _general(self) -> General:
        return General(self.system, self._unit_mw)
