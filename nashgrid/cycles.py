"""Whether repeated play has come to rest, or goes round."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nashgrid.result import Result

_FEWEST_TURNS = 3


@dataclass(frozen=True, slots=True)
class Cycle:
    """From play `first_play`, counted from 1, to the last, results recur every `length` plays.

    A length of 1 means that play is at rest.
    """

    first_play: int
    length: int

    def __str__(self) -> str:
        if self.length == 1:
            return f"play is at rest from play {self.first_play}"
        return (
            f"play does not come to rest: from play {self.first_play} it goes round a cycle "
            f"of {self.length} plays"
        )


def find_cycle(result: Result, tolerance: float = 1e-6) -> Cycle | None:
    """The shortest cycle in which a repeated play ends, or None if it ends in none.

    A cycle must turn three times and fill the last quarter of the plays. Two plays are alike if
    their status is, and every output and payment to within `tolerance` of the largest.
    """
    plays = [{p.id: (p.mw, p.payment) for p in play.participants} for play in result.periods]
    return shortest_cycle([play.status for play in result.periods], plays, tolerance)


def shortest_cycle(
    statuses: Sequence[str],
    plays: Sequence[Mapping[str, tuple[float, float]]],
    tolerance: float = 1e-6,
) -> Cycle | None:
    """As `find_cycle`, given each play's MW and payment by participant."""
    names = set[str]().union(*plays)
    figures = [x for play in plays for name in names for x in play.get(name, (0.0, 0.0))]
    states = np.reshape(figures, (len(plays), len(names), 2))
    slack = tolerance * np.abs(states).max(axis=(0, 1), initial=0.0)

    def alike(one: int, other: int) -> bool:
        close = (np.abs(states[one] - states[other]) <= slack).all()
        return statuses[one] == statuses[other] and bool(close)

    count, like_last = len(plays), (np.abs(states - states[-1:]) <= slack).all(axis=(1, 2))
    for length in (k for k in range(1, count // _FEWEST_TURNS + 1) if like_last[-1 - k]):
        # Each play is held to the last turn, so that a slow drift is not taken for rest.
        last_turn = first = count - length
        while first > 0 and alike(first - 1, last_turn + (first - 1 - last_turn) % length):
            first -= 1
        if count - first >= max(_FEWEST_TURNS * length, count / 4):
            return Cycle(first + 1, length)
    return None
