"""A party's statements, as lines for a person and as JSON."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from producer_client.statement import Statement


def sentences(name: str, statement: Statement) -> Iterator[str]:
    """One for each plant in each period, and for a portfolio one more for the whole."""
    periods = _by_period(statement)
    for plants in periods:
        for plant in plants:
            yield _sentence(name if plant.plant in ("", name) else f"{name}'s {plant.plant}", plant)
    if len(periods) == 1 and len(periods[0]) > 1:
        yield _sentence(f"{name} in all", statement)
    elif periods:
        first, last = (plants[0].receipt.period + 1 for plants in (periods[0], periods[-1]))
        span = f"periods {first} to {last}" if last > first else f"period {last}"
        yield _sentence(name, replace(statement, period_label=f"mean of {span}"))
    else:
        yield _sentence(name, statement)


def entries(statement: Statement) -> list[dict[str, Any]]:
    """One for each period. A portfolio's lists its plants, and holds their sums."""
    return [
        _entry(_summed(plants))
        | {"objection": statement.objection}
        | {"plants": [{"id": plant.plant or None, **_entry(plant)} for plant in plants]}
        for plants in _by_period(statement)
    ] or [_entry(statement)]


def _by_period(statement: Statement) -> list[list[Statement]]:
    """A portfolio's plants in each period, with a store's two sides as one. Else nothing."""
    # A receipt that came without its brief has no names for its plants.
    parts = statement.plants or map(Statement, statement.receipt.plants)
    periods = defaultdict[int, dict[object, list[Statement]]](dict)
    for k, part in enumerate(parts):
        periods[part.receipt.period].setdefault(part.plant or k, []).append(part)
    return [list(map(_summed, periods[period].values())) for period in sorted(periods)]


def _summed(parts: Sequence[Statement]) -> Statement:
    def total(figure: Callable[[Statement], float | None]) -> float | None:
        known = [value for value in map(figure, parts) if value is not None]
        return math.fsum(known) if known else None

    prices = {part.receipt.price for part in parts}
    charges = defaultdict[str, float](float)
    for name, amount in (own for part in parts for own in part.receipt.charges.items()):
        charges[name] += amount
    receipt = replace(
        parts[0].receipt,
        charges=dict(charges),
        mw=math.fsum(part.receipt.mw for part in parts),
        payment=math.fsum(part.receipt.payment for part in parts),
        price=prices.pop() if len(prices) == 1 else None,
    )
    return replace(
        parts[0],
        receipt=receipt,
        recomputed_mw=total(lambda part: part.recomputed_mw),
        recomputed_payment=total(lambda part: part.recomputed_payment),
        cost=total(lambda part: part.cost),
        objection=next((part.objection for part in parts if part.objection), ""),
    )


def _sentence(name: str, statement: Statement) -> str:
    receipt, label = statement.receipt, statement.period_label
    label = label or (f"period {receipt.period + 1}" if receipt.period else "")
    head = f"{name}, {label}" if label else name
    if receipt.status != "settled":
        cause = f" ({name} {receipt.reason})" if receipt.reason else ""
        return f"{head}: {receipt.status.replace('_', ' ')}{cause}; no power and no money"
    figures = f"{head}: settled {receipt.mw:z.4f} MW, paid {receipt.payment:z.2f} $/h"
    price = "" if receipt.price is None else f"; price {receipt.price:z.2f} $/MWh"
    if statement.cost is None:
        return f"{figures} (as announced){price}"
    check = (
        f"DISPUTED: {statement.objection}" if statement.objection else "recomputed from its view"
    )
    if added := [f"{name} {x:z.2f}" for name, x in receipt.charges.items() if abs(x) >= 0.005]:
        check += f"; as announced: {', '.join(added)}"
    return f"{figures}, profit {receipt.payment - statement.cost:z.2f} $/h ({check}){price}"


def _entry(statement: Statement) -> dict[str, Any]:
    receipt = statement.receipt
    return {
        "period": receipt.period + 1,
        "status": receipt.status,
        "mw": receipt.mw,
        "payment": receipt.payment,
        "price": receipt.price,
        "recomputed_mw": statement.recomputed_mw,
        "recomputed_payment": statement.recomputed_payment,
        "cost": statement.cost,
        "objection": statement.objection,
    } | ({"charges": dict(receipt.charges)} if receipt.charges else {})
