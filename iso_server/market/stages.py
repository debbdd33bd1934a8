"""One horizon's stages: the book of each in turn, and one settlement of them all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from iso_server.history.ending import Ending, StageSchedule
from iso_server.history.ledger import Ledger
from iso_server.market.horizons import with_bystanders
from iso_server.market.order_book import OrderBook
from iso_server.market.period_outcomes import PeriodOutcome, by_period, in_order_of, mean_of
from iso_server.settings import Agenda
from mechanisms.design import Account, Cleared, Clearing
from mechanisms.exchange import REVISION, Receipt
from mechanisms.interface import Outcome
from mechanisms.model.market import Market
from mechanisms.physical_check import overloads_mw

# A later clearing in one period: its hours, and its own market and outcome there.
_Later: TypeAlias = tuple[Clearing, float, Market, PeriodOutcome]


class Stages:
    """Follows a ledger, so that a session, its restart and its audit all take the same path."""

    def __init__(self, agenda: Agenda, ledger: Ledger) -> None:
        self._agenda, self._ledger = agenda, ledger
        self._period = -1
        self._clearings: list[Clearing] = []
        self._cleared: list[Cleared] = []
        self._first: OrderBook | None = None
        # The newest book of each stage and revision, from which the next is built.
        self._newest: dict[tuple[str, int], OrderBook] = {}

    @property
    def first(self) -> OrderBook | None:
        """The first stage's book, once that has cleared and until the horizon ends."""
        self._follow()
        return self._first

    @property
    def due(self) -> Clearing | None:
        """The clearing that comes next. None if all are over, and only the ending is due."""
        self._follow()
        done = len(self._cleared)
        return self._clearings[done] if done < len(self._clearings) else None

    def open(self, number: int, revision: int = REVISION) -> OrderBook:
        self._follow()
        return self._book(number, revision)

    def newest(self, stage: str) -> OrderBook | None:
        return self._newest.get((stage, REVISION))

    def settled(
        self, book: OrderBook, endings: Sequence[Ending], receipts: Mapping[str, Receipt]
    ) -> tuple[Sequence[Ending], Mapping[str, Receipt]]:
        """The first stage's endings and receipts, with all that the design adds to them."""
        design = self._agenda.design
        if len(design.stages) == 1 and not design.charges:
            return endings, receipts
        later: list[list[_Later]] = [[] for _ in endings]
        for cleared in self._cleared[1:]:
            horizon, parts = cleared.horizon, by_period(cleared.horizon, cleared.outcome)
            for t, part in enumerate(parts):
                own = cleared.clearing, horizon.periods[t].hours, horizon.markets[t], part
                later[cleared.clearing.period + t].append(own)
        markets, hours = book.horizon.markets, book.market.hours
        pairs = [*map(self._opened, endings, markets, hours, later)]
        accounts = [account for _, account in pairs]
        notes = [rule.apply(accounts) or [""] * len(accounts) for rule in design.charges]
        silences = [
            f"{name} {own.reason}, so its {book.clearing.stage.name} offer stood in from then on"
            + ", over its whole range" * own.whole_range
            for name, own in self._ledger.silent.items()
        ]
        final = []
        for (ending, account), *said in zip(pairs, *notes, strict=True):
            ending = replace(ending, notes=(*ending.notes, *filter(None, said), *silences))
            if ending.stages:
                is_kept = account.outcome.line_mw is not None
                over_mw = {} if is_kept else overloads_mw(account.market, account.outcome)
                ending = replace(ending, overloads_mw=over_mw)
            final.append(replace(ending, outcome=account.outcome))
        return final, self._receipts(book, receipts, final, accounts)

    def _follow(self) -> None:
        ledger = self._ledger
        if ledger.period != self._period:
            periods = self._agenda.periods[ledger.period : ledger.period + self._agenda.horizon]
            self._period, self._clearings = ledger.period, self._agenda.design.clearings(periods)
            self._cleared, self._first = [], None
        for record in ledger.cleared[len(self._cleared) :]:
            book = self.newest(self._clearings[len(self._cleared)].stage.name)
            if book is None or book.number != record.brief:
                book = self._book(record.brief, REVISION)
                book.recall(record.receipts)
            self._first = self._first or book
            self._cleared.append(Cleared(book.clearing, book.horizon, book.profile, record.outcome))

    def _book(self, number: int, revision: int) -> OrderBook:
        ledger, clearing = self._ledger, self._clearings[len(self._cleared)]
        key = clearing.stage.name, revision
        book = self._newest[key] = OrderBook(
            self._agenda,
            ledger.period,
            ledger.dropped,
            number,
            ledger.endings,
            ledger.costs_shown,
            revision,
            self._newest.get(key),
            clearing,
            tuple(self._cleared),
        )
        for name in book.seats if self._cleared else ():
            if name in ledger.silent:
                book.stand_in(name, ledger.silent[name].whole_range)
            elif not clearing.stage.takes_offers:
                book.stand_in(name)
        return book

    def _opened(
        self, ending: Ending, own: Market, hours: float, later: Sequence[_Later]
    ) -> tuple[Ending, Account]:
        """A period's ending and account, with the last stage's power and no new charge yet."""
        assert ending.outcome is not None
        named = [name for rule in self._agenda.design.charges for name in rule.parties()]
        named += {party.id for _, _, market, _ in later for party in market.participants}
        market = with_bystanders(self._agenda.market, own, named)
        first = in_order_of(market, own, ending.outcome)
        ending = replace(ending, participants=market.ids)
        if not later:
            return ending, Account(market, hours, first, [(1.0, market, first)], first)
        schedules, last, shares = [StageSchedule.of(self._clearings[0], hours, first)], [], []
        for clearing, own_hours, stage_market, part in later:
            outcome = in_order_of(market, stage_market, part.outcome)
            schedules.append(StageSchedule.of(clearing, own_hours, outcome))
            if clearing.stage is self._clearings[-1].stage:
                last.append((own_hours / hours, part._replace(outcome=outcome)))
                shares.append((own_hours / hours, stage_market, outcome))
        before = PeriodOutcome(
            first, ending.levels_mwh, ending.discharge_mw, ending.dc_flows, ending.held_h
        )
        final = mean_of(last, before)
        ending = replace(ending, stages=tuple(schedules), **final._asdict())
        return ending, Account(market, hours, first, shares, final.outcome)

    def _receipts(
        self,
        book: OrderBook,
        firsts: Mapping[str, Receipt],
        endings: Sequence[Ending],
        accounts: Sequence[Account],
    ) -> dict[str, Receipt]:
        """Each answers the first brief, and also holds what its owner is charged off its seats."""
        added = [_added_charges(account) for account in accounts]
        rows = [{name: k for k, name in enumerate(ending.participants)} for ending in endings]
        shares = [account.hours / sum(book.market.hours) for account in accounts]
        totals: dict[str, dict[str, float]] = {}
        for account, charges, share in zip(accounts, added, shares, strict=True):
            for party, own in zip(account.market.participants, charges, strict=True):
                for name, amount in own.items():
                    total = totals.setdefault(party.owner, {})
                    total[name] = total.get(name, 0.0) + share * amount

        def of_plant(n: int, receipt: Receipt) -> Receipt:
            plant = book.market.participants[n]
            t, ending = plant.period, endings[plant.period]
            mw, charges = (
                accounts[t].outcome.mw.item(rows[t][plant.id]),
                added[t][rows[t][plant.id]],
            )
            if plant.side:
                out_mw = ending.discharge_mw[plant.id]
                mw, charges = (mw - out_mw, {}) if plant.side == "charge" else (out_mw, charges)
            if ending.stages and "on" in receipt.view:
                receipt = _with_final_status(receipt, accounts[t].outcome, rows[t][plant.id])
            return _charged(receipt, charges, mw if ending.stages else None)

        receipts = {}
        for name, first in firsts.items():
            plants = tuple(map(of_plant, book.seats[name], first.plants or (first,)))
            mw = math.fsum(own.mw * shares[own.period - book.period] for own in plants)
            whole = _charged(first, totals.get(name, {}), mw if endings[0].stages else None)
            parts: dict[str, Any] = {"plants": plants} if first.plants else {"view": plants[0].view}
            receipts[name] = replace(whole, **parts)
        seatless = Receipt(book.number, endings[-1].period, "settled")
        for name in self._agenda.owners_with_choice & totals.keys() - receipts.keys():
            receipts[name] = _charged(seatless, totals[name], None)
        return dict(sorted(receipts.items()))


def _added_charges(account: Account) -> list[dict[str, float]]:
    """By participant, the charges that are not the first stage's."""
    added: list[dict[str, float]] = [{} for _ in account.market.participants]
    for name, amounts in account.outcome.charges.items():
        more = amounts - account.first.charges.get(name, 0.0)
        for k in more.nonzero()[0].tolist():
            added[k][name] = more.item(k)
    return added


def _with_final_status(receipt: Receipt, final: Outcome, row: int) -> Receipt:
    """Whether it runs and starts in the end, on which its true cost depends."""
    columns = {"final_on": final.on, "final_off_h": final.off_h}
    status = {
        name: column[row : row + 1]
        for name, column in columns.items()
        if column is not None and not math.isnan(column[row])
    }
    return replace(receipt, view={**receipt.view, **status})


def _charged(receipt: Receipt, charges: Mapping[str, float], final_mw: float | None) -> Receipt:
    payment = receipt.payment + math.fsum(charges.values())
    receipt = replace(receipt, payment=payment, charges=charges)
    return receipt if final_mw is None else replace(receipt, mw=final_mw, scheduled_mw=receipt.mw)
