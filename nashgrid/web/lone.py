"""One party's seat in a market that somebody else runs. The ISO's time limit is its clock."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mechanisms.errors import InputError
from nashgrid.files import read_public
from nashgrid.web.accounts import SeatAccount, account_of
from nashgrid.web.audience import Audience, Viewer
from nashgrid.web.board import Board
from nashgrid.web.game import LONGEST_ROUND_S, Choices, Game
from nashgrid.web.pages.seat_page import SeatPages
from nashgrid.web.saved import SavedGame
from nashgrid.web.seat import HeldConnection, WebSeat
from nashgrid.web.server import LINGER_S, Listening, WebServer
from nashgrid.web.site import Site
from producer_client.producer import Producer
from producer_client.statement import Statement
from protos.signing import Signature
from protos.transport import Credentials

log = logging.getLogger("nashgrid.web")

# So that the offer arrives in time, a round closes early by this share of the ISO's limit.
_EARLY_SHARE, _MOST_EARLY_S = 0.2, 5.0


class LoneSeat:
    """`market` is the public file, if the party has it. A brief tells of no demand or grid."""

    def __init__(self, party: Producer, folder: Path, address: str, market: Path | None) -> None:
        self._saved = saved = SavedGame(folder / "seat.db")
        self.seat, self._site = WebSeat(party, saved), Site(Audience())
        self._game = Game([self.seat], saved, self._site.audience)
        self._server = WebServer(Listening(address), saved)
        self.url = self._server.url + self._game.link(Viewer("seat", party.id))
        self._accounts = saved.get("accounts", list[SeatAccount], [])
        board = Board(read_public(market)) if market else None
        if board and party.id not in board.agenda.roster():
            raise InputError(f"{market}: this market has no party {party.id}")
        SeatPages(self._site, self._game, board, {party.id: self._accounts})

    def connect(
        self,
        address: str,
        credentials: Credentials,
        report: Callable[[Statement], None],
        sign: Callable[[bytes], Signature] | None,
    ) -> HeldConnection:
        def keep(statement: Statement) -> None:
            self._keep(statement)
            report(statement)

        self._connection = HeldConnection(
            self.seat,
            self._on_asked,
            address,
            credentials,
            keep,
            sign=sign,
            renew=self.seat.new_agent,
        )
        return self._connection

    async def take_part(self, patience_s: float, on_over: Callable[[], None]) -> None:
        async with self._server.serving(self._site):
            clock = asyncio.create_task(self._game.keep_time())
            try:
                await self._connection.take_part(patience_s)
            finally:
                clock.cancel()
            self._game.end()
            on_over()
            log.info("the page stays up for %g s; Ctrl-C ends it", LINGER_S)
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(LINGER_S)

    def _on_asked(self, seat: WebSeat) -> asyncio.Event:
        self._forget_other_session()
        limit_s = min(self._connection.answer_timeout_s, LONGEST_ROUND_S)
        self._game.choices = Choices(limit_s - min(_EARLY_SHARE * limit_s, _MOST_EARLY_S), True)
        return self._game.on_asked(seat)

    def _keep(self, statement: Statement) -> None:
        """After a restart the ISO sends the receipts again, but without the briefs to cost them."""
        self._forget_other_session()
        account = account_of(statement)
        if all(account.period > own.period for own in self._accounts[-1:]):
            self._accounts.append(account)
            self._saved.put("accounts", self._accounts)
        self._site.audience.tell()

    def _forget_other_session(self) -> None:
        if (session := self._connection.session or "") != self._saved.get("session", str, ""):
            self._accounts.clear()
            self._saved.put("accounts", self._accounts)
            self._saved.put("session", session)
