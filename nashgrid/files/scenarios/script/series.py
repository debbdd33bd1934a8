"""What a scenario's CSV files give: each period's loads, ranges, absences and costs."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from mechanisms.errors import InputError
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.market import Period
from nashgrid.files.builder import UNLIMITED_MW, PlacedCost, ScenarioBuilder
from nashgrid.files.scenarios.entries import RAMP_KEYS, changed_ramps
from nashgrid.files.scenarios.private import beside
from nashgrid.files.scenarios.script.loads import Loads, fixed_at
from nashgrid.files.schema import MAX_SCALE, CsvSection, ScenarioFile, SeriesEntry
from nashgrid.files.series.alignment import Slot, align
from nashgrid.files.series.headers import Headers
from nashgrid.files.series.sheet import Sheet
from nashgrid.files.series.window import Window
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.toml_file import Place

MAX_FIGURES = 5_000_000
_MW = ("MW", -UNLIMITED_MW, UNLIMITED_MW)
_UNITS = {
    "scale": ("%", 0.0, MAX_SCALE),
    "cost_scale": ("%", 0.0, MAX_SCALE),
    "status": ("status", 0.0, 1.0),
    **dict.fromkeys(("max_mw", "max_reverse_mw", *RAMP_KEYS), ("MW", 0.0, UNLIMITED_MW)),
}


class Feed(NamedTuple):
    place: Place
    gives: str
    sheet: Sheet
    # What multiplies its loads. Those of `loads_csv` stand as they are written.
    load_scale: float


@dataclass
class Script:
    """The figures of each period, by what they give and then by id. A total's id is empty."""

    place: Place
    labels: list[str]
    hours: list[float]
    gaps_h: list[float]
    figures: dict[str, dict[str, list[float]]] = field(default_factory=lambda: defaultdict(dict))
    places: dict[tuple[str, str], Place] = field(default_factory=dict)
    # By label, where the files have dates.
    starts: dict[str, datetime] = field(default_factory=dict)

    def named(self) -> set[str]:
        return {name for gives, name in self.places if gives != "area_load_mw"}

    def scheduled(self) -> set[str]:
        return {*self.figures["status"], *self.figures["mw"], *self.figures["min_mw"]}


def read_script(
    builder: ScenarioBuilder, top: Place, content: ScenarioFile, window: Window, zone: str | None
) -> Script:
    sections: list[tuple[Place, CsvSection]] = [
        (top / "series" / k, entry)
        for k, entry in enumerate(content.series or ())
        if entry.stage != "real-time"
    ]
    has_series = bool(sections)
    sections += [(top / "loads_csv", content.loads_csv)] if content.loads_csv else []
    feeds = [open_feed(builder, place, section, zone) for place, section in sections]
    place = top / ("series" if has_series else "loads_csv")
    with place.blame():
        slots, warnings = align([feed.sheet for feed in feeds], window, has_series)
    script = script_of(builder, place, feeds, slots)
    builder.warnings += warnings
    return script


def script_of(
    builder: ScenarioBuilder, place: Place, feeds: list[Feed], slots: list[Slot]
) -> Script:
    figure_count = len(slots) * sum(len(feed.sheet.columns) for feed in feeds)
    if "series" in place.keys and figure_count > MAX_FIGURES:
        cause = f"periods × columns is over the limit of {MAX_FIGURES:,}"
        raise place.error(f"{cause}; pick some periods with `start` and `end`")
    builder.warnings += [warning for feed in feeds for warning in feed.sheet.warnings]
    labels, hours, _, gaps_h = map(list, zip(*slots, strict=True))
    script = Script(place, labels, hours, gaps_h)
    for n, feed in enumerate(feeds):
        positions = [slot.positions[n] for slot in slots]
        for label, k in zip(script.labels, positions, strict=True):
            if starts := feed.sheet.timeline.starts:
                script.starts[label] = max(starts[k], script.starts.get(label, starts[k]))
        for column in feed.sheet.columns:
            gives, name = (feed.gives, column.name) if column.is_id else (column.name, "")
            if (gives, name) in script.places:
                raise feed.place.error(f"an earlier series gives the {gives} of {quoted(name)} too")
            with feed.place.blame():
                numbers = feed.sheet.numbers(column, positions, *_UNITS.get(gives, _MW))
            if gives in ("load_mw", "area_load_mw", "total_mw"):
                numbers = [mw * feed.load_scale for mw in numbers]
            script.figures[gives][name], script.places[gives, name] = numbers, feed.place
        if script.figures["total_mw"] and any(
            script.figures[gives] for gives in ("scale", "load_mw", "area_load_mw")
        ):
            cause = "a total cannot be given together with a scale or with single loads"
            raise feed.place.error(f"{feed.sheet.path}: {cause}")
    return script


