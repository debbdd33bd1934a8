"""The auctions of offer curves that can also decide who runs, and buy reserve."""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from mechanisms.arrays import Fields
from mechanisms.errors import Infeasible
from mechanisms.interface import Outcome, Profile
from mechanisms.sealed.auction import SealedBid

if TYPE_CHECKING:
    from mechanisms.sealed.scheduled import Pays, ScheduledAuction


class DayAhead(SealedBid):
    features = SealedBid.features | {"commitment", "reserves"}
    pays: ClassVar["Pays"]

    @cached_property
    def scheduled(self) -> "ScheduledAuction":
        # Not at the top, since no other market needs HiGHS.
        from mechanisms.sealed.scheduled import ScheduledAuction

        return ScheduledAuction(self, self.pays, self.price_of_loss)

    def decide(self, profile: Profile) -> Fields:
        return self.scheduled.decide(profile) if self.market.is_scheduled else {}

    def settle_decided(self, profile: Profile, decided: Fields) -> Outcome:
        return self.scheduled.settle(profile, decided)

    def price_of_loss(self, owner: str, error: Infeasible, /) -> float:
        """The $/MWh at which load is shed without an owner, for a mechanism that pays pivots."""
        raise NotImplementedError
