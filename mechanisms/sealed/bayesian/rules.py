"""What the two Bayesian mechanisms share: a claimed marginal cost within a public prior."""

from dataclasses import replace

import numpy as np

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.dispatch.dispatcher import Dispatch
from mechanisms.errors import BadMessage, NotApplicable, some
from mechanisms.exchange import Message
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.market import Market
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid, how_to_set


class Bayesian(SealedBid):
    """Each bidder is paid its claimed cost and a rent that makes the true claim its best."""

    # Each bidder has one cost number, so it is one plant in one period.
    features = frozenset({"lost-load"})

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        if market.demand is not None:
            raise NotApplicable(
                f"{market.mechanism} buys a fixed load, and this market has a demand curve"
            )
        self._prior = dict(zip(market.choosers, self.priors, strict=True))
        unknown = [self.parties[n].id for n in market.choosers if self.parties[n].prior is None]
        if unknown and market.auction.default_prior is None:
            advice = how_to_set('default_prior = { kind = "uniform", low = 0, high = 200 }')
            self.notes += (
                f"no prior is given for {some(unknown)}, so any cost from 0 to {self.cap:g} $/MWh "
                "is taken as equally likely, which makes the rents large. To narrow it, for "
                f"example, {advice}",
            )

    def terms(self, n: int) -> Fields:
        prior = self._prior[n]
        return {**super().terms(n), "prior_range": floats(prior.low, prior.high)}

    def check(self, n: int, message: Message) -> None:
        claim, prior = bids.as_price(message), self._prior[n]
        self._check_price(claim)
        if not prior.low <= claim <= prior.high:
            raise BadMessage(
                f"the bid of {claim:g} $/MWh is outside its prior, which runs from {prior.low:g} "
                f"to {prior.high:g} $/MWh"
            )

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        def view(n: int) -> Fields:
            rent = outcome.payment[n] - bids.as_price(profile[n]) * outcome.mw[n]
            return {"mw": floats(outcome.mw[n]), "rent": floats(rent)}

        return view

    def _claims(self, profile: Profile) -> Floats:
        return np.array([bids.as_price(profile[n]) for n in self.market.choosers])

    def _pay(
        self, dispatch: Dispatch, claims: Floats, rent: Floats, error: Floats | None = None
    ) -> Outcome:
        energy = claims * dispatch.mw[self.choosers]
        outcome = self.paid_by_loads(dispatch, energy=energy, information_rent=rent)
        if error is None:
            return outcome
        payment_error = np.zeros(len(self.parties))
        payment_error[self.choosers] = error
        return replace(outcome, payment_error=payment_error)
