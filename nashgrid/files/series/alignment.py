"""Several files' rows on one list of periods, within the window that the scenario asks for."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from iso_server.settings import MAX_PERIODS
from mechanisms.errors import InputError
from nashgrid.files.series.sheet import Sheet
from nashgrid.files.series.window import Window
from nashgrid.files.syntax.time_zones import HOUR
from nashgrid.files.syntax.timestamps import spell


class Slot(NamedTuple):
    """One period, and the position in each sheet's timeline that holds its figures."""

    label: str
    hours: float
    positions: tuple[int, ...]
    # The hours that pass before it, which no period covers.
    gap_h: float = 0.0


def align(sheets: Sequence[Sheet], window: Window, strict: bool) -> tuple[list[Slot], list[str]]:
    """The periods, and any warnings. With `strict`, a time that has no row is an error."""
    dated = [sheet for sheet in sheets if sheet.timeline.starts]
    if dated and len(dated) < len(sheets):
        undated = next(sheet for sheet in sheets if sheet not in dated)
        raise InputError(f"{undated.path}: it has no dates to align it with {dated[0].path.name}")
    slots = _by_time(sheets, window) if dated and strict else _by_row(sheets, window)
    if len(slots) > MAX_PERIODS:
        cause = f"{len(slots):,} periods is over the limit of {MAX_PERIODS:,}"
        raise InputError(f"{sheets[0].path}: {cause}; pick some with `start` and `end`")
    gaps_h = sheets[0].timeline.gaps_h
    for k, (before, slot) in enumerate(pairwise(slots) if gaps_h else (), 1):
        if before.positions[0] != slot.positions[0]:
            slots[k] = slot._replace(gap_h=gaps_h.get(before.positions[0], 0.0))
    warnings: list[str] = []
    for n, sheet in enumerate(sheets):
        inner, labels = range(slots[0].positions[n], slots[-1].positions[n]), sheet.timeline.labels
        for k in (k for k in sheet.timeline.holes if strict and k in inner):
            raise InputError(
                f"{sheet.path}, line {sheet.line(k + 1)}: there is a hole between {labels[k]} and "
                f"{labels[k + 1]}; add the missing rows, or `time_zone` if the clocks changed"
            )
        if not warnings and (gaps := [k for k in sheet.timeline.gaps_h if k in inner]):
            warnings.append(
                f"{sheet.path}, line {sheet.line(gaps[0] + 1)}: the jump from {labels[gaps[0]]} to "
                f"{labels[gaps[0] + 1]} is a gap, in which time passes and nothing is traded"
            )
    return slots, warnings


def _by_row(sheets: Sequence[Sheet], window: Window) -> list[Slot]:
    first = sheets[0].timeline
    for sheet in sheets[1:]:
        if (sheet.timeline.labels, sheet.timeline.hours) != (first.labels, first.hours):
            cause = f"with no dates, its rows must be those of {sheets[0].path.name}"
            raise InputError(f"{sheet.path}: {cause}, in number, label and length")
    chosen = window.among(first.labels, first.starts)
    return [Slot(first.labels[k], first.hours[k], (k,) * len(sheets)) for k in chosen]


def _by_time(sheets: Sequence[Sheet], window: Window) -> list[Slot]:
    """A period begins wherever a row of any file does, so the finest file sets the pace."""
    starts = [sheet.timeline.starts or [] for sheet in sheets]
    for sheet, own in zip(sheets, starts, strict=True):
        if own[0].tzinfo is None and any(other[0].tzinfo for other in starts):
            cause = "its times have no zone, and another file's do; give it a `time_zone`"
            raise InputError(f"{sheet.path}: {cause}")
    first, last = window.moments(starts[0])
    moments = {t for own in starts for t in own if (first or t) <= t and (not last or t < last)}
    if not moments:
        raise window.empty(sheets[0].timeline.labels)
    ordered = sorted(moments | ({first} if first else set()))
    slots = []
    for moment, following in zip(ordered, [*ordered[1:], last], strict=True):
        positions = [_covering(sheet, moment, sheets) for sheet in sheets]
        ends = [_end(sheet, k) for sheet, k in zip(sheets, positions, strict=True)]
        finest = ends.index(min(ends))
        timeline, k, end = sheets[finest].timeline, positions[finest], min(*ends, last or max(ends))
        # One file stops short of another's row, or of the window's end.
        if (end < max(ends) or following is last is not None) and (
            not following or end < following
        ):
            raise _no_row(sheets[finest], end, sheets)
        is_whole = starts[finest][k] == moment and end == ends[finest]
        label = timeline.labels[k] if is_whole else spell(moment.replace(tzinfo=None))
        hours = timeline.hours[k] if is_whole else (end - moment) / HOUR
        slots.append(Slot(label, hours, tuple(positions)))
    return slots


def _end(sheet: Sheet, k: int) -> datetime:
    return (sheet.timeline.starts or [])[k] + timedelta(
        seconds=round(3600 * sheet.timeline.hours[k])
    )


def _covering(sheet: Sheet, moment: datetime, sheets: Sequence[Sheet]) -> int:
    k = bisect_right(sheet.timeline.starts or [], moment) - 1
    if k < 0 or _end(sheet, k) <= moment:
        raise _no_row(sheet, moment, sheets)
    return k


def _no_row(sheet: Sheet, moment: datetime, sheets: Sequence[Sheet]) -> InputError:
    labels, k = sheet.timeline.labels, bisect_right(sheet.timeline.starts or [], moment)
    missing = f"there is no row for {spell(moment)}"
    if 0 < k < len(labels):
        return InputError(f"{sheet.path}, line {sheet.line(k)}: {missing}, which leaves a hole")
    first = max((other.timeline.starts or [])[0] for other in sheets)
    last = min(_end(other, -1) for other in sheets)
    cause = f"{sheet.path}: {missing}, since it runs from {labels[0]} to {labels[-1]}"
    if first < last:
        cause += f'; every file has rows within start = "{spell(first)}" and end = "{spell(last)}"'
    return InputError(cause)
