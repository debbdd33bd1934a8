"""A journal as files: its lock, its write-ahead log, and who may read them."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mechanisms.errors import InputError

# Until SQLite has folded these in, they hold part of the journal.
LOGS = ("-wal", "-journal")
# The index of the write-ahead log can be built again.
SUFFIXES = (*LOGS, "-shm", "")


def beside(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(real.name + suffix)


def has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def refuse_orphaned_log(path: Path) -> None:
    """SQLite deletes the log of a database that is missing or empty, settlements and all."""
    if has_content(log := beside(path, "-wal")) and not has_content(path):
        raise InputError(
            f"{log} is part of a journal that was moved or emptied after a crash, and may hold its "
            f"settlements. Put that journal back as {path.name}, then resume it or run "
            f"`nashgrid archive`. If it is lost, `nashgrid archive` sets the log aside"
        )


def create_private(path: Path) -> None:
    """SQLite gives its logs the mode of the database."""
    os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))


def make_private(path: Path) -> None:
    for suffix in SUFFIXES:
        with suppress(OSError):
            file = beside(path, suffix)
            file.chmod(file.stat().st_mode & 0o700)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One writer at a time. The system releases the lock however its holder ends."""
    lock = beside(path, ".lock")
    busy = InputError(f"{path}: another ISO is running on this journal")
    try:
        descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o600) if _has_flock() else None
        if descriptor is None and not lock.exists():
            create_private(lock)
    except OSError as error:
        raise InputError(f"{path}: cannot create the journal: {error.strerror}") from error
    with _sqlite_lock(lock, busy) if descriptor is None else _flock(lock, descriptor, busy):
        yield


def _has_flock() -> bool:
    try:
        import fcntl
    except ImportError:
        return False
    return hasattr(fcntl, "flock")


@contextmanager
def _flock(lock: Path, descriptor: int, busy: InputError) -> Iterator[None]:
    import fcntl

    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise busy from None
        except OSError as error:
            raise InputError(f"{lock}: {error.strerror}; a journal needs a local disk") from error
        if os.fstat(descriptor).st_nlink == 0:
            raise busy
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)
    finally:
        os.close(descriptor)


@contextmanager
def _sqlite_lock(lock: Path, busy: InputError) -> Iterator[None]:
    """SQLite can lock a file on any system. The file stays, since removing it would be a race."""
    with closing(sqlite3.connect(lock, 0, isolation_level=None, check_same_thread=False)) as holder:
        try:
            holder.execute("PRAGMA journal_mode = OFF")
            holder.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise busy from error
        yield
