"""Periods that exist already, a loaded scenario's or a network's, under changes to the market."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from mechanisms.errors import some
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.grid import Line
from mechanisms.model.market import Period
from mechanisms.model.trading import Interval
from nashgrid.files.builder import PlacedCost, ScenarioBuilder

T = TypeVar("T")
_Span = TypeVar("_Span", Period, Interval)


class Before(NamedTuple):
    participants: dict[str, Participant]
    lines: Mapping[str, Line | DcLine]
    costs: dict[str, PlacedCost]


def carry_periods(builder: ScenarioBuilder, before: Before) -> None:
    """What a period had left as it was follows the change. What it had set itself stands."""
    parties, lines = builder.participants, builder.lines | builder.dc_lines
    new_loads = sorted(builder.loads - before.participants.keys())
    overridden: dict[str, None] = {}

    def carried(name: str, span_mw: tuple[float, float]) -> tuple[float, float]:
        was, now = before.participants[name], parties[name]
        if name in builder.loads and builder.load_scale != 1:
            mw = (span_mw[1] + now.shunt_mw) * builder.load_scale - now.shunt_mw
            return mw, mw
        low = now.min_mw if span_mw[0] == was.min_mw else span_mw[0]
        high = now.max_mw if span_mw[1] == was.max_mw else span_mw[1]
        if span_mw[0] == span_mw[1] or low > high:
            low, high = span_mw
        if was.min_mw != now.min_mw != low or was.max_mw != now.max_mw != high:
            overridden[name] = None
        return low, high

    def updated(period: Period) -> Period:
        return replace(
            with_figures(period),
            loads=None if period.loads is None else (*_among(period.loads, parties), *new_loads),
            dc_ranges_mw=_kept(period.dc_ranges_mw, lines),
            ramps_mw_per_h=_kept(period.ramps_mw_per_h, parties),
            real_time=tuple(map(with_figures, period.real_time)),
        )

    def with_figures(period: _Span) -> _Span:
        return replace(
            period,
            ranges_mw={k: carried(k, span) for k, span in _kept(period.ranges_mw, parties).items()},
            absent=_among(period.absent, parties),
            lines_out=_among(period.lines_out, lines),
            line_limits_mw=_kept(period.line_limits_mw, lines),
        )

    builder.periods = tuple(map(updated, builder.periods))
    limited = {name for p in builder.periods for name in (*p.line_limits_mw, *p.dc_ranges_mw)}
    for name in sorted(limited):
        if _limits_mw(lines[name]) != _limits_mw(before.lines[name]):
            overridden[name] = None
    for name in sorted({name for period in builder.periods for name in period.ramps_mw_per_h}):
        if parties[name].ramps_mw_per_h != before.participants[name].ramps_mw_per_h:
            overridden[name] = None
    for name, changes in builder.cost_changes.items():
        was, now = before.costs.get(name), builder.costs.get(name)
        if was and now and now.cost != was.cost:
            changes |= {k: now for k, placed in changes.items() if placed.cost == was.cost}
            overridden[name] = None
    if overridden:
        builder.warnings.append(
            f"some periods have their own figures for {some(list(overridden))}, and keep them"
        )


def _limits_mw(line: Line | DcLine) -> object:
    return line.limit_mw if isinstance(line, Line) else (line.min_mw, line.max_mw)


def _among(names: tuple[str, ...], known: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in known)


def _kept(by_name: Mapping[str, T], known: Collection[str]) -> dict[str, T]:
    return {name: value for name, value in by_name.items() if name in known}
