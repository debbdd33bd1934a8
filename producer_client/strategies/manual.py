"""A person bids at the terminal."""

import math
import re
import sys
from dataclasses import replace

from mechanisms.errors import InputError, NotApplicable
from mechanisms.exchange import Quote
from mechanisms.model.costs import PiecewiseLinear, Supply
from mechanisms.sealed.seats import BertrandSeat, CournotSeat, RentSeat, SealedSeat
from producer_client.strategies.offer import MAX_FACTOR, offered
from producer_client.strategy import Position, Strategy

_LARGEST_PRICE = 1e9
_HELP = """\
Type one of these, and press Enter:
  cost           your true cost
  x1.2           your cost times a factor
  35             one price in $/MWh for your whole range; under cournot, your output in MW
  50@20 30@45    blocks: 50 MW at 20 $/MWh, then 30 MW more at 45. The rest is withheld
Enter alone repeats your last bid. End with ! to keep a bid for as long as it is valid.
"""


class Manual(Strategy):
    """Asks once for each plant and period, and acts throughout as if the bid were the cost."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}

    def pose(self, position: Position) -> Supply:
        plant = _plant(position)
        if not self._last:
            _say(_HELP)
        last = self._last.setdefault(plant, "cost")
        typed = last if last.endswith("!") else None
        prompt = _situation(position)
        while True:
            if typed is None:
                typed, prompt = _ask(f"{prompt}bid [{last}]: ") or last, ""
            try:
                supply = _checked(position, read_bid(typed.rstrip("! "), position))
            except InputError as error:
                _say(_HELP if typed in ("?", "help") else f"{error}. Try again, or type ?\n")
                typed = None
            else:
                self._last[plant] = typed
                return supply


def read_bid(text: str, position: Position) -> Supply:
    true, text = position.supply, text.lower()
    if text == "cost":
        return true
    if text.startswith(("x", "*", "×")):
        return offered(true, factor=_number(text[1:], "the factor", 1 / MAX_FACTOR, MAX_FACTOR))
    if isinstance(position.seat, CournotSeat):
        mw = _number(text, "the output in MW", true.min_mw, true.max_mw)
        return replace(true, min_mw=mw, max_mw=mw)
    if "@" in text:
        return _blocks(text, position)
    return offered(true, price=_price(text, position))


def _blocks(text: str, position: Position) -> Supply:
    true = position.supply
    if true.min_mw < 0 or isinstance(position.seat, BertrandSeat | RentSeat):
        raise InputError("Here a bid is one price, and not blocks")
    points, last_price = [(0.0, 0.0)], -math.inf
    for block in re.split(r"[,;]?\s+|;", re.sub(r"\s*@\s*", "@", text)):
        size, at, price_text = block.partition("@")
        if not at:
            raise InputError(f"{block!r} is not a block, such as 50@20")
        size_mw, price = _number(size, "a block's MW", 1e-6, math.inf), _price(price_text, position)
        if price < last_price:
            raise InputError("The blocks' prices must not fall")
        mw, cost = points[-1]
        points.append((mw + size_mw, cost + size_mw * price))
        last_price = price
    # The range is shown to six digits, and typing what is shown must do.
    total_mw = points[-1][0]
    if not true.min_mw * (1 - 1e-5) <= total_mw <= true.max_mw * (1 + 1e-5):
        raise InputError(
            f"The blocks come to {total_mw:g} MW, outside {true.min_mw:g} to {true.max_mw:g}"
        )
    offered_mw = min(max(total_mw, true.min_mw), true.max_mw)
    return replace(offered(true), cost=PiecewiseLinear(tuple(points)), max_mw=offered_mw)


def _checked(position: Position, supply: Supply) -> Supply:
    """The ISO drops whoever sends a bid that it must refuse, so a slip has to be caught here."""
    seat = position.seat
    if isinstance(seat, SealedSeat):
        low, high = seat.price_limits()
        for price in seat.answer(supply, Quote()).message.prices.tolist():
            if not low <= price <= high:
                raise InputError(f"That bids {price:g} $/MWh, outside {low:g} to {high:g}")
    return supply


def _price(text: str, position: Position) -> float:
    seat = position.seat
    limits = seat.price_limits() if isinstance(seat, SealedSeat) else (-math.inf, math.inf)
    return _number(
        text, "the price", max(limits[0], -_LARGEST_PRICE), min(limits[1], _LARGEST_PRICE)
    )


def _number(text: str, what: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text.strip()!r} is not a number, such as 35 or 12.5")
    if not low <= value <= high:
        raise InputError(f"{what[0].upper()}{what[1:]} must be from {low:g} to {high:g}")
    return value


def _plant(position: Position) -> str:
    brief = position.seat.brief
    return f"{brief.participant} ({brief.side})" if brief.side else brief.participant


def _situation(position: Position) -> str:
    brief, supply = position.seat.brief, position.supply
    # Just inside the range, where a kink at its end does not count.
    inset_mw = 1e-9 * (supply.max_mw - supply.min_mw)
    ends = (supply.min_mw + inset_mw, supply.max_mw - inset_mw)
    slopes = " to ".join(dict.fromkeys(f"{supply.marginal(mw):z.2f}" for mw in ends))
    period = brief.period_label or f"period {brief.period + 1}"
    if brief.scheduled_mw is not None:
        price = "no price" if brief.scheduled_price is None else f"{brief.scheduled_price:z.2f}"
        period += f", {brief.stage} after {brief.scheduled_mw:zg} MW at {price}"
    return (
        f"{_plant(position)}, {period}, {brief.mechanism}: {supply.min_mw:g} to {supply.max_mw:g} "
        f"MW, marginal {'value' if supply.max_mw <= 0 else 'cost'} {slopes} $/MWh\n"
    )


def _ask(prompt: str) -> str:
    _say(prompt)
    try:
        line = sys.stdin.readline() if sys.stdin else ""
    except UnicodeDecodeError:
        return "?"
    if not line:
        raise NotApplicable(
            "the manual strategy has no input left; it needs the terminal of `nashgrid producer`"
        )
    return line.strip()


def _say(text: str) -> None:
    # A label comes from the ISO, whose words the codec has made inert.
    sys.stderr.write(text)
    sys.stderr.flush()
