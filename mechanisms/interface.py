"""What a mechanism supplies: its rules for the ISO, and a seat for each participant."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, Self, TypeAlias

import numpy as np

from mechanisms.arrays import EMPTY, Fields, Floats, floats
from mechanisms.consensus import Consensus, quoted_price
from mechanisms.exchange import ON_STEP, WANTS, Answer, Brief, Call, Link, Message, Quote, Receipt
from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from mechanisms.model.exposure import Shown
from mechanisms.model.market import Market
from mechanisms.plan import Plan, PriceChoice, Profile

if TYPE_CHECKING:
    from mechanisms.dispatch.blocks import Marginals
    from mechanisms.dispatch.physics import Physics

__all__ = ["Mechanism", "Negotiated", "Outcome", "Plan", "Profile", "Seat", "Views"]

# From a participant's position to all that its payoff depends on, besides its own message.
Views: TypeAlias = Callable[[int], Fields]

# What a market may have beyond single plants in one period. "links" is a horizon, ramps, energy
# budgets and storage, and "lost-load" is load that may be shed.
Feature: TypeAlias = Literal["firms", "links", "dc-lines", "lost-load", "commitment", "reserves"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """Power and money, by participant, bus and line in the market's order.

    `mw` is net injection and `payment` is $/h received. A bus with no price has NaN. The line
    arrays are None where a mechanism ignores the lines; `line_mw` is taken at the line's middle.
    """

    mw: Floats
    payment: Floats
    bus_price: Floats
    # The congestion part of a price is what these two leave of it.
    energy_price: Floats | None = None
    loss_price: Floats | None = None
    line_mw: Floats | None = None
    line_loss_mw: Floats | None = None
    shadow_price: Floats | None = None
    # The public demand curve, signed like a participant.
    demand_mw: float = 0.0
    demand_payment: float = 0.0
    # The largest mismatch left in any balance.
    imbalance_mw: float = 0.0
    # Standard errors, where payments are estimated by sampling.
    payment_error: Floats | None = None
    # False if other prices would clear this dispatch too.
    unique_prices: bool = True
    # In a market of several periods: a row of `demand_mw` and `demand_payment` for each.
    demand_by_period: Floats | None = None
    # Under vcg: how much more load is shed without an owner, shared among its plants.
    shed_without_mw: Floats | None = None
    # The parts of `payment` by name, and those of the demand curve's by period.
    charges: Mapping[str, Floats] = field(default_factory=dict)
    demand_charges: Mapping[str, Floats] = field(default_factory=dict)
    # By reserve: what each participant holds, and the price in each period.
    reserve_mw: Mapping[str, Floats] = field(default_factory=dict)
    reserve_price: Mapping[str, Floats] = field(default_factory=dict)
    # The rest are set only if the ISO decides who runs. `on` is 1 or 0, or NaN for what is no
    # plant. `off_h` is the time off before a start, and NaN where there is no start.
    on: Floats | None = None
    off_h: Floats | None = None
    # In $/h, with a start spread over its period and a lost opportunity over the horizon.
    offered_cost: Floats | None = None
    lost_opportunity: Floats | None = None
    # The shares of the horizon's cost that the search, and the hull's prices, leave in doubt.
    mip_gap: float | None = None
    hull_gap: float | None = None

    @property
    def demand_mw_by_period(self) -> Floats:
        by_period = self.demand_by_period
        return floats(self.demand_mw) if by_period is None else by_period[:, 0]

    @property
    def budget_surplus(self) -> float:
        """The $/h that the ISO is left in one period."""
        return 0.0 - math.fsum([*self.payment.tolist(), self.demand_payment])

    def named_charges(self, price: Floats) -> Mapping[str, Floats]:
        """`charges`, or if it names none: energy at each participant's `price`, and a rent."""
        if self.charges:
            return self.charges
        energy = np.where(np.isfinite(price), price, 0.0) * self.mw
        return {"energy": energy, "rent": self.payment - energy}

    def charged(self, name: str, amounts: Floats, demand: Floats | None = None) -> "Outcome":
        """With one more charge: $/h received by participant, and by the demand curve by period."""
        outcome = replace(
            self,
            payment=self.payment + amounts,
            charges={**self.charges, name: self.charges.get(name, 0.0) + amounts},
        )
        if demand is None:
            return outcome
        by_period = self.demand_by_period
        return replace(
            outcome,
            demand_payment=self.demand_payment + demand.item(0),
            demand_by_period=None if by_period is None else by_period + np.outer(demand, (0, 1)),
            demand_charges={**self.demand_charges, name: self.demand_charges.get(name, 0) + demand},
        )


