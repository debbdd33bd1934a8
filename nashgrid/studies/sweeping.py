"""A run or a study at every combination of some scenario keys, with intervals over seeds."""

import json
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import fields
from functools import partial
from itertools import islice, product
from os import PathLike
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

import numpy as np

from iso_server.settings import Settings
from mechanisms.errors import InputError
from nashgrid.api import Source, run
from nashgrid.files import load
from nashgrid.files.syntax.names import unknown
from nashgrid.result_data import kind_of
from nashgrid.scenario import Scenario
from nashgrid.studies.comparing import compare
from nashgrid.studies.conduct import Conduct, Drafts
from nashgrid.studies.measures.welfare import mean
from nashgrid.studies.probing import probe
from nashgrid.studies.results import SeedInterval, Sweep, SweepPoint
from nashgrid.studies.screening import screen
from nashgrid.studies.sweep_files import SavedPoints, as_json
from nashgrid.studies.workers.pool import DIED, Workers

_MOST_POINTS = 100_000
# By study, its figures and their units. All but a run's are fields of the study's own result.
_UNITS = {
    "run": {
        **dict.fromkeys(("cost", "consumer_payment", "producer_profit"), "$"),
        **{"mean_price": "$/MWh", "shed": "MWh", "rounds": ""},
    },
    "probe": {**dict.fromkeys(("honest_profit", "best_profit", "gain"), "$/h"), "exact": ""},
    "compare": dict.fromkeys(
        ("true_cost", "welfare_lost", "consumer_payment", "producer_profit", "best_gain"), "$/h"
    ),
    "screen": {"gain": "$", "pivotal_hours": "", "least_rsi": "", "exact": ""},
}
_STUDIES: dict[str, Callable[..., Any]] = {"probe": probe, "compare": compare, "screen": screen}
_NO_RUN = ("bad_input", "failed")
_OF_SEARCHES = ("producer", "bid_cap", "prior", "demand", "max_markup", "refine", "period")
# Keys that are arguments of a run or a study, and not of a scenario.
_ARGUMENTS = {*_OF_SEARCHES, *(field.name for field in fields(Settings))} - {"demand"}


def sweep(
    source: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    study: str = "run",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Sweep:
    """Do a `study`, which is "run", "probe", "compare" or "screen", at each point of a grid.

    `vary` gives the values of each scenario key, dotted as for `load`. `seeds` is a count or a
    list. `options` go to the study. Each point is saved in `out` as it ends, and a later sweep of
    the same market into that folder takes it from there.
    """
    conduct = Conduct(workers, scheduler, progress, out, time_limit)
    options = {name: value for name, value in options.items() if value not in (None, ())}
    axes = _axes(vary or {}, seeds)
    _check(study, axes.keys(), options.keys())
    base = load(source)
    if axes.keys() <= {"load_scale", "seed", *_ARGUMENTS} and "commitment" not in options:
        # These apply to the market as it is read, so no point need read its files again.
        source = base
    elif isinstance(source, str | PathLike) and Path(source).exists():
        # A worker elsewhere has another working folder.
        source = Path(source).resolve()
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def drafts(pool: Workers) -> Drafts[Sweep]:
        saved = SavedPoints(out, base, study, options)
        done = {k: rows for k, values in enumerate(grid) if (rows := saved.get(values))}
        resumed, due = len(done), [k for k in range(len(grid)) if k not in done]
        yield lambda: _sweep(base, study, axes, [done[k] for k in sorted(done)], resumed)
        tasks = [partial(_point, source, study, grid[k], options, conduct.deadline) for k in due]
        for k, rows in pool.each(
            tasks, "points", lambda k: [SweepPoint(as_json(grid[due[k]]), "failed", DIED)]
        ):
            if rows:
                done[due[k]] = rows
                saved.add(grid[due[k]], rows)
        if done and all(rows[0].status == "bad_input" for rows in done.values()):
            raise InputError(f"no point could be played: {done[min(done)][0].reason}")

    return conduct.carry_out(drafts)


def _axes(vary: Mapping[str, Iterable[Any]], seeds: int | Iterable[int] | None) -> dict[str, Any]:
    if seeds is not None:
        if "seed" in vary:
            raise InputError("give either seeds or the values of seed")
        vary = {**vary, "seed": range(seeds) if isinstance(seeds, int | np.integer) else seeds}
    axes = {}
    for key, given in vary.items():
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"the values of {key} must be a list, not {given!r}")
        values = (
            v.tolist() if isinstance(v, np.generic) else v for v in islice(given, _MOST_POINTS + 1)
        )
        axes[key] = list({json.dumps(as_json(value)): value for value in values}.values())
        if not axes[key] or None in axes[key]:
            raise InputError(f"{key} needs one value or more, and None is no value")
    if not axes:
        raise InputError("a sweep needs something to vary, such as --vary load_scale=0.9,1,1.1")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"a sweep has at most {_MOST_POINTS:,} points")
    return axes