def open_feed(
    builder: ScenarioBuilder, place: Place, section: CsvSection, zone: str | None
) -> Feed:
    gives = section.gives if isinstance(section, SeriesEntry) else "load_mw"
    headers = Headers(_ids(builder, place, gives), totals=gives == "load_mw")
    try:
        sheet = Sheet(beside(place, section.file), section, headers, zone)
    except InputError as error:
        cause = str(error)
        if any(
            f"{kind} {quoted(name)}" in cause
            for name in builder.names.values()
            for kind in ("column", "id", "role")
        ):
            cause = f'{cause.partition(";")[0]}; to use the case\'s names, say ids = "names"'
        raise place.error(cause) from None
    return Feed(place, gives, sheet, builder.load_scale if isinstance(section, SeriesEntry) else 1)


def _ids(builder: ScenarioBuilder, place: Place, gives: str) -> dict[str, str]:
    """What a column's title may be, and the id that it then means."""
    if gives == "area_load_mw":
        if not builder.areas:
            cause = "no area is known; add areas = { north = [1, 2], ... }, which lists their buses"
            raise (place / "gives").error(cause)
        areas = dict.fromkeys(builder.areas.values())
        return {area: area for area in areas} | {f"area {area}": area for area in areas}
    if gives == "load_mw":
        loads = Loads(builder).mw
        buses = {name.removeprefix("load"): name for name in loads if name[4:].isdigit()}
        return {name: name for name in loads} | {k: v for k, v in buses.items() if k not in loads}
    names = [name for name in builder.participants if name not in builder.loads]
    if gives == "status":
        names = [*builder.participants, *builder.lines, *builder.dc_lines]
    elif gives in ("min_mw", "max_mw", "max_reverse_mw"):
        names = [*(() if gives == "max_reverse_mw" else names), *builder.dc_lines]
    elif gives in RAMP_KEYS:
        names = builder.producers()
    return {name: name for name in names}


def scripted_periods(builder: ScenarioBuilder, script: Script) -> list[Period]:
    loads, figures = Loads(builder), script.figures
    loads_mw = figures["load_mw"] | spread_over_areas(builder, loads, script)
    scales = figures["scale"].get("", [1.0] * len(script.labels))
    for totals_mw in figures["total_mw"].values():
        scales = [loads.scale_to(script.places["total_mw", ""], mw) for mw in totals_mw]
    ranges_mw = _ranges_mw(builder, script)
    dc_ranges_mw = {
        name: ranges_mw.pop(name)
        for name in builder.dc_lines
        if name in ranges_mw and name not in builder.participants
    }
    ramped = {name: builder.participants[name] for key in RAMP_KEYS for name in figures[key]}
    _scale_costs(builder, script)
    periods = []
    for k, (label, hours) in enumerate(zip(script.labels, script.hours, strict=True)):
        out = [name for name, status in figures["status"].items() if not status[k]]
        absent = tuple(name for name in out if name in builder.participants)
        ranges = fixed_at({name: mw[k] for name, mw in loads_mw.items()})
        ranges |= {name: spans[k] for name, spans in ranges_mw.items()}
        lines_out = tuple(name for name in out if name not in builder.participants)
        ramps = {
            name: changed_ramps(
                party,
                None,
                {key: figures[key][name][k] for key in RAMP_KEYS if name in figures[key]},
            )
            for name, party in ramped.items()
        }
        periods.append(
            Period(
                label,
                hours,
                scales[k],
                loads.named,
                ranges,
                absent,
                lines_out,
                dc_ranges_mw={name: spans[k] for name, spans in dc_ranges_mw.items()},
                ramps_mw_per_h=ramps,
                gap_h=script.gaps_h[k],
            )
        )
    return periods


