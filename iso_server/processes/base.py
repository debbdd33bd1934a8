"""What the session asks of a process: the procedure that steers messages to equilibrium."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from typing import ClassVar, Self, TypeAlias

from msgspec import Struct

from iso_server.history.ending import Disclosed, Residuals, ShownPoint
from iso_server.processes.certificate import Certifier
from iso_server.processes.cost_bounds import CostBounds
from iso_server.settings import Settings
from mechanisms.arrays import Floats
from mechanisms.consensus import quoted_price
from mechanisms.exchange import Answer, Message, Quote
from mechanisms.interface import Feature, Mechanism, Profile

Exchanged: TypeAlias = tuple[Quote, Answer]


class Round(Struct, frozen=True):
    """A quote for every chooser, and new messages for the participants that the ISO plays."""

    quotes: Mapping[int, Quote]
    played: Mapping[int, Message] = {}


class AtRest(Struct, frozen=True):
    """The standing profile is ready to be called. `price_scale` is the mean |price|."""

    multipliers: Floats
    price_scale: float
    unique_prices: bool = True


class Process(ABC):
    """Lives for one horizon on one set of rings. Does no I/O and never sees a cost."""

    default_tolerance: ClassVar[float] = 1e-6
    default_max_rounds: ClassVar[int] = 200
    # False if the profile is settled as soon as it is at rest, with no call.
    confirms: ClassVar[bool] = True
    # What it cannot take of a mechanism that uses the lines.
    refuses: ClassVar[frozenset[Feature]] = frozenset()

    def __init__(
        self,
        rules: Mechanism,
        settings: Settings,
        certifier: Certifier | None,
    ) -> None:
        self.settings, self.stiffness_factor = settings, settings.stiffness or 1.0
        self.tolerance = settings.tolerance or self.default_tolerance
        # One entry for each round whose answers have been weighed.
        self.trace: list[Residuals] = []
        # What a user should know about how this period went.
        self.notes: tuple[str, ...] = ()
        self._parties = rules.market.participants
        self._bounds: dict[int, CostBounds] = {}

    def bounds(self, n: int) -> CostBounds:
        """What a chooser's answers under this brief prove of its marginal cost."""
        if n not in self._bounds:
            self._bounds[n] = CostBounds(self._parties[n])
        return self._bounds[n]

    @abstractmethod
    def opening(self) -> Profile:
        """The messages that stand before anyone has spoken."""

    @abstractmethod
    def hear(self, n: int, quote: Quote, answer: Answer) -> Sequence[Disclosed]:
        """Take an answer to `quote`, the very object that a Round held, perhaps rounds ago.

        Returns what the answer disclosed. The message is in the message space and every number
        is finite; a malformed report raises BadMessage. Must be cheap: it runs on the event loop.
        """

    @abstractmethod
    def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
        """Decide what follows, given the choosers that have not answered the newest round.

        Called once to open, then whenever all have answered or the timer has run out. None waits
        for more answers; it needs someone late, as AtRest needs nobody late. May raise Infeasible
        or NoEquilibrium.
        """

    def proven_regret(self, n: int, last: Exchanged, mw: float) -> float:
        """The most $/h by which its own `last` answer lets a plant regret `mw` at the quote."""
        plant, (quote, answer) = self._parties[n], last
        shown = quoted_price(quote, answer.mw)
        off_mw = abs(mw - answer.mw) + 4 * math.ulp(plant.capacity_mw)
        # A move too small to show in the answer could hide this much of a price.
        unseen = quote.stiffness * math.ulp(max(abs(answer.mw), abs(quote.mw)))
        gap = abs(shown - quote.price) + unseen
        return gap * (plant.max_mw - plant.min_mw) + abs(shown) * off_mw

    def declined(self) -> None:
        """The last call was declined or voided, so the next step must issue a Round."""
        return

    def recall(self, n: int, point: ShownPoint) -> None:
        """Take a point disclosed before the ISO restarted."""
        return

    def inherit(self, previous: Self) -> None:
        """Start from what the previous period learned. Its market may differ in any way."""
        return