def _check(study: str, varied: Set[str], fixed: Set[str]) -> None:
    if study not in _UNITS:
        raise InputError(unknown("study", study, _UNITS))
    if both := varied & fixed:
        raise InputError(f"{min(both)} is both varied and given")
    given = fixed | (varied - {"demand"})
    if ("producer" in given) != (study == "probe"):
        raise InputError("a sweep takes --producer if, and only if, its --study is probe")
    if study == "run" and (idle := given & {*_OF_SEARCHES}):
        raise InputError(
            f"{min(idle)} is for a study, and not a run; choose one with --study, or vary a "
            "scenario's key such as auction.bid_cap"
        )


def _point(
    source: Source,
    study: str,
    values: Mapping[str, Any],
    options: Mapping[str, Any],
    deadline: float,
) -> list[SweepPoint]:
    """Its rows, or none if the time limit cut it short."""
    point = partial(SweepPoint, as_json(values))
    passed = _ARGUMENTS | ({"mechanism"} if study == "compare" else set())
    options = {**options, **{key: value for key, value in values.items() if key in passed}}
    try:
        changes = {key: value for key, value in values.items() if key not in passed}
        # Commitment bears on how plants are read.
        changes |= {"commitment": options.pop("commitment")} if "commitment" in options else {}
        scenario = load(source, changes)
        if study == "run":
            return [_run_row(point, scenario, options)]
        left_s = None if math.isinf(deadline) else max(deadline - time.time(), 1e-9)
        options |= {"workers": 1, "progress": False, "time_limit": left_s}
        found: Any = _STUDIES[study](scenario, **options)
    except InputError as error:
        return [point("bad_input", str(error))]
    except Exception as error:
        return [point("failed", f"{type(error).__name__}: {error}")]
    if found.partial:
        return []
    if found.status != "settled":
        return [point(found.status, found.reason)]
    rows = {"": found}
    if study == "compare":
        rows = {f"{row.mechanism}, {row.play}": row for row in found.rows}
    elif study == "screen":
        rows = {owner.id: owner for owner in found.owners}
    return [
        point(
            getattr(row, "status", "settled"),
            getattr(row, "reason", ""),
            name,
            {figure: getattr(row, figure) for figure in _UNITS[study]},
        )
        for name, row in rows.items()
    ]


def _run_row(
    point: Callable[..., SweepPoint], scenario: Scenario, options: Mapping[str, Any]
) -> SweepPoint:
    result = run(scenario, in_process=True, **options)
    if result.status != "settled":
        return point(result.status, result.reason)
    profits, sellers = dict[str, float](), 0.0
    for period in result.each_period:
        for own in (own for own in period.participants if own.profit is not None):
            owner, profit = own.firm or own.id, (own.profit or 0.0) * period.hours
            profits[owner] = profits.get(owner, 0.0) + profit
            sellers += profit * (kind_of(own) not in ("load", "consumer"))
    hours = [period.hours for period in result.each_period]
    prices = [[p for p in own.prices.values() if p is not None] for own in result.each_period]
    figures = {
        "cost": result.totals.cost,
        "consumer_payment": result.totals.consumer_payment,
        "producer_profit": sellers,
        "mean_price": mean([fmean(own) if own else None for own in prices], hours),
        "shed": math.fsum(period.shed_mw * period.hours for period in result.each_period),
        "rounds": result.rounds,
    }
    return point("settled", figures=figures, profits=profits)


def _sweep(
    base: Scenario,
    study: str,
    axes: Mapping[str, Sequence[Any]],
    done: Sequence[Sequence[SweepPoint]],
    resumed: int,
) -> Sweep:
    points = tuple(point for rows in done for point in rows)
    stopped = SweepPoint({}, "aborted", "it was stopped before any point ended")
    best = min(points, key=lambda p: (p.status != "settled", p.status in _NO_RUN), default=stopped)
    status = "aborted" if best.status == "failed" else best.status
    return Sweep(
        *(status, base.agenda.market.name, best.reason, study, as_json(axes), _UNITS[study]),
        points=points,
        summary=tuple(_intervals(points)),
        resumed=resumed,
    )


def _intervals(points: Iterable[SweepPoint]) -> Iterator[SeedInterval]:
    from scipy.special import stdtrit

    samples: dict[tuple[str, str, str], list[float]] = {}
    for point in points:
        values = json.dumps({key: value for key, value in point.values.items() if key != "seed"})
        for figure, value in point.figures.items():
            if value is not None:
                samples.setdefault((values, point.of, figure), []).append(float(value))
    for (values, of, figure), sample in samples.items():
        count, middle, ends = len(sample), fmean(sample), list[float | None]([None, None])
        if count > 1:
            half = float(stdtrit(count - 1, 0.975)) * stdev(sample) / math.sqrt(count)
            ends = [middle - half, middle + half]
        yield SeedInterval(json.loads(values), of, figure, count, middle, *ends)
