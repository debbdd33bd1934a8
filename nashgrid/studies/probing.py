"""Can a producer, a firm or a coalition game this market, and by how much?"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from mechanisms.errors import Infeasible, InputError, NoEquilibrium, some
from mechanisms.registry import rules_class
from mechanisms.sealed.auction import SealedBid
from nashgrid.api import Source
from nashgrid.files.syntax.names import unknown
from nashgrid.result import Result
from nashgrid.scenario import Scenario
from nashgrid.studies.measures.caveats import Caveat, assumptions, cap_note, caveats, in_order
from nashgrid.studies.measures.market_power import lerner, market_power
from nashgrid.studies.moves import Move
from nashgrid.studies.options import DemandOption, PriorOption, load_for_study
from nashgrid.studies.results import PlantResult, Probe, ProbePoint
from nashgrid.studies.search import budget
from nashgrid.studies.search.best_reply import best_reply
from nashgrid.studies.search.expected import Expectation, expectation, without_priors
from nashgrid.studies.search.outcomes import outcomes_for, settlement_of
from nashgrid.studies.search.problem import Problem, Reply
from nashgrid.studies.search.replay import Replayed, replayed, search_tolerance, session_noise
from nashgrid.studies.search.simple_lies import Zoom, lie_grids, profit_curve
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.views import writing
from nashgrid.studies.workers.pool import Workers, open_workers
from producer_client.producer import Recipe

_CURVE_POINTS = 20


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
    **options: Any,
) -> Probe:
    """The most that a producer or a firm can earn by lying, with claims up to the bid cap.

    Several names are a coalition, which shares its profit. The others keep the scenario's
    strategies. `bid_cap`, `prior` and `demand` add to the scenario, `max_markup` narrows the
    search and `refine` makes it finer. `source` and `options` are as for `run`. `workers` is a
    number of local processes, and `scheduler` a Dask address.
    """
    scenario = load_for_study(source, prior, demand, bid_cap).with_options(**options)
    study = StudyMarket.of(scenario, period, max_markup, refine)
    owners = _owners(study, producer)
    study = replace(study, players=frozenset(owners))
    for rival in study.owners:
        if isinstance(own := study.strategy(rival), Recipe) and own.name == "manual":
            raise InputError(f"{rival} bids by hand, and a probe plays hundreds of sessions")
    with writing(out) as write:
        with open_workers(workers, scheduler, progress) as pool:
            found = _probe(study, owners, pool)
        write(found)
    return found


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
    return _search(study, owners, honest).best


class _Search(NamedTuple):
    best: Replayed
    curve: tuple[tuple[float, float], ...]
    grids: list[list[Move]]
    is_cut_short: bool


def _probe(given: StudyMarket, owners: list[str], workers: Workers) -> Probe:
    market = given.market
    is_sealed = issubclass(rules_class(market.mechanism), SealedBid)
    study = given.with_auction(draws=budget.study_draws(given)) if is_sealed else given
    [honest] = workers.map([partial(study.play, {})], "honest")
    notes = list(dict.fromkeys([*study.notes, *honest.notes]))
    found = Probe(
        *(honest.status, market.name, market.mechanism, honest.process, " + ".join(owners)),
        *(study.label, market.seed, honest.reason),
        owners=tuple(owners),
        **assumptions(study),
    )
    if (before := settlement_of(honest)) is None:
        return replace(found, notes=tuple(notes))

    [search] = workers.map([partial(_search, study, owners, honest)], "the best reply")
    plants, best = study.holdings(owners), search.best
    noise = max(session_noise(honest, owners), 2 * before.total(plants, "error"))
    lies = _simple_lies(study, owners, search.grids, before.total(plants) + noise, workers)
    profits = {move: point.profit for move, point in lies.items() if point.profit is not None}
    if max(profits.values(), default=-math.inf) > best.profit + noise + 1e-5 * abs(best.profit):
        better = max(profits, key=profits.__getitem__)
        reply = Reply(dict.fromkeys(study.plants_of(owners), better), best.profit)
        [best] = workers.map([partial(replayed, study, owners, reply, honest)], "the best reply")
    power = market_power(study, honest, workers, owners)
    [details] = workers.map([partial(_details, study, plants, honest, best)], "the indices")

    rests_on: set[Caveat] = {*details.pop("rests_on")}
    rests_on |= {"unfinished"} if search.is_cut_short else set()
    rests_on |= (
        {"lost load"} if market.mechanism == "vcg" and found.producer in power.pivotal else set()
    )
    notes += details.pop("notes")
    if unsettled := len(lies) - len(profits):
        notes.append(
            f"{unsettled} of {len(lies)} sessions did not settle, and count as no gain; "
            "each point gives its reason"
        )
    if budget.is_sampled(honest):
        notes += budget.draws_note(given)
    expected = None
    if is_sealed and plants == owners[:1] and len(owners) == 1 and not study.is_linked:
        expected = _expected(study, owners[0], notes, workers)
    return replace(
        found,
        honest_profit=before.total(plants),
        best_profit=best.profit,
        gain=best.gain,
        best=next(iter(best.moves.values()), None),
        moves=best.moves,
        exact=best.is_exact,
        rests_on=in_order(rests_on),
        points=tuple(lies.values()),
        residual_demand=search.curve,
        expected=expected,
        market_power=power,
        notes=tuple(notes),
        **details,
    )


def _search(study: StudyMarket, owners: list[str], honest: Result) -> _Search:
    outcomes, clearings = outcomes_for(study), study.refine * budget.clearing_budget(study, honest)
    problem = Problem(outcomes, owners, {}, search_tolerance(study, honest))
    reply = best_reply(problem, clearings)
    return _Search(
        replayed(study, owners, reply, honest),
        reply.curve,
        lie_grids(problem, problem.plants, _CURVE_POINTS),
        reply.bound is None and outcomes.count >= clearings,
    )


def _simple_lies(
    study: StudyMarket, owners: list[str], grids: list[list[Move]], least: float, workers: Workers
) -> dict[Move, ProbePoint]:
    """Real sessions along each kind of lie, closer together at the peaks over `least` $/h."""
    zoom, played = Zoom(times=4, beside=3, peaks=2, least=least), dict[Move, ProbePoint]()

    def profits(moves: Sequence[Move]) -> list[float]:
        points = workers.map([partial(_point, study, owners, m) for m in moves], "trying lies")
        played.update(zip(moves, points, strict=True))
        return [-math.inf if point.profit is None else point.profit for point in points]

    workers.bar.foresee(sum(len(grid) + 2 * zoom.beside * zoom.times for grid in grids))
    return {move: played[move] for grid in grids for move in profit_curve(grid, profits, zoom)}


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
    pairs = {p: (before.awards[p], after.awards[p]) for p in plants if p in before.awards}
    return {
        "plants": tuple(
            PlantResult(p, one.mw, one.price, one.profit, other.mw, other.price, other.profit)
            for p, (one, other) in pairs.items()
        ),
        "gain_error": before.total(plants, "error") + after.total(plants, "error") or None,
        "honest_lerner": lerner(study, honest, plants),
        "best_lerner": lerner(study, best.result, plants),
        "rests_on": caveats(study, best.moves, best.result),
        "notes": cap_note(study),
    }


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
