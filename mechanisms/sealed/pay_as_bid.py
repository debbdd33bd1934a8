"""Pay-as-bid: each bidder is paid the area under its own offer."""

import numpy as np

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.errors import BadMessage
from mechanisms.exchange import Message
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.curves import Curve
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid
from mechanisms.sealed.day_ahead import DayAhead
from mechanisms.sealed.equilibrium import QUANTILES
from mechanisms.sealed.expectations.linear import binodal_shape


class PayAsBid(DayAhead):
    pays = "offer"

    def terms(self, n: int) -> Fields:
        """In the two-bus market, also what its equilibrium bid depends on."""
        terms = dict(super().terms(n))
        if self.market.demand is None and (shape := binodal_shape(self.physics, self.parties)):
            terms["binodal"] = floats(*shape)
            if self.priors[0] == self.priors[1]:
                terms["prior_quantiles"] = self.priors[0].quantile(np.linspace(0.0, 1.0, QUANTILES))
        return terms

    def check(self, n: int, message: Message) -> None:
        super().check(n, message)
        offer, idle_mw = bids.as_offer(message), self.parties[n].idle_mw
        if not offer.mw[0] <= idle_mw <= offer.mw[-1]:
            raise BadMessage(
                f"a pay-as-bid offer must reach {idle_mw:g} MW, or it could name its own price "
                "for output that cannot be refused"
            )

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        if decided := self.decide(profile):
            return self.settle_decided(profile, decided)
        offers = self.offers(profile)
        dispatch = self.clear(offers)
        awards = zip(offers, dispatch.mw[self.choosers].tolist(), strict=True)
        return self.paid_as_bid(dispatch, floats(*(bids.asked(*own) for own in awards)))

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        awards = self.scheduled.views(outcome) if self.market.is_scheduled else None

        def view(n: int) -> Fields:
            own = awards(n) if awards else {"mw": floats(outcome.mw[n])}
            if self.is_held_to_price(n):
                return {**own, "price": floats(outcome.bus_price[self.market.nodes[n]])}
            return own

        return view

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        if self.market.demand is not None or self.is_held_to_price(self.market.choosers[bidder]):
            return super().try_claims(bidder, claims, costs)
        mw = self._vary(bidder, claims, costs).mw
        return mw, claims * mw


class Bertrand(PayAsBid):
    """One price for the whole capacity. The cheapest sell first, each at its own price."""

    features = SealedBid.features
    uses_lines = False

    def check(self, n: int, message: Message) -> None:
        self._check_price(bids.as_price(message))

    def offers(self, profile: Profile) -> list[Curve]:
        return self._flat_offers(profile)
