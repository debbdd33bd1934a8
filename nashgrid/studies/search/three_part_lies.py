"""Lies in the start and no-load parts of an offer, which make-whole pays in full.

Profit rises with such a part until the ISO runs the plant less, and then drops. So the search
looks for the places where the plants' output changes, and closes in on each from below.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mechanisms.sealed.three_part import START_CAP_H
from nashgrid.studies.moves import Kind, Move, Moves
from nashgrid.studies.search.outcomes import without
from nashgrid.studies.search.problem import BestReply, Problem

# In sessions: the least that tries each kind of lie for one plant, and enough to do it finely.
_FEWEST, _AMPLE = 36, 120


def three_part_grids(problem: Problem, plants: Sequence[str], count: int) -> list[list[Move]]:
    """From the true part up to its cap. Empty unless the ISO decides who runs."""
    study, supplies = problem.study, [problem.supply[plant] for plant in plants]
    parties = [study.plants[plant] for plant in plants]
    if problem.market.commitment != "optimal" or any(p.min_mw < 0 or p.storage for p in parties):
        return []
    no_load = min(supply.no_load_cost() for supply in supplies)
    steps = (study.scenario.producers[plant].start_cost for plant in plants)
    start = min(own[0][1] if own else 0.0 for own in steps)
    full_cost = max(abs(supply.value(supply.max_mw)) for supply in supplies)
    most = study.bid_cap * max(supply.max_mw for supply in supplies)
    most_start, least_rise = START_CAP_H * most, 1e-3 * most
    if study.max_markup is not None:
        most = min(most, no_load + (study.max_markup - 1) * full_cost)
        most_start = min(most_start, study.max_markup * start)
    spans: dict[Kind, tuple[float, float]] = {
        "no-load": (no_load, most),
        "start": (start, most_start),
        "make-whole": (no_load, most),
    }
    grids = []
    for kind, (low, high) in spans.items():
        if (room := high - low) > 0:
            rises = np.geomspace(min(least_rise, room / count), room, count).tolist()
            grids.append([Move(kind, low + rise) for rise in (0.0, *rises)])
    return grids


def best_three_part_lie(problem: Problem, sessions: int) -> BestReply:
    """Plant by plant, the largest first, for about this many sessions."""
    best, is_ample = problem.reply({}), sessions >= _AMPLE
    problem.allow(max(sessions, _FEWEST))
    for plant in sorted(problem.plants, key=lambda name: -problem.supply[name].max_mw):
        partners = without(best.moves, [plant])
        for grid in three_part_grids(problem, [plant], 4 * problem.refine if is_ample else 3):
            for move in _near_drops(problem, plant, partners, grid, is_ample):
                best = problem.better(best, {**partners, plant: move})
    problem.allow(math.inf)
    return best


def _near_drops(
    problem: Problem, plant: str, partners: Moves, grid: list[Move], is_ample: bool
) -> Iterator[Move]:
    def output_mw(move: Move) -> float | None:
        found = problem.settlement({**partners, plant: move})
        return round(found.total([plant], "mw"), 4) if found else None

    yield from grid
    drops = [pair for pair in pairwise(grid) if output_mw(pair[0]) != output_mw(pair[1])]
    most_drops, bisections = (2 * problem.refine, 18) if is_ample else (1, 8)
    for low, high in drops[-most_drops:]:
        for _ in range(bisections):
            yield (middle := replace(low, value=(low.value + high.value) / 2))
            # Towards the last drop in the gap, since the dearest offer that still runs pays most.
            low, high = (middle, high) if output_mw(middle) != output_mw(high) else (low, middle)
