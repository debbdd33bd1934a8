"""A scenario's periods: listed, read from CSV files or repeated, and then changed by events."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from mechanisms.model.market import Period
from mechanisms.model.trading import Interval
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios.entries import refuse_repeats
from nashgrid.files.scenarios.script.events import apply_events
from nashgrid.files.scenarios.script.loads import Loads, fixed_at
from nashgrid.files.scenarios.validation import require
from nashgrid.files.schema import IntervalEntry, PeriodEntry, ScenarioFile
from nashgrid.files.series.window import Bound, Window
from nashgrid.files.syntax.toml_file import Place


class Layer(NamedTuple):
    top: Place
    content: ScenarioFile


def last_given(layers: list[Layer], key: str) -> tuple[Any, Place]:
    """A key's value in the last file that sets it, or None, and its place."""
    top, content = next((k for k in reversed(layers) if k.content.given(key)), layers[-1])
    return getattr(content, key), top / key


def gives_periods(content: ScenarioFile) -> bool:
    return bool(content.given("periods", "plays") or _forecast_keys(content))


def _forecast_keys(content: ScenarioFile) -> list[str]:
    """The keys that name files of periods. A real-time series only adds to periods."""
    has_series = any(entry.stage != "real-time" for entry in content.series or ())
    return [key for key in content.given("loads_csv", "series") if key != "series" or has_series]


def apply_script(builder: ScenarioBuilder, layers: list[Layer]) -> None:
    """The last file that gives periods decides them, and the events before it no longer apply."""
    timed = [k for k, (_, content) in enumerate(layers) if gives_periods(content)]
    script = layers[max(timed, default=0) :]
    # Events count periods within their own file's window, so a later window is cut afterwards.
    eventful = next((k for k, layer in enumerate(script) if layer.content.events), len(script))
    window, later = _window(script[: eventful + 1]), _window(script[eventful + 1 :])
    top, content = script[0]
    if timed:
        builder.periods, builder.cost_changes = (Period(),), {}
    for key in _forecast_keys(content) if content.periods else ():
        raise (top / key).error(f"give `periods` or `{key}`, not both")
    starts: dict[str, datetime] = {}
    if _forecast_keys(content):
        starts = _apply_series(builder, layers, script[0], window)
    else:
        _settle_plants(builder, layers)
        if content.periods:
            loads, listed = Loads(builder), enumerate(content.periods)
            builder.periods = tuple(
                _listed(builder, loads, top / "periods" / k, entry, str(k + 1))
                for k, entry in listed
            )
        _cut(builder, window)
    if content.plays is not None:
        first, *rest = builder.periods
        if rest:
            raise (top / "plays").error(
                "a scenario with several periods cannot be played repeatedly"
            )
        builder.periods = tuple(replace(first, label=f"play {k + 1}") for k in range(content.plays))
    events = [
        (top / "events" / k, event)
        for top, content in script
        for k, event in enumerate(content.events or ())
    ]
    if events:
        apply_events(builder, events)
    _cut(builder, later)
    if real := [
        (top / "series" / k, entry)
        for top, content in script
        for k, entry in enumerate(content.series or ())
        if entry.stage == "real-time"
    ]:
        from nashgrid.files.scenarios.script.real_time import apply_real_time

        if any(period.real_time for period in content.periods or ()):
            raise real[0][0].error("give real time in the periods or in series, not both")
        zone = last_given(layers, "time_zone")[0]
        apply_real_time(builder, real, zone, starts, any((*window, *later)))


def _apply_series(
    builder: ScenarioBuilder, layers: list[Layer], timed: Layer, window: Window
) -> dict[str, datetime]:
    """Returns when each period begins, by label, if the files have dates."""
    from nashgrid.files.scenarios.script.series import read_script, scripted_periods

    script = read_script(builder, *timed, window, last_given(layers, "time_zone")[0])
    builder.scheduled = script.scheduled()
    builder.out_of_service -= script.named()
    _settle_plants(builder, layers)
    builder.periods = tuple(scripted_periods(builder, script))
    return script.starts


def _settle_plants(builder: ScenarioBuilder, layers: list[Layer]) -> None:
    builder.retire_out_of_service()
    commitment, place = last_given(layers, "commitment")
    if commitment == "relaxed":
        with place.blame():
            builder.relax_commitment()


def _window(layers: list[Layer]) -> Window:
    bounds = (last_given(layers, key) for key in ("start", "end") if layers)
    return Window(*(None if text is None else Bound(text, place) for text, place in bounds))


