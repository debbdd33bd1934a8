"""The first lines of any view of a result."""

import math
from collections import Counter
from operator import attrgetter

from nashgrid.report.toolkit.blocks import Fact
from nashgrid.report.toolkit.text import counted, number
from nashgrid.report.views import measures
from nashgrid.result import Result


def spoken(status: str) -> str:
    return status.replace("_", " ")


def ending(result: Result) -> str:
    """Such as "network mechanism, guided process: settled in 4 rounds"."""
    how = f"{result.mechanism} mechanism, {result.process} process"
    rounds = counted(result.rounds, "round")
    if not result.periods:
        link = "in" if result.status == "settled" else "after"
        return f"{how}: {spoken(result.status)} {link} {rounds}"
    counts = Counter(period.status for period in result.periods)
    tally = ", ".join(f"{count:,} {spoken(status)}" for status, count in counts.most_common())
    periods = counted(len(result.periods), "period")
    if result.horizon > 1:
        together = "" if result.horizon >= len(result.periods) else f" {result.horizon:,} at a time"
        periods += f", cleared{together or ' together'},"
    if list(counts) == ["settled"]:
        return f"{how}: {periods} settled in {rounds}"
    return f"{how}: {periods} in {rounds} ({tally})"


def alert(result: Result) -> str:
    """Why it did not settle."""
    if result.status == "settled":
        return ""
    reason = result.reason.rstrip(".") or "no reason was given"
    scope = f" in that {'horizon' if result.horizon > 1 else 'period'}" if result.periods else ""
    return f"{spoken(result.status).capitalize()}: {reason}. No power or money moved{scope}."


def facts(result: Result) -> list[Fact]:
    """Rates for one period, and totals over the settled periods of a script."""
    settled = result.settled_periods
    if not settled:
        return []
    power, money = ("MWh", "$") if result.periods else ("MW", "$/h")
    weights = [period.hours if result.periods else 1.0 for period in settled]

    def total(rates: list[float | None]) -> float:
        return math.fsum(
            (rate or 0.0) * weight for rate, weight in zip(rates, weights, strict=True)
        )

    load, flexible, shed = (
        total([*map(measure, settled)])
        for measure in (measures.load_mw, measures.flexible_mw, attrgetter("shed_mw"))
    )
    found = [Fact("Load served" if shed else "Load", number(load), power)]
    for label, amount in (("Load shed", shed), ("Flexible load", flexible)):
        if amount:
            found.append(Fact(label, number(amount, load), power))
    if prices := [price for period in settled for price in measures.price_range(period) or ()]:
        scale = max(map(abs, prices))
        ends = dict.fromkeys(number(price, scale) for price in (min(prices), max(prices)))
        found.append(Fact("Price", " to ".join(ends), "$/MWh"))
    hours, totals = 1.0 if result.periods else result.hours, result.totals
    paid = totals.consumer_payment / hours
    found.append(Fact("Consumers pay", number(paid), money))
    if totals.cost is not None:
        found.append(Fact("True cost", number(totals.cost / hours, paid), money))
    kept = total([period.budget_surplus for period in settled])
    return [*found, Fact("ISO keeps", number(kept, paid), money)]


def figures(result: Result) -> str:
    return "; ".join(f"{fact.label} {fact.value} {fact.unit}" for fact in facts(result))


def opening(result: Result) -> list[str]:
    """The headline, then the facts and the alert if there are any, as lines of text."""
    return [*filter(None, (f"{result.name}: {ending(result)}", figures(result), alert(result)))]
