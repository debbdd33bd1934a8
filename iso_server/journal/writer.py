"""The SQLite journal: the agenda, then every record, in one hash chain."""

import logging
import secrets
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from iso_server.history.records import Record
from iso_server.journal import files, serial
from iso_server.journal.reader import (
    APPLICATION_ID,
    FORMAT,
    Entry,
    Header,
    JournalError,
    Reader,
    chain,
    error_name,
    explained,
    open_journal,
)
from iso_server.settings import Agenda
from iso_server.version import VERSION
from mechanisms.errors import InputError, RunError
from protos.signing import Attestation, Told

if TYPE_CHECKING:
    from protos.attestation import Attester

__all__ = ["FORMAT", "Contents", "Header", "Journal", "JournalError", "archive", "read_journal"]

log = logging.getLogger("nashgrid.iso")

_READER_PATIENCE_S = 600.0
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE records (
        position INTEGER PRIMARY KEY, kind TEXT NOT NULL, body TEXT NOT NULL, digest TEXT NOT NULL
    );
    -- The end of the chain, without which the last records could be removed unnoticed.
    CREATE TABLE head (position INTEGER NOT NULL, digest TEXT NOT NULL);
    INSERT INTO head VALUES (0, '');
"""
# The ISO's signature on the head. A journal of an earlier format gains the table when it resumes.
_ATTESTATION = """
    CREATE TABLE IF NOT EXISTS attestation (
        position INTEGER NOT NULL, digest TEXT NOT NULL,
        certificate TEXT NOT NULL, value TEXT NOT NULL
    )
