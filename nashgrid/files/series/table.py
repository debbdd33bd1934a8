"""The one way to read a table: its header and rows, from a CSV file or a workbook."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mechanisms.errors import InputError, some
from nashgrid.files.series.csv_numbers import decimal_mark, read_number
from nashgrid.files.series.workbook import is_workbook, read_worksheets
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.remedy import Fixable
from nashgrid.files.syntax.text import decoded, read_bytes

_DELIMITERS = "\t;,|"
_HEADER_WITHIN_ROWS = 50
_TIME = re.compile(r"\d+[-:/]\d|\d+\.\d+\.\d")
_FIGURE = re.compile(r"[-+\d.,]+")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_UNIT = re.compile(r"(.*/)?[kmg]?(wh?|va)(/.*)?|%|p\.?u\.?|h|units?|utc", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|somme|totale|totaal", re.IGNORECASE)
_STATISTIC = re.compile(r"average|avg|mean|m(ax|in)(imum)?", re.IGNORECASE)
# A figure in any spelling, a dash, or a formula that was never worked out.
_NO_WORDS = re.compile(r"(=.*|[-–+−]?[\d.,'’\s]*(e[-+]?\d+)?\s?(%|[kmg]wh?)?)", re.IGNORECASE)


class FileRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass
class FileTable:
    """The cells of a CSV file or a worksheet.

    `rows` hold data alone. `units` are from a row of them under the header, by position.
    """

    header: FileRow
    rows: list[FileRow]
    delimiter: str
    # Whether the bytes were not Unicode, and were taken as Windows-1252.
    guessed: bool = False
    units: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def decimal_mark(self, cells: Iterable[tuple[int, str]]) -> str:
        return decimal_mark(cells, self.delimiter)


class _Header(NamedTuple):
    """How much a row looks like a header. The greatest is taken."""

    known_titles: int
    above_numbers: bool
    width: int
    minus_position: int


def read_table(path: Path, is_column: Callable[[str], bool], sheet: str | None = None) -> FileTable:
    """The header is the row that names the most known columns. `sheet` picks a worksheet."""
    data = read_bytes(path)
    text = None if is_workbook(data) else decoded(path, data)
    try:
        if text is None:
            table = _from_workbook(data, is_column, sheet)
        elif sheet is not None:
            raise InputError("`sheet` is for a workbook, and this is text")
        else:
            table = _from_text(text.content, is_column)
            table.guessed = text.guessed
    except InputError as error:
        error.args = (in_file(path, error),)
        raise
    _take_out_units(table)
    _take_out_totals(table)
    table.notes = [in_file(path, note) for note in table.notes]
    return table


def in_file(path: Path, fault: object) -> str:
    return f"{path}{', ' if str(fault).startswith('line') else ': '}{fault}"


def _from_text(text: str, is_column: Callable[[str], bool]) -> FileTable:
    # macOS stores an accent apart from its letter, which would make one id into two.
    text, delimiters = unicodedata.normalize("NFC", text), _DELIMITERS
    if (hint := _EXCEL_HINT.match(text)) and hint[1] in _DELIMITERS:
        delimiters, text = hint[1], "\n" + text[hint.end() :]
    headers = {}
    for delimiter in delimiters:
        head: list[FileRow] = []
        # If this is the separator, the same fault is reported when its rows are read.
        with suppress(InputError):
            head.extend(islice(_filled(_csv_rows(text, delimiter)), _HEADER_WITHIN_ROWS))
        if head:
            headers[delimiter] = _header(head, is_column)
    if not headers:
        raise InputError("the file has no header row")
    best = max(headers, key=lambda delimiter: headers[delimiter][:3])
    header, *rows = islice(_filled(_csv_rows(text, best)), -headers[best].minus_position, None)
    return FileTable(header, rows, best)


def _from_workbook(data: bytes, is_column: Callable[[str], bool], sheet: str | None) -> FileTable:
    every = {name: list(_filled(enumerate(rows, 1))) for name, rows in read_worksheets(data, sheet)}
    headers = {name: _header(rows, is_column) for name, rows in every.items() if rows}
    if not headers:
        raise InputError("the file has no header row")
    likeness = {name: (h.known_titles > 0, h.above_numbers) for name, h in headers.items()}
    name, *rivals = (name for name in headers if likeness[name] == max(likeness.values()))
    if rivals:
        names = some([quoted(name) for name in (name, *rivals)])
        raise Fixable(f"the worksheets {names} each hold a table; to read the first", sheet=name)
    header, *rows = every[name][-headers[name].minus_position :]
    notes = [f"only the worksheet {quoted(name)} is read"] * (len(headers) > 1)
    # A number that was typed as text may come from any locale, as between semicolons.
    return FileTable(header, rows, ";", notes=notes)


def _header(rows: Sequence[FileRow], is_column: Callable[[str], bool]) -> _Header:
    def is_numbers(k: int) -> bool:
        return k < len(rows) and any(cell[:1].isdigit() for cell in rows[k].cells)

    return max(
        _Header(
            _known_titles(row.cells, is_column),
            is_numbers(k + 1 + (k + 1 < len(rows) and _is_units(rows[k + 1]))),
            len(row.cells),
            -k,
        )
        for k, row in enumerate(rows[:_HEADER_WITHIN_ROWS])
        if not (k and _is_units(row) and _known_titles(rows[k - 1].cells, is_column))
    )


def _known_titles(cells: list[str], is_column: Callable[[str], bool]) -> int:
    """A row of figures may hold ids too: bus numbers by chance, or a long file's zones."""
    known = [cell for cell in cells if cell and is_column(cell)]
    has_time = any(_TIME.match(cell) for cell in cells if cell not in known)
    return 0 if has_time else sum(not _FIGURE.fullmatch(cell) for cell in known)


