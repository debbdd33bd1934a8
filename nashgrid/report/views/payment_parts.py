"""How a payment is shown in parts: by its charges, or as the bus price and the rest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nashgrid.report.toolkit.table import Column, Table
from nashgrid.result import Result

_RENT_GOES_TO = {
    "watchers": "shared among the parties beside the lines that earn it",
    "loads": "returned to the loads by their MW",
}
_BIDDER_IS_PAID = {
    "pay-as-bid": "what it offered",
    "bertrand": "its own price",
    "vcg": "what it offered, plus what its presence saves the market",
    "information-rent": "its claimed cost plus an information rent",
    "optimal-auction": "its claimed cost plus an information rent",
}
# A smaller share of the largest payment is what the messages' tolerance leaves.
_NOISE = 1e-5


@dataclass(frozen=True)
class PaymentParts:
    """The parts in which a result's payments are shown.

    `rest` is None if there is nothing beyond the bus price.
    """

    explanation: str
    at_bus_price: str = "energy"
    rest: str | None = None
    # False if the bus price is only there for comparison.
    trades_at_bus_price: bool = True
    # The charges to show in place of those two parts, where the design names more than them.
    charges: tuple[str, ...] = ()

    def named(self, table: Table, charges: Sequence[Mapping[str, float]]) -> Table:
        """The table with these parts for its "energy" and "rent" columns. `charges` is by row."""
        if self.charges:
            k = [column.name for column in table.columns].index("payment") + 1
            unit, table = table.columns[k - 1].unit, table.without("energy", "rent")
            added = [Column(name.replace("_", " "), unit) for name in self.charges]
            rows = [
                (*row[:k], *map(own.get, self.charges), *row[k:])
                for row, own in zip(table.rows, charges, strict=True)
            ]
            return Table([*table.columns[:k], *added, *table.columns[k:]], rows)
        if self.rest is None:
            return table.without("energy", "rent")
        return table.renamed({"energy": self.at_bus_price, "rent": self.rest})


def payment_parts(result: Result) -> PaymentParts:
    names = dict.fromkeys(name for period in result.settled_periods for name in _charged(period))
    charges = tuple(names) if names.keys() - {"energy", "rent"} else ()
    if paid := _BIDDER_IS_PAID.get(result.mechanism):
        if result.process != "sealed":
            paid = "what the others report that its presence saves them"
        text = f"Each bidder is paid {paid}, and the loads share the bill by their MW."
        if not charges:
            text += " Nobody trades at the bus price, which is shown for comparison."
        return PaymentParts(text, "at bus price", "difference", False, charges)
    if charges:
        text = "Each payment is the sum of the charges beside it."
        return PaymentParts(text, "at bus price", "other charges", charges=charges)
    if not any(map(_has_rest, result.settled_periods)):
        return PaymentParts("Each payment is the bus price times the injection.")
    energy = "Energy is the bus price times the injection."
    if result.mechanism != "network":
        return PaymentParts(f"{energy} The mechanism's rule adds the rest.", rest="rest")
    has_losses = any(line.loss_mw for p in result.settled_periods for line in p.lines)
    rent = "congestion and loss rent" if has_losses else "congestion rent"
    rule = result.settled_periods[0].rent_rule or "watchers"
    goes = _RENT_GOES_TO.get(rule, "passed on")
    if rule == "watchers" and any(period.dc_lines for period in result.settled_periods):
        goes += ", and a DC line's goes to the loads"
    return PaymentParts(f"{energy} The {rent} is {goes}.", rest="rent share")


def summed_charges(result: Result) -> dict[str, dict[str, float]]:
    """By participant and name: in $/h, or over a script in $."""
    charges = defaultdict[str, dict[str, float]](lambda: defaultdict(float))
    for period in result.settled_periods:
        for party in period.participants:
            for name, rate in party.charges.items():
                charges[party.id][name] += rate * (period.hours if result.periods else 1.0)
    return charges


def _charged(period: Result) -> list[str]:
    """The names of the charges that are more than noise."""
    noise = _noise(period)
    return [name for p in period.participants for name, x in p.charges.items() if abs(x) > noise]


def _has_rest(period: Result) -> bool:
    noise = _noise(period)
    return any(abs(party.rent or 0.0) > noise for party in period.participants)


def _noise(period: Result) -> float:
    return max(_NOISE * max((abs(p.payment) for p in period.participants), default=0.0), 1e-9)
