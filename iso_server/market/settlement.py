"""A horizon's ending, told once for each of its periods."""

from collections.abc import Mapping, Sequence
from typing import Any

from iso_server.history.ending import Difference, Direction, Disclosed, Ending, ShownPoint
from iso_server.history.ledger import Ledger
from iso_server.market.horizons import carried_after, horizon_periods, market_of
from iso_server.market.order_book import OrderBook
from iso_server.market.period_outcomes import by_period
from iso_server.settings import Agenda
from mechanisms.physical_check import overloads_mw


def period_endings(
    agenda: Agenda,
    ledger: Ledger,
    book: OrderBook | None,
    whole: Mapping[str, Any],
    **each: Sequence[Any],
) -> list[Ending]:
    """The rounds and the trace go to the first period. An abort has that one alone.

    `whole` holds the fields of the horizon's ending, and `each` more, with a value by period.
    """
    outcome, is_aborted = whole.get("outcome"), whole["status"] == "aborted"
    periods = horizon_periods(agenda, whole["period"])[: 1 if is_aborted else None]
    outcomes = list(by_period(book.horizon, outcome)) if book and outcome else []
    disclosed = _disclosed(book, ledger.disclosed) if book else []
    endings = []
    for t, period in enumerate(periods):
        market = book.horizon.markets[t] if book else market_of(agenda, period, ledger.dropped)
        own = {**whole, "period": period, "participants": market.ids}
        if t:
            own |= {"rounds": 0, "trace": ()}
        if outcomes:
            own |= outcomes[t]._asdict()
        else:
            last = ledger.endings[-1] if ledger.endings else None
            own["levels_mwh"] = carried_after(agenda, last).level_mwh
        if disclosed and (shown := disclosed[t]):
            own["disclosed"] = dict.fromkeys(shown, ()) | _of_kind(shown, ShownPoint)
            own["directions"] = _of_kind(shown, Direction)
            own["differences"] = _of_kind(shown, Difference)
        own |= {name: values[t] for name, values in each.items() if t < len(values)}
        if outcomes and book and not (book.rules.keeps_lines and book.rules.uses_lines):
            own["overloads_mw"] = overloads_mw(market, own["outcome"])
        endings.append(Ending(**own))
    return endings


def _of_kind(shown: Mapping[str, Sequence[Disclosed]], kind: type) -> dict[str, tuple[Any, ...]]:
    found = ((name, [own for own in said if isinstance(own, kind)]) for name, said in shown.items())
    return {name: tuple(said) for name, said in found if said}


def _disclosed(
    book: OrderBook, points: Mapping[tuple[str, int], Mapping[Disclosed, None]]
) -> list[dict[str, tuple[Disclosed, ...]]]:
    """By period and participant. Charging costs nothing, so only discharging discloses."""
    shown: list[dict[str, tuple[Disclosed, ...]]] = [{} for _ in book.market.hours]
    for (name, part), own in points.items():
        if name in book.seats:
            plant = book.market.participants[book.seats[name][part]]
            if plant.side != "charge":
                shown[plant.period][plant.id] = tuple(own)
    return shown
