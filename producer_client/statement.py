"""A receipt, checked against what its owner can work out for itself."""

import math
from dataclasses import dataclass

import numpy as np

from mechanisms.exchange import Answer, Call, Receipt, same_numbers
from producer_client.portfolio import Portfolio
from producer_client.strategy import Position


@dataclass(frozen=True, slots=True)
class Statement:
    """A period's result as this participant sees it. Money is in $/h.

    A portfolio's holds means over the horizon, and in `plants` one for each plant in each period.
    """

    receipt: Receipt
    period_label: str = ""
    # Worked out from its own message and view; None if the period did not settle.
    recomputed_mw: float | None = None
    recomputed_payment: float | None = None
    cost: float | None = None
    # What is wrong with the receipt, if anything.
    objection: str = ""
    plant: str = ""
    hours: float = 1.0
    plants: tuple["Statement", ...] = ()


def checked_statement(portfolio: Portfolio, receipt: Receipt) -> Statement:
    """For a receipt that settled."""
    brief, plants = (
        portfolio.brief,
        tuple(map(_of_plant, portfolio.positions, portfolio.parts(receipt))),
    )
    if not brief.plants:
        return plants[0]
    amounts = [(own.recomputed_mw, own.recomputed_payment, own.cost) for own in plants]
    mw, payment, cost = (
        np.array([own.hours for own in plants]) @ np.array(amounts) / brief.hours
    ).tolist()
    faults = (f"for {own.plant}, {own.objection}" for own in plants if own.objection)
    size = sum(abs(own.receipt.payment) for own in plants)
    objection = next(faults, "") or _objection(receipt, mw, payment, 1e-5 + 1e-6 * size)
    return Statement(
        receipt, brief.period_label, mw, payment, cost, objection, "", brief.hours, plants
    )


def same_profile(agreed: Answer | Call, receipt: Receipt) -> bool:
    """Whether a receipt holds the bid that was made, or the call that was confirmed."""
    if agreed.message != receipt.message or not all(
        map(same_profile, agreed.plants, receipt.plants)
    ):
        return False
    return isinstance(agreed, Answer) or (
        agreed.view.keys() == receipt.view.keys()
        and all(same_numbers(values, receipt.view[name]) for name, values in agreed.view.items())
    )


def _of_plant(position: Position, receipt: Receipt) -> Statement:
    supply, brief = position.supply, position.seat.brief
    mw, payment = position.seat.settle(receipt.message, receipt.view)
    cost = supply.value(min(max(mw, supply.min_mw), supply.max_mw))
    if objection := _objection(receipt, mw, payment, 1e-5):
        # A payment may be the small difference of large terms, whose round-off it keeps.
        prices = sum(float(np.abs(values).sum()) for values in receipt.view.values())
        noise = 1e-5 + 1e-14 * prices * float(np.abs(receipt.message.quantities).max(initial=0))
        objection = _objection(receipt, mw, payment, noise)
    return Statement(
        receipt, brief.period_label, mw, payment, cost, objection, position.plant, brief.hours
    )


def _objection(receipt: Receipt, mw: float, payment: float, noise: float) -> str:
    agrees = math.isclose(mw, receipt.mw, rel_tol=1e-6, abs_tol=1e-5)
    agrees &= math.isclose(payment, receipt.payment, rel_tol=1e-6, abs_tol=noise)
    return "" if agrees else f"its own view gives {mw:.6f} MW and {payment:.6f} $/h"
