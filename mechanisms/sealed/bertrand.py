"""Bertrand: one price for the whole capacity. The cheapest sell first, each at its own price."""

from mechanisms.exchange import Message
from mechanisms.interface import Profile
from mechanisms.model.curves import Curve
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid
from mechanisms.sealed.pay_as_bid import PayAsBid


class Bertrand(PayAsBid):
    features = SealedBid.features
    uses_lines = False

    def check(self, n: int, message: Message) -> None:
        self._check_price(bids.as_price(message))

    def offers(self, profile: Profile) -> list[Curve]:
        return self._flat_offers(profile)
