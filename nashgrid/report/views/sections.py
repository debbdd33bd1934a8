"""A result in words and tables, as the terminal shows it and the notebook and page build on."""

import re
from collections import Counter, defaultdict

import numpy as np

from mechanisms.arrays import Floats, floats
from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Section
from nashgrid.report.toolkit.table import Column, Table
from nashgrid.report.toolkit.text import number
from nashgrid.report.views import commitment, guarantees, period_tables, script_tables, stages
from nashgrid.report.views.display import Display
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result import Result

_MOST_NOTES = 20
_FIGURE = re.compile(r"-?\b\d[\d,.]*(e[+-]?\d+)?\b")


def summary(result: Result, display: Display) -> list[Section]:
    if result.periods:
        main = [
            *script_tables.totals(result, display),
            *commitment.sections(result, display),
            Section("Periods", script_tables.periods(result, display)),
            Section("Events", script_tables.events(result, display)),
        ]
    else:
        main = [
            Section("Dispatch and payments", period_tables.dispatch(result, display)),
            Section("Firms", period_tables.firms(result, display)),
            *commitment.sections(result, display),
            Section("Prices", period_tables.prices(result, display)),
            *period_tables.line_sections(result, display),
        ]
    return [
        *main,
        *stages.sections(result, display),
        truthfulness(result, display),
        overloads(result, display),
        *failures(result, display),
        Section("Certificate", guarantees.certificate(result)),
        Section("Verification", guarantees.verification(result)),
        Section("Disclosure", guarantees.disclosure(result, display)),
        *remarks(result, display),
    ]


def truthfulness(result: Result, display: Display) -> Section:
    """What `vcg` pays beyond the bus prices. A script's is summed over its periods."""
    money, pivotal = defaultdict[str, Floats](lambda: np.zeros(3)), set[str]()
    for period in result.each_period:
        hours = period.hours if result.periods else 1.0
        for own in period.truthfulness:
            money[own.id] += hours * floats(own.payment, own.at_bus_price, own.premium)
            pivotal.update([own.id] * own.pivotal)
    unit = "$" if result.periods else "$/h"
    columns = (Column(name, unit) for name in ("payment", "at bus price", "premium"))
    rows = [(owner, *own.tolist(), owner in pivotal) for owner, own in money.items()]
    table = Table([Column("owner"), *columns, Column("pivotal")], rows)
    paid, usual, premium = map(number, sum(money.values(), np.zeros(3)).tolist())
    meaning = (
        f"The owners are paid {paid} {unit}, where their bus prices would pay {usual} for the same "
        f"dispatch. The premium of {premium} is what it costs to leave them no reason to lie. "
        "An owner is pivotal if more load is shed without it."
    )
    blocks = display.largest(table, "truthfulness", "premium")
    return Section("The price of truthfulness", blocks and [meaning, *blocks])


def overloads(result: Result, display: Display) -> Section:
    table = tidy_table("overloaded_lines", result).without("period", "duration")
    excess_mw = [
        abs(x.mw) - (x.limit_mw or 0) for p in result.each_period for x in p.overloaded_lines
    ]
    blocks = display.cut(table.renamed({"label": "period"}), "overloaded_lines", excess_mw, "worst")
    meaning = "The mechanism does not keep to the lines' limits, and its schedule breaks these."
    return Section("Overloaded lines", blocks and [meaning, *blocks])


def failures(result: Result, display: Display) -> list[Section]:
    """What is known of the periods that did not settle."""
    # A horizon fails whole, with one reason.
    labels: dict[str, list[str]] = defaultdict(list)
    for period in result.periods:
        if period.status != "settled":
            labels[period.reason].append(period.label)
    failed = [(some(when, 3), reason) for reason, when in labels.items()]
    reasons = Table([Column("period"), Column("reason")], failed)
    sections = [Section("Periods that did not settle", display.first(reasons, "periods"))]
    for name, column, meaning in (
        ("shortfall", "shortfall", "Load that cannot be served; negative for a surplus."),
        ("advice", "injection", "A physical dispatch, as advice only: no payment backs it."),
    ):
        table = tidy_table(name, result).without("period", "duration")
        blocks = display.largest(table, name, column)
        sections.append(Section(name.capitalize(), blocks and [meaning, *blocks]))
    return sections


def remarks(result: Result, display: Display) -> list[Section]:
    dropped = {name: why for p in result.each_period for name, why in p.dropped.items()}
    table = Table([Column("participant"), Column("reason")], list(dropped.items()))
    notes = _notes(result)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more are in the JSON result."]
    return [Section("Dropped", display.first(table, "dropped")), Section("Notes", notes)]


def _notes(result: Result) -> list[str]:
    """Each note once, with its periods unless it is true of them all.

    Of those that differ from period to period only in their figures, the first stands for the rest.
    """
    alike: dict[tuple[str, int], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for period in result.periods:
        seen = Counter[str]()
        for note in dict.fromkeys(period.notes):
            wording = _FIGURE.sub("", note)
            seen[wording] += 1
            alike[wording, seen[wording]][note].append(period.label)
    of_periods = {note for labels in alike.values() for note in labels}
    notes = [note for note in dict.fromkeys(result.notes) if note not in of_periods]
    for labels in alike.values():
        (note, when), *others = labels.items()
        text = note if len(when) == len(result.periods) else f"In period {some(when)}: {note}"
        likewise = [label for _, later in others for label in later]
        notes.append(f"{text}. Likewise in {some(likewise)}" if likewise else text)
    return notes
