"""Dates and times as people and spreadsheets spell them. A column is read as a whole."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from operator import eq
from typing import NamedTuple, TypeAlias

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.remedy import Fixable

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,_]))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?|(?=\s?[ap]\.?m))"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s", re.IGNORECASE)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)?(Z?))?")
# The second half of "00:00 - 00:15", with or without dates.
_SPAN = re.compile(r"(?:(?<=:\d\d)|(?<=[)Mm])) +[-–] +(\d.{0,60}:\d\d.{0,20})$")
# Names such as EST mean different offsets in different countries, so `time_zone` must say.
_ZONE_NAME = re.compile(r" \(?(?!GMT)[A-Z]{1,4}T\)?$")
_NO_DATE = date(2000, 1, 1)

# Each cell's line in the file, and its text.
Cells: TypeAlias = Sequence[tuple[int, str]]


class Stamps(NamedTuple):
    moments: list[datetime]
    dated: bool
    # Each row's end, if the rows state theirs.
    ends: list[datetime] | None
    at_hour_24: Cells


class Stamp(NamedTuple):
    """A date or time as one cell gives it.

    `ambiguous` holds the first two numbers of a date such as 01/02/2026.
    """

    line: int
    text: str
    date_parts: list[str]
    ambiguous: tuple[int, int] | None
    clock: timedelta | None
    zone: timezone | None


def spell(moment: date | time) -> str:
    """The one spelling that labels use."""
    if isinstance(moment, datetime):
        return moment.isoformat(" ", "seconds" if moment.second else "minutes")
    if isinstance(moment, time):
        return moment.isoformat("seconds" if moment.second else "minutes")
    return moment.isoformat()


def read_stamps(cells: Cells, date_order: str | None, ends: Cells | None = None) -> Stamps:
    """`ends` is a column of them. Otherwise a cell may state its own, as "18:00 - 18:15" does."""
    if ends is None and _SPAN.search(cells[0][1]):
        ends = [(line, span[1] if (span := _SPAN.search(text)) else "") for line, text in cells]
    for line, _ in (cell for cell in ends or () if not cell[1]):
        raise InputError(f"line {line}: either every row states its end, or none")
    by_text: dict[str, Stamp] = {}
    for line, text in cells:
        if text not in by_text:
            by_text[text] = _split(line, _SPAN.sub("", text))
    stamps, closing = list(by_text.values()), [_split(*cell) for cell in ends or ()]
    for stamp in stamps:
        if bool(stamp.date_parts) != bool(stamps[0].date_parts):
            raise _error(stamp, "either every row has a date, or none")
        if (stamp.zone is None) != (stamps[0].zone is None):
            raise _error(stamp, "either every row has a time zone, or none")
    day_first = date_order == "day-first" if date_order else _is_day_first(stamps + closing)
    moments = {text: _moment(stamp, day_first) for text, stamp in by_text.items()}
    starts = [moments[text] for _, text in cells]
    stated = [_end(start, end, day_first) for start, end in zip(starts, closing, strict=False)]
    if ends and all(stamp.clock is None for stamp in stamps + closing):
        # "1 to 31 January" includes its last day, if the next row begins on 1 February.
        after = [end + timedelta(days=1) for end in stated]
        if any(map(eq, starts, stated)) or (
            set(after) & set(starts) and not set(stated) & set(starts)
        ):
            stated = after
    at_hour_24 = [(s.line, s.text) for s in stamps if s.clock == timedelta(days=1)]
    return Stamps(starts, bool(stamps[0].date_parts), stated or None, at_hour_24)


def _end(start: datetime, stamp: Stamp, day_first: bool) -> datetime:
    end = _moment(stamp, day_first)
    end = end.replace(tzinfo=start.tzinfo and (end.tzinfo or start.tzinfo))
    if not stamp.date_parts:
        end += start.date() - _NO_DATE
        end += timedelta(days=end <= start)
    # "00:00 - 00:59" names the last minute within it, and "00:59:59" the last second.
    if end.second == 59 and not start.second:
        return end + timedelta(seconds=1)
    is_inclusive = end.minute % 5 == 4 and not start.minute % 5
    return end + timedelta(minutes=is_inclusive)


def _error(stamp: Stamp, cause: str) -> InputError:
    return InputError(f"line {stamp.line}: the time {quoted(stamp.text)}: {cause}")


def _unreadable(stamp: Stamp) -> InputError:
    return _error(stamp, "cannot read it; write it like 2026-01-15 18:00 or 18:00")


def _split(line: int, text: str) -> Stamp:
    stamp = Stamp(line, text, [], None, None, None)
    rest = _WEEKDAY.sub("", " ".join(text.split()))
    if not rest or len(rest) > 80:
        raise _unreadable(stamp)
    if ":" in rest:
        rest = _ZONE_NAME.sub("", rest).replace("(UTC)", "UTC")
    rest = re.sub(r"^(\d{4}-\d\d-\d\dT\d\d)(?=$|Z|[-+])", r"\1:00", rest)
    if compact := _COMPACT.fullmatch(rest):
        year, month, day, hour, minute, second, zone = compact.groups()
        rest = f"{year}-{month}-{day}" + (
            f" {hour}:{minute}:{second or '00'}{zone}" if hour else ""
        )
    if clock := _CLOCK.search(rest):
        stamp = _with_clock(stamp, clock)
        rest = re.sub(r"(?:(?<=\d)T| at |[ ,_]+)$", "", rest[: clock.start()])
    parts = [p for p in re.split(r"[-/.,\s]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", rest)) if p]
    if len(parts) != 3 and (parts or not clock):
        raise _unreadable(stamp)
    # Nobody puts the month first between dots.
    if re.fullmatch(r"\d\d?[-/ ]\d\d?[-/ ]\d+", rest):
        stamp = stamp._replace(ambiguous=(int(parts[0]), int(parts[1])))
    return stamp._replace(date_parts=parts)


def _with_clock(stamp: Stamp, clock: re.Match[str]) -> Stamp:
    hour, minute, second, zone_hour, zone_minute = (
        int(clock[name] or 0) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise _unreadable(stamp)
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    # Spreadsheets turn 18:00 into 17:59:59.999.
    second += round(float((clock["part"] or "0").replace(",", ".")))
    elapsed = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second > 60 or elapsed > timedelta(days=1) or zone_hour > 14:
        raise _unreadable(stamp)
    zone = UTC if clock["utc"] else None
    if clock["sign"]:
        zone = timezone(timedelta(hours=zone_hour, minutes=zone_minute) * int(clock["sign"] + "1"))
    return stamp._replace(clock=elapsed, zone=zone)


def _is_day_first(stamps: list[Stamp]) -> bool:
    unclear = [(stamp, *stamp.ambiguous) for stamp in stamps if stamp.ambiguous]
    for _, first, second in unclear:
        if max(first, second) > 12:
            return first > 12
    for stamp, first, second in unclear:
        if first != second:
            # From row to row, the day changes more often than the month.
            _, firsts, seconds = zip(*unclear, strict=True)
            lead = "month" if len(set(seconds)) > len(set(firsts)) else "day"
            cause = f'it may be "day-first" or "month-first"; if the {lead} comes first'
            raise Fixable(str(_error(stamp, cause)), date_order=f"{lead}-first")
    return True


def _moment(stamp: Stamp, day_first: bool) -> datetime:
    try:
        day = _date(stamp, day_first) if stamp.date_parts else _NO_DATE
        if not 1 < day.year < 9999:
            raise ValueError(day)
        return datetime.combine(day, time(), stamp.zone) + (stamp.clock or timedelta())
    except (ValueError, OverflowError):
        raise _unreadable(stamp) from None


def _date(stamp: Stamp, day_first: bool) -> date:
    day, month, year = stamp.date_parts
    if len(day) == 4 and day.isdigit():
        year, day = day, year
    elif day.isalpha() or (stamp.ambiguous and not day_first):
        month, day = day, month
    if len(month) >= 3:
        begins = [name.startswith(month.lower()) for name in _MONTHS.split()]
        month = str(begins.index(True) + 1)
    if len(year) not in (2, 4):
        raise ValueError(year)
    return date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
