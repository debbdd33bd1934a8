"""Best replies in turn, until play rests, cycles or runs out of clearings."""

import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from mechanisms.model.costs import Supply
from nashgrid.studies.moves import Move, Moves
from nashgrid.studies.search.best_reply import best_reply
from nashgrid.studies.search.outcomes import Outcomes, Settlement, without
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem

Ending: TypeAlias = Literal["at rest", "cycle", "unfinished"]

# The share of its margin over cost that a player gives up to win output from a rival. With none,
# a price war would take millions of turns.
UNDERCUT = 0.05
# A reply's own search is this much finer than the gain that makes a player move.
_SEARCH_SHARE = 0.01
_MOST_UNFINISHED_STEPS = 24


@dataclass(frozen=True)
class Trajectory:
    """`profiles` holds the point of rest, each step of a cycle, or the later half of the play."""

    ending: Ending
    profiles: tuple[Moves, ...]
    # At rest: the most that a player could still gain, and whether no search was a lower bound.
    gain: float | None = None
    is_exact: bool = False


class BestReplyPlay:
    """A player moves only to gain over `rest_gain` $/h.

    Replies to honest rivals are published, and are found to within `tolerance` $/h.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        players: Sequence[str],
        rest_gain: float,
        tolerance: float,
        budget: int,
    ) -> None:
        self._outcomes, self._players, self._budget = outcomes, players, budget
        self._rest_gain, self._tolerance = rest_gain, tolerance
        self._replies: dict[tuple[str, frozenset[tuple[str, Move]]], BestReply] = {}

    def reply(self, player: str, profile: Moves) -> BestReply:
        problem = self._problem(player, profile)
        key = player, frozenset(problem.rivals.items())
        if key not in self._replies:
            own = {plant: profile[plant] for plant in problem.plants if plant in profile}
            share = self._budget // (8 * len(self._players))
            self._replies[key] = best_reply(problem, share, own)
        return self._replies[key]

    def play(self) -> Trajectory:
        """From honest play, in the players' order."""
        count, path = len(self._players), list[Moves]([{}])
        # Where on the path each profile stood when each player's turn came.
        seen: dict[tuple[frozenset[tuple[str, str]], str], int] = {}
        turn, content = 0, list[tuple[float, bool]]()
        while len(content) < count:
            profile, player = path[-1], self._players[turn % count]
            state = frozenset((plant, _rounded(move)) for plant, move in profile.items()), player
            if seen.setdefault(state, len(path) - 1) < len(path) - 1:
                return Trajectory("cycle", tuple(path[seen[state] : -1]))
            is_late = time.time() > self._outcomes.study.deadline
            if is_late or (turn >= count and self._outcomes.count >= self._budget):
                later = path[len(path) // 2 :]
                stride = -(-len(later) // _MOST_UNFINISHED_STEPS)
                return Trajectory("unfinished", tuple(later[::-stride][::-1]))
            turn += 1
            problem, reply = self._problem(player, profile), self.reply(player, profile)
            now = self._outcomes.of(profile)
            assert now is not None
            profit = now.total(problem.holdings)
            if reply.profit - profit <= max(self._rest_gain, _noise(problem, now)):
                content.append((max(reply.profit - profit, 0.0), reply.bound is not None))
                continue
            path.append({**problem.rivals, **self._decisive(problem, profile, reply)})
            content = []
        gains, exact = zip(*content, strict=True)
        return Trajectory("at rest", (path[-1],), max(gains), all(exact))

    def _problem(self, player: str, profile: Moves) -> Problem:
        rivals = without(profile, self._outcomes.study.owners[player])
        tolerance = max(_SEARCH_SHARE * self._rest_gain * bool(rivals), self._tolerance)
        return Problem(self._outcomes, [player], rivals, tolerance)

    def _decisive(self, problem: Problem, profile: Moves, reply: BestReply) -> Moves:
        """A reply that wins output undercuts by a clear step, if that keeps half of its gain."""
        now, then = self._outcomes.of(profile), problem.settlement(reply.moves)
        assert now is not None and then is not None
        if any(move.periods for move in reply.moves.values()):
            return reply.moves
        if abs(then.total(problem.plants, "mw")) <= abs(now.total(problem.plants, "mw")) + 1e-6:
            return reply.moves
        halfway = (now.total(problem.holdings) + reply.profit) / 2
        costs = {p: _mean_cost(problem.supply[p], then.awards[p].mw) for p in reply.moves}
        margin = sum(then.awards[p].payment - cost * then.awards[p].mw for p, cost in costs.items())
        shares = (UNDERCUT / problem.refine / 4**k for k in range(5))
        # A step gives up at least half its share of the margin, which rules the larger ones out.
        for share in (s for s in shares if s * margin / 2 <= reply.profit - halfway):
            moves = {p: _towards(move, costs[p], share) for p, move in reply.moves.items()}
            if problem.reply(moves).profit >= halfway:
                return moves
        return reply.moves


def _noise(problem: Problem, now: Settlement) -> float:
    """The $/h that sampling, or a bid a hair closer to a jump in price, could seem to gain."""
    has_jumps = problem.pricing != "quantity" or problem.market.value_of_lost_load is not None
    payment, error = (now.total(problem.holdings, figure) for figure in ("payment", "error"))
    return 2 * max(error, has_jumps * MARGIN * abs(payment))


def _mean_cost(true: Supply, mw: float) -> float:
    idle_mw = min(max(0.0, true.min_mw), true.max_mw)
    if abs(mw - idle_mw) <= 1e-9 * (true.max_mw - true.min_mw):
        return true.marginal(mw)
    return (true.value(mw) - true.value(idle_mw)) / (mw - idle_mw)


def _towards(move: Move, true_price: float, share: float) -> Move:
    """About this share of the way to the truth, on a fixed ladder so that play can recur."""
    truth = {"claim": true_price, "offer": true_price, "markup": 1.0}.get(move.strategy, move.value)
    if not (margin := move.value - truth):
        return move
    rung = round(math.log(abs(margin), 1 - share)) + 1
    return replace(move, value=truth + math.copysign((1 - share) ** rung, margin))


def _rounded(move: Move) -> str:
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.7e}", repr(move))
