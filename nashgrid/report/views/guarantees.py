"""What a result proves, and what the participants' answers gave away."""

from collections import defaultdict
from collections.abc import Sequence

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block
from nashgrid.report.toolkit.table import Column, Row, Table
from nashgrid.report.toolkit.text import counted, number
from nashgrid.report.views.display import Display
from nashgrid.result import Result
from nashgrid.result_data import Disclosure

_MOST_ROWS = 8
_PRICES = ("lowest seen", "highest seen", "lower bound", "upper bound")
_COLUMNS = (
    *map(Column, ("participant", "exposed", "by outcome alone", "points")),
    Column("range covered", "%", ".1f"),
    *(Column(name, "$/MWh") for name in _PRICES),
)
_PUBLIC = (
    "This report was made from the ISO's journal. It says how much of each curve was disclosed, "
    "and leaves out what the curve showed."
)
_BOUNDS = (
    "An answer at the minimum output shows only a lower bound on the marginal cost there, "
    "and one at the maximum only an upper bound."
)

_POINTS = (
    "A point is a marginal cost at one output: one gives away a linear cost, and two a quadratic. "
    "A floor and a ceiling that are close expose a cost too."
)


def certificate(result: Result) -> list[str]:
    settled = result.settled_periods
    if not settled:
        return []
    if all(period.certificate.holds is None for period in settled):
        return ["None: bids are sealed, so nobody is asked to confirm that it cannot gain."]
    failed = [period for period in settled if period.certificate.holds is False]
    gain = max(period.certificate.max_gain or 0.0 for period in settled)
    total = max(period.certificate.total_gain or 0.0 for period in settled)
    imbalance = max(abs(period.imbalance_mw) for period in settled)
    verdict = "Does not hold" if failed else "Holds"
    change = "its own message" if result.mechanism != "vcg" else "its output in any of the markets"
    return [
        f"{verdict}{_scope(result, failed)}. Each participant bounded what it could gain by "
        f"changing {change}: at most {gain:z.2g} $/h, and {total:z.2g} $/h in all. "
        f"The imbalance left is {'at most ' * bool(result.periods)}{imbalance:.2g} MW."
    ]


def verification(result: Result) -> list[str]:
    checks = [(p, p.verification) for p in result.each_period if p.verification is not None]
    if not checks:
        return []
    failed = [period for period, check in checks if not check.agrees]
    verdict = "Differs from" if failed else "Agrees with"
    if failed and all(check.agrees or check.cost_gap is None for _, check in checks):
        verdict = "Could not be checked against"
    text = f"{verdict} the central optimum on the true costs{_scope(result, failed)}."
    if not result.periods and (optimal_cost := checks[0][1].optimal_cost) is not None:
        text += f" The optimum costs {number(optimal_cost)} $/h."
    gaps = [
        form.format(max(known, key=abs))
        for form, values in (
            ("cost {:z.2g} (relative)", [check.cost_gap for _, check in checks]),
            ("prices {:z.2g} (relative)", [check.price_gap for _, check in checks]),
            ("dispatch {:z.2g} MW", [check.dispatch_gap_mw for _, check in checks]),
        )
        if (known := [value for value in values if value is not None])
    ]
    if gaps:
        text += f" Largest gaps: {', '.join(gaps)}."
    notes = dict.fromkeys(check.note for _, check in checks if check.note)
    return [text, *(f"Note: {note}." for note in notes)]


def _scope(result: Result, failed: Sequence[Result]) -> str:
    if not result.periods:
        return ""
    return f" in {some([p.label for p in failed])}" if failed else " in every settled period"


def disclosure(result: Result, display: Display) -> list[Block]:
    by_name: dict[str, list[Disclosure]] = defaultdict(list)
    for period in result.each_period:
        for entry in period.disclosure:
            by_name[entry.id].append(entry)
    if not by_name:
        return []
    table = Table(_COLUMNS, [_row(entries, bool(result.periods)) for entries in by_name.values()])
    blocks: list[Block] = [_summary(table, bool(result.periods))]
    if not display.wide:
        table = table.without(*_PRICES)
    elif result.public:
        blocks.append(_PUBLIC)
    elif any(bound is not None for name in _PRICES[2:] for bound in table.values(name)):
        blocks.append(_BOUNDS)
    # First those whom the answers expose and the outcome does not.
    marks = table.select("exposed", "by outcome alone", "range covered").rows
    weights = [
        1000 * (2 - bool(anyway) if exposed else 0) + float(percent or 0)
        for exposed, anyway, percent in marks
    ]
    return blocks + display.cut(table, "disclosure", weights, "most exposed", _MOST_ROWS)


def _row(entries: list[Disclosure], is_script: bool) -> Row:
    """Exposure is cumulative, so the last entry has it. The cover is the widest of any period."""
    last, seen = entries[-1], [price for entry in entries for _, price in entry.points]
    return (
        *(last.id, last.exposed, last.exposed_by_outcome),
        sum(entry.point_count for entry in entries),
        100 * max(entry.share for entry in entries),
        *(min(seen, default=None), max(seen, default=None)),
        # A cost may change between periods, so one period's bounds are not the script's.
        *((None, None) if is_script else (last.floor, last.ceiling)),
    )


def _summary(table: Table, is_script: bool) -> str:
    everyone = counted(len(table.rows), "participant")
    if all(mark is None for mark in table.values("exposed")):
        count = sum(points > 0 for points in table.values("points"))
        text = f"The ISO could infer marginal costs for {count:,} of {everyone} from their answers."
    else:
        count, anyway = (sum(map(bool, table.values(n))) for n in ("exposed", "by outcome alone"))
        text = (
            f"The answers{' of all periods' * is_script} expose {count:,} of {everyone}: they pin "
            f"a marginal cost to within 2%. Prices and outputs alone expose {anyway:,}."
        )
    return f"{text} {_POINTS}"
