"""The gRPC server: mutual TLS, who may join, and health."""

import asyncio
import logging
import ssl
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from hashlib import sha256
from typing import TypeAlias
from urllib.parse import unquote

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from iso_server.events import Event, Joined, Left, Received
from iso_server.serving.addresses import free_hosts, joined, parted
from iso_server.serving.stream import CONNECTION_COST, Allowance, Context, Stream
from mechanisms.errors import BadMessage, InputError
from mechanisms.exchange import Hello
from protos.codec import open_envelope
from protos.signing import Signature
from protos.transport import (
    MAX_BYTES_TO_ISO,
    METHOD,
    MOST_BYTES_HEADER,
    SERVER_OPTIONS,
    SERVICE,
    SESSION_HEADER,
    Credentials,
)

log = logging.getLogger("nashgrid.iso")

HELLO_TIMEOUT_S = 30.0

# Gives the invitations that hold just now: each participant by its certificate's fingerprint.
Roster: TypeAlias = Callable[[], Mapping[str, str]]
Post: TypeAlias = Callable[[Stream, Event, Signature | None], None]


def fingerprint(certificate_pem: bytes) -> str:
    return sha256(ssl.PEM_cert_to_DER_cert(certificate_pem.decode())).hexdigest()


class _Refusal(Exception):
    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        self.code, self.reason = code, reason


class Server:
    """Turns streams into events, each passed to `post` with the stream that it came on.

    `headers` open every stream, and `periods_ended` tells how far the session has come.
    `most_bytes` limits each participant's frames.
    """

    def __init__(
        self,
        credentials: Credentials,
        roster: Roster,
        post: Post,
        headers: Mapping[str, str],
        periods_ended: Callable[[], int],
        most_bytes: Mapping[str, int],
    ) -> None:
        self._headers, self._periods_ended = headers, periods_ended
        self._credentials, self._roster, self._post = credentials, roster, post
        self.streams: dict[str, Stream] = {}
        self._allowances = defaultdict[str, Allowance](Allowance)
        self._health = health.aio.HealthServicer()
        self._most_bytes = most_bytes
        # By participant, how many streams in a row have ended with no frame after the Hello.
        self._mute_streams = Counter[str]()
        # gRPC drops a larger frame without a word, so leave room to refuse one by name.
        size = (
            "grpc.max_receive_message_length",
            2 * max(most_bytes.values(), default=MAX_BYTES_TO_ISO),
        )
        self._server = grpc.aio.server(options=[*SERVER_OPTIONS, size])
        # Frames pass as bytes, so that a malformed one gets our refusal and not a server error.
        method: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(
            self._join
        )
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE, {METHOD: method})]
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)

    async def open(self, address: str) -> int:
        """Start listening. Returns the port."""
        mine = self._credentials
        tls = grpc.ssl_server_credentials(
            [(mine.key, mine.certificate)], mine.authority, require_client_auth=True
        )
        hosts, (_, port) = free_hosts(address), parted(address)
        try:
            for host in hosts:
                port = self._server.add_secure_port(joined(host, port), tls)
        except RuntimeError as error:
            raise InputError(f"cannot listen on {address}: the port is in use") from error
        await self._health.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
        await self._server.start()
        return port

    async def close(self, is_finished: bool = False) -> None:
        await self._health.enter_graceful_shutdown()
        for stream in self.streams.values():
            if is_finished:
                # Any status but OK lets a client's gRPC discard the frames that it has yet to read.
                stream.finish()
            else:
                stream.close(grpc.StatusCode.UNAVAILABLE, "the ISO is stopping")
        await self._server.stop(grace=2.0 if is_finished else 0.2)

    def enforce_roster(self) -> None:
        """End the streams whose invitation has been withdrawn since they began."""
        roster = self._roster()
        for stream in self.streams.values():
            if stream.fingerprint not in roster:
                stream.close(grpc.StatusCode.UNAUTHENTICATED, "this invitation was withdrawn")

    async def _join(self, _: object, context: Context) -> None:
        peer = unquote(context.peer())
        try:
            stream, hello = await self._admit(context)
        except _Refusal as refusal:
            log.warning("refused %s: %s", peer, refusal.reason)
            context.set_code(refusal.code)
            return context.set_details(refusal.reason)
        headers = {**self._headers, MOST_BYTES_HEADER: str(stream.most_bytes)}
        await context.send_initial_metadata(tuple(headers.items()))
        name = stream.participant
        if name in self.streams:
            self.streams[name].close(grpc.StatusCode.ABORTED, "replaced by a newer connection")
        self.streams[name] = stream
        log.info("%s joined from %s", name, peer)
        self._post(stream, Joined(name, hello.next_period, hello.revision), None)
        code, reason = grpc.StatusCode.CANCELLED, ""
        try:
            code, reason = await stream.serve(
                lambda frame, signature: self._post(stream, Received(name, frame), signature)
            )
            context.set_code(code)
            context.set_details(reason)
        finally:
            stream.close()
            if self.streams.get(name) is stream:
                del self.streams[name]
            log.info("%s left%s", name, reason and f": {reason}")
            self._post(stream, Left(name, self._trouble(stream, code, reason)), None)

    def _trouble(self, stream: Stream, code: grpc.StatusCode, reason: str) -> str:
        """What kept the participant from being heard, if its stream's end shows anything."""
        name = stream.participant
        self._mute_streams[name] = 0 if stream.has_delivered else self._mute_streams[name] + 1
        if code in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.RESOURCE_EXHAUSTED):
            return f"had a frame refused ({reason})"
        if self._mute_streams[name] > 1:
            limit = f"{stream.most_bytes / 2**20:,.1f} MiB"
            return f"kept losing its stream, as it would by a frame far over its limit of {limit}"
        return ""

    async def _admit(self, context: Context) -> tuple[Stream, Hello]:
        shown = fingerprint(next(iter(context.auth_context()["x509_pem_cert"])))
        name = self._roster().get(shown)
        if name is None:
            reason = "this certificate is no current invitation; it was withdrawn or replaced"
            raise _Refusal(grpc.StatusCode.UNAUTHENTICATED, reason)
        if not self._allowances[name].spend(CONNECTION_COST):
            raise _Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, f"{name} connects too often")
        try:
            async with asyncio.timeout(HELLO_TIMEOUT_S):
                data = await context.read()
            hello, session, _ = open_envelope(data if isinstance(data, bytes) else b"")
        except TimeoutError:
            reason = f"{name} sent no Hello within {HELLO_TIMEOUT_S:g} s"
            raise _Refusal(grpc.StatusCode.DEADLINE_EXCEEDED, reason) from None
        except BadMessage as error:
            raise _Refusal(grpc.StatusCode.INVALID_ARGUMENT, f"{name}: {error}") from None
        if not isinstance(hello, Hello):
            raise _Refusal(grpc.StatusCode.INVALID_ARGUMENT, f"{name} did not start with Hello")
        if hello.participant != name:
            reason = f"the certificate of {name} cannot speak for {hello.participant}"
            raise _Refusal(grpc.StatusCode.PERMISSION_DENIED, reason)
        if session not in ("", self._headers[SESSION_HEADER]):
            hello = replace(hello, next_period=0)
        elif hello.next_period > self._periods_ended():
            reason = (
                f"{name} holds a receipt for period {hello.next_period}, which has not ended here: "
                "this is another session, or its journal was set back. Start the producer again"
            )
            raise _Refusal(grpc.StatusCode.INVALID_ARGUMENT, reason)
        most_bytes = self._most_bytes.get(name, MAX_BYTES_TO_ISO)
        return Stream(name, shown, context, self._allowances[name], most_bytes), hello
