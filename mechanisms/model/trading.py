"""What is traded beside energy, and in later stages: reserves, borders, contracts and rights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

# The party that stands for a demand curve.
DEMAND_ID = "demand"

RedispatchRule: TypeAlias = Literal["as-offered", "market"]


@dataclass(frozen=True, slots=True)
class Border:
    """The most that two zones may trade: either way, unless the way back has its own border."""

    id: str
    from_zone: str
    to_zone: str
    mw: float


@dataclass(frozen=True, slots=True)
class Contract:
    """A contract for difference: the buyer pays the seller (`strike` − price) × `mw`.

    The price is that of `bus`, or with none, the one at which the demand curve buys.
    """

    id: str
    seller: str
    buyer: str
    mw: float
    strike: float
    bus: str | None = None


@dataclass(frozen=True, slots=True)
class Right:
    """A transmission right: the ISO pays its holder (price at `to_bus` − at `from_bus`) × `mw`."""

    id: str
    holder: str
    from_bus: str
    to_bus: str
    mw: float


@dataclass(frozen=True)
class Interval:
    """What really happened in part of a period, told as its difference from the forecast."""

    hours: float
    load_scale: float | None = None
    ranges_mw: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    lines_out: tuple[str, ...] = ()
    line_limits_mw: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Reserve:
    """`mw` of spare capacity, held on plants that are on."""

    id: str
    mw: float
    # A plant holds no more than its ramp lets it add in this many minutes.
    within_min: float | None = None
    # Only plants at these buses may hold it. None is everywhere.
    buses: tuple[str, ...] | None = None
    # $/MWh. If set, the ISO goes without what would cost more.
    shortfall_price: float | None = None
    # Set only in a horizon's market, which has a copy for each period.
    period: int = 0
