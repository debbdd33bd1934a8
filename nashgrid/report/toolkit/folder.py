"""Writing a set of files so that a reader never meets half of one."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from threading import current_thread, main_thread
from uuid import uuid4

from mechanisms.errors import InputError


def write_files(
    folder: Path,
    files: Mapping[str, str | bytes | Iterable[str]],
    stale: Iterable[Path] = (),
    kept: Iterable[Path] = (),
    along_with: Callable[[], None] | None = None,
) -> None:
    """Replace `files`, given as name and text, and remove `stale`. Raises InputError if it cannot.

    A text may come in pieces, which are written as they come.
    Each of `kept` is first renamed out of the way, from `lines.csv` to `lines.1.csv`, say.
    All are written before any is replaced, so a full disk leaves the earlier set as it was.
    `along_with` is called as they are replaced, and Ctrl-C waits until all of that is done.
    """
    temporaries: dict[Path, Path] = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            if (folder / name).is_dir():
                raise InputError(f"{folder / name}: cannot write it: a folder has that name")
            temporary = temporaries[folder / name] = folder / f".{name}.{uuid4().hex}"
            with temporary.open("xb") as file:
                for piece in [text] if isinstance(text, str | bytes) else text:
                    file.write(
                        piece
                        if isinstance(piece, bytes)
                        else piece.encode(errors="backslashreplace")
                    )
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            if along_with is not None:
                along_with()
            for path in kept:
                names = (path.with_stem(f"{path.stem}.{k}") for k in count(1))
                path.rename(next(name for name in names if not name.exists()))
            for path, temporary in temporaries.items():
                temporary.replace(path)
            for path in stale:
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from error
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Only the main thread is ever interrupted, and only it may set a handler."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    usual = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if held:
            signal.raise_signal(held[0])
