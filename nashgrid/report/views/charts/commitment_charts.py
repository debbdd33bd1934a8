"""Charts of a script's commitment: each plant's spells, and the reserves with their prices."""

import numpy as np
from matplotlib.patches import Patch

from mechanisms.arrays import Floats
from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.chart import AMBER, BLUE, INK, SERIES, drawing, legend
from nashgrid.report.toolkit.text import shortened
from nashgrid.report.views.charts.time_axis import TimeAxis
from nashgrid.report.views.commitment import committed
from nashgrid.result import Result

_MOST_PLANTS = 40
_ON = "#c9dbea"


def who_runs(script: Result) -> list[Chart]:
    """A band for each plant, shaded while it is on, and filled by its output and its reserve."""
    figures, runs = {}, committed(script)
    for name, run in runs.items():
        figures[name] = own = np.zeros((3, len(script.periods)))
        own[:, list(run)] = np.transpose([(p.on, p.mw, p.mw + p.reserve_mw) for p in run.values()])
    ran = [name for name, own in figures.items() if own[0].any()]
    # Those that switch say most about the schedule.
    steady = {name for name in ran if all(party.on for party in runs[name].values())}
    shown = sorted(ran, key=lambda name: (name in steady, -figures[name][1].sum()))
    if not (shown := sorted(shown[:_MOST_PLANTS], key=lambda name: -figures[name][0].sum())):
        return []
    time = TimeAxis(script.periods)
    caption = "Who is on when. Each band is scaled to the most that its plant gives and holds."
    if len(shown) < len(figures):
        caption += f" Of {len(figures):,} plants, {len(ran):,} run and {len(shown)} are shown."
    band_in = 0.4 if len(shown) <= 10 else 0.18
    with drawing(caption + time.explanation, 0.8 + band_in * len(shown)) as (chart, figure):
        axes = figure.subplots()
        for row, name in enumerate(reversed(shown)):
            on, mw, with_reserve = figures[name]
            top_mw = with_reserve.max() or 1.0
            for share, colour in ((on, _ON), (with_reserve / top_mw, AMBER), (mw / top_mw, BLUE)):
                edge = row + 0.84 * time.mean(share)
                axes.stairs(edge, time.edges, baseline=row, fill=True, color=colour, linewidth=0)
        axes.set_yticks(np.arange(len(shown)) + 0.42, map(shortened, reversed(shown)))
        axes.set(ylim=(-0.1, len(shown)))
        axes.grid(visible=False)
        axes.tick_params(axis="y", length=0, labelcolor=INK)
        time.label([axes], name_events=False)
        keys = {"on": _ON, "output": BLUE}
        keys |= {"reserve": AMBER} if any(period.reserves for period in script.periods) else {}
        legend(figure, [Patch(color=colour) for colour in keys.values()], [*keys])
    return [chart]


def reserves(script: Result) -> list[Chart]:
    figures: dict[str, Floats] = {}
    for k, period in enumerate(script.periods):
        for reserve in period.reserves:
            own = figures.setdefault(reserve.id, np.full((2, len(script.periods)), np.nan))
            own[:, k] = reserve.mw, reserve.price
    if not (shown := list(figures)[: len(SERIES)]):
        return []
    time = TimeAxis(script.periods)
    with drawing(f"Reserve held, and its price.{time.explanation}", 2.8) as (chart, figure):
        rows = figure.subplots(2)
        for k, (axes, unit) in enumerate(zip(rows, ("MW", "$/MWh"), strict=True)):
            steps = (time.steps(time.mean(figures[name][k])) for name in shown)
            lines = [axes.plot(*corners, linewidth=time.line_width)[0] for corners in steps]
            top = max(np.nanmax(figures[name][k]) for name in shown) or 1.0
            axes.set(ylabel=unit, ylim=(-0.04 * top, 1.1 * top))
        time.label(list(rows), name_events=False)
        legend(figure, lines, shown)
        figure.align_ylabels()
    return [chart]