class Mechanism(ABC):
    """The ISO's side of a mechanism, for the market of one period or one horizon.

    The constructor raises NotApplicable if the market does not suit it. `n` is always a position
    in `market.participants`: a plant in a period. The ISO bundles the plants of one owner.
    """

    # The processes that can run this mechanism, its default first.
    processes: ClassVar[tuple[str, ...]]
    # A market with any other is refused.
    features: ClassVar[frozenset[Feature]] = frozenset()
    # If False, the dispatch ignores the lines, DC lines included, and may overload them.
    uses_lines: ClassVar[bool] = True
    # If True, and it uses the lines, no outcome settles unless it keeps to `line_physics`.
    # Otherwise the result lists the lines that it overloads. None is for one that does not say.
    keeps_lines: ClassVar[bool | None] = None
    # The oldest revision of the protocol whose clients can play it.
    least_revision: ClassVar[int] = 0
    has_parallel_markets: ClassVar[bool] = False

    def __init__(self, market: Market) -> None:
        self.market = market
        # What a user should know about this run, such as that the lines are ignored.
        self.notes: tuple[str, ...] = ()

    @classmethod
    def for_process(cls, market: Market, process: str) -> Self:
        """Override this if what a participant must be told depends on the process."""
        return cls(market)

    @classmethod
    def keeps_rent(cls, market: Market) -> bool:
        """Whether the ISO is left the congestion rent, from which it can pay rights."""
        return False

    def successor(self, market: Market, process: str) -> Self:
        """The rules for the next period. Override this to keep work that no outcome depends on."""
        return type(self).for_process(market, process)

    def line_physics(self) -> "Physics":
        """The laws and limits of the lines that it keeps."""
        # Not at the top, since a producer imports this module and needs no solver.
        from mechanisms.dispatch.physics import Physics

        return Physics.of(self.market.grid, self.market.losses)

    @abstractmethod
    def terms(self, n: int) -> Fields:
        """The public data that participant n needs to work out its payoff, and no more."""

    def labels(self, n: int) -> tuple[str, ...]:
        """Names for the entries of participant n's message."""
        return ()

    @abstractmethod
    def check(self, n: int, message: Message) -> None:
        """Raise BadMessage unless the message, known to be finite, is in n's message space."""

    def check_linked(self, links: Sequence[Link], messages: Mapping[int, Message]) -> None:
        """Raise BadMessage if one owner's messages, by participant, cannot keep its links."""
        return

    @abstractmethod
    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        """The outcome function. Power and money depend on the profile alone.

        `multipliers` are those of the confirmed call, and serve only to report prices.
        May raise Infeasible, or NotApplicable if the bids show that it cannot be priced.
        """

    def decide(self, profile: Profile) -> Fields:
        """The result of any search that the outcome needs. It is journalled, and never repeated."""
        return {}

    def settle_decided(self, profile: Profile, decided: Fields) -> Outcome:
        """In place of `outcome`, if `decide` gave anything. Raises BadMessage if that is wrong."""
        raise NotImplementedError

    @abstractmethod
    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        """The views from which each participant recomputes its own settlement."""


