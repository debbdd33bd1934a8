"""Writing a set of files so that a reader never meets half of one."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

from mechanisms.errors import InputError


def write_files(
    folder: Path,
    files: Mapping[str, str | bytes | Iterable[str]],
    stale: Iterable[Path] = (),
    kept: Iterable[Path] = (),
) -> None:
    """Replace `files`, given as name and text, and remove `stale`. Raises InputError if it cannot.

    A text may come in pieces, which are written as they come.
    Each of `kept` is first renamed out of the way, from `lines.csv` to `lines.1.csv`, say.
    All are written before any is replaced, so a full disk leaves the earlier set as it was.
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
