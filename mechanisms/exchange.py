"""What the ISO and a participant say to each other. `protos/market.proto` is the wire form.

An owner of several plants, or of one over several periods, has a *portfolio*. Its briefs, turns,
answers, calls and receipts hold in `plants` one of their own kind for each plant in each period.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from mechanisms.arrays import EMPTY, Fields, Floats, scalar
from mechanisms.errors import BadMessage

Status: TypeAlias = Literal["settled", "infeasible", "not_converged", "aborted"]

# No number of a real market comes near this, and squares and sums of it cannot overflow.
LARGEST_NUMBER = 1e30
# What a client understands of protocol v1. From 1 on it can play a portfolio.
REVISION = 2
# Every first or only stage has the first of these names.
STAGES = FIRST_STAGE, REDISPATCH, REAL_TIME = "day-ahead", "redispatch", "real-time"
# A field of a report: the output is at a step of the marginal cost, or at a bound that is posed.
ON_STEP = "on_step"
# A field of a report: 1 if the best output is more than the one quoted, and -1 if it is less.
WANTS = "wants"

# (hours off, $) from a hot start to a cold one. With no steps, a start is free.
StartCost: TypeAlias = tuple[tuple[float, float], ...]
MAX_START_STEPS = 16


def start_price(steps: StartCost, off_h: float) -> float:
    """The $ of the last step that `off_h` hours off have reached, or else of the first."""
    # Hours off are sums of periods, which may fall short of a step by round-off.
    reached = [price for from_h, price in steps if from_h <= off_h + 1e-9]
    return reached[-1] if reached else steps[0][1] if steps else 0.0


@dataclass(frozen=True, slots=True)
class CommitmentOffer:
    """What a plant asks besides its energy: `no_load` $/h while it is on, and $ for each start."""

    no_load: float = 0.0
    start_cost: StartCost = ()

    def start(self, off_h: float) -> float:
        return start_price(self.start_cost, off_h)


@dataclass(frozen=True, slots=True, eq=False)
class Message:
    """A point of a mechanism's message space: all that the outcome function reads.

    Network: a proposal and a ring price for each variable in scope. Pool: one output and one
    price. Sealed bid: the corners of an offer, one price alone, or one output alone. If the ISO
    decides who runs, a plant's offer has its other two parts in `commitment`.
    """

    quantities: Floats
    prices: Floats
    commitment: CommitmentOffer | None = None

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Message)
            and same_numbers(self.quantities, other.quantities)
            and same_numbers(self.prices, other.prices)
            and self.commitment == other.commitment
        )


def asks_three_parts(terms: Fields) -> bool:
    """Whether a plant with these terms must offer a start and a no-load price too."""
    return "start_cap" in terms


def is_on(view: Fields) -> bool:
    """False if a settled view says that the ISO left the plant off."""
    return "on" not in view or scalar(view, "on") > 0


def same_numbers(one: Floats, other: Floats) -> bool:
    # Messages usually come back bit for bit, and bytes compare far faster than arrays.
    return one.tobytes() == other.tobytes() or (
        len(one) == len(other) and not np.count_nonzero(one != other)
    )


SILENCE = Message(EMPTY, EMPTY)


@dataclass(frozen=True, slots=True)
class Quote:
    """The ISO's advice for one round. It binds nobody and moves no money.

    An honest participant finds its best output at `price`, tied to `mw` by `stiffness` in
    $/MWh per MW, and sends `message` unchanged if that output is within `slack_mw` of `mw`.
    `advice` holds whatever else the session's process has to say. Under `direction_only`, one whose
    best output is neither `mw` nor an end of its range may repeat the quote and report WANTS.
    """

    mw: float = 0.0
    price: float = 0.0
    stiffness: float = 0.0
    slack_mw: float = 0.0
    message: Message = field(default_factory=lambda: SILENCE)
    advice: Fields = field(default_factory=dict)
    direction_only: bool = False


@dataclass(frozen=True, slots=True)
class Answer:
    """A message, the output that its sender would like, and what else the process asks for."""

    message: Message
    mw: float = 0.0
    report: Fields = field(default_factory=dict)
    plants: tuple["Answer", ...] = ()


@dataclass(frozen=True, slots=True)
class Link:
    """A public limit that ties one owner's plants: low <= Σ coefficient · MW <= high.

    `plants` are positions: in a brief's `plants`, or in a market's participants.
    """

    name: str
    plants: tuple[int, ...]
    coefficients: tuple[float, ...]
    low: float = -LARGEST_NUMBER
    high: float = LARGEST_NUMBER


class Brief(Struct, frozen=True, kw_only=True):
    """A participant's place in one period. A new brief voids all that came before it."""

    number: int
    period: int
    period_label: str
    mechanism: str
    process: str
    participant: str
    bus: str
    min_mw: float
    max_mw: float
    seed: int
    terms: Fields
    labels: tuple[str, ...] = ()
    hours: float = 1.0
    # A store is two plants: "charge", which costs nothing, and "discharge".
    side: str = ""
    plants: tuple["Brief", ...] = ()
    links: tuple[Link, ...] = ()
    stage: str = FIRST_STAGE
    # In real time, which interval of the period this is, from 0. `hours` is then its length.
    interval: int = 0
    # In a later stage, the MW and the price that the first stage gave it.
    scheduled_mw: float | None = None
    scheduled_price: float | None = None


