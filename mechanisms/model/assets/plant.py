"""A plant, consumer or load: a range of net injection at a bus, and its limits over time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Literal, TypeAlias

from mechanisms.errors import Infeasible
from mechanisms.exchange import LARGEST_NUMBER, Link
from mechanisms.model.assets.declaration import STRATEGY, AssetPeriod, Key, link, public
from mechanisms.model.assets.store import Storage
from mechanisms.model.priors import Prior

# Relative to the limit that is missed.
ROUND_OFF = 1e-9

Kind: TypeAlias = Literal["producer", "consumer", "load", "storage", "dc-line"]

PRODUCER_PRIVATE = {
    "cost": Key("any", "required", "Its private [cost](#costs); optional if its output is fixed"),
    "start_cost": Key("any", "0", "Private: $ for a start, or `[hours off, $]` from hot to cold"),
    "strategy": STRATEGY,
}
# The public fields that count only if the ISO decides who runs.
COMMITMENT_KEYS = ("min_up_h", "min_down_h", "initial_h", "start_mw", "stop_mw", "must_run")
CONSUMER_PRIVATE = {
    "value": Key(
        "any", "required", "Its private value of MW consumed, written like a [cost](#costs)"
    ),
    "cost": Key("any", "none", "In place of `value`: minus the value, over negative MW"),
    "strategy": STRATEGY,
}


@dataclass(frozen=True, slots=True)
class Participant:
    """A plant or a load at a bus. Its range is of net injection, so a load's is negative.

    The range is finite. A store's runs from its fastest charging to its fastest discharging.
    """

    id: str
    bus: str
    min_mw: float
    max_mw: float
    prior: Prior | None = None
    firm: str | None = None
    ramp_mw_per_h: float | None = public(
        "allowance", "`inf`", "How fast its output may rise or fall", None
    )
    ramp_down_mw_per_h: float | None = public(
        "allowance", "`ramp_mw_per_h`", "How fast it may fall", None
    )
    initial_mw: float | None = public("number", "free", "Its output before the first period", None)
    energy_mwh: float | None = public(
        "allowance", "`inf`", "The most that it produces in each horizon", None
    )
    storage: Storage | None = None
    # The part of a load that its bus's shunt draws, which no load scale changes.
    shunt_mw: float = 0.0
    # What its file called it, if known.
    kind: Kind | None = field(default=None, compare=False)
    # These three are set only in a horizon's market, which has each asset once for each period
    # and side. A store's sides are "charge" and "discharge", and a DC line's "from" and "to".
    period: int = 0
    # A marginal cost for all to see: that of a load that may be shed, or of a DC line's end.
    public_price: float | None = None
    side: str = ""
    energy_over_h: float | None = public(
        "amount",
        "one horizon",
        "The hours that `energy_mwh` is for; a shorter horizon has its share",
        None,
    )
    # The rest count only if the ISO decides who runs, or buys reserve.
    min_up_h: float | None = public("amount", "0", "The least hours on, once started", None)
    min_down_h: float | None = public("amount", "0", "The least hours off, once stopped", None)
    initial_h: float | None = public(
        "number", "free", "Hours on, or if negative off, before the first period", None
    )
    start_mw: float | None = public("allowance", "`inf`", "Most output as it starts", None)
    stop_mw: float | None = public("allowance", "`inf`", "Most output just before it stops", None)
    # With one output only, False marks a block that may be off, and None one that the ISO plays.
    must_run: bool | None = public("flag", "`false`", "Whether it must be on", None)
    holds_reserve: bool = public("flag", "`true`", "Whether it may hold reserve", True)
    # Set only in a period's market: its output is fixed, but the ISO decides whether it runs.
    is_block: bool = False

    @property
    def owner(self) -> str:
        """Whose process plays it."""
        return self.firm or self.id

    @property
    def is_fixed(self) -> bool:
        return self.min_mw == self.max_mw

    @property
    def has_choice(self) -> bool:
        """Whether it chooses on a private cost. The ISO plays everyone else."""
        return self.is_block or (self.min_mw != self.max_mw and self.public_price is None)

    @property
    def is_linked(self) -> bool:
        """Whether what it does in one period limits what it can do in another."""
        limits = self.ramp_mw_per_h, self.ramp_down_mw_per_h, self.energy_mwh, self.storage
        return limits != (None, None, None, None)

    @property
    def ramps_mw_per_h(self) -> tuple[float, float]:
        """Its usual fastest rise and fall. A period may have its own."""
        rise = math.inf if self.ramp_mw_per_h is None else self.ramp_mw_per_h
        return rise, rise if self.ramp_down_mw_per_h is None else self.ramp_down_mw_per_h

    @property
    def load_mw(self) -> float:
        """What it consumes as a fixed load, before any is shed."""
        is_load = self.min_mw == self.max_mw if self.public_price is None else self.kind == "load"
        is_load &= self.kind not in ("dc-line", "storage")
        return -self.min_mw if is_load and self.min_mw < 0 else 0.0

    @property
    def capacity_mw(self) -> float:
        return max(-self.min_mw, self.max_mw)

    @property
    def idle_mw(self) -> float:
        """The output in its range that is nearest to 0."""
        return min(max(0.0, self.min_mw), self.max_mw)

    def with_range(self, min_mw: float, max_mw: float) -> "Participant":
        """Several times quicker than `replace`, and every load needs it in every period."""
        return Participant(self.id, self.bus, min_mw, max_mw, *_after_range(self))

    def in_period(self, period: int, lost_load_price: float | None) -> Iterator["Participant"]:
        """What stands for it in one period of a horizon's market."""
        own = replace(self, period=period) if period else self
        if self.storage:
            for side, low, high in (
                ("charge", min(self.min_mw, 0), min(self.max_mw, 0)),
                ("discharge", max(self.min_mw, 0), max(self.max_mw, 0)),
            ):
                if low or high:
                    yield replace(own, min_mw=low, max_mw=high, side=side)
        elif lost_load_price is not None and self.load_mw and not self.is_linked:
            yield replace(own, max_mw=0.0, public_price=lost_load_price, kind="load")
        else:
            yield own


