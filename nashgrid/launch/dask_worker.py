"""What a Dask worker does for a run: it keeps some parties' processes, for as long as it is asked.

Dask cannot stop a task that has begun, so these are no tasks. The launcher calls `exchange` again
and again, and when the calls stop, for whatever reason, the processes are killed.
"""

import asyncio
import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from multiprocessing.connection import Connection as Channel
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

from mechanisms.errors import RunError
from nashgrid.launch.children import Children, News, new_starter

LEASE_S = 10.0
_STEP_S = 0.02
# An exchange with no news returns after this long.
_WAIT_S = 1.0
# The ISO listens before any party starts, so one that cannot reach it at once never will.
_FIRST_CONTACT_S = 20.0


class Job(NamedTuple):
    """A party's pickled work, which only its own process opens, and its files by name."""

    work: bytes
    files: Mapping[str, bytes]

    def __repr__(self) -> str:
        """Dask logs the arguments of a call that fails, and these hold a cost and a key."""
        return "<a party's job>"


class _Host(Thread):
    def __init__(self, key: str, parent_folder: str) -> None:
        super().__init__(daemon=True)
        self._key, self._parent_folder = key, parent_folder
        self.jobs = SimpleQueue[tuple[str, Job]]()
        self._news = SimpleQueue[News]()
        self.expires_at = time.monotonic() + LEASE_S
        self.error: Exception | None = None

    def run(self) -> None:
        folder = None
        try:
            folder = tempfile.mkdtemp(prefix="nashgrid-", dir=self._parent_folder)
            with closing(Children(new_starter())) as children:
                while time.monotonic() < self.expires_at:
                    self._start_waiting(children, folder)
                    time.sleep(_STEP_S)
                    for item in children.news():
                        self._news.put(item)
        except Exception as error:
            self.error = error
        finally:
            if folder is not None:
                shutil.rmtree(folder, ignore_errors=True)
            del _hosts[self._key]

    def take_news(self) -> list[News]:
        found = []
        with suppress(Empty):
            while True:
                found.append(self._news.get_nowait())
        return found

    def _start_waiting(self, children: Children, parent: str) -> None:
        while not self.jobs.empty():
            name, job = self.jobs.get()
            folder = tempfile.mkdtemp(dir=parent)
            for file, content in job.files.items():
                Path(folder, file).write_bytes(content)
            children.prepare([name])
            children.send(name, pickle.dumps((__name__, folder, job.work)))


_hosts: dict[str, _Host] = {}


async def exchange(
    key: str, is_first: bool, jobs: Mapping[str, Job], dask_worker: Any
) -> list[News] | None:
    """Renew the lease, start these parties, and wait a little for news. None if it has run out."""
    if is_first:
        _hosts[key] = _Host(key, dask_worker.local_directory)
    if (host := _hosts.get(key)) is None:
        return None
    if is_first:
        host.start()
    host.expires_at = time.monotonic() + LEASE_S
    for item in jobs.items():
        host.jobs.put(item)
    deadline = time.monotonic() + _WAIT_S
    while not (news := host.take_news()) and host.is_alive() and time.monotonic() < deadline:
        await asyncio.sleep(_STEP_S)
    if host.error is not None:
        raise RuntimeError(f"cannot start a process: {host.error}")
    return news


async def release(key: str) -> list[News]:
    """Kill the parties' processes now. Returns what they had still to say."""
    if (host := _hosts.get(key)) is None:
        return []
    host.expires_at = 0
    while host.is_alive():
        await asyncio.sleep(_STEP_S)
    return host.take_news()


def main(channel: Channel, folder: str, work: bytes) -> None:
    """What runs in a party's process. Its work names its own files from `folder`."""
    from nashgrid.launch import producer_child

    os.chdir(folder)
    _, producer, credentials, address, *code = pickle.loads(work)
    try:
        producer_child.main(
            channel, producer, credentials, address, code[0] if code else None, _FIRST_CONTACT_S
        )
    except RunError as error:
        channel.send(f"{error}; a worker must be able to reach this machine, see --listen")
