"""What the session asks to have written down. Enough to resume it, and to audit it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from msgspec import Struct

from iso_server.history.ending import Difference, Direction, Ending, ShownPoint
from mechanisms.arrays import Fields, Floats
from mechanisms.exchange import Message, Receipt
from mechanisms.interface import Outcome


class Opened(Struct, frozen=True):
    """Rings were formed for the horizon that begins with a period, voiding all messages."""

    number: int
    period: int
    # That of the ISO, whose rules an audit must keep.
    revision: int = 0


class Quoted(Struct, frozen=True):
    number: int


class Heard(Struct, frozen=True):
    """A participant's new standing message, in answer to turn `number`."""

    number: int
    participant: str
    message: Message
    point: ShownPoint | None
    # Which of its plants, in the order of its brief.
    plant: int = 0
    # A size that the point proves its marginal cost to reach, in $/MWh.
    cost_shown: float = 0.0
    # What it said in place of a point.
    direction: Direction | None = None
    difference: Difference | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Called:
    """The standing messages became a profile, with `played` for the ISO's own, in their order."""

    number: int
    played: Mapping[str, Message]
    multipliers: Floats
    price_scale: float
    unique_prices: bool = True
    # What the mechanism's search found on this profile, such as who runs.
    decided: Fields = field(default_factory=dict)


class Judged(Struct, frozen=True):
    """A participant's verdict on call `number`."""

    number: int
    participant: str
    confirms: bool
    gain: float


@dataclass(frozen=True, slots=True)
class Dropped:
    participant: str
    reason: str


@dataclass(frozen=True, slots=True)
class StageCleared:
    """One of several stages, or one interval of it, is over. No money moves until `Ended`."""

    brief: int
    outcome: Outcome
    # Each seat's notice of its own schedule and price, which also holds its bid.
    receipts: Mapping[str, Receipt]


@dataclass(frozen=True, slots=True)
class FellSilent:
    """It cannot go on, but holds a position: its first bid stands in until the horizon ends.

    If its bid left a later stage with no dispatch, the first is held out over its `whole_range`.
    """

    participant: str
    reason: str
    whole_range: bool = False


@dataclass(frozen=True, slots=True)
class Ended:
    """A whole horizon in one record, so that no crash can leave part of one."""

    ending: Ending
    receipts: Mapping[str, Receipt]
    later: tuple[Ending, ...] = ()

    @property
    def endings(self) -> tuple[Ending, ...]:
        return (self.ending, *self.later)


@dataclass(frozen=True, slots=True)
class Collected:
    """The participant has all its receipts."""

    participant: str


Record: TypeAlias = (
    Opened
    | Quoted
    | Heard
    | Called
    | Judged
    | Dropped
    | StageCleared
    | FellSilent
    | Ended
    | Collected
)
