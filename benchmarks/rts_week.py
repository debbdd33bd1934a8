"""RTS-GMLC's week, committed a day at a time from gen.csv, beside the week that PLEXOS published.

Our run reads no file of PLEXOS's. Its commitment is then dispatched and costed on the same data.
"""

import csv
import os
import time
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

import nashgrid
from benchmarks.harness import Row
from mechanisms.exchange import start_price

SERIES = {
    "regional_Load": "area_load_mw",
    "wind": "max_mw",
    "pv": "max_mw",
    "hydro": "mw",
    "rtpv": "mw",
}


def week(folder: Path, **keys: object) -> nashgrid.Scenario:
    series = [
        {"file": folder / f"DAY_AHEAD_{name}.csv", "gives": gives} for name, gives in SERIES.items()
    ]
    if keys.get("commitment") == "fixed":
        series.append({"file": folder / "PLEXOS_DA_solution_commitment.csv", "gives": "status"})
    return nashgrid.load(
        {
            "case": folder / "RTS_GMLC.m",
            "ids": "names",
            "case_dc_lines": True,
            "plants_csv": folder / "gen.csv",
            "series": series,
            "start": "2020-07-05",
            "end": "2020-07-12",
            "mechanism": "nodal",
            "horizon": 24,
            **keys,
        }
    )


def published(path: Path) -> dict[str, list[float]]:
    with path.open(newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {title: list(map(float, cells)) for title, *cells in columns if title != "time"}


def starts(scenario: nashgrid.Scenario, on: dict[str, list[float]]) -> list[float]:
    """The cost of each start. As in our own run, the state before the week is free."""
    costs = []
    for name, status in on.items():
        spells = [(is_on, len([*hours])) for is_on, hours in groupby(status)]
        off_h = [hours for is_on, hours in spells[:-1] if not is_on]
        costs += [start_price(scenario.producers[name].start_cost, hours) for hours in off_h]
    return costs


def measure() -> list[Row]:
    folder = Path(os.environ["NASHGRID_CASES"], "rts-gmlc")
    scenario, began = week(folder, commitment="optimal"), time.process_time()
    ours = nashgrid.run(scenario, in_process=True, mip_gap=0.001)
    cpu_s = time.process_time() - began
    whole = nashgrid.run(scenario, in_process=True, mip_gap=0.005, horizon=168)
    theirs = nashgrid.run(week(folder, commitment="fixed"), in_process=True)
    assert ours.status == whole.status == theirs.status == "settled"

    thermal = {p.id: p for p in scenario.agenda.market.participants if p.min_up_h}
    status = published(folder / "PLEXOS_DA_solution_commitment.csv")
    schedules = {
        "ours": {k: [float(hour.participant(k).on or 0) for hour in ours.periods] for k in thermal},
        "PLEXOS's": {name: status[name] for name in thermal},
    }
    prices = {
        "ours": np.array([[*hour.prices.values()] for hour in ours.periods], float),
        "PLEXOS's commitment": np.array([[*h.prices.values()] for h in theirs.periods], float),
        "PLEXOS's": np.transpose(
            [*map(published(folder / "PLEXOS_DA_solution_price.csv").get, ours.prices)]
        ),
    }
    their_cost = theirs.totals.cost + sum(starts(scenario, schedules["PLEXOS's"]))
    rows: list[Row] = [
        ("cost with starts, in M$: ours", ours.totals.cost / 1e6, ""),
        ("cost with starts, in M$: ours, in one horizon", whole.totals.cost / 1e6, ""),
        ("cost with starts, in M$: PLEXOS's commitment", their_cost / 1e6, ""),
        ("largest gap of a day, in %", 100 * max(h.mip_gap for h in ours.periods), "at most 0.1"),
        ("CPU seconds", cpu_s, ""),
    ]
    for whose, on in schedules.items():
        capacity_mw = sum(thermal[name].max_mw * np.mean(on[name]) for name in thermal)
        rows.append((f"mean thermal MW on: {whose}", float(capacity_mw), ""))
        rows.append((f"starts: {whose}", len(starts(scenario, on)), ""))
        late = sum(
            a > b and hour % 24 >= 20
            for own in on.values()
            for hour, (a, b) in enumerate(pairwise(own), 1)
        )
        rows.append((f"stops from 20:00 to midnight: {whose}", late, ""))
        rows.append((f"cost of starts, in M$: {whose}", sum(starts(scenario, on)) / 1e6, ""))
    for whose, table in prices.items():
        gap = float(np.abs(table - prices["PLEXOS's"]).mean())
        rows.append((f"mean price, in $/MWh: {whose}", float(table.mean()), ""))
        rows += [("  its mean distance from PLEXOS's", gap, "")] if gap else []
    return rows
