"""A seat's form: the fields that each plant has, what they start as, and what is wrong in them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Literal

from mechanisms.arrays import scalar
from mechanisms.exchange import REAL_TIME, asks_three_parts
from mechanisms.model.curves import Curve
from mechanisms.sealed.seats import BertrandSeat, CournotSeat, RentSeat
from nashgrid.web import offers
from nashgrid.web.offers import PlantOffer, SeatOffer, Steps
from producer_client.strategy import Position

MAX_STEPS = 12
_LEAST_ROWS = 3
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
# One comma is a decimal mark, unless it could as well mark thousands.
_DECIMAL_COMMA = re.compile(r",(?![0-9]{3}$)")


@dataclass(frozen=True)
class FormUnit:
    """A plant, or one side of a store, with its position in each period by place in the horizon."""

    plant: str
    side: str
    positions: Mapping[int, Position]

    @cached_property
    def widest(self) -> Position:
        return max(self.positions.values(), key=lambda p: offers.room_mw(p.supply)[1])

    @property
    def asks(self) -> Literal["steps", "price", "output"]:
        if isinstance(self.widest.seat, CournotSeat):
            return "output"
        return "price" if isinstance(self.widest.seat, BertrandSeat | RentSeat) else "steps"

    @property
    def has_three_parts(self) -> bool:
        return asks_three_parts(self.widest.seat.brief.terms)

    @property
    def buys(self) -> bool:
        return offers.buys(self.widest.supply)

    @cached_property
    def cost_curve(self) -> Curve:
        return offers.curve_of(self.widest.supply)

    @cached_property
    def cost_steps(self) -> Steps:
        """Its true cost as steps, if a few give it exactly and it holds in every period."""
        true = self.widest.supply
        pieces = offers.pieces(self.cost_curve)[:: -1 if self.buys else 1]
        if len(pieces) > (MAX_STEPS if self.asks == "steps" else self.asks == "price"):
            return ()
        is_steady = all(position.supply.cost == true.cost for position in self.positions.values())
        if not is_steady or any(low != high for *_, low, high in pieces):
            return ()
        least_mw = offers.room_mw(true)[0]
        steps: list[tuple[float | None, float]] = [
            (end - start + least_mw * (k == 0), price)
            for k, (start, end, price, _) in enumerate(pieces)
        ]
        if steps and self.widest.seat.brief.stage == REAL_TIME:
            # A later interval may give it more than this one does.
            steps[-1] = None, steps[-1][1]
        return tuple(steps)


def units_of(positions: Sequence[Position]) -> list[FormUnit]:
    first = min(position.seat.brief.period for position in positions)
    grouped: dict[tuple[str, str], dict[int, Position]] = {}
    for position in positions:
        brief = position.seat.brief
        grouped.setdefault((position.plant, brief.side), {})[brief.period - first] = position
    return [FormUnit(*name, own) for name, own in grouped.items()]


class Form:
    """The fields as typed, the offer that they make, and by field's name what is wrong."""

    MAX_STEPS = MAX_STEPS

    def __init__(self, units: Sequence[FormUnit], typed: Mapping[str, str]) -> None:
        self.units, self.typed, self.errors = units, typed, dict[str, str]()
        self.plants = tuple(self._plant(k, unit) for k, unit in enumerate(units))

    @classmethod
    def showing(cls, units: Sequence[FormUnit], offer: SeatOffer | None) -> "Form":
        """Filled in with an offer as it would stand in this round, or else with the true cost."""
        plants = {(own.plant, own.side): own for own in offer.plants} if offer else {}
        typed = {}
        for k, unit in enumerate(units):
            own = plants.get((unit.plant, unit.side), PlantOffer(unit.plant, unit.side))
            for row, (mw, price) in enumerate(_fitted(own.steps or unit.cost_steps, unit.widest)):
                typed[f"mw-{k}-{row}"], typed[f"price-{k}-{row}"] = _text(mw), _text(price)
            typed[f"no-load-{k}"], typed[f"start-{k}"] = _text(own.no_load), _text(own.start)
            for t in own.by_period.keys() & unit.positions.keys():
                typed[f"period-{k}-{t}"] = " ".join(
                    _text(price) if mw is None else f"{_text(mw)}@{_text(price)}"
                    for mw, price in _fitted(own.by_period[t], unit.positions[t])
                )
        return cls(units, typed)

    def pictured(self, k: int) -> Steps:
        """A unit's steps for all periods, up to the first that holds a mistake."""
        return tuple(
            takewhile(lambda step: not math.isnan(sum(filter(None, step))), self.plants[k].steps)
        )

    def rows(self, k: int) -> int:
        """How many steps to show for a unit: all that were there, and one more if asked for."""
        there = sum(f"price-{k}-{row}" in self.typed for row in range(MAX_STEPS))
        return min(max(there + (self.typed.get("action") == f"more-{k}"), _LEAST_ROWS), MAX_STEPS)

    def _plant(self, k: int, unit: FormUnit) -> PlantOffer:
        rows = [(f"mw-{k}-{row}", f"price-{k}-{row}") for row in range(MAX_STEPS)]
        cells = [(*names, *(self.typed.get(name, "").strip() for name in names)) for names in rows]
        by_period = {}
        for t, position in unit.positions.items():
            name = f"period-{k}-{t}"
            words = re.sub(r"\s*@\s*", "@", self.typed.get(name, "")).split()
            if len(words) > MAX_STEPS:
                self.errors[name] = f"An offer has at most {MAX_STEPS} steps."
            elif words:
                own = [(name, name, *word.rpartition("@")[::2]) for word in words]
                by_period[t] = self._steps(unit, position, own)
        steps, no_load, start = self._steps(unit, unit.widest, cells), None, None
        terms = unit.widest.seat.brief.terms
        if unit.has_three_parts and (text := self.typed.get(f"no-load-{k}", "").strip()):
            cap = scalar(terms, "no_load_cap")
            no_load = self._number(f"no-load-{k}", text, "no-load price", -cap, cap)
        if unit.has_three_parts and (text := self.typed.get(f"start-{k}", "").strip()):
            start = self._number(f"start-{k}", text, "start price", 0.0, scalar(terms, "start_cap"))
        return PlantOffer(unit.plant, unit.side, steps, by_period, no_load, start)

    def _steps(self, unit: FormUnit, position: Position, cells: Sequence[tuple[str, ...]]) -> Steps:
        """Each of `cells` is the names of a step's two fields, and then their texts."""
        (least_mw, most_mw), limits = offers.room_mw(position.supply), offers.price_limits(position)
        steps, total_mw, last_field = list[tuple[float | None, float]](), 0.0, ""
        for mw_field, price_field, mw_text, price_text in cells:
            mw_text = "" if unit.asks == "price" else mw_text
            price_text = ("0" if mw_text else "") if unit.asks == "output" else price_text
            if not (mw_text or price_text):
                continue
            mw = self._number(mw_field, mw_text, "MW", 0.0, math.inf) if mw_text else None
            price = self._number(price_field, price_text, "price", *limits)
            if steps and steps[-1][0] is None:
                self._refuse(last_field, "Give this step's MW, since another step follows it.")
            if steps and (price > steps[-1][1] if unit.buys else price < steps[-1][1]):
                way = "higher" if unit.buys else "lower"
                self._refuse(price_field, f"This price is {way} than that of the step before.")
            total_mw = most_mw if mw is None else total_mw + mw
            if total_mw > most_mw * (1 + offers.ROUNDING):
                self._refuse(mw_field, f"That makes {total_mw:g} MW, and the most is {most_mw:g}.")
            steps.append((mw, price))
            last_field = mw_field
        if steps and total_mw < least_mw * (1 - offers.ROUNDING):
            self._refuse(last_field, f"That makes {total_mw:g} MW, and the least is {least_mw:g}.")
        return tuple(steps)

    def _number(self, field: str, text: str, what: str, low: float, high: float) -> float:
        """NaN if it is none, so that no later check finds a second fault in it."""
        plain = _DECIMAL_COMMA.sub(".", text.replace("−", "-"), count=1)
        if not (len(plain) < 40 and _NUMBER.fullmatch(plain)):
            self._refuse(field, f"Enter the {what} as a number, such as 35 or 12.5.")
            return math.nan
        if not low <= float(plain) <= high:
            span = f"from {low:g} to {high:g}" if high < math.inf else f"{low:g} or more"
            self._refuse(field, f"The {what} must be {span}.")
            return math.nan
        return float(plain)

    def _refuse(self, field: str, why: str) -> None:
        self.errors.setdefault(field, why)


def _fitted(steps: Steps, position: Position) -> Steps:
    """An earlier round's steps, cut or stretched as `offers.posed` does for this one."""
    (least_mw, most_mw), total_mw, fitted = offers.room_mw(position.supply), 0.0, []
    for k, (mw, price) in enumerate(steps, start=1):
        if mw is not None:
            mw = min(max(mw, least_mw - total_mw if k == len(steps) else 0.0), most_mw - total_mw)
            total_mw += mw
        fitted.append((mw, price))
        if total_mw >= most_mw:
            break
    return tuple(fitted)


def _text(value: float | None) -> str:
    return "" if value is None else f"{value:z.12g}"