"""


@dataclass(frozen=True)
class Contents:
    """`records` is a tuple from `read_journal`, but may be a stream that can be read only once."""

    header: Header
    records: Iterable[Record]
    digest: str

    @property
    def format(self) -> int:
        """The format that the journal was begun in."""
        return self.header.format


class Journal:
    """Open for writing, by one ISO at a time. An existing journal must be of the same agenda.

    A `repeatable` one has no nonce, so the same session always gives the same digest. With an
    `attester`, the ISO signs each head.
    """

    def __init__(
        self,
        path: Path,
        agenda: Agenda,
        repeatable: bool = False,
        attester: "Attester | None" = None,
    ) -> None:
        self.path, self._attester, self.session = path, attester, ""
        self._past: Reader | None = None
        self._position, self._digest, self._is_marked = 0, "", False
        with ExitStack() as stack:
            stack.enter_context(files.locked(path))
            files.refuse_orphaned_log(path)
            try:
                if not path.exists():
                    files.create_private(path)
                self._database = sqlite3.connect(
                    path, isolation_level=None, check_same_thread=False
                )
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"{path}: cannot open the journal: {error}") from error
            stack.callback(self._disconnect)
            try:
                self.session = self._start(agenda, "" if repeatable else secrets.token_hex(16))
            except sqlite3.Error as error:
                raise explained(error, path, "write") from error
            self._open = stack.pop_all()

    @property
    def is_resumed(self) -> bool:
        return self._past is not None and self._past.count > 1

    @property
    def history(self) -> Iterable[Record]:
        """The records that were there at the start, read as they are asked for."""
        return self._past.records() if self._past else ()

    def append(self, records: Sequence[Entry | Header]) -> None:
        """Write the records as one transaction, and return once it is on disk."""
        position, digest, rows = self._position, self._digest, []
        for record in records:
            kind, body = type(record).__name__, serial.dumps(record)
            position, digest = position + 1, chain(digest, kind, body)
            rows.append((position, kind, body, digest))
        try:
            if not self._database.in_transaction:
                self._database.execute("BEGIN IMMEDIATE")
            if not self._is_marked:
                # An earlier release must refuse a journal of its own that this one has added to.
                self._database.execute(f"PRAGMA user_version = {FORMAT}")
                self._database.execute(_ATTESTATION)
            self._database.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", rows)
            self._database.execute("UPDATE head SET position = ?, digest = ?", (position, digest))
            if self._attester is not None:
                signed = self._attester.attest(self.session or digest, position, digest)
                self._database.execute("DELETE FROM attestation")
                self._database.execute("INSERT INTO attestation VALUES (?, ?, ?, ?)", signed)
            self._database.execute("COMMIT")
        except sqlite3.Error as error:
            raise RunError(f"{self.path}: cannot write the journal: {error}") from error
        self._position, self._digest, self._is_marked = position, digest, True

    def attest(self, told: Told) -> Attestation | None:
        """The ISO's signature on a receipt that the journal holds, if it signs."""
        if self._attester is None:
            return None
        return self._attester.attest(self.session, self._position, self._digest, told)

    def checkpoint(self) -> None:
        """Copy the write-ahead log into the main file, as far as readers allow without a wait."""
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def _start(self, agenda: Agenda, nonce: str) -> str:
        """Returns the session's name."""
        database = self._database
        if database.execute("SELECT count(*) FROM sqlite_master").fetchall()[0][0]:
            self._past = past = Reader(database, self.path)
            past.check_chain()
            # Time limits may change between runs; the market and its rules may not.
            if past.header.agenda.binding() != agenda.binding():
                raise InputError(
                    f"{self.path} is the journal of a different market or settings; "
                    "restore the market file, or run `nashgrid archive` to start afresh"
                )
            self._position, self._digest = past.count, past.digest
        files.make_private(self.path)
        _sync_fully(database)
        self._begin_log()
        if self._past is not None:
            return self._past.session
        database.executescript(_SCHEMA)
        self.append([Header(VERSION, agenda, FORMAT, nonce)])
        self.checkpoint()
        return self._digest

    def _begin_log(self) -> None:
        """This alone needs the file to itself. From then on, readers hold nothing up."""
        deadline = time.monotonic() + _READER_PATIENCE_S
        for attempt in count():
            try:
                self._database.execute("PRAGMA journal_mode = WAL").fetchall()
                return
            except sqlite3.Error as error:
                if not error_name(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                    raise
            if attempt == 0:
                log.warning("waiting for another program to finish reading %s", self.path)
            time.sleep(0.1)

    def _disconnect(self) -> None:
        # Leave one self-contained file. If that fails, the write-ahead log still holds it all.
        with suppress(sqlite3.Error):
            self._database.rollback()
            if self._position:
                self.checkpoint()
                self._database.execute("PRAGMA busy_timeout = 0")
                self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()


def read_journal(path: Path) -> Contents:
    """All of a journal at once, checked against its hash chain. `open_journal` streams it."""
    with open_journal(path) as reader:
        return Contents(reader.header, tuple(reader.records()), reader.digest)


def archive(path: Path) -> Path | None:
    """Give a journal that no ISO is using the next free number. None if there is no journal.

    A sound one becomes one file. Any other keeps its logs beside it, byte for byte.
    """
    with files.locked(path):
        has_log = any(files.has_content(files.beside(path, suffix)) for suffix in files.LOGS)
        if not (has_log or path.exists()):
            return None
        if has_log and _is_sound(path):
            _fold_log(path)
        names = (path.with_name(f"{path.stem}.{k}{path.suffix}") for k in count(1))
        target = next(
            name
            for name in names
            if not any(files.beside(name, suffix).exists() for suffix in files.SUFFIXES)
        )
        if path.is_symlink():
            path.rename(target)
            return target
        for suffix in files.SUFFIXES:
            with suppress(FileNotFoundError):
                files.beside(path, suffix).rename(files.beside(target, suffix))
        return target


def _is_sound(path: Path) -> bool:
    try:
        with open_journal(path) as reader:
            reader.check_chain()
    except InputError:
        return False
    return True


def _fold_log(path: Path) -> None:
    try:
        with closing(sqlite3.connect(path)) as database:
            _sync_fully(database)
            database.execute("PRAGMA journal_mode = DELETE").fetchall()
    except sqlite3.Error as error:
        raise explained(error, path, "archive") from error


def _sync_fully(database: sqlite3.Connection) -> None:
    database.execute("PRAGMA synchronous = FULL")
    # On macOS a plain fsync stops at the drive's cache. Elsewhere this changes nothing.
    database.execute("PRAGMA fullfsync = ON")
