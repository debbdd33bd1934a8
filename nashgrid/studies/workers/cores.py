"""A study's tasks on the local cores.

loky starts clean interpreters that never import `__main__`, so a script needs no guard.
"""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeAlias

from mechanisms.errors import RunError

Task: TypeAlias = Callable[[], Any]

# A study seldom has more tasks ready at once, and every worker costs its imports.
_MOST_BY_DEFAULT = 16


@contextmanager
def cores(asked: int | None) -> Iterator[Callable[[Sequence[Task]], Iterator[Any]]]:
    from joblib.externals.loky import cpu_count

    pool = _Pool(asked or min(cpu_count(), _MOST_BY_DEFAULT))
    # Only this thread touches the pool, so Ctrl-C cannot leave it half started.
    with ThreadPoolExecutor(1) as keeper:

        def run(tasks: Sequence[Task]) -> Iterator[Any]:
            futures = deque[Future[Any]]()
            for task in tasks:
                pool.wait_for_room()
                futures.append(keeper.submit(pool.submit, task).result())
                while futures and futures[0].done():
                    yield futures.popleft().result()
            yield from (future.result() for future in futures)

        try:
            keeper.submit(pool.open).result()
            yield run
        except BrokenExecutor as error:
            raise RunError(
                "a worker died: it may have run out of memory, or a strategy may have crashed it"
            ) from error
        finally:
            keeper.submit(pool.kill).result()


class _Pool:
    """Never holds more tasks than loky's queue to its workers: killed with more, loky fails."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._executor: Any = None
        self._active: list[Future[Any]] = []

    def open(self) -> None:
        from multiprocessing import resource_tracker

        from joblib.externals.loky import ProcessPoolExecutor

        # Started later, it would undo the signal mask below.
        resource_tracker.ensure_running()
        self._executor = ProcessPoolExecutor(
            self._count,
            initializer=_become_worker,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        # Workers inherit this thread's mask, so Ctrl-C reaches only the study, which ends them.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    def wait_for_room(self) -> None:
        if len(self._active) >= 2 * self._count:
            self._active = list(wait(self._active, return_when=FIRST_COMPLETED).not_done)

    def submit(self, task: Task) -> Future[Any]:
        self._active.append(self._executor.submit(task))
        return self._active[-1]

    def kill(self) -> None:
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline and not all(
            f.running() or f.done() for f in self._active
        ):
            time.sleep(0.005)  # The last task is still on its way to that queue.
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)


def _become_worker(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    # A strategy's print() must not end up in the JSON.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
