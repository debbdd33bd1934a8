"""Mechanisms by name. Each side is imported on first use, so a producer loads no solver."""

from difflib import get_close_matches
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from mechanisms.errors import InputError
from mechanisms.exchange import Brief
from mechanisms.interface import Mechanism, Seat
from mechanisms.model.market import Market

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "nashgrid.mechanisms"


class Entry(NamedTuple):
    """A mechanism's two classes, or where they are, as `module:Class`.

    In `MECHANISMS` the module is below this package. Behind an entry point it is named in full.
    """

    rules: str | type[Mechanism]
    seat: str | type[Seat]


MECHANISMS = {
    "network": Entry("network.rules:NetworkMarket", "network.seat:NetworkSeat"),
    "pool-inelastic": Entry("pool.rules:InelasticPool", "pool.seat:InelasticSeat"),
    "pool-elastic": Entry("pool.rules:ElasticPool", "pool.seat:ElasticSeat"),
    "information-rent": Entry(
        "sealed.bayesian.information_rent:InformationRent", "sealed.seats:RentSeat"
    ),
    "optimal-auction": Entry(
        "sealed.bayesian.optimal_auction:OptimalAuction", "sealed.seats:RentSeat"
    ),
    "pay-as-bid": Entry("sealed.pay_as_bid:PayAsBid", "sealed.seats:PayAsBidSeat"),
    "nodal": Entry("sealed.nodal:Nodal", "sealed.seats:MarketPriceSeat"),
    "uniform": Entry("sealed.nodal:Uniform", "sealed.seats:MarketPriceSeat"),
    "zonal": Entry("sealed.zonal:Zonal", "sealed.seats:MarketPriceSeat"),
    "vcg": Entry("sealed.vcg:Vcg", "sealed.seats:VcgSeat"),
    "cournot": Entry("sealed.cournot:Cournot", "sealed.seats:CournotSeat"),
    "bertrand": Entry("sealed.pay_as_bid:Bertrand", "sealed.seats:BertrandSeat"),
}
# Where other classes play a built-in mechanism under one of its processes.
_BY_PROCESS = {
    ("vcg", "guided"): Entry("parallel.rules:NegotiatedVcg", "parallel.seat:ParallelSeat"),
}


def mechanism_names() -> list[str]:
    """Those built in, then those that installed packages declare."""
    return list(dict.fromkeys([*MECHANISMS, *sorted(point.name for point in _entry_points())]))


def check_name(name: str) -> None:
    if name not in MECHANISMS:
        _entry_point(name)


def rules_class(name: str, process: str = "") -> type[Mechanism]:
    found: type[Mechanism] = _find(name, process, "rules", Mechanism)
    return found


def seat_class(name: str, process: str = "") -> type[Seat]:
    found: type[Seat] = _find(name, process, "seat", Seat)
    return found


def rules_for(market: Market) -> Mechanism:
    return rules_class(market.mechanism)(market)


def seat_for(brief: Brief) -> Seat:
    return seat_class(brief.mechanism, brief.process)(brief)


def _find(name: str, process: str, side: str, base: type) -> Any:
    if name in MECHANISMS:
        built_in = _BY_PROCESS.get((name, process), MECHANISMS[name])
        return _load(getattr(built_in, side), "mechanisms.")
    point = _entry_point(name)
    about = f"the mechanism {name!r}, which its package declares as {point.value!r},"
    try:
        entry = point.load()
        found = _load(getattr(entry, side), "") if isinstance(entry, Entry) else None
    except Exception as error:
        raise InputError(f"{about} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{about} must be an Entry whose {side} is a subclass of {base.__name__}")
    return found


def _load(place: str | type, package: str) -> Any:
    if not isinstance(place, str):
        return place
    module, name = place.split(":")
    return getattr(import_module(package + module), name)


@cache
def _entry_point(name: str) -> "EntryPoint":
    """A failure is not cached, so a package that is installed later is found."""
    found = {point.value: point for point in _entry_points() if point.name == name}
    if len(found) > 1:
        raise InputError(
            f"several packages declare the mechanism {name!r}, as {' and '.join(sorted(found))}"
        )
    if not found:
        names = mechanism_names()
        nearest = get_close_matches(name.lower(), names, n=1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(names)}"
        raise InputError(f"unknown mechanism {name!r}; {advice}")
    return found.popitem()[1]


def _entry_points() -> "list[EntryPoint]":
    # Slow to import and to search, and a built-in mechanism needs neither.
    from importlib.metadata import entry_points

    return list(entry_points(group=ENTRY_POINT_GROUP))
