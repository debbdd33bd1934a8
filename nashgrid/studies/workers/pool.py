"""Where a study's tasks run: this process, the local cores, or a Dask cluster.

A task is a pure function of its arguments and each result keeps its task's place, so where they
run does not change the numbers.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeAlias, TypeVar

from mechanisms.errors import InputError, RunError
from nashgrid.launch.dask_client import CONNECT_TIMEOUT_S, connected
from nashgrid.studies.workers.cores import cores
from nashgrid.studies.workers.progress import Bar, progress_bar

T = TypeVar("T")
Task: TypeAlias = Callable[[], T]

_MOST = 1024
# Seconds after the deadline in which a search that is under way may hand in its best so far.
_GRACE_S = 3.0
DIED = "a worker died: it may have run out of memory, or a strategy may have crashed it"


class WorkPlace(Protocol):
    """`room` is how many tasks it takes at once, and `deaths` how a crashed worker shows."""

    room: int
    deaths: tuple[type[Exception], ...]

    def submit(self, task: Task[Any]) -> Future[Any]: ...

    def check(self) -> None:
        """Raise RunError if no worker is left to wait for."""


class Workers:
    """Starts no task after `deadline`, by the wall clock, and then raises StudyOutOfTime."""

    def __init__(self, place: WorkPlace, bar: Bar, deadline: float) -> None:
        self._place, self.bar, self._deadline = place, bar, deadline

    def map(self, tasks: Sequence[Task[T]], label: str) -> list[T]:
        results = dict(self.each(tasks, label))
        return [results[k] for k in range(len(tasks))]

    def each(
        self, tasks: Sequence[Task[T]], label: str, crashed: Callable[[int], T] | None = None
    ) -> Iterator[tuple[int, T]]:
        """Each task's place and result as it ends. `crashed` stands in for one that kills."""
        self.bar.begin(len(tasks), label)
        suspects: list[int] = []
        for places, room in ((range(len(tasks)), self._place.room), (suspects, 1)):
            # One crash takes down every task under way, so those are then tried one at a time.
            for k, future in self._ended(tasks, deque(places), room):
                try:
                    result = future.result()
                except self._place.deaths as error:
                    if crashed is None:
                        raise RunError(DIED) from error
                    if places is not suspects:
                        suspects.append(k)
                        continue
                    result = crashed(k)
                self.bar.advance()
                yield k, result

    def _ended(
        self, tasks: Sequence[Task[T]], waiting: deque[int], room: int
    ) -> Iterator[tuple[int, Future[T]]]:
        ended, running = SimpleQueue[int](), dict[int, Future[T]]()
        while waiting or running:
            while waiting and len(running) < room and time.time() < self._deadline:
                k = waiting.popleft()
                running[k] = self._place.submit(tasks[k])
                running[k].add_done_callback(partial(lambda k, _: ended.put(k), k))
            if ended.empty() and (not running or time.time() > self._deadline + _GRACE_S):
                raise StudyOutOfTime
            try:
                k = ended.get(timeout=0.5)
            except Empty:
                self._place.check()
                self.bar.advance(0)
            else:
                yield k, running.pop(k)


class StudyOutOfTime(Exception):
    """A study reached its time limit."""


@contextmanager
def open_workers(
    count: int | None, scheduler: str | None, progress: bool, deadline: float = math.inf
) -> Iterator[Workers]:
    if count is not None and not 1 <= count <= _MOST:
        raise InputError(f"workers must be from 1 to {_MOST:,}, not {count}")
    if count is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler: a cluster brings its own workers")
    with ExitStack() as stack:
        place: WorkPlace = _Here()
        if scheduler is not None:
            place = stack.enter_context(_cluster(scheduler))
        elif count != 1:
            place = stack.enter_context(cores(count))
        yield Workers(place, stack.enter_context(progress_bar(progress)), deadline)


class _Here:
    room = 1
    deaths: tuple[type[Exception], ...] = ()

    def submit(self, task: Task[Any]) -> Future[Any]:
        future = Future[Any]()
        future.set_result(task())
        return future

    def check(self) -> None:
        return


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        from distributed import KilledWorker

        self._client, self._address, self._seen_at = client, address, time.monotonic()
        self.room: int = 4 * sum(client.nthreads().values())
        self.deaths: tuple[type[Exception], ...] = (KilledWorker,)

    def submit(self, task: Task[Any]) -> Future[Any]:
        future: Future[Any] = self._client.submit(_call, task, pure=False)
        return future

    def check(self) -> None:
        """Dask would wait for ever for a worker to come back."""
        if self._client.nthreads():
            self._seen_at = time.monotonic()
        elif time.monotonic() - self._seen_at > CONNECT_TIMEOUT_S:
            raise RunError(f"the Dask cluster at {self._address} lost all its workers")


@contextmanager
def _cluster(address: str) -> Iterator[WorkPlace]:
    with connected(address) as client:
        try:
            yield _Cluster(client, address)
        except (CancelledError, OSError) as error:
            raise RunError(f"the Dask cluster at {address} failed: {error}") from error


def _call(task: Task[Any]) -> Any:
    return task()
