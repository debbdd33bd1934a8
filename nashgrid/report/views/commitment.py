"""Who is on when, and the reserve that is held."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from nashgrid.report.toolkit.blocks import Block, Section
from nashgrid.report.toolkit.table import Column, Row, Table
from nashgrid.report.views.display import Display
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result import Result
from nashgrid.result_data import ParticipantResult

_MOST_SPELLS = 4
Runs = dict[str, dict[int, ParticipantResult]]


def sections(result: Result, display: Display) -> list[Section]:
    return [
        Section("Who runs", who_runs(result, display)),
        Section("Reserves", reserves(result, display)),
    ]


def committed(result: Result) -> Runs:
    """By plant and then by period's position, the rows of those whom the ISO could switch."""
    runs: Runs = defaultdict(dict)
    for k, period in enumerate(result.each_period):
        for party in period.participants:
            if party.on is not None:
                runs[party.id][k] = party
    return runs


def who_runs(result: Result, display: Display) -> list[Block]:
    periods, rows, stakes = result.each_period, [], []
    for name, run in committed(result).items():
        on, timed = [k for k in run if run[k].on], [(periods[k].hours, run[k]) for k in run]
        make_whole = sum(h * own.charges.get("make_whole", 0.0) for h, own in timed)
        lost = [h * own.lost_opportunity for h, own in timed if own.lost_opportunity is not None]
        held = sum(h * own.reserve_mw for h, own in timed) / sum(h for h, _ in timed)
        rows.append(
            (name, _spells(result, on), held or None, make_whole, sum(lost) if lost else None)
        )
        stakes.append(make_whole + sum(lost) + bool(on) + (0 < len(on) < len(run)))
    if not rows:
        return []
    reserve = Column("mean reserve" if result.periods else "reserve", "MW")
    money = (Column(name, "$") for name in ("make-whole", "lost opportunity"))
    table = Table([Column("plant"), Column("on"), reserve, *money], rows)
    gap = result.mip_gap or 0.0
    saving = f"over {gap:.3%} cheaper" if gap >= 5e-6 else "cheaper"
    text = f"On the offers, no schedule for a horizon is {saving}."
    if any(lost is not None for lost in table.values("lost opportunity")):
        text += (
            " Make-whole lifts a plant to its offered cost. Lost opportunity, which is not paid, "
            "is what a schedule of its own would gain it at these prices, before make-whole."
        )
    else:
        table = table.without("make-whole")
    return [text, *display.cut(table, "commitment", stakes, "with the most at stake")]


def _spells(result: Result, on: list[int]) -> str:
    """Such as "07:00 to 09:00, 18:00"."""
    labels = [period.label for period in result.each_period]
    if len(on) in (0, len(labels)):
        return ("throughout" if on else "never") if result.periods else "yes" if on else "no"
    breaks = [(last, first) for last, first in pairwise(on) if first > last + 1]
    ends = [on[0], *(k for pair in breaks for k in pair), on[-1]]
    spells = [
        " to ".join(labels[k] for k in dict.fromkeys(pair))
        for pair in zip(ends[::2], ends[1::2], strict=True)
    ]
    is_long = len(spells) > _MOST_SPELLS or sum(map(len, spells)) > 45
    return f"{len(spells)} spells from {labels[on[0]]}" if is_long and breaks else ", ".join(spells)


def reserves(result: Result, display: Display) -> list[Block]:
    if not result.periods:
        table = tidy_table("reserves", result)
    else:
        figures: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        for period in result.settled_periods:
            for own in period.reserves:
                figures[own.id].append((period.hours, own.mw, own.shortfall_mw, own.price))
        rows: list[Row] = []
        for name, by_period in figures.items():
            hours, mw, short_mw, price = np.transpose(by_period)
            means = (float(np.average(values, weights=hours)) for values in (mw, price))
            rows.append((name, *means, float(price.max()), float(hours @ short_mw)))
        prices = (Column(f"{which} price", "$/MWh") for which in ("mean", "highest"))
        columns = [Column("reserve"), Column("mean held", "MW"), *prices]
        table = Table([*columns, Column("shortfall", "MWh")], rows)
    is_short = any(table.values("shortfall"))
    return display.first(table if is_short else table.without("shortfall"), "reserves")
