"""Places for the buses of a grid, since case files have no coordinates.

Distance on the page follows the number of lines between two buses. Each island starts from pivot
MDS (Brandes and Pich) and is refined by sparse stress majorization (Ortmann, Klimenta and Brandes),
so time and memory grow linearly. A place is a complex number, in units of one line's length.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from mechanisms.arrays import Floats

Places: TypeAlias = NDArray[np.complex128]

# Up to this size every bus is a pivot, which is the full stress model.
_SMALL, _PIVOTS = 150, 40
_NEAR_HOPS, _MOST_NEAR_PAIRS_A_BUS = 3, 100
_SMALL_STEPS, _STEPS = 200, 80
# Every bus moves at once, and a full step would overshoot.
_DAMPING = 0.9
_ASPECT, _ISLAND_GAP = 1.6, 1.0
_GOLDEN_ANGLE, _SAME_PLACE = 2.39996, 0.1


def layout(bus_count: int, lines: Sequence[tuple[int, int]]) -> Places:
    """The same places for the same grid, wider than tall, with the corner at zero."""
    starts, ends = np.array([pair for pair in lines if pair[0] != pair[1]], int).reshape(-1, 2).T
    links = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(bus_count, bus_count))
    graph = (links + links.T).sign()
    _, island_of = csgraph.connected_components(graph, directed=False)
    order = np.argsort(island_of, kind="stable")
    islands = sorted(np.split(order, np.cumsum(np.bincount(island_of))[:-1]), key=len, reverse=True)
    shapes = [
        np.arange(len(buses), dtype=np.complex128)
        if len(buses) <= 2
        else _island(graph[buses][:, buses])
        for buses in islands
    ]
    places = np.zeros(bus_count, complex)
    for buses, shape in zip(islands, _packed(shapes), strict=True):
        places[buses] = shape
    return places


def kept_apart(places: Places, least: float) -> Places:
    """The places, nudged until none is within `least` of another. Only for a small grid."""
    for _ in range(_SMALL_STEPS):
        offset = places[:, None] - places
        distance = np.abs(offset)
        np.fill_diagonal(distance, least)
        if distance.min() >= 0.99 * least:
            break
        overlap = np.maximum(least - distance, 0)
        places = places + 0.5 * (np.exp(1j * np.angle(offset)) * overlap).sum(axis=1)
    return places


def _island(graph: sparse.csr_array) -> Places:
    count = graph.shape[0]
    pivots, hops = _pivots(graph, count if count <= _SMALL else _PIVOTS)
    near, other, near_hops = _near_pairs(graph)
    # A pivot stands for the buses nearest to it, except to those that are near it themselves.
    region = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    far_weight = np.where(hops > near_hops.max(), region / np.maximum(hops, 1) ** 2, 0.0)
    near_weight = 1 / near_hops**2
    total_weight = far_weight.sum(axis=1) + np.bincount(near, near_weight, count)

    places = _scaled_mds(hops)
    places /= np.abs(places[pivots] - places[:, None]).mean() / hops.mean()
    # Twins, such as two leaves of one bus, start at one point and must be told apart.
    places += 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    for _ in range(_SMALL_STEPS if count <= _SMALL else _STEPS):
        far_pull = _pull(places[pivots] - places[:, None], hops, far_weight).sum(axis=1)
        pull = _pull(places[other] - places[near], near_hops, near_weight)
        near_pull = np.bincount(near, pull.real, count) + 1j * np.bincount(near, pull.imag, count)
        places += _DAMPING * (far_pull + near_pull) / total_weight
    # Turn the long axis to the horizontal.
    places = _unstacked(places - places.mean())
    places *= np.exp(-0.5j * np.angle((places**2).sum()))
    return places - complex(places.real.min(), places.imag.min())


def _unstacked(places: Places) -> Places:
    """Buses left at one place, as the leaves of a large hub are, spread round it in a spiral."""
    _, spot, sizes = np.unique(
        (places / _SAME_PLACE).round(), return_inverse=True, return_counts=True
    )
    rank = np.argsort(np.argsort(spot, kind="stable")) - (np.cumsum(sizes) - sizes)[spot]
    spread: Places = places + _SAME_PLACE * np.sqrt(rank) * np.exp(1j * _GOLDEN_ANGLE * rank)
    return spread


def _pull(offset: Places, wanted: Floats, weight: Floats) -> Places:
    return offset * (weight * (1 - wanted / np.maximum(np.abs(offset), 1e-9)))


def _pivots(graph: sparse.csr_array, count: int) -> tuple[list[int], Floats]:
    """Buses spread as far apart as can be, and each bus's distance from each, in lines."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        columns.append(csgraph.dijkstra(graph, indices=pivots[-1:], unweighted=True)[0])
        nearest = np.minimum(nearest, columns[-1])
    return pivots, np.column_stack(columns)


def _near_pairs(graph: sparse.csr_array) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Pairs of buses a few lines apart, and how many. Fewer hops are taken round a large hub."""
    count = graph.shape[0]
    step = graph + sparse.eye_array(count, format="csr")
    reach = times_reached = step
    for _ in range(_NEAR_HOPS - 1):
        if (reach @ step.sum(axis=1)).sum() > _MOST_NEAR_PAIRS_A_BUS * count and count > _SMALL:
            break
        reach = (reach @ step).sign()
        times_reached = times_reached + reach
    pairs = times_reached.tocoo()
    apart = pairs.row != pairs.col
    hops = pairs.data.max() + 1 - pairs.data[apart]
    return pairs.row[apart].astype(np.intp), pairs.col[apart].astype(np.intp), hops


def _scaled_mds(hops: Floats) -> Places:
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(centred.T @ centred)
    # An eigenvector's sign is arbitrary, and would mirror the map from one machine to the next.
    first, second = (centred @ (v * np.copysign(1, v[0])) for v in directions.T[:-3:-1])
    places: Places = first + 1j * second
    return places


def _packed(shapes: Sequence[Places]) -> list[Places]:
    """The islands set side by side in rows, like words on a page."""
    sizes = [(s.real.max() + _ISLAND_GAP, s.imag.max() + _ISLAND_GAP) for s in shapes]
    area = sum(width * height for width, height in sizes)
    row_width = max(np.sqrt(2 * _ASPECT * area), *(width for width, _ in sizes))
    placed, x, y, row_height = [], 0.0, 0.0, 0.0
    for shape, (width, height) in zip(shapes, sizes, strict=True):
        if x + width - _ISLAND_GAP > row_width:
            x, y, row_height = 0.0, y + row_height, 0.0
        placed.append(shape + complex(x, y))
        x, row_height = x + width, max(row_height, height)
    return placed
