"""A result in HTML: report.html, with charts and words on how to read them, and in a notebook."""

from collections.abc import Sequence
from dataclasses import replace

from mechanisms.errors import InputError, some
from nashgrid.report.toolkit.blocks import Block, Section, Tabs
from nashgrid.report.toolkit.page import render_fragment, render_page
from nashgrid.report.toolkit.table import Table
from nashgrid.report.toolkit.text import counted
from nashgrid.report.views import (
    commitment,
    guarantees,
    headline,
    measures,
    period_tables,
    script_tables,
    stages,
)
from nashgrid.report.views.charts import commitment_charts, period_charts, stage_charts
from nashgrid.report.views.charts.grid_map import Branch, branches_of, grid_map
from nashgrid.report.views.charts.timeline import rounds_chart, timeline
from nashgrid.report.views.display import Display
from nashgrid.report.views.sections import failures, overloads, remarks, summary, truthfulness
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result import Result

_DISPLAY = Display(20, "{}.csv has the rest.", wide=True, most_folded_rows=1000)
_FEW_ROWS = 8
# The periods in detail are limited in number, and in their buses and lines, to keep the page light.
_ALL_TABS_UP_TO, _TABS_OF_MORE, _MOST_DRAWN = 50, 12, 8000
_NOTEBOOK = Display(most_rows=20, where_rest="to_pandas()[{!r}] has the rest.", wide=True)


def result_page(result: Result, in_detail: Sequence[str] = ()) -> str:
    """`in_detail` names periods to show in full, by label or number; the first is open."""
    asked = [_period_index(result, name) for name in in_detail]
    dropped, notes = remarks(result, _DISPLAY)
    sections = [notes, dropped, overloads(result, _DISPLAY)]
    if result.periods:
        sections += _script(result, asked)
    else:
        sections += [*failures(result, _DISPLAY), *_period(result, _DISPLAY), *_stages(result)]
    disclosed = [] if result.periods else period_charts.disclosed(result)
    sections += [
        truthfulness(result, _DISPLAY),
        Section("Convergence", _convergence(result)),
        Section("Certificate", _certificate(result)),
        Section("Verification", guarantees.verification(result)),
        Section("Disclosure", [*guarantees.disclosure(result, _DISPLAY), *disclosed]),
    ]
    facts, alert = headline.facts(result), headline.alert(result)
    return render_page(result.name, headline.ending(result), sections, facts, alert)


def _period_index(result: Result, name: str) -> int:
    labels = [period.label for period in result.each_period]
    if name in labels:
        return labels.index(name)
    if name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(labels):
        return int(name) - 1
    known = f", or a label such as {some(labels)}" if any(labels) else ""
    raise InputError(f"there is no period {name!r}; give a number from 1 to {len(labels)}{known}")


def _period(
    period: Result, display: Display, branches: Sequence[Branch] = (), with_bars: bool = True
) -> list[Section]:
    grid: list[Block] = []
    if period.lines or period.dc_lines:
        buses = counted(len(period.buses), "bus", "buses")
        lines = counted(len(period.lines), "line")
        size = f"{buses} and {lines}, {sum(measures.binding(period)):,} of them congested."
        grid = [size, grid_map(period, branches)]
    bars = period_charts.payments(period) if with_bars else []
    return [
        Section("Prices", [*grid, *period_tables.prices(period, display)]),
        *period_tables.line_sections(period, display),
        Section("Dispatch and payments", [*bars, *period_tables.dispatch(period, display)]),
        Section("Firms", period_tables.firms(period, display)),
        *commitment.sections(period, display),
    ]


def _script(script: Result, asked: list[int]) -> list[Section]:
    return [
        *script_tables.totals(script, _DISPLAY),
        Section(
            "Who runs",
            [*commitment_charts.who_runs(script), *commitment.who_runs(script, _DISPLAY)],
        ),
        Section(
            "Reserves",
            [*commitment_charts.reserves(script), *commitment.reserves(script, _DISPLAY)],
        ),
        Section("Periods", [timeline(script), *script_tables.periods(script, _DISPLAY)]),
        *_stages(script),
        Section("Events", script_tables.events(script, _DISPLAY)),
        *failures(script, _DISPLAY),
        Section("One period in detail", _details(script, asked)),
    ]


