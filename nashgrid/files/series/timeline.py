"""A table's columns of times, read as the start, length and label of each row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import pairwise

from mechanisms.errors import InputError
from nashgrid.files.series.numbered_rows import hour_moments, period_length_h, period_moments
from nashgrid.files.series.spacing import Spacing, gaps_h, is_calendar, spacing, stated_length_h
from nashgrid.files.syntax.names import check_text, quoted
from nashgrid.files.syntax.remedy import Fixable, RepeatedTime
from nashgrid.files.syntax.time_zones import HOUR, instants, on_clock, zone_changing_at
from nashgrid.files.syntax.timestamps import Cells, read_stamps, spell

_NUMBER = re.compile(r"[0-9]{1,6}")
# ISO New England marks the repeated hour with an X.
_HOUR_NUMBER = re.compile(r"[0-9]{1,2}[Xx*]?")


@dataclass(frozen=True)
class TimeRules:
    """What the scenario, or the file's header, says about its times."""

    date_order: str | None
    stamps: str | None
    zone: tzinfo | None
    in_utc: bool
    # One length for all rows, or each row's own.
    hours: float | list[float] | None
    # Whether a missing row is a hole, rather than part of the row before it.
    strict: bool
    any_order: bool


@dataclass
class Timeline:
    """In order of time. `rows` are positions in the file, and `starts` is None without dates."""

    rows: list[int]
    labels: list[str]
    hours: list[float]
    starts: list[datetime] | None = None
    # The positions after which rows seem to be missing, and the hours that no row covers.
    holes: list[int] = field(default_factory=list)
    gaps_h: dict[int, float] = field(default_factory=dict)
    notes: list[Fixable] = field(default_factory=list)


def read_timeline(
    columns: Mapping[str, Cells], count: int, rules: TimeRules, is_blank: Callable[[int], bool]
) -> Timeline:
    """`columns` are by role."""
    return _Reader(dict(columns), rules, is_blank).read(count)


