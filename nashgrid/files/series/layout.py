"""A CSV file's cells, sorted into times and values, whether its layout is wide or long."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mechanisms.errors import InputError
from nashgrid.files.schema import CsvSection
from nashgrid.files.series.headers import END_ROLES, TIME_ROLES, Headers, Heading, ends_match, plain
from nashgrid.files.series.table import FileRow
from nashgrid.files.syntax.names import advice, quoted, unknown
from nashgrid.files.syntax.timestamps import Cells


class Unclear(InputError):
    """The titles do not say which columns to read. `columns` in the scenario would."""


class ColumnCells(NamedTuple):
    """Cells, and the position of the file's column that they come from."""

    position: int
    cells: Cells


@dataclass
class Layout:
    """`times` and `positions` are by role. Several columns that are given one name add up."""

    times: dict[str, Cells]
    positions: dict[str, int]
    values: dict[Heading, list[ColumnCells]]
    is_long: bool = False
    # Whether the times came from a column of ends.
    at_end: bool = False


class _ColumnView(Sequence[tuple[int, str]]):
    """A year's file is mostly outside the window, so its cells are not copied."""

    def __init__(self, rows: list[FileRow], position: int) -> None:
        self._rows, self._position = rows, position

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, k: Any) -> Any:
        return self._rows[k].line, self._rows[k].cell(self._position)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return ((row.line, row.cell(self._position)) for row in self._rows)


def kept_rows(header: FileRow, rows: list[FileRow], options: CsvSection) -> list[FileRow]:
    for title, wanted in (options.where or {}).items():
        k = _position(header, title, "where")
        if not (kept := [row for row in rows if row.cell(k) == wanted]):
            hint = advice(wanted, dict.fromkeys(quoted(row.cell(k))[1:-1] for row in rows))
            raise InputError(f"no row has {quoted(wanted)} under {quoted(title)}; {hint}")
        rows = kept
    if not rows:
        raise InputError(f"line {header.line}: rows must follow the header")
    untitled = [k for k, title in enumerate(header.cells) if k and not title]
    for row in rows:
        if len(row.cells) > len(header.cells) or any(row.cell(k) for k in untitled):
            cause = "a cell has no header above it; is it a decimal comma?"
            raise InputError(f"line {row.line}: {cause}")
    return rows


def read_layout(
    header: FileRow, rows: list[FileRow], headers: Headers, options: CsvSection
) -> Layout:
    names = {title: _named(headers, name) for title, name in (options.columns or {}).items()}
    meanings = _picked(header, headers, names) if names else _recognised(header, headers, options)
    # pandas writes its index first, with no title.
    has_time = any(column.has_role("time", "date", *END_ROLES) for column in meanings.values())
    if not header.cells[0] and not has_time and re.search(r"\d[-:/]\d", rows[0].cells[0]):
        meanings[0] = Heading("time")
    layout = Layout({}, {}, defaultdict(list))
    roles = {column.name for column in meanings.values() if not column.is_id}
    if ("time" not in roles and "end" in roles) or not roles & {"time", "date"}:
        # With no start beside them, the ends are the times.
        for k, column in meanings.items():
            if column.has_role(*END_ROLES):
                meanings[k], layout.at_end = Heading(END_ROLES[column.name]), True
    for k, column in meanings.items():
        cells = _ColumnView(rows, k)
        is_value = column.is_id or column.name in ("scale", "total_mw", "value")
        adds_up = names and not column.has_role("scale", "value")
        if (column in layout.values and not adds_up) if is_value else column.name in layout.times:
            raise Unclear(f"line {header.line}: two columns give {quoted(column.name)}")
        if is_value:
            layout.values[column].append(ColumnCells(k, cells))
        else:
            layout.times[column.name], layout.positions[column.name] = cells, k
    zones = {title: name for title, name in names.items() if _find(header, title) is None}
    if "id" in layout.times:
        layout = _widened(layout, headers, zones, options.ignore or [])
    else:
        for title in zones:
            _position(header, title, "columns")
    for column in layout.values:
        if column.has_role("value") or not (column.is_id or headers.totals):
            raise Unclear(f"line {header.line}: nothing says whose figures these are")
    return layout


def _named(headers: Headers, name: str) -> Heading:
    if (column := headers.find(name)) is None:
        raise InputError(f"`columns`: {unknown('id or role', name, headers.choices())}")
    return column


