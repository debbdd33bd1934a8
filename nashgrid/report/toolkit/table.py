"""One table, for a terminal, CSV, HTML and pandas.

    table = Table(
        [Column("markup", spec=".2f"), Column("profit", "$/h"), Column("status")],
        [(1.0, 3.563, "settled"), (1.37, 4.191, "settled")],
    )
    console.print(table)
    table.to_csv(), table.to_html(), table.to_pandas()

Cells are plain values, and text is never read as markup or as a formula. CSV and pandas keep every
column and every digit. The terminal and HTML round, and leave out columns that hold nothing.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from nashgrid.report.toolkit.text import inert, number_spec

if TYPE_CHECKING:
    import pandas
    from rich.console import Console, ConsoleOptions, RenderResult

Cell: TypeAlias = str | float | bool | None
Row: TypeAlias = Sequence[Cell]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_INTEGER = re.compile(r"-[0-9]+")
_ROWS_IN_A_PIECE = 1000


@dataclass(frozen=True)
class Column:
    """A column's name and unit.

    `spec` is a format such as ".1e". Without one, the columns of a unit share their decimals.
    """

    name: str
    unit: str = ""
    spec: str = ""

    @property
    def header(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True)
class Table:
    """Rows of plain values. `note` is shown under the table, and is no part of its data."""

    columns: Sequence[Column]
    rows: Sequence[Row]
    note: str = ""

    def values(self, name: str) -> list[Any]:
        position = self._position(name)
        return [row[position] for row in self.rows]

    def select(self, *names: str) -> "Table":
        """These columns, in this order."""
        positions = [self._position(name) for name in names]
        rows = [[row[k] for k in positions] for row in self.rows]
        return Table([self.columns[k] for k in positions], rows, self.note)

    def without(self, *names: str) -> "Table":
        return self.select(*(column.name for column in self.columns if column.name not in names))

    def renamed(self, names: Mapping[str, str]) -> "Table":
        columns = [replace(c, name=names.get(c.name, c.name)) for c in self.columns]
        return replace(self, columns=columns)

    def with_values(self, name: str, values: Sequence[Cell]) -> "Table":
        k = self._position(name)
        pairs = zip(self.rows, values, strict=True)
        return replace(self, rows=[(*row[:k], value, *row[k + 1 :]) for row, value in pairs])

    def where(self, keep: Sequence[bool]) -> "Table":
        return replace(self, rows=[row for row, kept in zip(self.rows, keep, strict=True) if kept])

    def cut(self, most: int, weights: Sequence[float], note: str) -> "Table":
        """The `most` rows of greatest weight, in their order. `note` shows if any are left out."""
        if len(self.rows) <= most:
            return self
        heaviest = sorted(range(len(self.rows)), key=lambda k: -weights[k])[:most]
        return replace(self, rows=[self.rows[k] for k in sorted(heaviest)], note=note)

    def to_csv(self) -> str:
        return "".join(csv_pieces(self.columns, self.rows))

    def to_pandas(self) -> "pandas.DataFrame":
        import pandas

        headers = [column.header for column in self.columns]
        frame = pandas.DataFrame([list(row) for row in self.rows], columns=headers)
        return frame.astype({column.header: float for column in self.columns if column.unit})

    def to_html(self) -> str:
        shown = self._shown()
        kinds = [' class="n"' if numeric else "" for _, numeric, _ in shown]
        head = "".join(
            f"<th{kind}>{escape(inert(column.name))} <small>{escape(column.unit)}</small></th>"
            for kind, (column, _, _) in zip(kinds, shown, strict=True)
        )
        body = "\n".join(
            "<tr>"
            + "".join(f"<td{k}>{escape(cell)}</td>" for k, cell in zip(kinds, row, strict=True))
            + "</tr>"
            for row in zip(*(cells for _, _, cells in shown), strict=True)
        )
        note = f"<caption>{escape(inert(self.note))}</caption>" if self.note else ""
        return f"<table>{note}<thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"

    def __rich_console__(self, console: "Console", options: "ConsoleOptions") -> "RenderResult":
        from nashgrid.report.toolkit.terminal_table import ShownColumn, terminal_table

        shown = [ShownColumn(c.name, c.unit, numeric, cells) for c, numeric, cells in self._shown()]
        return terminal_table(shown, self.note, options.max_width)

    def _position(self, name: str) -> int:
        return [column.name for column in self.columns].index(name)

    def _shown(self) -> list[tuple[Column, bool, list[str]]]:
        """Each column that holds anything, whether that is numbers, and its cells as text."""
        filled, largest = [], dict[str, float]()
        for k, column in enumerate(self.columns):
            cells = [row[k] for row in self.rows]
            if all(cell is None or cell == "" for cell in cells):
                continue
            sizes = [abs(c) for c in cells if isinstance(c, int | float) and type(c) is not bool]
            filled.append((column, bool(sizes), cells))
            scale = column.unit or column.name
            largest[scale] = max([largest.get(scale, 0.0), *filter(math.isfinite, sizes)])
        return [
            (column, numeric, [*map(_writer(column, largest), cells)])
            for column, numeric, cells in filled
        ]


def csv_pieces(columns: Sequence[Column], rows: Iterable[Row]) -> Iterator[str]:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    batch: list[Row] = [[column.header for column in columns]]
    remaining = iter(rows)
    while batch:
        out = io.StringIO()
        csv.writer(out).writerows(map(_csv_cell, row) for row in batch)
        yield out.getvalue()
        batch = list(islice(remaining, _ROWS_IN_A_PIECE))


def _writer(column: Column, largest: dict[str, float]) -> Callable[[Cell], str]:
    spec = column.spec or number_spec(largest[column.unit or column.name])

    def write(cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            return inert(cell or "")
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        if isinstance(cell, int) and not (column.unit or column.spec):
            return f"{cell:,}"
        text = format(cell, spec)
        return text if text.strip("-0.,%e+") else text.lstrip("-")

    return write


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return float(cell) + 0.0 if math.isfinite(cell) else None
    if isinstance(cell, str) and _FORMULA.match(cell) and not _INTEGER.fullmatch(cell):
        return f"'{cell}"
    return cell
