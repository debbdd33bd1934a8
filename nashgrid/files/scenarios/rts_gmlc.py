"""What the columns of RTS-GMLC's gen.csv mean: heat rates and start heats become costs."""

from collections.abc import Mapping
from typing import Any

from mechanisms.errors import InputError

_HEATS = ("Hot", "Warm", "Cold")
_BLOCKS = range(1, 5)
_OWN_FIELDS = {
    "GEN UID": "id",
    "Bus ID": "bus",
    "PMax MW": "max_mw",
    "PMin MW": "min_mw",
    "Min Up Time Hr": "min_up_h",
    "Min Down Time Hr": "min_down_h",
}
_NEEDED = (
    "Ramp Rate MW/Min",
    "Fuel Price $/MMBTU",
    "VOM",
    "Output_pct_0",
    "HR_avg_0",
    "Non Fuel Start Cost $",
    "Non Fuel Shutdown Cost $",
    *(f"Start Time {heat} Hr" for heat in _HEATS),
    *(f"Start Heat {heat} MBTU" for heat in _HEATS),
)
_OPTIONAL = tuple(f"{column}_{k}" for k in _BLOCKS for column in ("Output_pct", "HR_incr"))
# Each title that is read, and its key in an entry.
TITLES = _OWN_FIELDS | {title: title for title in (*_NEEDED, *_OPTIONAL)}


def producer(row: Mapping[str, Any]) -> dict[str, Any]:
    """A [producers] entry, from a row's numbers under the keys of TITLES."""
    for title, key in TITLES.items():
        if key not in row and key not in ("id", "bus", *_OPTIONAL):
            raise InputError(f"it has no figure for {title!r}")
    entry = {key: row[key] for key in ("bus", "min_mw", "max_mw") if key in row}
    entry |= {key: row[key] for key in ("min_up_h", "min_down_h") if row[key]}
    # Wind, sun and water cross their whole range in a minute, which is the file's "no limit".
    if row["Ramp Rate MW/Min"] < row["max_mw"]:
        entry["ramp_mw_per_h"] = 60 * row["Ramp Rate MW/Min"]
    return entry | {"cost": _cost(row), "start_cost": _start_cost(row)}


def _cost(row: Mapping[str, Any]) -> object:
    """A heat rate is in BTU/kWh, which is a thousandth of an MMBTU for each MWh."""
    fuel_price, mw = row["Fuel Price $/MMBTU"] / 1000, row["Output_pct_0"] * row["max_mw"]
    if not fuel_price:
        return row["VOM"]
    points = [[mw, mw * (fuel_price * row["HR_avg_0"] + row["VOM"])]]
    for k in (k for k in _BLOCKS if row.get(f"Output_pct_{k}")):
        if f"HR_incr_{k}" not in row:
            raise InputError(f"it has no figure for 'HR_incr_{k}'")
        (last_mw, cost), mw = points[-1], row[f"Output_pct_{k}"] * row["max_mw"]
        points.append([mw, cost + (mw - last_mw) * (fuel_price * row[f"HR_incr_{k}"] + row["VOM"])])
    return {"points": points} if points[1:] else fuel_price * row["HR_avg_0"] + row["VOM"]


def _start_cost(row: Mapping[str, Any]) -> list[list[float]]:
    """Every start is followed by a stop, so it bears that cost too.

    Where two kinds of start begin together, or within the minimum time off, the colder holds.
    """
    other = row["Non Fuel Start Cost $"] + row["Non Fuel Shutdown Cost $"]
    steps = {
        max(row[f"Start Time {heat} Hr"], row["min_down_h"]): (
            row[f"Start Heat {heat} MBTU"] * row["Fuel Price $/MMBTU"] + other
        )
        for heat in _HEATS
    }
    return [[off_h, price] for off_h, price in steps.items()]
