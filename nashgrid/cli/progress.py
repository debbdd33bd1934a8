"""Live progress on standard error, which says who is awaited."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import click

from mechanisms.errors import some
from nashgrid.report.toolkit.text import inert

if TYPE_CHECKING:
    from iso_server.events import Progress
    from iso_server.settings import Agenda
    from nashgrid.web.pages.board_page import LiveBoard

# Outside a terminal, only a wait this long is worth a line.
_PLAIN_EVERY_S = 5.0


def describe(progress: "Progress") -> str:
    parts = [f"period {progress.period + 1}"] if progress.period else []
    if progress.task:
        gap = "" if progress.gap is None else f", gap {progress.gap:.3%}"
        return inert("; ".join([*parts, progress.task + gap]))
    parts.append(
        f"{progress.phase}, round {progress.rounds}" if progress.rounds else progress.phase
    )
    if progress.residuals is not None:
        parts.append(f"largest gap {progress.residuals.output_mw:.3g} MW")
    if progress.awaited:
        parts.append(f"waiting for {some(progress.awaited)}")
    return inert("; ".join(parts))


@contextmanager
def live_progress() -> Iterator[Callable[["Progress"], None]]:
    if not sys.stderr.isatty():
        yield plain_progress(lambda line: click.echo(line, err=True))
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting") as status:
        yield lambda progress: status.update(Text(describe(progress)))


@contextmanager
def live_board(agenda: "Agenda", address: str | None) -> Iterator["LiveBoard | None"]:
    """The page of `--board`, if that was given. It stays a while, since a run may take no time."""
    if address is None:
        yield None
        return
    from nashgrid.web.pages.board_page import LiveBoard
    from nashgrid.web.server import LINGER_S, Listening

    start_log("nashgrid.web")
    page = LiveBoard(agenda, Listening(address))
    with page.shown():
        click.echo(inert(f"board: {page.url}"), err=True)
        yield page
        with suppress(KeyboardInterrupt):
            sys.stdout.flush()
            click.echo(f"the board stays up for {LINGER_S:g} s; Ctrl-C ends it", err=True)
            time.sleep(LINGER_S)


def plain_progress(say: Callable[[str], None]) -> Callable[["Progress"], None]:
    said_at = time.monotonic()

    def watch(progress: "Progress") -> None:
        nonlocal said_at
        if progress.phase != "finished" and time.monotonic() - said_at >= _PLAIN_EVERY_S:
            said_at = time.monotonic()
            say(describe(progress))

    return watch


class _InertFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))


class _ToStandardError(logging.Handler):
    """Whatever that is just now, since a live display takes it over."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, AttributeError):
            sys.stderr.write(f"{self.format(record)}\n")


def start_log(name: str) -> logging.Logger:
    """A log on standard error, for the commands that run as services."""
    handler, log = _ToStandardError(), logging.getLogger(name)
    handler.setFormatter(_InertFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    return log
