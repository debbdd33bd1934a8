"""The best reply of a plant, a firm or a coalition, by the search that its mechanism allows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from nashgrid.studies.moves import Move, Moves
from nashgrid.studies.search.along_output import AlongOutput
from nashgrid.studies.search.bilevel import bilevel_reply
from nashgrid.studies.search.hourly import hour_by_hour
from nashgrid.studies.search.outcomes import without
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem
from nashgrid.studies.search.simple_lies import best_simple_lie, lie_grids, rival_prices
from nashgrid.studies.search.three_part_lies import best_three_part_lie

_WITH_CURVES = ("bus price", "bus price and rent", "as bid")
# Random starting points of a joint search, for each climb that it makes from one.
_DRAWN = 8


def best_reply(problem: Problem, most_clearings: int, standing: Moves | None = None) -> BestReply:
    """A search that is not exact starts no new climb once `most_clearings` are spent."""
    abuse = None
    if problem.market.commitment == "optimal":
        abuse = best_three_part_lie(problem, most_clearings // 2)
    found = _searched(problem, most_clearings, standing or {})
    # Of two lies that pay alike, the one that shows how make-whole is gamed.
    if abuse and abuse.profit >= found.profit - problem.tolerance:
        found = abuse
    return (
        replace(found, bound=None) if problem.was_cut_short or problem.study.is_cut_off else found
    )


def _searched(problem: Problem, most_clearings: int, standing: Moves) -> BestReply:
    how, best, is_lone = problem.pricing, problem.reply({}), len(problem.plants) == 1
    if _truth_is_dominant(problem):
        return replace(best, bound=best.profit)
    if problem.study.is_linked:
        return hour_by_hour(problem, most_clearings, standing)
    if problem.outcomes.takes_curves:
        if how in (*_WITH_CURVES, "quantity") and problem.meets_one_price:
            return AlongOutput(problem, problem.plants, {}).best()
        if how == "one price" and is_lone and problem.market.demand is None:
            return _undercut(problem)
        if how in _WITH_CURVES:
            if (best := bilevel_reply(problem)).bound is not None:
                return best
            # Where no line parts them, the plants do best to act as one.
            best = problem.better(best, AlongOutput(problem, problem.plants, {}).best().moves)
    if is_lone:
        return best_simple_lie(problem, problem.plants, best)
    return _joint(problem, problem.outcomes.count + most_clearings, problem.better(best, standing))


def _truth_is_dominant(problem: Problem) -> bool:
    """The theorems are for one owner in one clearing, all of whose money follows from its bids."""
    study = problem.study
    return (
        problem.pricing == "truthful"
        and len(problem.owners) == 1
        and len(problem.holdings) == len(problem.plants)
        and len(study.periods) <= study.scenario.agenda.horizon
        and not study.unmodelled
        and all(problem.dearest(plant) <= study.bid_cap for plant in problem.plants)
    )


def _undercut(problem: Problem) -> BestReply:
    """Among flat bids, output changes only at a rival's price, so these are all that matter."""
    [plant], best = problem.plants, problem.reply({})
    (low, high), true = problem.claim_limits(plant), problem.supply[plant]
    prices = rival_prices(problem) | {problem.market.value_of_lost_load or high}
    for side, reach_mw, limit in ((1, true.max_mw, high), (-1, true.min_mw, low)):
        if side * reach_mw <= 0:
            continue
        for price in sorted({limit, *prices}, key=lambda price: -side * price):
            most_mw = true.best_mw(price)
            # No award at this price or a worse one could beat the best so far.
            if price * most_mw - true.value(most_mw) <= best.profit and side * most_mw >= 0:
                break
            for claim in (price, price - side * MARGIN * (abs(price) or 1.0)):
                if low <= claim <= high:
                    best = problem.better(best, {plant: Move("claim", claim)})
    is_exact = problem.study.max_markup is None and len(problem.holdings) == 1
    return replace(best, bound=best.profit if is_exact else None)


def _joint(problem: Problem, last_count: int, best: BestReply) -> BestReply:
    """Climb one plant at a time from many starts, since a lie may pay only with another."""
    best = best_simple_lie(problem, problem.plants, best)
    for moves in _starts(problem, best.moves):
        found = _climb(problem, problem.reply(moves), last_count)
        best = found if found.profit > best.profit + problem.tolerance else best
        if problem.outcomes.count >= last_count or problem.is_spent:
            break
    for plant in problem.plants:
        simpler = problem.reply(without(best.moves, [plant]))
        best = simpler if simpler.profit >= best.profit - problem.tolerance else best
    return BestReply(best.moves, best.profit)


def _starts(problem: Problem, first: Moves) -> Iterator[Moves]:
    yield first
    plants = problem.plants
    boldest = {
        plant: Move("claim", problem.claim_limits(plant)[problem.supply[plant].max_mw > 0])
        for plant in plants
    }
    fixed = [{}, boldest, *({plant: boldest[plant]} for plant in plants)]
    yield from sorted((m for m in fixed if m != first), key=lambda m: -problem.reply(m).profit)
    choices = {plant: [*chain(*lie_grids(problem, [plant]))] for plant in plants}
    random = np.random.default_rng(problem.market.seed)
    for _ in range(len(plants) * problem.refine):
        drawn = (
            {plant: own[random.integers(len(own))] for plant, own in choices.items()}
            for _ in range(_DRAWN)
        )
        yield max(drawn, key=lambda moves: problem.reply(moves).profit)


def _climb(problem: Problem, best: BestReply, last_count: int) -> BestReply:
    plants, unmoved, turn = problem.plants, 0, 0
    has_curves = problem.outcomes.takes_curves and problem.pricing in _WITH_CURVES
    while unmoved < len(plants) and (turn < len(plants) or problem.outcomes.count < last_count):
        if problem.is_spent:
            break
        plant, before = plants[turn % len(plants)], best
        if not has_curves:
            best = best_simple_lie(problem, [plant], best)
        for partners in _restatements(problem, best.moves, plant) if has_curves else ():
            best = problem.better(best, AlongOutput(problem, [plant], partners).best().moves)
            if best is not before:
                break
        turn, unmoved = turn + 1, unmoved + 1 if best is before else 1
    return best


def _restatements(problem: Problem, moves: Moves, plant: str) -> Iterator[Moves]:
    """The other plants' moves, then others to the same end that hold their prices or outputs.

    A ridge of the firm's profit runs one way or the other, so a climb stalls unless both are tried.
    """
    yield without(moves, [plant])
    if (found := problem.settlement(moves)) is None:
        return
    awards = {other: found.awards[other] for other in problem.plants if other != plant}
    prices = {o: float(np.clip(a.price, *problem.claim_limits(o))) for o, a in awards.items()}
    yield {other: Move("claim", price) for other, price in prices.items()}
    if problem.pricing != "as bid":
        yield {other: Move("output", award.mw) for other, award in awards.items()}