class _Reader:
    def __init__(
        self, columns: dict[str, Cells], rules: TimeRules, is_blank: Callable[[int], bool]
    ) -> None:
        self.columns, self.rules, self.is_blank = columns, rules, is_blank
        self.at_end = rules.stamps == "end"
        self.length_h = rules.hours
        self.ends: list[datetime] | None = None
        self.cells: Cells = []
        self.notes: list[Fixable] = []

    def read(self, count: int) -> Timeline:
        columns = self.columns
        if "hour" in columns and "time" in columns:
            raise InputError("give an `hour` column or a `time` column, not both")
        for role in columns.keys() & {"year", "month", "day", "hour", "minute"}:
            columns[role] = _whole(columns[role])
        for role in sorted(columns.keys() & {"time", "hour", "date", "year", "month", "day"}):
            empty = [line for line, text in columns[role] if not text]
            if 0 < len(empty) < count:
                raise InputError(f"line {empty[0]}: {role}: the cell is empty")
        has_parts = self._join_date()
        hours = columns.get("hour")
        if self._is_numbered_by_period(has_parts):
            timeline = self._by_period(1.0 if has_parts else None)
        elif hours and "date" not in columns and _all(_NUMBER, hours):
            timeline = self._by_hour_alone(hours)
        elif hours and "date" in columns and _all(_HOUR_NUMBER, hours):
            timeline = self._by_date_and_hour(hours)
        elif columns.keys() & {"date", "time", "hour"}:
            timeline = self._by_stamp()
        else:
            rows = list(range(count))
            timeline = Timeline(
                rows, [str(k + 1) for k in rows], self._given_h(rows) or [1.0] * count
            )
        if columns.keys() & {"end", "end_date"}:
            raise InputError("a column of ends needs one of start times, and no numbered hours")
        if "label" in columns and "period" in columns:
            raise InputError("two columns give 'label'")
        if named := columns.get("label") or columns.get("period"):
            pairs = zip(timeline.rows, timeline.labels, strict=True)
            timeline.labels = [_label(*named[row]) or label for row, label in pairs]
        timeline.notes = self.notes
        return timeline

    def _join_date(self) -> bool:
        """Make one column of a year, a month and a day, and likewise of an hour and a minute."""
        columns = self.columns
        if minutes := columns.pop("minute", None):
            if "hour" not in columns:
                raise InputError("a `minute` column needs an `hour` column")
            pairs = zip(columns.pop("hour"), minutes, strict=True)
            columns["time"] = [(line, f"{h}:{m:0>2}") for (line, h), (_, m) in pairs]
        if "day" in columns and columns.keys().isdisjoint({"year", "month", "date"}):
            columns["date"] = columns.pop("day")
        parts = [columns.pop(role) for role in ("year", "month", "day") if role in columns]
        if not parts or "date" in columns:
            return False
        if len(parts) < 3:
            raise InputError("a date in parts needs all of `year`, `month` and `day`")
        columns["date"] = [(y[0], f"{y[1]}-{m[1]}-{d[1]}") for y, m, d in zip(*parts, strict=True)]
        return True

    def _is_numbered_by_period(self, has_parts: bool) -> bool:
        """Otherwise a `period` is a label."""
        dates, periods = self.columns.get("date"), self.columns.get("period")
        if not dates or not periods or self.columns.keys() & {"time", "hour"}:
            return False
        periods = _whole(periods)
        texts = {text for _, text in dates}
        has_clock = any(":" in text and not text.endswith(("00:00", "00:00Z")) for text in texts)
        return _all(_NUMBER, periods) and (has_parts or len(texts) < len(dates)) and not has_clock

    def _days(self) -> list[datetime]:
        stamps = read_stamps(self.columns["date"], self.rules.date_order)
        for moment, (line, text) in zip(stamps.moments, self.columns["date"], strict=True):
            if not stamps.dated or moment.time() != time():
                raise InputError(f"line {line}: expected a date alone, not {quoted(text)}")
        return [moment.replace(tzinfo=None) for moment in stamps.moments]

    def _by_period(self, usual_h: float | None) -> Timeline:
        days, cells = self._days(), _whole(self.columns.pop("period"))
        self.cells, self.at_end = _joined(self.columns["date"], cells), False
        length_h = self.length_h[0] if isinstance(self.length_h, list) else self.length_h
        length_h = length_h or period_length_h(days, cells, usual_h, self.notes)
        self.length_h = self.length_h or length_h
        zone = UTC if self.rules.in_utc else self.rules.zone
        timeline = self._dated(period_moments(days, cells, zone, length_h))
        steps_h = _steps_h(timeline.starts or [])
        timeline.holes = [k for k, h in enumerate(steps_h) if length_h * 1.001 < h <= 24]
        for k in timeline.holes[: not self.rules.strict]:
            self._note_skip(timeline, k, f"periods are missing after {timeline.labels[k]}", {})
        return timeline

    def _by_hour_alone(self, cells: Cells) -> Timeline:
        for (_, before), (line, after) in pairwise(cells):
            if int(after) <= int(before):
                raise RepeatedTime(
                    f"line {line}: hour {after} follows {before}; add a `date` column"
                )
        numbers = [int(text) for _, text in cells]
        timeline = Timeline(list(range(len(cells))), list(map(str, numbers)), [])
        self._note_spacing(
            timeline, self._space(timeline, [float(b - a) for a, b in pairwise(numbers)], [])
        )
        return timeline

    def _by_date_and_hour(self, cells: Cells) -> Timeline:
        self.cells = _joined(self.columns["date"], cells)
        self.at_end |= self.rules.stamps is None and any(text == "25" for _, text in cells)
        if all(int(text.rstrip("Xx*")) for _, text in cells):
            self._note_hour_24([cell for cell in cells if cell[1] == "24"])
        zone = UTC if self.rules.in_utc else self.rules.zone
        return self._dated(hour_moments(self._days(), cells, zone, self.at_end))

    def _by_stamp(self) -> Timeline:
        hours = [(n, f"{t}:00" if t.isdigit() else t) for n, t in self.columns.get("hour", ())]
        parts = (self.columns.get("date"), self.columns.get("time") or hours)
        self.cells = _joined(*filter(None, parts))
        ends = [self.columns.pop(role) for role in ("end_date", "end") if role in self.columns]
        stamps = read_stamps(self.cells, self.rules.date_order, _joined(*ends) or None)
        if stamps.ends:
            self.at_end, self.ends = False, None if self.length_h else stamps.ends
        else:
            self._note_hour_24(stamps.at_hour_24)
        return self._dated(stamps.moments) if stamps.dated else self._by_clock(stamps.moments)

    def _note_hour_24(self, cells: Cells) -> None:
        if cells and self.rules.stamps is None and not self.at_end:
            cause = "hour 24 is taken to begin the next day; if each time marks its period's end"
            self.notes.append(Fixable(f"line {cells[0][0]}: {cause}", stamps="end"))

    def _by_clock(self, moments: list[datetime]) -> Timeline:
        steps_h = _steps_h(moments)
        # A clock may pass midnight, but a row out of order must not pass for that.
        longest_h = max((h for h in steps_h if h > 0), default=12.0)
        steps_h = [h + 24 if h < 0 and h + 24 <= longest_h else h for h in steps_h]
        for k in (k for k, step_h in enumerate(steps_h) if step_h <= 0):
            cause = "it is not later than the row before; sort the rows, or add their dates"
            raise RepeatedTime(f"{self._place(k + 1)}: {cause}")
        timeline = Timeline(list(range(len(moments))), [], [])
        spaced = self._space(timeline, steps_h, moments)
        timeline.labels = [spell(start.time()) for start in self._starts(moments, timeline.hours)]
        self._note_spacing(timeline, spaced)
        return timeline

    def _dated(self, moments: list[datetime]) -> Timeline:
        zone, has_offsets = self.rules.zone, moments[0].tzinfo is not None
        if self.rules.in_utc:
            moments = [moment.replace(tzinfo=moment.tzinfo or UTC) for moment in moments]
        placed = self._place_in_time(moments)
        rows = list(placed.values())
        if not self.rules.any_order and rows not in (sorted(rows), sorted(rows, reverse=True)):
            row = next(after for before, after in pairwise(rows) if after < before)
            self.notes.append(
                Fixable(f"{self._place(row)} is out of order, so the rows are sorted")
            )
        timeline = Timeline(rows, [], [])
        spaced = self._space(timeline, _steps_h(list(placed)), list(placed))
        starts = self._starts(list(placed), timeline.hours)
        timeline.starts = starts = [on_clock(start, zone) for start in starts] if zone else starts
        walls = [start.replace(tzinfo=None) for start in starts]
        if all(wall.time() == time() for wall in walls) and len(set(walls)) == len(walls):
            timeline.labels = [spell(wall.date()) for wall in walls]
        elif zone:
            # Only the hour that comes twice needs its offset.
            twice = (len(instants(wall, zone, at_end=False)) > 1 for wall in walls)
            timeline.labels = [
                spell(s if t else w) for s, w, t in zip(starts, walls, twice, strict=True)
            ]
        else:
            timeline.labels = list(map(spell, starts if has_offsets else walls))
        self._note_spacing(timeline, spaced)
        return timeline

    def _place_in_time(self, moments: list[datetime]) -> dict[datetime, int]:
        """Each row by its instant, in order. Of two equal clock times, the first is the earlier."""
        zone, rows = self.rules.zone, list(range(len(moments)))
        if moments[-1].replace(tzinfo=None) < moments[0].replace(tzinfo=None) - HOUR:
            rows.reverse()
        placed: dict[datetime, int] = {}
        for row in rows:
            moment = moments[row]
            options = (
                instants(moment, zone, self.at_end) if zone and not moment.tzinfo else [moment]
            )
            if not options and self.is_blank(row):
                continue
            free = [instant for instant in options if instant not in placed]
            if not free:
                raise self._misplaced(row, moment, repeats=bool(options))
            last = next(reversed(placed), None)
            placed[next((i for i in free if last is None or i > last), free[0])] = row
        if not placed:
            raise InputError("no row has a value")
        return dict(sorted(placed.items()))

    def _misplaced(self, row: int, moment: datetime, repeats: bool) -> InputError:
        place, zone = self._place(row), self.rules.zone
        if zone and (not repeats or len(instants(moment.replace(tzinfo=None), zone, False)) == 0):
            standard = (moment.replace(tzinfo=None) - timedelta(days=2)).replace(tzinfo=zone)
            cause = f"the clocks skip it in {zone}; if the file keeps standard time all year"
            return Fixable(f"{place}: {cause}", time_zone=standard.isoformat()[-6:])
        if not (zone or moment.tzinfo) and (guess := zone_changing_at(moment)):
            cause = "it comes twice; if the clocks went back, give the file's time zone"
            return RepeatedTime(f"{place}: {cause}", time_zone=guess)
        return RepeatedTime(f"{place}: it comes twice; delete one of the rows")

    def _given_h(self, rows: list[int]) -> list[float]:
        if isinstance(self.length_h, list):
            return [self.length_h[row] for row in rows]
        return [self.length_h] * len(rows) if self.length_h else []

    def _space(self, timeline: Timeline, steps_h: list[float], moments: list[datetime]) -> Spacing:
        spaced = spacing(steps_h)
        timeline.hours = self._given_h(timeline.rows) or self._stated_h(timeline, steps_h, moments)
        if not timeline.hours:
            timeline.hours = spaced.lengths_h(self.at_end, self.rules.strict)
        timeline.gaps_h = gaps_h(steps_h, timeline.hours, self.at_end)
        if not self.length_h:
            timeline.holes = [k for k in spaced.holes if not self.ends or k in timeline.gaps_h]
        return spaced

    def _stated_h(
        self, timeline: Timeline, steps_h: list[float], starts: list[datetime]
    ) -> list[float]:
        if not self.ends:
            return []
        zone, lengths_h = None if self.rules.in_utc else self.rules.zone, []
        for k, row in enumerate(timeline.rows):
            following = starts[k + 1] if k < len(steps_h) else None
            length_h = stated_length_h(
                starts[k], self.ends[row], following, starts[k].tzinfo and zone
            )
            if length_h <= 0:
                raise InputError(f"{self._place(row)}: it does not end after it begins")
            if following and length_h > steps_h[k]:
                raise InputError(f"{self._place(row)}: it ends after the next row begins")
            lengths_h.append(length_h)
        return lengths_h

    def _starts(self, moments: list[datetime], hours: list[float]) -> list[datetime]:
        if not self.at_end:
            return moments
        return [m - timedelta(seconds=round(h * 3600)) for m, h in zip(moments, hours, strict=True)]

    def _note_spacing(self, timeline: Timeline, spaced: Spacing) -> None:
        if self.length_h:
            return
        uneven = [k for k in spaced.uneven() if not is_calendar(spaced.steps_h[k], spaced.usual_h)]
        if self.ends:
            # Stated lengths may be uneven, but on a clock with no zone they may also be wrong.
            starts = timeline.starts or []
            uneven = [
                k
                for k in uneven
                if starts and not starts[k].tzinfo and zone_changing_at(starts[k] + HOUR)
            ]
        if self.rules.strict:
            uneven = sorted(set(uneven) - set(spaced.holes))
        if self.rules.stamps:
            uneven = sorted(set(uneven) & set(spaced.holes))
        for k in uneven[:1]:
            cause = (
                f"the steps are uneven, so {timeline.labels[k + self.at_end]} lasts "
                f"{spaced.steps_h[k]:g} h where others last {spaced.usual_h:g} h"
            )
            if self.rules.stamps is None and not self.ends:
                cause += '; if the times mark ends, say stamps = "end"'
            self._note_skip(timeline, k, cause, {"hours": spaced.usual_h})

    def _note_skip(self, timeline: Timeline, k: int, cause: str, keys: dict[str, object]) -> None:
        start = timeline.starts[k] if timeline.starts else None
        if (
            start
            and not start.tzinfo
            and (guess := zone_changing_at(start + HOUR if keys else start.replace(hour=1)))
        ):
            self.notes.append(Fixable(f"{cause}; if the clocks changed", time_zone=guess))
        else:
            self.notes.append(Fixable(cause + "; if rows are missing" * bool(keys), **keys))

    def _place(self, row: int) -> str:
        line, text = self.cells[row]
        return f"line {line}: the time {quoted(text)}"


def _all(spelling: re.Pattern[str], cells: Cells) -> bool:
    return all(spelling.fullmatch(text) for text in {text for _, text in cells})


def _whole(cells: Cells) -> Cells:
    """pandas writes whole numbers as 1.0 once a column has held a gap."""
    return [(n, t[:-2] if t.endswith((".0", ",0")) and t[:-2].isdigit() else t) for n, t in cells]


def _joined(*columns: Cells) -> Cells:
    return [(row[0][0], " ".join(text for _, text in row)) for row in zip(*columns, strict=True)]


def _steps_h(moments: list[datetime]) -> list[float]:
    return [(after - before) / HOUR for before, after in pairwise(moments)]


def _label(line: int, text: str) -> str:
    try:
        if re.sub(r"[\W_]", "", text.casefold()) in ("total", "sum"):
            raise InputError(f"a row labelled {quoted(text)} is not a period; delete it")
        return check_text(" ".join(text.split()))
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
