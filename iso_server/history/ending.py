"""The public account of how one period ended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from mechanisms.arrays import Floats
from mechanisms.design import Clearing
from mechanisms.exchange import Status
from mechanisms.interface import Outcome

RULE_REFUSED = "a participant kept refusing the prices that the price rule picks"


class ShownPoint(NamedTuple):
    """What an answer showed of a supply curve.

    Inside the range, `price` is a marginal cost at `mw`. At the minimum it is a floor on the
    marginal cost there, and at the maximum a ceiling.
    """

    mw: float
    price: float

    def least_size(self, min_mw: float, max_mw: float) -> float:
        """A size that the marginal cost must reach somewhere in this range."""
        if self.mw <= min_mw:
            return max(self.price, 0.0)
        return max(-self.price, 0.0) if self.mw >= max_mw else abs(self.price)


class Direction(NamedTuple):
    """At `price` it would make more than `mw` (`wants` is 1) or less (-1), inside its range."""

    mw: float
    price: float
    wants: int


class Difference(NamedTuple):
    """Its report that `other_mw` would cost this many $/h more than `real_mw`."""

    real_mw: float
    other_mw: float
    cost: float


Disclosed: TypeAlias = ShownPoint | Direction | Difference


class DcFlow(NamedTuple):
    """A DC line's flow in one period.

    `mw` leaves the line's `from_bus`. `rent` is what it earns at the bus prices, in $/h.
    """

    mw: float
    loss_mw: float
    rent: float


class Residuals(NamedTuple):
    """How far the answers to one round were from rest: the largest gap of each kind."""

    output_mw: float
    price: float
    imbalance_mw: float


@dataclass(frozen=True, eq=False)
class StageSchedule:
    """What one stage gave in a period, or in one interval of it, in the ending's order."""

    stage: str
    interval: int | None
    hours: float
    mw: Floats
    bus_price: Floats
    demand_mw: float

    @classmethod
    def of(cls, clearing: Clearing, hours: float, outcome: Outcome) -> "StageSchedule":
        stage, _, interval = clearing
        return cls(stage.name, interval, hours, outcome.mw, outcome.bus_price, outcome.demand_mw)


@dataclass(frozen=True, eq=False)
class Ending:
    """How one period ended, as the ISO knows it.

    `participants` gives the order of the outcome's arrays; the dropped are not in it.
    """

    period: int
    status: Status
    process: str
    participants: tuple[str, ...]
    rounds: int = 0
    reason: str = ""
    # Set if and only if the status is "settled".
    outcome: Outcome | None = None
    # Each confirming owner's bound on its gain, and the most allowed, in $/h over the horizon.
    gains: Mapping[str, tuple[float, float]] | None = None
    trace: tuple[Residuals, ...] = ()
    disclosed: Mapping[str, tuple[ShownPoint, ...]] = field(default_factory=dict)
    # Who was left out, and why.
    dropped: Mapping[str, str] = field(default_factory=dict)
    # By bus, if infeasible; negative for a surplus.
    shortfall_mw: Mapping[str, float] = field(default_factory=dict)
    # By participant: a physical dispatch that no payment backs, if not converged.
    advice_mw: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The mechanism refused the market or a bid: the user's error, not a failure to converge.
    bad_input: bool = False
    # By store: its level at the end of the period, settled or not, and the MW that it discharged.
    levels_mwh: Mapping[str, float] = field(default_factory=dict)
    discharge_mw: Mapping[str, float] = field(default_factory=dict)
    dc_flows: Mapping[str, DcFlow] = field(default_factory=dict)
    # At the end of a horizon, by plant: for how long it has been on, or if negative off.
    held_h: Mapping[str, float] = field(default_factory=dict)
    directions: Mapping[str, tuple[Direction, ...]] = field(default_factory=dict)
    differences: Mapping[str, tuple[Difference, ...]] = field(default_factory=dict)
    # Under a design that keeps no lines: the flow on each line that is over its limits.
    overloads_mw: Mapping[str, float] = field(default_factory=dict)
    # Each stage in turn, if there are several.
    stages: tuple[StageSchedule, ...] = ()
