"""Vickrey-Clarke-Groves, with Clarke's pivot: each bidder keeps what its presence saves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from mechanisms.arrays import Bools, Floats, add_up, floats, largest
from mechanisms.dispatch.dispatcher import Dispatch, Dispatcher
from mechanisms.errors import Infeasible, InputError, NotApplicable
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, lost_load_mw, with_public_curves
from mechanisms.sealed import bids
from mechanisms.sealed.auction import how_to_set
from mechanisms.sealed.day_ahead import DayAhead
from mechanisms.sealed.expectations.linear import LinearMarket
from mechanisms.sealed.spoilers import refuse_spoilers, withheld

_ABSENT = Curve((0.0,), (0.0,))
# Of the largest output.
_SHED_ROUND_OFF = 1e-6


class DispatchTotals(NamedTuple):
    """Of one dispatch, by period: a cost in $/h, and the MW of load that it sheds."""

    cost: Floats
    shed_mw: Floats


class Vcg(DayAhead):
    """An owner is paid what the others would spend without it, less what they spend with it."""

    processes: ClassVar[tuple[str, ...]] = ("sealed", "guided")
    pays = "pivot"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        for party in market.participants:
            if party.load_mw and party.owner in market.players and not party.is_linked:
                raise NotApplicable(
                    f"under vcg a fixed load shares the bill, so {party.owner} could lower its own "
                    f"by lying; take {party.id} out of the firm, or make it a consumer"
                )
        self._lost_load_price = market.value_of_lost_load or market.auction.value_of_lost_load
        if self._lost_load_price is not None and not 0 < self._lost_load_price < math.inf:
            raise InputError(f"value_of_lost_load must be positive, not {self._lost_load_price:g}")
        # By bidding owner, the participants that leave the market with it. Its fixed outputs are
        # among them, for it would otherwise gain by moving their price. Revision 1 left them in.
        self.owned = {owner: list(plants) for owner, plants in market.players.items()}
        for n in np.flatnonzero(self.fixed_mw).tolist() if market.revision >= 2 else ():
            if (party := self.parties[n]).owner in self.owned and party.kind != "dc-line":
                self.owned[party.owner].append(n)

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        if decided := self.decide(profile):
            return self.settle_decided(profile, decided)
        offers = self.offers(profile)
        dispatch = self.clear(offers)
        real, saved = self._offered_totals(dispatch, self.parties, offers), {}
        for owner in self.traders(dispatch.mw):
            without = self._totals_without(owner, offers)
            saved[owner] = DispatchTotals(without.cost - real.cost, without.shed_mw - real.shed_mw)
        asked = _asked(self.parties, offers, dispatch.mw)
        return self._pay_pivots(dispatch, asked[self.choosers], saved)

    def traders(self, mw: Floats) -> list[str]:
        """The owners that have a pivot. An idle one saves nothing."""
        is_running = (mw != 0).tolist()
        return [owner for owner, own in self.owned.items() if any(is_running[n] for n in own)]

    def market_without(self, owner: str) -> Market:
        """The market with all of this owner's participants held at 0 MW."""
        parties, own = list(self.parties), set(self.owned[owner])
        for n in own:
            parties[n] = parties[n].with_range(0.0, 0.0)
        links = tuple([link for link in self.market.links if link.plants[0] not in own])
        return replace(self.market, participants=tuple(parties), links=links)

    def with_shedding(
        self, owner: str, market: Market, most_mw: Sequence[float], error: Infeasible
    ) -> Market:
        """The market without an owner, which `error` shows to be short, free to shed load."""
        price = self.price_of_loss(owner, error)
        shedding = [replace(party, public_price=price) for party in self._shedding(most_mw)]
        return replace(market, participants=(*market.participants, *shedding))

    def cannot_price(self, owner: str, error: Infeasible) -> NotApplicable:
        return NotApplicable(
            f"vcg cannot price {owner}: without it no dispatch exists, even with load shed: {error}"
        )

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        if self.market.is_scheduled:
            return self.scheduled.views(outcome)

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
            lost = np.full((len(costs), len(shedding)), self.price_of_loss(owner, error))
            try:
                without = self._least_costs([*others, *shedding], np.hstack([rivals, lost]))
            except Infeasible as still:
                raise self.cannot_price(owner, still) from still
        return varied.mw, claims * varied.mw + without[:, None] - varied.cost

    def _shedding(self, most_mw: Sequence[float]) -> list[Participant]:
        """Lost load, as a producer beside each participant whose greatest output is below 0."""
        return [
            Participant(f"lost load of {party.id}", party.bus, 0.0, -mw, period=party.period)
            for party, mw in zip(self.parties, most_mw, strict=True)
            if mw < 0
        ]

    @cached_property
    def _is_billed(self) -> Bools:
        """A bidder never shares the bill, which it could lower by lying."""
        is_billed = np.array([bool(party.load_mw) for party in self.parties])
        is_billed[[n for own in self.owned.values() for n in own]] = False
        return is_billed

    @cached_property
    def _served(self) -> Dispatcher:
        return self._dispatcher_of(self.parties, self.market.links)

    def _pay_pivots(
        self, dispatch: Dispatch, energy: Floats, saved: Mapping[str, DispatchTotals]
    ) -> Outcome:
        """`energy` is by bidder. `saved` is what each trader's presence saves, at that cost."""
        mw, hours, fixed_pay = dispatch.mw, np.array(self.market.hours), self._fixed_pay(dispatch)
        pivot, averted_mw = np.zeros((2, len(mw)))
        for owner, (cost, shed_mw) in saved.items():
            if not np.isfinite(cost).all():
                raise NotApplicable(
                    "vcg cannot price a bidder without which the demand gets nothing"
                )
            whole, own = self.owned[owner], np.array(self.market.players[owner])
            due = cost - add_up(self.period[whole], fixed_pay[whole], len(hours))
            # One pivot for the whole owner, shown on its plants by period and by their MW.
            period, size_mw = self.period[own], np.abs(mw[own]) + (not mw[own].any())
            running_mw = np.bincount(period, size_mw, len(hours))
            # Shares first, since an owner can choose outputs so small that a product underflows.
            in_period = size_mw / np.where(running_mw, running_mw, 1)[period]
            weight = size_mw / size_mw.max()
            in_horizon = weight / (hours[period] @ weight)
            pivot[own] = due[period] * in_period + (hours @ (due * (running_mw == 0))) * in_horizon
            averted_mw[own] = shed_mw[period] / np.bincount(period)[period]
        outcome = self.paid_by_loads(dispatch, energy=energy, pivot=pivot[self.choosers])
        averted_mw[averted_mw < _SHED_ROUND_OFF * max(largest(np.abs(mw)), 1.0)] = 0.0
        return replace(outcome, shed_without_mw=averted_mw)

    def _totals_without(self, owner: str, offers: Sequence[Curve]) -> DispatchTotals:
        """Load is shed only if it must be, which the owner's own offers cannot affect."""
        own, links = set(self.owned[owner]), self.market.links
        by_plant = dict(zip(self.market.choosers, offers, strict=True))
        rest = [offer for n, offer in by_plant.items() if n not in own]
        is_linked = [link.plants[0] in own for link in links]
        # Tied dispatches of a horizon cost the same only in all, so the tie rule must pick one.
        share = len(self.market.hours) > 1 and not all(is_linked)

        def solved(market: Market) -> DispatchTotals:
            dispatch = self._dispatcher_of(market.participants, market.links).solve(rest, share)
            return self._offered_totals(dispatch, market.participants, rest)

        try:
            if any(is_linked) or not own <= by_plant.keys():
                return solved(self.market_without(owner))
            # Only offers differ, so one dispatcher serves all such owners.
            absent = [_ABSENT if n in own else offer for n, offer in by_plant.items()]
            return self._offered_totals(self._served.solve(absent, share), self.parties, absent)
        except Infeasible as error:
            market, shortage = self.market_without(owner), error
        if self._lost_load_price is not None:
            # An offer can insist on buying, too.
            most_mw = [curve.mw[-1] for curve in with_public_curves(market.participants, rest)]
            market = self.with_shedding(owner, market, most_mw, shortage)
            try:
                return solved(market)
            except Infeasible as error:
                shortage = error
        refuse_spoilers(market, rest, self._dispatcher_of(market.participants, market.links).solve)
        shortage = Infeasible(f"{shortage}{withheld(market, rest, self.cap)}", shortage.by_period)
        self.price_of_loss(owner, shortage)
        raise self.cannot_price(owner, shortage) from shortage

    def _offered_totals(
        self, dispatch: Dispatch, parties: Sequence[Participant], offers: Sequence[Curve]
    ) -> DispatchTotals:
        periods, count = np.array([party.period for party in parties]), len(self.market.hours)
        cost = add_up(periods, _asked(parties, offers, dispatch.mw), count)
        shed_mw = add_up(periods, lost_load_mw(parties, dispatch.mw), count)
        return DispatchTotals(cost - dispatch.demand.utility, shed_mw)

    def _least_costs(self, parties: Sequence[Participant], costs: Floats) -> Floats:
        linear = LinearMarket(self.physics, parties)
        return linear.solve(costs[:, linear.owner]).cost

    def price_of_loss(self, name: str, error: Infeasible) -> float:
        if self._lost_load_price is not None:
            return self._lost_load_price
        if error.shortfall_mw and max(error.shortfall_mw.values()) <= 0:
            raise self.cannot_price(name, error) from error
        advice = how_to_set(f"value_of_lost_load = {10 * self.cap:g}")
        raise NotApplicable(
            f"{name} is pivotal, so vcg needs a value of lost load in $/MWh: for example, "
            f"{advice}. Without {name}, {error}"
        ) from error


def _asked(parties: Sequence[Participant], offers: Sequence[Curve], mw: Floats) -> Floats:
    """What each output costs as offered. Load that is served costs minus its public value."""
    awards = zip(with_public_curves(parties, offers), mw.tolist(), strict=True)
    return np.array([bids.asked(*award) for award in awards])
