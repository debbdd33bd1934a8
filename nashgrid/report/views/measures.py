"""Figures that follow from one period's result."""

import math

from mechanisms.model.assets.plant import Kind
from nashgrid.result import Result
from nashgrid.result_data import DcLineResult, LineResult, ParticipantResult, kind_of

# The `local` process leaves errors of about this relative size in flows and shadow prices.
_NOISE = 1e-4


def of_kind(period: Result, *kinds: Kind) -> list[ParticipantResult]:
    return [party for party in period.participants if kind_of(party) in kinds]


def load_mw(period: Result) -> float | None:
    """The load served, net of negative loads. A generator that draws power is not a load."""
    if not period.participants:
        return None
    return math.fsum(-party.mw for party in of_kind(period, "load"))


def flexible_mw(period: Result) -> float:
    """What consumers with a private value chose to buy."""
    return math.fsum(-party.mw for party in of_kind(period, "consumer"))


def prices(period: Result) -> list[float]:
    return [bus.price for bus in period.buses if bus.price is not None]


def mean_price(period: Result) -> float | None:
    """The bus prices, weighted by the power that loads and consumers take at each."""
    loads = [
        (party.mw, party.energy_payment)
        for party in of_kind(period, "load", "consumer")
        if party.mw < 0 and party.energy_payment is not None
    ]
    if not loads:
        return None
    return math.fsum(paid for _, paid in loads) / math.fsum(mw for mw, _ in loads)


def price_range(period: Result) -> tuple[float, float] | None:
    found = prices(period)
    return (min(found), max(found)) if found else None


def price_noise(period: Result) -> float:
    """Prices closer than this, in $/MWh, are the same price."""
    return max(_NOISE * max(map(abs, prices(period)), default=0.0), 1e-9)


def all_lines(period: Result) -> list[LineResult | DcLineResult]:
    return [*period.lines, *period.dc_lines]


def loading_percent(line: LineResult) -> float | None:
    """Of the limit, at the line's busier end."""
    if not line.limit_mw:
        return None
    return 100 * max(abs(line.mw), abs(line.mw - line.loss_mw)) / line.limit_mw


def binding(period: Result) -> list[bool]:
    """For each line, whether it is full, or some limit on it has a price."""
    noise = price_noise(period)
    return [
        abs(line.shadow_price or 0) > noise or (loading_percent(line) or 0) >= 100 * (1 - _NOISE)
        for line in period.lines
    ]
