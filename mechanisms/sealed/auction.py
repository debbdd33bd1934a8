"""What the sealed-bid mechanisms share: physics, the bid cap, allocation and who pays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mechanisms.arrays import EMPTY, Bools, Fields, Floats, floats
from mechanisms.dispatch.dispatcher import Dispatch, Dispatcher
from mechanisms.dispatch.physics import Physics, Transport
from mechanisms.dispatch.price_parts import energy_and_loss_prices, shadow_prices
from mechanisms.errors import BadMessage, Infeasible, InputError, NotApplicable, some
from mechanisms.exchange import SILENCE, Brief, Link, Message, Quote
from mechanisms.horizon.links import broken_link
from mechanisms.interface import Feature, Mechanism, Outcome, Profile
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Polynomial, Supply
from mechanisms.model.curves import Curve
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market
from mechanisms.model.priors import Prior, UniformPrior
from mechanisms.registry import rules_class, seat_for
from mechanisms.sealed import bids, three_part
from mechanisms.sealed.expectations.linear import LinearMarket, Varied
from mechanisms.sealed.spoilers import refuse_spoilers, withheld

# $/MWh. Without a cap, a pivotal producer's best bid has no bound.
DEFAULT_BID_CAP = 1000.0
_POOL = "pool"


class SealedBid(Mechanism):
    """By default a bid is an offer curve. A *bidder* is a position in `market.choosers`."""

    processes: ClassVar[tuple[str, ...]] = ("sealed",)
    features: ClassVar[frozenset[Feature]] = frozenset({"firms", "links", "dc-lines", "lost-load"})
    keeps_lines = True

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        if not (market.participants if market.is_real_time else market.choosers):
            raise NotApplicable(f"{market.mechanism} needs a bidder, but every output is fixed")
        # Bidders then hold positions, which withholding must not free them of.
        self.is_later_stage = market.is_real_time
        self.cap = bid_cap(market)
        if not 0 < self.cap < math.inf:
            raise InputError(f"bid_cap must be a positive number, not {self.cap:g}")
        self._terms = {"bid_cap": floats(self.cap)}
        self._offer_caps = three_part.offer_caps(market, self.cap)
        self.parties = market.participants
        if not self.uses_lines:
            pool = Grid((_POOL,), period_labels=market.grid.period_labels)
            self.physics = market.grid.derived.get_or_make(_POOL, lambda: Physics(pool))
            self.parties = tuple(replace(party, bus=_POOL) for party in self.parties)
            if len(market.grid.buses) > 1:
                self.notes += (
                    f"{market.mechanism} ignores the lines, their limits and their losses, "
                    "so its dispatch may be infeasible",
                )
        elif market.auction.physics == "transport":
            self.physics = market.grid.derived.get_or_make(
                Transport, lambda: Transport(market.grid)
            )
        else:
            self.physics = Physics.of(market.grid, market.losses)
        self.bus = market.nodes if self.uses_lines else market.period
        self.choosers = np.array(market.choosers, np.intp)
        self.fixed_mw = np.where(market.min_mw == market.max_mw, market.max_mw, 0.0)
        self.period = market.period

    def successor(self, market: Market, process: str) -> Self:
        if market is self.market:
            return self
        rules = type(self)(market)
        if "dispatcher" in vars(self):
            rules.dispatcher.inherit(self.dispatcher)
        return rules

    def line_physics(self) -> Physics:
        return self.physics

    @cached_property
    def priors(self) -> tuple[Prior, ...]:
        """By bidder: its own, or the market's default, or else any price from 0 to the cap."""
        default = self.market.auction.default_prior or UniformPrior(0.0, self.cap)
        return tuple(self.parties[n].prior or default for n in self.market.choosers)

    def bidder(self, name: str) -> int:
        ids = [self.parties[n].id for n in self.market.choosers]
        if name not in ids:
            raise InputError(f"{name!r} makes no bid; the bidders are {some(ids)}")
        return ids.index(name)

    def terms(self, n: int) -> Fields:
        return {**self._terms, **self._offer_caps[n]} if n in self._offer_caps else self._terms

    def check(self, n: int, message: Message) -> None:
        offer = bids.as_offer(message)
        mw, price = offer.mw, offer.price
        for k in range(1, len(mw)):
            if mw[k] < mw[k - 1]:
                raise BadMessage(f"the offer's quantities fall from {mw[k - 1]:g} to {mw[k]:g} MW")
            if price[k] < price[k - 1]:
                raise BadMessage(
                    f"the offer is not convex: its price falls from {price[k - 1]:g} to "
                    f"{price[k]:g} $/MWh at {mw[k]:g} MW"
                )
        for corner in (0, -1):
            self._check_mw(n, mw[corner])
            self._check_price(price[corner])
        if n in self._offer_caps:
            three_part.check_parts(message.commitment, self._offer_caps[n])

    def check_linked(self, links: Sequence[Link], messages: Mapping[int, Message]) -> None:
        """Raise BadMessage if one owner's offers leave it no way to keep its own links."""
        parties = self.parties
        public = {n: (parties[n].min_mw, parties[n].max_mw) for n in messages}
        offered = {
            n: (own.quantities[0], own.quantities[-1]) if len(own.quantities) else public[n]
            for n, own in messages.items()
        }
        if (
            offered != public
            and (link := broken_link(links, offered))
            and not broken_link(links, public)
        ):
            raise BadMessage(f"no output within its offers keeps {link.name}")

    def offers(self, profile: Profile) -> list[Curve]:
        """The curve on which each bidder is dispatched."""
        return [bids.as_offer(profile[n]) for n in self.market.choosers]

    def clear(self, offers: Sequence[Curve]) -> Dispatch:
        """The least-cost dispatch of one offer for each bidder, with its prices."""
        try:
            return self._final_dispatch(offers)
        except Infeasible as error:
            refuse_spoilers(self.market, offers, self._final_dispatch, self.is_later_stage)
            reason = str(error).replace(f" at bus {_POOL}", " in the pool")
            reason += withheld(self.market, offers, self.cap)
            raise Infeasible(reason, error.by_period if self.uses_lines else None) from error

    def _final_dispatch(self, offers: Sequence[Curve]) -> Dispatch:
        dispatch = self.dispatcher.solve(offers, final=True)
        if dispatch.demand.is_starved:
            raise Infeasible("no power is left for the demand curve, whose price then has no bound")
        return dispatch

    def honest_bid(self, n: int, supply: Supply) -> Message:
        return sealed_answer(self, n, supply)

    def linear_bid(self, n: int, cost: float) -> Message:
        party = self.parties[n]
        return self.honest_bid(n, Supply(Polynomial((0.0, cost)), party.min_mw, party.max_mw))

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """A bidder's MW and payment, by draw and claim.

        Each row of `costs` is a draw: a marginal cost for every bidder, which it bids honestly.
        """
        n = self.market.choosers[bidder]
        own = [self.linear_bid(n, claim) for claim in claims]
        mw, payment = np.empty((2, len(costs), len(claims)))
        profile = [SILENCE] * len(self.parties)
        for row, drawn in enumerate(costs):
            for rival, cost in zip(self.market.choosers, drawn, strict=True):
                profile[rival] = self.linear_bid(rival, cost)
            for column, profile[n] in enumerate(own):
                outcome = self.outcome(profile, EMPTY)
                mw[row, column], payment[row, column] = outcome.mw[n], outcome.payment[n]
        return mw, payment

    def linear_market(self) -> LinearMarket:
        return LinearMarket(self.physics, self.parties)

    @cached_property
    def dispatcher(self) -> Dispatcher:
        return self._dispatcher_of(self.parties, self.market.links)

    def _dispatcher_of(self, parties: Sequence[Participant], links: Sequence[Link]) -> Dispatcher:
        return Dispatcher(self.physics, parties, links, self.market.hours, self.market.demand)

    def _by_period(self, by_party: Floats) -> Floats:
        return np.bincount(self.period, by_party, len(self.market.hours)).astype(np.float64)

    def _vary(self, bidder: int, claims: Floats, costs: Floats) -> Varied:
        linear = self.linear_market()
        return linear.vary(costs[:, linear.owner], np.full(len(claims), bidder), claims, claims)

    def _check_mw(self, n: int, mw: float) -> None:
        party = self.parties[n]
        if not party.min_mw <= mw <= party.max_mw:
            raise BadMessage(
                f"the bid names {mw:g} MW, outside the range {party.min_mw:g} to {party.max_mw:g}"
            )

    def _check_price(self, price: float) -> None:
        if abs(price) > self.cap:
            side = "above" if price > 0 else "below minus"
            raise BadMessage(
                f"the bid of {price:g} $/MWh is {side} the cap of {self.cap:g} $/MWh, "
                "which the scenario's bid_cap sets"
            )

    def _flat_offers(self, profile: Profile) -> list[Curve]:
        """Offers for mechanisms whose bid is one price for the whole range."""
        return [
            Curve(
                (self.parties[n].min_mw, self.parties[n].max_mw), (bids.as_price(profile[n]),) * 2
            )
            for n in self.market.choosers
        ]

    def paid_by_loads(self, dispatch: Dispatch, **charges: Floats) -> Outcome:
        """Pay each charge, in $/h by bidder, and share its total among the loads by MW served.

        A plant whose output is fixed makes no bid, and is paid its bus price.
        """
        load_mw, bought_mw = np.where(self._is_billed, -dispatch.mw, 0.0), dispatch.demand.mw
        total_mw, shared, of_demand = self._by_period(load_mw) + bought_mw, {}, {}
        for name, by_bidder in ({"energy": floats(0)} | charges).items():
            paid = self._fixed_pay(dispatch) if name == "energy" else np.zeros(len(load_mw))
            paid[self.choosers] = by_bidder
            rate = self._rate_on_loads(paid, total_mw)
            shared[name], of_demand[name] = paid - rate[self.period] * load_mw, -rate * bought_mw
        return self.outcome_of(dispatch, shared, of_demand)

    def paid_as_bid(self, dispatch: Dispatch, asked: Floats) -> Outcome:
        """Pay what each bidder asked, but let no buyer name a price below its bus price and 0."""
        paid = asked.copy()
        for k, n in enumerate(self.market.choosers):
            if self.is_held_to_price(n):
                mw, price = dispatch.mw.item(n), dispatch.bus_price.item(self.bus[n])
                paid[k] = min(paid[k], bids.most_for_buying(mw, self.parties[n].max_mw, price))
        return self.paid_by_loads(dispatch, energy=paid)

    def is_held_to_price(self, n: int) -> bool:
        """Whether it may buy. Revision 1 let a buyer name any price within the cap."""
        return self.parties[n].min_mw < 0 and self.market.revision >= 2

    @cached_property
    def _is_billed(self) -> Bools:
        """By participant: whether it is a load that shares the bill."""
        return np.array([bool(party.load_mw) for party in self.parties])

    @cached_property
    def _priced_mw(self) -> Floats:
        """By participant: the fixed output that is paid its bus price. Revision 1 paid none."""
        is_plant = np.array([party.kind != "dc-line" for party in self.parties]) & ~self._is_billed
        return np.where(is_plant & (self.market.revision >= 2), self.fixed_mw, 0.0)

    def _fixed_pay(self, dispatch: Dispatch) -> Floats:
        paid: Floats = self._priced_mw * dispatch.bus_price[self.bus] + 0.0
        return paid

    def with_uplift(self, outcome: Outcome, name: str, paid: Floats) -> Outcome:
        """Pay a charge, in $/h by participant, and recover it from the loads by the MW served."""
        load_mw = np.where(self._is_billed, -outcome.mw, 0.0)
        rate = self._rate_on_loads(paid, self._by_period(load_mw))
        return outcome.charged(name, paid).charged("uplift", 0.0 - rate[self.period] * load_mw)

    def _rate_on_loads(self, paid: Floats, load_mw: Floats) -> Floats:
        return recovery_rate(self._by_period(paid), load_mw, np.array(self.market.hours))

    def outcome_of(
        self,
        dispatch: Dispatch,
        charges: Mapping[str, Floats],
        demand_charges: Mapping[str, Floats],
    ) -> Outcome:
        """A dispatch and its charges, in $/h received: by participant, and for demand by period."""
        parts: dict[str, Any] = self._line_parts(dispatch) if self.uses_lines else {}
        if self.market.demand is not None:
            rows = 0.0 + np.column_stack([-dispatch.demand.mw, sum(demand_charges.values())])
            parts["demand_mw"], parts["demand_payment"] = rows[0].tolist()
            parts["demand_by_period"] = rows if len(rows) > 1 else None
            parts["demand_charges"] = demand_charges
        return Outcome(
            dispatch.mw,
            sum(charges.values(), np.zeros(len(dispatch.mw))),
            self._node_prices(dispatch),
            unique_prices=dispatch.unique_prices is not False,
            charges=charges,
            **parts,
        )

    def _node_prices(self, dispatch: Dispatch) -> Floats:
        return dispatch.bus_price.repeat(self.market.grid.node_count // self.physics.bus_count)

    def _line_parts(self, dispatch: Dispatch) -> dict[str, Floats]:
        physics, price = self.physics, dispatch.bus_price
        flow_mw = physics.flow_mw(dispatch.state) * np.isfinite(price[physics.from_bus])
        parts = {"line_mw": flow_mw, "line_loss_mw": physics.loss_mw(flow_mw)}
        if isinstance(physics, Transport):
            return parts | {"shadow_price": np.abs(dispatch.line_price)}
        parts["energy_price"], parts["loss_price"] = energy_and_loss_prices(physics, flow_mw, price)
        return parts | {"shadow_price": shadow_prices(physics, flow_mw, dispatch.line_price)}


def bid_cap(market: Market) -> float:
    """The default leaves room for every cost that a prior allows."""
    rules = market.auction
    priors = [rules.default_prior, *(party.prior for party in market.participants)]
    reach = [max(-prior.low, prior.high) for prior in priors if prior]
    return max([DEFAULT_BID_CAP, *reach]) if rules.bid_cap is None else rules.bid_cap


def sealed_answer(rules: Mechanism, n: int, supply: Supply) -> Message:
    """What participant n's own seat would send. For studies; a session never calls this."""
    party, market = rules.market.participants[n], rules.market
    brief = Brief(
        mechanism=market.mechanism,
        process="sealed",
        participant=party.id,
        bus=party.bus,
        min_mw=party.min_mw,
        max_mw=party.max_mw,
        seed=market.seed,
        terms=rules.terms(n),
        labels=rules.labels(n),
        number=0,
        period=0,
        period_label="",
    )
    return seat_for(brief).answer(supply, Quote()).message


def recovery_rate(due: Floats, load_mw: Floats, hours: Floats) -> Floats:
    """By period, the $/MWh on the load that recovers what is due, in $/h."""
    has_load = load_mw > 0
    rate: Floats = np.divide(due, load_mw, out=np.zeros(len(due)), where=has_load)
    if has_load.any():
        # What is paid in a period with no load, as to fill a store, falls on the others.
        rate += (hours @ (due * ~has_load)) / (hours @ load_mw)
    return rate


def how_to_set(setting: str) -> str:
    """Advice for a message. `setting` is a line of the scenario's [auction] table."""
    return (
        f"write {setting} under [auction] in the scenario. For a MATPOWER file, run a .toml file "
        'that has the line case = "FILE.m" above that table'
    )


def sealed_rules(market: Market) -> SealedBid:
    rules = rules_class(market.mechanism)
    if not issubclass(rules, SealedBid):
        raise NotApplicable(f"{market.mechanism} is not a sealed-bid mechanism")
    return rules(market)
