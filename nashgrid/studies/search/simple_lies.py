"""Lies of one number, such as a markup: a grid of each kind, and a closer look at its peaks.

They suit any mechanism, and give a lower bound on the best reply. A new kind of lie needs only
an entry in `lie_grids`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashgrid.studies.moves import Kind, Move, in_period, scheduled
from nashgrid.studies.search.outcomes import without
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem

# With fewer clearings left than this, a search takes a coarser grid.
AMPLE = 40
_POINTS, _ZOOMS, _SUMMITS, _RIVAL_PRICES = 5, 3, 3, 8


class Zoom(NamedTuple):
    """`times` over, put `beside` points on each side of the highest `peaks` over `least` $/h."""

    times: int
    beside: int = 1
    peaks: int = 1
    least: float = -np.inf


def best_simple_lie(
    problem: Problem, plants: list[str], start: BestReply, period: int | None = None
) -> BestReply:
    """These plants all make one move, in one period or in all. The rest of `start` stands."""
    standing = [in_period(start.moves, t) for t in range(len(problem.study.periods))]

    def alike(move: Move | None) -> dict[str, Move]:
        own = dict.fromkeys(plants, move) if move else {}
        return scheduled(
            [
                without(moves, plants) | own if period in (None, t) else moves
                for t, moves in enumerate(standing)
            ]
        )

    def profits(moves: Iterable[Move]) -> list[float]:
        return [problem.reply(alike(move)).profit for move in moves]

    def best_on(grids: Iterable[list[Move]]) -> Move:
        grid = max(grids, key=lambda grid: max(profits(grid)))
        curve = profit_curve(grid, profits, Zoom(_ZOOMS * problem.refine))
        for _ in range(_SUMMITS if problem.study.unmodelled else 0):
            tops = _summit(curve, problem.tolerance)
            curve |= zip(tops, profits(tops), strict=True)
        return max(curve, key=curve.__getitem__)

    def in_stage(stage: str, beside: Move | None = None) -> list[list[Move]]:
        kinds = (grid for grid in grids if grid[0].strategy in ("claim", "withholding"))
        return [[replace(move, stage=stage, beside=beside) for move in grid] for grid in kinds]

    grids, stages = lie_grids(problem, plants), problem.study.offering_stages
    stages = stages if len(stages) > 1 else ()
    found = best_on([*(grid for stage in stages for grid in in_stage(stage)), *grids])
    best = problem.better(problem.better(start, alike(None)), alike(found))
    if found.stage and best.moves == alike(found):
        # A lie in one stage may pay more with another in the other.
        other = next(stage for stage in stages if stage != found.stage)
        best = problem.better(best, alike(best_on(in_stage(other, found))))
    return best


def _summit(curve: Mapping[Move, float], tolerance: float) -> list[Move]:
    """The top of the parabola through the peak and its neighbours, which linear prices give.

    None on a plateau, at an end, or where it would add no more than `tolerance` $/h.
    """
    moves, peak = sorted(curve, key=lambda move: move.value), max(curve, key=curve.__getitem__)
    near = moves[max((k := moves.index(peak)) - 1, 0) : k + 2]
    if len(near) < 3 or not all(tolerance < curve[peak] - curve[m] < np.inf for m in near[::2]):
        return []
    left, right = (move.value - peak.value for move in near[::2])
    rise, fall = ((curve[m] - curve[peak]) / (m.value - peak.value) for m in near[::2])
    bend = (fall - rise) / (right - left)
    slope = rise - bend * left
    if not slope**2 > -4 * bend * tolerance > 0:
        return []
    return [replace(peak, value=peak.value - slope / (2 * bend))]


def lie_grids(problem: Problem, plants: Sequence[str], count: int = 0) -> list[list[Move]]:
    """For each kind of lie that these plants can tell, about `count` moves in rising order.

    Without a count they are as few as a search needs, and of the kinds that can matter.
    """
    is_for_search = not count
    count = count or (_POINTS * problem.refine if problem.clearings_left >= AMPLE else 3)
    lows, highs = zip(*map(problem.claim_limits, plants), strict=True)
    low, high = min(max(lows), min(highs)), min(highs)
    honest = problem.settlement({})
    price = honest.awards[plants[0]].price if honest else 0.0
    side = 1 if any(problem.supply[plant].max_mw > 0 for plant in plants) else -1
    # Profit jumps where a claim passes a rival's.
    rivals = sorted(rival_prices(problem), key=lambda asked: abs(asked - price))
    claims = [
        p - side * MARGIN * abs(p)
        for p in rivals[: _RIVAL_PRICES * problem.refine if count >= _POINTS else 1]
    ]
    if problem.market.mechanism == "zonal" and problem.market.redispatch == "as-offered":
        # A plant that is moved down pays back its offer, so it asks as little as keeps it moved.
        claims += [p + 2 * side * MARGIN * abs(p) for p in claims]
    if side < 0:
        claims += [low, *np.linspace(0.0, abs(price), count)]
    else:
        claims += [*np.linspace(max(low, 0.0), price, count // 3, endpoint=False)]
        claims += [*np.geomspace(max(price, high / 1e3, 1e-9), max(high, 1e-9), count)]
    grids: dict[Kind, Iterable[float]] = {"claim": np.clip(claims, low, high)}
    if not (is_for_search and problem.takes_only_claims):
        shares = np.linspace(0, 1, count + 1)
        largest = max(min(map(problem.largest_factor, plants)), 1.0)
        factors = [*np.linspace(0.5, 1, count // 3), *largest ** (shares**2)]
        grids |= {"withholding": shares, "markup": np.power(factors, side)}
    return [[Move(kind, v) for v in sorted({*map(float, grid)})] for kind, grid in grids.items()]


def rival_prices(problem: Problem) -> set[float]:
    outcomes, others = problem.outcomes, problem.study.plants.keys() - problem.plants
    return {price for p in others for price in outcomes.asked_prices(p, problem.rivals.get(p))}


def profit_curve(
    grid: Sequence[Move], profits: Callable[[Sequence[Move]], Sequence[float]], zoom: Zoom
) -> dict[Move, float]:
    """Profit along one kind of lie, in rising order. It is minus infinity where none settles."""
    curve = dict(zip(grid, profits(grid), strict=True))
    for _ in range(zoom.times):
        moves = list(curve)
        # Each side on its own, since profit often falls off a cliff just beside a peak.
        closer = [
            replace(moves[k], value=float(value))
            for k in _peaks(list(curve.values()), zoom.least)[: zoom.peaks]
            for side in (k - 1, k + 1)
            if 0 <= side < len(moves)
            for value in np.linspace(moves[k].value, moves[side].value, zoom.beside + 2)[1:-1]
        ]
        curve.update(zip(closer, profits(closer), strict=True))
        curve = dict(sorted(curve.items(), key=lambda point: point[0].value))
    return curve


def _peaks(curve: Sequence[float], least: float) -> list[int]:
    """The places of the peaks over `least`, highest first. A plateau's is its start."""
    profits = np.array(curve)
    # In steps of a billionth, so that round-off makes no peak.
    step = 1e-9 * np.abs(profits[np.isfinite(profits)]).max(initial=1e-30)
    levels = np.pad(np.round(profits / step), 1, constant_values=-np.inf)
    is_peak = (levels[1:-1] > levels[:-2] + 1) & (levels[1:-1] + 1 >= levels[2:])
    found: list[int] = np.flatnonzero(is_peak & (profits > least)).tolist()
    return sorted(found, key=lambda k: -levels[k + 1])
