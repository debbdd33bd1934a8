"""The shell that runs a session over gRPC: events in, records to disk, then frames out."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from iso_server.events import Effect, Event, Joined, Progress, Received, Send
from iso_server.history.ending import Ending
from iso_server.history.records import (
    Dropped,
    Ended,
    FellSilent,
    Heard,
    Judged,
    Record,
    StageCleared,
)
from iso_server.journal.reader import Entry
from iso_server.journal.signatures import Consent, sound_consents
from iso_server.journal.writer import Journal
from iso_server.serving.clock import TICK_S, ListeningClock
from iso_server.serving.server import Roster, Server
from iso_server.serving.stream import Stream, frame_limits
from iso_server.session import Session
from iso_server.settings import Agenda
from mechanisms.exchange import Goodbye, Receipt
from mechanisms.progress import Work, watched
from protos.codec import encode_from_iso
from protos.signing import Signature
from protos.transport import ANSWER_TIMEOUT_HEADER, SESSION_HEADER, Credentials

log = logging.getLogger("nashgrid.iso")

_SEND_BATCH = 8


class Service:
    """Create it inside a running loop. `watch` is told the progress a few times a second.

    `on_ended` is called off the loop, once an ending is on disk and before it is announced.
    """

    def __init__(
        self,
        agenda: Agenda,
        journal: Journal,
        credentials: Credentials,
        roster: Roster,
        watch: Callable[[Progress], None] = lambda progress: None,
        on_ended: Callable[[Sequence[Ending]], None] = lambda endings: None,
    ) -> None:
        self.session = Session(agenda, journal.history)
        self._journal, self._watch, self._on_ended = journal, watch, on_ended
        headers = {
            SESSION_HEADER: journal.session,
            ANSWER_TIMEOUT_HEADER: f"{agenda.settings.answer_timeout_s:g}",
        }
        ledger = self.session.ledger
        self._server = Server(
            credentials,
            roster,
            self._post,
            headers,
            lambda: len(ledger.endings),
            frame_limits(agenda),
        )
        self._inbox = deque[tuple[Stream | None, Event, Signature | None]]()
        self._stirred = asyncio.Event()
        # The stream that the session knows each participant by; a newer one may be in the inbox.
        self._routes: dict[str, Stream] = {}
        self._unwritten: list[Record] = []
        self._unsent: list[tuple[Stream, Send]] = []
        # The signature on each party's standing bid or last confirmation.
        self._consents: dict[str, Consent] = {}
        self._said_goodbye: set[str] = set()
        self._endings_told = len(ledger.endings)
        self._clock, self._ticked_at = ListeningClock(), 0.0
        self._asleep_until: float | None = None
        self._is_cancelled = False

    async def listen(self, address: str) -> int:
        """Start accepting participants. Returns the port."""
        return await self._server.open(address)

    def tell(self, event: Event) -> None:
        """Pass on news that comes from no stream, such as that a process died."""
        self._post(None, event, None)

    async def trade(self) -> list[Ending]:
        """Run every period. A failed write raises RunError, with nothing unwritten announced."""
        await self._run_until(lambda: self.session.phase == "finished")
        return self.session.ledger.endings

    def connected(self) -> list[str]:
        return list(self._server.streams)

    def untold(self) -> set[str]:
        """Those yet to hear how the session ended, even if it went on or ended without them."""
        return self.session.uncollected() | (self._routes.keys() - self._said_goodbye)

    async def linger(
        self, owed: Callable[[], set[str]], most_s: float, least_s: float = 0.0
    ) -> None:
        """Stay until nobody is `owed` anything."""
        start = self._clock.now()

        def is_done() -> bool:
            waited_s = self._clock.now() - start
            return waited_s >= most_s or (waited_s >= least_s and not owed())

        await self._run_until(is_done)

    async def close(self) -> None:
        await self._server.close(self.session.phase == "finished")

    async def _run_until(self, is_done: Callable[[], bool]) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._stirred.clear()
            self._read_inbox()
            if self.session.wake_at <= self._clock.now():
                await self._flush(advance=True)
                continue
            if is_done():
                return await self._flush()
            # Records wait for the next frame that depends on them, and are committed as a group.
            if self._unsent or self.session.phase == "finished":
                await self._flush()
            self._tick()
            self._asleep_until = min(self.session.wake_at, self._clock.now() + TICK_S)
            timer = loop.call_later(self._clock.sleep_s(self._asleep_until), self._stirred.set)
            try:
                await self._stirred.wait()
            finally:
                self._asleep_until = None
                timer.cancel()

    def _read_inbox(self) -> None:
        while self._inbox:
            stream, event, signature = self._inbox.popleft()
            if stream is not None and isinstance(event, Joined):
                self._routes[event.participant] = stream
            if stream is None or self._routes.get(event.participant) is stream:
                effects = self.session.receive(event, self._clock.now())
                self._note(event, effects, signature)
                self._collect(effects)

    def _note(self, event: Event, effects: Iterable[Effect], signature: Signature | None) -> None:
        name = event.participant
        if isinstance(event, Received) and isinstance(event.frame, Goodbye):
            self._said_goodbye.add(name)
        if signature is None and name not in self._consents:
            return
        # A frame that the session ignored leaves no record, and its signature counts for nothing.
        for taken in effects:
            if isinstance(taken, Heard | Judged):
                self._consents.pop(name, None)
                if signature is not None:
                    self._consents[name] = Consent(taken.number, signature)

    async def _flush(self, advance: bool = False) -> None:
        if advance or self._unwritten:
            now = self._clock.now()
            # Until this task sleeps again, events only queue, so the thread has the session alone.
            with watched(partial(self._hear_of_work, asyncio.get_running_loop())):
                work = asyncio.create_task(asyncio.to_thread(self._work, now if advance else None))
            try:
                with self._clock.stopped():
                    await asyncio.shield(work)
            except asyncio.CancelledError:
                # A thread cannot be cancelled, and the journal must not be closed under it.
                self._is_cancelled = True
                await asyncio.wait([work])
                raise
        unsent, self._unsent = self._unsent, []
        for count, (stream, send) in enumerate(unsent):
            frame, attestation = send.frame, None
            if isinstance(frame, Receipt) and not frame.stage:
                attestation = self._journal.attest((send.participant, frame))
            stream.send(encode_from_iso(frame, attestation))
            if count % _SEND_BATCH == 0:
                # The first participants can work while the frames of the rest are encoded.
                await asyncio.sleep(0)
        self._tick()

    def _hear_of_work(self, loop: asyncio.AbstractEventLoop, work: Work) -> None:
        """In the working thread. A search that is cut short has recorded nothing."""
        if self._is_cancelled:
            raise asyncio.CancelledError
        progress = replace(self.session.progress(), task=work.task, gap=work.gap)
        loop.call_soon_threadsafe(self._watch, progress)

    def _work(self, now: float | None) -> None:
        if now is not None:
            self._collect(self.session.advance(now))
        if self._unwritten:
            self._journal.append(list(self._with_signatures(self._unwritten)))
        written, self._unwritten = self._unwritten, []
        for record in written:
            if isinstance(record, Dropped):
                log.warning("going on without %s, which %s", record.participant, record.reason)
            if isinstance(record, FellSilent):
                log.warning(
                    "%s %s, so its first offer stands in", record.participant, record.reason
                )
        if endings := self.session.ledger.endings[self._endings_told :]:
            self._endings_told += len(endings)
            self._on_ended(endings)

    def _with_signatures(self, records: Iterable[Record]) -> Iterator[Entry]:
        for record in records:
            yield record
            if isinstance(record, Ended | StageCleared):
                offered, self._consents = self._consents, {}
                if signed := sound_consents(offered, record, self._journal.session):
                    yield signed

    def _collect(self, effects: Iterable[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Send):
                self._unsent.append((self._routes[effect.participant], effect))
            else:
                self._unwritten.append(effect)

    def _post(self, stream: Stream | None, event: Event, signature: Signature | None) -> None:
        self._inbox.append((stream, event, signature))
        if self._asleep_until is not None:
            # Most answers change nothing that is due, and need not wake the loop above.
            self._read_inbox()
            is_due = self.session.wake_at < self._asleep_until or self.session.phase == "finished"
            if not (is_due or self._unsent):
                return
        self._stirred.set()

    def _tick(self) -> None:
        if time.monotonic() - self._ticked_at >= TICK_S / 2:
            self._ticked_at = time.monotonic()
            self._server.enforce_roster()
            self._watch(self.session.progress())
