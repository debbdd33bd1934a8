"""A scenario's lines, participants and reserves. An entry adds one, or changes the keys given."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.declaration import public_keys
from mechanisms.model.assets.plant import COMMITMENT_KEYS, Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from mechanisms.model.priors import Prior
from mechanisms.model.trading import Reserve
from nashgrid.files.builder import PlacedCost, ScenarioBuilder
from nashgrid.files.scenarios.private import read_cost_or_value, read_start_cost, read_strategy
from nashgrid.files.scenarios.validation import read_kind, require
from nashgrid.files.schema import (
    PRIVATE_KEYS,
    ConsumerEntry,
    DcLineEntry,
    LineEntry,
    LoadEntry,
    PartyEntry,
    ProducerEntry,
    ScenarioFile,
    StorageEntry,
)
from nashgrid.files.syntax.names import advice, quoted
from nashgrid.files.syntax.toml_file import Place

RAMP_KEYS = ("ramp_mw_per_h", "ramp_down_mw_per_h")
_POOL_BUS = "1"
_KINDS = {"producers": "producer", "storage": "storage", "consumers": "consumer", "loads": "load"}


def apply_grid(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    # Once buses are listed, a bus that only a line names is more likely a slip than a new bus.
    lines_imply_buses = not builder.buses and not content.buses
    refuse_repeats(top / "buses", content.buses or [])
    builder.buses |= dict.fromkeys(content.buses or ())
    for section, read in (("lines", _line), ("dc_lines", _dc_line)):
        lines = getattr(builder, section)
        for name, entry in (getattr(content, section) or {}).items():
            place = top / section / name
            if entry.remove:
                del lines[require(place, "line", name, lines)]
                continue
            line = lines[name] = read(builder, place, name, entry)
            if line.from_bus == line.to_bus:
                raise place.error(f"the line joins bus {quoted(line.to_bus)} to itself")
            if name in builder.lines and name in builder.dc_lines:
                raise place.error(f"the id {quoted(name)} is that of both a line and a DC line")
            for end, bus in (("from", line.from_bus), ("to", line.to_bus)):
                if lines_imply_buses:
                    builder.buses[bus] = None
                require(place / end, "bus", bus, builder.buses)
    if not builder.buses:
        named = (entry.bus for _, entries in _sections(content) for entry in entries.values())
        builder.buses[next(filter(None, named), _POOL_BUS)] = None
    for area, buses in (content.areas or {}).items():
        builder.areas = {bus: other for bus, other in builder.areas.items() if other != area}
        builder.areas |= {
            require(top / "areas" / area, "bus", b, builder.buses): area for b in buses
        }
    refuse_repeats(
        top / "areas", [bus for buses in (content.areas or {}).values() for bus in buses]
    )
    builder.base_mva = content.base_mva or builder.base_mva
    if content.references is not None:
        place = top / "references"
        refuse_repeats(place, content.references)
        builder.references = tuple(
            require(place, "bus", b, builder.buses) for b in content.references
        )


def apply_participants(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    for section, entries in _sections(content):
        for name, entry in entries.items():
            place = top / section / name
            if name in builder.participants and (taken := builder.kind_of(name)) != _KINDS[section]:
                taken_by = "store" if taken == "storage" else taken
                raise place.error(f"the id {quoted(name)} is already that of a {taken_by}")
            if entry.remove:
                builder.remove(require(place, _KINDS[section], name, builder.participants))
            elif isinstance(entry, LoadEntry):
                _apply_load(builder, place, name, entry)
            elif isinstance(entry, StorageEntry):
                _apply_store(builder, place, name, entry)
            else:
                _apply_chooser(builder, place, name, entry)
    for name in builder.dc_lines.keys() & builder.participants.keys():
        place = top / "dc_lines" / name if name in (content.dc_lines or ()) else top
        raise place.error(f"the id {quoted(name)} is that of both a participant and a DC line")
    if content.load_scale is not None:
        builder.load_scale *= content.load_scale
        for name in builder.loads:
            load = builder.participants[name]
            mw = (load.max_mw + load.shunt_mw) * content.load_scale - load.shunt_mw
            builder.participants[name] = replace(load, min_mw=mw, max_mw=mw)
    _put_in_order(builder, top / "order", content.order)


def apply_reserves(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    reserves = {reserve.id: reserve for reserve in builder.market_options.get("reserves", ())}
    for name, entry in (content.reserves or {}).items():
        place, given = top / "reserves" / name, entry.given("mw", "within_min", "shortfall_price")
        if entry.buses is not None:
            refuse_repeats(place / "buses", entry.buses)
            given["buses"] = tuple(
                require(place / "buses", "bus", bus, builder.buses) for bus in entry.buses
            )
        if entry.remove:
            del reserves[require(place, "reserve", name, reserves)]
        elif name in reserves or "mw" in given:
            reserves[name] = replace(reserves.get(name, Reserve(name, 0.0)), **given)
        else:
            raise place.error("`mw` is required")
        if entry.remove or "mw" in given:
            # A new size holds in every period, also in those of a case that had their own.
            builder.periods = tuple(
                replace(p, reserves_mw={k: mw for k, mw in p.reserves_mw.items() if k != name})
                for p in builder.periods
            )
    builder.market_options["reserves"] = tuple(reserves.values())


def refuse_repeats(place: Place, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise place.error(f"{quoted(name)} is listed twice")


def injection_range(
    place: Place, before: tuple[float, float], given: dict[str, float], consumes: bool
) -> tuple[float, float]:
    """A range after `min_mw` and `max_mw` are given. A consumer writes them as MW consumed."""
    low, high = (0.0 - before[1], 0.0 - before[0]) if consumes else before
    low, high = given.get("min_mw", low), given.get("max_mw", high)
    if low > high or low == math.inf or high == -math.inf:
        raise place.error(f"min_mw ({low:g}) must be no more than max_mw ({high:g}), and reachable")
    return (0.0 - high, 0.0 - low) if consumes else (low, high)


def _sections(content: ScenarioFile) -> list[tuple[str, dict[str, Any]]]:
    return [(name, getattr(content, name) or {}) for name in _KINDS]


def _line(builder: ScenarioBuilder, place: Place, name: str, entry: LineEntry) -> Line:
    given = entry.given()
    given.pop("remove", None)
    for angle in ("shift", "min_angle", "max_angle"):
        if f"{angle}_deg" in given:
            if f"{angle}_rad" in given:
                raise place.error(f"give {angle}_deg or {angle}_rad, not both")
            given[f"{angle}_rad"] = math.radians(given.pop(f"{angle}_deg"))
    if name in builder.lines:
        line = replace(builder.lines[name], **given)
    else:
        for field in ("from_bus", "to_bus", "reactance_pu"):
            if field not in given:
                cause = f"a new line needs `{field.removesuffix('_bus')}`"
                raise place.error(cause + _or_existing(name, list(builder.lines)))
        line = Line(name, **given)
    if not line.min_angle_rad <= line.max_angle_rad or math.inf in (
        line.min_angle_rad,
        -line.max_angle_rad,
    ):
        raise place.error("the angle limits allow no angle")
    if 0 < abs(line.reactance_pu) < 1e-15:
        raise (place / "reactance_pu").error("this is too small to compute with; write 0")
    return line


def _dc_line(builder: ScenarioBuilder, place: Place, name: str, entry: DcLineEntry) -> DcLine:
    given = entry.given(*public_keys(DcLine))
    before = builder.dc_lines.get(name)
    if "max_mw" in given and (before is None or before.min_mw == -before.max_mw):
        given.setdefault("min_mw", 0.0 - given["max_mw"])
    for field in () if before else ("from_bus", "to_bus", "max_mw"):
        if field not in given:
            cause = f"a new DC line needs `{field.removesuffix('_bus')}`"
            raise place.error(cause + _or_existing(name, list(builder.dc_lines)))
    line = replace(before, **given) if before else DcLine(name, **given)
    injection_range(place, (line.min_mw, line.max_mw), {}, consumes=False)
    return line


def _or_existing(name: str, existing: list[str]) -> str:
    return f"; to change one that exists, {advice(name, existing)}" if existing else ""


def _party(
    builder: ScenarioBuilder, place: Place, name: str, entry: PartyEntry, size: str
) -> Participant:
    """The participant that an entry changes or begins, at its bus."""
    if entry.bus is not None:
        if entry.bus not in builder.buses and not (builder.lines or builder.dc_lines):
            raise (place / "bus").error("no line reaches this bus; add [lines], or list `buses`")
        require(place / "bus", "bus", entry.bus, builder.buses)
    if name in builder.participants:
        party = builder.participants[name]
        return replace(party, bus=entry.bus or party.bus)
    for key in (size, "bus") if len(builder.buses) > 1 else (size,):
        if key not in entry.model_fields_set:
            inherited = [
                n for n in builder.participants if not _in_file(builder.places.get(n), place)
            ]
            raise place.error(f"`{key}` is required{_or_existing(name, inherited)}")
    builder.places[name] = place
    return Participant(name, entry.bus or next(iter(builder.buses)), 0.0, 0.0)


def _in_file(other: object, place: Place) -> bool:
    return isinstance(other, Place) and other.file is place.file


def _apply_load(builder: ScenarioBuilder, place: Place, name: str, entry: LoadEntry) -> None:
    party = _party(builder, place, name, entry, "mw")
    mw = party.max_mw if entry.mw is None else 0.0 - entry.mw
    shunt_mw = entry.shunt_mw or (0.0 if entry.given("mw", "shunt_mw") else party.shunt_mw)
    builder.participants[name] = replace(party, min_mw=mw, max_mw=mw, shunt_mw=shunt_mw)
    builder.loads.add(name)


def _apply_store(builder: ScenarioBuilder, place: Place, name: str, entry: StorageEntry) -> None:
    party = _party(builder, place, name, entry, "max_mw")
    if party.storage is None:
        if entry.given("capacity_mwh").get("capacity_mwh") is None:
            raise place.error("`capacity_mwh` is required")
        builder.costs[name] = PlacedCost(Polynomial((0.0, 0.0)), place)
    before = party.storage or Storage(0.0)
    given = entry.given(*public_keys(Storage))
    # What took its default from another key goes on following that key.
    if before.final_mwh == before.initial_mwh:
        given.setdefault("final_mwh", given.get("initial_mwh", before.final_mwh))
    store = replace(before, **given)
    bounds = [(key, "capacity_mwh") for key in ("initial_mwh", "final_mwh", "min_mwh", "max_mwh")]
    for key, top in (*bounds, ("min_mwh", "max_mwh"), ("final_mwh", "max_mwh")):
        mwh, most_mwh = getattr(store, key), getattr(store, top)
        if None not in (mwh, most_mwh) and mwh > most_mwh:
            raise place.error(f"{key} ({mwh:g}) is above {top} ({most_mwh:g})")
    high = party.max_mw if entry.max_mw is None else entry.max_mw
    low = 0.0 - high if party.min_mw == -party.max_mw else party.min_mw
    low = low if entry.max_charge_mw is None else 0.0 - entry.max_charge_mw
    builder.participants[name] = replace(party, min_mw=low, max_mw=high, storage=store)
    _apply_private(builder, place, name, entry)


def _apply_chooser(
    builder: ScenarioBuilder, place: Place, name: str, entry: ProducerEntry | ConsumerEntry
) -> None:
    party = _party(builder, place, name, entry, "max_mw")
    consumes = isinstance(entry, ConsumerEntry)
    given = entry.given("min_mw", "max_mw")
    if "max_mw" in given:
        builder.out_of_service.discard(name)
    low, high = injection_range(place, (party.min_mw, party.max_mw), given, consumes)
    party = replace(party, min_mw=low, max_mw=high)
    if consumes:
        builder.consumers.add(name)
    if (prior := getattr(entry, "prior", None)) is not None:
        party = replace(party, prior=read_kind(place / "prior", prior, Prior))
    if isinstance(entry, ProducerEntry):
        party = _with_public_fields(party, entry)
        _check_commitment(place, party, entry)
    builder.participants[name] = party
    _apply_private(builder, place, name, entry)


def _with_public_fields(party: Participant, entry: ProducerEntry) -> Participant:
    given = entry.given(*public_keys(Participant))
    if "energy_mwh" in given:
        # A new budget is for each horizon, unless it says otherwise.
        given.setdefault("energy_over_h", None)
    party = replace(party, **given)
    # An unlimited fall is still worth saying beside a limited rise.
    if party.ramp_mw_per_h not in (None, math.inf):
        given.pop("ramp_down_mw_per_h", None)
    lifted: dict[str, Any] = {key: None for key, limit in given.items() if limit == math.inf}
    return replace(party, **lifted)


def _check_commitment(place: Place, party: Participant, entry: ProducerEntry) -> None:
    for key in entry.given(*COMMITMENT_KEYS, "start_cost") if party.min_mw < 0 else ():
        raise (place / key).error("a plant that can also consume is never switched on or off")
    if party.initial_h == 0:
        raise (place / "initial_h").error(
            "0 is neither on nor off; give hours on, or minus hours off"
        )
    for key in ("start_mw", "stop_mw"):
        if (mw := getattr(party, key)) is not None and mw < party.min_mw:
            cause = f"{mw:g} MW is below min_mw ({party.min_mw:g}), so it could never {key[:-3]}"
            raise (place / key).error(cause)
    if party.initial_h is not None and (mw := party.initial_mw) is not None:
        if party.initial_h < 0 and mw:
            raise (place / "initial_mw").error(
                f"initial_h says that it is off, so not at {mw:g} MW"
            )
        if party.initial_h > 0 and mw < party.min_mw:
            cause = (
                f"initial_h says that it is on, and {mw:g} MW is below min_mw ({party.min_mw:g})"
            )
            raise (place / "initial_mw").error(cause)


def changed_ramps(
    party: Participant, before: tuple[float, float] | None, given: dict[str, float]
) -> tuple[float, float]:
    """A period's rise and fall. A fall that the plant does not state follows the rise."""
    rise, fall = before or party.ramps_mw_per_h
    follows = party.ramp_down_mw_per_h is None and rise == fall
    rise = given.get("ramp_mw_per_h", rise)
    return rise, given.get("ramp_down_mw_per_h", rise if follows else fall)


def _apply_private(
    builder: ScenarioBuilder,
    place: Place,
    name: str,
    entry: ProducerEntry | ConsumerEntry | StorageEntry,
) -> None:
    given = entry.given(*PRIVATE_KEYS)
    if cost := read_cost_or_value(place, given.get("cost"), given.get("value")):
        builder.costs[name] = PlacedCost(*cost)
    if given.get("start_cost") is not None:
        builder.start_costs[name] = read_start_cost(place / "start_cost", given["start_cost"])
    if given.get("strategy") is not None:
        builder.strategies[name] = read_strategy(place / "strategy", given["strategy"])


def _put_in_order(builder: ScenarioBuilder, place: Place, order: list[str] | None) -> None:
    if order is None:
        order = builder.usual_order()
    refuse_repeats(place, order)
    for name in order:
        require(place, "participant", name, builder.participants)
    if missing := builder.participants.keys() - set(order) - builder.out_of_service:
        raise place.error(f"every participant must be listed, and {quoted(min(missing))} is not")
    parties = builder.participants
    builder.participants = {name: parties[name] for name in dict.fromkeys([*order, *parties])}
