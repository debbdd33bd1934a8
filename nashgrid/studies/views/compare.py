"""A comparison's tables, text and plot."""

from collections.abc import Mapping
from dataclasses import replace

from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block, Chart, Fact, Folded, Section
from nashgrid.report.toolkit.chart import AMBER, BLUE, GREY, TEAL, legend
from nashgrid.report.toolkit.table import Cell, Column, Table
from nashgrid.report.toolkit.text import counted, number
from nashgrid.studies.moves import Moves, spoken_moves
from nashgrid.studies.results import Comparison, Measures, Row
from nashgrid.studies.views.common import (
    Plot,
    View,
    assumptions_section,
    caveats_key,
    money,
    plotting,
    power_section,
    power_table,
    seen,
    spoken_caveats,
    table_of,
)

# Each field of `Measures` in $/h: its name in full, and in a terminal's narrow table.
_MONEY = {
    "true_cost": ("true cost", "cost"),
    "welfare_lost": ("welfare lost", "lost"),
    "consumer_payment": ("consumer payment", "paid"),
    "producer_profit": ("producer profit", "profit"),
    "iso_surplus": ("ISO surplus", "ISO"),
}
_MEASURES = [*money(*(name for name, _ in _MONEY.values())), Column("rounds", spec=".4g")]
_WHO = [Column("mechanism"), Column("play")]
_MOST_STEPS = 6
_PANELS = {
    "consumer_payment": "consumer payment",
    "producer_profit": "producer profit",
    "welfare_lost": "welfare lost",
    "best_gain": "best gain from lying",
}
_COLOURS = {"honest": BLUE, "strategic": AMBER}
_BAR = 0.28


def tables(found: Comparison) -> dict[str, Table]:
    rows = found.rows
    return {
        "compare": table_of(
            rows,
            *(*_WHO, Column("status"), Column("ignores lines"), *_MEASURES),
            *(Column("best gain", "$/h"), Column("best lie"), Column("expected gain", "$/h")),
            *map(Column, ("ending", "players", "sessions", "unsettled sessions", "reason")),
            *map(Column, ("exact", "rests on", "rent", "rank")),
            *(*money("redispatch cost", "sampling error"), Column("shed", "MW")),
            *(Column("HHI", spec=",.0f"), Column("Lerner", spec="z.3f")),
            *money("expected gain error", "rest gain", "remaining gain", "forced loss"),
            *(Column("pricing"), *money("make whole", "lost opportunity")),
            forced_loss=lambda row: sum(row.forced_losses.values(), 0.0),
            best_lie=_lie,
            players=lambda row: len(row.players),
            rests_on=lambda row: ", ".join(row.rests_on),
            shed=lambda row: row.shed_mw,
        ),
        "compare_profits": Table(
            [*_WHO, Column("participant"), Column("profit", "$/h")],
            [(row.mechanism, row.play, *each) for row in rows for each in row.profits.items()],
        ),
        "compare_steps": Table(
            [*map(Column, ("mechanism", "ending", "step", "moves")), *_MEASURES, Column("period")],
            [
                (
                    row.mechanism,
                    row.ending,
                    k,
                    spoken_moves(step.moves),
                    *_measures(step),
                    step.period,
                )
                for row in rows
                for k, step in enumerate(row.steps, start=1)
            ],
        ),
        "compare_not_applicable": Table(
            [Column("mechanism"), Column("reason")], list(found.not_applicable.items())
        ),
        "compare_market_power": power_table(found.market_power),
    }


