"""The grid, coloured by price. It is drawn as SVG directly, so that each bus can have a tooltip."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.chart import GREY, INK, RED, SERIES
from nashgrid.report.toolkit.page import render
from nashgrid.report.toolkit.text import number, shortened
from nashgrid.report.views import measures
from nashgrid.report.views.charts.layout import kept_apart, layout
from nashgrid.result import Result
from nashgrid.result_data import DcLineResult, LineResult

# All in CSS pixels, at the page's full width.
_WIDTH, _MOST_HEIGHT, _MARGIN, _LONGEST_LINE = 900, 680, 44, 190
_KEY_HEIGHT, _ZONE_KEY_HEIGHT, _MOST_STRETCH = 56, 22, 1.4
_MOST_PRICE_LABELS, _MOST_NAME_LABELS = 40, 150
_COLOURS = [to_hex(colormaps["YlGnBu"](share)) for share in np.linspace(0.08, 0.92, 33)]
_ZONE_TINTS = ("#f6e3c0", "#e2d7ee", "#d3e8e3", "#f6d9e1", "#e3e8c6", "#dde2e7")
_NO_PRICE, _VIOLET = "#ffffff", SERIES[3]
# On a large grid, a few extreme prices would otherwise leave all the others one colour.
_CLIPPED_SHARE = 0.02


class Branch(NamedTuple):
    id: str
    from_bus: str
    to_bus: str


@dataclass(frozen=True)
class _Bus:
    at: complex
    name: str
    price: str
    colour: str
    is_dark: bool
    generates: bool


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    labels: list[str]

    def share(self, price: float) -> float:
        if self.low == self.high:
            return 0.4
        return min(max((price - self.low) / (self.high - self.low), 0), 1)


def branches_of(periods: Iterable[Result]) -> list[Branch]:
    """Every line, AC or DC, that is in service in any of the periods."""
    ends = ((x.id, x.from_bus, x.to_bus) for period in periods for x in measures.all_lines(period))
    return list(map(Branch._make, dict.fromkeys(ends)))


def grid_map(period: Result, branches: Sequence[Branch] = ()) -> Chart:
    """For a settled period with lines.

    A script's `branches` keep the buses in place from period to period, and show the lines out.
    """
    count, position = len(period.buses), {bus.id: k for k, bus in enumerate(period.buses)}
    in_service = branches_of([period])
    branches = [b for b in branches or in_service if {b.from_bus, b.to_bus} <= position.keys()]
    pairs = tuple((position[branch.from_bus], position[branch.to_bus]) for branch in branches)
    radius = float(np.clip(95 / np.sqrt(count), 2.6, 15))
    places, height = _placed(count, pairs, radius)
    scale, most_mw = _scale(period), max((abs(line.mw) for line in period.lines), default=0) or 1.0

    def ends(line: Branch | LineResult | DcLineResult, mw: float = 0.0) -> tuple[complex, complex]:
        start, end = places[position[line.from_bus]], places[position[line.to_bus]]
        return (start, end) if mw >= 0 else (end, start)

    plain: dict[float, list[str]] = defaultdict(list)
    congested, arrows, dc = [], [], []
    for line, binds in zip(period.lines, measures.binding(period), strict=True):
        source, sink = ends(line, line.mw)
        if binds:
            congested.append((_straight(source, sink), _line_title(line), (source + sink) / 2))
        else:
            weight = round(4 * np.sqrt(abs(line.mw) / most_mw))
            plain[(0.5 + 0.4 * weight) * min(radius / 5, 2) ** 0.7].append(_straight(source, sink))
        if count <= _MOST_PRICE_LABELS and abs(line.mw) > 1e-4 * most_mw and source != sink:
            # Off the middle, where lines tend to cross.
            arrows.append((_arrow(source + 0.58 * (sink - source), sink - source), RED * binds))
    for link in period.dc_lines:
        source, sink = ends(link, link.mw)
        # A bow keeps it clear of an AC line between the same buses.
        middle, bow = (source + sink) / 2, 0.15j * (ends(link)[1] - ends(link)[0])
        path = f"M{_point(source)}Q{_point(middle + 2 * bow)} {_point(sink)}"
        dc.append((path, _flow_title(link)))
        if abs(link.mw) > 1e-4 * most_mw and source != sink:
            arrows.append((_arrow(middle + bow, sink - source), _VIOLET))
    out = sorted(set(branches) - set(in_service))

    svg = render(
        "grid.svg",
        width=_WIDTH,
        height=height,
        key_height=_KEY_HEIGHT + _ZONE_KEY_HEIGHT * bool(period.zones),
        zones=_zones(period, dict(zip(position, places, strict=True)), in_service),
        radius=radius,
        plain={stroke: "".join(paths) for stroke, paths in plain.items()},
        congested=congested,
        arrows=arrows,
        dc=dc,
        out=[(_straight(*ends(branch)), f"{branch.id} is out") for branch in out],
        buses=_buses(period, places, scale),
        with_names=count <= _MOST_NAME_LABELS,
        with_prices=count <= _MOST_PRICE_LABELS,
        ramp=_COLOURS if scale.low < scale.high else [_colour(scale.share(scale.low))],
        scale_labels=scale.labels,
        shortened=shortened,
        ink=INK,
        grey=GREY,
        red=RED,
        violet=_VIOLET,
    )
    caption = "Buses coloured by price. A heavier line carries more power. "
    if len(period.stages) > 1:
        caption += "Prices are the day-ahead ones, and flows the final ones. "
    return Chart(caption + "The layout follows the lines, not geography.", svg)


@lru_cache(maxsize=1)
def _placed(
    count: int, pairs: tuple[tuple[int, int], ...], radius: float
) -> tuple[list[complex], int]:
    """The buses' places in pixels, and the height that they need."""
    places = layout(count, pairs)
    width, height = max(places.real.max(), 1e-9), max(places.imag.max(), 1e-9)
    room = complex(_WIDTH, _MOST_HEIGHT) - 2 * _MARGIN * (1 + 1j)
    # A grid reads as well a little stretched, and then uses more of the page.
    across = min(room.real / width, _MOST_STRETCH * room.imag / height, _LONGEST_LINE)
    down = min(across, room.imag / height, _LONGEST_LINE / _MOST_STRETCH)
    x = (places.real - width / 2) * across + _WIDTH / 2
    pixels = np.asarray(x + 1j * places.imag * down, np.complex128)
    if len(places) <= _MOST_NAME_LABELS:
        # A price under a bus needs room too.
        pixels = kept_apart(pixels, radius * (3.6 if len(places) <= _MOST_PRICE_LABELS else 2.7))
    pixels += 1j * (_MARGIN - pixels.imag.min())
    return pixels.tolist(), round(pixels.imag.max() + _MARGIN)


