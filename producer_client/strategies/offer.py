"""Lies that hold throughout a session: a price, a markup, a share withheld or a fixed output."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mechanisms.errors import InputError
from mechanisms.exchange import STAGES
from mechanisms.model.costs import Polynomial, Supply
from producer_client.strategy import Position, Strategy

# Far beyond any markup worth trying, and far from overflow in any cost.
MAX_FACTOR = 1e6

_Number = int | float | np.integer | np.floating
_LIMITS = {
    "price": (-1e18, 1e18),
    "factor": (1 / MAX_FACTOR, MAX_FACTOR),
    "fraction": (0.0, 1.0),
    "mw": (-1e18, 1e18),
    "fixed_mw": (-1e18, 1e18),
    "start_cost": (0.0, 1e18),
    "start_factor": (0.0, MAX_FACTOR),
    "no_load": (-1e18, 1e18),
    "no_load_factor": (0.0, MAX_FACTOR),
}


class Offer(Strategy):
    """Act on a flat cost of `price`, or on `factor` times the true one, over part of the range.

    `fraction` withholds that share of the range, `mw` is the most that it sells (or, if negative,
    buys), and `fixed_mw` its output at any price. `plants` gives these options by plant id,
    and `stages`, there too, by the name of a stage, in which they replace all the others.
    `periods` lists more of them for each period in turn, for all plants or within one's table.

    If the ISO decides who runs, `start_cost` ($) and `no_load` ($/h) name those parts. Otherwise
    each is the true one times `start_factor` or `no_load_factor`, which default to `factor`.
    """

    name = "offer"

    def __init__(
        self,
        plants: Mapping[str, Mapping[str, Any]] | None = None,
        stages: Mapping[str, Mapping[str, Any]] | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(plants, Mapping | None):
            raise InputError("the offer strategy's plants must be a table, by plant id")
        self._usual = _checked(self.name, options)
        self._plants = {plant: _checked(self.name, own) for plant, own in (plants or {}).items()}
        self._stages = {stage: Offer(**own) for stage, own in _by_stage(stages).items()}

    def pose(self, position: Position) -> Supply:
        if (in_stage := self._stages.get(position.seat.brief.stage)) is not None:
            return in_stage.pose(position)
        options = dict(self._plants.get(position.plant, self._usual))
        by_period, period = options.pop("periods", ()), position.seat.brief.period
        options |= by_period[period] if period < len(by_period) else {}
        options = options.pop("stages", {}).get(position.seat.brief.stage, options)
        if position.seat.brief.side == "charge":
            # A store's price is for what it discharges. Paid back on charging, it would cancel out.
            options = {name: value for name, value in options.items() if name != "price"}
        return offered(position.supply, **options)


def _attribute(option: str) -> Any:
    """An option as an attribute, which a subclass may change between plays."""
    return property(
        lambda offer: offer._usual[option],
        lambda offer, value: offer._usual.update({option: value}),
    )


class Markup(Offer):
    """A producer gains from a factor over 1, and a consumer from one under 1."""

    name = "markup"
    factor = _attribute("factor")

    def __init__(
        self,
        factor: float = 1.2,
        start_factor: float | None = None,
        no_load_factor: float | None = None,
    ) -> None:
        parts = {"start_factor": start_factor, "no_load_factor": no_load_factor}
        given: dict[str, Any] = {name: own for name, own in parts.items() if own is not None}
        super().__init__(factor=factor, **given)


class Withholding(Offer):
    """A producer holds back the top `fraction` of its range, and a consumer its last purchases."""

    name = "withholding"
    fraction = _attribute("fraction")

    def __init__(self, fraction: float = 0.2) -> None:
        super().__init__(fraction=fraction)


class Claim(Offer):
    """Act as if the marginal cost were `price` $/MWh at every output. Charging stays free."""

    name = "claim"
    price = _attribute("price")

    def __init__(self, price: float) -> None:
        super().__init__(price=price)


def offered(
    true: Supply,
    price: float | None = None,
    factor: float = 1.0,
    fraction: float = 0.0,
    mw: float | None = None,
    fixed_mw: float | None = None,
    start_cost: float | None = None,
    start_factor: float | None = None,
    no_load: float | None = None,
    no_load_factor: float | None = None,
) -> Supply:
    """The supply that these options pose as. Quantities stop at the ends of the true range."""

    def within(wanted_mw: float) -> float:
        return min(max(wanted_mw, true.min_mw), true.max_mw)

    low, high = true.min_mw, true.max_mw
    buys = high <= 0
    if fraction:
        held_mw = fraction * (high - low)
        low, high = (within(low + held_mw), high) if buys else (low, within(high - held_mw))
    if mw is not None:
        low, high = (within(mw), high) if buys or mw < 0 else (low, within(mw))
    if fixed_mw is not None:
        low = high = within(fixed_mw)
    cost = true.cost if price is None else Polynomial((0.0, price))
    low = min(low, high)
    if true.start_cost is None:
        return Supply(cost, low, high, factor)
    if no_load is None:
        true_no_load = Supply(true.cost, low, high).no_load_cost()
        no_load = true_no_load * (factor if no_load_factor is None else no_load_factor)
    start_factor = factor if start_factor is None else start_factor
    starts = tuple((off_h, start_factor * usual) for off_h, usual in true.start_cost)
    return Supply(
        cost, low, high, factor, starts if start_cost is None else ((0.0, start_cost),), no_load
    )


def number(strategy: str, option: str, value: object, low: float, high: float) -> float:
    """Check an option of a shipped strategy, which comes straight from a user's file."""
    if isinstance(value, bool) or not isinstance(value, _Number) or not low <= value <= high:
        raise InputError(
            f"the {strategy} strategy's {option} must be a number from {low:g} to {high:g}, "
            f"not {value!r}"
        )
    return float(value)


def _by_stage(stages: Any) -> Mapping[str, Mapping[str, Any]]:
    is_table = isinstance(stages, Mapping) and all(isinstance(v, Mapping) for v in stages.values())
    if stages is not None and not (is_table and stages.keys() <= set(STAGES)):
        raise InputError(
            f"the offer strategy's stages must be tables named {', '.join(STAGES)}, not {stages!r}"
        )
    return stages or {}


def _checked(strategy: str, options: Any) -> dict[str, Any]:
    if isinstance(options, Mapping) and "periods" in options:
        rest = dict(options)
        by_period = rest.pop("periods")
        if not isinstance(by_period, list | tuple):
            raise InputError("the offer strategy's periods must be a list of tables of its options")
        return _numbers(strategy, rest) | {"periods": [_numbers(strategy, p) for p in by_period]}
    return _numbers(strategy, options)


def _numbers(strategy: str, options: Any) -> dict[str, Any]:
    if isinstance(options, Mapping) and "stages" in options:
        rest = dict(options)
        by_stage = {k: _numbers(strategy, own) for k, own in _by_stage(rest.pop("stages")).items()}
        return _numbers(strategy, rest) | {"stages": by_stage}
    if not isinstance(options, Mapping) or not options.keys() <= _LIMITS.keys():
        raise InputError(f"the offer strategy takes {', '.join(_LIMITS)}, not {options!r}")
    return {name: number(strategy, name, value, *_LIMITS[name]) for name, value in options.items()}
