"""What goes into the session and what comes out of it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from msgspec import Struct

from iso_server.history.ending import Residuals
from iso_server.history.records import Record
from mechanisms.exchange import REVISION, FromIso, FromParticipant

Phase: TypeAlias = Literal["forming", "gathering", "negotiating", "confirming", "finished"]


class Joined(Struct, frozen=True):
    """A participant connected, or connected again. It lacks the receipts from `next_period` on."""

    participant: str
    next_period: int = 0
    revision: int = REVISION


class Left(Struct, frozen=True):
    """Its connection ended, for this `trouble` if a frame was the cause. It may come back."""

    participant: str
    trouble: str = ""


class Gone(Struct, frozen=True):
    """It will not come back: its process died."""

    participant: str
    reason: str


class Received(Struct, frozen=True):
    participant: str
    frame: FromParticipant


class Send(Struct, frozen=True):
    """Deliver this, but only once every record emitted before it is durable."""

    participant: str
    frame: FromIso


@dataclass(slots=True)
class Progress:
    """Where a session stands, for whoever watches it."""

    period: int
    phase: Phase
    rounds: int
    awaited: tuple[str, ...]
    residuals: Residuals | None
    # What the mechanism is busy with, if that takes long, and the share of cost still in doubt.
    task: str = ""
    gap: float | None = None


Event: TypeAlias = Joined | Left | Gone | Received
Effect: TypeAlias = Send | Record
