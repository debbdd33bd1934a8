"""Where a study's tasks run: this process, the local cores, or a Dask cluster.

A task is a pure function of its arguments and results keep their order, so the place does not
change the numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias, TypeVar

from mechanisms.errors import InputError, RunError
from nashgrid.launch.dask_client import CONNECT_TIMEOUT_S, connected
from nashgrid.studies.workers.cores import cores
from nashgrid.studies.workers.progress import Bar, progress_bar

T = TypeVar("T")
Task: TypeAlias = Callable[[], T]
Run: TypeAlias = Callable[[Sequence[Task[Any]]], Iterator[Any]]

_MOST = 1024


class Workers:
    def __init__(self, run: Run, bar: Bar) -> None:
        self._run, self.bar = run, bar

    def map(self, tasks: Sequence[Task[T]], label: str) -> list[T]:
        results: list[T] = []
        self.bar.begin(len(tasks), label)
        for result in self._run(tasks):
            results.append(result)
            self.bar.advance()
        return results


@contextmanager
def open_workers(count: int | None, scheduler: str | None, progress: bool) -> Iterator[Workers]:
    if count is not None and not 1 <= count <= _MOST:
        raise InputError(f"workers must be from 1 to {_MOST:,}, not {count}")
    if count is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler: a cluster brings its own workers")
    with ExitStack() as stack:
        run: Run = _here
        if scheduler is not None:
            run = stack.enter_context(_cluster(scheduler))
        elif count != 1:
            run = stack.enter_context(cores(count))
        yield Workers(run, stack.enter_context(progress_bar(progress)))


def _here(tasks: Sequence[Task[T]]) -> Iterator[T]:
    return (task() for task in tasks)


@contextmanager
def _cluster(address: str) -> Iterator[Run]:
    def result(future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=CONNECT_TIMEOUT_S)
            except TimeoutError:
                # Dask would wait for ever for a worker to come back.
                if not client.nthreads():
                    raise RunError(f"the Dask cluster at {address} lost all its workers") from None

    def run(tasks: Sequence[Task[Any]]) -> Iterator[Any]:
        return map(result, [client.submit(_call, task, pure=False) for task in tasks])

    with connected(address) as client:
        from distributed import KilledWorker

        try:
            yield run
        except (CancelledError, KilledWorker, OSError) as error:
            raise RunError(f"the Dask cluster at {address} failed: {error}") from error


def _call(task: Task[Any]) -> Any:
    return task()
