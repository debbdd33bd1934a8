"""Recompute every settlement in a journal from its recorded messages and confirmations."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from iso_server.history.ending import Ending
from iso_server.history.ledger import Ledger
from iso_server.history.records import (
    Called,
    Dropped,
    Ended,
    Heard,
    Judged,
    Opened,
    Record,
    StageCleared,
)
from iso_server.journal.writer import Contents, JournalError
from iso_server.market.horizons import carried_after, horizon_periods, market_of
from iso_server.market.order_book import OrderBook, Uncertified
from iso_server.market.settlement import period_endings
from iso_server.market.stages import Stages
from iso_server.processes import process_name
from iso_server.settings import Agenda
from mechanisms.errors import BadMessage, Infeasible, InputError, NoEquilibrium, some
from mechanisms.exchange import Receipt, check_numbers
from mechanisms.interface import Negotiated, Outcome

# What an ending holds besides its outcome, and what earlier journals do not record.
_DERIVED = ("levels_mwh", "discharge_mw", "dc_flows", "overloads_mw", "held_h")
_DISCLOSED = ("disclosed", "directions", "differences")
_SINCE_REVISION = {
    # Full lines in parallel may share a shadow price in any way, and earlier solvers chose another.
    # No money depends on it.
    "shadow_price": 2,
    "shed_without_mw": 2,
    "unique_prices": 2,
    "charges": 2,
    "demand_charges": 2,
    "overloads_mw": 2,
}


class _Discrepancy(Exception):
    pass


def audit(contents: Contents) -> Ledger:
    """The journal's ledger, if every ending follows from its records. Else raises JournalError."""
    ledger = Ledger(keeps_receipts=False)
    since_opened: list[Record] = []
    stages = Stages(contents.header.agenda, ledger)
    for position, record in enumerate(contents.records, start=2):
        try:
            if isinstance(record, Opened):
                since_opened = []
            if isinstance(record, Dropped) and ledger.cleared:
                raise _Discrepancy(f"{record.participant} is dropped while it holds a position")
            if isinstance(record, StageCleared):
                _check_stage(ledger, stages, since_opened, record)
                since_opened = []
            if isinstance(record, Ended):
                _check_ending(contents.header.agenda, ledger, since_opened, record, stages)
                since_opened = []
        except Uncertified as error:
            raise JournalError(
                f"record {position}: an equilibrium is not what the messages give: {error}"
            ) from error
        except (_Discrepancy, BadMessage, InputError, Infeasible, NoEquilibrium) as error:
            raise JournalError(f"record {position}: {error}") from error
        except (LookupError, ValueError) as error:
            raise JournalError(f"record {position} does not fit the market: {error!r}") from error
        since_opened.append(record)
        ledger.enter(record)
    return ledger


def _check_ending(
    agenda: Agenda, ledger: Ledger, records: list[Record], ended: Ended, stages: Stages
) -> None:
    ending, periods = ended.ending, horizon_periods(agenda, ledger.period)
    periods = periods[: 1 if ending.status == "aborted" else None]
    if [(own.period, own.status) for own in ended.endings] != [(t, ending.status) for t in periods]:
        raise _Discrepancy(f"period {ending.period + 1} ends twice or out of turn")
    _check_history(agenda, ledger, ended)
    if ending.status != "settled":
        levels_mwh = carried_after(agenda, ledger.endings[-1] if ledger.endings else None).level_mwh
        moved = (
            own.outcome or own.dc_flows or own.discharge_mw or own.levels_mwh != levels_mwh
            for own in ended.endings
        )
        if any(moved) or any(r.payment or r.mw or r.plants for r in ended.receipts.values()):
            raise _Discrepancy(f"a period that ended {ending.status} moves power or money")
        return
    if ending.outcome is None:
        raise _Discrepancy("a settlement has no outcome")
    gains: dict[str, float] = {}
    if len(agenda.design.stages) == 1:
        book, outcome, gains = _recomputed(ledger, stages, records)
    elif stages.first is not None and stages.due is None:
        book, outcome = stages.first, ledger.cleared[0].outcome
    else:
        raise _Discrepancy("a settlement comes before all its stages have cleared")
    certificate = {name: (gain, book.allowed_gains[name]) for name, gain in gains.items()}
    whole = {
        "period": ending.period,
        "status": "settled",
        "process": ending.process,
        "outcome": outcome,
    }
    firsts = period_endings(agenda, ledger, book, whole)
    dues, due_receipts = stages.settled(book, firsts, book.receipts(outcome))
    for due, stated in zip(dues, ended.endings, strict=True):
        if {name: gain for name, (gain, _) in (stated.gains or {}).items()} != gains:
            raise _Discrepancy("the certificate differs from the recorded confirmations")
        if book.market.revision >= 2 and not _agree(certificate, stated.gains or {}):
            raise _Discrepancy("the certificate allows other gains than the messages give")
        _check_period(due, stated, book.market.revision)
    _check_receipts(due_receipts, ended.receipts)


