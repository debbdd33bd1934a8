"""What the launcher runs in the ISO's process."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection as Channel
from pathlib import Path
from threading import Thread

from iso_server.history.ending import Ending
from iso_server.journal.writer import Journal
from iso_server.serving.server import fingerprint
from iso_server.serving.service import Service
from iso_server.settings import Agenda
from mechanisms.errors import InputError, RunError
from nashgrid.launch.address_space import reserve_for_solvers
from protos.transport import Credentials

# Every producer is the launcher's own, so one that has not said goodbye by then never will.
_LINGER_S = 5.0
# Pickling a year at once would nearly double the memory that it takes, on both sides.
_ENDINGS_AT_ONCE = 200


def main(
    channel: Channel,
    agenda: Agenda,
    journal_path: Path,
    credentials: Credentials,
    certificates: Mapping[str, bytes],
    listen: str,
    is_live: bool = False,
) -> None:
    """Sends the port, then progress, then an error or the endings, in lists up to an empty one.

    If it `is_live`, endings are sent as they come, and those of a resumed journal before the port.
    """
    logging.disable()
    reserve_for_solvers()
    roster = {fingerprint(certificate): name for name, certificate in certificates.items()}

    def on_ended(endings: Sequence[Ending]) -> None:
        if is_live and endings:
            channel.send(list(endings))

    async def serve(journal: Journal) -> None:
        service = Service(agenda, journal, credentials, lambda: roster, channel.send, on_ended)
        endings = service.session.ledger.endings
        on_ended(endings)
        channel.send(await service.listen(listen))
        loop = asyncio.get_running_loop()
        Thread(target=_relay, args=(channel, loop, service), daemon=True).start()
        await service.trade()
        await service.linger(service.session.uncollected, _LINGER_S)
        journal.close()
        for first in () if is_live else range(0, len(endings), _ENDINGS_AT_ONCE):
            channel.send(endings[first : first + _ENDINGS_AT_ONCE])
        channel.send([])
        # The launcher ends this process, which is quicker than closing every stream.
        await asyncio.Event().wait()

    try:
        with Journal(journal_path, agenda) as journal:
            asyncio.run(serve(journal))
    except (InputError, RunError) as error:
        channel.send(error)


def _relay(channel: Channel, loop: asyncio.AbstractEventLoop, service: Service) -> None:
    """Always reading, so that the launcher and the ISO can never both be blocked in a write."""
    with suppress(EOFError, OSError):
        while True:
            loop.call_soon_threadsafe(service.tell, channel.recv())
