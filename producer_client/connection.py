"""The shell that connects an agent to the ISO over gRPC, and reconnects it by itself."""

import asyncio
import logging
import math
import re
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing, suppress

import grpc

from mechanisms.errors import BadMessage, InputError, NotApplicable, RunError
from mechanisms.exchange import (
    Brief,
    Call,
    FromIso,
    FromParticipant,
    Hello,
    Receipt,
    Reply,
    Verdict,
)
from producer_client.agent import Agent, Statement
from producer_client.duplex import Duplex, Stream
from protos import signing
from protos.codec import attestation_in, decode_from_iso, encode_from_participant
from protos.signing import Attestation, Signature
from protos.transport import (
    ANSWER_TIMEOUT_HEADER,
    CLIENT_OPTIONS,
    METHOD,
    MOST_BYTES_HEADER,
    SERVICE,
    SESSION_HEADER,
    Credentials,
    too_large,
)

log = logging.getLogger("nashgrid.producer")


_FINAL = {
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.UNIMPLEMENTED,
}
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 1.0
_LEAST_DIAL_S, _MOST_DIAL_S = 1.0, 20.0
# A broken stream fails in several ways; its status tells the cause.
_BROKEN = (grpc.aio.AioRpcError, asyncio.InvalidStateError)
_OUT_OF_DATE = re.compile("certificate (has expired|is not yet valid)")
_HUNG_UP = re.compile("failed to connect.*(Socket closed|reset by peer|Broken pipe|ALERT)")
_MAYBE_CLOCK = "an ISO hangs up so if this certificate is expired or not yet valid by its own clock"
_OVERDUE = (
    "cut off for longer than the %g s allowed for an answer: "
    "unless the ISO is down, it has aborted or gone on without this party"
)


class Refused(InputError):
    """The ISO, or whatever is at its address, cannot be dealt with. Trying again will not help."""


