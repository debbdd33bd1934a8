"""A scenario's zones, borders, contracts and transmission rights, as read and as written."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

from mechanisms.errors import some
from mechanisms.model.market import Market
from mechanisms.model.trading import DEMAND_ID, Border, Contract, Right
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios.script.periods import Layer, last_given
from nashgrid.files.scenarios.validation import require
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.toml_file import Place

_KEYS = {"from_zone": "from", "to_zone": "to", "from_bus": "from", "to_bus": "to"}


class _Entry(NamedTuple):
    """An entry's fields after every file, and where it was last written."""

    place: Place
    fields: dict[str, Any]

    def at(self, name: str) -> Place:
        return self.place / _KEYS.get(name, name)

    def needs(self, *names: str) -> None:
        for name in names:
            if name not in self.fields:
                raise self.place.error(f"it needs `{_KEYS.get(name, name)}`")


def apply_trading(builder: ScenarioBuilder, layers: list[Layer]) -> None:
    """Run once the grid and the parties are whole, since a later file may remove one."""
    options, areas = builder.market_options, builder.buses_by_area()
    zones, place = last_given(layers, "zones")
    if zones is None and options.get("mechanism") == "zonal" and len(areas) > 1:
        zones = options.get("zones") or areas
    if zones is not None:
        options["zones"] = {zone: tuple(buses) for zone, buses in zones.items()}
    _check_zones(builder, place)
    options["borders"] = _borders(builder, _entries(builder, layers, "borders"))
    options["contracts"] = tuple(
        _contract(builder, entry) for entry in _entries(builder, layers, "contracts")
    )
    options["rights"] = tuple(
        _right(builder, entry) for entry in _entries(builder, layers, "rights")
    )


def trading_tables(market: Market) -> dict[str, dict[str, Any]]:
    """The tables of the ISO's file."""
    has_areas = market.mechanism == "zonal" and len(market.areas) > 1
    tables: dict[str, dict[str, Any]] = {
        "zones": dict(market.zones or (market.areas if has_areas else {}))
    }
    for table in ("borders", "contracts", "rights"):
        tables[table] = {
            item.id: {_KEYS.get(k, k): v for k, v in _fields(item).items() if k != "id"}
            for item in getattr(market, table)
        }
    return tables


def _fields(item: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(item).items() if value is not None}


def _entries(builder: ScenarioBuilder, layers: list[Layer], table: str) -> list[_Entry]:
    """An entry adds one, or changes only the keys that it gives."""
    entries = {
        item.id: _Entry(layers[-1].top / table / item.id, _fields(item))
        for item in builder.market_options.get(table, ())
    }
    for top, content in layers:
        for name, entry in (getattr(content, table) or {}).items():
            place, given = top / table / name, entry.given()
            if given.pop("remove", False):
                del entries[require(place, table.removesuffix("s"), name, entries)]
            else:
                before = entries[name].fields if name in entries else {"id": name}
                entries[name] = _Entry(place, before | given)
    return list(entries.values())


def _check_zones(builder: ScenarioBuilder, place: Place) -> None:
    zone_of: dict[str, str] = {}
    for zone, buses in builder.market_options.get("zones", {}).items():
        if not buses:
            raise (place / zone).error("a zone needs at least one bus")
        for bus in buses:
            if require(place / zone, "bus", bus, builder.buses) in zone_of:
                cause = f"bus {quoted(bus)} is already in the zone {quoted(zone_of[bus])}"
                raise (place / zone).error(f"{cause}; a bus is in one zone")
            zone_of[bus] = zone
    if zone_of and (outside := [quoted(bus) for bus in builder.buses if bus not in zone_of]):
        raise place.error(f"no zone holds bus {some(outside)}; list every bus under [zones]")


def _borders(builder: ScenarioBuilder, entries: list[_Entry]) -> tuple[Border, ...]:
    options, borders = builder.market_options, dict[tuple[str, str], Border]()
    zones = options.get("zones") or builder.buses_by_area()
    for entry in entries:
        entry.needs("from_zone", "to_zone", "mw")
        if not zones:
            raise entry.place.error("there are no zones to have a border; list them under [zones]")
        one, other = (
            require(entry.at(end), "zone", entry.fields[end], zones)
            for end in ("from_zone", "to_zone")
        )
        if one == other:
            raise entry.place.error(f"the border joins the zone {quoted(one)} to itself")
        if (one, other) in borders:
            raise entry.place.error(f"{quoted(borders[one, other].id)} already limits this trade")
        borders[one, other] = Border(**entry.fields)
    return tuple(borders.values())


def _contract(builder: ScenarioBuilder, entry: _Entry) -> Contract:
    entry.needs("seller", "buyer", "mw", "strike")
    seller, buyer = _party(builder, entry, "seller"), _party(builder, entry, "buyer")
    if seller == buyer:
        raise entry.place.error(f"{quoted(seller)} is both the seller and the buyer")
    buses = {p.bus for p in builder.participants.values() if buyer in (p.id, p.firm)}
    if "bus" in entry.fields:
        buses = {require(entry.at("bus"), "bus", entry.fields["bus"], builder.buses)}
    if len(buses) > 1:
        raise entry.place.error(f"{quoted(buyer)} is at several buses, so the contract needs `bus`")
    return replace(Contract(**entry.fields), bus=next(iter(buses), None))


def _right(builder: ScenarioBuilder, entry: _Entry) -> Right:
    entry.needs("holder", "from_bus", "to_bus", "mw")
    _party(builder, entry, "holder")
    one, other = (
        require(entry.at(end), "bus", entry.fields[end], builder.buses)
        for end in ("from_bus", "to_bus")
    )
    if one == other:
        raise entry.place.error(f"the right runs from bus {quoted(one)} to itself")
    return Right(**entry.fields)


def _party(builder: ScenarioBuilder, entry: _Entry, role: str) -> str:
    name, parties = entry.fields[role], builder.participants
    known = [*parties, *(party.firm for party in parties.values() if party.firm)]
    if builder.market_options.get("demand"):
        known.append(DEMAND_ID)
    elif name == DEMAND_ID and name not in known:
        raise entry.at(role).error(f"{quoted(name)} stands for a demand curve, and there is none")
    return require(entry.at(role), "party", name, known)
