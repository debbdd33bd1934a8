"""A scenario's firms: who owns which plants, and each owner's one strategy."""

from dataclasses import replace
from fnmatch import fnmatchcase

from mechanisms.errors import InputError
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios.entries import refuse_repeats
from nashgrid.files.scenarios.private import read_strategy
from nashgrid.files.scenarios.validation import require
from nashgrid.files.schema import FirmEntry, ScenarioFile
from nashgrid.files.syntax.names import check_id, quoted, unknown
from nashgrid.files.syntax.toml_file import Place


def apply_firms(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    entries = content.firms or {}
    chosen = {name: e for name, e in entries.items() if e.given("plants", "area", "where")}
    # Plants are given up first, so that one file can move a plant between firms.
    regrouped = {*chosen, *(name for name, entry in entries.items() if entry.remove)}
    regrouped |= set(builder.firms if content.firms_by else ())
    for name, party in builder.participants.items():
        if party.firm in regrouped:
            builder.participants[name] = replace(party, firm=None)
    # A plant that a firm names is not for another's rule to take.
    named = {plant for entry in chosen.values() for plant in entry.plants or ()}
    for name, entry in chosen.items():
        place = top / "firms" / name
        if not entry.remove:
            builder.firms[name] = place
            _acquire(builder, place / "plants", name, _chosen(builder, place, entry, named))
    if content.firms_by:
        _group(builder, top / "firms_by", content.firms_by)
    for name, entry in entries.items():
        place = top / "firms" / name
        if entry.remove:
            del builder.firms[require(place, "firm", name, builder.firms)]
            builder.strategies.pop(name, None)
            continue
        if name not in builder.firms:
            raise place.error('a new firm needs `plants`, such as plants = ["g1", "g2"]')
        builder.firms[name] = place
        if entry.strategy is not None:
            builder.strategies[name] = read_strategy(place / "strategy", entry.strategy)


def check_firms(builder: ScenarioBuilder) -> None:
    """What only the last file can settle."""
    for name, place in builder.firms.items():
        if name in builder.participants or name in builder.dc_lines:
            kind = "participant" if name in builder.participants else "DC line"
            raise InputError(f"{place}: the id {quoted(name)} is already that of a {kind}")
    for name, party in builder.participants.items():
        if party.firm and name in builder.strategies:
            raise InputError(
                f"{builder.firms[party.firm]}: its plant {quoted(name)} has a strategy of its "
                "own, but a firm has one strategy for all its plants; give it to the firm"
            )


def _chosen(builder: ScenarioBuilder, place: Place, entry: FirmEntry, named: set[str]) -> list[str]:
    """The plants that it names, and the free ones that meet all its rules."""
    listed = entry.plants or []
    patterns = [p for p in listed if p not in builder.participants and {*p} & {*"*?["}]
    ids = [plant for plant in listed if plant not in patterns]
    if not (patterns or entry.area is not None or entry.where is not None):
        return ids
    free = [plant for plant in _unowned(builder) if plant not in named]
    if entry.area is not None:
        areas = _values(builder, place / "area", "area")
        require(place / "area", "area", entry.area, dict.fromkeys(builder.areas.values()))
        free = [plant for plant in free if areas.get(plant) == entry.area]
    for title, wanted in (entry.where or {}).items():
        cells = _values(builder, place / "where" / title, title)
        free = [
            p for p in free if p in cells and (cells[p] == wanted or fnmatchcase(cells[p], wanted))
        ]
    for pattern in patterns or ["*"]:
        if not any(fnmatchcase(plant, pattern) for plant in free):
            which = f"matches {quoted(pattern)}" if patterns else "meets this rule"
            raise place.error(f"no producer or store that is still without a firm {which}")
    return ids + [p for p in free if any(fnmatchcase(p, pattern) for pattern in patterns or ["*"])]


def _group(builder: ScenarioBuilder, place: Place, by: str) -> None:
    """A firm for each area or each value of a column, in place of a base scenario's firms."""
    values, named = _values(builder, place, by), {p.firm for p in builder.participants.values()}
    for plant in (plant for plant in _unowned(builder) if values.get(plant)):
        with place.blame():
            firm = check_id(f"area {values[plant]}" if by == "area" else values[plant])
        builder.firms[firm] = place
        _acquire(builder, place, firm, [plant])
        named.add(firm)
    for firm in builder.firms.keys() - named:
        del builder.firms[firm]
        builder.strategies.pop(firm, None)


def _unowned(builder: ScenarioBuilder) -> list[str]:
    return [
        name
        for name, party in builder.participants.items()
        if not party.firm and builder.kind_of(name) in ("producer", "storage")
    ]


def _values(builder: ScenarioBuilder, place: Place, title: str) -> dict[str, str]:
    """By plant: its area, or its cell in a column of `plants_csv`."""
    rows = builder.plant_columns
    if cells := {plant: row[title] for plant, row in rows.items() if title in row}:
        return cells
    if title == "area" and builder.areas:
        return {name: builder.areas.get(p.bus, "") for name, p in builder.participants.items()}
    if title == "area":
        raise place.error("no area is known; add areas = { north = [1, 2], ... }")
    if not rows:
        raise place.error(f"{quoted(title)} would be a column of plants_csv, but there is none")
    raise place.error(
        unknown("column", title, dict.fromkeys(t for row in rows.values() for t in row))
    )


def _acquire(builder: ScenarioBuilder, place: Place, firm: str, plants: list[str]) -> None:
    refuse_repeats(place, plants)
    for name in plants:
        party = builder.participants[require(place, "plant", name, builder.participants)]
        if name in builder.loads:
            raise place.error(f"{quoted(name)} is a fixed load, which no firm can own")
        if party.firm:
            raise place.error(f"{quoted(name)} already belongs to {quoted(party.firm)}")
        builder.participants[name] = replace(party, firm=firm)