def spread_over_areas(
    builder: ScenarioBuilder, loads: Loads, script: Script
) -> dict[str, list[float]]:
    """By each load's own size. Loads with a column keep their figure, and shunts come on top."""
    spread, own_mw = {}, script.figures["load_mw"]
    for area, totals_mw in script.figures["area_load_mw"].items():
        parties = (builder.participants[name] for name in loads.mw)
        inside = [party for party in parties if builder.areas.get(party.bus) == area]
        for party in (party for party in inside if party.id in own_mw):
            totals_mw = [total - mw for total, mw in zip(totals_mw, own_mw[party.id], strict=True)]
        sharing = [party for party in inside if party.id not in own_mw]
        base_mw = math.fsum(-party.max_mw - party.shunt_mw for party in sharing)
        if base_mw <= 0 and any(totals_mw):
            cause = f"area {quoted(area)} has no load of its own to spread its figures over"
            raise script.places["area_load_mw", area].error(cause)
        for party in sharing:
            share = (-party.max_mw - party.shunt_mw) / (base_mw or 1.0)
            spread[party.id] = [share * mw + party.shunt_mw for mw in totals_mw]
    return spread


def _ranges_mw(builder: ScenarioBuilder, script: Script) -> dict[str, list[tuple[float, float]]]:
    """A capacity below a plant's usual minimum takes the minimum down with it."""
    figures, ranges_mw = script.figures, {}
    keys = ("mw", "max_mw", "min_mw", "max_reverse_mw")
    for name in {name: None for key in keys for name in figures[key]}:
        party = builder.participants.get(name) or builder.dc_lines[name]
        consumes = name in builder.consumers
        lows, highs = figures["min_mw"].get(name), figures["max_mw"].get(name)
        place = next(script.places[key, name] for key in keys if name in figures[key])
        if name in figures["max_reverse_mw"]:
            if lows:
                raise place.error(f"{quoted(name)} has both a `min_mw` and a `max_reverse_mw`")
            lows = [0.0 - mw for mw in figures["max_reverse_mw"][name]]
        if name in figures["mw"]:
            if lows or highs:
                raise place.error(f"{quoted(name)} has both a fixed `mw` and a limit")
            lows = highs = figures["mw"][name]
        low, high = (-party.max_mw, -party.min_mw) if consumes else (party.min_mw, party.max_mw)
        highs = highs or [high] * len(script.labels)
        spans = list(zip(lows or [min(low, mw) for mw in highs], highs, strict=True))
        for label, (low, high) in zip(script.labels, spans, strict=True):
            if low > high:
                raise place.error(f"{name} at {label}: min_mw ({low:g}) is above max_mw ({high:g})")
        ranges_mw[name] = [(0.0 - b, 0.0 - a) for a, b in spans] if consumes else spans
    return ranges_mw


def _scale_costs(builder: ScenarioBuilder, script: Script) -> None:
    for name, scales in script.figures["cost_scale"].items():
        place, base = script.places["cost_scale", name], builder.costs.get(name)
        if base is None or not isinstance(base.cost, Polynomial | PiecewiseLinear):
            raise place.error(f"{quoted(name)} has no cost in numbers or points to scale")
        builder.cost_changes[name] = {
            k: PlacedCost(_scaled(base.cost, scale), place)
            for k, (before, scale) in enumerate(zip([1.0, *scales], scales, strict=False))
            if scale != before
        }


def _scaled(cost: Polynomial | PiecewiseLinear, scale: float) -> Polynomial | PiecewiseLinear:
    if isinstance(cost, Polynomial):
        return Polynomial(tuple(scale * coefficient for coefficient in cost.coefficients))
    return PiecewiseLinear(tuple((mw, scale * value) for mw, value in cost.points))
