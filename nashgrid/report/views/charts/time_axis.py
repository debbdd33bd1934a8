"""A script's periods along an axis in hours, so that a period is as wide as it is long."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mechanisms.arrays import Floats
from nashgrid.report.toolkit.chart import GREY, INK
from nashgrid.report.toolkit.text import shortened
from nashgrid.result import Result

# More steps than this are narrower than a pixel, so several periods share one.
_MOST_STEPS, _LEAST_DAYS = 750, 28
# About how many characters fit along the axis: of labels, with their digits, and of smaller text.
_LABEL_ROOM, _TEXT_ROOM = 110, 130
_MOST_NAMED_EVENTS, _MOST_MARKS = 8, 60
_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}


class TimeAxis:
    """Its methods turn a value for each period, NaN if unknown, into one for each step."""

    def __init__(self, periods: Sequence[Result]) -> None:
        self._periods = periods
        self.hours = np.array([period.hours for period in periods])
        self._starts_h = np.cumsum([0.0, *self.hours])
        self._per_step = math.ceil(len(periods) / _MOST_STEPS)
        per_day = round(24 / self.hours[0])
        if self._per_step > 1 and per_day and len(periods) >= _LEAST_DAYS * per_day:
            # A step that is not whole days would beat against the daily cycle.
            self._per_step = per_day * math.ceil(self._per_step / per_day)
        self._firsts = np.arange(0, len(periods), self._per_step)
        self.edges = self._starts_h[[*self._firsts, len(periods)]]
        self.line_width = 1.6 if len(self._firsts) < 200 else 0.8
        self._eventful = [k for k, period in enumerate(periods) if period.events]
        horizon = periods[0].horizon
        self._horizons_h = self._starts_h[horizon:-1:horizon] if horizon > 1 else np.empty(0)

    @property
    def explanation(self) -> str:
        text = f" Each step is the mean of {self._per_step} periods." * (self._per_step > 1)
        if self._eventful:
            few = len(self._eventful) <= _MOST_MARKS
            text += " Dashed lines mark events." if few else " Ticks along the top mark events."
        return text + " Grey lines divide the horizons." * (
            0 < len(self._horizons_h) <= _MOST_MARKS
        )

    def mean(self, values: Floats) -> Floats:
        known_h = np.add.reduceat(self.hours * ~np.isnan(values), self._firsts)
        total = np.add.reduceat(self.hours * np.nan_to_num(values), self._firsts)
        return np.asarray(total / np.where(known_h > 0, known_h, np.nan))

    def lowest(self, values: Floats) -> Floats:
        return np.fmin.reduceat(values, self._firsts)

    def highest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self._firsts)

    def last(self, values: Floats) -> Floats:
        return values[[*(self._firsts[1:] - 1), -1]]

    def steps(self, values: Floats) -> tuple[Floats, Floats]:
        """The corners of a staircase with these values."""
        return np.repeat(self.edges, 2)[1:-1], np.repeat(values, 2)

    def label(self, rows: Sequence[Axes], name_events: bool = True) -> None:
        """Mark events and horizons in every row, and label as many periods as fit in the last."""
        starts_h = self._starts_h
        labels = [shortened(period.label, 20) for period in self._periods]
        least_gap_h = starts_h[-1] * (max(map(len, labels)) + 3) / _LABEL_ROOM
        if least_gap_h > 12:
            least_gap_h = 24 * math.ceil(least_gap_h / 24) - 1e-6
        ticks = [0]
        for k in range(1, len(labels)):
            if starts_h[k] - starts_h[ticks[-1]] >= least_gap_h:
                ticks.append(k)
        for axes in rows:
            axes.set_xticks(starts_h[ticks], [labels[k] * (axes is rows[-1]) for k in ticks])
            axes.set_xlim(0, starts_h[-1])
            if len(self._horizons_h) <= _MOST_MARKS:
                for at_h in self._horizons_h:
                    axes.axvline(at_h, color=GREY, linewidth=0.6)
            if len(self._eventful) <= _MOST_MARKS:
                for k in self._eventful:
                    axes.axvline(starts_h[k], color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
        if len(self._eventful) > _MOST_MARKS:
            at_h = self.edges[np.unique(np.array(self._eventful) // self._per_step)]
            place = rows[0].get_xaxis_transform()
            rows[0].vlines(at_h, 0.96, 1, color=INK, linewidth=0.6, transform=place)
        elif name_events and 0 < len(self._eventful) <= _MOST_NAMED_EVENTS:
            self._name_events(rows[0])

    def _name_events(self, axes: Axes) -> None:
        """Beside each line, in the first row of text that has room, above the data."""
        rows_used_to: list[float] = []
        for k in self._eventful:
            first, *more = self._periods[k].events
            text = shortened(first, 36) + f" (+{len(more)})" * bool(more)
            at, width = self._starts_h[k] / self._starts_h[-1], (len(text) + 1) / _TEXT_ROOM
            left = at if at + width <= 1 else at - width
            row = next((r for r, end in enumerate(rows_used_to) if end <= left), len(rows_used_to))
            rows_used_to[row : row + 1] = [left + width]
            axes.annotate(
                text,
                (at, 1),
                (4 if left == at else -4, -3 - 12 * row),
                "axes fraction",
                "offset points",
                ha="left" if left == at else "right",
                va="top",
                size=8.5,
                bbox=_BOX,
            )
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + (high - low) * 0.13 * len(rows_used_to))
