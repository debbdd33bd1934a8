"""Output that never holds up a market, even if nobody reads it or its disk is full."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from queue import SimpleQueue
from threading import Event, Thread
from typing import BinaryIO, TextIO, cast

from mechanisms.errors import RunError

# Beyond this many unwritten pieces, further ones are dropped.
_MOST_WAITING = 500_000
_AFTER_ERROR_S = 2.0


class Spool(io.TextIOBase):
    """A text stream whose writes return at once. A thread passes them on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._descriptor = stream, stream.fileno()
        self._waiting = SimpleQueue[bytes | Event]()
        self.failure: str | None = None
        Thread(target=self._pass_on, daemon=True).start()

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding

    @property
    def buffer(self) -> BinaryIO:
        return self._stream.buffer

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._descriptor

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("a spool takes text")
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(text.encode(self.encoding, "backslashreplace"))
        else:
            self.failure = "nobody read it"
        return len(text)

    def drain(self, patience_s: float | None) -> None:
        self._waiting.put(reached := Event())
        reached.wait(patience_s)

    def _pass_on(self) -> None:
        # Not through the stream's buffer, whose lock a blocked write would hold past the exit.
        while True:
            data = self._waiting.get()
            if isinstance(data, Event):
                data.set()
                continue
            try:
                while data:
                    data = data[os.write(self._descriptor, data) :]
            except BrokenPipeError:
                pass
            except OSError as error:
                self.failure = error.strerror


@contextmanager
def spooled() -> Iterator[TextIO]:
    """Gives standard output. Meanwhile `sys.stdout`, and so any print(), goes to standard error."""
    try:
        errors = Spool(sys.stderr)
        # One queue keeps the order where both go to one place.
        is_shared = os.path.sameopenfile(sys.stdout.fileno(), errors.fileno())
        output = errors if is_shared else Spool(sys.stdout)
    except (OSError, ValueError, AttributeError):
        # They are no files, so they cannot fill up.
        stdout = sys.stdout
        with redirect_stdout(sys.stderr):
            yield stdout
        return
    patience_s: float | None = _AFTER_ERROR_S
    try:
        with redirect_stdout(cast(TextIO, errors)), redirect_stderr(cast(TextIO, errors)):
            yield cast(TextIO, output)
        patience_s = None
    finally:
        output.drain(patience_s)
        errors.drain(patience_s)
    if output.failure:
        raise RunError(f"the session has ended, but standard output was lost: {output.failure}")