_after_range = attrgetter(*(part.name for part in fields(Participant)[4:]))


def ramp_links(
    party: Participant,
    steps: Sequence[AssetPeriod],
    before_mw: float | None,
    plants: Sequence[Participant],
) -> Iterator[Link]:
    """A plant that was absent, or whose last output is unknown, may start anywhere.

    Raises Infeasible at the first period whose range it cannot reach.
    """
    if all(min(step.ramp_mw) == math.inf for step in steps):
        return
    # The outputs that it could have had in the period before.
    least_mw = most_mw = before_mw or 0.0
    for last, step in zip([None, *steps], steps, strict=False):
        min_mw = sum(plants[n].min_mw for n in step.plants.values())
        max_mw = sum(plants[n].max_mw for n in step.plants.values())
        terms, start_mw = dict.fromkeys(step.plants.values(), 1.0), 0.0
        if last is not None and last.period == step.period - 1:
            terms |= dict.fromkeys(last.plants.values(), -1.0)
        elif step.period == 0 and before_mw is not None:
            start_mw = before_mw
        else:
            least_mw, most_mw = min_mw, max_mw
            continue
        name = f"the ramp of {party.id} into period {step.label}"
        rise_mw, fall_mw = step.ramp_mw
        least_mw, most_mw = least_mw - fall_mw, most_mw + rise_mw
        if most_mw < min_mw - ROUND_OFF * (1 + abs(min_mw)):
            raise Infeasible(
                f"{name} reaches at most {most_mw:.6g} MW, and it must give {min_mw:.6g}"
            )
        if least_mw > max_mw + ROUND_OFF * (1 + abs(max_mw)):
            raise Infeasible(
                f"{name} leaves at least {least_mw:.6g} MW, and it may give {max_mw:.6g}"
            )
        least_mw, most_mw = max(least_mw, min_mw), min(most_mw, max_mw)
        low = max(start_mw - fall_mw, -LARGEST_NUMBER)
        high = min(start_mw + rise_mw, LARGEST_NUMBER)
        yield link(name, terms, low, high)


def energy_links(party: Participant, steps: Sequence[AssetPeriod]) -> Iterator[Link]:
    if party.energy_mwh is not None:
        terms = {n: step.hours for step in steps for n in step.plants.values()}
        hours = math.fsum(step.hours for step in steps)
        share = min(hours / party.energy_over_h, 1.0) if party.energy_over_h else 1.0
        name = f"the energy budget of {party.id} up to period {steps[-1].label}"
        yield link(name, terms, -LARGEST_NUMBER, share * party.energy_mwh)
