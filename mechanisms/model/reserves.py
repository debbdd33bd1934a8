"""The upward reserves that the ISO buys along with energy."""

from dataclasses import dataclass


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
