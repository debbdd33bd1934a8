"""How a session is run, and the limits that hold in every session."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from mechanisms.design import Design, design_of
from mechanisms.errors import InputError
from mechanisms.model.market import SLIVER_MW, Market, Period, has_range

MAX_PARTICIPANTS = 200_000
MAX_ROUNDS = 100_000
MAX_PERIODS = 100_000
# A month of hours. A store's constraints grow with the square of this.
MAX_HORIZON = 744
# By one participant: calls declined in one period, and changes of message in one round.
MAX_DECLINES = 10
MAX_REPLACEMENTS = 16


@dataclass(frozen=True)
class Settings:
    """None means the default of the mechanism (for `process`) or of the process."""

    process: str | None = None
    tolerance: float | None = None
    max_rounds: int | None = None
    # Multiplies the process's own stiffness. Softer hides more of a cost and takes more rounds.
    stiffness: float | None = None
    # With answers outstanding, the ISO quotes again once none has arrived for this long.
    requote_s: float = 0.25
    join_timeout_s: float = 600.0
    answer_timeout_s: float = 60.0
    on_absence: Literal["abort", "continue"] = "abort"
    # How much of a cost the quotes may draw out. None is "any"; see `across_processes`.
    disclosure: Literal["least", "any"] | None = None

    def __post_init__(self) -> None:
        for name in ("stiffness", "requote_s", "join_timeout_s", "answer_timeout_s"):
            if (value := getattr(self, name)) is not None and not 0 < value <= 1e9:
                raise InputError(f"{name} must be a positive number, at most 1e9, not {value}")
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance}")
        if self.max_rounds is not None and not 1 <= self.max_rounds <= MAX_ROUNDS:
            raise InputError(f"max_rounds must be from 1 to {MAX_ROUNDS:,}, not {self.max_rounds}")
        if self.on_absence not in ("abort", "continue"):
            raise InputError(f"on_absence must be 'abort' or 'continue', not {self.on_absence!r}")
        if self.disclosure not in (None, "least", "any"):
            raise InputError(f"disclosure must be 'least' or 'any', not {self.disclosure!r}")

    def across_processes(self) -> "Settings":
        """With the default that holds where a process boundary keeps the costs private."""
        if self.disclosure is None and self.stiffness is None:
            return replace(self, disclosure="least")
        return self


@dataclass(frozen=True)
class Agenda:
    """All that the ISO is given: a public market, the periods to trade, and the settings."""

    market: Market
    periods: tuple[Period, ...] = (Period(),)
    settings: Settings = Settings()
    # How many periods are cleared together. The last horizon may be shorter.
    horizon: int = 1

    def __post_init__(self) -> None:
        if len(self.market.participants) > MAX_PARTICIPANTS:
            count = len(self.market.participants)
            raise InputError(f"{count:,} participants is over the limit of {MAX_PARTICIPANTS:,}")
        if not 1 <= len(self.periods) <= MAX_PERIODS:
            raise InputError(f"a session has 1 to {MAX_PERIODS:,} periods, not {len(self.periods)}")
        if not 1 <= self.horizon <= MAX_HORIZON:
            raise InputError(f"a horizon has 1 to {MAX_HORIZON} periods, not {self.horizon}")

    @cached_property
    def design(self) -> Design:
        """Raises NotApplicable if the mechanism cannot take the market's stages or rights."""
        design = design_of(self.market, self.periods)
        if not (self.market.contracts or self.market.rights):
            return design
        # Not at the top, since the test of rights needs a solver that is slow to load.
        from mechanisms.sealed.stages.hedges import hedges

        return replace(design, charges=(*design.charges, *hedges(self.market)))

    @cached_property
    def owners_with_choice(self) -> frozenset[str]:
        return frozenset(self.roster())

    @cached_property
    def linked_plants(self) -> tuple[str, ...]:
        return tuple(party.id for party in self.market.participants if party.is_linked)

    @cached_property
    def links_periods(self) -> bool:
        """Whether what happens in one period can bear on another."""
        return self.horizon > 1 or bool(self.linked_plants) or self.market.commitment == "optimal"

    def across_processes(self) -> "Agenda":
        return replace(self, settings=self.settings.across_processes())

    def binding(self) -> "Agenda":
        """Without the time limits, which an operator may change when resuming a session."""
        timeless = replace(self.settings, requote_s=1.0, join_timeout_s=1.0, answer_timeout_s=1.0)
        return replace(self, settings=replace(timeless, stiffness=timeless.stiffness or 1.0))

    def roster(self) -> tuple[str, ...]:
        """Every owner that has a choice in some period, and so needs a process and credentials."""
        plants = set(self.plants_with_choice())
        return tuple(dict.fromkeys(p.owner for p in self.market.participants if p.id in plants))

    def plants_with_choice(self) -> tuple[str, ...]:
        def chooses(name: str, min_mw: float, max_mw: float) -> bool:
            return has_range(min_mw, max_mw) or (min_mw > SLIVER_MW and name in stoppable)

        stoppable = self.market.stoppable
        usually = {p.id for p in self.market.participants if chooses(p.id, p.min_mw, p.max_mw)}
        ever: set[str] = set()
        real = (p.as_it_happened(k) for p in self.periods for k in range(len(p.real_time)))
        for period in (*self.periods, *real):
            freed = {
                name for name, (low, high) in period.ranges_mw.items() if chooses(name, low, high)
            }
            ever |= (usually.difference(period.ranges_mw) | freed).difference(period.absent)
        return tuple(party.id for party in self.market.participants if party.id in ever)
