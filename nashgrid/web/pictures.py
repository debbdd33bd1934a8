"""The figures of the pages' charts and map. `templates/pictures.html` draws them as SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.curves import Curve
from mechanisms.model.grid import Line
from mechanisms.model.market import Market
from nashgrid.report.views import measures
from nashgrid.report.views.charts.layout import kept_apart, layout
from nashgrid.result import Result
from nashgrid.web import offers
from nashgrid.web.board import Board
from nashgrid.web.form import FormUnit
from nashgrid.web.offers import Bid, Steps

# In the units of the SVG. The plot lies inside the margins.
WIDTH, HEIGHT = 480, 330
FRAME = _LEFT, _RIGHT, _TOP, _BOTTOM = 54, 458, 30, 286
_MOST_PERIODS, _MOST_LABELLED_BUSES = 168, 16


class Trace(NamedTuple):
    """`style` is a class of the style sheet, which sets a dash as well as a colour."""

    label: str
    style: str
    points: Sequence[tuple[float, float]]


@dataclass
class PagePlot:
    """Its axes start from 0 at least, and reach every trace unless `ceiling` cuts one off."""

    x_label: str
    traces: list[Trace]
    # Named boxes under a supply curve: from and to in MW, and the price.
    blocks: list[tuple[str, float, float, float]] = field(default_factory=list)
    x_names: list[tuple[float, str]] = field(default_factory=list)
    ceiling: float = math.inf

    @cached_property
    def x_ticks(self) -> list[float]:
        return _ticks(x for trace in self.traces for x, _ in trace.points)

    @cached_property
    def y_ticks(self) -> list[float]:
        ys = (y for trace in self.traces for _, y in trace.points if math.isfinite(y))
        return _ticks(1.06 * min(y, self.ceiling) for y in ys)

    def x(self, value: float) -> float:
        low, high = self.x_ticks[0], self.x_ticks[-1]
        if self.x_names:
            low, high = self.traces[0].points[0][0] - 0.5, self.traces[0].points[-1][0] + 0.5
        return round(_LEFT + (_RIGHT - _LEFT) * (value - low) / (high - low), 1)

    def y(self, value: float) -> float:
        low, high = self.y_ticks[0], self.y_ticks[-1]
        share = min(max((value - low) / (high - low), 0.0), 1.0)
        return round(_BOTTOM - (_BOTTOM - _TOP) * share, 1)


def offer_plot(unit: FormUnit, steps: Steps) -> PagePlot:
    position = unit.widest
    bid = Bid.of(position, offers.posed(position, steps)).curve
    offered = _points(bid) if unit.asks != "output" else [(bid.mw[0], 0.0), (bid.mw[0], math.inf)]
    traces = [
        Trace("Your bid" if unit.buys else "Your offer", "offer", offered),
        Trace("Your value" if unit.buys else "Your cost", "cost", _points(unit.cost_curve)),
    ]
    if unit.buys:
        traces = [own._replace(points=[(-mw, y) for mw, y in own.points]) for own in traces]
    return PagePlot("MW bought" if unit.buys else "MW", traces)


def supply_plot(board: Board, bids: Iterable[Bid]) -> PagePlot:
    """The merit order of the bids that are given. With none, it shows only how much there was."""
    (outlook, result), latest = board.pictured, board.latest
    blocks, supply, end_mw = _merit_order(outlook.market, bids)
    capacity = [(outlook.capacity_mw, -math.inf), (outlook.capacity_mw, math.inf)]
    traces = [Trace("Supply offered", "offer", supply)] if supply else []
    top = max(abs(latest.high), abs(latest.low), 1.0) if latest else 50.0
    load_mw = outlook.load_mw + (measures.flexible_mw(result) if result else 0.0)
    demand = [(load_mw, -math.inf), (load_mw, math.inf)]
    if (curve := outlook.market.demand) is not None:
        reach_mw = max(outlook.capacity_mw - load_mw, 1.0)
        steps_mw = np.linspace(reach_mw / 200, reach_mw, 60).tolist()
        demand = [(load_mw + mw, curve.price(mw)) for mw in steps_mw if curve.price(mw) >= 0]
        top = top if latest else max(curve.price(reach_mw / 2), 1.0)
    traces += [Trace("Demand", "demand", demand), Trace("Capacity", "faint", capacity)]
    if latest:
        traces.append(
            Trace("Cleared", "cleared", [(0, latest.mean), (latest.served_mw, latest.mean)])
        )
    # An empty trace keeps room above the price, where the dearer offers will be.
    traces.append(Trace("", "", [(end_mw, 1.3 * top)]))
    return PagePlot("MW", traces, blocks, ceiling=3 * top)


def price_plot(board: Board) -> PagePlot:
    shown = board.prices[-_MOST_PERIODS:]
    mean = [(own.period, own.mean) for own in shown]
    traces = [Trace("Mean price" if len(board.market.grid.buses) > 1 else "Price", "offer", mean)]
    for label, style, values in (
        ("Highest", "high", [own.high for own in shown]),
        ("Lowest", "faint", [own.low for own in shown]),
        ("Paid by loads", "cost", [own.mean if own.paid is None else own.paid for own in shown]),
    ):
        if not np.allclose(values, [own.mean for own in shown], rtol=1e-3, atol=0.005):
            traces.append(Trace(label, style, [*zip(dict(mean), values, strict=True)]))
    names = [(float(own.period), own.label) for own in shown[:: math.ceil(len(shown) / 4)]]
    return PagePlot("Period", traces, x_names=names)


def comparison_plot(prices: Sequence[tuple[int, float, float]]) -> PagePlot:
    """Each of `prices` is a round's number, what loads paid, and the competitive price."""
    traces = [
        Trace("Paid by loads", "offer", [(number, paid) for number, paid, _ in prices]),
        Trace("Competitive price", "cost", [(number, ideal) for number, _, ideal in prices]),
    ]
    names = [(float(number), str(number)) for number, *_ in prices[:: math.ceil(len(prices) / 12)]]
    return PagePlot("Round", traces, x_names=names)


