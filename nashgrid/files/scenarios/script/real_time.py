"""Series with `stage = "real-time"`, cut into the intervals of periods that exist already."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import accumulate, pairwise

from mechanisms.errors import InputError
from mechanisms.model.market import Period
from mechanisms.model.trading import Interval
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios.script.loads import Loads, fixed_at
from nashgrid.files.scenarios.script.series import (
    Feed,
    Script,
    open_feed,
    script_of,
    spread_over_areas,
)
from nashgrid.files.schema import SeriesEntry
from nashgrid.files.series.alignment import Slot
from nashgrid.files.series.window import as_times
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.toml_file import Place

_GIVEN = ("max_mw", "min_mw", "mw", "status", "load_mw", "area_load_mw")
# Times are compared in whole milliseconds.
_MS_PER_H = 3_600_000


def apply_real_time(
    builder: ScenarioBuilder,
    entries: Sequence[tuple[Place, SeriesEntry]],
    zone: str | None,
    starts: Mapping[str, datetime],
    has_window: bool,
) -> None:
    """`starts` holds when each period begins, by label, where a series has told that."""
    for place, entry in entries:
        if entry.gives not in _GIVEN:
            raise (place / "gives").error(f"real time can give only {', '.join(_GIVEN)}")
    periods, feeds = builder.periods, [open_feed(builder, *own, zone) for own in entries]
    labels = [period.label for period in periods]
    times = [starts[label] for label in labels] if starts else as_times(labels)
    rows = []
    for feed, (place, entry) in zip(feeds, entries, strict=True):
        with place.blame():
            rows.append(list(_rows_by_period(feed, entry, periods, times, has_window)))
    slots = [list(_slots(period, own)) for period, *own in zip(periods, *rows, strict=True)]
    script = script_of(builder, entries[0][0], feeds, [slot for own in slots for slot in own])
    forecasts = [period for period, own in zip(periods, slots, strict=True) for _ in own]
    intervals = _intervals(builder, script, forecasts)
    builder.periods = tuple(
        replace(period, real_time=tuple(next(intervals) for _ in own))
        for period, own in zip(periods, slots, strict=True)
    )


def _rows_by_period(
    feed: Feed,
    entry: SeriesEntry,
    periods: Sequence[Period],
    times: Sequence[datetime] | None,
    has_window: bool,
) -> Iterator[dict[int, int]]:
    """For each period, the file's rows, by the millisecond of the period at which each begins."""
    sheet, timeline = feed.sheet, feed.sheet.timeline
    hours, period_hours = timeline.hours, [period.hours for period in periods]
    if timeline.starts and times:
        if bool(timeline.starts[0].tzinfo) != bool(times[0].tzinfo):
            cause = (
                "only one of it and the periods has a time zone; give the scenario's `time_zone`"
            )
            raise InputError(f"{sheet.path}: {cause}")
        row_ms, period_ms = [*map(_ms_since_1970, timeline.starts)], [*map(_ms_since_1970, times)]
    elif has_window:
        raise InputError(f"{sheet.path}: with `start` or `end`, it and the periods need dates")
    else:
        each, left_over = divmod(len(hours), len(periods))
        is_untimed = entry.hours is None and set(hours) == {1}
        if is_untimed and not left_over and not math.isclose(sum(hours), sum(period_hours)):
            hours = [whole / each for whole in period_hours for _ in range(each)]
        for k in timeline.holes[:1]:
            raise InputError(
                f"{sheet.path}, line {sheet.line(k + 1)}: a hole comes before this row"
            )
        if sum(hours) > sum(period_hours) * (1 + 1e-6):
            raise InputError(
                f"{sheet.path}, line {sheet.line(len(hours) - 1)}: {len(hours)} rows overrun "
                f"{len(periods)} periods or leave a hole; give as many rows for each, or `hours`"
            )
        row_ms, period_ms = _elapsed_ms(hours), _elapsed_ms(period_hours)
    # Lengths such as a twelfth of an hour are written rounded, so a second is no hole.
    slack_ms = 1000
    for period, start_ms in zip(periods, period_ms, strict=True):
        rows, at_ms, end_ms = dict[int, int](), start_ms, start_ms + round(period.hours * _MS_PER_H)
        while at_ms < end_ms - slack_ms or not rows:
            k = bisect_right(row_ms, at_ms + slack_ms) - 1
            if k < 0 or (until_ms := row_ms[k] + round(hours[k] * _MS_PER_H)) <= at_ms + slack_ms:
                side = "before" if k < 0 else "after"
                raise InputError(
                    f"{sheet.path}, line {sheet.line(max(k, 0))}: there is no row {side} this one "
                    f"for period {period.label or 1}, which leaves a hole in real time"
                )
            rows[at_ms - start_ms], at_ms = k, until_ms
        yield rows


