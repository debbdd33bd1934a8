"""The part of a scenario that is cleared at once, on which a study plays real sessions."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

from iso_server.market.horizons import horizon_of
from mechanisms.errors import InputError
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Cost, Supply
from mechanisms.model.market import Market, Period
from mechanisms.sealed.auction import bid_cap
from nashgrid.api import run
from nashgrid.files.syntax.names import unknown
from nashgrid.result import Result
from nashgrid.scenario import Scenario, require_costs
from nashgrid.studies.moves import HONEST, Moves
from producer_client.producer import Recipe
from producer_client.strategies.offer import MAX_FACTOR
from producer_client.strategy import Strategy

_FINEST = 100
# Shipped strategies that bid alike whatever came before.
_MEMORYLESS = ("honest", "markup", "withholding", "claim", "offer")
# Fields of a market or a period whose use takes more than one convex clearing and its payment.
_UNMODELLED = ("commitment", "reserves", "real_time", "contracts", "rights")


@dataclass(frozen=True)
class StudyMarket:
    """A user's costs and strategies stay recipes until a worker plays them: only those travel."""

    scenario: Scenario
    # The first period of the horizon that is studied.
    period: int = 0
    # Narrows the claims that are tried, below the bid cap.
    max_markup: float | None = None
    # Owners whose own strategies are set aside. They play honestly, or make the moves given.
    players: frozenset[str] = frozenset()
    # What honest play is, where a mechanism's seat cannot know that alone.
    honest_moves: Moves = field(default_factory=dict)
    # Multiplies every grid of a search, and its budget.
    refine: int = 1
    # Whether every period is studied, and not one horizon.
    is_whole: bool = False
    # By the wall clock. A search then stops, and gives its best so far.
    deadline: float = math.inf

    @classmethod
    def of(
        cls, scenario: Scenario, period: str | int | None, max_markup: float | None, refine: int = 1
    ) -> Self:
        """`period` is a label, a position from 1, or "all". The default is the first."""
        if max_markup is not None and not 1 < max_markup <= MAX_FACTOR:
            raise InputError(
                f"the largest markup must be over 1 and at most {MAX_FACTOR:,.0f}, not {max_markup}"
            )
        if not isinstance(refine, Integral) or not 1 <= int(refine) <= _FINEST:
            raise InputError(f"refine must be a whole number from 1 to {_FINEST}, not {refine!r}")
        agenda = scenario.agenda
        require_costs(scenario)
        places = {str(k + 1): k for k in range(len(agenda.periods))}
        labels = {each.label: k for k, each in enumerate(agenda.periods) if each.label}
        is_whole = period == "all" and period not in labels
        place = 0 if period is None or is_whole else (places | labels).get(str(period))
        if place is None:
            raise InputError(unknown("period", str(period), labels or places))
        # A market that went on without a refused producer would be another market.
        strict = scenario.with_options(on_absence="abort")
        return cls(
            strict, place - place % agenda.horizon, max_markup, refine=refine, is_whole=is_whole
        )

    @property
    def periods(self) -> tuple[Period, ...]:
        agenda = self.scenario.agenda
        return agenda.periods[self.period : None if self.is_whole else self.period + agenda.horizon]

    @property
    def hours(self) -> float:
        return math.fsum(period.hours for period in self.periods)

    @property
    def labels(self) -> list[str]:
        return [p.label or str(k) for k, p in enumerate(self.periods, start=self.period + 1)]

    @cached_property
    def carries_state(self) -> bool:
        """Whether what happens in one of the scenario's horizons bears on the next."""
        agenda = self.scenario.agenda
        return len(agenda.periods) > agenda.horizon and (
            "commitment" in self.unmodelled
            or any(period.ramps_mw_per_h for period in agenda.periods)
            or any(replace(p, energy_mwh=None).is_linked for p in agenda.market.participants)
        )

    @property
    def is_cut_off(self) -> bool:
        """Whether a lie could pay in periods that are not studied."""
        return self.carries_state and not self.is_whole

    def parts(self) -> list[Self]:
        """The stretches of periods in which lies can be sought apart, in order."""
        agenda, strategies = self.scenario.agenda, map(self.strategy, self.owners)
        may_learn = not all(
            isinstance(own, Recipe) and own.file is None and own.name in _MEMORYLESS
            for own in strategies
        )
        has_links = agenda.linked_plants or any(p.ramps_mw_per_h for p in agenda.periods)
        size = agenda.horizon if has_links or self.unmodelled else 1
        if len(self.periods) <= size or self.carries_state or may_learn:
            return [self]
        apart = replace(self, is_whole=False).with_options(horizon=size)
        starts = range(self.period, self.period + len(self.periods), size)
        return [replace(apart, period=k).alone() for k in starts]

    def alone(self) -> Self:
        """With no other periods in its scenario, which then travels light."""
        scenario, first = self.scenario, self.period
        periods = [
            replace(p, label=name) for p, name in zip(self.periods, self.labels, strict=True)
        ]
        producers = dict(scenario.producers)
        for name, producer in producers.items():
            if changes := producer.cost_changes:
                due = sorted(k for k in changes if k < first + len(periods))
                producers[name] = replace(
                    producer, cost_changes={max(k - first, 0): changes[k] for k in due}
                )
        agenda = replace(scenario.agenda, periods=tuple(periods))
        scenario = Scenario(agenda, producers, firms=scenario.firms)
        return replace(self, scenario=scenario, period=0, is_whole=True)

    @cached_property
    def markets(self) -> tuple[Market, ...]:
        return tuple(period.apply(self.scenario.agenda.market) for period in self.periods)

    @property
    def market(self) -> Market:
        return self.markets[0]

    @cached_property
    def cleared_market(self) -> Market:
        """As the mechanism sees it, with DC lines and load that may be shed as plants."""
        return horizon_of(self.scenario.agenda, self.period).market

    @property
    def is_linked(self) -> bool:
        """Whether more than its own range limits some plant's output."""
        return len(self.periods) > 1 or any(
            party.storage or party.energy_mwh is not None or party.initial_mw is not None
            for party in self.market.participants
        )

    @cached_property
    def unmodelled(self) -> tuple[str, ...]:
        """The market's features that only a real session knows, so that no search is exact."""
        market = self.scenario.agenda.market
        used = [
            name
            for name in _UNMODELLED
            for part in (market, *self.periods)
            if getattr(part, name, None) not in (None, (), {}, "fixed")
        ]
        # A session refuses by name a mechanism that fails to load, or has no design for this.
        with suppress(InputError):
            design = self.scenario.agenda.design
            used += ["stages"] * (len(design.stages) > 1) + ["charges"] * bool(design.charges)
        return tuple(dict.fromkeys(used))

    @property
    def offering_stages(self) -> tuple[str, ...]:
        """The names of the stages in which a bidder is asked for an offer."""
        return tuple(s.name for s in self.scenario.agenda.design.stages if s.takes_offers)

    @cached_property
    def bid_cap(self) -> float:
        """The sealed-bid mechanisms' cap, to which a study holds every mechanism."""
        return bid_cap(self.market)

    @property
    def label(self) -> str:
        labels = self.labels
        if len(self.scenario.agenda.periods) == 1:
            return self.periods[0].label
        return labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"

    @property
    def notes(self) -> tuple[str, ...]:
        count, notes = len(self.scenario.agenda.periods), self.scenario.warnings
        if count > len(self.periods):
            this = f"this is {self.label} alone"
            notes += (f"of the scenario's {count} periods {this}; --period picks another, or all",)
        if len(self.periods) > 1:
            notes += ("figures in $/h are means over the periods",)
        if self.is_cut_off and self.period:
            notes += ("ramps, stores and commitment start here as they do in the first period",)
        return notes

    @cached_property
    def plants(self) -> dict[str, Participant]:
        """Everyone with a choice in some period, as it is in the one of its widest range."""
        plants: dict[str, Participant] = {}
        for party in (p for market in self.markets for p in market.participants if p.has_choice):
            known = plants.get(party.id, party)
            plants[party.id] = max(party, known, key=lambda p: p.max_mw - p.min_mw)
        return plants

    @cached_property
    def owners(self) -> dict[str, list[str]]:
        """By firm or lone plant, its plants that have a choice."""
        owners: dict[str, list[str]] = {}
        for party in self.plants.values():
            owners.setdefault(party.owner, []).append(party.id)
        return owners

    def plants_of(self, owners: Iterable[str]) -> list[str]:
        return [plant for owner in owners for plant in self.owners[owner]]

    def holdings(self, owners: Iterable[str]) -> list[str]:
        """All that these owners profit from, plants with a fixed output included."""
        wanted = set(owners)
        parties = (party for market in self.markets for party in market.participants)
        return list(dict.fromkeys(party.id for party in parties if party.owner in wanted))

    def strategy(self, owner: str) -> Strategy | Recipe:
        return HONEST if owner in self.players else self.scenario.party(owner).strategy

    def refuse_manual_bids(self) -> None:
        for owner in self.owners:
            if isinstance(own := self.strategy(owner), Recipe) and own.name == "manual":
                raise InputError(f"{owner} bids by hand, and a study plays hundreds of sessions")

    def cost(self, plant: str, offset: int = 0) -> Cost:
        return self.scenario.producers[plant].cost_in(self.period + offset)

    def supply(self, plant: str) -> Supply:
        party = self.plants[plant]
        return Supply(self.cost(plant), party.min_mw, party.max_mw)

    def with_options(self, **options: Any) -> Self:
        return replace(self, scenario=self.scenario.with_options(**options))

    def with_market(self, **changes: Any) -> Self:
        agenda = self.scenario.agenda
        agenda = replace(agenda, market=replace(agenda.market, **changes))
        return replace(self, scenario=replace(self.scenario, agenda=agenda))

    def with_periods(self, periods: Iterable[Period]) -> Self:
        agenda = replace(self.scenario.agenda, periods=tuple(periods))
        return replace(self, scenario=replace(self.scenario, agenda=agenda))

    def with_auction(self, **changes: Any) -> Self:
        return self.with_market(auction=replace(self.market.auction, **changes))

    def with_loads(self, loads: Iterable[Participant]) -> Self:
        """With these fixed loads too, which no period scales."""
        added, agenda = tuple(loads), self.scenario.agenda
        pinned = {load.id: (load.min_mw, load.max_mw) for load in added}
        periods = list(agenda.periods)
        first = periods[self.period]
        periods[self.period] = replace(first, ranges_mw={**first.ranges_mw, **pinned})
        more = self.with_market(participants=agenda.market.participants + added)
        return more.with_periods(periods)

    def strategies(self, moves: Moves) -> dict[str, Recipe]:
        """By owner, the shipped strategy that makes these moves."""
        moves = {**self.honest_moves, **moves}
        recipes = {}
        for owner, plants in self.owners.items():
            if own := {plant: moves[plant].options for plant in plants if plant in moves}:
                alone = moves[owner].recipe if plants == [owner] else None
                recipes[owner] = alone or Recipe("offer", options={"plants": own})
        return recipes

    def play(self, strategies: Mapping[str, Strategy | Recipe], plays: int = 1) -> Result:
        """A real session, in which these owners have these strategies."""
        scenario = self.scenario
        chosen = {**dict.fromkeys(self.players, HONEST), **strategies}
        producers = {
            name: replace(
                producer,
                cost=self.cost(name),
                strategy=chosen.get(name, producer.strategy),
                cost_changes={k: self.cost(name, k) for k in range(1, len(self.periods))},
            )
            for name, producer in scenario.producers.items()
        }
        firms = {name: chosen[name] for name in chosen.keys() - producers.keys()}
        agenda = replace(scenario.agenda, periods=self.periods)
        alone = Scenario(agenda, producers, firms={**scenario.firms, **firms})
        return run(alone.repeated(plays) if plays > 1 else alone, in_process=True)

    def attempt(self, strategies: Mapping[str, Recipe], plays: int = 1) -> Result:
        """As `play`, but a refusal ends as aborted."""
        try:
            return self.play(strategies, plays)
        except InputError as error:
            name, mechanism = self.market.name, self.market.mechanism
            reason = str(error).removeprefix(f"{name}: ")
            return Result("aborted", name, mechanism, process="", rounds=0, reason=reason)

    def replay(self, moves: Moves) -> Result:
        return self.attempt(self.strategies(moves))
