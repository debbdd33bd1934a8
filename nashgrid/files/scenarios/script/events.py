"""Events, turned into each period's whole difference from the base market."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from mechanisms.model.market import Period
from nashgrid.files.builder import PlacedCost, ScenarioBuilder
from nashgrid.files.scenarios.entries import RAMP_KEYS, changed_ramps, injection_range
from nashgrid.files.scenarios.private import read_cost_or_value
from nashgrid.files.scenarios.validation import require
from nashgrid.files.schema import EventEntry
from nashgrid.files.syntax.names import quoted, unknown
from nashgrid.files.syntax.toml_file import Place

MAX_CHANGES = 5_000_000
# The changes that a period's figures do not tell from a series, so that it lists them in words.
_LISTED = ("max_mw", "min_mw", "mw", *RAMP_KEYS)
_CHANGES = {
    "line": ("status", "limit_mw", "max_mw", "min_mw"),
    "producer": ("status", "max_mw", "min_mw", *RAMP_KEYS, "cost"),
    "consumer": ("status", "max_mw", "min_mw", "value", "cost"),
    "load": ("status", "mw"),
    "storage": ("status", "max_mw", "min_mw", "cost"),
}


class _Change(NamedTuple):
    """One key of one line or participant, over the periods from `start` to before `end`."""

    kind: str
    name: str
    key: str
    value: Any
    start: int
    end: int
    place: Place


def apply_events(builder: ScenarioBuilder, events: list[tuple[Place, EventEntry]]) -> None:
    """Where events overlap, the one that began last holds; the earlier returns when it ends."""
    calendar = _Calendar(builder.periods)
    changes = [change for event in events for change in _changes(builder, calendar, *event)]
    starting, ending = defaultdict(list), defaultdict(list)
    for change in _absences_before_joining(changes, calendar.count) + changes:
        starting[change.start].append(change)
        ending[change.end].append(change)
    stacks: dict[tuple[str, ...], list[_Change]] = {}
    scripted = {name: dict(costs) for name, costs in builder.cost_changes.items()}
    periods, total = [], 0
    for k, period in enumerate(builder.periods):
        for change in starting[k]:
            stacks.setdefault(change[:3], []).append(change)
        told = dict.fromkeys(period.events)
        for change in starting[k] + ending[k]:
            stack = stacks.get(change[:3], [])
            while stack and stack[-1].end <= k:
                stack.pop()
            if not stack:
                stacks.pop(change[:3], None)
            if change.key in _LISTED:
                now = f"{stack[-1].value:g}" if stack else "as before"
                told[f"the {change.key} of {change.name} is {now}"] = None
            if change.key == "cost":
                _change_cost(builder, k, change, stack, scripted.get(change.name, {}))
        if (total := total + len(stacks)) > MAX_CHANGES:
            raise events[-1][0].error(f"periods × events is over the limit of {MAX_CHANGES:,}")
        changed = _changed(builder, period, [stack[-1] for stack in stacks.values()])
        periods.append(replace(changed, events=tuple(told)))
    builder.periods = tuple(periods)


class _Calendar:
    def __init__(self, periods: tuple[Period, ...]) -> None:
        self.count = len(periods)
        self._positions: dict[str, list[int]] = defaultdict(list)
        for k, period in enumerate(periods):
            # The time alone names "2026-01-15 18:00", if only one day has it.
            for name in {period.label, period.label.rpartition(" ")[2]}:
                if name == period.label or ":" in name:
                    self._positions[name].append(k)

    def find(self, place: Place, when: int | str, last: int) -> int:
        labelled = self._positions.get(str(when), [])
        if isinstance(when, int):
            if labelled and when - 1 not in labelled:
                cause = f"period number {when} is not the one labelled {when}"
                raise place.error(f'{cause}; write the label in quotes, as "{when}"')
            if not 1 <= when <= last:
                raise place.error(f"there is no period {when}; they run from 1 to {self.count}")
            return when - 1
        if not labelled:
            raise place.error(unknown("period", when, filter(None, self._positions)))
        if len(labelled) > 1:
            raise place.error(f"{quoted(when)} names {len(labelled)} periods; give a number")
        return labelled[0]


def _changes(
    builder: ScenarioBuilder, calendar: _Calendar, place: Place, event: EventEntry
) -> list[_Change]:
    subjects = event.given(*_CHANGES)
    if len(subjects) != 1:
        raise place.error(
            "an event names exactly one of line, producer, consumer, load and storage"
        )
    [(kind, name)] = subjects.items()
    known = [*builder.lines, *builder.dc_lines] if kind == "line" else builder.participants
    require(place / kind, kind, name, known)
    if kind != "line" and builder.kind_of(name) != kind:
        raise (place / kind).error(f"{quoted(name)} is a {builder.kind_of(name)}, not a {kind}")
    given = {k: v for k, v in event.given().items() if k not in (kind, "at", "until")}
    if not given or given.keys() - _CHANGES[kind]:
        raise place.error(f"an event changes a {kind}'s {' or '.join(_CHANGES[kind])}")
    if kind == "line" and name in builder.lines and given.keys() & {"min_mw", "max_mw"}:
        raise place.error(
            "only a DC line has a range; an event changes a line's status or limit_mw"
        )
    start, end = calendar.find(place / "at", event.at, calendar.count), calendar.count
    if event.until is not None:
        end = calendar.find(place / "until", event.until, calendar.count + 1)
        if end <= start:
            raise (place / "until").error("this must be a later period than `at`")
    given.pop("value", None)
    if cost := read_cost_or_value(place, event.cost, event.value):
        given["cost"] = PlacedCost(*cost)
    return [_Change(kind, name, key, value, start, end, place) for key, value in given.items()]


def _absences_before_joining(changes: list[_Change], count: int) -> list[_Change]:
    first: dict[tuple[str, str], _Change] = {}
    for change in sorted(changes, key=lambda change: change.start):
        if change.key == "status":
            first.setdefault(change[:2], change)
    for change in first.values():
        if change.value == "back":
            raise change.place.error(f'{quoted(change.name)} is "back", but was never "out"')
    return [
        c._replace(value="out", start=0, end=count) for c in first.values() if c.value == "joins"
    ]


def _change_cost(
    builder: ScenarioBuilder,
    period: int,
    change: _Change,
    stack: list[_Change],
    scripted: dict[int, PlacedCost],
) -> None:
    """`scripted` are the changes that a series gives, which an event overrides while it lasts."""
    if not stack and change.name not in builder.costs:
        raise change.place.error(f"{quoted(change.name)} has no cost of its own to return to")
    costs = builder.cost_changes.setdefault(change.name, {})
    if stack:
        for k in scripted.keys() & range(period, stack[-1].end):
            costs.pop(k, None)
        costs[period] = stack[-1].value
    else:
        before = [k for k in scripted if k <= period]
        costs[period] = scripted[max(before)] if before else builder.costs[change.name]


def _changed(builder: ScenarioBuilder, period: Period, changes: list[_Change]) -> Period:
    ranges_mw, limits_mw = dict(period.ranges_mw), dict(period.line_limits_mw)
    absent, lines_out = dict.fromkeys(period.absent), dict.fromkeys(period.lines_out)
    dc_ranges_mw, ramps = dict(period.dc_ranges_mw), dict(period.ramps_mw_per_h)
    bounds: dict[str, list[_Change]] = defaultdict(list)
    rates: dict[str, dict[str, float]] = defaultdict(dict)
    for change in changes:
        if change.key == "status" and change.value in ("out", "leaves"):
            (lines_out if change.kind == "line" else absent)[change.name] = None
        elif change.key == "limit_mw":
            limits_mw[change.name] = change.value
        elif change.key == "mw":
            ranges_mw[change.name] = (0.0 - change.value, 0.0 - change.value)
        elif change.key in ("min_mw", "max_mw"):
            bounds[change.name].append(change)
        elif change.key in RAMP_KEYS:
            rates[change.name][change.key] = change.value
    for name, given in rates.items():
        ramps[name] = changed_ramps(builder.participants[name], ramps.get(name), given)
    for name, ends in bounds.items():
        given = {end.key: end.value for end in ends}
        if ends[0].kind == "line":
            line = builder.dc_lines[name].within(math.inf, dc_ranges_mw.get(name))
            dc_ranges_mw[name] = injection_range(
                ends[-1].place, (line.min_mw, line.max_mw), given, False
            )
            continue
        party = builder.participants[name]
        before = ranges_mw.get(name, (party.min_mw, party.max_mw))
        if party.storage and "max_mw" in given and before[0] == -before[1]:
            given.setdefault("min_mw", 0.0 - given["max_mw"])
        ranges_mw[name] = injection_range(ends[-1].place, before, given, name in builder.consumers)
    return replace(
        period,
        ranges_mw=ranges_mw,
        absent=tuple(absent),
        lines_out=tuple(lines_out),
        line_limits_mw=limits_mw,
        dc_ranges_mw=dc_ranges_mw,
        ramps_mw_per_h=ramps,
    )