class Bus(NamedTuple):
    at: complex
    name: str
    price: float | None
    # From 0 at the lowest price to 1 at the highest.
    shade: float


class MapLine(NamedTuple):
    """It points the way that its power flows."""

    name: str
    start: complex
    end: complex
    mw: float | None
    limit_mw: float
    is_full: bool


class GridMap(NamedTuple):
    buses: list[Bus]
    branches: list[MapLine]
    has_labels: bool


def grid_map(base: Market, market: Market, result: Result | None) -> GridMap:
    """`base` has every line, so that the buses stay where they are when one is out."""
    index = base.grid.bus_index
    pairs = tuple((index[line.from_bus], index[line.to_bus]) for line, _ in _limits(base))
    places, prices = _places(len(index), pairs), dict[str, float | None]()
    if result is not None:
        prices = (result.stages[-1] if result.stages else result).prices
    known = [price for price in prices.values() if price is not None] or [0.0]
    low, high = min(known), max(known)
    buses = [
        Bus(
            at,
            name,
            price := prices.get(name),
            ((low if price is None else price) - low) / max(high - low, 0.01),
        )
        for name, at in zip(base.grid.buses, places, strict=True)
    ]
    flows_mw, full = dict[str, float](), set[str]()
    if result is not None:
        flows_mw = {x.id: x.mw for x in (*measures.all_lines(result), *result.overloaded_lines)}
        binding = zip(result.lines, measures.binding(result), strict=True)
        full = {x.id for x, binds in binding if binds} | {x.id for x in result.overloaded_lines}
    branches = []
    for line, limit_mw in _limits(market):
        mw, ends = flows_mw.get(line.id), (places[index[line.from_bus]], places[index[line.to_bus]])
        start, end = ends[::-1] if mw and mw < 0 else ends
        branches.append(MapLine(line.id, start, end, mw and abs(mw), limit_mw, line.id in full))
    branches.sort(key=lambda branch: branch.is_full)
    return GridMap(buses, branches, len(buses) <= _MOST_LABELLED_BUSES)


def _limits(market: Market) -> list[tuple[Line | DcLine, float]]:
    return [
        *((x, x.limit_mw) for x in market.grid.lines),
        *((x, x.max_mw) for x in market.dc_lines),
    ]


@lru_cache(maxsize=1)
def _places(count: int, pairs: tuple[tuple[int, int], ...]) -> list[complex]:
    places = layout(count, pairs)
    across, down = places.real.max(), places.imag.max()
    x = places.real / across if across > 1e-6 else 0.5
    y = places.imag / down if down > 1e-6 else 0.5
    fitted = (
        np.zeros(count, np.complex128) + 60 + (WIDTH - 120) * x + 1j * (50 + (HEIGHT - 100) * y)
    )
    spread = kept_apart(fitted, 56) if count <= _MOST_LABELLED_BUSES else fitted
    return [complex(round(at.real, 1), round(at.imag, 1)) for at in spread]


def _merit_order(
    market: Market, bids: Iterable[Bid]
) -> tuple[list[tuple[str, float, float, float]], list[tuple[float, float]], float]:
    """The named blocks, the corners of the curve, and its end. Fixed output comes first."""
    stretches = [
        (bid.plant, *own) for bid in bids for own in offers.pieces(bid.curve) if own[1] > 0
    ]
    if not stretches:
        return [], [], 0.0
    bidders = {name for name, *_ in stretches}
    slices = [(-math.inf, p.id, max(p.min_mw, 0.0)) for p in market.participants if p.min_mw > 0]
    for name, start, end, low, high in stretches:
        count, start = 1 if low == high else 16, max(start, 0.0)
        prices = (low + (high - low) * (k + 0.5) / count for k in range(count))
        slices += [(price, name, (end - start) / count) for price in prices]
    blocks, corners, at_mw = [], list[tuple[float, float]](), 0.0
    for price, name, mw in sorted(slices):
        price = price if math.isfinite(price) else 0.0
        blocks.append((name if name in bidders else "", at_mw, at_mw + mw, price))
        corners += [(at_mw, price), (at_mw := at_mw + mw, price)]
    return blocks, corners, at_mw


def _points(curve: Curve) -> list[tuple[float, float]]:
    return list(zip(curve.mw, curve.price, strict=True))


def _ticks(values: Iterable[float]) -> list[float]:
    """Round numbers that span 0 and all these."""
    low, high = min(spanned := [0.0, *values]), max(spanned)
    high = high if high - low > 1e-9 else low + 10
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * size for size in (1, 2, 5, 10) if (high - low) / (unit * size) <= 6.001)
    return [k * step for k in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]
