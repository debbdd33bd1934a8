"""Reads a journal as a stream of records, each checked against the hash chain."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import TypeAlias, get_args

from msgspec import ValidationError

from iso_server.history.records import Record
from iso_server.journal import serial
from iso_server.journal.files import LOGS, beside, refuse_orphaned_log
from iso_server.journal.signatures import Signed
from iso_server.settings import Agenda
from mechanisms.errors import InputError, RunError
from protos.signing import Attestation

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"NGRD")
BUSY_TIMEOUT_S = 60.0

# No lock is held between batches, so a long audit never keeps an ISO from starting.
_BATCH_ROWS = 512
_DAMAGE = ("SQLITE_ERROR", "SQLITE_CORRUPT", "SQLITE_NOTADB")


class JournalError(InputError):
    """What the journal holds cannot be trusted."""


@dataclass(frozen=True)
class Header:
    """The first record: the release and format that began the journal, and the public market."""

    version: str
    agenda: Agenda
    format: int = 1
    # Random, so that two sessions of one agenda differ.
    nonce: str = ""


Entry: TypeAlias = Record | Signed

_KINDS = {kind.__name__: kind for kind in get_args(Entry)}


class Reader:
    """The journal as it stood when this was made. Records are only ever appended."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database, self.path = database, path
        with self._explained():
            if not self._value("SELECT count(*) FROM sqlite_master"):
                raise InputError(f"{path}: not a journal, or one with nothing written in it yet")
            if self._value("PRAGMA application_id") != APPLICATION_ID:
                raise InputError(f"{path}: not a nashgrid journal")
            if (found := self._value("PRAGMA user_version")) not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path}: journal format {found}; this release reads formats 1 to {FORMAT}"
                )
            if (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
                raise JournalError(f"{path}: the database is damaged: {verdict}")
            # In one statement, so that both are of the same moment.
            is_signed = self._value("SELECT count(*) FROM sqlite_master WHERE name = 'attestation'")
            signed = ", a.* FROM head LEFT JOIN attestation a" if is_signed else " FROM head"
            heads = database.execute(
                f"SELECT head.position, head.digest, (SELECT max(position) FROM records){signed}"
            ).fetchall()
        if len(heads) != 1 or heads[0][0] != heads[0][2]:
            raise JournalError(f"{path}: records are missing at the end, or were added there")
        self.count: int = heads[0][0]
        # Names this exact history. Whoever keeps it can tell if the journal is later rewritten.
        self.digest: str = heads[0][1]
        # The ISO's signature on the head, not yet checked.
        self.attestation = Attestation(*heads[0][3:7]) if all(heads[0][3:] or [0]) else None
        _, kind, body = next(self._rows())
        if kind != Header.__name__:
            raise JournalError(f"{path}: the agenda must be the first record")
        self.header = self._decoded(1, Header, body)
        # The header's digest, which the parties sign along with what they confirm.
        self.session = chain("", kind, body)

    def entries(self) -> Iterator[Entry]:
        """All that follows the header. Nothing is to be trusted until this has run out."""
        for position, kind, body in self._rows():
            if position == 1:
                continue
            if kind not in _KINDS:
                raise JournalError(f"{self.path}: record {position} is of no known kind")
            yield self._decoded(position, _KINDS[kind], body)

    def records(self) -> Iterator[Record]:
        """The entries that the session's state machine wrote."""
        return (entry for entry in self.entries() if not isinstance(entry, Signed))

    def digest_at(self, position: int) -> object:
        """None if there is no such record."""
        with self._explained():
            query = "SELECT max(digest) FROM records WHERE position = ?"
            return self._database.execute(query, (min(position, self.count + 1),)).fetchall()[0][0]

    def check_chain(self) -> None:
        for _ in self._rows():
            pass

    def _rows(self) -> Iterator[tuple[int, str, str]]:
        expected, digest = 1, ""
        query = "SELECT position, kind, body, digest FROM records WHERE position BETWEEN ? AND ?"
        for first in range(1, max(self.count, 1) + 1, _BATCH_ROWS):
            last = min(first + _BATCH_ROWS - 1, self.count)
            with self._explained():
                rows = self._database.execute(f"{query} ORDER BY 1", (first, last)).fetchall()
            for position, kind, body, stored in rows:
                digest = chain(digest, kind, body)
                if (position, stored) != (expected, digest):
                    break
                yield position, kind, body
                expected += 1
            if expected <= max(last, 1):
                raise JournalError(f"{self.path}: record {expected} was edited, removed or damaged")
        if digest != self.digest:
            raise JournalError(f"{self.path}: the chain does not end where the journal says")

    def _decoded(self, position: int, kind: type[serial.T], body: str) -> serial.T:
        try:
            return (serial.loads_header if kind is Header else serial.loads)(kind, body)
        except (ValueError, ValidationError, AttributeError, RecursionError) as error:
            raise JournalError(f"{self.path}: record {position} cannot be read: {error}") from error

    def _value(self, query: str) -> object:
        return self._database.execute(query).fetchall()[0][0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise explained(error, self.path, "read") from error


@contextmanager
def open_journal(path: Path) -> Iterator[Reader]:
    """Changes nothing. Safe while an ISO is writing, and on storage that cannot be written."""
    refuse_orphaned_log(path)
    if not path.is_file():
        raise InputError(f"{path}: no such journal")
    with ExitStack() as stack:
        try:
            database = _connect(path, stack)
        except OSError as error:
            raise InputError(
                f"{error.filename or path}: cannot read it: {error.strerror}"
            ) from error
        except sqlite3.Error as error:
            raise explained(error, path, "read") from error
        yield Reader(database, path)


def chain(previous: str, kind: str, body: str) -> str:
    return sha256(f"{previous}\n{kind}\n{body}".encode()).hexdigest()


def error_name(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "SQLITE_ERROR")


def explained(error: Exception, path: Path, verb: str) -> Exception:
    """Only a fault in the bytes is called damage, and never one of the disk or its locks."""
    if error_name(error).startswith(_DAMAGE):
        return JournalError(f"{path}: not a journal, or a damaged one: {error}")
    return RunError(f"{path}: cannot {verb} the journal: {error}")


def _connect(path: Path, stack: ExitStack) -> sqlite3.Connection:
    try:
        uri = f"{path.resolve().as_uri()}?mode=ro"
        database = stack.enter_context(closing(sqlite3.connect(uri, BUSY_TIMEOUT_S, uri=True)))
        database.execute("PRAGMA application_id").fetchall()
        return database
    except sqlite3.Error as error:
        if not error_name(error).startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR")):
            raise
    # After a crash SQLite must write in order to read, so it gets a private copy to write to.
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nashgrid-")), "copy.db")
    for suffix in ("", *LOGS):
        if beside(path, suffix).exists():
            shutil.copyfile(beside(path, suffix), beside(copy, suffix))
    return stack.enter_context(closing(sqlite3.connect(copy)))
