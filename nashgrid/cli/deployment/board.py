"""What the operator sees of a session in play."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from iso_server.events import Progress
from iso_server.history.ending import Ending
from iso_server.settings import Agenda
from mechanisms.errors import some
from nashgrid.analysis.public import period_result
from nashgrid.cli.progress import plain_progress
from nashgrid.report.toolkit.text import counted, inert
from nashgrid.report.views.measures import loading_percent
from nashgrid.result import Result

log = logging.getLogger("nashgrid.iso")

# Shows the progress, and who is connected.
Board: TypeAlias = Callable[[Progress, Sequence[str]], None]

_MOST_PRICES = 8
_MOST_NAMES = 20


@contextmanager
def board(agenda: Agenda) -> Iterator[Board]:
    """On a terminal, a panel below the log. Elsewhere, a line in the log during a long wait."""
    if not sys.stderr.isatty():
        watch = plain_progress(log.info)
        yield lambda progress, connected: watch(progress)
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    roster, console = agenda.roster(), Console(file=sys.stderr)
    # Redrawn from a thread of rich's own, the panel could erase a line of the log.
    with Live(console=console, transient=True, auto_refresh=False) as live:
        yield lambda progress, connected: live.update(
            Text("\n".join(map(inert, _panel(agenda, roster, progress, connected)))), refresh=True
        )


def log_ending(agenda: Agenda, ending: Ending) -> None:
    result, number = period_result(agenda, ending), ending.period + 1
    label = f" ({result.label})" if result.label not in ("", str(number)) else ""
    log.info("period %d%s: %s", number, label, _summary(result))


def _panel(
    agenda: Agenda, roster: Sequence[str], progress: Progress, connected: Sequence[str]
) -> Iterator[str]:
    market, periods, here = agenda.market, len(agenda.periods), set(connected)
    state = f"period {min(progress.period + 1, periods):,} of {periods:,}, {progress.phase}"
    if progress.rounds:
        state += f", round {progress.rounds}"
    if progress.residuals is not None:
        state += f", largest gap {progress.residuals.output_mw:.3g} MW"
    yield f"{market.name} ({market.mechanism}): {state}"
    present = [name for name in roster if name in here]
    yield f"connected  {len(present)} of {len(roster)}  {some(present, _MOST_NAMES)}"
    yield f"awaited    {some(progress.awaited, _MOST_NAMES) or 'nobody'}"


def _summary(result: Result) -> str:
    if result.status != "settled":
        return f"{result.status.replace('_', ' ')}: {result.reason}"
    parts = [f"settled in {counted(result.rounds, 'round')}" if result.rounds else "settled"]
    parts.append(_prices({b.id: b.price for b in result.buses if b.price is not None}))
    full = [
        f"{line.id} ({line.limit_mw:g} MW)"
        for line in result.lines
        if (loading_percent(line) or 0) >= 99.99
    ]
    if result.lines:
        parts.append(f"full lines: {some(full, _MOST_NAMES)}" if full else "no full line")
    if result.shed_mw:
        parts.append(f"{result.shed_mw:.2f} MW shed")
    return "; ".join(parts)


def _prices(by_bus: dict[str, float]) -> str:
    shown = {bus: f"{price:z.2f}" for bus, price in by_bus.items()}
    if len(distinct := set(shown.values())) <= 1:
        return f"price {distinct.pop()} $/MWh" if distinct else "no price"
    if len(shown) <= _MOST_PRICES:
        return "prices in $/MWh " + ", ".join(f"{price} at {bus}" for bus, price in shown.items())
    low, high = min(by_bus, key=by_bus.__getitem__), max(by_bus, key=by_bus.__getitem__)
    return f"prices from {shown[low]} $/MWh at {low} to {shown[high]} at {high}"
