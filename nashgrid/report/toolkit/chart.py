"""Matplotlib figures in one style, kept as SVG for a page.

    with drawing("True profit against markup.") as (chart, figure):
        axes = figure.subplots()
        lines = axes.plot(markups, profits)
        axes.set(xlabel="markup", ylabel="profit ($/h)")
        legend(figure, lines, [producer_id])
    Section("Profit", [chart])

Dollar signs are plain text here, never mathematics, so use `log_scale` for a logarithmic axis.
Pass users' names through `text.shortened`. For a file, call `figure.savefig` inside the block.
pyplot is not used, and the caller's matplotlib settings neither apply nor change.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, NullLocator, ScalarFormatter

from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.text import shortened

INK, GREY, RULE = "#1c2530", "#66717e", "#dde2e7"
BLUE, AMBER, TEAL, RED = "#2b5c8a", "#dd9a2b", "#3d9485", "#c2362b"
SERIES = (BLUE, AMBER, TEAL, "#8a5fa0", "#84b3d6", "#a8623c", "#a5b558", "#d98fa6")

_WIDTH_IN = 9.0
# The room for a row of a key, and what each entry takes beside its name.
_LEGEND_CHARACTERS, _HANDLE_CHARACTERS, _MOST_LEGEND_COLUMNS = 112, 7, 5
_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": GREY,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
}
# Matplotlib reads its style from one dictionary for the whole process.
_STYLE_LOCK = RLock()
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUFFIXES = {0: "", 6: "M", 9: "B"}
_MOST_DECIMALS = 12


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        # No style setting chooses the formatter, and a caller may save before its block ends.
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(PlainNumbers())
        super().savefig(*arguments, **options)


@contextmanager
def drawing(caption: str, height_in: float = 3.0) -> Iterator[tuple[Chart, Figure]]:
    """A figure as wide as the page, and the chart that holds its SVG once the block ends."""
    # A fixed salt makes the same figure the same bytes, and keeps two figures' ids apart.
    style = {**_STYLE, "svg.hashsalt": ascii(caption)}
    with _STYLE_LOCK, matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        chart, figure = Chart(caption), _Figure((_WIDTH_IN, height_in), layout="constrained")
        yield chart, figure
        out = io.StringIO()
        figure.savefig(out, format="svg")
    chart.svg = _inline(out.getvalue())


def legend(
    figure: Figure | Axes, handles: Sequence[Artist], names: Sequence[str], on_right: bool = False
) -> None:
    """A key above the figure, or above one of its axes, for names of any spelling."""
    side = "right" if on_right else "left"
    place: dict[str, Any] = {"loc": f"outside upper {side}"}
    if isinstance(figure, Axes):
        place = {"loc": f"lower {side}", "bbox_to_anchor": (on_right, 1), "borderaxespad": 0.1}
    fits_a_row = sum(len(name) + _HANDLE_CHARACTERS for name in names) <= _LEGEND_CHARACTERS
    columns = len(names) if fits_a_row else min(max((len(names) + 1) // 2, 2), _MOST_LEGEND_COLUMNS)
    most = _LEGEND_CHARACTERS // (1 if fits_a_row else columns) - _HANDLE_CHARACTERS
    key = figure.legend(handles, ["x"] * len(names), ncols=columns, **place)
    # Given at first, a name that starts with an underscore would be left out.
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set_text(shortened(name, most))


def rows_of_bars(axes: Axes, label: str, count: int) -> None:
    """Dress the axes for `count` horizontal bars, the first on top, on either side of zero."""
    axes.use_sticky_edges = False
    axes.set(xlabel=label, ylim=(count - 0.4, -0.6))
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.grid(visible=False, axis="y")
    axes.grid(axis="x")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0, labelcolor=INK)


def log_scale(axes: Axes) -> None:
    """Make the vertical axis logarithmic."""
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(power_of_ten)


def _inline(document: str) -> str:
    """The SVG without what a page must not repeat: prolog, metadata, global style and group ids."""
    svg = document[document.index("<svg") :]
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg, count=2)
    # A hundredth of a point is finer than any screen or printer.
    return re.sub(r' d="[^"]*"', lambda d: re.sub(r"(\.\d\d)\d+|\n", r"\1", d[0]), svg)


class PlainNumbers(Formatter):
    """Such as 250,000, 1.5M or 2×10⁻⁸, with the fewest decimals that tell the ticks apart."""

    _exponent = _decimals = 0

    def set_locs(self, locs: Sequence[float]) -> None:
        largest = max(map(abs, locs), default=0.0)
        size = math.floor(math.log10(largest)) if largest else 0
        step = abs(locs[1] - locs[0]) if len(locs) > 1 else largest
        if not -5 < size < 12:
            self._exponent = size
        else:
            self._exponent = next((e for e in (9, 6) if size >= e and step >= 10 ** (e - 2)), 0)
        unit = 10.0**self._exponent
        self._decimals = next(
            (
                decimals
                for decimals in range(_MOST_DECIMALS)
                if all(abs(round(x / unit, decimals) * unit - x) <= 1e-3 * step for x in locs)
            ),
            _MOST_DECIMALS,
        )

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits = f"{x / 10.0**self._exponent:z,.{self._decimals}f}".replace("-", "−")
        if not self._exponent:
            return digits
        suffix = _SUFFIXES.get(self._exponent, f"×{_ten_to(self._exponent)}")
        return digits + suffix if digits.strip("0.") else "0"


def power_of_ten(value: float, _: float) -> str:
    """A tick of a logarithmic axis."""
    if 1e-3 <= value <= 1e3:
        return f"{value:,g}"
    return _ten_to(int(f"{value:e}".partition("e")[2]))


def _ten_to(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)