def _check_history(agenda: Agenda, ledger: Ledger, ended: Ended) -> None:
    """What any ending says of the session so far. Its words and residuals are the ISO's own."""
    shown = {said for own in ledger.disclosed.values() for said in own}
    for t, ending in enumerate(ended.endings):
        due = {
            "dropped": ledger.dropped,
            "rounds": 0 if t else ledger.rounds,
            "process": process_name(agenda.market.mechanism, agenda.settings),
            "bad_input": ending.bad_input and ending.status == "aborted",
        }
        if ending.status == "settled":
            due |= {"reason": "", "shortfall_mw": {}, "advice_mw": {}}
        else:
            due |= {"gains": None, "stages": (), "overloads_mw": {}}
        for name, value in due.items():
            if getattr(ending, name) != value:
                raise _Discrepancy(f"the ending's {name} is not what the records before it give")
        if len(ending.trace) > ending.rounds:
            raise _Discrepancy("the ending has residuals of more rounds than were played")
        disclosed = [getattr(ending, name) for name in _DISCLOSED]
        if not shown.issuperset(
            said for own in disclosed for each in own.values() for said in each
        ):
            raise _Discrepancy("the ending discloses what no answer showed")
        if ending.status != "settled":
            market = market_of(agenda, ending.period, ledger.dropped)
            present = {party.id for party in market.participants}
            strangers = set(ending.advice_mw).union(*disclosed) - present
            if strangers or ending.shortfall_mw.keys() - {*market.grid.buses, *market.price_zones}:
                raise _Discrepancy("the ending names a party or bus that is not in the market")


def _check_stage(
    ledger: Ledger, stages: Stages, records: list[Record], stated: StageCleared
) -> None:
    book, outcome, _ = _recomputed(ledger, stages, records)
    for name in (part.name for part in fields(Outcome)):
        if not _agree(getattr(outcome, name), getattr(stated.outcome, name)):
            stage = book.clearing.stage.name
            raise _Discrepancy(f"the {stage} stage's {name} is not what the messages give")
    if stated.brief != book.number:
        raise _Discrepancy("a stage clears under another brief than it opened with")
    _check_receipts(book.notices_for(book.profile, outcome), stated.receipts)


def _recomputed(
    ledger: Ledger, stages: Stages, records: list[Record]
) -> tuple[OrderBook, Outcome, dict[str, float]]:
    """The book, the outcome and the confirmed gains of the clearing that these records opened."""
    opened = records[0] if records else None
    if not isinstance(opened, Opened) or opened.period != ledger.period or stages.due is None:
        raise _Discrepancy("a settlement has no opening")
    book = stages.open(opened.number, opened.revision)
    called, gains = _confirmed_profile(book, records)
    return book, book.outcome(called), gains


def _check_receipts(due: Mapping[str, Receipt], issued: Mapping[str, Receipt]) -> None:
    for name in sorted(due.keys() | issued.keys()):
        one, other = due.get(name), issued.get(name)
        if not (one and other and _same_receipt(one, other)):
            raise _Discrepancy(f"the receipt of {name} is not what the messages give")


