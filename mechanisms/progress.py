"""How a mechanism's long work tells whoever runs it that it is alive, and how far it has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# Long work calls `report` at least this often.
TICK_S = 0.25


@dataclass(slots=True)
class Work:
    """A long task. `gap` is the share by which its best answer may yet be improved."""

    task: str
    gap: float | None = None


@dataclass(slots=True)
class _Watcher:
    tell: Callable[[Work], None]
    told_at: float


_watcher = ContextVar[_Watcher | None]("watcher", default=None)
_work = ContextVar[Work | None]("work", default=None)


@contextmanager
def watched(tell: Callable[[Work], None]) -> Iterator[None]:
    """Within this, `tell` hears of long work a few times a second. It may raise to stop it."""
    token = _watcher.set(_Watcher(tell, time.monotonic()))
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def working(task: str) -> Iterator[Work]:
    token = _work.set(work := Work(task))
    try:
        yield work
    finally:
        _work.reset(token)


def report() -> None:
    watcher, work = _watcher.get(), _work.get()
    if watcher and work and time.monotonic() - watcher.told_at >= TICK_S / 2:
        watcher.told_at = time.monotonic()
        watcher.tell(work)
