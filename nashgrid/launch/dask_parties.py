"""A run's parties, each a process on a Dask worker. Those of a lost worker start elsewhere."""

import math
import secrets
import socket
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

from iso_server.serving.addresses import is_wildcard, joined, parted
from mechanisms.errors import InputError, RunError
from nashgrid.deploy.own_files import portable
from nashgrid.launch import dask_worker
from nashgrid.launch.children import News
from nashgrid.launch.dask_worker import LEASE_S, Job
from nashgrid.launch.parties import packed
from producer_client.producer import Producer
from protos.transport import Credentials

# Longer than the lease, so that a worker that was only cut off has ended its copy of a party.
_SILENCE_S = LEASE_S + 3
_RELEASE_S = 3.0
# A worker that is shut down may see its children die first, so a death is not yet a crash.
_MOST_DEATHS = 3
_LOOK_FOR_WORKERS_S = 0.5
_NO_WORKER_S = 60.0
_TASK_EVERY_S = 0.5
_LOST = (OSError, TimeoutError, CancelledError)


class _Lease(Thread):
    """Keeps one worker's parties alive. Each has a thread, so a silent worker holds up no other."""

    def __init__(self, client: Any, worker: str, inbox: SimpleQueue[News]) -> None:
        super().__init__(daemon=True)
        self._client, self._worker, self._inbox = client, worker, inbox
        self._key = secrets.token_hex(16)
        self.jobs = SimpleQueue[tuple[str, Job]]()
        self.names: set[str] = set()
        self.is_ending = Event()
        self.error: Exception | None = None

    def run(self) -> None:
        is_first = True
        try:
            while not self.is_ending.is_set():
                jobs = dict(self.jobs.get() for _ in range(self.jobs.qsize()))
                news = self._call(_SILENCE_S, dask_worker.exchange, is_first, jobs)
                if news is None:
                    return
                is_first = False
                self._pass_on(news)
        except _LOST:
            pass
        except Exception as error:
            self.error = error

    def release(self) -> None:
        """If this fails, the lease runs out instead."""
        self.is_ending.set()
        with suppress(Exception):
            self._pass_on(self._call(_RELEASE_S, dask_worker.release))

    def _pass_on(self, news: list[News]) -> None:
        for item in news:
            self._inbox.put(item)

    def _call(self, timeout_s: float, function: Any, *arguments: object) -> Any:
        answers = self._client.run(
            function, self._key, *arguments, workers=[self._worker], callback_timeout=timeout_s
        )
        return answers[self._worker]


class DaskParties:
    def __init__(self, client: Any, listen: str | None) -> None:
        self._client, self._inbox = client, SimpleQueue[News]()
        self.code: dict[str, list[object]] = {}
        if listen is None:
            routes = {_route_to(worker) for worker in self._workers()}
            listen = joined(routes.pop() if len(routes) == 1 else "0.0.0.0", 0)
        self.listen, self._port = listen, 0
        self._parties: Mapping[str, tuple[Producer, Credentials]] = {}
        self._leases: dict[str, _Lease] = {}
        self._losses, self._deaths = Counter[str](), Counter[str]()
        self._unplaced: list[str] = []
        # They have given their last word, so the end of their process is no accident.
        self._finished: set[str] = set()
        self._look_at, self._stranded_at = 0.0, math.inf
        self._task_at = 0.0

    def prepare(self, parties: Mapping[str, tuple[Producer, Credentials]]) -> None:
        self._parties = parties

    def start(self, port: int) -> None:
        self._port, self._unplaced = port, list(self._parties)
        self._place()

    def news(self) -> list[News]:
        heard = (self._inbox.get() for _ in range(self._inbox.qsize()))
        news = [(name, word) for name, word in heard if self._is_news(name, word)]
        for worker, lease in list(self._leases.items()):
            if lease.error is not None:
                raise RunError(f"the Dask worker at {worker} failed: {lease.error}")
            if not lease.is_alive() and self._inbox.empty():
                self._losses[worker] += 1
                self._unplaced += sorted(self._leases.pop(worker).names)
        if self._unplaced and time.monotonic() >= self._look_at:
            self._place()
        self._keep_scheduler_busy()
        return news

    def close(self) -> None:
        leases, self._leases, self._unplaced = [*self._leases.values()], {}, []
        releases = [Thread(target=lease.release, daemon=True) for lease in leases]
        for thread in releases:
            thread.start()
        deadline = time.monotonic() + _RELEASE_S
        for thread in (*releases, *leases):
            thread.join(max(deadline - time.monotonic(), 0))

    def _keep_scheduler_busy(self) -> None:
        """The parties are no tasks, and a scheduler with an idle timeout stops if it has none."""
        if self._leases and time.monotonic() >= self._task_at:
            self._task_at = time.monotonic() + _TASK_EVERY_S
            # A scheduler that is lost shows in the leases.
            with suppress(Exception):
                self._task = self._client.submit(int, pure=False)

    def _is_news(self, name: str, word: str | bytes | None) -> bool:
        """A process that ended with no word of why is started again, a few times."""
        if word is not None:
            self._finished.add(name)
            return True
        for lease in self._leases.values():
            lease.names.discard(name)
        self._deaths[name] += 1
        if self._deaths[name] >= _MOST_DEATHS or name in self._finished:
            return True
        self._unplaced.append(name)
        return False

    def _place(self) -> None:
        self._look_at = time.monotonic() + _LOOK_FOR_WORKERS_S
        if not (workers := self._workers()):
            self._stranded_at = min(self._stranded_at, time.monotonic())
            if time.monotonic() - self._stranded_at > _NO_WORKER_S:
                raise RunError(f"the Dask cluster had no worker left for {_NO_WORKER_S:g} s")
            return
        self._stranded_at = math.inf

        def burden(worker: str) -> tuple[int, int]:
            lease = self._leases.get(worker)
            return self._losses[worker], len(lease.names) if lease else 0

        new = []
        while self._unplaced:
            name, worker = self._unplaced.pop(0), min(workers, key=burden)
            if worker not in self._leases:
                new.append(_Lease(self._client, worker, self._inbox))
                self._leases[worker] = new[-1]
            self._leases[worker].names.add(name)
            self._leases[worker].jobs.put((name, self._job(name, worker)))
        for lease in new:
            lease.start()

    def _job(self, name: str, worker: str) -> Job:
        producer, credentials = self._parties[name]
        producer, sources = portable(producer)
        host, _ = parted(self.listen)
        address = joined(_route_to(worker) if is_wildcard(host) else host, self._port)
        work, self.code[name] = packed(producer, credentials, address)
        try:
            return Job(work, {file: source.read_bytes() for file, source in sources.items()})
        except OSError as error:
            raise InputError(f"{error.filename}: cannot read it: {error.strerror}") from error

    def _workers(self) -> list[str]:
        try:
            return sorted(self._client.nthreads(callback_timeout=_SILENCE_S))
        except Exception as error:
            raise RunError(
                f"the Dask scheduler was lost: {str(error) or 'it is silent'}"
            ) from error


def _route_to(worker: str) -> str:
    """This machine's address on the way to a worker. Connecting by UDP sends nothing."""
    place = urlsplit(worker)
    if place.scheme == "inproc":
        return "127.0.0.1"
    try:
        family, kind, _, _, there = socket.getaddrinfo(place.hostname, 9, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as probe:
            probe.connect(there)
            return str(probe.getsockname()[0])
    except OSError as error:
        raise InputError(
            f"this machine has no route to the Dask worker at {worker}; "
            "give --listen an address of this machine that the workers can reach"
        ) from error
