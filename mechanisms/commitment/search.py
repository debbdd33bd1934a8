"""The search for the cheapest schedule: a relaxation with cuts, a dive, then branching."""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Bools, Floats
from mechanisms.commitment.capacity_cuts import CapacityCuts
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
_WHOLE, _NEARLY_ON = 1e-6, 0.8
_CUT_ROUNDS = 5
# The decisions, and the nodes, of a search near the first schedule.
_NEIGHBOURHOOD = 500


class FoundCommitment(NamedTuple):
    """The best choice of who runs that a search found.

    `on` is by participant. `cost` is on the search's segments, and no schedule beats `bound`.
    """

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
        self._asset = offers.fleet.asset[system.own.party[system.decisions]]

    def run(self) -> FoundCommitment | None:
        """None if there is no schedule. Raises NoEquilibrium if time runs out before the first."""
        with suppress(OutOfTime):
            if (relaxed := self._system.relax(self._deadline)) is None:
                return None
            self._accept_relaxation(relaxed)
            if len(self._system.decisions) > _FEW_DECISIONS and not self._is_done():
                relaxations = self._tighten(relaxed)
                self._dive(relaxations[-1])
                self._search_near(relaxations)
            while not self._is_done():
                self._branch()
        if self.values is not None:
            return FoundCommitment(self.values[self._system.own.on] > 0.5, self._cost, self._bound)
        if self._bound == math.inf:
            return None
        raise NoEquilibrium(
            f"the search for who runs found no schedule in {self._limit_s:g} s; "
            "raise time_limit_s under [auction]"
        )

    def _accept_relaxation(self, relaxed: Optimum) -> None:
        self._bound = max(self._bound, relaxed.cost)
        self._system.limit_overloads(relaxed.values, _WATCHED_LOADING)
        if not _is_split(relaxed.values[self._system.decisions]).any():
            self._consider(Found(relaxed.cost, relaxed.values, relaxed.cost))

    def _tighten(self, relaxed: Optimum) -> list[Floats]:
        """Add cuts. Returns how far each plant was on in each of the relaxations."""
        system, cuts = self._system, CapacityCuts(self._system)
        relaxations = [relaxed.values[system.decisions]]
        while len(relaxations) <= _CUT_ROUNDS and cuts.add_broken(relaxed.values):
            if (tighter := system.relax(self._deadline)) is None:
                break
            self._accept_relaxation(relaxed := tighter)
            relaxations.append(relaxed.values[system.decisions])
        return relaxations

    def _dive(self, shares: Floats) -> None:
        """Turn on what is nearest to being on, and relax the rest again, until all is whole."""
        system, decisions = self._system, self._system.decisions
        low, high = np.zeros(len(decisions)), np.ones(len(decisions))
        relaxed = None
        while (is_split := _is_split(shares)).any():
            top = int(np.argmax(shares * is_split))
            is_top = (self._asset == self._asset[top]) & (shares >= shares[top] - _WHOLE)
            chosen = is_split & (is_top | (shares >= _NEARLY_ON))
            if self._deadline - time.monotonic() < self._limit_s / 2:
                # A rough schedule is better than none.
                chosen = is_split
            on = np.maximum(low, chosen | (shares >= 1 - _WHOLE))
            system.solver.set_bounds(decisions, on, high)
            if relaxed := system.relax(self._deadline):
                low = on
            else:
                # That left too much minimum output, so the plant that led there stays off.
                high[is_split & is_top] = 0.0
                system.solver.set_bounds(decisions, low, high)
                if (relaxed := system.relax(self._deadline)) is None:
                    break
            shares = relaxed.values[decisions]
        system.solver.set_bounds(decisions, 0, 1)
        if relaxed:
            self._consider(Found(relaxed.cost, relaxed.values, self._bound))

    def _search_near(self, relaxations: list[Floats]) -> None:
        """Keep what the relaxations and the best schedule agree on, and search the rest.

        Danna, Rothberg and Le Pape, "Exploring Relaxation Induced Neighborhoods".
        """
        if self._is_done():
            return
        system, decisions = self._system, self._system.decisions
        on = (relaxations[-1] if self.values is None else self.values[decisions]).round()
        is_open = (np.abs(np.array(relaxations) - on) > _WHOLE).any(axis=0)
        if (in_doubt := np.isin(self._asset, self._asset[is_open])).sum() <= _NEIGHBOURHOOD:
            is_open = in_doubt
        found = system.solver.search(
            system.whole,
            self._deadline,
            fixed=(decisions[~is_open], on[~is_open]),
            start=self.values,
            is_enough=lambda cost, _: self._is_enough(cost, self._bound),
            mip_rel_gap=self._gap / 3,
            mip_max_nodes=_NEIGHBOURHOOD,
        )
        self._consider(found)

    def _branch(self) -> None:
        system, closed = self._system, len(self._system.limited_lines)
        found = system.solver.search(
            system.whole,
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


def _is_split(shares: Floats) -> Bools:
    is_split: Bools = np.abs(shares - shares.round()) > _WHOLE
    return is_split
