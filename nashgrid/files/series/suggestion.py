"""A guess at the `columns` that would read a file. It is only ever shown, for a person to check."""

import re
from contextlib import suppress
from difflib import get_close_matches

from mechanisms.errors import InputError
from nashgrid.files.series.headers import (
    TIME_ROLES,
    Headers,
    ends_match,
    is_in_utc,
    marks_ends,
    plain,
    unit_in,
)
from nashgrid.files.series.table import FileRow
from nashgrid.files.syntax.timestamps import read_stamps

_SAMPLE_ROWS = 20_000
_MOST_LISTED = 12
_NUMERIC = re.compile(r"[-+−]?[\d.,' ]*\d[\d.,' ]*(?:[eE][-+]?\d+)?")
_MERITS = {
    r"demand|load|last|mw|value|^nd$": 2,
    r"actual|^rt|^mw$|^value$": 2,
    r"total": 1,
    r"forecast|residual|price|rrp|lmp|id$|type|flag": -4,
}


def suggest(header: FileRow, rows: list[FileRow], headers: Headers) -> dict[str, object]:
    """The keys to add, or none if no column looks like figures."""
    titled = {title: k for k, title in reversed(list(enumerate(header.cells))) if title}
    columns = {t: [row.cell(titled[t]) for row in rows[:_SAMPLE_ROWS]] for t in header.cells if t}
    times = _times(columns, headers)
    others = {title: cells for title, cells in columns.items() if title not in times}
    known = _known(list(others), headers)
    if known:
        unread = [title for title in others if title not in known]
        is_short = len(known) <= max(_MOST_LISTED, len(unread))
        return {"columns": times | known} if is_short else {"ignore": unread}
    numeric = [t for t, cells in others.items() if any(map(_NUMERIC.fullmatch, cells[:50]))]
    if not numeric or not (headers.totals or headers.ids):
        return {}
    by_merit = sorted(numeric, key=_merit)[::-1]
    # Of several titles that hold one id, such as its forecast and its output, the best stays.
    named = {_id_within(title, headers): title for title in reversed(by_merit[:_MOST_LISTED])}
    picks = {title: name for name, title in reversed(named.items()) if name}
    best = next(iter(picks), by_merit[0])
    ids = list(dict.fromkeys(headers.ids.values()))
    target = "total_mw" if headers.totals else ids[0] if len(ids) == 1 else "<its id>"
    units = {unit_in(title) for title in picks or [best]}
    unit = units.pop() if len(units) == 1 else None
    scale = {"multiply_by": unit.megas} if unit and unit.megas != 1 and not unit.is_energy else {}
    del others[best]
    whens = list(zip(*(columns[title] for title in times), strict=True))
    if not (by := _id_column(whens, others, headers)):
        return {"columns": times | (picks or {best: target}), **scale}
    zones = list(dict.fromkeys(others[by]))
    known = _known(zones, headers)
    picked = {} if len(known) == len(zones) else known or {zones[0]: target}
    return {"columns": times | {by: "id", best: "value"} | picked, **scale}


def _id_within(title: str, headers: Headers) -> str | None:
    """The id that a run of the title's words spells, or nearly, as in "Wind farm 1 (kW)"."""
    words = re.findall(r"[^\W_]+", title.casefold())[:_MOST_LISTED]
    runs = ["".join(words[i:j]) for j in range(len(words) + 1) for i in range(j)]
    ids = {plain(other): name for other, name in headers.ids.items() if not other.isdigit()}
    near = get_close_matches("".join(words[:1]), ids, 1, 0.8)
    return ids.get(max(ids.keys() & runs or near, key=lambda run: (len(run), run), default=" "))


def _known(titles: list[str], headers: Headers) -> dict[str, str]:
    found = {title: headers.find(title) for title in titles}
    return {title: column.name for title, column in found.items() if column and column.is_id}


def _merit(title: str) -> int:
    return sum(merit for sign, merit in _MERITS.items() if re.search(sign, title.casefold()))


def _times(columns: dict[str, list[str]], headers: Headers) -> dict[str, str]:
    stamped = []
    by_role: dict[str, str] = {}
    for title, cells in columns.items():
        column = headers.find(title)
        role = column.name if column and column.has_role(*TIME_ROLES) else None
        with suppress(InputError):
            stamps = read_stamps(
                [(0, cells[0])], "day-first" if _has_day_first(cells[0]) else "month-first"
            )
            if (
                stamps.dated
                and len({text[-11:] for text in cells if re.search(r":|T\d", text)}) > 1
            ):
                stamped.append(title)
            role = role or ("date" if stamps.dated else "time")
        if role is None and cells[0].isdigit():
            role = "hour" if re.search(r"hour|hr\b", title.casefold()) else None
            role = role or ("period" if re.search("period|interval", title.casefold()) else None)
        if role:
            by_role.setdefault(role, title)
    if stamped:
        start = min(stamped, key=lambda t: (not is_in_utc(t), marks_ends(t)))
        return {start: "time"} | dict.fromkeys(
            [t for t in stamped if ends_match(start, t)][:1], "end"
        )
    if "hour" in by_role:
        by_role.pop("time", None)
        by_role.pop("period", None)
    return {title: role for role, title in by_role.items()}


def _has_day_first(text: str) -> bool:
    return text[:2].isdecimal() and int(text[:2]) > 12


def _id_column(
    whens: list[tuple[str, ...]], columns: dict[str, list[str]], headers: Headers
) -> str | None:
    """The column that tells apart the rows of one time, if most times have several."""
    if not whens or len(set(whens)) > 0.7 * len(whens):
        return None

    def merit(title: str) -> tuple[int, bool, bool]:
        cells = columns[title]
        pairs = len(set(zip(whens, cells, strict=True)))
        return pairs, bool(_known(cells[:50], headers)), not _NUMERIC.fullmatch(cells[0])

    few = [title for title, cells in columns.items() if 1 < len(set(cells)) <= 0.7 * len(cells)]
    return max(few, key=merit, default=None)
