"""Silva, Wollenberg and Zheng's mechanism: least-cost dispatch, and a rent for the truth."""

import numpy as np

from mechanisms.arrays import Floats, Ints
from mechanisms.interface import Outcome, Profile
from mechanisms.model.market import Market
from mechanisms.sealed.bayesian.rules import Bayesian
from mechanisms.sealed.expectations.linear import LinearMarket
from mechanisms.sealed.expectations.sampling import (
    REPLICATES,
    draw_costs,
    draws_per_replicate,
    standard_error,
)


class InformationRent(Bayesian):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        # A bad number of draws is refused before anyone bids.
        draws_per_replicate(market.auction.draws, len(self.choosers), is_quick=True)

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        claims, dispatch = self._claims(profile), self.clear(self._flat_offers(profile))
        running = np.flatnonzero(dispatch.mw[self.choosers])
        rent, error = np.zeros((2, len(claims)))
        if self.market.auction.ex_post:
            rent[running] = self._ex_post(self.linear_market(), claims, running)
            return self._pay(dispatch, claims, rent)
        rent[running], error[running] = self.expected_rents(claims, running)
        return self._pay(dispatch, claims, rent, error)

    def expected_rents(self, claims: Floats, bidders: Ints) -> tuple[Floats, Floats]:
        """Eq. 6 for these bidders, and its standard error. `claims` holds everyone's."""
        linear, market = self.linear_market(), self.market
        count = draws_per_replicate(market.auction.draws, len(claims), linear.is_quick)
        ids = [self.parties[n].id for n in market.choosers]
        integral, chance = np.empty((2, REPLICATES, len(bidders)))
        for replicate in range(REPLICATES):
            costs = draw_costs(self.priors, ids, count, market.seed, replicate)
            mw, area = self._integrals(linear, costs, bidders, claims[bidders])
            integral[replicate] = area.mean(axis=0)
            chance[replicate] = (np.abs(mw) > 1e-9 * np.abs(mw).max(initial=0)).mean(axis=0)
        seen = chance.any(axis=0)
        mean_chance = np.where(seen, chance.mean(axis=0), 1.0)
        rent = integral.mean(axis=0) / mean_chance
        error = standard_error(integral - rent * chance) / mean_chance
        # Eq. 6 is the mean integral over the draws in which a bidder runs. If no draw had it
        # running, the bids at hand are the only such case known.
        if not seen.all():
            rent[~seen] = error[~seen] = self._ex_post(linear, claims, bidders[~seen])
        return rent, error

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """The ex-post payments, whose mean is that of the printed ones."""
        bidders = np.full(len(claims), bidder)
        mw, area = self._integrals(self.linear_market(), costs, bidders, claims)
        return mw, claims * mw + area

    def _ex_post(self, linear: LinearMarket, claims: Floats, bidders: Ints) -> Floats:
        area: Floats = self._integrals(linear, claims[None], bidders, claims[bidders])[1][0]
        return area

    def _integrals(
        self, linear: LinearMarket, costs: Floats, bidders: Ints, claims: Floats
    ) -> tuple[Floats, Floats]:
        """By draw and claim: the output, and its integral from the claim to the worst type.

        Output is the slope of the least cost V, so the integral is V(worst) − V(claim). The worst
        type is the prior's top for a sale, and its bottom for a purchase.
        """
        distinct, place = np.unique(bidders, return_inverse=True)
        varied = linear.vary(
            costs[:, linear.owner],
            np.concatenate([bidders, distinct]),
            np.concatenate([claims, [self.priors[k].high for k in distinct]]),
            np.concatenate([claims, [self.priors[k].low for k in distinct]]),
        )
        claimed, worst = np.split(varied.cost, [len(claims)], axis=1)
        return varied.mw[:, : len(claims)], np.maximum(worst[:, place] - claimed, 0.0)
