"""What a column's title means: a part of the time, or the id of something in the market."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

_END_HOURS = "hourending hourend hrend he"
# Each role's titles, without case, spaces or punctuation.
_TITLES = {
    "time": "time timestamp datetime start starttime timeutc intervalstart intervalstarttime "
    "intervalbeginning utctimestamp mtu from begin periodstart validfrom startutc",
    "end": "end endtime intervalend intervalending intervalendtime to until periodend validto "
    "endutc",
    "date": "date settlementdate operday operatingday deliverydate startdate",
    "end_date": "enddate",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": f"hour hourbeginning {_END_HOURS}",
    "minute": "minute",
    "period": "period settlementperiod tradingperiod",
    "label": "label",
    "hours": "hours duration durationh durationhours lengthh",
    "scale": "scale loadscale factor multiplier",
    "total_mw": "totalmw total totalload totalloadmw load loadmw demand demandmw mw",
    "id": "id name zone area region plant unit generator",
    "value": "value",
    "note": "note notes comment comments remark remarks description",
}
_ROLES = {title: role for role, titles in _TITLES.items() for title in titles.split()}
# Each role that gives an end, and the role that gives its start.
END_ROLES = {"end": "time", "end_date": "date"}
TIME_ROLES = ("time", "date", "year", "month", "day", "hour", "minute", "period", *END_ROLES)
_UNIT = re.compile(r"(?<![a-z/])([kmg])w(h?)(?![a-z])", re.IGNORECASE | re.ASCII)
_LAST_UNIT = re.compile(r"[\s_,/(\[]+(?:in )?([kmg]wh?)[)\]]?$", re.IGNORECASE | re.ASCII)
_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}


class Unit(NamedTuple):
    """A unit of power, or of energy in each period."""

    text: str
    megas: float
    is_energy: bool

    def mw(self, hours: float) -> float:
        return self.megas / hours if self.is_energy else self.megas


class Heading(NamedTuple):
    """A role, or else the id of a plant, load, line or area."""

    name: str
    is_id: bool = False

    def has_role(self, *roles: str) -> bool:
        return not self.is_id and self.name in roles


class Headers:
    """Tells what a column's title means.

    `ids` maps each title that names something to its id. `totals` allows a scale or a total.
    """

    def __init__(self, ids: Mapping[str, str], totals: bool) -> None:
        self.ids, self.totals = ids, totals
        counts = Counter(map(plain, ids))
        self._by_plain = {plain(t): name for t, name in ids.items() if counts[plain(t)] == 1}

    def find(self, title: str) -> Heading | None:
        bare = plain(title)
        if title in self.ids:
            return Heading(self.ids[title], is_id=True)
        if not bare:
            return None
        if name := self._by_plain.get(bare) or self._by_plain.get(bare.removesuffix("mw")):
            return Heading(name, is_id=True)
        if bare in _ROLES:
            return Heading(_ROLES[bare])
        # A time's title may end in its zone, as "Time (CET/CEST)" does.
        role = _ROLES.get(plain(re.sub(r"\([^()]*\)$", "", title)))
        return Heading(role) if role in ("time", "date", "hour", *END_ROLES) else None

    def without_unit(self, title: str) -> tuple[str, str] | None:
        """A title such as "wind [kW]" in its two parts, if it is known only without the unit."""
        unit = None if self.find(title) else _LAST_UNIT.search(title[:200])
        return (name, unit[1]) if unit and self.find(name := title[: unit.start()]) else None

    def choices(self) -> list[str]:
        roles = [role for role in _TITLES if self.totals or role not in ("scale", "total_mw")]
        return [*roles, *self.ids] if self.totals else [*self.ids, *roles]


def plain(title: str) -> str:
    # A % stays, so that "scale (%)" is not taken for a plain scale.
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFC", title).casefold())


def marks_ends(title: str) -> bool:
    ending = re.search(r"(?<![a-z])end(ing)?(?![a-z])|intervalend", title.casefold())
    return bool(ending) or plain(title) in f"{_END_HOURS} {_TITLES['end']}".split()


def ends_match(start: str, end: str) -> bool:
    """Whether two titles are those of a start and an end on one clock."""
    return marks_ends(end) and not marks_ends(start) and is_in_utc(start) == is_in_utc(end)


def unit_in(title: str) -> Unit | None:
    found = _UNIT.search(title)
    return Unit(found[0], _PREFIXES[found[1].lower()], bool(found[2])) if found else None


def is_in_utc(title: str) -> bool:
    return bool(re.search(r"(utc|gmt)(?! ?[-+−] ?0*[1-9])", title.casefold()))