class Connection:
    """An agent's link to the ISO.

    `report` is called with each period's statement, before the ISO is told that it arrived.

    `sign` signs each sealed bid and confirmation. `renew` gives the agent for another session, if
    the ISO turns out to have begun one; without it, that is a refusal.
    """

    def __init__(
        self,
        agent: Agent,
        address: str,
        credentials: Credentials,
        report: Callable[[Statement], None] = lambda statement: None,
        *,
        sign: Callable[[bytes], Signature] | None = None,
        renew: Callable[[], Agent] | None = None,
    ) -> None:
        self.agent, self._address, self._report = agent, address, report
        self._sign, self._renew = sign, renew
        self._tls = grpc.ssl_channel_credentials(
            credentials.authority, credentials.key, credentials.certificate
        )
        # None until an ISO is heard, and empty if that one does not name its sessions.
        self.session: str | None = None
        self.answer_timeout_s = math.inf
        self._most_bytes = math.inf
        # By period, the ISO's signature on its receipt. Only a party that signs keeps these.
        self.attestations: dict[int, Attestation | None] = {}
        self._brief: Brief | None = None
        self._signed: tuple[object, Signature | None] = None, None
        self._reported = 0
        self._was_heard = False

    async def take_part(self, patience_s: float = 600.0, first_s: float | None = None) -> None:
        """Stay until the ISO's farewell, giving up after `patience_s` with no connection.

        `first_s` takes its place until the ISO has been heard once.
        """
        lost_at, pause_s, said = time.monotonic(), _FIRST_PAUSE_S, set[str]()

        def say_once(line: str, *arguments: object) -> None:
            if line not in said:
                said.add(line)
                log.info(line, *arguments)

        allowed_s = patience_s if first_s is None else first_s
        while True:
            cause = await self._attempt(lost_at + allowed_s - time.monotonic())
            if self.agent.farewell is not None:
                return
            if self._was_heard:
                lost_at, pause_s, allowed_s = time.monotonic(), _FIRST_PAUSE_S, patience_s
                said.clear()
            lost_s = time.monotonic() - lost_at
            if lost_s >= allowed_s:
                raise RunError(f"no ISO answered at {self._address} for {allowed_s:g} s: {cause}")
            say_once("waiting for the ISO at %s (%s)", self._address, cause)
            if lost_s > self.answer_timeout_s:
                say_once(_OVERDUE, self.answer_timeout_s)
            await asyncio.sleep(min(pause_s, allowed_s - lost_s))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _attempt(self, left_s: float) -> str:
        """One connection. Returns why it ended, if another is worth trying."""
        self._was_heard = False
        async with grpc.aio.secure_channel(self._address, self._tls, CLIENT_OPTIONS) as channel:
            stream: Stream = channel.stream_stream(f"/{SERVICE}/{METHOD}")()
            try:
                with suppress(*_BROKEN):
                    await self._converse(stream, min(max(left_s, _LEAST_DIAL_S), _MOST_DIAL_S))
            except TimeoutError:
                return "nothing there completes a connection"
            except BadMessage as error:
                raise RunError(f"the ISO at {self._address} broke the protocol: {error}") from error
            if self.agent.farewell is not None:
                return ""
            code, details = await stream.code(), await stream.details()
        details = "".join(filter(str.isprintable, details or ""))[:500]
        if "CERTIFICATE_VERIFY_FAILED" in details or _OUT_OF_DATE.search(details):
            raise Refused(self._distrust(details))
        if code == grpc.StatusCode.ABORTED:
            # Coming back would only push the newer connection out in turn.
            raise RunError(f"this connection to {self._address} was {details}")
        if code in _FINAL:
            raise Refused(f"the ISO at {self._address} ended the connection: {details}")
        if not self._was_heard and _HUNG_UP.search(details):
            # The server's side of a failed handshake never says why.
            return f"{details}; {_MAYBE_CLOCK}"
        return details or "the stream ended"

    def _distrust(self, details: str) -> str:
        if found := _OUT_OF_DATE.search(details):
            now = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
            return (
                f"the certificate of the ISO at {self._address} {found[1]} by this machine's "
                f"clock, which says {now}; check the clocks of both machines"
            )
        return f"the server at {self._address} is not the ISO that issued these credentials"

    async def _converse(self, stream: Stream, dial_s: float) -> None:
        hello = Hello(self.agent.producer.id, self.agent.next_period)
        async with asyncio.timeout(dial_s):
            await stream.write(encode_from_participant(hello, self.session or ""))
        headers = dict(tuple(await stream.initial_metadata() or ()))
        if SESSION_HEADER in headers:
            self._enter(headers)
        duplex = Duplex(stream)
        async with aclosing(self.frames(duplex)) as frames:
            async for frame in frames:
                if not self._was_heard:
                    self._enter(headers)
                self._handle(frame, duplex)
                if self.agent.farewell is not None:
                    await duplex.flush()
                    return await self.hang_up(stream)

    async def frames(self, duplex: Duplex) -> AsyncGenerator[FromIso | None]:
        """The ISO's frames as the agent is to hear them. None is a frame of an unknown kind."""
        while (data := await duplex.receive()) is not None:
            frame = decode_from_iso(data)
            if isinstance(frame, Receipt) and self._sign and not frame.stage:
                self.attestations[frame.period] = attestation_in(data)
            yield frame

    def _handle(self, frame: FromIso | None, duplex: Duplex) -> None:
        agent = self.agent
        if isinstance(frame, Brief):
            self._brief = frame
        said = agent.handle(frame) if frame else None
        for statement in agent.statements[self._reported :]:
            self._reported += 1
            self._report(statement)
        if said is not None:
            signature = self._signature(frame, said) if self._sign else None
            duplex.send(self._within_limit(encode_from_participant(said, signature=signature)))

    def _within_limit(self, data: bytes) -> bytes:
        """gRPC would drop a frame that is too large, and the ISO would hear nothing."""
        if len(data) <= self._most_bytes:
            return data
        error = NotApplicable(too_large(len(data), int(self._most_bytes)))
        return encode_from_participant(self.agent.resign(error))

    def _enter(self, headers: Mapping[str, str | bytes]) -> None:
        session = str(headers.get(SESSION_HEADER, ""))
        # An ISO that has been upgraded starts to name the session that it resumes.
        if self.session and session != self.session:
            if self._renew is None:
                raise Refused(f"the ISO at {self._address} has begun another session")
            log.warning("the ISO has begun another session; joining that one afresh")
            self.agent, self._reported, self._brief = self._renew(), 0, None
        self.session, self._was_heard = session, True
        with suppress(KeyError, ValueError):
            self.answer_timeout_s = float(headers[ANSWER_TIMEOUT_HEADER])
            self._most_bytes = int(headers[MOST_BYTES_HEADER])
        limit_s = self.answer_timeout_s
        limit = f"; each answer is due within {limit_s:g} s" if math.isfinite(limit_s) else ""
        log.info("joined the market at %s%s", self._address, limit)

    def _signature(self, frame: FromIso | None, said: FromParticipant) -> Signature | None:
        brief, session = self._brief, self.session
        if not (self._sign and brief and session):
            return None
        if isinstance(frame, Call) and isinstance(said, Verdict) and said.confirms:
            # A call sent again gets the same verdict, but only what was judged may be signed.
            if self._signed[0] != (session, frame.number):
                content = signing.confirmation(session, brief, frame)
                self._signed = (session, frame.number), self._sign(content)
            return self._signed[1]
        if isinstance(said, Reply) and brief.process == "sealed":
            return self._sign(signing.bid(session, brief, said.turn, said.answer))
        return None

    async def hang_up(self, stream: Stream) -> None:
        """Let the goodbye arrive before the channel closes."""
        await stream.done_writing()
        with suppress(TimeoutError):
            await asyncio.wait_for(stream.code(), timeout=2)
