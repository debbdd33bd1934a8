"""A sweep's tables, its figure, and its LaTeX."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nashgrid.report.toolkit.blocks import Block, Chart, Fact, Folded, Section
from nashgrid.report.toolkit.chart import legend
from nashgrid.report.toolkit.table import Cell, Column, Table
from nashgrid.report.toolkit.text import counted, inert, number, shortened
from nashgrid.studies.results import SeedInterval, Sweep
from nashgrid.studies.views.common import Plot, View, plotting

_OF = {"compare": "design", "screen": "owner"}
_ROWS_SHOWN, _MOST_SERIES = 60, 8
_INTERVALS = "Means over seeds, with 95% intervals where there are several."
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
)


def tables(found: Sweep) -> dict[str, Table]:
    keys, of = _keys(found), [Column(_OF[found.each])] if found.each in _OF else []
    where = [*map(Column, found.vary), *of]

    def place(row: Any) -> list[Cell]:
        return [*map(_cell, row.values.values()), *[row.of][: len(of)]]

    return {
        "sweep": Table(
            [*where, Column("status"), *_figures(found), Column("reason")],
            [
                (*place(p), p.status, *map(p.figures.get, found.units), p.reason)
                for p in found.points
            ],
        ),
        "sweep_summary": Table(
            [
                *map(Column, keys),
                *of,
                *map(Column, ("figure", "unit", "seeds", "mean", "low", "high")),
            ],
            [
                (*place(s), s.figure, found.units[s.figure], s.count, s.mean, s.low, s.high)
                for s in found.summary
            ],
        ),
        "sweep_profits": Table(
            [*where, Column("owner"), Column("profit", "$")],
            [(*place(point), *own) for point in found.points for own in point.profits.items()],
        ),
    }


def view(found: Sweep, charts: Mapping[str, Chart]) -> View:
    every, wide = tables(found)["sweep"], _wide(found)
    failed = every.where([point.status != "settled" for point in found.points])
    done = len({json.dumps(point.values) for point in found.points})
    total = math.prod(map(len, found.vary.values()))

    def first(table: Table) -> Table:
        order = [-k for k in range(len(table.rows))]
        return table.cut(_ROWS_SHOWN, order, "These are the first rows; --out writes all.")

    means: list[Block] = [*charts.values(), first(wide), Folded("Every point", every)]
    sections = [
        Section("Figures", means if wide.rows else []),
        Section("Did not settle", [first(failed)] if failed.rows else []),
    ]
    subtitle = f"{found.each}, at {done:,} of {counted(total, 'point')}"
    subtitle += f", of which {found.resumed:,} from an earlier sweep" * bool(found.resumed)
    facts = [Fact("Points", f"{done:,}"), Fact("Rows not settled", f"{len(failed.rows):,}")]
    return View(f"{found.name} against {', '.join(found.vary)}", subtitle, sections, facts)


def documents(found: Sweep) -> dict[str, str]:
    """The table of means for a paper, which needs the booktabs package."""
    table = _wide(found)
    head, *rows = (
        " & ".join(inert(str(cell)).translate(_LATEX) for cell in row) + r" \\"
        for row in ([column.header for column in table.columns], *table.rows)
    )
    aligned = "l" * (len(table.columns) - len(found.units)) + "r" * len(found.units)
    lines = [f"% {'Partial. ' * found.partial}{_INTERVALS} Needs booktabs."]
    lines += [rf"\begin{{tabular}}{{{aligned}}}", r"\toprule", head, r"\midrule", *rows]
    return {"sweep.tex": "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])}


def plots(found: Sweep) -> dict[str, Plot]:
    """Each figure against the first key that has several values, with a line for the rest."""
    keys = _keys(found)
    if not (keys and found.summary):
        return {}
    along = max(keys, key=lambda key: len(found.vary[key]) > 1)
    ticks = [_cell(value) for value in found.vary[along]]
    is_number = all(isinstance(tick, int | float) and type(tick) is not bool for tick in ticks)
    series: dict[str, list[SeedInterval]] = {}
    for own in found.summary:
        rest = [f"{key} {_cell(own.values[key])}" for key in keys if key != along]
        series.setdefault(", ".join(filter(None, [*rest, own.of])), []).append(own)
    caption = _INTERVALS + f" Only the first {_MOST_SERIES} lines." * (len(series) > _MOST_SERIES)
    figures = {name: unit for name, unit in found.units.items() if name != "exact"}
    rows, lines = -(-len(figures) // 3), {}
    with plotting(caption, 0.5 + 2.4 * rows, with_pdf=True) as (plot, figure):
        for k, (name, unit) in enumerate(figures.items()):
            axes = figure.add_subplot(rows, 3, k + 1)
            for j, (label, line) in enumerate(list(series.items())[:_MOST_SERIES]):
                points = [(_cell(s.values[along]), s) for s in line if s.figure == name]
                numbers = sorted(
                    (
                        x if is_number else ticks.index(x),
                        s.mean,
                        s.mean - (s.mean if s.low is None else s.low),
                    )
                    for x, s in points
                )
                x, y, half = np.array(numbers, np.float64).reshape(-1, 3).T
                style = ".-" if is_number else "o"
                lines[label] = axes.errorbar(x, y, half, fmt=style, color=f"C{j}", lw=1.2)[0]
            axes.set(xlabel=shortened(along, 36), title=Column(name.replace("_", " "), unit).header)
            if not is_number:
                names = [shortened(str(tick), 16) for tick in ticks]
                axes.set_xticks(range(len(ticks)), names, rotation=30, ha="right")
        if len(lines) > 1:
            legend(figure, list(lines.values()), list(lines))
    return {"sweep": plot}


def _wide(found: Sweep) -> Table:
    """A row for each point but for its seed, and in each cell a mean and its interval."""
    of = [Column(_OF[found.each])] if found.each in _OF else []
    largest = dict.fromkeys(found.units, 0.0)
    for own in found.summary:
        largest[own.figure] = max(largest[own.figure], abs(own.mean))
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for own in found.summary:
        text = number(own.mean, largest[own.figure])
        if own.low is not None:
            text += f" ± {number(own.mean - own.low, largest[own.figure])}"
        place = *(str(_cell(value)) for value in own.values.values()), *[own.of][: len(of)]
        rows.setdefault(place, {})[own.figure] = text
    return Table(
        [*map(Column, _keys(found)), *of, *_figures(found)],
        [(*place, *(own.get(name, "") for name in found.units)) for place, own in rows.items()],
        _INTERVALS if "seed" in found.vary else "",
    )


def _keys(found: Sweep) -> list[str]:
    return [key for key in found.vary if key != "seed"]


def _figures(found: Sweep) -> list[Column]:
    return [Column(name.replace("_", " "), unit) for name, unit in found.units.items()]


def _cell(value: Any) -> Cell:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
