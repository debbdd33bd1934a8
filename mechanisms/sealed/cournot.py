"""Cournot: each bidder names a quantity, and the demand curve sets one price for the total."""

import math

import numpy as np

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.errors import Infeasible, NotApplicable
from mechanisms.exchange import Message
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.demand import demand_to_fields
from mechanisms.model.market import Market
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid
from mechanisms.sealed.seats import cournot_price


class Cournot(SealedBid):
    features = frozenset({"firms", "dc-lines", "lost-load"})
    uses_lines = False

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        if market.demand is None:
            raise NotApplicable(
                "cournot needs a demand curve to turn quantities into a price, "
                "and this market has none; a scenario gives one in a line such as "
                'demand = { kind = "linear", choke_price = 100, slope = 0.5 }'
            )
        self._demand = market.demand
        # Load that may be shed is served before the demand curve, like any fixed load.
        self._sheddable_mw = np.array([p.load_mw * (not p.is_fixed) for p in self.parties])
        self.fixed_mw -= self._sheddable_mw
        self._ranges_mw = np.array([(party.min_mw, party.max_mw) for party in self.parties])
        self._total_range_mw = self._ranges_mw[self.choosers].sum(axis=0)

    def terms(self, n: int) -> Fields:
        lost_load_price, firm = self.market.value_of_lost_load, self.parties[n].firm
        own_fixed_mw = (
            [p.max_mw for p in self.parties if p.firm == firm and p.is_fixed] if firm else []
        )
        return {
            **super().terms(n),
            **demand_to_fields(self._demand),
            "fixed_mw": floats(self.fixed_mw.sum()),
            "others_range_mw": self._total_range_mw - self._ranges_mw[n],
            "bidders": floats(len(self.market.players)),
            **({"own_fixed_mw": floats(sum(own_fixed_mw))} if own_fixed_mw else {}),
            **({} if lost_load_price is None else {"value_of_lost_load": floats(lost_load_price)}),
        }

    def check(self, n: int, message: Message) -> None:
        self._check_mw(n, bids.as_quantity(message))

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        mw = self.fixed_mw.copy()
        mw[self.choosers] = [bids.as_quantity(profile[n]) for n in self.market.choosers]
        left_mw, sheddable_mw = math.fsum(mw), math.fsum(self._sheddable_mw)
        if left_mw + sheddable_mw < -1e-9 * np.abs(mw).sum():
            raise Infeasible(f"the quantities bid fall {-left_mw:.6g} MW short of the fixed load")
        price = cournot_price(self._demand, self.cap, left_mw, self.market.value_of_lost_load)
        if left_mw < 0 < sheddable_mw:
            mw, left_mw = mw - left_mw * self._sheddable_mw / sheddable_mw, 0.0
        return Outcome(
            mw,
            price * mw,
            np.full(len(self.market.grid.buses), price),
            demand_mw=0.0 - left_mw,
            demand_payment=0.0 - price * left_mw,
            charges={"energy": price * mw},
            demand_charges={"energy": floats(0.0 - price * left_mw)},
        )

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        total_mw = math.fsum(outcome.mw[self.choosers])
        return lambda n: {"others_mw": floats(total_mw - outcome.mw[n])}
