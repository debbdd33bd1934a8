"""What a game must not lose when its server is killed: links, offers, bids and the clock."""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from mechanisms.errors import InputError, RunError, refusing_path

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"NGgm")

Value = TypeVar("Value")


class SavedGame:
    """Values as JSON, by kind and key, in an SQLite file that one server at a time can open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with refusing_path(path.parent, "write there"):
            path.parent.mkdir(parents=True, exist_ok=True)
            # It holds every link, so only its owner may read it.
            os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600))
        self._database = sqlite3.connect(path, timeout=1, isolation_level=None)
        try:
            self._open()
        except sqlite3.Error as error:
            is_busy = error.sqlite_errorname == "SQLITE_BUSY"
            cause = "another nashgrid is serving this game" if is_busy else error
            raise InputError(f"{path}: cannot open the saved game: {cause}") from error

    def get(self, kind: str, shape: type[Value], default: Value, key: object = None) -> Value:
        query = "SELECT body FROM saved WHERE kind = ? AND key = ?"
        return next(self._read(shape, query, kind, _json(key)), default)

    def every(self, kind: str, shape: type[Value]) -> list[Value]:
        """In the order in which they were last saved."""
        return [*self._read(shape, "SELECT body FROM saved WHERE kind = ? ORDER BY rowid", kind)]

    def put(self, kind: str, value: object, key: object = None, *, sync: bool = True) -> None:
        """Without `sync` it outlives a killed server at once, and a power cut at the next sync."""
        try:
            self._database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            self._database.execute(
                "INSERT OR REPLACE INTO saved VALUES (?, ?, ?)", (kind, _json(key), _json(value))
            )
        except sqlite3.Error as error:
            raise RunError(f"{self.path}: cannot save the game: {error}") from error

    def close(self) -> None:
        self._database.close()

    def _open(self) -> None:
        run = self._database.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        if not run("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            self._database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
                "CREATE TABLE saved (kind TEXT, key TEXT, body TEXT, UNIQUE (kind, key)); COMMIT"
            )
        if run("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(f"{self.path}: not a saved game")
        if (found := run("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise InputError(f"{self.path}: format {found}; this release reads {FORMAT}")
        run("PRAGMA journal_mode = WAL")

    def _read(self, shape: type[Value], query: str, *arguments: str) -> Iterator[Value]:
        try:
            for (body,) in self._database.execute(query, arguments).fetchall():
                yield msgspec.json.decode(body, type=shape)
        except (sqlite3.Error, msgspec.DecodeError, TypeError) as error:
            raise InputError(f"{self.path}: the saved game is damaged: {error}") from error


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