def _csv_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    has_stray_quote, ended_on = text.count('"') % 2, 0
    try:
        for raw in reader:
            # The csv module lets an open quote swallow the rows below it.
            if has_stray_quote and any("\n" in cell for cell in raw):
                raise InputError(f"line {ended_on + 1}: a quotation mark is never closed")
            ended_on = reader.line_num
            yield ended_on, list(map(str.strip, raw))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Iterator[FileRow]:
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield FileRow(line, cells)


def _bare_unit(cell: str) -> str:
    return cell.strip("[]() ").removeprefix("in ")


def _is_units(row: FileRow) -> bool:
    units = list(map(_bare_unit, row.cells))
    has_figure = any(re.match(r"[-+−.,]*\d", unit) for unit in units)
    # A dash stands for no unit, as under an id or a time.
    return not has_figure and (
        next(filter(None, units), "") == "-" or any(map(_UNIT.fullmatch, units))
    )


def _take_out_units(table: FileTable) -> None:
    if table.rows and _is_units(table.rows[0]):
        line, cells = table.rows.pop(0)
        table.units = {k: unit for k, cell in enumerate(cells) if (unit := _bare_unit(cell))}
        table.notes.append(f"line {line}: this row is read as units")


def _take_out_totals(table: FileTable) -> None:
    rows, lines = table.rows, list[int]()
    while len(rows) > 1 and len(lines) < 8 and _is_totals(rows[-1], rows[:-1]):
        lines.append(rows.pop().line)
    if lines:
        what = "this row is" if len(lines) == 1 else "this row and those below are"
        table.notes.append(f"line {lines[-1]}: {what} taken for totals, and left out")


def _is_totals(row: FileRow, above: list[FileRow]) -> bool:
    k, word = next((k, cell) for k, cell in enumerate(row.cells) if cell)
    if not all(map(_NO_WORDS.fullmatch, row.cells[k + 1 :])):
        return False
    name = re.sub(r"\s*([(\[].*|[kMG]Wh?)?[:.]?$", "", word[:80])
    # Among labels or ids, "max" may be one more.
    if _TOTAL.fullmatch(name) or (_STATISTIC.fullmatch(name) and _TIME.match(above[0].cell(k))):
        return all(other.cell(k) != word for other in above)
    is_unlabelled = k > 0 and len(above) > 1 and all(other.cells[0] for other in above)
    return is_unlabelled and any(_adds_up(row, above, mark) for mark in ".,")


def _adds_up(row: FileRow, above: list[FileRow], mark: str) -> bool:
    try:
        return all(
            math.isclose(
                read_number(cell, mark, "%"),
                math.fsum(read_number(other.cell(k) or "0", mark, "%") for other in above),
                rel_tol=1e-3,
            )
            for k, cell in enumerate(row.cells)
            if cell
        )
    except (InputError, OverflowError, ValueError):
        return False
