"""The ISO's market as one self-contained scenario file, with nothing private in it."""

import math
from dataclasses import MISSING, asdict, fields
from typing import Any

from iso_server.settings import Agenda
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.declaration import public_keys
from mechanisms.model.assets.plant import Participant
from mechanisms.model.grid import Line
from mechanisms.model.market import Market, Period
from nashgrid.files.scenarios.trading import trading_tables
from nashgrid.files.syntax.toml_file import FORMAT
from nashgrid.files.syntax.toml_text import pairs

_RESERVE_KEYS = ("mw", "within_min", "buses", "shortfall_price")
_PLANT_KEYS = tuple(public_keys(Participant))


def public_toml(agenda: Agenda) -> str:
    """The file that `read_public` reads back as exactly this agenda."""
    market, grid = agenda.market, agenda.market.grid
    producers, stores, consumers, loads = {}, {}, {}, {}
    firms: dict[str, dict[str, list[str]]] = {}
    for party in market.participants:
        if party.storage:
            stores[party.id] = _store(party) | _changed(party.storage)
            stores[party.id]["final_mwh"] = party.storage.final_mwh
        elif _is_load(party):
            loads[party.id] = {"bus": party.bus, "mw": 0.0 - party.max_mw} | _set(party, "shunt_mw")
        elif party.kind == "consumer" and not _set(party, "prior", *_PLANT_KEYS):
            consumed = {"min_mw": 0.0 - party.max_mw, "max_mw": 0.0 - party.min_mw}
            consumers[party.id] = {"bus": party.bus} | consumed
        else:
            producers[party.id] = _producer(party)
        if party.firm:
            firms.setdefault(party.firm, {"plants": []})["plants"].append(party.id)
    top = _top(market) | _set(market, "rent", "value_of_lost_load") | _set(agenda, "horizon")
    top |= _set(market, "commitment", "pricing")
    top |= _set(market, "redispatch")
    order = [party.id for party in market.participants]
    if order != [*producers, *stores, *consumers, *loads]:
        top["order"] = order
    tables = {
        "session": _changed(agenda.settings),
        "auction": _auction(market),
        "demand": _kind(market.demand) if market.demand else {},
        "reserves": {own.id: _set(own, *_RESERVE_KEYS) for own in market.reserves},
        "producers": producers,
        "storage": stores,
        "consumers": consumers,
        "firms": firms,
        "loads": loads,
        "lines": {line.id: _line(line) for line in grid.lines},
        "dc_lines": {line.id: _line(line) for line in market.dc_lines},
        **trading_tables(market),
    }
    parts = [f"# The public market: nothing in this file is private.\n{pairs(top)}"]
    parts += [f"[{name}]\n{pairs(table)}" for name, table in tables.items() if table]
    if agenda.periods != (Period(),):
        injects = any(p.max_mw >= 0 for p in market.participants if p.id in loads)
        parts += [f"[[periods]]\n{pairs(_period(period, injects))}" for period in agenda.periods]
    return "\n".join(parts)


def _top(market: Market) -> dict[str, object]:
    return {
        "format": FORMAT,
        "name": market.name,
        "mechanism": market.mechanism,
        "losses": market.losses,
        "seed": market.seed,
        "base_mva": market.grid.base_mva,
        "buses": market.grid.buses,
        "references": market.grid.references,
    }


def _changed(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults."""
    changed = {}
    for field in fields(record):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if (value := getattr(record, field.name)) != default:
            changed[field.name] = value
    return changed


def _set(record: Any, *names: str) -> dict[str, Any]:
    return {name: value for name, value in _changed(record).items() if name in names}


def _kind(record: Any) -> dict[str, Any]:
    return {"kind": record.kind} | asdict(record)


def _auction(market: Market) -> dict[str, Any]:
    prior = market.auction.default_prior
    return _changed(market.auction) | ({"default_prior": _kind(prior)} if prior else {})


def _is_load(party: Participant) -> bool:
    plain = party.kind in (None, "load") and not _set(party, "prior", "firm", *_PLANT_KEYS)
    return party.is_fixed and plain and (party.max_mw < 0 or party.kind == "load")


def _store(party: Participant) -> dict[str, Any]:
    entry = {"bus": party.bus, "max_mw": party.max_mw}
    return entry | ({} if party.min_mw == -party.max_mw else {"max_charge_mw": 0.0 - party.min_mw})


def _producer(party: Participant) -> dict[str, Any]:
    entry = {"bus": party.bus, "min_mw": party.min_mw, "max_mw": party.max_mw}
    entry |= _set(party, *_PLANT_KEYS)
    return entry | ({"prior": _kind(party.prior)} if party.prior else {})


def _line(line: Line | DcLine) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for name, value in _changed(line).items():
        # Degrees read better, but only some angles come back from them to the last digit.
        if name.endswith("_rad") and math.radians(round(math.degrees(value), 9)) == value:
            entry[name.replace("_rad", "_deg")] = round(math.degrees(value), 9)
        elif name != "id":
            entry[name.removesuffix("_bus")] = value
    return entry


def _period(period: Period, has_negative_loads: bool) -> dict[str, Any]:
    entry = {"label": period.label} | _changed(period)
    if period.real_time:
        entry["real_time"] = [*map(_changed, period.real_time)]
    if has_negative_loads and period.loads is None:
        entry["scale_injections"] = False
    return {"scaled_loads" if name == "loads" else name: value for name, value in entry.items()}
