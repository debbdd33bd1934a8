"""The parties' processes on one machine: how they start, and what they have to say."""

import os
import selectors
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.connection import Connection as Channel
from typing import Any, Protocol, TypeAlias

from mechanisms.errors import InputError
from nashgrid.launch.fork_server import ForkServer
from nashgrid.launch.plain_starter import PlainStarter

# From a party: why it failed, its played strategy, or None when its process has ended.
News: TypeAlias = tuple[str, str | bytes | None]


class Starter(Protocol):
    def spawn(self) -> Connection:
        """A new child. Send it `(module, *arguments)`; it calls `module.main(channel, ...)`."""

    def close(self) -> None:
        """Kill and reap every child."""


def new_starter() -> Starter:
    """macOS has fork, but it is unsafe there once the system's frameworks are loaded."""
    asked = os.environ.get("NASHGRID_START", "")
    if asked not in ("", "plain"):
        raise InputError(f"NASHGRID_START must be 'plain' or unset, not {asked!r}")
    can_fork = sys.platform == "linux" and hasattr(os, "fork") and hasattr(socket, "send_fds")
    return ForkServer() if can_fork and not asked else PlainStarter()


class Children:
    def __init__(self, starter: Starter) -> None:
        self._starter, self._selector = starter, selectors.DefaultSelector()
        self._channels: dict[str, Channel] = {}

    def prepare(self, names: Iterable[str]) -> None:
        """Start processes, which wait for their work."""
        for name in names:
            if name not in self._channels:
                self._channels[name] = channel = self._starter.spawn()
                self._selector.register(channel, selectors.EVENT_READ, name)

    def send(self, name: str, job: bytes) -> None:
        # A child that has died already is reported when its channel is read.
        with suppress(KeyError, ConnectionError):
            self._channels[name].send_bytes(job)

    def news(self, timeout_s: float = 0) -> list[News]:
        if not self._channels:
            return []
        found = []
        for key, _ in self._selector.select(timeout_s):
            found.append((key.data, word := receive(self._channels[key.data])))
            if word is None:
                self._selector.unregister(key.fileobj)
                self._channels.pop(key.data).close()
        return found

    def close(self) -> None:
        self._starter.close()
        self._selector.close()
        while self._channels:
            self._channels.popitem()[1].close()


def receive(channel: Channel) -> Any:
    """None once the other end is gone."""
    try:
        return channel.recv()
    except (EOFError, ConnectionError):
        return None
