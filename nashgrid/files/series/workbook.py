"""An .xlsx workbook's cells, as the text that a CSV file would hold."""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

from mechanisms.errors import InputError
from nashgrid.files.series.csv_numbers import StoredNumber
from nashgrid.files.syntax.names import printable, unknown

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 10_000_000
# A clock that reaches 24:00 shows as the day after a workbook's epoch, of which there are two.
_FIRST_DAYS = (date(1900, 1, 1), date(1904, 1, 2))


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_worksheets(data: bytes, only: str | None) -> list[tuple[str, list[list[str]]]]:
    """The rows of each worksheet that is not hidden, or of the one named."""
    try:
        if sum(part.file_size for part in ZipFile(io.BytesIO(data)).filelist) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacked, it is over the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        # openpyxl warns of each style and extension that it passes over.
        with warnings.catch_warnings(action="ignore"):
            return list(_worksheets(data, only))
    except InputError:
        raise
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"the workbook is damaged ({cause})") from error


def _worksheets(data: bytes, only: str | None) -> Iterator[tuple[str, list[list[str]]]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    names = [s.title for s in book.worksheets if only is not None or s.sheet_state == "visible"]
    if only is not None and only not in names:
        raise InputError(unknown("worksheet", only, map(printable, names)))
    for name in names if only is None else [only]:
        rows = [list(map(_text, cells)) for cells in _cells(book[name])]
        if any(text.startswith("=") for row in rows for text in row):
            results = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
            # A formula with no stored result stays as it is written, so that it is refused.
            rows = [
                [
                    text if cell.value is None and cell.data_type == "n" else _text(cell)
                    for text, cell in zip(row, cells, strict=True)
                ]
                for row, cells in zip(rows, _cells(results), strict=True)
            ]
        yield name, rows


def _cells(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a size that leaves cells out.
    worksheet.reset_dimensions()
    count = 0
    for cells in worksheet.iter_rows():
        # An empty row takes as much memory as several cells.
        if (count := count + max(len(cells), 8)) > MAX_CELLS:
            raise InputError(f"a worksheet is over the limit of {MAX_CELLS:,} cells")
        yield cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        if "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
            return StoredNumber(f"{100 * value:.15g}%")
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, datetime) and value.date() in _FIRST_DAYS:
        value -= datetime.combine(value.date() - timedelta(days=1), time())
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    if isinstance(value, datetime):
        # Times are fractions of a day, so a series that was filled down drifts by milliseconds.
        moment = value + timedelta(milliseconds=500)
        return moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if cell.data_type == "f" and not isinstance(value, str):
        return "=an array formula"
    return unicodedata.normalize("NFC", str(value).strip())
