"""What a result proves, in sentences."""

from collections.abc import Sequence

from mechanisms.errors import some
from nashgrid.report.toolkit.text import number
from nashgrid.result import Result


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
    return [
        f"{verdict}{_scope(result, failed)}. Each participant bounded what it could gain by "
        f"changing its own message: at most {gain:z.2g} $/h, and {total:z.2g} $/h in all. "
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
