"""A script's prices, dispatch and storage levels, one above the other, with its events."""

from collections import defaultdict

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mechanisms.arrays import Floats
from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.chart import AMBER, BLUE, INK, RED, SERIES, drawing, legend
from nashgrid.report.views import measures
from nashgrid.report.views.charts.time_axis import TimeAxis
from nashgrid.report.views.headline import spoken
from nashgrid.result import Result

_STATUS_COLOURS = {"settled": "#a9cfc6", "infeasible": RED, "not_converged": AMBER, "aborted": INK}
_BAND, _OTHERS = "#c9dbea", "#b9c1ca"
_Keys = dict[str, Artist]
_Series = dict[str, Floats]


def timeline(script: Result) -> Chart:
    time = TimeAxis(script.periods)
    injections, levels = _plants(script)
    layers = _layers(injections, levels, time)
    shed_mw = np.array([period.shed_mw for period in script.periods])
    any_failed = len(script.settled_periods) < len(script.periods)
    heights = {
        "prices": 2.1,
        "dispatch": 2.3 * bool(layers or shed_mw.any()),
        "levels": 1.4 * bool(levels),
        "statuses": 0.15 * any_failed,
    }
    heights = {name: height for name, height in heights.items() if height}
    caption = "Prices and dispatch over time."
    if any((mw < 0).any() for _, mw, _ in layers):
        caption += " Charging and other withdrawals are below zero."
    caption += " A level is that at the end of each period." * bool(levels)
    with drawing(caption + time.explanation, sum(heights.values()) + 0.8) as (chart, figure):
        rows = figure.subplots(len(heights), squeeze=False, height_ratios=[*heights.values()])
        axes = dict(zip(heights, rows[:, 0], strict=True))
        _prices(axes["prices"], script, time)
        if "dispatch" in axes:
            _dispatch(axes["dispatch"], layers, shed_mw, time)
        if levels:
            _levels(axes["levels"], levels, {name: colour for name, _, colour in layers}, time)
        if any_failed:
            _statuses(axes["statuses"], script, time)
        time.label([*axes.values()])
        figure.align_ylabels()
    return chart


def rounds_chart(script: Result) -> Chart:
    time, each = TimeAxis(script.periods), "horizon" if script.horizon > 1 else "period"
    rounds = time.highest(np.array([period.rounds for period in script.periods], float))
    with drawing(f"The rounds that each {each} took.", 1.8) as (chart, figure):
        axes = figure.subplots()
        axes.stairs(rounds, time.edges, fill=True, color=BLUE)
        axes.set(ylabel="rounds")
        axes.locator_params(axis="y", integer=True, nbins=4)
        time.label([axes], name_events=False)
    return chart


def _plants(script: Result) -> tuple[_Series, _Series]:
    """In each period, the MW of all but the loads, and the MWh in each store."""
    count = len(script.periods)
    injections: _Series = defaultdict(lambda: np.zeros(count))
    levels: _Series = defaultdict(lambda: np.full(count, np.nan))
    for k, period in enumerate(script.periods):
        for party in measures.of_kind(period, "producer", "consumer", "storage"):
            if abs(party.mw) > 1e-6:
                injections[party.id][k] = party.mw
            if party.level_mwh is not None:
                levels[party.id][k] = party.level_mwh
    return injections, levels


def _layers(injections: _Series, levels: _Series, time: TimeAxis) -> list[tuple[str, Floats, str]]:
    """Names, MW and colours: the largest plants, the rest together, and the stores on top."""
    ranked = sorted(injections, key=lambda name: -np.abs(injections[name]) @ time.hours)
    stores = [(name, injections[name]) for name in ranked if name in levels]
    if len(stores) > 2:
        stores = [(f"{len(stores):,} stores", np.sum([mw for _, mw in stores], axis=0))]
    plants, room = [name for name in ranked if name not in levels], len(SERIES) - len(stores) - 1
    named, rest = (plants, []) if len(plants) <= room + 1 else (plants[:room], plants[room:])
    colours = iter(SERIES)
    layers = [(name, injections[name], next(colours)) for name in named]
    if rest:
        together = np.sum([injections[name] for name in rest], axis=0)
        layers.append((f"{len(rest):,} more", together, _OTHERS))
    return layers + [(name, mw, next(colours)) for name, mw in stores]