def _ms_since_1970(moment: datetime) -> int:
    return round(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _elapsed_ms(hours: Sequence[float]) -> list[int]:
    return [round(h * _MS_PER_H) for h in accumulate(hours[:-1], initial=0.0)]


def _slots(period: Period, rows_by_feed: Sequence[Mapping[int, int]]) -> Iterator[Slot]:
    """An interval begins wherever a row of any file does."""
    cuts_ms = sorted({ms for rows in rows_by_feed for ms in rows})
    positions = [rows[0] for rows in rows_by_feed]
    for start_ms, end_ms in pairwise([*cuts_ms, round(period.hours * _MS_PER_H)]):
        positions = [rows.get(start_ms, k) for rows, k in zip(rows_by_feed, positions, strict=True)]
        yield Slot(period.label, (end_ms - start_ms) / _MS_PER_H, tuple(positions))


def _intervals(
    builder: ScenarioBuilder, script: Script, forecasts: Sequence[Period]
) -> Iterator[Interval]:
    loads, figures = Loads(builder), script.figures
    loads_mw = figures["load_mw"] | spread_over_areas(builder, loads, script)
    scales = figures["scale"].get("")
    for totals_mw in figures["total_mw"].values():
        scales = [loads.scale_to(script.places["total_mw", ""], mw) for mw in totals_mw]
    ranged = figures["mw"] | figures["max_mw"] | figures["min_mw"]
    for (gives, name), place in script.places.items():
        if name in ranged and name in builder.dc_lines and gives != "status":
            raise place.error(f"real time can put the DC line {quoted(name)} out, but not limit it")
    for k, forecast in enumerate(forecasts):
        out = [name for name, status in figures["status"].items() if not status[k]]
        yield Interval(
            script.hours[k],
            scales[k] if scales else None,
            fixed_at({name: mw[k] for name, mw in loads_mw.items()})
            | {name: _range_mw(builder, script, k, name, forecast) for name in ranged},
            tuple(name for name in out if name in builder.participants),
            tuple(name for name in out if name not in builder.participants),
        )


def _range_mw(
    builder: ScenarioBuilder, script: Script, k: int, name: str, forecast: Period
) -> tuple[float, float]:
    """An end that no series gives is the forecast's. A low capacity takes the minimum down."""
    party, consumes = builder.participants[name], name in builder.consumers
    low, high = forecast.ranges_mw.get(name, (party.min_mw, party.max_mw))
    low, high = (-high, -low) if consumes else (low, high)
    keys = [key for key in ("mw", "min_mw", "max_mw") if name in script.figures[key]]
    given, place = {key: script.figures[key][name][k] for key in keys}, script.places[keys[0], name]
    if "mw" in given and len(given) > 1:
        raise place.error(f"{quoted(name)} has both a fixed `mw` and a limit")
    high = given.get("mw", given.get("max_mw", high))
    low = given.get("mw", given.get("min_mw", min(low, high)))
    if low > high:
        raise place.error(
            f"{name} in {forecast.label}: min_mw ({low:g}) is above max_mw ({high:g})"
        )
    return (0.0 - high, 0.0 - low) if consumes else (low, high)
