"""One producer's expected result against the cost that it claims, for studies.

The rivals' costs are drawn from their priors, and they bid honestly. The work comes in
`REPLICATES` parts, each a pure function of picklable arguments, so any worker may run any part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.errors import BadMessage, InputError
from mechanisms.model.costs import Cost
from mechanisms.model.market import Market
from mechanisms.sealed.auction import sealed_rules
from mechanisms.sealed.expectations.sampling import draw_costs, draws_per_replicate, standard_error


@dataclass(frozen=True, eq=False)
class ClaimCurve:
    """Means by claim, each with its standard error. Payment and profit are in $/h."""

    claims: Floats
    mw: Floats
    mw_error: Floats
    payment: Floats
    payment_error: Floats
    profit: Floats
    profit_error: Floats


def claim_range(market: Market, producer: str) -> tuple[float, float]:
    """The range of the producer's prior, as far as the bid cap allows."""
    rules = sealed_rules(market)
    prior = rules.priors[rules.bidder(producer)]
    return max(prior.low, -rules.cap), min(prior.high, rules.cap)


def claim_replicate(
    market: Market, producer: str, cost: Cost, claims: Floats, replicate: int
) -> Floats:
    """Three rows of means by claim: MW, payment, and profit at the true `cost`, above C(0)."""
    rules = sealed_rules(market)
    bidder = rules.bidder(producer)
    n = market.choosers[bidder]
    for claim in claims.tolist():
        try:
            rules.check(n, rules.linear_bid(n, claim))
        except BadMessage as error:
            raise InputError(f"{producer} cannot claim {claim:g} $/MWh: {error}") from error
    is_quick = market.demand is None and rules.linear_market().is_quick
    count = draws_per_replicate(market.auction.draws, len(market.choosers), is_quick)
    ids = [market.participants[k].id for k in market.choosers]
    costs = draw_costs(rules.priors, ids, count, market.seed, replicate)
    # A rival that costs more than the cap is taken to bid the cap.
    mw, payment = rules.try_claims(bidder, claims, np.clip(costs, -rules.cap, rules.cap))
    outputs, place = np.unique(mw, return_inverse=True)
    spent = np.array([cost.value(output) for output in outputs.tolist()])[place] - cost.value(0.0)
    means: Floats = np.stack([mw, payment, payment - spent]).mean(axis=1)
    return means


def combine(claims: Floats, replicates: Sequence[Floats]) -> ClaimCurve:
    """From the results of `claim_replicate`, in the order of their numbers."""
    mean, error = np.mean(replicates, axis=0), standard_error(np.array(replicates))
    return ClaimCurve(claims, mean[0], error[0], mean[1], error[1], mean[2], error[2])
