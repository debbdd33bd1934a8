"""A scenario's `start` and `end`: the times, or else the labels, between which it is played."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import quoted, unknown
from nashgrid.files.syntax.timestamps import read_stamps
from nashgrid.files.syntax.toml_file import Place


class Bound(NamedTuple):
    text: str
    place: Place

    def moment(self, starts: Sequence[datetime]) -> datetime:
        """A time with no offset is read on the rows' own clock."""
        moment = _dated(self.text)
        if moment is None:
            cause = (
                f"expected a date such as 2026-01-15 or 2026-01-15 18:00, not {quoted(self.text)}"
            )
            raise self.place.error(cause)
        if moment.tzinfo and not starts[0].tzinfo:
            raise self.place.error("it has an offset, but the rows have none; give a `time_zone`")
        if moment.tzinfo or not starts[0].tzinfo:
            return moment
        near = next((t for t in starts if t.replace(tzinfo=None) >= moment), starts[-1])
        return moment.replace(tzinfo=near.tzinfo)

    def position(self, labels: Sequence[str]) -> int:
        if self.text not in labels:
            raise self.place.error(unknown("period", self.text, labels))
        return labels.index(self.text)


class Window(NamedTuple):
    """The stretch of periods that a scenario keeps. `end` is the first time that is left out."""

    start: Bound | None = None
    end: Bound | None = None

    def moments(self, starts: Sequence[datetime]) -> tuple[datetime | None, datetime | None]:
        return self.start and self.start.moment(starts), self.end and self.end.moment(starts)

    def among(self, labels: Sequence[str], starts: Sequence[datetime] | None = None) -> list[int]:
        """The positions within the window. With no `starts`, the labels may be the times."""
        if not any(self):
            return list(range(len(labels)))
        if starts := starts or as_times(labels):
            first, last = self.moments(starts)
            chosen = [
                k for k, t in enumerate(starts) if (first or t) <= t and not (last and t >= last)
            ]
        else:
            begin = self.start.position(labels) if self.start else 0
            chosen = list(range(begin, self.end.position(labels) if self.end else len(labels)))
        if not chosen:
            raise self.empty(labels)
        return chosen

    def empty(self, labels: Sequence[str]) -> InputError:
        place = next(bound.place for bound in self if bound)
        return place.error(f"the window holds no period; they run from {labels[0]} to {labels[-1]}")


def _dated(text: str) -> datetime | None:
    with suppress(InputError):
        stamps = read_stamps([(0, text)], None)
        return stamps.moments[0] if stamps.dated else None
    return None


def as_times(labels: Sequence[str]) -> list[datetime] | None:
    moments = [moment for label in labels if (moment := _dated(label))]
    if len(moments) < len(labels):
        return None
    # Where only the repeated hour has an offset, the local clock serves for all.
    return moments if all(t.tzinfo for t in moments) else [t.replace(tzinfo=None) for t in moments]
