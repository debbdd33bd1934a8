"""The folder that each party runs from."""

import json
import logging
import os
import re
import ssl
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from cryptography import x509

from iso_server.settings import Agenda
from mechanisms.errors import InputError
from nashgrid import files
from nashgrid.files.syntax.text import read_text
from producer_client.producer import Producer
from protos.transport import Credentials

ISO = "iso"
ROSTER_FORMAT = 1

_MOMENT = "%Y-%m-%d %H:%M UTC"
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_]([A-Za-z0-9_.-]*[A-Za-z0-9_-])?")


def folder_names(ids: Iterable[str]) -> dict[str, str]:
    """An id is its folder's name only if that is safe, even where letter case is ignored."""
    taken, names = {ISO}, {}
    for name in ids:
        folder = name
        if not _PLAIN_NAME.fullmatch(name) or name.lower() in taken:
            readable = re.sub(r"[^A-Za-z0-9_]", "_", name)[:40]
            folder = f"{readable}-{sha256(name.encode()).hexdigest()[:8]}"
        taken.add(folder.lower())
        names[name] = folder
    return names


def write_private(path: Path, content: bytes | str, durably: bool = False) -> None:
    """A new file that only its owner can read, from the moment it exists."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        if durably:
            file.flush()
            os.fsync(file.fileno())


def _check_dates(path: Path) -> None:
    """TLS would fail at the other end, with no word of why."""
    certificate, now = x509.load_pem_x509_certificate(path.read_bytes()), datetime.now(UTC)
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    clock = f"this machine's clock says {now:{_MOMENT}}"
    if now < start:
        raise InputError(f"{path}: not yet valid, until {start:{_MOMENT}}, and {clock}; check it")
    if now > end:
        raise InputError(
            f"{path}: expired on {end:{_MOMENT}}, and {clock}; "
            "if the clock is right, the operator must issue new credentials"
        )


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.authority_certificate = path / "authority.pem"
        self._certificate, self._key = path / "certificate.pem", path / "private.key"

    def credentials(self) -> Credentials:
        paths = (self.authority_certificate, self._certificate, self._key)
        found = Credentials(*(read_text(path).content.encode() for path in paths))
        # gRPC reports a bad key only as a connection that never comes up.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            context.load_verify_locations(self.authority_certificate)
            context.load_cert_chain(self._certificate, self._key, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"{self.path}: the credentials are damaged, or private.key does not belong to "
                f"certificate.pem ({error.reason or 'not PEM'})"
            ) from error
        for path in (self._certificate, self.authority_certificate):
            _check_dates(path)
        if os.name == "posix" and self._key.stat().st_mode & 0o077:
            logging.getLogger("nashgrid").warning("others can read %s; chmod 600 it", self._key)
        return found

    def write_credentials(self, credentials: Credentials) -> None:
        self.path.mkdir(mode=0o700)
        write_private(self.path / ".gitignore", "# This folder holds private keys.\n*\n")
        write_private(self.authority_certificate, credentials.authority)
        write_private(self._certificate, credentials.certificate)
        write_private(self._key, credentials.key)


class ProducerFolder(_Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.file = path / "producer.toml"
        # The party makes these two itself, and the operator never has them.
        self.signing_key, self.receipts = path / "signing.key", path / "receipts.jsonl"

    def producer(self) -> Producer:
        self.check()
        return files.read_producer(self.file)

    def check(self) -> None:
        if not self.path.exists():
            raise InputError(f"{self.path}: no such folder")
        if not self.file.is_file():
            raise InputError(f"{self.path}: not a producer's folder, since it has no producer.toml")


class IsoFolder(_Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.market, self.journal = path / "market.toml", path / "journal.db"
        self.authority_key, self._roster = path / "authority.key", path / "invitations.json"

    def agenda(self) -> Agenda:
        if self.path.is_file():
            # Name the worse mistake first: this refuses a file with costs in it.
            files.read_public(self.path)
        if (self.path / ISO / self.market.name).is_file() and not self.market.is_file():
            raise InputError(f"{self.path}: not an ISO's folder; did you mean {self.path / ISO}?")
        if not self.market.is_file():
            raise InputError(
                f"{self.path}: not an ISO's folder; `nashgrid split` or `invite` writes one"
            )
        return files.read_public(self.market)

    def invitations(self) -> dict[str, str]:
        """The SHA-256 fingerprint of each invited participant's certificate."""
        try:
            stored = json.loads(read_text(self._roster).content)
            found, invitations = stored["format"], dict(stored["invitations"])
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(f"{self._roster}: not a list of invitations: {error}") from error
        if found != ROSTER_FORMAT:
            raise InputError(f"{self._roster}: format {found}; this release reads {ROSTER_FORMAT}")
        return {name: str(fingerprint) for name, fingerprint in invitations.items()}

    def write_invitations(self, invitations: Mapping[str, str]) -> None:
        """Replaces the file in one step, since a running ISO may be reading it."""
        temporary = self._roster.with_suffix(f".{os.getpid()}.tmp")
        stored = {"format": ROSTER_FORMAT, "invitations": dict(invitations)}
        write_private(temporary, json.dumps(stored, indent=1) + "\n")
        temporary.replace(self._roster)

    def live_roster(self) -> Callable[[], Mapping[str, str]]:
        """Participants by fingerprint, read again whenever the file changes."""
        version = self._roster_version()
        roster = {shown: name for name, shown in self.invitations().items()}

        def current() -> Mapping[str, str]:
            nonlocal roster, version
            if version != (version := self._roster_version()):
                try:
                    roster = {shown: name for name, shown in self.invitations().items()}
                except InputError as error:
                    logging.getLogger("nashgrid.iso").warning("keeping the invitations: %s", error)
            return roster

        return current

    def _roster_version(self) -> tuple[int, ...]:
        try:
            status = self._roster.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_mtime_ns, status.st_size
