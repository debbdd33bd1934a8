"""Vickrey-Clarke-Groves, with Clarke's pivot: each bidder keeps what its presence saves."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from mechanisms.arrays import Floats, floats
from mechanisms.dispatch.dispatcher import Dispatch, Dispatcher
from mechanisms.errors import Infeasible, InputError, NotApplicable
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, with_public_curves
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid, how_to_set
from mechanisms.sealed.expectations.linear import LinearMarket

_ABSENT = Curve((0.0,), (0.0,))


class Vcg(SealedBid):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        for party in market.participants:
            if party.load_mw and party.owner in market.players and not party.is_linked:
                raise NotApplicable(
                    f"under vcg a fixed load shares the bill, so {party.owner} could lower its own "
                    f"by lying; take {party.id} out of the firm, or make it a consumer"
                )
        self._note_unpaid_output()
        self._lost_load_price = market.value_of_lost_load or market.auction.value_of_lost_load
        if self._lost_load_price is not None and not 0 < self._lost_load_price < math.inf:
            raise InputError(f"value_of_lost_load must be positive, not {self._lost_load_price:g}")

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        offers = self.offers(profile)
        dispatch = self.clear(offers)
        mw, hours = dispatch.mw, np.array(self.market.hours)
        energy, pivot = _asked(self.parties, offers, mw)[self.choosers], np.zeros(len(mw))
        total = self._offered_cost(dispatch, self.parties, offers)
        for owner, positions in self.market.players.items():
            own = np.array(positions)
            # An idle owner saves nothing.
            if not mw[own].any():
                continue
            saved = self._cost_without(owner, offers) - total
            if not np.isfinite(saved).all():
                raise NotApplicable(
                    "vcg cannot price a bidder without which the demand gets nothing"
                )
            # One pivot for the whole owner, shown on its plants by period and by their MW.
            period, size_mw = self.period[own], np.abs(mw[own])
            running_mw = np.bincount(period, size_mw, len(hours))
            pivot[own] += saved[period] * size_mw / np.where(running_mw, running_mw, 1)[period]
            pivot[own] += (hours @ (saved * (running_mw == 0))) * size_mw / (hours @ running_mw)
        return self.paid_by_loads(dispatch, energy=energy, pivot=pivot[self.choosers])

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        def view(n: int) -> dict[str, Floats]:
            asked = bids.asked(bids.as_offer(profile[n]), float(outcome.mw[n]))
            return {"mw": floats(outcome.mw[n]), "rent": floats(outcome.payment[n] - asked)}

        return view

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        if self.market.demand is not None or len(self.choosers) == 1:
            return super().try_claims(bidder, claims, costs)
        varied = self._vary(bidder, claims, costs)
        others = [party for n, party in enumerate(self.parties) if n != self.choosers[bidder]]
        rivals = np.delete(costs, bidder, axis=1)
        owner = self.parties[self.choosers[bidder]].owner
        try:
            without = self._least_costs(others, rivals)
        except Infeasible as error:
            shedding = self._shedding([party.max_mw for party in self.parties])
            lost = np.full((len(costs), len(shedding)), self._price_of_loss(owner, error))
            try:
                without = self._least_costs([*others, *shedding], np.hstack([rivals, lost]))
            except Infeasible as still:
                self._refuse(owner, still)
        return varied.mw, claims * varied.mw + without[:, None] - varied.cost

    def _shedding(self, most_mw: Sequence[float]) -> list[Participant]:
        """Lost load, as a producer beside each participant whose greatest output is below 0."""
        return [
            Participant(f"lost load of {party.id}", party.bus, 0.0, -mw, period=party.period)
            for party, mw in zip(self.parties, most_mw, strict=True)
            if mw < 0
        ]

    @cached_property
    def _served(self) -> Dispatcher:
        return self._dispatcher_of(self.parties, self.market.links)

    def _cost_without(self, owner: str, offers: Sequence[Curve]) -> Floats:
        """Load is shed only if it must be, which the owner's own offers cannot affect."""
        own = set(self.market.players[owner])
        rest = [
            _ABSENT if n in own else offer
            for n, offer in zip(self.market.choosers, offers, strict=True)
        ]
        links = [link for link in self.market.links if link.plants[0] not in own]
        is_same = len(links) == len(self.market.links)
        served = self._served if is_same else self._dispatcher_of(self.parties, links)
        # Tied dispatches of a horizon cost the same only in all, so the tie rule must pick one.
        share = len(self.market.hours) > 1 and bool(links)
        try:
            return self._offered_cost(served.solve(rest, share), self.parties, rest)
        except Infeasible as error:
            price = self._price_of_loss(owner, error)
        # An offer can insist on buying, too.
        shedding = self._shedding(
            [curve.mw[-1] for curve in with_public_curves(self.parties, rest)]
        )
        parties = [*self.parties, *shedding]
        rest += [Curve((0.0, party.max_mw), (price, price)) for party in shedding]
        try:
            dispatch = self._dispatcher_of(parties, links).solve(rest, share)
        except Infeasible as error:
            self._refuse(owner, error)
        return self._offered_cost(dispatch, parties, rest)

    def _offered_cost(
        self, dispatch: Dispatch, parties: Sequence[Participant], offers: Sequence[Curve]
    ) -> Floats:
        """By period, in $/h."""
        asked = _asked(parties, offers, dispatch.mw)
        periods = [party.period for party in parties]
        return np.bincount(periods, asked, len(self.market.hours)) - dispatch.demand.utility

    def _least_costs(self, parties: Sequence[Participant], costs: Floats) -> Floats:
        linear = LinearMarket(self.physics, parties)
        return linear.solve(costs[:, linear.owner]).cost

    def _price_of_loss(self, name: str, error: Infeasible) -> float:
        if self._lost_load_price is not None:
            return self._lost_load_price
        if error.shortfall_mw and max(error.shortfall_mw.values()) <= 0:
            self._refuse(name, error)
        advice = how_to_set(f"value_of_lost_load = {10 * self.cap:g}")
        raise NotApplicable(
            f"{name} is pivotal, so vcg needs a value of lost load in $/MWh: for example, "
            f"{advice}. Without {name}, {error}"
        ) from error

    def _refuse(self, name: str, error: Infeasible) -> NoReturn:
        raise NotApplicable(
            f"vcg cannot price {name}: without it no dispatch exists, even with load shed: {error}"
        ) from error


def _asked(parties: Sequence[Participant], offers: Sequence[Curve], mw: Floats) -> Floats:
    """What each output costs as offered. Load that is served costs minus its public value."""
    awards = zip(with_public_curves(parties, offers), mw.tolist(), strict=True)
    return np.array([bids.asked(*award) for award in awards])
