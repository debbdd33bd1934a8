"""A result as tidy tables: one row an observation, with each column's unit in its header."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from nashgrid.report.toolkit.table import Column, Row, Table, csv_pieces
from nashgrid.report.views import measures, stages
from nashgrid.result import Result
from nashgrid.result_data import Verification, consumer_payment, kind_of

_WHEN = (Column("period", spec="d"), Column("label"), Column("duration", "h", "g"))


@dataclass(frozen=True)
class _Layout:
    columns: tuple[Column, ...]
    rows: Callable[[Result], Iterable[Row]]
    # The last columns, which a file from the first release lacks.
    later_columns: int = 0
    # If False, `rows` is given the whole run, and not each of its periods.
    by_period: bool = True


def _period(period: Result) -> Iterable[Row]:
    check = period.verification or Verification(agrees=False)
    low, high = measures.price_range(period) or (None, None)
    yield (
        *(period.status, period.rounds, measures.load_mw(period)),
        *(low, measures.mean_price(period), high),
        sum(measures.binding(period)) if period.lines else None,
        consumer_payment(period.participants) if period.participants else None,
        *(period.budget_surplus, period.total_cost),
        *(period.imbalance_mw, period.certificate.holds, period.certificate.max_gain),
        check.agrees if period.verification else None,
        *(check.optimal_cost, check.cost_gap, check.price_gap, check.dispatch_gap_mw),
        *(period.reason, period.shed_mw, period.unique_prices if period.buses else None),
    )


def _participants(period: Result) -> Iterable[Row]:
    for p in period.participants:
        yield (
            *(p.id, p.bus, p.mw, p.payment, p.energy_payment, p.rent, p.payment_error),
            *(p.cost, p.profit, p.surplus, p.gain_bound, p.allowed_gain),
            *(kind_of(p), p.firm, p.level_mwh, p.shed_mw),
        )


def _firms(period: Result) -> Iterable[Row]:
    for f in period.firms:
        yield (f.id, len(f.plants), f.mw, f.payment, f.cost, f.profit, f.gain_bound, f.allowed_gain)


def _disclosure(period: Result) -> Iterable[Row]:
    for d in period.disclosure:
        yield (
            d.id,
            d.point_count,
            100 * d.share,
            d.floor,
            d.ceiling,
            d.exposed,
            d.exposed_by_outcome,
        )


def _lines(period: Result) -> Iterable[Row]:
    for line, binds in zip(period.lines, measures.binding(period), strict=True):
        yield (
            *(line.id, line.from_bus, line.to_bus, line.mw, line.loss_mw, line.limit_mw),
            *(measures.loading_percent(line), line.shadow_price, binds),
        )


def _columns(unit: str, *names: str, spec: str = "") -> tuple[Column, ...]:
    return tuple(Column(name, unit, spec) for name in names)


_LAYOUTS = {
    "totals": _Layout(
        (Column("participant"), Column("injection", "MWh"), *_columns("$", "payment", "profit")),
        lambda run: ((p.id, p.mwh, p.payment, p.profit) for p in run.totals.participants),
        by_period=False,
    ),
    "periods": _Layout(
        (
            *_columns("", "status", "rounds"),
            Column("load", "MW"),
            *_columns("$/MWh", "lowest price", "mean price", "highest price"),
            Column("binding lines"),
            *_columns("$/h", "consumer payment", "budget surplus", "total cost"),
            Column("imbalance", "MW"),
            Column("certificate holds"),
            Column("largest gain bound", "$/h", ".1e"),
            Column("verified"),
            Column("optimal cost", "$/h"),
            *_columns("relative", "cost gap", "price gap", spec=".1e"),
            Column("dispatch gap", "MW", ".1e"),
            Column("reason"),
            Column("shed", "MW"),
            Column("unique prices"),
        ),
        _period,
        later_columns=2,
    ),
    "participants": _Layout(
        (
            *_columns("", "participant", "bus"),
            Column("injection", "MW"),
            *_columns("$/h", "payment", "energy", "rent", "standard error"),
            *_columns("$/h", "cost", "profit", "surplus"),
            *_columns("$/h", "gain bound", "allowed gain", spec=".1e"),
            *_columns("", "kind", "firm"),
            Column("level", "MWh"),
            Column("shed", "MW"),
        ),
        _participants,
        later_columns=4,
    ),
    "charges": _Layout(
        (*_columns("", "participant", "charge"), Column("payment", "$/h")),
        lambda period: ((p.id, *own) for p in period.participants for own in p.charges.items()),
    ),
    "commitment": _Layout(
        (
            *_columns("", "participant", "on"),
            *_columns("MW", "injection", "reserve"),
            Column("lost opportunity", "$/h"),
        ),
        lambda period: (
            (p.id, p.on, p.mw, p.reserve_mw, p.lost_opportunity)
            for p in period.participants
            if p.on is not None or p.reserve_mw
        ),
    ),
    "reserves": _Layout(
        (Column("reserve"), *_columns("MW", "held", "shortfall"), Column("price", "$/MWh")),
        lambda period: ((r.id, r.mw, r.shortfall_mw, r.price) for r in period.reserves),
    ),
    "firms": _Layout(
        (
            *_columns("", "firm", "plants"),
            Column("injection", "MW"),
            *_columns("$/h", "payment", "cost", "profit"),
            *_columns("$/h", "gain bound", "allowed gain", spec=".1e"),
        ),
        _firms,
    ),
    "truthfulness": _Layout(
        (
            Column("owner"),
            *_columns("$/h", "payment", "at bus price", "premium"),
            Column("pivotal"),
        ),
        lambda p: ((x.id, x.payment, x.at_bus_price, x.premium, x.pivotal) for x in p.truthfulness),
    ),
    "buses": _Layout(
        (Column("bus"), *_columns("$/MWh", "price", "energy", "congestion", "loss")),
        lambda period: ((b.id, b.price, b.energy, b.congestion, b.loss) for b in period.buses),
    ),
    "lines": _Layout(
        (
            *_columns("", "line", "from", "to"),
            *_columns("MW", "flow", "loss", "limit"),
            Column("loading", "%", ".1f"),
            Column("shadow price", "$/MWh"),
            Column("binding"),
        ),
        _lines,
    ),
    "overloaded_lines": _Layout(
        (*_columns("", "line", "from", "to"), *_columns("MW", "flow", "limit")),
        lambda p: ((x.id, x.from_bus, x.to_bus, x.mw, x.limit_mw) for x in p.overloaded_lines),
    ),
    "dc_lines": _Layout(
        (
            *_columns("", "line", "from", "to"),
            *_columns("MW", "flow", "loss"),
            Column("rent", "$/h"),
        ),
        lambda p: ((x.id, x.from_bus, x.to_bus, x.mw, x.loss_mw, x.rent) for x in p.dc_lines),
    ),
    "stages": _Layout(
        (*_columns("", "stage", "participant"), Column("injection", "MW")), stages.stage_rows
    ),
    "stage_prices": _Layout(
        (*_columns("", "stage", "bus"), Column("price", "$/MWh")), stages.stage_price_rows
    ),
    "intervals": _Layout(
        (
            Column("interval", spec="d"),
            Column("length", "h", "g"),
            *_columns("", "participant", "bus"),
            Column("injection", "MW"),
            Column("price", "$/MWh"),
        ),
        stages.interval_rows,
    ),
    "events": _Layout((Column("event"),), lambda period: zip(period.events)),
    "convergence": _Layout(
        (
            Column("round"),
            Column("output gap", "MW"),
            Column("price gap", "$/MWh"),
            Column("imbalance", "MW"),
        ),
        lambda period: ((k, *gaps) for k, gaps in enumerate(period.trace, start=1)),
    ),
    "disclosure": _Layout(
        (
            *_columns("", "participant", "points"),
            Column("range covered", "%", ".1f"),
            *_columns("$/MWh", "floor", "ceiling"),
            *_columns("", "exposed", "exposed by outcome"),
        ),
        _disclosure,
        later_columns=2,
    ),
    "disclosed_points": _Layout(
        (Column("participant"), Column("injection", "MW"), Column("marginal cost", "$/MWh")),
        lambda period: ((d.id, *point) for d in period.disclosure for point in d.points),
    ),
    "shortfall": _Layout(
        (Column("bus"), Column("shortfall", "MW")), lambda period: period.shortfall_mw.items()
    ),
    "advice": _Layout(
        (Column("participant"), Column("injection", "MW")), lambda period: period.advice_mw.items()
    ),
    "dropped": _Layout(_columns("", "participant", "reason"), lambda p: p.dropped.items()),
}
_PRIVATE = (
    *("cost", "profit", "surplus", "total cost", "floor", "ceiling"),
    *("verified", "optimal cost", "cost gap", "price gap", "dispatch gap"),
)


TABLE_NAMES = tuple(_LAYOUTS)


def tidy_table(name: str, result: Result) -> Table:
    """One table, with all its columns. For a script, the first three say which period."""
    columns, rows = _table(name, result)
    return Table(columns, list(rows))


def tidy_tables(result: Result) -> dict[str, Table]:
    """Every table, even those with no rows. A public result has no column for a private figure."""
    tables = {name: _published(name, result) for name in _LAYOUTS}
    return {name: Table(columns, list(rows)) for name, (columns, rows) in tables.items()}


def csv_files(result: Result) -> dict[str, Iterator[str]]:
    """The text of each table that has rows, by file name, made piece by piece as it is read."""
    return {
        f"{name}.csv": csv_pieces(*_published(name, result))
        for name in _LAYOUTS
        if any(_table(name, result)[1])
    }


def _table(name: str, result: Result) -> tuple[tuple[Column, ...], Iterable[Row]]:
    layout = _LAYOUTS[name]
    if not layout.by_period or (not result.periods and name != "periods"):
        return layout.columns, layout.rows(result)
    return (*_WHEN, *layout.columns), (
        (k, period.label, period.hours, *row)
        for k, period in enumerate(result.each_period, start=1)
        for row in layout.rows(period)
    )


def _published(name: str, result: Result) -> tuple[tuple[Column, ...], Iterable[Row]]:
    columns, rows = _table(name, result)
    if not result.public:
        return columns, rows
    kept = [column.name not in _PRIVATE for column in columns]
    return tuple(compress(columns, kept)), (tuple(compress(row, kept)) for row in rows)


def is_table_file(path: Path) -> bool:
    """Whether a file with a table's name has that table's headers, and so is not the user's own."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            headers = next(csv.reader([file.readline(4096)]), [])
    except (OSError, ValueError, csv.Error):
        return False
    when = [column.header for column in _WHEN]
    layout = _LAYOUTS[path.stem]
    return any(
        headers == [*start, *(c.header for c in columns if c.name not in hidden)]
        for start in ([], when)
        for columns in (layout.columns, layout.columns[: -layout.later_columns or None])
        for hidden in ((), _PRIVATE)
    )
