"""The question that every search answers, and how a mechanism's payments bear on it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mechanisms.model.costs import Supply
from mechanisms.model.market import Market
from mechanisms.registry import rules_class
from mechanisms.sealed.bayesian.rules import Bayesian
from nashgrid.studies.moves import Moves
from nashgrid.studies.search.outcomes import Outcomes, Settlement, Trials

Pricing: TypeAlias = Literal[
    "bus price", "bus price and rent", "as bid", "one price", "quantity", "truthful", "other"
]

_PRICING: dict[str, Pricing] = {
    **dict.fromkeys(("nodal", "uniform", "pool-inelastic", "pool-elastic"), "bus price"),
    **dict.fromkeys(("vcg", "optimal-auction"), "truthful"),
    "pay-as-bid": "as bid",
    "bertrand": "one price",
    "cournot": "quantity",
}
_ONE_BUS = ("uniform", "pool-inelastic", "pool-elastic", "bertrand", "cournot")


def pricing(market: Market) -> Pricing:
    """By name, since nothing is known of a designer's subclass."""
    if market.mechanism == "network":
        has_rent = market.rent in (None, "watchers") and market.grid.lines
        return "bus price and rent" if has_rent else "bus price"
    if market.mechanism == "information-rent" and market.auction.ex_post:
        return "truthful"
    return _PRICING.get(market.mechanism, "other")


# A bid that must beat a tie does so by this share of its price, or of its range.
MARGIN = 1e-6


@dataclass(frozen=True)
class BestReply:
    """`bound` is the most that any lie earns, where that is known. `profit` all but reaches it."""

    moves: Moves
    profit: float
    bound: float | None = None
    # The same lie with wider margins, for a negotiation that cannot tell the first from a tie.
    spares: tuple[Moves, ...] = ()
    # The points seen of a residual demand curve: MW, and $/MWh.
    curve: tuple[tuple[float, float], ...] = ()


class Problem:
    """The most profit for some owners together, against the moves of their rivals."""

    def __init__(
        self,
        outcomes: Outcomes,
        owners: Sequence[str],
        rivals: Moves,
        tolerance: float,
    ) -> None:
        """Profits within `tolerance` $/h count as equal."""
        study = outcomes.study
        self.outcomes, self.study, self.market = outcomes, study, study.market
        self.owners, self.rivals, self.tolerance = owners, rivals, tolerance
        self.refine = study.refine
        self.plants = study.plants_of(owners)
        self.holdings = study.holdings(owners)
        self.supply: dict[str, Supply] = {plant: outcomes.supply[plant] for plant in self.plants}
        self.pricing = pricing(self.market)
        self.takes_only_claims = issubclass(rules_class(self.market.mechanism), Bayesian)
        self.clearings_left, self.was_cut_short = math.inf, False
        # The real sessions that settled, with the owners' moves in each.
        self.played: list[tuple[Trials, Settlement]] = []

    @property
    def meets_one_price(self) -> bool:
        """Plants that both buy and sell would trade with each other, which one offer cannot say."""
        plants = [self.study.plants[plant] for plant in self.plants]
        buses = {party.bus for party in self.market.participants if party.id in self.holdings}
        together = self.market.mechanism in _ONE_BUS or len(buses) == 1
        one_way = all(p.min_mw >= 0 for p in plants) or all(p.max_mw <= 0 for p in plants)
        if self.pricing == "as bid":
            # Output that cannot be refused is paid apart from the rest: at its own bid, or at the
            # bus price. Only a lone seller's is tied to its other output by a rising offer.
            is_forced = any(p.max_mw < 0 or (p.min_mw > 0 and len(plants) > 1) for p in plants)
            together &= not is_forced and len(self.holdings) == len(plants)
        return together and (one_way or len(plants) == 1 or self.pricing == "quantity")

    def settlement(self, own: Trials) -> Settlement | None:
        """None if the market does not settle, or if the search has spent its allowance."""
        trials = {**self.rivals, **own}
        if own and not self.outcomes.knows(trials):
            if self.is_spent:
                self.was_cut_short = True
                return None
            self.clearings_left -= 1
        if (found := self.outcomes.of(trials)) and found.periods:
            self.played.append((own, found))
        return found

    def allow(self, clearings: float) -> None:
        """From now on, clear the market no more often than this."""
        self.clearings_left = clearings

    @property
    def is_spent(self) -> bool:
        return self.clearings_left <= 0 or time.time() > self.study.deadline

    def reply(self, own: Moves) -> BestReply:
        found = self.settlement(own)
        return BestReply(own, found.total(self.holdings) if found else -float("inf"))

    def better(self, best: BestReply, own: Moves) -> BestReply:
        """Of two that pay alike, the earlier stands."""
        other = self.reply(own)
        return other if other.profit > best.profit + self.tolerance else best

    def dearest(self, plant: str) -> float:
        """The largest true marginal cost or value in a plant's range, in size."""
        true = self.supply[plant]
        return max(abs(true.marginal(true.min_mw)), abs(true.marginal(true.max_mw)))

    def claim_limits(self, plant: str) -> tuple[float, float]:
        study, auction = self.study, self.market.auction
        high = study.bid_cap
        low = -high
        if study.max_markup is not None:
            honest = self.outcomes.of({})
            price = abs(honest.awards[plant].price) if honest else 0.0
            high = min(high, study.max_markup * max(self.dearest(plant), price))
            low = 0.0 if self.supply[plant].max_mw > 0 else min(price, high) / study.max_markup
        if self.takes_only_claims:
            prior = study.plants[plant].prior or auction.default_prior
            low = max(low, prior.low if prior else 0.0)
            high = min(high, prior.high if prior else high)
        return low, max(low, high)

    def largest_factor(self, plant: str) -> float:
        """The markup at which the dearest MW is at the bid cap, unless the study narrows it."""
        dearest = self.dearest(plant)
        return min(self.study.max_markup or 1e6, self.study.bid_cap / dearest if dearest else 1.0)