@dataclass(frozen=True, slots=True)
class Turn:
    """A quote, with the participant's standing message and its view of the others'."""

    brief: int
    number: int
    quote: Quote
    message: Message
    view: Fields
    acknowledged: int = 0
    plants: tuple["Turn", ...] = ()


@dataclass(frozen=True, slots=True)
class Call:
    """The question: on this numbered profile, can you gain more than `allowed_gain` $/h?"""

    brief: int
    number: int
    message: Message
    view: Fields
    hint: Fields
    allowed_gain: float
    plants: tuple["Call", ...] = ()
    # A multiplier for each link of the brief, positive where `high` binds.
    link_prices: Floats = field(default_factory=lambda: EMPTY)


@dataclass(frozen=True, slots=True)
class Receipt:
    """How a period ended for one participant. Only a settled one carries power or money.

    A portfolio's is for its whole horizon: `period` is the last, and `mw` and `payment` are means.
    """

    brief: int
    period: int
    status: Status
    reason: str = ""
    mw: float = 0.0
    payment: float = 0.0
    message: Message = field(default_factory=lambda: SILENCE)
    view: Fields = field(default_factory=dict)
    # The price at its own bus, in $/MWh.
    price: float | None = None
    plants: tuple["Receipt", ...] = ()
    # If set, this is only a *notice* of that stage's schedule and price, and moves no money.
    stage: str = ""
    # The parts of `payment` that later stages, contracts and rights add to the first stage's.
    charges: Mapping[str, float] = field(default_factory=dict)
    # The first stage's MW, if later stages followed it. `mw` is the last stage's.
    scheduled_mw: float | None = None


@dataclass(frozen=True, slots=True)
class Farewell:
    """The ISO's last word to a participant. `reason` is empty unless it was cut short."""

    reason: str = ""


@dataclass(frozen=True, slots=True)
class Hello:
    """Opens a connection. The participant lacks the receipts from `next_period` on."""

    participant: str
    next_period: int = 0
    revision: int = REVISION


class Reply(Struct, frozen=True):
    """An answer to the turn with this number."""

    turn: int
    answer: Answer


class Verdict(Struct, frozen=True):
    """A participant's bound on its gain, in $/h, and whether it confirms the call."""

    call: int
    confirms: bool
    gain: float


def stated_gain(gain: float, allowed_gain: float) -> float:
    """A bound on gain, rounded up for a verdict. Its own digits would give a cost away."""
    bounds = (share * allowed_gain for share in (1e-6, 1e-3, 1.0))
    return next((bound for bound in bounds if gain <= bound), LARGEST_NUMBER)


@dataclass(frozen=True, slots=True)
class Resign:
    """The participant cannot go on. The reason must give away nothing private."""

    reason: str
    # Its cost or strategy does not suit the mechanism, as opposed to having failed.
    bad_input: bool = False


@dataclass(frozen=True, slots=True)
class Goodbye:
    """The answer to a farewell: every receipt has arrived."""


FromIso: TypeAlias = Brief | Turn | Call | Receipt | Farewell
FromParticipant: TypeAlias = Reply | Verdict | Resign | Goodbye


def check_numbers(what: str, *arrays: Floats) -> None:
    """Raise BadMessage on NaN, infinity or anything else beyond LARGEST_NUMBER."""
    for part in arrays:
        # A small norm clears a few numbers sooner than numpy can start on them.
        is_small = len(part) < 32 and math.hypot(*part.tolist()) <= LARGEST_NUMBER
        if not (is_small or np.abs(part).max() <= LARGEST_NUMBER):
            raise BadMessage(f"{what} holds NaN, infinity or a number beyond {LARGEST_NUMBER:g}")
