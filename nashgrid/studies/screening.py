"""Who could raise prices in this market, when, and for how much: every owner in every period."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from os import PathLike
from typing import Any, NamedTuple

from mechanisms.errors import some
from nashgrid.api import Source
from nashgrid.result import Result
from nashgrid.studies.conduct import Conduct, Drafts
from nashgrid.studies.measures.caveats import Caveat, assumptions, cap_note, caveats, in_order
from nashgrid.studies.measures.market_power import LineTest, MarketPower, line_tests, power_in
from nashgrid.studies.measures.welfare import competitive, ignores_lines
from nashgrid.studies.moves import HONEST, Moves, in_period
from nashgrid.studies.options import DemandOption, PriorOption, load_for_study
from nashgrid.studies.results import Owner, OwnerPeriod, Screen
from nashgrid.studies.search import budget
from nashgrid.studies.search.outcomes import outcomes_for, settlement_of
from nashgrid.studies.search.replay import searched
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers, open_workers

# The best replies share this many budgets of one probe, but each gets at least these clearings.
_BUDGETS, _FEWEST_CLEARINGS = 4, 26
# Owners that share a task share its clearings too.
_OWNERS_A_TASK = 5


def screen(
    source: Source,
    *,
    bid_cap: float | None = None,
    prior: PriorOption = None,
    demand: DemandOption = None,
    max_markup: float | None = None,
    refine: int = 1,
    period: str | int | None = "all",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Screen:
    """Each owner's indices of market power in each period, and what its best reply gains.

    One owner lies at a time, and the others keep the scenario's strategies. The arguments are as
    for `probe`.
    """
    conduct = Conduct(workers, scheduler, progress, out, time_limit)
    scenario = load_for_study(source, prior, demand, bid_cap, options)
    study = StudyMarket.of(scenario, "all" if period is None else period, max_markup, refine)
    study.refuse_manual_bids()
    study = budget.with_study_draws(replace(study, deadline=conduct.deadline))
    return conduct.carry_out(partial(_drafts, study))


class _Gain(NamedTuple):
    """One owner's in one part of the run. `by_period` is in $/h."""

    by_period: list[float]
    moves: Moves
    is_exact: bool
    rests_on: set[Caveat]