def _find(header: FileRow, title: str) -> int | None:
    if title in header.cells:
        return header.cells.index(title)
    alike = [k for k, other in enumerate(header.cells) if plain(other) == plain(title) != ""]
    return alike[0] if len(alike) == 1 else None


def _position(header: FileRow, title: str, key: str) -> int:
    if (k := _find(header, title)) is None:
        shown = [quoted(other)[1:-1] for other in header.cells if other]
        raise InputError(f"line {header.line}: `{key}`: {unknown('column', title, shown)}")
    return k


def _recognised(header: FileRow, headers: Headers, options: CsvSection) -> dict[int, Heading]:
    skipped = {_find(header, title) for title in (*(options.where or ()), *(options.ignore or ()))}
    meanings = {}
    for k, title in enumerate(header.cells):
        if not title or k in skipped:
            continue
        if (column := headers.find(title)) is None:
            raise Unclear(f"line {header.line}: {unknown('column', title, headers.choices())}")
        if not column.has_role("note"):
            meanings[k] = column
    return meanings


def _picked(header: FileRow, headers: Headers, names: dict[str, Heading]) -> dict[int, Heading]:
    """The columns that are named, and those that they need to tell the time."""
    meanings = {k: c for title, c in names.items() if (k := _find(header, title)) is not None}
    roles = {column.name for column in meanings.values() if not column.is_id}
    found = {k: c for k, title in enumerate(header.cells) if (c := headers.find(title))}
    wanted = set(TIME_ROLES) - roles
    if roles & {"hour", "period"}:
        wanted -= {"time", "hour", "period", *END_ROLES}
    if start := next((header.cells[k] for k, c in meanings.items() if c.has_role("time")), None):
        found = {k: c for k, c in found.items() if ends_match(start, header.cells[k])}
        wanted &= set(END_ROLES)
    for k, column in found.items():
        if k not in meanings and column.has_role(*wanted):
            meanings[k] = column
    return {k: column for k, column in sorted(meanings.items()) if not column.has_role("note")}


def _widened(
    long: Layout, headers: Headers, zones: dict[str, Heading], ignored: list[str]
) -> Layout:
    """From a row for each zone and time to a row for each time."""
    ids, figures = long.times.pop("id"), [c for columns in long.values.values() for c in columns]
    if len(figures) != 1 or not long.times:
        raise Unclear("a row for each id needs a time and exactly one column of values")
    seen: Counter[tuple[str, ...]] = Counter()
    first_rows: dict[tuple[tuple[str, ...], int], int] = {}
    by_zone: dict[str, dict[int, tuple[int, str]]] = defaultdict(dict)
    # One id may be spelt in several ways, and goes by the first.
    spellings: dict[Heading | str, str] = {}
    usual = {
        zone: spellings.setdefault((None if zones else headers.find(zone)) or zone, zone)
        for zone in dict.fromkeys(zone for _, zone in ids)
    }
    for row, zone in enumerate(usual[zone] for _, zone in ids):
        if zone in ignored or (zones and zone not in zones):
            continue
        when = tuple(cells[row][1] for cells in long.times.values())
        # Where clocks go back, a zone's second row at one time belongs to the later hour.
        seen[zone, *when] += 1
        by_zone[zone][first_rows.setdefault((when, seen[zone, *when]), row)] = figures[0].cells[row]
    for zone in zones.keys() - by_zone.keys():
        shown = dict.fromkeys(quoted(other)[1:-1] for _, other in ids)
        raise InputError(f"`columns`: {unknown('column or id', zone, shown)}")
    if not by_zone:
        raise InputError("every row is ignored")
    rows = list(first_rows.values())
    times: dict[str, Cells] = {
        role: [cells[row] for row in rows] for role, cells in long.times.items()
    }
    wide = replace(long, times=times, values=defaultdict(list), is_long=True)
    for zone, found in by_zone.items():
        column = zones.get(zone) or headers.find(zone)
        line = next(iter(found.values()))[0]
        if column is None or not (column.is_id or column.name in ("total_mw", "scale")):
            raise Unclear(f"line {line}: {unknown('id', zone, headers.ids)}")
        cells = [found.get(row, (ids[row][0], "")) for row in rows]
        wide.values[column].append(ColumnCells(figures[0].position, cells))
    return wide
