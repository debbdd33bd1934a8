"""A study's progress, on standard error. The total is an estimate until a search ends."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Outside a terminal, only a wait this long is worth a line.
PLAIN_EVERY_S = 5.0


class Bar:
    def __init__(self, show: Callable[[str, int, int], None]) -> None:
        self._show, self._label, self._done, self._total = show, "", 0, 0

    def foresee(self, tasks: int) -> None:
        """About this many tasks are still to come."""
        self._total = self._done + tasks

    def begin(self, tasks: int, label: str) -> None:
        self._label, self._total = label, max(self._total, self._done + tasks)
        self._show(label, self._done, self._total)

    def advance(self, tasks: int = 1) -> None:
        self._done += tasks
        self._show(self._label, self._done, self._total)


@contextmanager
def progress_bar(shown: bool) -> Iterator[Bar]:
    if not shown:
        yield Bar(lambda label, done, total: None)
    elif sys.stderr.isatty():
        with _live() as show:
            yield Bar(show)
    else:
        yield Bar(_plain())


@contextmanager
def _live() -> Iterator[Callable[[str, int, int], None]]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("starting", total=None)
        # One more than is known, since rich stops its clock once a task is complete.
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total + 1
        )


def _plain() -> Callable[[str, int, int], None]:
    said_at = time.monotonic()

    def show(label: str, done: int, total: int) -> None:
        nonlocal said_at
        if total and time.monotonic() - said_at >= PLAIN_EVERY_S:
            said_at = time.monotonic()
            filled = "#" * (20 * done // total)
            print(f"[{filled:-<20}] {done}/{total} {label}", file=sys.stderr)

    return show
