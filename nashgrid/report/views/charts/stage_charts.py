"""Charts of a market in stages: who is moved, and day-ahead against real-time prices."""

from dataclasses import replace

import numpy as np
from matplotlib.patches import Patch

from mechanisms.exchange import REAL_TIME
from nashgrid.report.toolkit.blocks import Chart, Section
from nashgrid.report.toolkit.chart import AMBER, BLUE, drawing, legend, rows_of_bars
from nashgrid.report.toolkit.text import shortened
from nashgrid.report.views import stages
from nashgrid.report.views.charts.time_axis import TimeAxis
from nashgrid.report.views.display import Display
from nashgrid.result import Result

_MOST_BARS = 16
_BAND = "#f4dfb9"


def sections(result: Result, display: Display) -> list[Section]:
    """The sections on stages, each with its charts after its first words."""
    if not (found := stages.sections(result, display)):
        return []
    *before, last = found
    charts = _prices(result) if stages.last_stage(result) == REAL_TIME else _moves(result)
    return [*before, replace(last, blocks=[last.blocks[0], *charts, *last.blocks[1:]])]


def _moves(result: Result) -> list[Chart]:
    if not (moved := stages.moves(result)):
        return []
    names = sorted(moved, key=lambda name: -moved[name].sum())[:_MOST_BARS]
    names.sort(key=lambda name: moved[name][1] - moved[name][0])
    caption = "Moves from the day-ahead schedule."
    if len(names) < len(moved):
        caption += f" The {len(names)} largest of {len(moved):,}."
    rows, (up, down) = np.arange(len(names)), np.transpose([moved[name] for name in names])
    with drawing(caption, 0.95 + 0.2 * max(len(names), 4)) as (chart, figure):
        axes = figure.subplots()
        bars = axes.barh(rows, up, 0.66, color=BLUE), axes.barh(rows, -down, 0.66, color=AMBER)
        axes.set_yticks(rows, [shortened(name) for name in names])
        rows_of_bars(axes, "MWh" if result.periods else "MW", len(names))
        legend(figure, [own[0] for own in bars], ["moved up", "moved down"], on_right=True)
    return [chart]


def _prices(result: Result) -> list[Chart]:
    """A period that did not settle leaves a gap."""
    steps: list[tuple[float, ...]] = []
    for period in result.each_period:
        for each in period.stages[-1].intervals if period.stages else ():
            known = [price for price in each.prices.values() if price is not None] or [np.nan]
            ahead = stages.mean_price(period.stages[0])
            steps.append((each.hours, ahead, float(np.mean(known)), min(known), max(known)))
        steps += [] if period.stages else [(period.hours, *[np.nan] * 4)]
    if len(steps) < 2:
        return []
    hours, ahead_price, real, low, high = np.transpose(steps)
    edges = np.cumsum([0.0, *hours])
    with drawing("Day-ahead and real-time prices, as means over the buses.", 2.7) as (
        chart,
        figure,
    ):
        axes, times = figure.subplots(), np.repeat(edges, 2)[1:-1]
        keys = {
            "day-ahead": axes.plot(times, ahead_price.repeat(2), color=BLUE, linewidth=2.2)[0],
            "real-time": axes.plot(times, real.repeat(2), color=AMBER, linewidth=1.2)[0],
        }
        bands = {}
        if not np.allclose(low, high, equal_nan=True):
            axes.fill_between(times, low.repeat(2), high.repeat(2), color=_BAND, linewidth=0)
            bands["lowest to highest bus in real time"] = Patch(color=_BAND)
        axes.set(ylabel="$/MWh")
        if result.periods:
            TimeAxis(result.periods).label([axes], name_events=False)
        else:
            axes.set(xlabel="hours into the period", xlim=(0, edges[-1]))
        legend(axes, [*keys.values(), *bands.values()], [*keys, *bands])
    return [chart]
