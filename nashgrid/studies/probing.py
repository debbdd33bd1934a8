"""Can a producer, a firm or a coalition game this market, and by how much?"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike
from typing import Any, get_args

from mechanisms.errors import Infeasible, InputError, NoEquilibrium, some
from mechanisms.registry import rules_class
from mechanisms.sealed.auction import SealedBid
from nashgrid.api import Source
from nashgrid.files.syntax.names import unknown
from nashgrid.result import Result
from nashgrid.scenario import Scenario
from nashgrid.studies.conduct import Conduct, Drafts
from nashgrid.studies.measures.caveats import Caveat, assumptions, cap_note, caveats, in_order
from nashgrid.studies.measures.market_power import lerner, market_power
from nashgrid.studies.moves import Kind, Move, Moves, in_period, scheduled
from nashgrid.studies.options import DemandOption, PriorOption, load_for_study
from nashgrid.studies.results import PlantResult, Probe, ProbePoint, ScheduleRow
from nashgrid.studies.search import budget
from nashgrid.studies.search.expected import Expectation, expectation, without_priors
from nashgrid.studies.search.outcomes import Settlement, outcomes_for, settlement_of
from nashgrid.studies.search.problem import BestReply, Problem
from nashgrid.studies.search.replay import (
    Replayed,
    replayed,
    searched,
    session_noise,
)
from nashgrid.studies.search.simple_lies import Zoom, lie_grids, profit_curve
from nashgrid.studies.search.three_part_lies import three_part_grids
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers

_CURVE_POINTS = 20
# With a budget of fewer sessions, the curves of simple lies get only a few points.
_AMPLE_SESSIONS = 100


def probe(
    source: Source,
    producer: str | Sequence[str],
    *,
    bid_cap: float | None = None,
    prior: PriorOption = None,
    demand: DemandOption = None,
    max_markup: float | None = None,
    refine: int = 1,
    period: str | int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Probe:
    """The most that a producer or a firm can earn by lying, with claims up to the bid cap.

    Several names are a coalition, which shares its profit. The others keep the scenario's
    strategies. `bid_cap`, `prior` and `demand` add to the scenario, `max_markup` narrows the
    search and `refine` makes it finer. `source` and `options` are as for `run`. `workers` is a
    number of local processes, and `scheduler` a Dask address. `period` may be "all". After
    `time_limit` seconds it gives what it has, marked as partial.
    """
    conduct = Conduct(workers, scheduler, progress, out, time_limit)
    scenario = load_for_study(source, prior, demand, bid_cap, options)
    study = StudyMarket.of(scenario, period, max_markup, refine)
    owners = _owners(study, producer)
    study = replace(study, players=frozenset(owners), deadline=conduct.deadline)
    study.refuse_manual_bids()
    return conduct.carry_out(_Probing(study, owners).drafts)


def _owners(study: StudyMarket, given: str | Sequence[str]) -> list[str]:
    everyone = {party.id: party for party in study.scenario.agenda.market.participants}
    known = {*everyone, *(party.owner for party in everyone.values())}
    names = [
        part.strip()
        for name in map(str, given if isinstance(given, list | tuple | set) else [given])
        for part in ([name] if name in known else name.split(","))
    ]
    for name in names or [""]:
        if name in study.owners:
            continue
        if name in everyone and (firm := everyone[name].firm):
            raise InputError(
                f"{name} belongs to {firm}, which bids for all its plants; probe {firm}"
            )
        if name in known:
            raise InputError(
                f"{name} has no choice of output here, so nothing to lie about; "
                f"probe {some(list(study.owners)) or 'a market with producers'}"
            )
        raise InputError(unknown("producer", name, study.owners))
    return sorted(names) if isinstance(given, set) else list(dict.fromkeys(names))


def best_reply_to(scenario: Scenario, owner: str, period: str | int | None = None) -> Replayed:
    """The most that one owner could earn while the others keep the scenario's strategies.

    It runs in this process, and raises InputError unless the owner's honest session settles.
    """
    study = replace(StudyMarket.of(scenario, period, None), players=frozenset([owner]))
    owners, honest = _owners(study, [owner]), study.play({})
    if honest.status != "settled":
        raise InputError(f"with {owner} honest, the market does not settle: {honest.reason}")
    return searched(study, owners, honest)


class _Probing:
    """One probe at work. Each step adds to `_found`."""

    def __init__(self, given: StudyMarket, owners: list[str]) -> None:
        self._given, self._owners, self._plants = given, owners, given.holdings(owners)
        market = given.market
        self._study = study = budget.with_study_draws(given)
        self._found = Probe(
            *("aborted", market.name, market.mechanism, "", " + ".join(owners)),
            *(study.label, market.seed, "it was stopped before the honest session ended"),
            owners=tuple(owners),
            **assumptions(study, study.periods),
        )
        self._notes = list(study.notes)
        self._parts = study.parts()
        # What has come in so far: the best reply in each part of the run, and the simple lies.
        self._replies: dict[int, Replayed] = {}
        self._points: dict[Move, ProbePoint] = {}

    def drafts(self, workers: Workers) -> Drafts[Probe]:
        study, owners, plants = self._study, self._owners, self._plants
        yield self._draft
        [honest] = workers.map([partial(study.play, {})], "honest")
        self._notes += honest.notes
        self._add(status=honest.status, process=honest.process, reason=honest.reason)
        if (before := settlement_of(honest)) is None:
            return
        profit = before.total(plants)
        self._add(honest_profit=profit, best_profit=profit, gain=0.0)
        noise = max(session_noise(honest, owners), 2 * before.total(plants, "error"))
        self._search(honest, profit + noise, workers)

        best = self._replies[0]
        moves, profit = self._best_so_far(noise + 1e-5 * abs(profit))
        if len(self._parts) > 1 or moves != best.moves:
            is_exact = all(reply.is_exact for reply in self._replies.values())
            is_exact &= moves == self._joined_moves()
            reply = BestReply(moves, profit, profit if is_exact else None)
            [best] = workers.map([partial(replayed, study, owners, reply, honest)], "the best lie")
        [details] = workers.map([partial(_details, study, plants, honest, best)], "the indices")
        self._notes += details.pop("notes")
        rests_on: set[Caveat] = details.pop("rests_on")
        if any(reply.was_cut_short for reply in self._replies.values()):
            rests_on.add("unfinished")
        self._add(rests_on=in_order(rests_on), exact=best.is_exact, **details)
        self._add(moves=best.moves, best_profit=best.profit, gain=best.gain)
        self._add(residual_demand=self._replies[0].curve if len(self._parts) == 1 else ())
        if budget.is_sampled(honest):
            self._notes += budget.draws_note(self._given)

        power = market_power(study, honest, workers, owners)
        if study.market.mechanism == "vcg" and self._found.producer in power.pivotal:
            rests_on.add("lost load")
        self._add(market_power=power, rests_on=in_order(rests_on))
        is_lone = plants == owners[:1] and len(owners) == 1
        is_sealed = issubclass(rules_class(study.market.mechanism), SealedBid)
        if is_sealed and is_lone and not (study.is_linked or study.unmodelled):
            self._add(expected=_expected(study, owners[0], self._notes, workers))

    def _search(self, honest: Result, least: float, workers: Workers) -> None:
        """The best replies, and beside them real sessions along each kind of simple lie."""
        study, owners, parts = self._study, self._owners, self._parts
        is_dear = study.is_linked and budget.clearing_budget(study, honest) < _AMPLE_SESSIONS
        count, zooms = (3, 0) if is_dear else (_CURVE_POINTS, 4)
        [grids] = workers.map([partial(_grids, study, owners, honest, count)], "honest")
        zoom, moves = Zoom(zooms, beside=3, peaks=2, least=least), [*chain(*grids)]
        workers.bar.foresee(len(parts) + len(moves) + 2 * zoom.beside * zooms * len(grids))
        tasks: list[Callable[[], Any]] = [
            *(partial(searched, p, owners, honest if p is study else None) for p in parts),
            *(partial(_point, study, owners, move) for move in moves),
        ]
        for k, found in workers.each(tasks, "trying lies"):
            if k < len(parts):
                self._replies[k] = found
            else:
                self._points[moves[k - len(parts)]] = found

        def profits(moves: Sequence[Move]) -> list[float]:
            new = [move for move in moves if move not in self._points]
            points = workers.map([partial(_point, study, owners, m) for m in new], "trying lies")
            self._points.update(zip(new, points, strict=True))
            found = (self._points[move].profit for move in moves)
            return [-math.inf if profit is None else profit for profit in found]

        for grid in grids:
            profit_curve(grid, profits, zoom)

    def _joined_moves(self) -> Moves:
        return scheduled(
            [
                in_period(self._replies[k].moves, t) if k in self._replies else {}
                for k, part in enumerate(self._parts)
                for t in range(len(part.periods))
            ]
        )

    def _best_so_far(self, noise: float) -> tuple[Moves, float]:
        """The searches' moves and profit, unless a simple lie is better by more than noise."""
        gains = (reply.gain * self._parts[k].hours for k, reply in self._replies.items())
        profit = (self._found.honest_profit or 0.0) + math.fsum(gains) / self._study.hours
        profits = {m: point.profit for m, point in self._points.items() if point.profit is not None}
        if max(profits.values(), default=-math.inf) <= profit + noise + 1e-5 * abs(profit):
            return self._joined_moves(), profit
        move = max(profits, key=profits.__getitem__)
        return dict.fromkeys(self._study.plants_of(self._owners), move), profits[move]

    def _add(self, **fields: Any) -> None:
        self._found = replace(self._found, **fields)

    def _draft(self) -> Probe:
        found, notes = self._found, list(self._notes)
        if found.honest_profit is not None and not found.plants:
            moves, profit = self._best_so_far(0.0)
            found = replace(
                found, moves=moves, best_profit=profit, gain=profit - found.honest_profit
            )
        if unsettled := sum(point.profit is None for point in self._points.values()):
            notes.append(
                f"{unsettled} of {len(self._points)} sessions did not settle, and count as no "
                "gain; each point gives its reason"
            )
        return replace(
            found,
            best=next(iter(found.moves.values()), None),
            total_gain=None if found.gain is None else found.gain * found.hours,
            points=tuple(self._points[m] for m in sorted(self._points, key=_in_curves)),
            notes=tuple(dict.fromkeys(notes)),
        )


