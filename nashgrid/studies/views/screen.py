"""A screen's tables, text and heat map."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block, Chart, Fact, Folded, Section
from nashgrid.report.toolkit.chart import AMBER, INK, RED, RULE
from nashgrid.report.toolkit.table import Column, Table
from nashgrid.report.toolkit.text import counted, number, shortened
from nashgrid.studies.moves import spoken_moves
from nashgrid.studies.results import Screen
from nashgrid.studies.views.common import (
    Plot,
    View,
    assumptions_section,
    caveats_key,
    plotting,
    seen,
    table_of,
)

_OWNERS_SHOWN, _TESTS_SHOWN, _MOST_COLUMNS = 30, 12, 168


def tables(found: Screen) -> dict[str, Table]:
    return {
        "screen": table_of(
            found.owners,
            *(Column("owner"), Column("gain", "$"), Column("exact")),
            *(Column(f"{name} hours", spec="g") for name in ("pivotal", "failing")),
            *(Column("least RSI", spec=".2f"), Column("rests on")),
            owner=lambda owner: owner.id,
            rests_on=lambda owner: ", ".join(owner.rests_on),
        ),
        "screen_periods": table_of(
            found.periods,
            *(Column("owner"), Column("period"), Column("hours"), Column("RSI", spec=".2f")),
            *(Column("pivotal"), Column("must run", "MW"), Column("gain", "$/h")),
            *(Column("exact"), Column("lie")),
            must_run=lambda cell: cell.must_run_mw,
            lie=lambda cell: spoken_moves(cell.moves) if cell.moves else "",
        ),
        "screen_lines": table_of(
            found.lines,
            *(Column("period"), Column("line"), Column("relief", "MW"), Column("largest")),
            *(Column("RSI3", spec=".2f"), Column("failing")),
            relief=lambda test: test.relief_mw,
            largest=lambda test: ", ".join(test.largest),
            failing=lambda test: ", ".join(test.failing),
        ),
    }


def view(found: Screen, charts: Mapping[str, Chart]) -> View:
    tidy, title = tables(found), f"Market power in {found.name}{seen(found)}"
    subtitle = f"{found.mechanism}, {counted(len(found.owners), 'owner')}"
    notes = Section("Notes", [f"{note}." for note in found.notes])
    if not found.owners:
        return View(title, subtitle, [notes], alert=found.reason)
    pivotal = [owner.id for owner in found.owners if owner.pivotal_hours]
    order = [-k for k in range(len(found.owners))]
    owners: list[Block] = [
        f"Pivotal in some period: {some(pivotal) or 'nobody'}.",
        *charts.values(),
        tidy["screen"].cut(_OWNERS_SHOWN, order, "These owners gain most."),
        "Gain is from one owner's best reply, over the run; unless exact, it is a lower bound. An "
        "owner is pivotal if the fixed load cannot be served without it, and failing if it fails "
        "a full line's three-pivotal-supplier test. RSI is the others' capacity over the load.",
        *caveats_key(caveat for owner in found.owners for caveat in owner.rests_on),
        Folded("Every owner in every period", tidy["screen_periods"]),
    ]
    lines: list[Block] = [
        "RSI3 is the relief to be had without the three largest suppliers, over that needed.",
        tidy["screen_lines"]
        .with_values("failing", [some(test.failing) for test in found.lines])
        .cut(_TESTS_SHOWN, [-test.rsi3 for test in found.lines], "These have the lowest RSI3."),
        Folded("Every full line", tidy["screen_lines"]),
    ]
    sections = [
        assumptions_section(found),
        Section("Owners", owners),
        Section(
            "Three pivotal suppliers", lines if found.lines else ["No full line needs relief."]
        ),
        notes,
    ]
    facts = [
        Fact("Largest gain", number(found.owners[0].gain), "$"),
        Fact("Pivotal owners", str(len(pivotal))),
    ]
    return View(title, subtitle, sections, facts)


def plots(found: Screen) -> dict[str, Plot]:
    rows = {owner.id: k for k, owner in enumerate(found.owners[:_OWNERS_SHOWN])}
    if not (cells := [cell for cell in found.periods if cell.owner in rows]):
        return {}
    first, last = min(cell.number for cell in cells), max(cell.number for cell in cells)
    width = -(-(last - first + 1) // _MOST_COLUMNS)
    edges = np.arange(first, last + 1 + width, width) - 0.5
    gains, is_pivotal = np.full((len(rows), len(edges) - 1), np.nan), set[tuple[int, int]]()
    for cell in cells:
        place = rows[cell.owner], (cell.number - first) // width
        gains[place] = np.fmax(gains[place], np.nan if cell.gain is None else cell.gain)
        is_pivotal |= {place} if cell.pivotal else set()
    caption = "Each owner's gain from its best reply. A dot is pivotal, and grey was not searched."
    caption += f" A cell is the most of {width} periods." * (width > 1)
    colours = LinearSegmentedColormap.from_list("gain", ["white", AMBER, RED], 32)
    with plotting(caption, 1.3 + 0.24 * max(len(rows), 4)) as (plot, figure):
        axes, most = figure.subplots(), np.nanmax(gains, initial=0.0) or 1.0
        axes.set_facecolor(RULE)
        axes.grid(False)
        mesh = axes.pcolormesh(
            edges, np.arange(len(rows) + 1) - 0.5, gains, cmap=colours, vmin=0, vmax=most
        )
        dots = np.array(sorted(is_pivotal), np.intp).reshape(-1, 2)
        axes.plot(edges[dots[:, 1]] + width / 2, dots[:, 0], ".", color=INK)
        axes.set_yticks(range(len(rows)), [shortened(name) for name in rows])
        axes.set(xlabel="period", ylim=(len(rows) - 0.5, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.colorbar(mesh, label="gain ($/h)")
    return {"screen": plot}
