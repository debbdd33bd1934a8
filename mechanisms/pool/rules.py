"""The pools' outcome functions, and the equilibrium that supports a clearing."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.merit_order import CannotClear, clear
from mechanisms.dispatch.price_rule import SAME_PRICE
from mechanisms.errors import BadMessage, Infeasible, NoEquilibrium, NotApplicable
from mechanisms.exchange import SILENCE, Message
from mechanisms.interface import Negotiated, Outcome, Plan, Profile, Views
from mechanisms.model.curves import Curve
from mechanisms.model.demand import demand_to_fields
from mechanisms.model.market import Market, with_public_curves
from mechanisms.plan import PriceChoice
from mechanisms.pool.consensus import PoolConsensus
from mechanisms.pool.messages import bought_mw, proposal, read

# Sums, and prices inferred from answers, are good to this share of their terms.
_ROUND_OFF = 1e-11


class Pool(Negotiated):
    """All whose output is not fixed form one ring, in the market's order.

    Stakeless members, at 0 MW, keep an owner from setting its own pay: two follow each plant of
    an owner that has several, and others fill a short ring. The only multiplier is the price.
    """

    features = frozenset({"firms", "dc-lines", "lost-load"})
    uses_lines = keeps_lines = False
    smallest_ring: ClassVar[int]

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        parties = market.participants
        self.members = [n for n, party in enumerate(parties) if not party.is_fixed]
        if not self.members:
            raise NotApplicable(f"{market.mechanism} needs a producer, but every output is fixed")
        plants = Counter(party.owner for party in parties)
        spans = [1 + 2 * (plants[parties[n].owner] > 1) for n in self.members]
        # Each member's place on the ring, and the stakeless places.
        self._places = np.cumsum(spans) - spans
        self._stakeless = np.setdiff1d(np.arange(max(sum(spans), self.smallest_ring)), self._places)
        self._size = len(self._places) + len(self._stakeless)
        # By participant, and 0 for those on the ring.
        self.fixed_mw = floats(*(p.max_mw if p.is_fixed else 0 for p in parties))
        self.fixed_demand_mw = -math.fsum(self.fixed_mw)
        if len(market.grid.buses) > 1:
            self.notes = (
                f"{market.mechanism} ignores the lines and their losses: all buses share one "
                "price, and the grid may be unable to carry the dispatch",
            )

    def terms(self, n: int) -> Fields:
        return {"fixed_demand_mw": floats(self.fixed_demand_mw)}

    def labels(self, n: int) -> tuple[str, ...]:
        return ("output",)

    def check(self, n: int, message: Message) -> None:
        party, (mw, _) = self.market.participants[n], read(message)
        if not party.min_mw <= mw <= party.max_mw:
            raise BadMessage(
                f"its proposal of {mw:g} MW is outside {party.min_mw:g} to {party.max_mw:g}"
            )

    def opening(self) -> Profile:
        parties = self.market.participants
        return self.profile(floats(*(parties[n].idle_mw for n in self.members)), 0.0)

    def profile(self, mw: Floats, price: float) -> Profile:
        """Everyone's messages when the members propose these outputs, and all one price."""
        messages = [SILENCE] * len(self.market.participants)
        for n, own_mw in zip(self.members, mw.tolist(), strict=True):
            messages[n] = proposal(own_mw, price)
        if count := len(self._stakeless):
            messages.append(Message(np.zeros(count), np.full(count, price)))
        return messages

    def views(self, profile: Profile) -> Views:
        by_member = self._view_fields(*self._proposals(profile))
        place = dict(zip(self.members, self._places.tolist(), strict=True))

        def view(n: int) -> Fields:
            if n not in place:
                return {}
            return {name: values[place[n] : place[n] + 1] for name, values in by_member.items()}

        return view

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        proposed_mw, prices = self._proposals(profile)
        price, imbalance_mw = _mean(prices), self._imbalance_mw(proposed_mw, prices)
        mw = self.fixed_mw.copy()
        mw[self.members] = proposed_mw[self._places]
        payment = price * self.fixed_mw.clip(min=0)
        load_mw = -self.fixed_mw.clip(max=0)
        if len(self._stakeless):
            # A firm moves the mean price, so its fixed plants trade at one that it cannot.
            is_owned = [party.owner in self.market.players for party in self.market.participants]
            payment[is_owned] = prices[self._stakeless[0]] * self.fixed_mw[is_owned]
            load_mw[is_owned] = 0.0
        payment[self.members] = self._payments(proposed_mw, prices, imbalance_mw)[self._places]

        # The demand curve consumes all that is produced beyond the fixed demand.
        curve_mw = max(math.fsum(mw), 0.0) if self.market.demand else 0.0
        bill, consumed_mw = math.fsum(payment), math.fsum(load_mw) + curve_mw
        if consumed_mw:
            payment -= bill * (load_mw / consumed_mw)
        bus_price = np.full(len(self.market.grid.buses), price)
        # With no load at all, the demand side still takes any penalties.
        demand_payment = 0.0 - bill * (curve_mw / consumed_mw if consumed_mw else 1.0)
        return Outcome(
            mw=mw,
            payment=payment,
            bus_price=bus_price,
            energy_price=bus_price,
            demand_mw=0.0 - curve_mw,
            demand_payment=demand_payment,
            imbalance_mw=abs(imbalance_mw),
            charges={"energy": price * mw, "penalty": payment - price * mw},
            demand_charges={
                "energy": floats(0.0 - price * curve_mw),
                "penalty": floats(demand_payment + price * curve_mw),
            },
        )

    def plan(self, curves: Sequence[Curve]) -> Plan:
        curves = with_public_curves([self.market.participants[n] for n in self.members], curves)
        try:
            price, proposed_mw, _ = clear(curves, self.fixed_demand_mw, self.market.demand)
        except CannotClear as error:
            raise self._infeasible(str(error), error.missing_mw) from error
        # A cost of zero is inferred as zero give or take round-off, and is no negative price.
        dearest = max(1.0, *(abs(curve.price[end]) for curve in curves for end in (0, -1)))
        if -_ROUND_OFF * dearest <= price <= 0:
            price = 0.0
        return self.supported(proposed_mw, price)

    def consensus(self) -> PoolConsensus:
        return PoolConsensus(self)

    def clearing_prices(self, plan: Plan, marginals: Marginals, noise_mw: float) -> PriceChoice:
        price, demand = float(plan.multipliers[0]), self.market.demand
        low, high = float(marginals.low.max()), float(marginals.high.min())
        if demand is not None:
            buys = bought_mw(demand, price) > noise_mw
            low, high = (price, price) if buys else (max(low, min(demand.price(0), price)), high)
        cheapest = min(float(marginals.cheapest.min()), high)
        # A pool's message holds no negative price, so there the rule takes 0 if that clears.
        chosen = max(low, cheapest, min(high, 0.0))
        return PriceChoice(
            lambda: high - low <= SAME_PRICE * abs(price),
            lambda: self.supported(plan.mw[self.members], chosen),
        )

    def supported(self, proposed_mw: Floats, price: float) -> Plan:
        """The equilibrium in which the ring produces these outputs at this price."""
        mw = self.fixed_mw.copy()
        mw[self.members] = proposed_mw
        return Plan(
            mw=mw,
            price=np.full(len(mw), price),
            profile=self.profile(proposed_mw, max(price, 0.0)),
            multipliers=floats(price),
            price_scale=abs(price),
        )

    def hints(self, multipliers: Floats) -> Views:
        return lambda n: {}

    def public_gains(self, profile: Profile, multipliers: Floats) -> Floats:
        """Each member's penalty, and what it could make of the next price's gap from the mean."""
        mw, prices = self._proposals(profile)
        penalties = self._penalties(prices, self._imbalance_mw(mw, prices))
        gaps = np.abs(np.roll(prices, -1) - _mean(prices))
        members = (self.market.participants[n] for n in self.members)
        spans_mw = floats(*(party.max_mw - party.min_mw for party in members))
        gains = np.zeros(len(profile))
        gains[self.members] = penalties[self._places] + gaps[self._places] * spans_mw
        return gains

    def vet(self, profile: Profile, multipliers: Floats) -> None:
        if len(multipliers) and multipliers[0] < 0:
            self._refuse_negative_price(profile, float(multipliers[0]))
        if fault := self.diagnose(profile):
            raise NoEquilibrium(fault)

    def diagnose(self, profile: Profile) -> str:
        mw, prices = self._proposals(profile)
        imbalance_mw = self._imbalance_mw(mw, prices)
        faults = []
        if np.ptp(prices) > _ROUND_OFF * prices.max():
            faults.append(f"the proposed prices run from {prices.min():.9g} to {prices.max():.9g}")
        if abs(imbalance_mw) > self._round_off_mw(mw, _mean(prices)):
            if not prices.any():
                what = "price" if mw.any() else "output and price"
                return (
                    f"every proposed {what} is zero, as in the trivial equilibrium: no imbalance "
                    "is penalised there, and supply does not meet the demand"
                )
            side = "falls short of" if imbalance_mw > 0 else "exceeds"
            faults.append(f"supply {side} the demand by {abs(imbalance_mw):,.6g} MW")
        return ", and ".join(faults)

    def _view_fields(self, mw: Floats, prices: Floats) -> dict[str, Floats]:
        """Each field of a view, for the whole ring."""
        return {"next_price": np.roll(prices, -1), "others_mw": math.fsum(mw) - mw}

    def _payments(self, mw: Floats, prices: Floats, imbalance_mw: float) -> Floats:
        return np.roll(prices, -1) * mw - self._penalties(prices, imbalance_mw)

    @abstractmethod
    def _penalties(self, prices: Floats, imbalance_mw: float) -> Floats: ...

    def _proposals(self, profile: Profile) -> tuple[Floats, Floats]:
        """The outputs and prices in ring order."""
        messages = [*(profile[n] for n in self.members), *profile[len(self.fixed_mw) :]]
        places, (mw, prices) = np.append(self._places, self._stakeless), np.empty((2, self._size))
        mw[places] = np.concatenate([message.quantities for message in messages])
        prices[places] = np.concatenate([message.prices for message in messages])
        return mw, prices

    def _imbalance_mw(self, mw: Floats, prices: Floats) -> float:
        """ζ, positive for a shortfall."""
        return self.fixed_demand_mw + bought_mw(self.market.demand, _mean(prices)) - math.fsum(mw)

    def _round_off_mw(self, mw: Floats, price: float) -> float:
        """The imbalance that sums can leave, and that the price's last digits can."""
        demand, nudge = self.market.demand, 8 * math.ulp(price) if price else 0.0
        swing_mw = bought_mw(demand, price - nudge) - bought_mw(demand, price + nudge)
        bought = sum(max(-party.min_mw, 0) for party in self.market.participants)
        return _ROUND_OFF * float(np.abs(mw).sum() + abs(self.fixed_demand_mw) + bought) + swing_mw

    def _refuse_negative_price(self, profile: Profile, price: float) -> None:
        parties = self.market.participants
        reason = (
            f"would need a negative price ({price:.6g} $/MWh), which a pool's message cannot hold"
        )
        least_mw = math.fsum(party.min_mw for party in parties)
        surplus_mw = least_mw - bought_mw(self.market.demand, 0.0)
        if surplus_mw > 0:
            raise self._infeasible(
                f"the minimum outputs exceed the demand at a price of 0 by {surplus_mw:,.6g} MW, "
                f"so clearing {reason}",
                -surplus_mw,
            )
        advice_mw = self.outcome(profile, floats(price)).mw.tolist()
        raise NoEquilibrium(
            f"clearing {reason}", {p.id: mw for p, mw in zip(parties, advice_mw, strict=True)}
        )

    def _infeasible(self, reason: str, missing_mw: float) -> Infeasible:
        """A pool has one balance, so its shortfall is spread over the buses that cause it."""
        parties = self.market.participants
        causes = [(p.bus, -p.max_mw if missing_mw > 0 else p.min_mw) for p in parties]
        total_mw = sum(mw for _, mw in causes if mw > 0)
        by_bus: dict[str, float] = {}
        for bus, mw in causes:
            if mw > 0 and missing_mw:
                by_bus[bus] = by_bus.get(bus, 0.0) + missing_mw * (mw / total_mw)
        return Infeasible(f"the pool cannot clear: {reason}", by_bus)