def _in_curves(move: Move) -> tuple[int, str, float]:
    return get_args(Kind).index(move.strategy), str(replace(move, value=0.0)), move.value


def _grids(study: StudyMarket, owners: list[str], honest: Result, count: int) -> list[list[Move]]:
    problem = Problem(outcomes_for(study, honest), owners, {}, 0.0)
    plants = problem.plants
    grids = lie_grids(problem, plants, count) + three_part_grids(problem, plants, count // 2 + 1)
    # A markup of no cost is no lie, and not worth a dear session.
    is_free = count < _CURVE_POINTS and not any(map(problem.dearest, plants))
    return [grid for grid in grids if not (is_free and grid[0].strategy == "markup")]


def _point(study: StudyMarket, owners: Sequence[str], move: Move) -> ProbePoint:
    moves = dict.fromkeys(study.plants_of(owners), move)
    result = study.replay(moves)
    if (found := settlement_of(result)) is None:
        return ProbePoint(move.strategy, move.value, result.status, reason=result.reason)
    total = partial(found.total, study.holdings(owners))
    price = found.total(moves, "price") / len(moves)
    return ProbePoint(
        *(move.strategy, move.value, result.status, total("mw"), price),
        *(total("payment"), total("error") or None, total("profit")),
    )


def _details(
    study: StudyMarket, plants: list[str], honest: Result, best: Replayed
) -> dict[str, Any]:
    """The fields of a probe that need the true costs, which only a worker builds."""
    before, after = settlement_of(honest), settlement_of(best.result)
    assert before is not None and after is not None
    schedule = [
        ScheduleRow(
            label,
            _plant_result(plant, before.periods[t], after.periods[t]),
            honest.periods[t].participant(plant).level_mwh,
            best.result.periods[t].participant(plant).level_mwh,
            in_period(best.moves, t).get(plant),
        )
        for t, label in enumerate(study.labels if honest.periods else ())
        for plant in plants
        if plant in before.periods[t].awards and plant in after.periods[t].awards
    ]
    return {
        "plants": tuple(_plant_result(p, before, after) for p in plants if p in before.awards),
        "schedule": tuple(schedule),
        "gain_error": before.total(plants, "error") + after.total(plants, "error") or None,
        "honest_lerner": lerner(study, honest, plants),
        "best_lerner": lerner(study, best.result, plants),
        "rests_on": caveats(study, best.moves, best.result),
        "notes": cap_note(study),
    }


def _plant_result(plant: str, honest: Settlement, best: Settlement) -> PlantResult:
    one, other = honest.awards[plant], best.awards[plant]
    return PlantResult(plant, one.mw, one.price, one.profit, other.mw, other.price, other.profit)


def _expected(
    study: StudyMarket, plant: str, notes: list[str], workers: Workers
) -> Expectation | None:
    try:
        points, zooms = (41, 2) if budget.has_quick_draws(study) else (11, 0)
        expected = expectation(study, plant, workers, points, zooms)
    except (InputError, Infeasible, NoEquilibrium) as error:
        notes.append(f"there is no expectation over the priors: {error}")
        return None
    if bare := without_priors(study):
        notes.append(
            f"the expectation takes the cost of {some(bare)} as uniform from 0 to the bid cap, "
            "for want of a prior; --prior makes it informative"
        )
    return expected