@dataclass
class _Part:
    """A part of the run as it stands, with each period's indices, and then the gains found."""

    played: Result
    power: list[MarketPower] = field(default_factory=list)
    lines: list[list[LineTest]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gains: dict[str, _Gain] = field(default_factory=dict)


def _drafts(study: StudyMarket, workers: Workers) -> Drafts[Screen]:
    parts, done = study.parts(), dict[int, _Part]()
    yield lambda: _screen(study, parts, done)
    size = 1 if parts[0].is_linked or len(parts) == 1 else _OWNERS_A_TASK
    workers.bar.foresee(len(parts) + sum(math.ceil(len(p.owners) / size) for p in parts))
    done.update(workers.each([partial(_indices, part) for part in parts], "indices"))
    groups = [
        (k, list(part.owners)[first : first + size])
        for k, part in enumerate(parts)
        if done[k].power
        for first in range(0, len(part.owners), size)
    ]
    share = _BUDGETS / max(sum(len(owners) for _, owners in groups), 8 * _BUDGETS)
    tasks = [partial(_gains, parts[k], owners, done[k].played, share) for k, owners in groups]
    for k, gains in workers.each(tasks, "best replies"):
        done[groups[k][0]].gains |= gains


def _indices(study: StudyMarket) -> _Part:
    part = _Part(played := study.play({}))
    if played.status != "settled":
        return part
    part.notes = [*played.notes, *cap_note(study)]
    # A design that ignores the lines does not say which are full.
    on_grid = competitive(study, "nodal") if ignores_lines(study, played) else played
    with open_workers(1, None, False) as here:
        part.power = [power_in(study, t, own, here) for t, own in enumerate(played.each_period)]
    periods = zip(study.markets, on_grid.each_period, study.labels, strict=False)
    part.lines = [line_tests(*period) for period in periods]
    return part


def _gains(
    study: StudyMarket, owners: Sequence[str], played: Result, share: float
) -> dict[str, _Gain]:
    """An owner is left out if the market does not settle with it honest."""
    allowance = study.refine * max(share * budget.clearing_budget(study, played), _FEWEST_CLEARINGS)
    shared, gains = outcomes_for(study, played), {}
    for owner in owners:
        own, honest, outcomes = study, played, shared
        if study.strategy(owner) != HONEST:
            own = replace(study, players=frozenset([owner]))
            honest = own.replay({})
            if honest.status != "settled":
                continue
            outcomes = outcomes_for(own, honest)
        best, plants = searched(own, [owner], honest, outcomes, allowance), own.holdings([owner])
        before, after = settlement_of(honest), settlement_of(best.result)
        assert before is not None and after is not None
        pairs = zip(before.periods, after.periods, strict=True)
        rests_on = caveats(own, best.moves, best.result)
        rests_on |= {"unfinished"} if best.was_cut_short else set()
        by_period = [then.total(plants) - now.total(plants) for now, then in pairs]
        gains[owner] = _Gain(by_period, best.moves, best.is_exact, rests_on)
    return gains


def _screen(study: StudyMarket, parts: Sequence[StudyMarket], done: dict[int, _Part]) -> Screen:
    firsts = list(accumulate((len(part.periods) for part in parts), initial=study.period + 1))
    settled = {k: done[k] for k in sorted(done) if done[k].power}
    cells: dict[str, list[OwnerPeriod]] = {}
    failing_hours, rests_on = dict[str, float](), dict[str, set[Caveat]]()
    for k, found in settled.items():
        for owner, gain in found.gains.items():
            rests_on.setdefault(owner, set()).update(gain.rests_on)
        for cell in _cells(parts[k], found, firsts[k]):
            cells.setdefault(cell.owner, []).append(cell)
        for period, tests in zip(parts[k].periods, found.lines, strict=False):
            for owner in {owner for test in tests for owner in test.failing}:
                failing_hours[owner] = failing_hours.get(owner, 0.0) + period.hours
    owners = [
        Owner(
            name,
            gain=math.fsum((cell.gain or 0.0) * cell.hours for cell in own),
            exact=len(settled) == len(parts) and all(cell.exact for cell in own),
            pivotal_hours=math.fsum(cell.hours for cell in own if cell.pivotal),
            failing_hours=failing_hours.get(name, 0.0),
            least_rsi=min((cell.rsi for cell in own if cell.rsi is not None), default=None),
            rests_on=in_order(rests_on.get(name, ())),
        )
        for name, own in cells.items()
    ]
    notes = [*study.notes, *(note for found in settled.values() for note in found.notes)]
    failed = {parts[k].label: done[k].played for k in sorted(done.keys() - settled.keys())}
    status, reason = next(
        ((own.status, own.reason) for own in failed.values()),
        ("aborted", "it was stopped before any period was played"),
    )
    if failed and settled:
        notes.append(f"periods that did not settle are left out: {some(list(failed))}; {reason}")
    if untested := [
        name for name, own in cells.items() if any(c.pivotal is None and c.rsi for c in own)
    ]:
        notes.append(f"in some periods, {some(untested)} had no test of being pivotal")
    seen = [period for k in settled for period in parts[k].periods]
    market = study.market
    return Screen(
        *("settled" if settled else status, market.name, market.mechanism, market.seed),
        reason="" if settled else reason,
        owners=tuple(sorted(owners, key=lambda owner: (-owner.gain, -owner.pivotal_hours))),
        periods=tuple(cell for own in cells.values() for cell in own),
        lines=tuple(test for own in settled.values() for tests in own.lines for test in tests),
        notes=tuple(dict.fromkeys(notes)),
        **assumptions(study, seen),
    )


def _cells(study: StudyMarket, found: _Part, first: int) -> Iterator[OwnerPeriod]:
    """An owner with no choice has nothing to lie about, and one that only buys has no indices."""
    for t, (label, power) in enumerate(zip(study.labels, found.power, strict=True)):
        indices = {own.owner: (own.rsi, own.pivotal, own.must_run_mw) for own in power.owners}
        for owner in dict.fromkeys([*indices, *study.owners]):
            when = owner, label, first + t, study.periods[t].hours
            where = indices.get(owner, (None, None, None))
            if gain := found.gains.get(owner):
                lie = in_period(gain.moves, t)
                yield OwnerPeriod(*when, *where, gain.by_period[t], gain.is_exact, lie)
            else:
                is_idle = owner not in study.owners
                yield OwnerPeriod(*when, *where, 0.0 if is_idle else None, is_idle, {})