def view(found: Comparison, charts: Mapping[str, Chart]) -> View:
    tidy, count = tables(found), len({row.mechanism for row in found.rows})
    period = f", in period {found.period}" if found.period else ""
    facts = [Fact("Mechanisms", str(count))]
    summary: list[Block] = [*charts.values(), _summary(found, wide=bool(charts))]
    if found.optimal_cost is not None:
        facts.append(Fact("Optimal cost", number(found.optimal_cost), "$/h"))
        summary.append(
            f"Welfare lost is measured from the optimum on the true costs, which costs "
            f"{number(found.optimal_cost)} $/h."
        )
    if any(row.ignores_lines for row in found.rows):
        summary.append(
            "* ignores the lines and their losses. Its cost and its consumers' payment include a "
            "redispatch at true costs, which no bidder foresees, so it is not ranked with the "
            "designs that keep the lines. The zonal rows have a real redispatch."
        )
    summary += caveats_key(caveat for row in found.rows for caveat in row.rests_on)
    summary += [
        f"Under {row.mechanism}, {row.play}, these had no choice and lose money, in $/h: "
        + some([f"{owner} {number(loss)}" for owner, loss in row.forced_losses.items()])
        + "."
        for row in found.rows
        if row.forced_losses and row.play == "honest"
    ]
    summary.append(Folded("Each participant's profit", tidy["compare_profits"]))
    failures = [
        f"{row.mechanism}, {row.play}: {row.status.replace('_', ' ')}: {row.reason}"
        for row in found.rows
        if row.status != "settled"
    ]
    sections = [
        assumptions_section(found),
        Section("Side by side", summary if len(failures) < len(found.rows) else []),
        Section("Pricing rules", _pricing_rules(found, tidy["compare"])),
        Section("Did not settle", failures),
        Section("The best lie against honest rivals", _lies(found)),
        Section("Where strategic play ended", _endings(found)),
        power_section(found.market_power),
        Section("Concentration, margins and redispatch", _margins(found, tidy["compare"])),
        Section("Does not apply", [tidy["compare_not_applicable"]] if found.not_applicable else []),
        Section("Method", [found.method]),
        Section("Notes", [f"{note}." for note in found.notes]),
    ]
    return View(
        f"Mechanisms compared on {found.name}{seen(found)}",
        f"{counted(count, 'mechanism')}, honest and strategic{period}",
        sections,
        facts,
        "" if found.status == "settled" else f"{found.status.replace('_', ' ')}: {found.reason}",
    )


def _pricing_rules(found: Comparison, table: Table) -> list[Block]:
    table = table.where([row.make_whole is not None for row in found.rows])
    shown = "mechanism", "play", "consumer payment", "make whole", "lost opportunity", "best gain"
    return [table.select(*shown)] if table.rows else []


def label(row: Row) -> str:
    return row.mechanism + "*" * row.ignores_lines


def _summary(found: Comparison, wide: bool) -> Table:
    largest = max((abs(row.consumer_payment or 0.0) for row in found.rows), default=0.0)
    spec = ",.0f" if largest >= 1e4 else ""
    names = [*_MONEY.values(), ("best gain", "gain")]
    key = "; ".join(f"{short}: {name}" for name, short in names)
    return Table(
        [
            Column("mechanism"),
            *(Column(name if wide else short, "$/h", spec) for name, short in names),
            *(Column("rank"), Column("rests on")),
        ],
        [
            (_heading(row), *_measures(row)[:-1], row.best_gain, _rank(row), _marks(row))
            for row in found.rows
            if row.status == "settled"
        ],
        "A mechanism's first row is honest play. Rank is by consumer payment, with forced losses "
        "and shed load added; near ties share one. "
        "Strategic play that goes round is marked (cycle), and one that ran out of sessions (cut). "
        "network-loads is network with --rent loads, and zonal-market is zonal with --redispatch "
        "market. With foresight, each plant offers a day ahead its bus's price in redispatch."
        + ("" if wide else f" {key}."),
    )


def _rank(row: Row) -> str | None:
    return "none*" if row.steps and row.rank is None else str(row.rank or "") or None


def _marks(row: Row) -> str:
    has_gain = row.best_gain is not None or row.remaining_gain is not None
    marks = spoken_caveats(row.rests_on, row.sampling_error), "lower bound" * (has_gain > row.exact)
    return ", ".join(filter(None, marks))


def _heading(row: Row) -> str:
    if row.play == "honest":
        return label(row)
    return f"· {row.play}" + {"cycle": " (cycle)", "unfinished": " (cut)"}.get(row.ending or "", "")


def _lies(found: Comparison) -> list[Block]:
    table = table_of(
        (row for row in found.rows if row.best_gain is not None),
        *(Column("mechanism"), Column("best gain", "$/h"), Column("which is"), Column("best lie")),
        *money("expected gain", "its error"),
        which_is=_certainty,
        best_lie=_lie,
        its_error=lambda row: row.expected_gain_error,
    )
    note = any(row.expected_gain is not None for row in found.rows) * (
        "Best gain is for a player who knows the others' bids. Expected gain is for one who "
        "knows only their priors, which is all that information-rent claims to deter."
    )
    return [replace(table, note=note)] if table.rows else []


