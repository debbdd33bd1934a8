"""The HTTP server: where it listens, with what TLS, and how it starts and stops."""

import asyncio
import ipaddress
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from iso_server.serving.addresses import free_hosts, is_wildcard, joined, parted
from mechanisms.errors import InputError
from nashgrid.web.saved import SavedGame
from nashgrid.web.site import Site

log = logging.getLogger("nashgrid.web")

# How long a page stays up after the market that it shows has ended, unless it has a host.
LINGER_S = 20.0
_USUAL_PORT = 8400
_MOST_CONNECTIONS = 4000


@dataclass(frozen=True)
class Listening:
    """`url` is how others reach the server, if not by `address`. None leaves that to the server."""

    address: str | None = None
    certificate: Path | None = None
    key: Path | None = None
    url: str | None = None


class WebServer:
    """It holds its port from the start, so that the links are known before any page is served."""

    def __init__(self, listening: Listening, saved: SavedGame | None = None) -> None:
        """With no port named, a saved game gets its last one, which keeps its links alive."""
        self._listening, last_port = listening, saved.get("port", int, 0) if saved else 0
        self._check_tls()
        host, port = parted(listening.address or "127.0.0.1:0")
        try:
            self._socket = _bound(host, port or last_port or _USUAL_PORT * (not listening.address))
        except InputError:
            if listening.address or last_port:
                raise
            self._socket = _bound(host, 0)
        bound_host, self.port = self._socket.getsockname()[:2]
        if saved:
            saved.put("port", self.port)
        place = joined(socket.gethostname() if is_wildcard(host) else host, self.port)
        self.url = (listening.url or f"http{'s' * bool(listening.key)}://{place}").rstrip("/")
        if not (listening.key or ipaddress.ip_address(bound_host).is_loopback):
            log.warning(
                "warning: serving a network without TLS, so anyone on it can read the pages and "
                "their links; `nashgrid serve` takes --certificate and --key"
            )

    @asynccontextmanager
    async def serving(self, site: Site) -> AsyncIterator[None]:
        config = uvicorn.Config(
            site.app,
            # A path holds its token, so no request is logged.
            access_log=False,
            log_config=None,
            log_level=logging.ERROR,
            lifespan="off",
            ws="none",
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
            ssl_certfile=self._listening.certificate,
            ssl_keyfile=self._listening.key,
        )
        server = _Embedded(config)
        running = asyncio.create_task(server.serve([self._socket]))
        try:
            yield
        finally:
            site.audience.dismiss()
            server.should_exit = True
            await running

    def _check_tls(self) -> None:
        certificate, key = self._listening.certificate, self._listening.key
        if (certificate is None) != (key is None):
            raise InputError("TLS needs both --certificate and --key")
        if certificate is not None:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, "")
            except OSError as error:
                raise InputError(
                    f"{certificate} and {key} are not a certificate and its key, "
                    f"in PEM and with no password: {error.strerror}"
                ) from error


class _Embedded(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ctrl-C is for the command, which has more than this server to stop."""
        yield


def _bound(host: str, port: int) -> socket.socket:
    address = joined(host, port)
    numeric = free_hosts(address)[0]
    family = socket.AF_INET6 if ":" in numeric else socket.AF_INET
    try:
        listener = socket.create_server((numeric, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"cannot listen on {address}: {error.strerror}") from error
    # Its connections inherit this. Without it, a page's body waits on the reply to its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
