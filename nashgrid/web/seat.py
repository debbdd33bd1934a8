"""A party's seat: a real producer, which holds its answer to the ISO until the round closes."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mechanisms.exchange import Answer, Call, FromIso, Receipt, Turn
from mechanisms.model.costs import Supply
from nashgrid.web import offers
from nashgrid.web.form import FormUnit, units_of
from nashgrid.web.offers import Bid, Bids, GameRound, PlantOffer, SeatOffer
from nashgrid.web.saved import SavedGame
from producer_client.agent import Agent
from producer_client.connection import Connection
from producer_client.duplex import Duplex
from producer_client.producer import Producer, Recipe
from producer_client.strategy import Position, Strategy
from protos.codec import decode_from_iso

log = logging.getLogger("nashgrid.web")


class WebSeat(Strategy):
    """The strategy of one party, which plays its people's standing offer or else its bot's."""

    def __init__(self, party: Producer, saved: SavedGame) -> None:
        self.id, self.party, self._saved = party.id, party, saved
        is_manual = isinstance(party.strategy, Recipe) and party.strategy.name == "manual"
        self._bot = Strategy() if is_manual else party.build_strategy()
        self.cost, self.is_bot = self._bot.cost, False
        # The round that the ISO last asked it about, and its plants in that round.
        self.round: GameRound | None = None
        self.positions: Sequence[Position] = ()
        self.units: Sequence[FormUnit] = ()
        # The offer that stands, if any, and why an earlier one cannot.
        self.offer: SeatOffer | None = None
        self.lapse = ""
        self.failure = ""
        self._poses: dict[int, Supply] = {}
        self._bot_plays, self._bids = False, dict[int, Bid]()

    @property
    def has_bid(self) -> bool:
        return self.offer is not None and self.offer.round == self.round

    def new_agent(self) -> Agent:
        return Agent(replace(self.party, strategy=self), self._fail)

    def enter(self, round_: GameRound, positions: Sequence[Position]) -> None:
        """Its last offer in this stage stands, or else its true cost."""
        self.round, self.positions, self.units = round_, positions, units_of(positions)
        self.lapse = ""
        try:
            self._stand(self._saved.get("offer", SeatOffer, None, (self.id, round_.stage)))
        except ValueError as error:
            self.lapse = str(error)
            self._stand(None)

    def accept(self, plants: tuple[PlantOffer, ...]) -> None:
        """Returns once the offer is on disk. Raises ValueError if the ISO would refuse it."""
        assert self.round is not None
        offer = SeatOffer(self.id, self.round, plants)
        offers.poses(self.positions, offer)
        self._saved.put("offer", offer, (self.id, self.round.stage))
        self._stand(offer)
        self.lapse = ""

    def begin_answering(self) -> None:
        self._bot_plays, self._bids = self.is_bot, {}

    def save_bids(self) -> None:
        """Call it after a brief's first answer, and before that is sent."""
        assert self.round is not None
        by = "its last offer" if self.offer else "its cost"
        by = "the bot" if self._bot_plays else "the team" if self.has_bid else by
        bids = Bids(self.id, self.round, by, tuple(self._bids.values()))
        interval = self.positions[0].seat.brief.interval
        self._saved.put("bids", bids, (self.id, self.round, interval), sync=False)

    def pose(self, position: Position) -> Supply:
        posed = self._bot.pose(position) if self._bot_plays else self._poses[id(position)]
        if position.seat.brief.process != "sealed":
            self._bids[id(position)] = Bid.of(position, posed)
        return posed

    def answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        answer = self._player.answer(position, posed, turn)
        if position.seat.brief.process == "sealed":
            self._bids[id(position)] = Bid.of(position, posed, answer.message)
        return answer

    def cost_difference(
        self, position: Position, posed: Supply, real_mw: float, other_mw: float
    ) -> float:
        return self._player.cost_difference(position, posed, real_mw, other_mw)

    def gain(self, position: Position, posed: Supply, call: Call) -> float:
        return self._player.gain(position, posed, call)

    def notice(self, position: Position, notice: Receipt) -> None:
        self._player.notice(position, notice)

    def learn(self, position: Position, receipt: Receipt) -> None:
        self._player.learn(position, receipt)

    @property
    def _player(self) -> Strategy:
        return self._bot if self._bot_plays else _HONEST

    def _stand(self, offer: SeatOffer | None) -> None:
        posed = offers.poses(self.positions, offer)
        self.offer, self._poses = offer, dict(zip(map(id, self.positions), posed, strict=True))

    def _fail(self, why: str) -> None:
        self.failure = why
        log.error("%s resigns: %s", self.id, why)


_HONEST = Strategy()


class HeldConnection(Connection):
    """Keeps each brief's first turn from the agent until its round has closed.

    `on_asked` hears of each such turn, and gives the event that is set when that round closes.
    """

    def __init__(
        self,
        seat: WebSeat,
        on_asked: Callable[[WebSeat], asyncio.Event],
        *arguments: Any,
        **options: Any,
    ) -> None:
        super().__init__(seat.new_agent(), *arguments, **options)
        self._seat, self._on_asked = seat, on_asked
        self._answered: object = None

    async def frames(self, duplex: Duplex) -> AsyncGenerator[FromIso | None]:
        reading = asyncio.ensure_future(duplex.receive())
        try:
            while (data := await reading) is not None:
                frame, portfolio = decode_from_iso(data), self.agent.portfolio
                if not isinstance(frame, Turn) or portfolio in (None, self._answered):
                    yield frame
                    reading = asyncio.ensure_future(duplex.receive())
                    continue
                assert portfolio is not None
                brief = portfolio.brief
                round_ = GameRound(self.session or "", brief.period, brief.stage)
                self._seat.enter(round_, portfolio.positions)
                # Whatever the ISO says meanwhile, such as that it has aborted, voids the turn.
                reading = asyncio.ensure_future(duplex.receive())
                if await _comes_first(self._on_asked(self._seat), reading):
                    self._answered = portfolio
                    self._seat.begin_answering()
                    yield frame
                    self._seat.save_bids()
                    await duplex.flush()
        finally:
            reading.cancel()
            # Its failure is that of the stream, whose status tells the cause.
            with suppress(asyncio.InvalidStateError, asyncio.CancelledError):
                reading.exception()


async def _comes_first(event: asyncio.Event, other: "asyncio.Future[Any]") -> bool:
    waiting = asyncio.ensure_future(event.wait())
    try:
        await asyncio.wait([waiting, other], return_when=asyncio.FIRST_COMPLETED)
    finally:
        waiting.cancel()
    return not other.done()
