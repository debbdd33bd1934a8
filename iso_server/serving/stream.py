"""One participant's gRPC stream: a reader, one writer, and a limit on what it may send."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import TypeAlias

import grpc

from iso_server.settings import Agenda
from mechanisms.errors import BadMessage
from mechanisms.exchange import FromParticipant, Hello
from mechanisms.sealed.bids import MAX_CORNERS
from protos.codec import open_envelope
from protos.signing import Signature
from protos.transport import MAX_BYTES_OF_PORTFOLIO, MAX_BYTES_TO_ISO, too_large

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"
Deliver: TypeAlias = Callable[[FromParticipant, Signature | None], None]

# Frames that nobody asked for. Each counts once, and once more for every 16 KiB.
UNASKED_BURST = 400
UNASKED_PER_S = 100
CONNECTION_COST = 20
_LAST_WRITE_S = 2.0


def frame_limits(agenda: Agenda) -> dict[str, int]:
    """By owner, the bytes of the largest answer that its plants could need in a horizon."""
    market, plants = agenda.market, set(agenda.plants_with_choice())
    variables = len(market.grid.buses) + len(market.grid.lines) + len(market.participants)
    # Two numbers for each corner of an offer or variable of a scope, and as many in a report.
    each = 32 * max(MAX_CORNERS, variables) * min(agenda.horizon, len(agenda.periods))
    sizes = Counter[str]()
    for party in market.participants:
        sizes[party.owner] += each * (party.id in plants) * (2 if party.storage else 1)
    return {k: min(max(n, MAX_BYTES_TO_ISO), MAX_BYTES_OF_PORTFOLIO) for k, n in sizes.items()}


class Allowance:
    """A token bucket that belongs to a participant, so that reconnecting does not refill it."""

    def __init__(self) -> None:
        self._tokens, self._filled_at = float(UNASKED_BURST), time.monotonic()

    def spend(self, tokens: float) -> bool:
        now = time.monotonic()
        self._tokens = min(self._tokens + (now - self._filled_at) * UNASKED_PER_S, UNASKED_BURST)
        self._filled_at = now
        if self._tokens < 1:
            return False
        # One large frame may overdraw, and is then paid off in time.
        self._tokens -= tokens
        return True


class Stream:
    def __init__(
        self,
        participant: str,
        fingerprint: str,
        context: Context,
        allowance: Allowance,
        most_bytes: int,
    ) -> None:
        self.participant, self.fingerprint = participant, fingerprint
        self._context, self._allowance = context, allowance
        self.most_bytes, self.has_delivered = most_bytes, False
        self._outbox = deque[bytes]()
        self._has_mail = asyncio.Event()
        self._replies_due, self._is_finishing = 0, False
        self._closed = asyncio.Future[tuple[grpc.StatusCode, str]]()

    def send(self, data: bytes) -> None:
        if not self._closed.done():
            self._outbox.append(data)
            self._replies_due += 1
            self._has_mail.set()

    def close(self, code: grpc.StatusCode = grpc.StatusCode.OK, reason: str = "") -> None:
        if not self._closed.done():
            self._closed.set_result((code, reason))
            self._outbox.clear()
            self._has_mail.set()

    def finish(self) -> None:
        """End the stream in good order, once all that was sent has gone out."""
        self._is_finishing = True
        self._has_mail.set()

    async def serve(self, deliver: Deliver) -> tuple[grpc.StatusCode, str]:
        """Carry frames both ways until either side ends the stream. Returns the status to give."""
        writer = asyncio.create_task(self._write())
        tasks = [asyncio.create_task(self._read(deliver)), writer]
        for task in tasks:
            task.add_done_callback(self._on_stop)
        try:
            status = await self._closed
            # gRPC loses the status if a write is cancelled, so let one in flight finish.
            await asyncio.wait([writer], timeout=_LAST_WRITE_S)
            return status
        finally:
            for task in tasks:
                task.cancel()

    def _on_stop(self, task: asyncio.Task[None]) -> None:
        broken = not task.cancelled() and task.exception() is not None
        self.close(grpc.StatusCode.UNAVAILABLE if broken else grpc.StatusCode.OK)

    async def _read(self, deliver: Deliver) -> None:
        while isinstance(data := await self._context.read(), bytes):
            if self._closed.done():
                return None
            if len(data) > self.most_bytes:
                reason = too_large(len(data), self.most_bytes)
                return self.close(grpc.StatusCode.RESOURCE_EXHAUSTED, reason)
            if self._replies_due > 0:
                self._replies_due -= 1
            elif not self._allowance.spend(1 + len(data) / 2**14):
                reason = f"more than {UNASKED_PER_S} frames a second that nobody asked for"
                return self.close(grpc.StatusCode.RESOURCE_EXHAUSTED, reason)
            try:
                frame, _, signature = open_envelope(data)
                if isinstance(frame, Hello):
                    raise BadMessage("a stream has one Hello")
            except BadMessage as error:
                return self.close(grpc.StatusCode.INVALID_ARGUMENT, str(error))
            if frame is not None:
                self.has_delivered = True
                deliver(frame, signature)

    async def _write(self) -> None:
        while not self._closed.done():
            await self._has_mail.wait()
            self._has_mail.clear()
            while self._outbox:
                await self._context.write(self._outbox.popleft())
            if self._is_finishing:
                return
