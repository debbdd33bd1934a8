"""A receipt, checked against what its owner can work out for itself."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mechanisms.exchange import Answer, Call, Receipt, same_numbers
from mechanisms.interface import Seat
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
    """For a receipt that settled.

    It recomputes the first stage. What the design adds rests on others' prices, which the
    journal's audit checks.
    """
    if receipt.charges or receipt.scheduled_mw is not None:
        first = checked_statement(portfolio, _first_stage(receipt))
        parts = zip(first.plants, receipt.plants, portfolio.positions, strict=False)
        plants = tuple(_final(own, part, position.true_cost(part)) for own, part, position in parts)
        if not plants:
            return _final(first, receipt, portfolio.positions[0].true_cost(receipt))
        cost = math.fsum(own.hours * (own.cost or 0.0) for own in plants) / first.hours
        return replace(_final(first, receipt, cost), plants=plants)
    brief = portfolio.brief
    plants = tuple(map(_of_plant, portfolio.positions, portfolio.parts(receipt)))
    faults = _faults(portfolio, receipt, plants)
    if not brief.plants:
        return (
            replace(plants[0], objection=why) if (why := next(faults, ("", ""))[1]) else plants[0]
        )
    amounts = [(own.recomputed_mw, own.recomputed_payment, own.cost) for own in plants]
    mw, payment, cost = (
        np.array([own.hours for own in plants]) @ np.array(amounts) / brief.hours
    ).tolist()
    size = sum(abs(own.receipt.payment) for own in plants)
    objection = next((f"for {plant}, {why}" for plant, why in faults), "")
    objection = objection or _objection(receipt, mw, payment, 1e-5 + 1e-6 * size)
    return Statement(
        receipt, brief.period_label, mw, payment, cost, objection, "", brief.hours, plants
    )


def _first_stage(receipt: Receipt) -> Receipt:
    return replace(
        receipt,
        mw=receipt.mw if receipt.scheduled_mw is None else receipt.scheduled_mw,
        payment=receipt.payment - math.fsum(receipt.charges.values()),
        plants=tuple(map(_first_stage, receipt.plants)),
        view={name: own for name, own in receipt.view.items() if not name.startswith("final_")},
        charges={},
        scheduled_mw=None,
    )


def _final(first: Statement, receipt: Receipt, cost: float) -> Statement:
    mw = (first.recomputed_mw or 0.0) + receipt.mw - first.receipt.mw
    payment = (first.recomputed_payment or 0.0) + math.fsum(receipt.charges.values())
    return replace(first, receipt=receipt, recomputed_mw=mw, recomputed_payment=payment, cost=cost)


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


def _faults(
    portfolio: Portfolio, receipt: Receipt, plants: Sequence[Statement]
) -> Iterator[tuple[str, str]]:
    """Each plant with an objection: to one of its periods, or to all of them together."""
    yield from ((own.plant, own.objection) for own in plants if own.objection)
    runs: dict[str, list[tuple[Seat, Receipt]]] = {}
    for position, own in zip(portfolio.positions, portfolio.parts(receipt), strict=True):
        runs.setdefault(position.plant, []).append((position.seat, own))
    for plant, run in runs.items():
        if why := run[0][0].horizon_objection(run):
            yield plant, why


def _of_plant(position: Position, receipt: Receipt) -> Statement:
    brief = position.seat.brief
    mw, payment = position.seat.settle(receipt.message, receipt.view)
    cost = position.true_cost(replace(receipt, mw=mw))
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
