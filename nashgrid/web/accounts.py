"""What a seat made in each round, from a whole market's results or from its own receipts."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

from msgspec import Struct

from nashgrid.result import Result
from producer_client.statement import Statement


class PlantEntry(Struct, frozen=True):
    """One plant in one period. Money is in $/h, and `payment` is the sum of `charges`."""

    period: int
    label: str
    hours: float
    plant: str
    price: float | None
    mw: float
    charges: Mapping[str, float]
    payment: float
    cost: float | None
    # Where later stages followed: the first one's output, and the last one's price if it is known.
    scheduled_mw: float | None = None
    last_price: float | None = None


class SeatAccount(Struct, frozen=True, dict=True):
    """One seat's settlement for the round that begins with `period`. Its sums are in $ and MWh."""

    period: int
    status: str
    entries: tuple[PlantEntry, ...] = ()
    objection: str = ""

    @cached_property
    def mwh(self) -> float:
        return math.fsum(own.hours * own.mw for own in self.entries)

    @cached_property
    def payment(self) -> float:
        return math.fsum(own.hours * own.payment for own in self.entries)

    @cached_property
    def cost(self) -> float:
        """NaN if it is not known."""
        return math.fsum(e.hours * (math.nan if e.cost is None else e.cost) for e in self.entries)

    @property
    def profit(self) -> float:
        return self.payment - self.cost

    @cached_property
    def price(self) -> float | None:
        """The prices at its buses, weighted by its energy there, or evenly if it had none."""
        priced = [(e.price, e.hours * abs(e.mw)) for e in self.entries if e.price is not None]
        if (mwh := sum(weight for _, weight in priced)) > 1e-9:
            return sum(price * weight for price, weight in priced) / mwh
        return sum(price for price, _ in priced) / len(priced) if priced else None

    @cached_property
    def charge_names(self) -> list[str]:
        return [*dict.fromkeys(name for own in self.entries for name in own.charges)]


def accounts_of(
    first: int, results: Sequence[Result], seats: Sequence[str]
) -> dict[str, SeatAccount]:
    """By seat, from the results of one round's periods."""
    entries: dict[str, list[PlantEntry]] = {seat: [] for seat in seats}
    for period, result in enumerate(results, start=first):
        label, prices = result.label or str(period + 1), result.prices
        scheduled_mw = result.stages[0].dispatch_mw if result.stages[1:] else {}
        last_prices = result.stages[-1].prices if result.stages[1:] else {}
        for row in result.participants:
            if (owner := row.firm or row.id) in entries:
                where = period, label, result.hours, row.id, prices.get(row.bus or "")
                money = row.charges, row.payment, row.cost or 0.0
                staged = scheduled_mw.get(row.id), last_prices.get(row.bus or "")
                entries[owner].append(PlantEntry(*where, row.mw, *money, *staged))
    status = results[-1].status
    return {seat: SeatAccount(first, status, tuple(own)) for seat, own in entries.items()}


def account_of(statement: Statement) -> SeatAccount:
    """From a receipt, as its owner has checked it."""
    parts, receipt = statement.plants or (statement,), statement.receipt
    if receipt.status != "settled":
        return SeatAccount(receipt.period, receipt.status)
    if receipt.plants and not statement.plants:
        # It came without its brief, and so with no names, hours or costs.
        parts = tuple(map(Statement, receipt.plants))
    entries = tuple(map(_entry, parts))
    return SeatAccount(min(own.period for own in entries), "settled", entries, statement.objection)


def _entry(part: Statement) -> PlantEntry:
    receipt = part.receipt
    label = part.period_label or str(receipt.period + 1)
    where = receipt.period, label, part.hours, part.plant, receipt.price
    # A receipt names only what is added to the first stage's payment.
    first = {"market": receipt.payment - math.fsum(receipt.charges.values())}
    charges = {**first, **receipt.charges} if receipt.charges else {}
    return PlantEntry(*where, receipt.mw, charges, receipt.payment, part.cost, receipt.scheduled_mw)
