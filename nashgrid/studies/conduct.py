"""Carrying out any study: its workers, its time limit, Ctrl-C, and the files that it leaves."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from typing import TypeAlias, TypeVar

from mechanisms.errors import InputError, RunError
from nashgrid.studies.results import Study
from nashgrid.studies.views import writing
from nashgrid.studies.workers.pool import StudyOutOfTime, Workers, open_workers

S = TypeVar("S", bound=Study)
# A study at work. Before each step it gives the function that makes a result of all that it has.
Drafts: TypeAlias = Iterator[Callable[[], S]]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a study. `study` is what it had found, which is also written to `out`."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self.study = study


@dataclass(frozen=True)
class Conduct:
    """The arguments that every study takes. The time limit runs from when this is made."""

    workers: int | None
    scheduler: str | None
    progress: bool
    out: str | PathLike[str] | None
    time_limit_s: float | None
    started: float = field(default_factory=time.time)

    def __post_init__(self) -> None:
        limit = self.time_limit_s
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise InputError(f"the time limit must be a positive number of seconds, not {limit!r}")

    @property
    def deadline(self) -> float:
        return self.started + (self.time_limit_s or math.inf)

    def carry_out(self, work: Callable[[Workers], Drafts[S]]) -> S:
        draft, stopped_by = None, ""
        with writing(self.out) as write:
            try:
                with open_workers(
                    self.workers, self.scheduler, self.progress, self.deadline
                ) as pool:
                    for latest in work(pool):
                        draft = latest
                    if time.time() > self.deadline:
                        raise StudyOutOfTime
            except StudyOutOfTime:
                stopped_by = "time limit"
            except KeyboardInterrupt:
                if draft is None:
                    raise
                stopped_by = "interrupt"
            if draft is None:
                raise RunError("the time limit came before any result")
            write(found := replace(draft(), partial=bool(stopped_by), stopped_by=stopped_by))
        if stopped_by == "interrupt":
            raise Interrupted(found)
        return found
