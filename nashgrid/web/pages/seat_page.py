"""A seat's page: what it shows, and what becomes of its form."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from mechanisms.exchange import StartCost
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from nashgrid.web.accounts import SeatAccount
from nashgrid.web.audience import Viewer
from nashgrid.web.board import Board
from nashgrid.web.form import Form
from nashgrid.web.game import Closed, Game
from nashgrid.web.offers import curve_of
from nashgrid.web.scores import Scores
from nashgrid.web.seat import WebSeat
from nashgrid.web.site import Site, back_to, html_response, posted, render

_CLOSED = "That round has closed, so this offer was not taken. It counts for no other round."
_MISTAKES = "This offer was not taken. Correct the marked fields, and submit it again."


class OwnPlant(NamedTuple):
    """A plant as its owner knows it. `asset` needs a board, and `range_mw` that or a brief."""

    name: str
    asset: Participant | None
    range_mw: tuple[float, float] | None
    curve: Curve
    fixed_cost: float
    start_cost: StartCost
    varies: bool


def own_plants(seat: WebSeat, board: Board | None, period: int) -> Iterator[OwnPlant]:
    """In the busiest period of the round, and with those that make no offer."""
    outlooks = board.outlook(board.first_of(period)) if board else ()
    assets = max(outlooks, key=lambda own: own.load_mw).assets if outlooks else {}
    for name in seat.party.plants or [seat.id]:
        producer, asset = seat.party.plant(name), assets.get(name)
        units = [unit for unit in seat.units if unit.plant == name and unit.side != "charge"]
        if units:
            true = units[0].widest.supply
        else:
            low, high = (asset.min_mw, asset.max_mw) if asset else (0.0, 0.0)
            true = Supply(producer.cost_in(period, seat), low, high)
        range_mw = (true.min_mw, true.max_mw) if units or asset else None
        if asset and asset.storage:
            range_mw = asset.min_mw, asset.max_mw
        varies = any(p.supply.cost != true.cost for u in units for p in u.positions.values())
        costs = (
            curve_of(true),
            true.no_load_cost() if true.start_cost is not None else true.value(0.0),
            true.start_cost or (),
        )
        yield OwnPlant(name, asset, range_mw, *costs, varies)


class SeatPages:
    """A lone seat has no `scores` and no host, and may have no board."""

    def __init__(
        self,
        site: Site,
        game: Game,
        board: Board | None,
        accounts: Mapping[str, Sequence[SeatAccount]],
        scores: Scores | None = None,
    ) -> None:
        self._site, self._game, self._board, self._accounts = site, game, board, accounts
        self._scores, self._is_lone = scores, scores is None
        # Every seat is shown the same, so it is drawn once for each round and result.
        self._public = lru_cache(maxsize=2)(self._draw_public)
        site.route("/seat/{token}", partial(game.viewer, "seat"), self._handle, "POST")

    async def _handle(self, request: Request, viewer: Viewer) -> Response:
        game, seat = self._game, self._game.seats[viewer.seat]
        if request.method != "POST":
            return self._site.page(request, viewer, partial(self._html, seat))
        typed = await posted(request)
        if game.viewer("seat", request.path_params["token"]) is None:
            raise HTTPException(404)
        action, key = typed.get("action", "submit"), typed.get("round", "")
        try:
            game.check(key, seat)
        except Closed:
            return html_response(self._html(seat, alert=_CLOSED), 409)
        if seat.is_bot:
            return html_response(
                self._html(seat, alert="A bot plays this seat, and it bids alone."), 409
            )
        form = Form(seat.units, {} if action == "cost" else typed)
        if action not in ("submit", "cost", "final"):
            return html_response(self._html(seat, form), 200)
        if form.errors:
            return html_response(self._html(seat, form, _MISTAKES), 422)
        try:
            game.accept(seat, form.plants)
        except ValueError as error:
            return html_response(self._html(seat, form, f"This offer was not taken. {error}"), 422)
        if action == "final" and self._is_lone:
            game.close()
        return back_to(request.url.path)

    def _html(self, seat: WebSeat, form: Form | None = None, alert: str = "") -> str:
        game, board = self._game, self._board
        period = seat.round.period if seat.round else 0
        if board is not None and not self._is_lone:
            period = board.first
        elif board is not None and period >= len(board.agenda.periods):
            board = None
        is_open = game.is_open(seat) and not seat.is_bot
        return render(
            "seat.html",
            game=game,
            board=board,
            seat=seat,
            period=period,
            is_lone=self._is_lone,
            form=(form or Form.showing(seat.units, seat.offer)) if is_open else None,
            plants=[*own_plants(seat, board, period)],
            alert=alert,
            accounts=self._accounts[seat.id],
            public=self._public(board.first_of(period), len(board.results)) if board else "",
            # A best reply tells of the others' offers, so it waits for the end or for the host.
            scores=self._scores if game.is_over or game.choices.is_revealed else None,
        )

    def _draw_public(self, first: int, result_count: int) -> Markup:
        return Markup(render("public.html", board=self._board, first=first))
