"""A study's tasks on the local cores.

loky starts clean interpreters that never import `__main__`, so a script needs no guard.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

# A study seldom has more tasks ready at once, and every worker costs its imports.
_MOST_BY_DEFAULT = 16


@contextmanager
def cores(asked: int | None) -> Iterator["Cores"]:
    from joblib.externals.loky import cpu_count

    # Only this thread touches the processes, so Ctrl-C cannot leave them half started.
    with ThreadPoolExecutor(1) as keeper:
        pool = Cores(asked or min(cpu_count(), _MOST_BY_DEFAULT), keeper)
        try:
            yield pool
        finally:
            keeper.submit(pool.kill).result()


class Cores:
    """`room` is no more than loky's queue to its workers holds: killed with more, loky fails."""

    deaths: tuple[type[Exception], ...] = (BrokenExecutor,)

    def __init__(self, count: int, keeper: ThreadPoolExecutor) -> None:
        self._count, self._keeper, self.room = count, keeper, 2 * count
        self._executor: Any = None
        self._active: list[Future[Any]] = []

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._keeper.submit(self._submit, task).result()

    def check(self) -> None:
        """Nothing to do, since `submit` replaces workers that crashed."""

    def kill(self) -> None:
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline and not all(
            f.running() or f.done() for f in self._active
        ):
            time.sleep(0.005)  # The last task is still on its way to that queue.
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        try:
            future: Future[Any] = (self._executor or self._open()).submit(task)
        except BrokenExecutor:
            future = self._open().submit(task)
        self._active = [*(f for f in self._active if not f.done()), future]
        return future

    def _open(self) -> Any:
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
        return self._executor


def _become_worker(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    # A strategy's print() must not end up in the JSON.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
