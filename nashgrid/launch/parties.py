"""Where the parties of a run are placed, as the launcher sees it."""

import pickle
from collections.abc import Mapping
from typing import Protocol

from nashgrid.launch.children import Children, News, Starter
from nashgrid.launch.fork_server import PRODUCER
from nashgrid.launch.play import is_shipped
from producer_client.producer import Producer
from protos.transport import Credentials


class Parties(Protocol):
    # Where the ISO must listen for them to reach it.
    listen: str
    # The classes and functions that went out with each party that has code of the user's.
    code: dict[str, list[object]]

    def prepare(self, parties: Mapping[str, tuple[Producer, Credentials]]) -> None:
        """Do what can be done while the ISO starts."""

    def start(self, port: int) -> None: ...

    def news(self) -> list[News]:
        """Does not wait. Raises RunError if the parties cannot be kept running."""

    def close(self) -> None: ...


class LocalParties:
    def __init__(self, starter: Starter) -> None:
        self.listen, self.code = "127.0.0.1:0", dict[str, list[object]]()
        self._children = Children(starter)
        self._parties: Mapping[str, tuple[Producer, Credentials]] = {}

    def prepare(self, parties: Mapping[str, tuple[Producer, Credentials]]) -> None:
        self._parties = parties
        self._children.prepare(parties)

    def start(self, port: int) -> None:
        for name, (producer, credentials) in self._parties.items():
            job, self.code[name] = packed(producer, credentials, f"127.0.0.1:{port}")
            self._children.send(name, job)

    def news(self) -> list[News]:
        return self._children.news()

    def close(self) -> None:
        self._children.close()


def packed(
    producer: Producer, credentials: Credentials, address: str
) -> tuple[bytes, list[object]]:
    """One party's job, and the user's code in it."""
    job = (PRODUCER, producer, credentials, address)
    if is_shipped(producer):
        return pickle.dumps(job), []
    from nashgrid.launch.user_objects import pack_job

    return pack_job(producer.id, job)