class InelasticPool(Pool):
    smallest_ring = 2

    def __init__(self, market: Market) -> None:
        if market.demand is not None:
            raise NotApplicable(
                "pool-inelastic takes no demand curve; pool-elastic serves one, and fixed loads too"
            )
        super().__init__(market)

    def _penalties(self, prices: Floats, imbalance_mw: float) -> Floats:
        return (prices - np.roll(prices, -1)) ** 2 + 2 * prices * imbalance_mw**2  # Eq. 17


class ElasticPool(Pool):
    smallest_ring = 3

    def __init__(self, market: Market) -> None:
        if market.demand is None:
            raise NotApplicable(
                "pool-elastic needs a demand curve; add one to the scenario, or use pool-inelastic"
            )
        super().__init__(market)
        self._terms = {"ring_size": floats(self._size), **demand_to_fields(market.demand)}

    def terms(self, n: int) -> Fields:
        return {**super().terms(n), **self._terms}

    def _view_fields(self, mw: Floats, prices: Floats) -> dict[str, Floats]:
        return super()._view_fields(mw, prices) | {
            "price_after_next": np.roll(prices, -2),
            "others_price_total": math.fsum(prices) - prices,
        }

    def _payments(self, mw: Floats, prices: Floats, imbalance_mw: float) -> Floats:
        rebates = (np.roll(prices, -1) - np.roll(prices, -2)) ** 2
        return super()._payments(mw, prices, imbalance_mw) + rebates  # Eq. 18

    def _penalties(self, prices: Floats, imbalance_mw: float) -> Floats:
        following = np.roll(prices, -1)
        return (prices - following) ** 2 + (following * imbalance_mw) ** 2


def _mean(prices: Floats) -> float:
    """Exact when all agree."""
    least = float(prices.min())
    return least + float((prices - least).mean())