def _stages(result: Result) -> list[Section]:
    return [*stage_charts.sections(result, _DISPLAY), stages.statement(result, _DISPLAY)]


def _details(script: Result, asked: list[int]) -> list[Block]:
    periods, branches = script.periods, branches_of(script.settled_periods)
    settled = [k for k, period in enumerate(periods) if period.status == "settled"]
    settled.sort(key=lambda k: _price_spread(periods[k]), reverse=True)
    drawn = len(branches) + (len(periods[settled[0]].buses) if settled else 0)
    room = len(periods) if len(periods) <= _ALL_TABS_UP_TO else _TABS_OF_MORE
    room = min(max(_MOST_DRAWN // (drawn or 1), 1), room)
    with_events = [k for k in settled if periods[k].events][: room // 2]
    ranked = dict.fromkeys([*asked, *settled[:1], *with_events, *settled])
    if not (chosen := list(ranked)[: max(room, len(set(asked)))]):
        return []
    text = "Pick a period."
    if not asked:
        text += " The one shown first has the prices furthest apart or, if none differ, highest."
    if len(chosen) < len(ranked):
        text += (
            f" Here are {len(chosen):,} of {len(periods):,}. "
            "For any other, run nashgrid report with --period."
        )
    tabs = [
        (periods[k].label, _detail(periods[k], branches, in_full=k in asked or k == chosen[0]))
        for k in sorted(chosen)
    ]
    return [text, Tabs("period", tabs, sorted(chosen).index(chosen[0]))]


def _detail(period: Result, branches: Sequence[Branch], in_full: bool) -> list[Section]:
    # A bar chart takes far longer to draw than all the rest.
    display = _DISPLAY if in_full else replace(_DISPLAY, most_folded_rows=0)
    opening = [headline.figures(period) or headline.alert(period)]
    if period.events:
        opening.append(f"Events: {some(period.events)}.")
    return [
        Section(f"Period {period.label}", opening),
        *_period(period, display, branches, in_full),
    ]


def _price_spread(period: Result) -> tuple[float, float]:
    """How far apart its prices are, and then how high."""
    low, high = measures.price_range(period) or (0.0, 0.0)
    return (high - low if high - low > measures.price_noise(period) else 0.0), high


def _convergence(result: Result) -> list[Block]:
    negotiations = [period for period in result.each_period if period.trace]
    if len(negotiations) != 1:
        return [rounds_chart(result)] if negotiations else []
    return [*period_charts.convergence(negotiations[0])] or [
        tidy_table("convergence", negotiations[0])
    ]


def _certificate(result: Result) -> list[Block]:
    blocks: list[Block] = [*guarantees.certificate(result)]
    if result.periods:
        return blocks
    names = ("participant", "gain bound", "allowed gain")
    alone = tidy_table("participants", result).select(*names)
    alone = alone.where([party.firm is None for party in result.participants])
    firms = tidy_table("firms", result).select("firm", *names[1:])
    table = Table(alone.columns, [row for row in (*firms.rows, *alone.rows) if row[1] is not None])
    bounds = table.values("gain bound")
    return blocks + _DISPLAY.cut(table, "participants", bounds, "largest bounds", _FEW_ROWS)


def result_html(result: Result) -> str:
    """For a notebook: the terminal's tables, under the page's main charts."""
    if result.periods:
        charts = {"Periods": [timeline(result)]}
    else:
        charts = {
            "Dispatch and payments": period_charts.payments(result),
            "Prices": [grid_map(result)] if result.lines or result.dc_lines else [],
        }
    sections = [
        Section(section.title, [*charts.get(section.title, ()), *section.blocks])
        for section in summary(result, _NOTEBOOK)
    ]
    return render_fragment(headline.opening(result), sections)
