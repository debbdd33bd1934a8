"""A script in tables: its periods, its events, and totals over the periods that settled."""

from collections.abc import Callable, Iterable, Sequence

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block, Section
from nashgrid.report.toolkit.table import Column, Table
from nashgrid.report.views.display import Display
from nashgrid.report.views.headline import spoken
from nashgrid.report.views.payment_parts import payment_parts, summed_charges
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result import Result

# Two days of hours, or one of half-hours, are shown whole.
_MOST_PERIODS = 50
_MOST_EVENTS = 12
_Rates = Iterable[tuple[str, Sequence[float | None]]]


def periods(script: Result, display: Display) -> list[Block]:
    shown = ["label", "duration", "status", "rounds", "load", "shed"]
    shown += ["lowest price", "highest price", "binding lines"]
    if display.wide:
        shown += ["consumer payment", "total cost"]
    if all(period.hours == 1 for period in script.periods):
        shown.remove("duration")
    if not any(period.shed_mw for period in script.periods):
        shown.remove("shed")
    table = tidy_table("periods", script).select(*shown)
    table = table.with_values("status", [spoken(period.status) for period in script.periods])
    if script.horizon > 1:
        table = table.with_values("rounds", [rounds or None for rounds in table.values("rounds")])
    table = table.renamed({"label": "period", "lowest price": "lowest", "highest price": "highest"})
    short = [2.0 * (p.status != "settled") + (p.shed_mw > 0) for p in script.periods]
    which = "that come first, shed load or did not settle," if any(short) else "first"
    return display.cut(table, "periods", short, which, _MOST_PERIODS)


def events(script: Result, display: Display) -> list[Block]:
    rows = [(period.label, some(period.events, 3)) for period in script.periods if period.events]
    table = Table([Column("period"), Column("events")], rows)
    return display.cut(table, "events", [0] * len(rows), "first", _MOST_EVENTS)


def totals(script: Result, display: Display) -> list[Section]:
    return [
        Section("Totals", _participants(script, display)),
        Section("Totals by firm", _firms(script, display)),
        Section("Storage", _storage(script, display)),
        Section("DC lines", _dc_lines(script, display)),
    ]


def _participants(script: Result, display: Display) -> list[Block]:
    money = (Column(name, "$") for name in ("payment", "energy", "rent", "cost", "profit"))
    table = _summed(
        script,
        [Column("participant"), Column("injection", "MWh"), *money, Column("shed", "MWh")],
        lambda period: (
            (p.id, (p.mw, p.payment, p.energy_payment, p.rent, p.cost, p.profit, p.shed_mw or None))
            for p in period.participants
        ),
    )
    if not table.rows:
        return []
    parts = payment_parts(script)
    charges = summed_charges(script) if parts.charges else {}
    by_row = [charges.get(name, {}) for name in table.values("participant")]
    table = parts.named(table if display.wide else table.without("cost"), by_row)
    return [parts.explanation, *display.largest(table, "participants", "injection")]


def _firms(script: Result, display: Display) -> list[Block]:
    money = (Column(name, "$") for name in ("payment", "cost", "profit"))
    table = _summed(
        script,
        [Column("firm"), Column("injection", "MWh"), *money],
        lambda period: ((f.id, (f.mw, f.payment, f.cost, f.profit)) for f in period.firms),
    )
    return display.largest(table, "firms", "injection")


def _storage(script: Result, display: Display) -> list[Block]:
    table = _summed(
        script,
        [Column("store"), Column("charged", "MWh"), Column("discharged", "MWh")],
        lambda period: (
            (p.id, (max(-p.mw, 0.0), max(p.mw, 0.0)))
            for p in period.participants
            if p.level_mwh is not None
        ),
    )
    levels: dict[str, list[float]] = {name: [] for name in table.values("store")}
    for period in script.settled_periods if levels else ():
        for party in period.participants:
            if party.level_mwh is not None:
                levels[party.id].append(party.level_mwh)
    table = Table(
        [*table.columns, Column("highest level", "MWh"), Column("last level", "MWh")],
        [(*row, max(mwh), mwh[-1]) for row, mwh in zip(table.rows, levels.values(), strict=True)],
    )
    return display.largest(table, "participants", "discharged")


def _dc_lines(script: Result, display: Display) -> list[Block]:
    energy = (Column(name, "MWh") for name in ("forward", "backward", "loss"))
    table = _summed(
        script,
        [Column("line"), *energy, Column("congestion rent", "$")],
        lambda period: (
            (
                line.id,
                (max(line.mw, 0.0), max(line.loss_mw - line.mw, 0.0), line.loss_mw, line.rent),
            )
            for line in period.dc_lines
        ),
    )
    return display.largest(table, "dc_lines", "congestion rent")


def _summed(script: Result, columns: Sequence[Column], rates: Callable[[Result], _Rates]) -> Table:
    """A row for each name, with its rates times hours. A rate that is never known stays None."""
    sums: dict[str, list[float | None]] = {}
    for period in script.settled_periods:
        for name, values in rates(period):
            row = sums.get(name) or sums.setdefault(name, [None] * len(values))
            for k, rate in enumerate(values):
                if rate is not None:
                    row[k] = (row[k] or 0.0) + rate * period.hours
    return Table(columns, [(name, *row) for name, row in sums.items()])