class Negotiated(Mechanism):
    """A mechanism whose participants iterate to a Nash equilibrium and confirm it."""

    processes: ClassVar[tuple[str, ...]] = ("guided", "local")
    # $/MWh. If set, this scales every allowed gain, and so nothing that anyone says does.
    gain_scale: float | None = None

    @abstractmethod
    def opening(self) -> Profile:
        """The messages that stand before anyone has spoken."""

    @abstractmethod
    def views(self, profile: Profile) -> Views: ...

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        return self.views(profile)

    @abstractmethod
    def plan(self, curves: Sequence[Curve]) -> Plan:
        """Clear the market on one curve for each of `market.choosers`.

        The curves are guesses, so raise Infeasible only if no curves at all could clear.
        """

    @abstractmethod
    def consensus(self) -> Consensus:
        """The market split into small problems. Raises NotApplicable if they are not small."""

    @abstractmethod
    def hints(self, multipliers: Floats) -> Views:
        """Each participant's share of the multipliers, from which it bounds its gain."""

    def link_prices(self, multipliers: Floats) -> Floats:
        """The multipliers of `market.links`."""
        return EMPTY

    def bus_prices(self, plan: Plan) -> Floats:
        return self.outcome(plan.profile, plan.multipliers).bus_price

    def clearing_prices(
        self, plan: Plan, marginals: "Marginals", noise_mw: float
    ) -> PriceChoice | None:
        """The prices that would clear this plan, given these marginal costs by participant."""
        return None

    def public_gains(self, profile: Profile, multipliers: Floats) -> Floats:
        """By message, the part of a bound on gain that needs no cost: all of it but the regret."""
        return np.zeros(len(profile))

    def breach(self, profile: Profile, outcome: Outcome) -> tuple[float, str]:
        """The most MW by which the messages are unphysical in ways that the outcome hides."""
        return outcome.imbalance_mw, "a balance"

    def vet(self, profile: Profile, multipliers: Floats) -> None:
        """Raise NoEquilibrium or Infeasible if a profile at rest must not be called."""
        return

    def diagnose(self, profile: Profile) -> str:
        """A sentence on why a negotiation that ended on this profile failed, if it shows."""
        return ""


class Planner(Protocol):
    """What the `guided` process needs of a market. `Negotiated` explains each part."""

    market: Market
    uses_lines: ClassVar[bool]

    def opening(self) -> Profile: ...

    def plan(self, curves: Sequence[Curve]) -> Plan: ...

    def bus_prices(self, plan: Plan) -> Floats: ...

    def clearing_prices(
        self, plan: Plan, marginals: "Marginals", noise_mw: float
    ) -> PriceChoice | None: ...


class Seat(ABC):
    """A participant's side of a mechanism: its own payoff, from its brief and its view.

    Imports numpy at most until a method needs more. Malformed fields raise BadMessage.
    """

    def __init__(self, brief: Brief) -> None:
        self.brief = brief

    @abstractmethod
    def answer(self, supply: Supply, quote: Quote) -> Answer:
        """What an honest participant with this supply says, under the brief's process."""

    @abstractmethod
    def settle(self, message: Message, view: Fields) -> tuple[float, float]:
        """This participant's MW and payment in $/h."""

    def completed(self, posed: Supply, true: Supply) -> Supply:
        """A strategy's pose, with whatever this mechanism needs and the strategy left out."""
        return posed

    @classmethod
    def horizon_objection(cls, run: Sequence[tuple[Self, Receipt]]) -> str:
        """What is wrong with one plant's receipts taken together, though each adds up alone."""
        return ""

    def wanted_mw(self, supply: Supply, quote: Quote) -> tuple[float, Fields]:
        """The best output at a quote, and a report if a whole range of prices would draw it.

        The ISO sees as much for an output at a bound, but not for one at a step of the cost.
        If the quote asks only for a direction, this is the quoted output and that direction.
        """
        mw = supply.best_mw(quote.price, quote.mw, quote.stiffness)
        low_mw, high_mw = self.brief.min_mw, self.brief.max_mw
        if not low_mw < mw < high_mw:
            return mw, {}
        if quote.direction_only:
            if abs(mw - quote.mw) > quote.slack_mw:
                return min(max(quote.mw, low_mw), high_mw), {WANTS: floats(np.sign(mw - quote.mw))}
            # A cost equal to the price is drawn off its bound by round-off alone.
            for end_mw in (low_mw, high_mw):
                if abs(end_mw - quote.mw) <= quote.slack_mw:
                    return end_mw, {}
        return mw, {ON_STEP: floats(1)} if supply.has_step_at(mw) else {}

    def disclosed(self, quote: Quote, answer: Answer) -> Iterator[Shown]:
        """What an answer shows of a marginal cost. A sealed bid is no answer to a quote."""
        if quote.stiffness:
            reported = answer.report.get("price", EMPTY)
            price = reported[0] if len(reported) else quoted_price(quote, answer.mw)
            yield Shown(answer.mw, price, int(answer.report.get(WANTS, (0,))[0]))

    def gain_bound(self, supply: Supply, call: Call) -> float:
        """An upper bound, in $/h, on what any other message could gain."""
        raise NotImplementedError(f"{self.brief.mechanism} has no confirmation")

    def best_response(self, supply: Supply, message: Message, view: Fields) -> Answer:
        """The message that pays best if the others keep theirs."""
        raise NotImplementedError(f"{self.brief.mechanism} shows no other party's message")
