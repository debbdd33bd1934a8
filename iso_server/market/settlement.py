"""A horizon's ending, told once for each of its periods."""

from collections.abc import Mapping
from typing import Any

from iso_server.history.ending import Direction, Ending, Point
from iso_server.history.ledger import Ledger
from iso_server.market.horizons import carried_after, horizon_periods, market_of
from iso_server.market.order_book import OrderBook
from iso_server.market.period_outcomes import by_period
from iso_server.settings import Agenda
from mechanisms.frozen import changed


def period_endings(
    agenda: Agenda, ledger: Ledger, book: OrderBook | None, whole: Ending
) -> list[Ending]:
    """The rounds and the trace go to the first period. An abort has that one alone."""
    periods = horizon_periods(agenda, whole.period)[: 1 if whole.status == "aborted" else None]
    levels_mwh = carried_after(agenda, ledger.endings[-1] if ledger.endings else None).level_mwh
    outcomes = list(by_period(book.horizon, whole.outcome)) if book and whole.outcome else []
    disclosed = _disclosed(book, ledger.disclosed) if book else []
    advice_mw = _advice_mw(book, whole.advice_mw) if book and whole.advice_mw else []
    endings = []
    for t, period in enumerate(periods):
        market = book.horizon.markets[t] if book else market_of(agenda, period, ledger.dropped)
        own: dict[str, Any] = {"rounds": 0, "trace": ()} if t else {}
        own |= outcomes[t]._asdict() if outcomes else {"levels_mwh": levels_mwh}
        if disclosed and (shown := disclosed[t]):
            points = {
                k: tuple(p for p in said if isinstance(p, Point)) for k, said in shown.items()
            }
            own["disclosed"], own["directions"] = (
                points,
                {
                    name: tuple(p for p in answers if isinstance(p, Direction))
                    for name, answers in shown.items()
                    if len(answers) > len(points[name])
                },
            )
        if book is not None and len(book.horizon.markets) > 1 and whole.shortfall_mw:
            names = {book.horizon.name(t, bus): bus for bus in market.grid.buses}
            own["shortfall_mw"] = {
                names[k]: mw for k, mw in whole.shortfall_mw.items() if k in names
            }
        if advice_mw:
            own["advice_mw"] = advice_mw[t]
        participants = tuple([party.id for party in market.participants])
        endings.append(changed(whole, period=period, participants=participants, **own))
    return endings


def _disclosed(
    book: OrderBook, points: Mapping[tuple[str, int], Mapping[Point | Direction, None]]
) -> list[dict[str, tuple[Point | Direction, ...]]]:
    """By period and participant. Charging costs nothing, so only discharging discloses."""
    shown: list[dict[str, tuple[Point | Direction, ...]]] = [{} for _ in book.market.hours]
    for (name, part), own in points.items():
        if name in book.seats:
            n = book.seats[name][part]
            if (origin := book.horizon.origins[n]).side != "charge":
                shown[book.market.participants[n].period][origin.id] = tuple(own)
    return shown


def _advice_mw(book: OrderBook, whole_mw: Mapping[str, float]) -> list[dict[str, float]]:
    """By period and participant."""
    advice_mw: list[dict[str, float]] = [{} for _ in book.market.hours]
    for plant, origin in zip(book.market.participants, book.horizon.origins, strict=True):
        if plant.kind != "dc-line":
            own = advice_mw[plant.period]
            own[origin.id] = own.get(origin.id, 0.0) + whole_mw.get(plant.id, 0.0)
    return advice_mw