def _zones(
    period: Result, at: Mapping[str, complex], branches: Sequence[Branch]
) -> list[tuple[str, str, str]]:
    """Each zone's name, its tint, and a path through its buses and along the lines within it."""
    zone_of = {bus: zone for zone, buses in period.zones.items() for bus in buses if bus in at}
    paths = {zone: list[str]() for zone in period.zones}
    for one, other in (*((bus, bus) for bus in zone_of), *(branch[1:] for branch in branches)):
        if one in zone_of and zone_of[one] == zone_of.get(other):
            paths[zone_of[one]].append(_straight(at[one], at[other]))
    tints = cycle(_ZONE_TINTS)
    return [(zone, next(tints), "".join(own)) for zone, own in paths.items()]


def _scale(period: Result) -> _Scale:
    prices, noise = sorted(measures.prices(period)), measures.price_noise(period)
    if not prices:
        return _Scale(0.0, 0.0, [])
    lowest, highest = prices[0], prices[-1]
    if highest - lowest <= noise:
        return _Scale(lowest, lowest, [number(lowest)])
    skipped = int(_CLIPPED_SHARE * len(prices)) if len(prices) > _MOST_NAME_LABELS else 0
    low, high = prices[skipped], prices[-1 - skipped]
    if high - low <= noise:
        low, high = lowest, highest
    size = max(abs(low), abs(high))
    labels = [
        "≤ " * (lowest < low - noise) + number(low, size),
        number((low + high) / 2, size),
        "≥ " * (highest > high + noise) + number(high, size),
    ]
    return _Scale(low, high, labels)


def _buses(period: Result, places: list[complex], scale: _Scale) -> list[_Bus]:
    """In the order to draw them: the unusual prices last, so that nothing hides them."""
    most_mw = max((abs(party.mw) for party in period.participants), default=0.0)
    generating = {party.bus for party in period.participants if party.mw > 1e-6 * most_mw}
    size, middle = max(abs(scale.low), abs(scale.high)), (scale.low + scale.high) / 2
    buses = []
    for bus, at in zip(period.buses, places, strict=True):
        if bus.price is None:
            distance, look = 0.0, ("no price", _NO_PRICE, False)
        else:
            share = scale.share(bus.price)
            distance = abs(bus.price - middle)
            look = (number(bus.price, size), _colour(share), share > 0.55)
        buses.append((distance, _Bus(at, bus.id, *look, bus.id in generating)))
    return [bus for _, bus in sorted(buses, key=lambda pair: pair[0])]


def _colour(share: float) -> str:
    return _COLOURS[round(share * (len(_COLOURS) - 1))]


def _flow_title(line: LineResult | DcLineResult) -> str:
    return f"{line.id}, {line.from_bus} to {line.to_bus}: {number(line.mw)} MW"


def _line_title(line: LineResult) -> str:
    title = _flow_title(line)
    if line.shadow_price is None:
        return title
    return f"{title}, shadow price {number(line.shadow_price)} $/MWh"


def _straight(source: complex, sink: complex) -> str:
    return f"M{_point(source)} {_point(sink)}"


def _arrow(at: complex, direction: complex) -> str:
    ahead = direction / abs(direction)
    return "M" + " ".join(_point(at + ahead * corner) for corner in (7, -5 + 5j, -5 - 5j)) + "z"


def _point(at: complex) -> str:
    return f"{at.real:.1f} {at.imag:.1f}"
