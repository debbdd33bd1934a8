"""A lower bound on the best reply over linked periods, by lies that differ from hour to hour.

Every figure comes from a real session. One lie throughout gives a profit in each period, and the
best of each are put together. A store or a linked plant is also planned as a monopolist would
plan it: the price at each output is measured in every period, and the schedule that earns most
within its own links is solved for.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.dispatch.physics import matrix
from mechanisms.dispatch.programs.program import ABSENT, Program, Term
from nashgrid.studies.moves import Move, Moves, in_period, scheduled
from nashgrid.studies.search.bilevel import solve_mixed
from nashgrid.studies.search.outcomes import Settlement, outcomes_for, without
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem
from nashgrid.studies.search.simple_lies import AMPLE, best_simple_lie

# In sessions: the least for a coarse grid of simple lies.
_FEWEST = 20
_LEVELS, _MOST_ROUNDS, _FEWEST_ROUNDS, _PLAN_NODES = 4, 10, 3, 50


def hour_by_hour(problem: Problem, sessions: int, standing: Moves) -> BestReply:
    plants, periods = problem.plants, range(len(problem.study.periods))
    best = problem.better(problem.reply({}), standing)
    by_size = sorted(plants, key=lambda plant: -problem.study.plants[plant].capacity_mw)
    linked = [plant for plant in by_size if problem.study.plants[plant].is_linked]
    can_plan = problem.pricing in ("bus price", "bus price and rent") and len(periods) > 1
    planned = linked[: max(sessions // AMPLE, 1)] if can_plan else []
    if sessions >= AMPLE or len(planned) < len(plants):
        problem.allow(max(sessions // 2, _FEWEST))
        best = best_simple_lie(problem, plants, best)
        for plant in by_size if len(plants) > 1 and sessions >= AMPLE else ():
            best = best_simple_lie(problem, [plant], best)
        problem.allow(1)
        best = problem.better(best, _best_of_each_period(problem))
    for plant in planned:
        rounds = min(max(sessions // 8, _FEWEST_ROUNDS), _MOST_ROUNDS * problem.refine)
        problem.allow(2)
        best = problem.better(best, _Planner(problem, plant, best).moves(rounds))
    is_open = sessions >= AMPLE and len(planned) < len(plants)
    problem.allow(sessions // 2 if is_open else 0)
    for group in ([plants] if len(plants) > 1 else []) + [[plant] for plant in by_size]:
        for period in periods if len(periods) > 1 else ():
            best = best if problem.is_spent else best_simple_lie(problem, group, best, period)
    return BestReply(best.moves, best.profit)


def _best_of_each_period(problem: Problem) -> Moves:
    """Of the sessions so far, the moves that earned most in each period. Links may spoil that."""
    by_period = []
    for t in range(len(problem.study.periods)):
        profits = np.array(
            [found.periods[t].total(problem.holdings) for _, found in problem.played]
        )
        trials, _ = problem.played[int(np.argmax(profits >= profits.max() - problem.tolerance))]
        by_period.append(in_period({p: m for p, m in trials.items() if isinstance(m, Move)}, t))
    return scheduled(by_period)


class _Planner:
    """With its links lifted, the plant's output can be tried in each period by itself."""

    def __init__(self, problem: Problem, plant: str, start: BestReply) -> None:
        self._problem, self._plant, self._start = problem, plant, start
        self._party = party = problem.study.plants[plant]
        study = problem.study.alone()
        free = replace(
            party, storage=None, energy_mwh=None, energy_over_h=None, initial_mw=None, kind=None
        )
        parties = [
            replace(free, ramp_mw_per_h=None, ramp_down_mw_per_h=None).with_range(
                p.min_mw, p.max_mw
            )
            if p.id == plant
            else p
            for p in study.scenario.agenda.market.participants
        ]
        periods = tuple(
            replace(p, ramps_mw_per_h={k: v for k, v in p.ramps_mw_per_h.items() if k != plant})
            for p in study.periods
        )
        study = study.with_market(participants=tuple(parties)).with_periods(periods)
        if study.market.mechanism == "network":
            # The same prices, with no negotiation.
            study = study.with_options(mechanism="nodal").with_market(rent=None)
        if not (study.scenario.agenda.linked_plants or study.unmodelled):
            study = study.with_options(horizon=1)
        self._free, self._parts = study, [outcomes_for(part) for part in study.parts()]
        # By period, the owners' profit at each output seen.
        self._profits: list[dict[float, float]] = [{} for _ in study.periods]

    def moves(self, rounds: int) -> Moves:
        """The owners' moves with the best schedule found."""
        found, party = self._problem.settlement(self._start.moves), self._party
        assert found is not None
        plan = [own.total([self._plant], "mw") for own in found.periods]
        levels = np.linspace(party.idle_mw, (party.min_mw, party.max_mw), _LEVELS)
        for mw in np.unique(levels).tolist():
            if not self._problem.is_spent:
                self._try([Move("output", mw)] * len(plan))
        tried: dict[tuple[float, ...], float] = {}
        hours = [period.hours for period in self._free.periods]
        for last in [False] * rounds + [True]:
            seen = self._try([Move("output", mw) for mw in plan])
            tried[tuple(plan)] = float(np.dot(hours, [profit for _, _, profit in seen]))
            if last or self._problem.is_spent:
                break
            self._look_round(plan, [price for _, price, _ in seen])
            plan = self._solve() or plan
        outputs = [{self._plant: Move("output", mw)} for mw in max(tried, key=tried.__getitem__)]
        return {**self._start.moves, **scheduled(outputs)}

    def _look_round(self, plan: Sequence[float], prices: Sequence[float]) -> None:
        """How far each planned output could go at its price, and halfway to its neighbours."""
        cap, sides = self._free.bid_cap, [1 if mw >= 0 else -1 for mw in plan]
        claims = (
            p - side * MARGIN * (abs(p) or 1.0) for p, side in zip(prices, sides, strict=True)
        )
        reached = self._try([Move("claim", min(max(claim, -cap), cap)) for claim in claims], False)
        # Just short of a step in price, since at the step itself the price is the worse one.
        self._try([Move("output", mw * (1 - MARGIN)) for mw, _, _ in reached])
        near_mw = 10 * MARGIN * self._party.capacity_mw
        for side in (-1, 1):
            halves = []
            for mw, seen in zip(plan, self._profits, strict=True):
                gaps_mw = [gap for other in seen if (gap := side * (other - mw)) > near_mw]
                halves.append(Move("output", mw + side * min(gaps_mw, default=0.0) / 2))
            self._try(halves)

    def _try(self, moves: Sequence[Move], keep: bool = True) -> list[tuple[float, float, float]]:
        """Output, price and the owners' profit in each period."""
        problem, plant, seen = self._problem, self._plant, []
        others = {**problem.rivals, **without(self._start.moves, [plant])}
        trials = (in_period(others, t) | {plant: move} for t, move in enumerate(moves))
        periods: list[Settlement | None] = []
        for part in self._parts:
            count = len(part.study.periods)
            whole = part.of(scheduled([*islice(trials, count)]))
            periods += whole.periods if whole and whole.periods else [whole] * count
        for t, (profits, found) in enumerate(zip(self._profits, periods, strict=True)):
            if found is None:
                seen.append((0.0, 0.0, -np.inf))
                continue
            mw, profit = found.total([plant], "mw"), found.total(problem.holdings)
            if self._party.storage and mw < 0:
                # A store's cost is only of what it discharges.
                cost = self._free.cost(plant, t)
                profit += cost.value(mw) - cost.value(0.0)
            if keep:
                profits[round(mw, 9)] = profit
            seen.append((mw, found.total([plant], "price"), profit))
        return seen

    def _solve(self) -> list[float] | None:
        """The best schedule if profit ran straight between the outputs seen."""
        if not all(self._profits):
            return None
        party, study = self._party, self._problem.study
        stretches = [
            (t, *left, *right)
            for t, seen in enumerate(self._profits)
            for left, right in pairwise(sorted(seen.items()) * (1 if len(seen) > 1 else 2))
        ]
        table, hours = np.array(stretches), np.array([period.hours for period in study.periods])
        period, ends_mw, profit = table[:, :1].astype(np.intp), table[:, 1::2], table[:, 2::2]
        program, count = Program(), len(hours)
        chosen = program.variables("chosen", len(table), 0, 1, integer=True)
        weight = program.variables("weight", ends_mw.shape, 0, 1, cost=-profit * hours[period])
        program.constraints("ends", [(1, weight[:, 0]), (1, weight[:, 1]), (-1, chosen)], 0, 0)

        def by_period(at_ends: Floats) -> Term:
            rows = np.broadcast_to(period, weight.shape).ravel()
            return matrix(
                at_ends.ravel(), rows, np.arange(weight.size), (count, weight.size)
            ), weight

        program.constraints("one output", [by_period(np.ones(weight.shape))], 1, 1)
        mw = program.variables("output", count)
        program.constraints("output", [by_period(ends_mw), (-1, mw)], 0, 0)
        horizon = np.arange(count) // self._problem.study.scenario.agenda.horizon
        if party.energy_mwh is not None:
            sums = matrix(hours, horizon, np.arange(count), (horizon[-1] + 1, count))
            over_h = party.energy_over_h
            share = np.minimum(np.bincount(horizon, hours) / over_h, 1) if over_h else 1.0
            program.constraints("budget", [(sums, mw)], high=share * party.energy_mwh)
        if store := party.storage:
            least_mwh = store.final_mwh * (np.diff(horizon, append=-1) != 0)
            most_mwh = store.capacity_mwh if store.max_mwh is None else store.max_mwh
            level = program.variables("level", count, least_mwh.clip(store.min_mwh), most_mwh)
            kept = np.array([store.kept_share(p.gap_h + p.hours) for p in study.periods])
            rates = (store.stored_mwh(side, 1.0) for side in ("charge", "discharge"))
            stored = by_period(-np.where(ends_mw < 0, *rates) * ends_mw * hours[period])
            start_mwh = kept * store.initial_mwh * (np.arange(count) == 0)
            terms: list[Term] = [(1, level), (-kept, np.append(ABSENT, level[:-1])), stored]
            program.constraints("level", terms, start_mwh, start_mwh)
        rise_mw, fall_mw = self._ramps_mw()
        start_mw = (party.initial_mw or 0.0) * (np.arange(count) == 0)
        ramp = [(1.0, mw), (-1.0, np.append(ABSENT, mw[:-1]))]
        program.constraints("ramp", ramp, start_mw - fall_mw, start_mw + rise_mw)
        values, _ = solve_mixed(program, _PLAN_NODES, gap=1e-4)
        return None if values is None else [*map(float, values[mw])]

    def _ramps_mw(self) -> Floats:
        """The most rise and the most fall into each period. After an absence it starts anywhere."""
        party, periods = self._party, self._problem.study.periods
        ramps_mw = np.transpose([period.ramp_mw(party) for period in periods])
        is_away = np.array([party.initial_mw is None, *(party.id in p.absent for p in periods)])
        return np.where(is_away[:-1] | is_away[1:], np.inf, ramps_mw)
