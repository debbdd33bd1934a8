"""The rounds of a game: who may offer, the clock, and the links that let people in.

    waiting → running ⇄ paused
       └─────────┴─────────┴──→ closed

Offers are taken in the first three. Each change is saved before anyone is told of it.
"""

import asyncio
import secrets
import time
from collections.abc import Iterable
from hashlib import sha256
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from nashgrid.web.audience import BOARD, HOST, Audience, Viewer
from nashgrid.web.offers import GameRound, PlantOffer
from nashgrid.web.saved import SavedGame
from nashgrid.web.seat import WebSeat

LONGEST_ROUND_S, EXTENSION_S = 7 * 86_400, 30
# Most rounds have cleared by then, and their seats need not be told first that they are clearing.
_CLEARING_S = 0.8


class Clock(Struct, frozen=True):
    """`left_s` is the time left at `since`, in seconds of the wall clock."""

    round: GameRound | None = None
    state: Literal["waiting", "running", "paused", "closed"] = "closed"
    left_s: float = 0.0
    since: float = 0.0

    @property
    def now_left_s(self) -> float:
        spent_s = time.time() - self.since if self.state == "running" else 0.0
        return max(self.left_s - spent_s, 0.0)


class Choices(Struct, frozen=True):
    """What the host has decided. `bots` holds only the seats that the host has handed over."""

    round_s: float = 120.0
    starts_itself: bool = False
    is_revealed: bool = False
    bots: dict[str, bool] = {}


class Closed(Exception):
    """A request is for a round that is not open."""


class Game:
    def __init__(self, seats: Iterable[WebSeat], saved: SavedGame, audience: Audience) -> None:
        self.seats, self.saved, self.audience = {seat.id: seat for seat in seats}, saved, audience
        self.clock = saved.get("clock", Clock, Clock())
        self.choices = saved.get("choices", Choices, Choices())
        # Where there is nobody to wait for, each round closes as it opens.
        self.plays_itself = all(seat.is_bot for seat in self.seats.values())
        for name, is_bot in self.choices.bots.items():
            self.seats[name].is_bot = is_bot
        self.is_over = False
        self.tokens: dict[Viewer, str] = {}
        self._viewers: dict[bytes, Viewer] = {}
        self._closing, self._changed = asyncio.Event(), asyncio.Event()
        if self.clock.state == "closed":
            self._closing.set()

    def link(self, viewer: Viewer, anew: bool = False) -> str:
        """The path of a private page. `anew` replaces it, and shuts out whoever has the old one."""
        if anew or viewer not in self.tokens:
            token = "" if anew else self.saved.get("token", str, "", viewer)
            if not token:
                self.saved.put("token", token := secrets.token_hex(16), viewer)
            self._viewers.pop(_digest(self.tokens.get(viewer, "")), None)
            self.tokens[viewer], self._viewers[_digest(token)] = token, viewer
            self.audience.dismiss(viewer)
        return f"/{viewer.role}/{self.tokens[viewer]}"

    def viewer(self, role: str, token: str) -> Viewer | None:
        """Tokens are looked up by their hash, so the time taken says nothing of them."""
        found = self._viewers.get(_digest(token))
        return found if found and found.role == role else None

    def is_open(self, seat: WebSeat | None = None) -> bool:
        is_asked = seat is None or seat.round == self.clock.round
        return is_asked and self.clock.state != "closed" and not self.is_over

    @property
    def teams(self) -> list[WebSeat]:
        """The seats from which people may offer in this round."""
        return [seat for seat in self.seats.values() if self.is_open(seat) and not seat.is_bot]

    def on_asked(self, seat: WebSeat) -> asyncio.Event:
        """The ISO wants a seat's offer. The first that it asks opens the round."""
        if seat.round != self.clock.round:
            self._closing = asyncio.Event()
            clock = Clock(seat.round, "waiting", self.choices.round_s, time.time())
            self._set(replace(clock, state="running") if self.choices.starts_itself else clock)
        self.audience.tell(Viewer("seat", seat.id), HOST, BOARD)
        if self.plays_itself and all(own.is_bot for own in self.seats.values()):
            self.close()
        return self._closing

    def accept(self, seat: WebSeat, plants: tuple[PlantOffer, ...]) -> None:
        """For a round that has passed `check`. Raises ValueError if the ISO would refuse it."""
        seat.accept(plants)
        self.audience.tell(Viewer("seat", seat.id), HOST, BOARD)

    def check(self, round_key: str, seat: WebSeat | None = None) -> None:
        """Raises Closed unless this is the open round, and the seat has a part in it."""
        clock = self.clock
        is_late = clock.state == "running" and not clock.now_left_s
        if is_late or not (self.is_open(seat) and clock.round and clock.round.key == round_key):
            raise Closed

    def command(self, action: str, round_key: str) -> None:
        """Start, pause, extend or close the round that the sender was looking at."""
        self.check(round_key)
        if action == "close":
            return self.close()
        left_s = self.clock.now_left_s + (EXTENSION_S if action == "extend" else 0.0)
        state = {"start": "running", "pause": "paused"}.get(action, self.clock.state)
        self._set(replace(self.clock, state=state, left_s=left_s, since=time.time()))

    def choose(self, **changes: Any) -> None:
        self.saved.put("choices", choices := replace(self.choices, **changes))
        self.choices = choices
        for name, is_bot in choices.bots.items():
            self.seats[name].is_bot = is_bot
        if self.clock.state == "waiting":
            self._set(replace(self.clock, left_s=choices.round_s))
        self.audience.tell()

    def pause_after_restart(self) -> None:
        """Nobody could offer while the server was down, so the round gets its last time again."""
        if self.clock.state == "running":
            self._set(replace(self.clock, state="paused"))

    def end(self) -> None:
        self.is_over = True
        self.audience.tell()

    async def keep_time(self) -> None:
        while True:
            self._changed.clear()
            is_running = self.is_open() and self.clock.state == "running"
            try:
                # The wall clock may jump, as when a laptop wakes, so look at it every second.
                async with asyncio.timeout(min(self.clock.now_left_s, 1.0) if is_running else None):
                    await self._changed.wait()
            except TimeoutError:
                if self.clock.state == "running" and not self.clock.now_left_s:
                    self.close()

    def close(self) -> None:
        if self.clock.state != "closed":
            self._set(replace(self.clock, state="closed", left_s=0.0))
            self._closing.set()

    def _set(self, clock: Clock) -> None:
        self.saved.put("clock", clock)
        self.clock = clock
        self._changed.set()
        self.audience.tell(HOST, BOARD)
        if clock.state != "closed":
            return self.audience.tell()
        asyncio.get_running_loop().call_later(_CLEARING_S, self._tell_if_still, clock)

    def _tell_if_still(self, clock: Clock) -> None:
        if self.clock is clock:
            self.audience.tell()


def _digest(token: str) -> bytes:
    return sha256(token.encode(errors="replace")).digest()
