"""The pages of a hosted game: the host's controls, links, debrief and files, and the board."""

import asyncio
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from functools import lru_cache, partial
from mimetypes import guess_type
from pathlib import Path

import segno
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from mechanisms.exchange import FIRST_STAGE
from nashgrid.web.audience import HOST, Viewer
from nashgrid.web.game import LONGEST_ROUND_S, Closed
from nashgrid.web.hosting import Hosting
from nashgrid.web.offers import Bid
from nashgrid.web.pages.board_page import route_board
from nashgrid.web.pages.seat_page import SeatPages
from nashgrid.web.site import HEADERS, Site, back_to, html_response, posted, render

_DOWNLOADS = {
    "offers.csv": "Every offer, step by step",
    "teams.csv": "Each team's results and best replies",
    "rounds.csv": "Prices and welfare beside the competitive outcome",
    "participants.csv": "Every plant and load in every period",
    "report.html": "The report",
    "result.json": "The whole result",
    "journal.db": "The ISO's journal, for nashgrid audit",
}


class HostPages:
    def __init__(self, hosting: Hosting, url: str) -> None:
        self._hosting, self._game, self._url = hosting, hosting.game, url
        self.site = site = Site(hosting.audience)
        self._bids_in = lru_cache(maxsize=1)(self._read_bids)
        # Read or made now, so that the first request finds its token.
        hosting.links(url)
        host = partial(hosting.game.viewer, "host")
        site.route("/host/{token}", host, self._controls, "POST")
        site.route("/host/{token}/links", host, self._links)
        site.route("/host/{token}/debrief", host, self._debrief)
        site.route("/host/{token}/files/{name}", host, self._download)
        route_board(site, hosting.board, self._revealed)
        SeatPages(site, hosting.game, hosting.board, hosting.scores.accounts, hosting.scores)

    async def _controls(self, request: Request, viewer: Viewer) -> Response:
        if request.method != "POST":
            return self.site.page(request, viewer, partial(self._html, "host.html"))
        try:
            self._act(await posted(request))
        except Closed:
            alert = "That round had already closed, so nothing was changed."
            return html_response(self._html("host.html", alert), 409)
        except ValueError as error:
            return html_response(self._html("host.html", str(error)), 422)
        return back_to(request.url.path)

    def _act(self, typed: Mapping[str, str]) -> None:
        game, action = self._game, typed.get("action", "")
        if action in ("start", "pause", "extend", "close"):
            game.command(action, typed.get("round", ""))
        elif action in ("reveal", "hide"):
            game.choose(is_revealed=action == "reveal")
        elif action == "clock":
            seconds = typed.get("seconds", "").strip()
            if not (seconds.isdecimal() and 1 <= float(seconds) <= LONGEST_ROUND_S):
                raise ValueError(f"A round lasts 1 to {LONGEST_ROUND_S:,} whole seconds.")
            game.choose(round_s=float(seconds), starts_itself="starts-itself" in typed)
        elif action not in ("bot", "team", "replace") or (seat := self._seat(typed)) is None:
            raise ValueError("There is no such action or seat.")
        elif action == "replace":
            game.link(Viewer("seat", seat), anew=True)
            self._hosting.write_links(self._url)
            game.audience.tell(HOST)
        else:
            game.choose(bots={**game.choices.bots, seat: action == "bot"})

    def _seat(self, typed: Mapping[str, str]) -> str | None:
        """A form names a seat by its place, since a page shows some names with escapes."""
        return {str(k): name for k, name in enumerate(self._game.seats)}.get(typed.get("seat", ""))

    async def _links(self, request: Request, viewer: Viewer) -> Response:
        return self.site.page(request, viewer, partial(self._html, "links.html"))

    async def _debrief(self, request: Request, viewer: Viewer) -> Response:
        self._hosting.wants_debrief.set()
        return self.site.page(request, viewer, partial(self._html, "debrief.html"))

    async def _download(self, request: Request, viewer: Viewer) -> Response:
        hosting, name = self._hosting, request.path_params["name"]
        if name not in _DOWNLOADS or not hosting.board.results:
            raise HTTPException(404)
        if name == hosting.journal.name:
            content = await asyncio.to_thread(_whole_journal, hosting.journal)
        elif table := hosting.tables().get(name):
            content = table.to_csv().encode()
        else:
            await hosting.write_results()
            if not (hosting.out / name).is_file():
                raise HTTPException(404)
            content = await asyncio.to_thread((hosting.out / name).read_bytes)
        headers = {**HEADERS, "Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, 200, headers, guess_type(name)[0] or "application/octet-stream")

    def _html(self, template: str, alert: str = "") -> str:
        hosting = self._hosting
        return render(
            template,
            game=hosting.game,
            board=hosting.board,
            scores=hosting.scores,
            links=hosting.links(self._url),
            home=hosting.game.link(HOST),
            is_here=lambda name: hosting.audience.is_here(Viewer("seat", name)),
            qr_code=_qr_code,
            downloads=_DOWNLOADS,
            alert=alert,
        )

    def _revealed(self) -> dict[str, object]:
        """What the board may show beyond public figures. The open round's offers never are."""
        hosting, latest = self._hosting, self._hosting.board.latest
        if not (self._game.choices.is_revealed and latest):
            return {"game": self._game}
        bids = self._bids_in(latest.period)
        return {"game": self._game, "bids": bids, "ranking": hosting.scores.ranking}

    def _read_bids(self, period: int) -> list[Bid]:
        sent = self._hosting.bids(self._hosting.board.first_of(period))
        firsts = (own for own in sent if own.round.stage == FIRST_STAGE)
        return [bid for own in firsts for bid in own.plants if bid.period == period]


@lru_cache(maxsize=2048)
def _qr_code(url: str) -> str:
    # Any mask is valid, and trying all eight for the best takes five times as long.
    return segno.make_qr(url, error="l", mask=2).png_data_uri(scale=1, border=4)


def _whole_journal(path: Path) -> bytes:
    """As one file. While the ISO runs, its last records are in a log beside it."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as journal:
        return journal.serialize()