def _prices(axes: Axes, script: Result, time: TimeAxis) -> None:
    # Numpy reads None as NaN, which leaves a gap.
    low, high = np.array([measures.price_range(p) or (None, None) for p in script.periods], float).T
    mean = np.array([measures.mean_price(period) for period in script.periods], float)
    # With no load to weigh by, one price for all buses is still the price.
    mean = np.where(np.isnan(mean) & np.isclose(low, high), low, mean)
    (line,) = axes.plot(*time.steps(time.mean(mean)), color=BLUE, linewidth=time.line_width)
    axes.set(ylabel="$/MWh")
    if len(time.edges) > len(low) and np.allclose(low, high, equal_nan=True):
        _key(axes, {"price": line})
        return
    hours, top = time.steps(time.highest(high))
    axes.fill_between(hours, time.steps(time.lowest(low))[1], top, color=_BAND, linewidth=0)
    _key(axes, {"mean price, weighted by load": line, "lowest to highest bus": Patch(color=_BAND)})


def _dispatch(
    axes: Axes, layers: list[tuple[str, Floats, str]], shed_mw: Floats, time: TimeAxis
) -> None:
    if shed_mw.any():
        layers = [*layers, ("load shed", shed_mw, RED)]
    for side in (np.maximum, np.minimum):
        parts = [time.mean(side(mw, 0.0)) for _, mw, _ in layers]
        # Each layer is filled from zero and covered by the next, so no seam shows between them.
        stacked = zip(layers, parts, np.cumsum(parts, axis=0), strict=True)
        for (_, _, colour), part, edge in reversed(list(stacked)):
            if part.any():
                axes.stairs(edge, time.edges, fill=True, color=colour, linewidth=0)
    axes.set(ylabel="MW")
    handles = [Patch(color=colour) for _, _, colour in layers]
    legend(axes, handles, [name for name, _, _ in layers])


def _levels(axes: Axes, levels: _Series, colours: dict[str, str], time: TimeAxis) -> None:
    if len(levels) > len(SERIES):
        each = np.array([*levels.values()])
        total = np.where(np.isnan(each).all(axis=0), np.nan, np.nansum(each, axis=0))
        levels = {f"{len(levels):,} stores": total}
    keys: _Keys = {}
    spare = (colour for colour in SERIES if colour not in map(colours.get, levels))
    for name, mwh in levels.items():
        (keys[f"level of {name}"],) = axes.plot(
            time.edges[1:],
            time.last(mwh),
            color=colours.get(name) or next(spare),
            lw=time.line_width,
        )
    axes.set(ylabel="MWh")
    axes.set_ylim(bottom=0)
    _key(axes, keys)


def _statuses(axes: Axes, script: Result, time: TimeAxis) -> None:
    statuses, keys = np.array([period.status for period in script.periods]), _Keys()
    for status, colour in _STATUS_COLOURS.items():
        present = time.highest(np.where(statuses == status, 1.0, 0.0)) > 0
        # Where each run of this status starts and stops.
        turns = time.edges[np.flatnonzero(np.diff(present, prepend=False, append=False))]
        if len(turns):
            spans = [(start, stop - start) for start, stop in turns.reshape(-1, 2)]
            # An outline keeps one failed period in a thousand visible.
            axes.broken_barh(spans, (0, 1), color=colour, linewidth=0.6)
            keys[spoken(status)] = Patch(color=colour)
    axes.set(yticks=[], ylim=(0, 1))
    axes.spines[:].set_visible(False)
    _key(axes, keys)


def _key(axes: Axes, keys: _Keys) -> None:
    legend(axes, [*keys.values()], [*keys])
