"""The one place where a file's bytes become text."""

import codecs
import re
import stat
from pathlib import Path
from typing import NamedTuple

from mechanisms.errors import InputError, refusing_path

MAX_FILE_BYTES = 64 * 2**20
MAX_NESTING = 32

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file",
}


class Text(NamedTuple):
    """A file's decoded text.

    `guessed` says that the bytes were not Unicode, and were taken as Windows-1252.
    """

    content: str
    guessed: bool


def read_text(path: Path) -> Text:
    """A file's text, with plain line ends and no byte-order mark."""
    return decoded(path, read_bytes(path))


def decoded(path: Path, data: bytes) -> Text:
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {kind}, not text; {_cure(kind)}")
    encoding, guessed = _encoding(data), False
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: damaged {encoding.upper()} at byte {error.start}") from None
        content, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    if "\0" in content:
        raise InputError(f"{path}: this is a binary file, not text")
    if "\r" in content:
        content = re.sub(r"\r\r?\n|\r", "\n", content)
    # DOS editors end a file with Ctrl-Z.
    return Text(content.lstrip("\ufeff").rstrip("\x1a"), guessed)


def _cure(kind: str) -> str:
    return "end its name in .mat" if "MATLAB" in kind else "save it as text"


def code_page_doubt(path: Path, value: str) -> str:
    return (
        f"{path}: the file is not UTF-8, so the spelling of {value[:60]!r} is a guess "
        "(Windows-1252); save it as UTF-8"
    )


def read_bytes(path: Path) -> bytes:
    with refusing_path(path, "read it"):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device, not a file")
        if status.st_size > MAX_FILE_BYTES:
            limit = MAX_FILE_BYTES // 2**20
            raise InputError(f"{path}: {status.st_size:,} bytes is over the limit of {limit} MiB")
        return path.read_bytes()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
