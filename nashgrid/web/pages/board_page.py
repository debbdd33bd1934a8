"""The board's page, and the board alone that `run` and `iso` show of a market with no host."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from threading import Thread

from starlette.requests import Request
from starlette.responses import Response

from iso_server.events import Progress
from iso_server.history.ending import Ending
from iso_server.settings import Agenda
from mechanisms.errors import some
from nashgrid.analysis.public import period_result
from nashgrid.web.audience import BOARD, Audience, Viewer
from nashgrid.web.board import Board
from nashgrid.web.server import Listening, WebServer
from nashgrid.web.site import Site, back_to, render


def route_board(
    site: Site, board: Board, hosted: Callable[[], Mapping[str, object]] = dict
) -> None:
    """`hosted` gives the `game` if there is one, and any `bids` and `ranking` that are revealed."""

    def html() -> str:
        shown = {"game": None, "bids": (), "ranking": ()} | dict(hosted())
        return render("board.html", board=board, **shown)

    async def page(request: Request, viewer: Viewer) -> Response:
        return site.page(request, viewer, html)

    async def home(request: Request, viewer: Viewer) -> Response:
        return back_to("/board")

    site.route("/board", lambda token: BOARD, page)
    site.route("/", lambda token: BOARD, home)


class LiveBoard:
    """It is given only what the ISO knows, and serves it from a thread that holds up no market."""

    def __init__(self, agenda: Agenda, listening: Listening) -> None:
        self._board = Board(agenda)
        self._site = Site(Audience())
        self._server = WebServer(listening)
        route_board(self._site, self._board)
        self.url = f"{self._server.url}/board"
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._activity = ""

    def watch(self, progress: Progress) -> None:
        activity = f"Waiting for {some(progress.awaited)}." if progress.awaited else "Clearing."
        if activity != self._activity:
            self._activity = activity
            self._loop.call_soon_threadsafe(self._show, activity, ())

    def on_ended(self, endings: Sequence[Ending]) -> None:
        if endings:
            self._loop.call_soon_threadsafe(self._show, self._activity, tuple(endings))

    @contextmanager
    def shown(self) -> Iterator[None]:
        thread = Thread(target=self._loop.run_until_complete, args=(self._serve(),), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._stop.set)
            with suppress(KeyboardInterrupt):
                thread.join()

    async def _serve(self) -> None:
        async with self._server.serving(self._site):
            await self._stop.wait()

    def _show(self, activity: str, endings: Sequence[Ending]) -> None:
        board = self._board
        board.activity = activity or board.activity
        board.add(period_result(board.agenda, ending) for ending in endings)
        self._site.audience.tell()
