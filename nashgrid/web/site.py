"""What every page has in common: who may have it, its limits, its headers and its live stream.

A page is whole HTML that needs no script. Asked for with `?live`, it is sent again as a
server-sent event whenever it changes, and `static/pages.js` swaps in the parts that differ.
"""

import asyncio
import json
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

from jinja2 import Environment
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response, StreamingResponse
from starlette.staticfiles import StaticFiles

from nashgrid.report.toolkit.templating import escaping_environment
from nashgrid.report.toolkit.text import shortened
from nashgrid.web import offers, pictures
from nashgrid.web.audience import Audience, Viewer

MAX_BODY_BYTES = 256 * 1024
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
}
# News that comes together is sent together. The host's page, which hears of all, waits longer.
_GATHER_S = {"seat": 0.05, "board": 0.1, "host": 0.2}
_HEARTBEAT_S = 10.0

Handler: TypeAlias = Callable[[Request, Viewer], Awaitable[Response]]


class Site:
    def __init__(self, audience: Audience) -> None:
        self.audience = audience
        self.app = Starlette(exception_handlers={HTTPException: _refusal})
        self.app.router.redirect_slashes = False
        self.app.mount("/static", StaticFiles(packages=[("nashgrid.web", "static")]))

    def route(
        self, path: str, viewer_of: Callable[[str], Viewer | None], handle: Handler, *methods: str
    ) -> None:
        """`viewer_of` says whose the path's token is. Nobody's gets the same 404 as no page."""

        async def endpoint(request: Request) -> Response:
            if (viewer := viewer_of(request.path_params.get("token", ""))) is None:
                raise HTTPException(404)
            if not self.audience.admits(viewer):
                raise HTTPException(429, headers={"Retry-After": "1"})
            return await handle(request, viewer)

        self.app.add_route(path, endpoint, ["GET", *methods])

    def page(self, request: Request, viewer: Viewer, html: Callable[[], str]) -> Response:
        if "live" not in request.query_params or request.method != "GET":
            return HTMLResponse(html(), headers=HEADERS)
        return StreamingResponse(self._events(viewer, html), 200, HEADERS, "text/event-stream")

    async def _events(self, viewer: Viewer, html: Callable[[], str]) -> AsyncIterator[str]:
        with self.audience.page(viewer) as stale:
            stale.set()
            yield "retry: 1000\n\n"
            while self.audience.is_open(viewer, stale):
                if stale.is_set():
                    stale.clear()
                    yield f"data: {json.dumps(html())}\n\n"
                else:
                    yield "event: heartbeat\ndata: 1\n\n"
                with suppress(TimeoutError):
                    await asyncio.wait_for(stale.wait(), _HEARTBEAT_S)
                await asyncio.sleep(_GATHER_S[viewer.role])


async def posted(request: Request) -> Mapping[str, str]:
    body = bytearray()
    try:
        async for chunk in request.stream():
            if len(body := body + chunk) > MAX_BODY_BYTES:
                raise HTTPException(413)
    except ClientDisconnect:
        raise HTTPException(400) from None
    return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


def back_to(path: str) -> Response:
    """After a form is taken, so that a reload does not send it again."""
    return RedirectResponse(path, 303, HEADERS)


def html_response(html: str, status: int) -> Response:
    return HTMLResponse(html, status, HEADERS)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


async def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    html = render("refusal.html", status=error.status_code)
    return HTMLResponse(html, error.status_code, {**HEADERS, **(error.headers or {})})


def _figure(value: float | None, decimals: int = 2, trim: bool = False) -> str:
    if value is None or math.isnan(value):
        return "–"
    text = f"{value:z,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if trim and "." in text else text


@cache
def _environment() -> Environment:
    environment = escaping_environment("nashgrid.web")
    environment.auto_reload = False
    environment.filters |= {
        "money": _figure,
        "amount": lambda value, decimals=2: _figure(value, decimals, trim=True),
        "shortened": shortened,
        "zip": zip,
    }
    environment.globals |= {"pictures": pictures, "offers": offers, "inf": math.inf, "math": math}
    return environment
