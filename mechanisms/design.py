"""A design: the stages in which a horizon is cleared, and the rules that add charges to the first.

The first stage is a mechanism's own. Each later one is another exchange of sealed bids, on a
market that follows from the stages before it. Money moves once, when the last has cleared.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.errors import NotApplicable
from mechanisms.exchange import FIRST_STAGE, Message
from mechanisms.horizon.stack import Horizon
from mechanisms.interface import Mechanism, Outcome, Profile
from mechanisms.model.assets.plant import Participant
from mechanisms.model.market import Market, Period
from mechanisms.registry import rules_class


class Stage:
    """Messages in, a schedule and prices out. This class itself is every design's first stage."""

    name = FIRST_STAGE
    # If False, nobody is asked, and `standing_message` speaks for all.
    takes_offers = True
    # Whether it clears each real-time interval by itself, and not the horizon at once.
    clears_intervals = False

    def clearings(self, periods: Sequence[Period]) -> list["Clearing"]:
        if not self.clears_intervals:
            return [Clearing(self)]
        counts = (len(period.real_time) or 1 for period in periods)
        return [Clearing(self, t, k) for t, count in enumerate(counts) for k in range(count)]

    def horizon(self, clearing: "Clearing", earlier: Sequence["Cleared"]) -> Horizon:
        """What a later stage clears. By default, the first stage's market again."""
        return earlier[0].horizon

    def rules(
        self, market: Market, earlier: Sequence["Cleared"], previous: Mechanism | None
    ) -> Mechanism:
        """A later stage's rules. `previous` are its last, which save work and change nothing."""
        raise NotImplementedError

    def standing_message(self, plant: Participant, first: Message | None, whole: bool) -> Message:
        """What speaks for a plant that is not asked, or is silent. `first` is its first bid.

        With `whole`, it must cover the plant's whole range, since less left no dispatch.
        """
        raise NotImplementedError


class Clearing(NamedTuple):
    """A stage on a whole horizon, or on one interval of the period at this place in it."""

    stage: Stage
    period: int = 0
    interval: int | None = None


@dataclass(frozen=True)
class Cleared:
    """A clearing that is over, as the later ones know it."""

    clearing: Clearing
    horizon: Horizon
    profile: Profile
    outcome: Outcome

    def position(self, plant: str, period: int, side: str = "") -> int | None:
        return self._positions.get((plant, period, side))

    def mw(self, plant: str, period: int, side: str = "") -> float:
        return 0.0 if (n := self.position(plant, period, side)) is None else self.outcome.mw.item(n)

    @cached_property
    def _positions(self) -> dict[tuple[str, int, str], int]:
        plants = self.horizon.market.participants
        return {(plant.id, plant.period, plant.side): n for n, plant in enumerate(plants)}


@dataclass
class Account:
    """One period's settlement. Every outcome is in the order of `market`.

    `outcome` has the first stage's prices, the last stage's power, and the charges so far.
    """

    market: Market
    hours: float
    first: Outcome
    # The last stage's, for each of its intervals: a share of the period, a market, an outcome.
    last: Sequence[tuple[float, Market, Outcome]]
    outcome: Outcome

    def charge(self, name: str, amounts: Floats, demand: float = 0.0) -> None:
        """Add $/h received, by participant and by the demand curve."""
        of_demand = None if self.market.demand is None else floats(demand)
        self.outcome = self.outcome.charged(name, amounts, of_demand)


class ChargeRule(ABC):
    """Makes named charges from the outcomes of the stages, and changes no schedule."""

    @abstractmethod
    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        """Charge the periods of one horizon. Returns a note, perhaps empty, for each or none."""

    def parties(self) -> Sequence[str]:
        """Participants and firms that it charges even while they are absent, or at 0 MW."""
        return ()

    def terms(self, plant: Participant) -> Fields:
        """What a plant's brief says of it."""
        return {}


@dataclass(frozen=True)
class Design:
    stages: tuple[Stage, ...] = (Stage(),)
    charges: tuple[ChargeRule, ...] = ()

    def clearings(self, periods: Sequence[Period]) -> list[Clearing]:
        return [clearing for stage in self.stages for clearing in stage.clearings(periods)]


class Staged(Mechanism):
    """A mechanism that other stages may follow. Any other is a design of one stage."""

    @classmethod
    @abstractmethod
    def design(cls, market: Market, periods: Sequence[Period]) -> Design:
        """For a whole session on this base market. May raise NotApplicable."""


def design_of(market: Market, periods: Sequence[Period]) -> Design:
    """The design of the market's mechanism. Raises NotApplicable."""
    rules = rules_class(market.mechanism)
    design = rules.design(market, periods) if issubclass(rules, Staged) else Design()
    has_intervals = any(stage.clears_intervals for stage in design.stages)
    if not has_intervals and any(period.real_time for period in periods):
        raise NotApplicable(f"{market.mechanism} has no real-time stage; use nodal or uniform")
    return design
