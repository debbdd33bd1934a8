import itertools

import numpy as np
import pytest

from nashgrid.report.views.charts.layout import kept_apart, layout


def lattice(side):
    index = np.arange(side * side).reshape(side, side)
    return [pair for m in (index, index.T) for pair in zip(m[:-1].flat, m[1:].flat, strict=True)]


@pytest.mark.parametrize("side", [4, 30])
def test_a_lattice_comes_out_unfolded(side):
    places = layout(side * side, lattice(side)).reshape(side, side)
    across, down = places[:-1, 1:] - places[:-1, :-1], places[1:, :-1] - places[:-1, :-1]
    areas = (across.conj() * down).imag
    # Every cell keeps its orientation, and about its size.
    assert np.all(areas / np.median(areas) > 0.3)
    assert np.array_equal(places.ravel(), layout(side * side, lattice(side)))


def test_islands_do_not_overlap():
    islands = [range(0, 9), range(9, 12), range(12, 14), range(14, 15)]
    places = layout(15, [*lattice(3), (9, 10), (10, 11), (11, 9), (12, 13), (13, 12), (14, 14)])
    for one, other in itertools.combinations((places[list(i)] for i in islands), 2):
        assert any(
            part(a).max() < part(b).min()
            for part in (np.real, np.imag)
            for a, b in ((one, other), (other, one))
        )


@pytest.mark.parametrize(
    ("count", "lines"),
    [
        (1, []),
        (3, [(0, 1), (1, 2)]),
        (8, list(itertools.combinations(range(8), 2))),
        (400, [(0, k) for k in range(1, 400)]),
        (400, [(k - 1, k) for k in range(1, 400)]),
    ],
    ids=["one bus", "three in a row", "all joined", "star", "chain"],
)
def test_every_bus_gets_a_place_of_its_own(count, lines):
    places = layout(count, lines)
    assert np.isfinite(places).all()
    assert len(np.unique(places.round(3))) == count


def test_crowded_buses_are_moved_apart_and_others_stay():
    places = kept_apart(np.array([0, 1, 1j, 100]), 10)
    assert min(abs(a - b) for a, b in itertools.combinations(places, 2)) > 9.8
    assert places[3] == 100
