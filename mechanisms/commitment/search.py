"""The search for the cheapest schedule: a relaxation, a first schedule near it, then branching."""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Bools, Floats
from mechanisms.commitment.solver import Found, Optimum, OutOfTime
from mechanisms.commitment.system import Day, SystemProgram
from mechanisms.errors import NoEquilibrium
from mechanisms.model.market import AuctionRules
from mechanisms.progress import Work

DEFAULT_GAP, DEFAULT_TIME_LIMIT_S = 1e-3, 600.0
# With no more on/off decisions than this, the default is to prove the optimum.
_FEW_DECISIONS = 200
# Of the gap that is asked for, the share that a quadratic cost's tangents may take.
_TANGENTS_SHARE = 0.1
# A line that the relaxation loads beyond this share is likely to bind in some schedule.
_WATCHED_LOADING = 0.9
_WHOLE = 1e-6


class Commitment(NamedTuple):
    """`on` is by participant. `cost` is on the search's segments, and no schedule beats `bound`."""

    on: Bools
    cost: float
    bound: float


def relative_gap(cost: float, bound: float) -> float:
    """The share of a cost that a bound leaves in doubt: none for round-off, and at most all."""
    doubt = cost - bound
    if not math.isfinite(doubt):
        return 1.0
    return 0.0 if doubt <= 1e-6 + 1e-12 * abs(cost) else doubt / max(abs(cost), doubt)


def wanted_gap(day: Day) -> float:
    offers, gap = day.offers, day.offers.fleet.market.auction.mip_gap
    if gap is None:
        return DEFAULT_GAP * bool((offers.may_be_on > offers.must_be_on).sum() > _FEW_DECISIONS)
    return gap


def time_limit_s(rules: AuctionRules) -> float:
    return rules.time_limit_s or DEFAULT_TIME_LIMIT_S


def search_program(day: Day, without: Bools | None = None) -> SystemProgram:
    offers = day.offers
    # No plant can be asked for more, and one that is nearly off must not be able to give much.
    most_mw = np.bincount(offers.fleet.market.period, np.abs(offers.min_mw)).max()
    most_mw += offers.reserves.need_mw.sum(axis=0).max()
    segments = offers.segments(_TANGENTS_SHARE * wanted_gap(day), 2 * most_mw + 1)
    return SystemProgram(day, segments, without=without)


class Search:
    """Stops at the market's gap or time limit."""

    def __init__(self, system: SystemProgram, work: Work, gap: float | None = None) -> None:
        self._system, self._work, offers = system, work, system.day.offers
        self._gap = wanted_gap(system.day) if gap is None else gap
        self._gap *= 1 - _TANGENTS_SHARE * offers.is_curved
        self._limit_s = time_limit_s(offers.fleet.market.auction)
        self._deadline = time.monotonic() + self._limit_s
        self._cost, self._bound = math.inf, -math.inf
        self.values: Floats | None = None

    def run(self) -> Commitment | None:
        """None if there is no schedule. Raises NoEquilibrium if time runs out before the first."""
        with suppress(OutOfTime):
            if (relaxed := self._system.relax(self._deadline)) is None:
                return None
            self._bound = relaxed.cost
            self._system.limit_overloads(relaxed.values, _WATCHED_LOADING)
            self._search_near(relaxed)
            while not self._is_done():
                self._branch()
        if self.values is not None:
            return Commitment(self.values[self._system.own.on] > 0.5, self._cost, self._bound)
        if self._bound == math.inf:
            return None
        raise NoEquilibrium(
            f"the search for who runs found no schedule in {self._limit_s:g} s; "
            "raise time_limit_s under [auction]"
        )

    def _search_near(self, relaxed: Optimum) -> None:
        """Keep what the relaxation has already decided, and search the rest (Berthold's RENS)."""
        decisions = self._system.decisions
        shares = relaxed.values[decisions]
        is_whole = np.abs(shares - shares.round()) <= _WHOLE
        if is_whole.all():
            return self._consider(Found(relaxed.cost, relaxed.values, relaxed.cost))
        if len(decisions) <= _FEW_DECISIONS:
            return None
        fleet = self._system.day.offers.fleet
        asset = fleet.asset[self._system.own.party[decisions]]
        is_kept = ~np.isin(asset, asset[~is_whole])
        found = self._system.solver.search(
            decisions,
            self._deadline,
            fixed=(decisions[is_kept], shares[is_kept].round()),
            is_enough=lambda cost, _: self._is_enough(cost, self._bound),
            mip_rel_gap=self._gap / 2,
            mip_max_nodes=200,
        )
        return self._consider(found)

    def _branch(self) -> None:
        system, closed = self._system, len(self._system.limited_lines)
        found = system.solver.search(
            system.decisions,
            self._deadline,
            start=self.values,
            is_enough=self._is_enough,
            mip_rel_gap=self._gap,
        )
        self._bound = max(self._bound, found.bound)
        self._consider(found)
        if len(system.limited_lines) == closed:
            # No line was in the way, so the solver stopped for a reason that still holds.
            self._deadline = -math.inf

    def _consider(self, found: Found) -> None:
        """Keep it if it is the best so far, once it is dispatched within every line's limit."""
        system, cost, values = self._system, found.cost, found.values
        if values is not None and system.limit_overloads(values):
            system.limit_overloads(values, _WATCHED_LOADING)
            on = values[system.decisions].round()
            system.solver.set_bounds(system.decisions, on, on)
            cost, values, *_ = system.relax() or (math.inf, None)
            system.solver.set_bounds(system.decisions, 0, 1)
        if cost < self._cost:
            self._cost, self.values = cost, values

    def _is_enough(self, cost: float, bound: float) -> bool:
        cost, bound = min(cost, self._cost), max(bound, self._bound)
        if cost == math.inf:
            return False
        self._work.gap = relative_gap(cost, bound)
        return self._work.gap <= self._gap

    def _is_done(self) -> bool:
        is_late = time.monotonic() >= self._deadline
        return self._is_enough(self._cost, self._bound) or is_late