def _cut(builder: ScenarioBuilder, window: Window) -> None:
    if not any(window):
        return
    chosen = window.among([period.label for period in builder.periods])
    first, *rest = (builder.periods[k] for k in chosen)
    builder.periods = (replace(first, gap_h=0.0), *rest)
    for name, changes in builder.cost_changes.items():
        before = [k for k in changes if k <= chosen[0]]
        in_force = {0: changes[max(before)]} if before else {}
        builder.cost_changes[name] = in_force | {
            n: changes[k] for n, k in enumerate(chosen) if k in changes
        }


def _ranges(place: Place, given: dict[str, list[float]] | None) -> dict[str, tuple[float, float]]:
    for name, (low, high) in (given or {}).items():
        if low > high:
            raise (place / name).error(f"{low:g} is above {high:g}")
    return {name: (low, high) for name, (low, high) in (given or {}).items()}


def _listed(
    builder: ScenarioBuilder, loads: Loads, place: Place, entry: PeriodEntry, number: str
) -> Period:
    scale, ranges_mw = _figures(builder, loads, place, entry)
    usual = None if entry.scale_injections is False else loads.named
    return Period(
        number if entry.label is None else entry.label,
        entry.hours or 1.0,
        1.0 if scale is None else scale,
        usual if entry.scaled_loads is None else tuple(entry.scaled_loads),
        ranges_mw,
        tuple(entry.absent or ()),
        tuple(entry.lines_out or ()),
        entry.line_limits_mw or {},
        reserves_mw=entry.reserves_mw or {},
        dc_ranges_mw=_ranges(place / "dc_ranges_mw", entry.dc_ranges_mw),
        ramps_mw_per_h={
            name: (up, down) for name, (up, down) in (entry.ramps_mw_per_h or {}).items()
        },
        gap_h=entry.gap_h or 0.0,
        events=tuple(entry.events or ()),
        real_time=tuple(_intervals(builder, loads, place / "real_time", entry)),
    )


def _intervals(
    builder: ScenarioBuilder, loads: Loads, place: Place, period: PeriodEntry
) -> Iterator[Interval]:
    entries, period_h = period.real_time or (), period.hours or 1.0
    lengths_h = [entry.hours or period_h / len(entries) for entry in entries]
    if entries and not math.isclose(sum(lengths_h), period_h, rel_tol=1e-6):
        fault = "leave a hole in" if sum(lengths_h) < period_h else "overrun"
        raise place.error(f"intervals of {sum(lengths_h):g} h {fault} a period of {period_h:g} h")
    for k, (entry, hours) in enumerate(zip(entries, lengths_h, strict=True)):
        yield Interval(
            hours,
            *_figures(builder, loads, place / k if len(entries) > 1 else place, entry),
            tuple(entry.absent or ()),
            tuple(entry.lines_out or ()),
            entry.line_limits_mw or {},
        )


def _figures(
    builder: ScenarioBuilder, loads: Loads, place: Place, entry: PeriodEntry | IntervalEntry
) -> tuple[float | None, dict[str, tuple[float, float]]]:
    """The scale of the loads, if it is given, and the ranges. Checks every name."""
    lines = {**builder.lines, **builder.dc_lines} if entry.lines_out or entry.line_limits_mw else {}
    for key, kind, known in (
        ("loads_mw", "load", loads.mw),
        ("ranges_mw", "participant", builder.participants),
        ("absent", "participant", builder.participants),
        ("scaled_loads", "participant", builder.participants),
        ("lines_out", "line", lines),
        ("line_limits_mw", "line", lines),
        ("reserves_mw", "reserve", [r.id for r in builder.market_options.get("reserves", ())]),
        ("dc_ranges_mw", "DC line", builder.dc_lines),
        (
            "ramps_mw_per_h",
            "producer",
            builder.producers() if entry.given("ramps_mw_per_h") else (),
        ),
    ):
        names = list(getattr(entry, key, None) or ())
        refuse_repeats(place / key, names)
        for name in names:
            require(place / key, kind, name, known)
    scale = entry.load_scale
    if entry.total_mw is not None:
        for key in entry.given("load_scale", "loads_mw", "scaled_loads"):
            raise (place / key).error(f"give `total_mw` or `{key}`, not both")
        scale = loads.scale_to(place / "total_mw", entry.total_mw)
    ranges_mw = fixed_at(entry.loads_mw or {})
    for name in ranges_mw.keys() & (entry.ranges_mw or ()):
        raise (place / "ranges_mw" / name).error("it is also in `loads_mw`")
    ranges_mw |= _ranges(place / "ranges_mw", entry.ranges_mw)
    return scale, ranges_mw
