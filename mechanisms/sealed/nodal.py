"""Nodal pricing: offers are dispatched on the grid, and paid the price of their bus."""

from collections.abc import Sequence

from mechanisms.arrays import Floats
from mechanisms.design import Design, Stage, Staged
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.market import Market, Period
from mechanisms.sealed.day_ahead import DayAhead
from mechanisms.sealed.stages.real_time import RealTime
from mechanisms.sealed.stages.settling import Differences


class Nodal(DayAhead, Staged):
    """The ISO keeps the congestion rent."""

    pays = "price"

    @classmethod
    def design(cls, market: Market, periods: Sequence[Period]) -> Design:
        if not any(period.real_time for period in periods):
            return Design()
        return Design((Stage(), RealTime(market, periods)), (Differences("real_time"),))

    @classmethod
    def keeps_rent(cls, market: Market) -> bool:
        return True

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        if decided := self.decide(profile):
            return self.settle_decided(profile, decided)
        dispatch = self.clear(self.offers(profile))
        energy = dispatch.bus_price[self.bus] * dispatch.mw
        return self.outcome_of(dispatch, {"energy": energy}, {"energy": -dispatch.demand.bill})

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        if self.market.is_scheduled:
            return self.scheduled.views(outcome)
        mw, price = outcome.mw.copy(), outcome.bus_price[self.market.nodes]
        return lambda n: {"mw": mw[n : n + 1], "price": price[n : n + 1]}

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        if self.market.demand is not None:
            return super().try_claims(bidder, claims, costs)
        varied = self._vary(bidder, claims, costs)
        return varied.mw, varied.price * varied.mw


class Uniform(Nodal):
    """One price for all, with the lines ignored."""

    uses_lines = False
