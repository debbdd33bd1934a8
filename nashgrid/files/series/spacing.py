"""How long each row lasts, from its stated end or from the steps between the rows' times."""

from collections import Counter
from datetime import datetime, tzinfo
from itertools import groupby
from statistics import median_low
from typing import NamedTuple

from nashgrid.files.syntax.time_zones import HOUR, instants


class Spacing(NamedTuple):
    """Step k lies between rows k and k + 1."""

    steps_h: list[float]
    usual_h: float
    # Steps of over a day among hourly or finer rows, as between sample days.
    jumps: list[int]
    # Steps that look like missing rows, as opposed to a lasting change of interval.
    holes: list[int]

    def uneven(self) -> list[int]:
        jumps = set(self.jumps)
        return [k for k, h in enumerate(self.steps_h) if h != self.usual_h and k not in jumps]

    def lengths_h(self, at_end: bool, skip_holes: bool) -> list[float]:
        """A row beside a jump, or at an end of the file, lasts as long as its neighbour."""
        skipped = {*self.jumps, *(self.holes if skip_holes else ())}
        known = [None if k in skipped else h for k, h in enumerate(self.steps_h)]
        lengths_h, last_h = [], self.usual_h
        for step_h in [*(known[::-1] if at_end else known), None]:
            last_h = step_h or last_h
            lengths_h.append(last_h)
        return lengths_h[::-1] if at_end else lengths_h


def spacing(steps_h: list[float]) -> Spacing:
    short = [step_h for step_h in steps_h if step_h <= 24]
    is_fine = bool(short) and median_low(short) <= 1
    jumps = [k for k, step_h in enumerate(steps_h) if is_fine and step_h > 24]
    counts = Counter(short if is_fine else steps_h)
    usual_h = min(counts, key=lambda step_h: (-counts[step_h], step_h), default=1.0)
    holes: list[int] = []
    for step_h, group in groupby(range(len(steps_h)), steps_h.__getitem__):
        run = list(group)
        # A file may begin or end within a few rows of a change, such as from 30 to 5 minutes.
        is_change = (run[0] == 0 or run[-1] == len(steps_h) - 1) and 2 * usual_h < step_h <= 0.5
        # Days and months differ in length by less than this.
        is_long = step_h > 1.2 * usual_h and not (is_fine and step_h > 24)
        if is_long and len(run) < 3 and not is_change:
            holes += run
    return Spacing(steps_h, usual_h, jumps, holes)


def stated_length_h(
    start: datetime, end: datetime, following: datetime | None, zone: tzinfo | None
) -> float:
    """An end with no offset may be on either side of a change of the clocks."""
    if zone and not end.tzinfo:
        later = [t for t in instants(end, zone, at_end=True) if t > start]
        end = following if following in later else min(later, default=start)
    return (end.replace(tzinfo=end.tzinfo or start.tzinfo) - start) / HOUR


def gaps_h(steps_h: list[float], lengths_h: list[float], at_end: bool) -> dict[int, float]:
    """The hours that no row covers, by the position of the row before them."""
    pairs = enumerate(zip(steps_h, lengths_h[at_end:], strict=False))
    return {k: step - h for k, (step, h) in pairs if step > 1.001 * h and not is_calendar(step, h)}


def is_calendar(step_h: float, usual_h: float) -> bool:
    """Days differ in length when clocks change, and months always do."""
    return usual_h >= 23 and abs(step_h - usual_h) <= (73 if usual_h >= 671 else 1)