def _certainty(row: Row) -> str:
    return "exact" if row.exact else "lower bound"


def _endings(found: Comparison) -> list[Block]:
    rows: list[tuple[Cell, ...]] = []
    strategic = [row for row in found.rows if row.steps]
    for row in strategic:
        ending, moves = str(row.ending), _some_moves(row.steps[-1].moves)
        if row.remaining_gain is not None:
            gain = number(row.remaining_gain, 1.0)
            ending += f": best reply gains {gain} $/h ({_certainty(row)})"
        elif row.ending == "cycle" and not row.steps[0].period:
            turn = [step.moves for step in row.steps]
            changes = [_change(*pair) for pair in zip([turn[-1], *turn], turn, strict=False)]
            paid = [step.consumer_payment or 0.0 for step in row.steps]
            ending += (
                f" of {len(turn)}: consumers pay {number(min(paid))} to {number(max(paid))} $/h"
            )
            moves += f"; then in turn: {some(changes, _MOST_STEPS)}"
        if period := row.steps[-1].period:
            moves = f"in period {period}: {moves}"
        rows.append((row.mechanism, ending, row.sessions, moves))
    if not rows:
        return []
    most = max(row.rest_gain or 0.0 for row in strategic)
    note = (
        f"At rest means that no player's best reply gains more than {most:,.3g} $/h. "
        "Anyone not named is honest."
    )
    return [Table([*map(Column, ("mechanism", "ending", "clearings", "moves"))], rows, note)]


def _margins(found: Comparison, table: Table) -> list[Block]:
    table = table.select("mechanism", "HHI", "Lerner", "redispatch cost", "shed", "rounds")
    table = table.with_values("mechanism", [_heading(row) for row in found.rows])
    table = table.where([row.status == "settled" for row in found.rows])
    note = "HHI is of output. Lerner is price received less marginal cost, over that price."
    table = table if any(table.values("shed")) else table.without("shed")
    return [replace(table, note=note)] if table.rows else []


def _change(before: Moves, after: Moves) -> str:
    changed = (name for name in {**before, **after} if before.get(name) != after.get(name))
    return " and ".join(f"{name} {after.get(name, 'honest')}" for name in changed)


def _some_moves(moves: Moves) -> str:
    return some([spoken_moves({plant: move}) for plant, move in moves.items()]) or "all honest"


def _lie(row: Row) -> str:
    return spoken_moves(row.best_lie.moves) if row.best_lie else ""


def _measures(measures: Measures) -> list[float | None]:
    return [*(getattr(measures, field) for field in _MONEY), measures.rounds]


def plots(found: Comparison) -> dict[str, Plot]:
    rows = [row for row in found.rows if row.status == "settled"]
    if not rows:
        return {}
    labels = {row.mechanism: label(row) for row in rows}
    places = []
    for row in rows:
        plays = [other.play for other in rows if other.mechanism == row.mechanism]
        offset = _BAR * (plays.index(row.play) - (len(plays) - 1) / 2)
        places.append(list(labels).index(row.mechanism) + offset)
    colours = {row.play: _COLOURS.get(row.play, TEAL) for row in rows}
    # Below this, an axis would magnify round-off into bars.
    least = 1e-3 * max(abs(row.consumer_payment or 0.0) for row in rows)

    caption = "Each mechanism under honest and strategic play. A cycle is shown as its mean."
    with plotting(caption, 1.1 + 0.42 * len(labels)) as (plot, figure):
        panels = figure.subplots(1, len(_PANELS), sharey=True)
        for axes, (field, title) in zip(panels, _PANELS.items(), strict=True):
            values = [getattr(row, field) or 0.0 for row in rows]
            axes.barh(places, values, _BAR, color=[colours[row.play] for row in rows])
            axes.update_datalim([(least, 0.0)])
            axes.axvline(0, color=GREY, linewidth=0.6)
            axes.set(title=title, xlabel="$/h")
            axes.xaxis.set_major_locator(MaxNLocator(3))
            axes.grid(False, axis="y")
            axes.grid(True, axis="x")
            axes.tick_params(left=False)
            axes.spines.left.set_visible(False)
        panels[0].set_yticks(range(len(labels)), list(labels.values()))
        panels[0].set_ylim(len(labels) - 0.5, -0.5)
        legend(figure, [Patch(color=colour) for colour in colours.values()], list(colours))
    return {"compare": plot}
