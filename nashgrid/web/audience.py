"""Who has a page open, how often each link may ask, and the word that a page is out of date."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

REQUESTS_PER_S, REQUEST_BURST, MAX_PAGES = 10, 100, 16
# The board is one link for a whole room.
_BOARD_SHARES = 20
# A page with no script keeps no stream open, so a recent request counts as being here.
_RECENT_S = 60.0


class Viewer(NamedTuple):
    role: str
    seat: str = ""


HOST, BOARD = Viewer("host"), Viewer("board")


@dataclass
class _Link:
    pages: list[asyncio.Event] = field(default_factory=list)
    asked_at: float = 0.0
    here_until: float = 0.0
    # The requests that count against it, which drain away at the allowed rate.
    load: float = 0.0


class Audience:
    def __init__(self) -> None:
        self._links = defaultdict[Viewer, _Link](_Link)

    def tell(self, *viewers: Viewer) -> None:
        """These viewers' pages are out of date. Naming none means everyone's."""
        for viewer in viewers or list(self._links):
            for stale in self._links[viewer].pages:
                stale.set()

    def admits(self, viewer: Viewer) -> bool:
        """Counts a request, unless it is over the link's rate."""
        link, now, shares = self._links[viewer], time.monotonic(), _shares(viewer)
        if viewer.seat and not self.is_here(viewer):
            self.tell(HOST)
        link.load = max(link.load - (now - link.asked_at) * REQUESTS_PER_S * shares, 0.0)
        link.asked_at, is_within = now, link.load + 1 <= REQUEST_BURST * shares
        link.load, link.here_until = link.load + is_within, now + _RECENT_S
        return is_within

    def is_here(self, viewer: Viewer) -> bool:
        link = self._links[viewer]
        return bool(link.pages) or time.monotonic() < link.here_until

    def is_open(self, viewer: Viewer, stale: asyncio.Event) -> bool:
        return stale in self._links[viewer].pages

    @contextmanager
    def page(self, viewer: Viewer) -> Iterator[asyncio.Event]:
        """Gives the event that `tell` sets. One page too many ends the link's oldest."""
        pages, stale = self._links[viewer].pages, asyncio.Event()
        pages.append(stale)
        if len(pages) > MAX_PAGES * _shares(viewer):
            pages.pop(0).set()
        try:
            yield stale
        finally:
            if stale in pages:
                pages.remove(stale)
            self._links[viewer].here_until = 0.0
            self.tell(HOST)

    def dismiss(self, *viewers: Viewer) -> None:
        """End these viewers' streams. Naming none means everyone's."""
        self.tell(*viewers)
        for viewer in viewers or list(self._links):
            self._links[viewer].pages.clear()


def _shares(viewer: Viewer) -> int:
    return _BOARD_SHARES if viewer == BOARD else 1
