"""One file of figures over time. Both `series` and `loads_csv` read theirs here."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mechanisms.errors import InputError
from nashgrid.files.schema import MAX_HOURS, CsvSection, SeriesEntry
from nashgrid.files.series.csv_numbers import read_number
from nashgrid.files.series.headers import Headers, Heading, is_in_utc, marks_ends, plain, unit_in
from nashgrid.files.series.layout import ColumnCells, Layout, Unclear, kept_rows, read_layout
from nashgrid.files.series.suggestion import suggest
from nashgrid.files.series.table import FileRow, in_file, read_table
from nashgrid.files.series.timeline import Timeline, TimeRules, read_timeline
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.remedy import Fixable, RepeatedTime
from nashgrid.files.syntax.text import code_page_doubt
from nashgrid.files.syntax.time_zones import find_zone
from nashgrid.files.syntax.timestamps import Cells
from nashgrid.files.syntax.toml_text import printable_inline

_NO_VALUE = ("", "-", "n/a", "n/e", "nan")
_PURE_NUMBER = ("", "-", "pu", "p.u.", "p.u")


class Sheet:
    """The times are read at once, and the figures only for the rows that are asked for."""

    def __init__(self, path: Path, options: CsvSection, headers: Headers, zone: str | None) -> None:
        self.path, self._options = path, options
        named = {plain(title) for title in (*(options.columns or ()), *(options.where or ()))}

        def is_column(title: str) -> bool:
            return plain(title) in named or bool(headers.find(title) or headers.without_unit(title))

        try:
            table = self._table = read_table(path, is_column, options.sheet)
        except Fixable as error:
            raise InputError(f"{error}{self._remedy(error)}") from None
        with self.blame():
            self._read(headers, options.time_zone or zone)
        self.warnings = [
            *table.notes,
            *map(self._told, (*self.timeline.notes, *self._unit_notes())),
        ]
        doubtful = [text for text in self.timeline.labels if table.guessed and not text.isascii()]
        self.warnings += [code_page_doubt(path, label) for label in doubtful[:1]]

    @property
    def columns(self) -> list[Heading]:
        return list(self._layout.values)

    def line(self, position: int) -> int:
        """Where in the file a row of the timeline is."""
        return next(iter(self._layout.values.values()))[0].cells[self.timeline.rows[position]][0]

    def numbers(
        self, column: Heading, positions: Sequence[int], unit: str, low: float, high: float
    ) -> list[float]:
        """A column's figures at these positions of the timeline."""
        rows, parts = [self.timeline.rows[k] for k in positions], []
        with self.blame():
            for figures in self._layout.values[column]:
                cells = [figures.cells[row] for row in rows]
                if unit == self._stated_unit(figures) == "%":
                    cells = [(line, type(c)(f"{c.removesuffix('%')}%")) for line, c in cells]
                factors = self._factors(figures, unit, positions)
                parts.append(self._numbers(column.name, cells, unit, (low, high), factors))
        return parts[0] if len(parts) == 1 else list(map(math.fsum, zip(*parts, strict=True)))

    @contextmanager
    def blame(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self._told(error)) from None

    def _stated_unit(self, figures: ColumnCells) -> str:
        """The unit to convert from. `multiply_by` takes the place of any."""
        return "" if self._options.multiply_by else self._table.units.get(figures.position, "")

    def _factors(self, figures: ColumnCells, unit: str, positions: Sequence[int]) -> list[float]:
        stated = self._stated_unit(figures)
        # A ramp's unit is MW/h.
        if unit == "MW" and (power := unit_in(stated)) and stated.replace("W/h", "W") == power.text:
            return [power.mw(self.timeline.hours[k]) for k in positions]
        if stated not in (("", "-") if unit == "MW" else (unit, *_PURE_NUMBER)):
            title = quoted(self._table.header.cells[figures.position])
            cause = f"the figures under {title} are in {quoted(stated)}; to take them as they are"
            raise Fixable(cause, multiply_by=1)
        return [self._options.multiply_by or 1.0] * len(positions)

    def _unit_notes(self) -> Iterator[Fixable]:
        """For the first column whose unit is converted, and the first whose title may name one."""
        notes: dict[bool, Fixable] = {}
        for figures in (figures for parts in self._layout.values.values() for figures in parts):
            title, stated = self._table.header.cells[figures.position], self._stated_unit(figures)
            unit = None if self._options.multiply_by else unit_in(stated or title)
            if unit and (factor := unit.mw(self.timeline.hours[0])) != 1:
                lead = f"the figures under {quoted(title)} are"
                converted = Fixable(f"{lead} converted from {unit.text} to MW")
                doubted = Fixable(
                    f"{lead} taken as MW; if they are {unit.text}", multiply_by=factor
                )
                notes.setdefault(bool(stated), converted if stated else doubted)
        yield from notes.values()

    def _told(self, fault: InputError) -> str:
        return in_file(self.path, fault) + self._remedy(fault)

    def _remedy(self, fault: InputError) -> str:
        if not (isinstance(fault, Fixable) and fault.keys):
            return ""
        entry = printable_inline(self._options.given() | fault.keys)
        is_series = isinstance(self._options, SeriesEntry)
        return f", {'write this in `series`:' if is_series else 'say loads_csv ='} {entry}"

    def _read(self, headers: Headers, zone: str | None) -> None:
        options, table = self._options, self._table
        rows, titles = kept_rows(table.header, table.rows, options), list(table.header.cells)
        for k, title in enumerate(titles):
            is_named = options.columns or title in (*(options.ignore or ()), *(options.where or ()))
            if not is_named and (parts := headers.without_unit(title)):
                titles[k], table.units[k] = parts
        try:
            layout = self._layout = read_layout(
                FileRow(table.header.line, titles), rows, headers, options
            )
            if not layout.values:
                what = "the loads; add `scale`, `total_mw` or a load's id"
                raise Unclear(f"no column gives {what if headers.totals else 'figures for an id'}")
            numeric = [figures.cells for parts in layout.values.values() for figures in parts]
            every_cell = (c for cells in (*numeric, layout.times.get("hours", ())) for c in cells)
            self._mark = options.decimal or table.decimal_mark(every_cell)
            self.timeline = self._timeline(layout, numeric, zone)
        except Unclear as error:
            keys = suggest(table.header, rows, headers)
            stop = "" if str(error).endswith(("?", ".")) else "."
            lead = f"{stop} To read it as its titles suggest" if keys else ""
            raise Fixable(f"{error}{lead}", **keys) from None
        except RepeatedTime as error:
            picks = suggest(table.header, rows, headers).get("columns")
            if layout.is_long or not isinstance(picks, dict) or "id" not in picks.values():
                raise
            cause = f"{str(error).partition(';')[0]}; if there is a row for each zone and time"
            raise Fixable(cause, columns=picks) from None

    def _timeline(self, layout: Layout, numeric: list[Cells], zone: str | None) -> Timeline:
        options, times, count = self._options, layout.times, len(numeric[0])
        hours: float | list[float] | None = options.hours
        if "hours" in times:
            if hours:
                raise InputError("both this file and the scenario give `hours`")
            stated = self._table.units.get(layout.positions["hours"], "h")
            if stated.casefold() not in ("h", "hr", "hrs", "hour", "hours", "-"):
                raise InputError(f"a period's length must be in hours, not in {quoted(stated)}")
            hours = self._numbers("hours", times["hours"], "h", (1e-9, MAX_HOURS), [1.0] * count)
            if count > 3 and hours == list(range(1, count + 1)):
                cause = "`hours` is each period's length, but it counts 1, 2, 3; call it `hour`"
                raise InputError(cause)
        role = next((role for role in ("time", "hour", "date") if role in times), "")
        k = layout.positions.get(role)
        title, unit = (
            ("", "") if k is None else (self._table.header.cell(k), self._table.units.get(k, ""))
        )
        # AEMO's settlement dates are the ends of its intervals, and Britain's are plain dates.
        is_aemo = plain(title) == "settlementdate" and any(
            ":" in times[role][k][1] for k in range(min(count, 2))
        )
        stamps = options.stamps or (
            "end" if is_aemo or layout.at_end or marks_ends(title) else None
        )
        rules = TimeRules(
            options.date_order,
            stamps,
            find_zone(zone) if zone else None,
            is_in_utc(f"{title} {unit}"),
            hours,
            strict=isinstance(options, SeriesEntry),
            any_order=layout.is_long,
        )
        return read_timeline(
            times, count, rules, lambda row: all(c[row][1].casefold() in _NO_VALUE for c in numeric)
        )

    def _numbers(
        self, name: str, cells: Cells, unit: str, bounds: tuple[float, float], factors: list[float]
    ) -> list[float]:
        low, high = bounds
        read: dict[tuple[str, float], float] = {}
        for (line, cell), factor in zip(cells, factors, strict=True):
            if (cell, factor) in read:
                continue
            try:
                if not cell and self._layout.is_long:
                    raise InputError("its figure for this line's time is missing")
                number = read[cell, factor] = read_number(cell, self._mark, unit) * factor
                if unit == "status" and number not in (0, 1):
                    raise InputError(f"a status is 0 or 1, not {quoted(cell)}")
                if not low <= number <= high:
                    raise InputError(f"{number:g} is not between {low:g} and {high:g}")
            except InputError as error:
                raise InputError(f"line {line}: {name}: {error}") from None
        return [read[cell, factor] for (_, cell), factor in zip(cells, factors, strict=True)]