def _confirmed_profile(book: OrderBook, records: list[Record]) -> tuple[Called, dict[str, float]]:
    """Put the recorded messages in the book, and certify them. Returns the call and the gains."""
    called, gains, silent = None, dict[str, float](), set(book.market.choosers)
    silent.difference_update(*(book.seats[name] for name in book.stood_in))
    for record in records:
        if isinstance(record, Heard):
            n = book.seats[record.participant][record.plant]
            if not book.clearing.stage.takes_offers:
                raise _Discrepancy(f"{record.participant} bids in a stage that takes no offers")
            book.profile[n], called = record.message, None
            silent.discard(n)
        elif isinstance(record, Called):
            called, gains = record, {}
        elif isinstance(record, Judged) and called and record.number == called.number:
            gains[record.participant] = record.gain if record.confirms else math.inf
    if called is None:
        raise _Discrepancy("a message changed after the last call")
    parties, is_negotiated = book.market.participants, isinstance(book.rules, Negotiated)
    for n, message in zip(book.played, called.played.values(), strict=True):
        book.profile[n] = message
    for n in sorted(set(book.market.choosers) - silent):
        message = book.profile[n]
        check_numbers(f"{book.market.name_of(n)}'s message", message.quantities, message.prices)
        book.rules.check(n, message)
    unconfirmed = {parties[n].owner for n in silent}
    if is_negotiated and not unconfirmed:
        book.certify(called)
        allowed = book.allowed_gains
        unconfirmed = {name for name in book.seats if not 0 <= gains.get(name, -1) <= allowed[name]}
    if unconfirmed:
        raise _Discrepancy(f"{some(sorted(unconfirmed))} did not confirm the settled profile")
    return called, gains


def _check_period(due: Ending, stated: Ending, revision: int) -> None:
    if due.participants != stated.participants or stated.outcome is None:
        raise _Discrepancy("the settlement lists other participants than the market has")
    parts = [(part.name, due.outcome, stated.outcome) for part in fields(Outcome)]
    for name, one, other in [*parts, *((name, due, stated) for name in _DERIVED)]:
        is_recorded = revision >= _SINCE_REVISION.get(name, 0)
        if is_recorded and not _agree(getattr(one, name), getattr(other, name)):
            raise _Discrepancy(f"the settlement's {name} is not what the messages give")
    if revision >= 2 and any(getattr(due, name) != getattr(stated, name) for name in _DISCLOSED):
        raise _Discrepancy("the settlement's disclosure is not what the answers give")
    if len(due.stages) != len(stated.stages) or not all(
        _agree(vars(one), vars(other)) for one, other in zip(due.stages, stated.stages, strict=True)
    ):
        raise _Discrepancy("the settlement's stages are not what the messages give")


def _same_receipt(due: Receipt, issued: Receipt) -> bool:
    return (
        (due.period, due.status, due.stage, due.message, len(due.plants))
        == (issued.period, issued.status, issued.stage, issued.message, len(issued.plants))
        and _agree(due.scheduled_mw, issued.scheduled_mw)
        and all(
            _agree(due.charges.get(name, 0.0), issued.charges.get(name, 0.0))
            for name in {*due.charges, *issued.charges}
        )
        and _agree(due.mw, issued.mw)
        and _agree(due.payment, issued.payment)
        and (issued.price is None or _agree(due.price, issued.price))
        and _agree(due.view, issued.view)
        and all(map(_same_receipt, due.plants, issued.plants))
    )


def _agree(one: Any, other: Any) -> bool:
    """Numbers, or mappings of them, that are equal but for the round-off of another machine."""
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(_agree(one[name], other[name]) for name in one)
    if isinstance(one, str) or (
        isinstance(one, float) and isinstance(other, float) and one == other
    ):
        return bool(one == other)
    if one is None or other is None or np.shape(one) != np.shape(other):
        return one is other
    is_same = np.asarray(one).tobytes() == np.asarray(other).tobytes()
    return is_same or np.allclose(one, other, rtol=1e-9, atol=1e-6, equal_nan=True)
