"""A best reply played as a real session, which is what a study reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from nashgrid.result import Result
from nashgrid.studies.moves import Moves
from nashgrid.studies.search.best_reply import best_reply
from nashgrid.studies.search.budget import clearing_budget
from nashgrid.studies.search.outcomes import Outcomes, outcomes_for, settlement_of
from nashgrid.studies.search.problem import BestReply, Problem
from nashgrid.studies.study_market import StudyMarket

# A session must earn all but this share of what the outcome function promised.
_SHORTFALL = 1e-5
# Of the money that changes hands: the solvers' round-off, with room to spare.
_ROUND_OFF = 1e-8


@dataclass(frozen=True)
class Replayed:
    """With no moves, the result is the honest one."""

    moves: Moves
    result: Result
    profit: float
    gain: float
    is_exact: bool
    # The points seen of a residual demand curve, and whether the search ran out of clearings.
    curve: tuple[tuple[float, float], ...] = ()
    was_cut_short: bool = False


def searched(
    study: StudyMarket,
    owners: Sequence[str],
    honest: Result | None = None,
    outcomes: Outcomes | None = None,
    allowance: float = math.inf,
) -> Replayed:
    """The owners' best reply, played. Their honest session must settle.

    A search that has an `allowance` stops at that many clearings, wherever it stands.
    """
    honest = honest or study.play({})
    outcomes = outcomes or outcomes_for(study, honest)
    clearings = int(min(study.refine * clearing_budget(study, honest), allowance))
    before = outcomes.count
    problem = Problem(outcomes, owners, {}, search_tolerance(study, honest))
    problem.allow(allowance)
    reply = best_reply(problem, clearings)
    is_cut = problem.was_cut_short or outcomes.count - before >= clearings
    best = replayed(study, owners, reply, honest)
    return replace(best, curve=reply.curve, was_cut_short=is_cut and not best.is_exact)


def replayed(
    study: StudyMarket, owners: Sequence[str], reply: BestReply, honest: Result
) -> Replayed:
    """Falls back on the reply's spares, and at last on honesty."""
    plants = study.holdings(owners)
    before = settlement_of(honest)
    assert before is not None
    base = before.total(plants)
    enough = reply.profit - _SHORTFALL * abs(reply.profit) - session_noise(honest, owners)
    best = Replayed({}, honest, base, 0.0, False)
    for moves in {frozenset(m.items()): m for m in (reply.moves, *reply.spares) if m}.values():
        result = study.replay(moves)
        if (found := settlement_of(result)) is not None:
            profit, error = found.total(plants), found.total(plants, "error")
            if profit > max(best.profit, base + 2 * max(error, before.total(plants, "error"))):
                best = Replayed(moves, result, profit, profit - base, False)
        if best.profit >= enough:
            break
    return replace(best, is_exact=reply.bound is not None and best.profit >= enough)


def turnover(result: Result) -> float:
    """The mean $/h that sellers are paid, or their output's worth if that is more."""
    sums = (
        sum(
            max(abs(p.payment), abs(p.energy_payment or 0.0)) for p in each.participants if p.mw > 0
        )
        for each in result.each_period
    )
    return sum(sums) / len(result.each_period) or 1.0


def search_tolerance(study: StudyMarket, honest: Result) -> float:
    """The $/h within which a search takes two profits as equal."""
    noise = session_noise(honest, list(study.owners)) if study.is_linked else 0.0
    return max(_ROUND_OFF * turnover(honest), noise)


def session_noise(honest: Result, owners: Sequence[str]) -> float:
    """The $/h by which a negotiation's tolerance lets these owners' profits stray."""
    allowed = [party.allowed_gain for party in honest.participants if party.id in owners]
    allowed += [firm.allowed_gain for firm in honest.firms if firm.id in owners]
    return max(10 * sum(filter(None, allowed)), _ROUND_OFF * turnover(honest))
