"""The physical check of a commitment and of reserves, against the plants' public limits."""

from collections.abc import Callable, Iterator

import numpy as np

from mechanisms.arrays import Bools, Floats
from mechanisms.commitment.fleet import SAME_H, Fleet, Reserves, earlier
from mechanisms.interface import Outcome
from mechanisms.model.market import Market


def schedule_breaches(
    market: Market, outcome: Outcome
) -> Iterator[tuple[Floats, Callable[[int], str]]]:
    """The MW by which each limit is broken, and the name of one by position.

    A plant that is on or off when it may not be counts with its whole capacity.
    """
    fleet = Fleet(market)
    reserves = Reserves(fleet)
    on = fleet.table(np.ones(len(outcome.mw), bool) if outcome.on is None else outcome.on != 0)
    reserve_mw = np.reshape(
        [outcome.reserve_mw[product.id] for product in reserves.products], reserves.may_hold.shape
    )
    mw, ready_mw = fleet.table(outcome.mw), fleet.table(outcome.mw + reserve_mw.sum(axis=0))
    (starts, stops, goes_on), held_h = _changes(fleet, on), fleet.held_h(on) + SAME_H
    before_mw = earlier(mw, fleet.initial_mw)
    capacity_mw = np.maximum(fleet.max_mw, 1.0)
    limits = {
        "the capacity": (on, ready_mw - fleet.max_mw),
        "the range while off": (~on, ready_mw),
        "the ramp up": (goes_on, ready_mw - before_mw - fleet.rise_mw),
        "the ramp down": (goes_on, before_mw - mw - fleet.fall_mw),
        "the start limit": (starts, ready_mw - fleet.start_mw),
        "the stop limit": (stops, earlier(ready_mw, fleet.initial_mw) - fleet.stop_mw[0]),
        "the ramp down to a stop": (stops, before_mw - fleet.stop_mw[1]),
        "the minimum up time": (stops & (held_h < fleet.min_up_h), capacity_mw),
        "the minimum down time": (starts & (held_h < fleet.min_down_h), capacity_mw),
        "the duty to run": (fleet.must_run & ~on, capacity_mw),
    }
    breaches = {
        name: fleet.by_participant(np.where(applies & ~np.isnan(over_mw), over_mw, 0.0))
        for name, (applies, over_mw) in limits.items()
    }
    for k, product in enumerate(reserves.products):
        quick_mw = reserve_mw[reserves.within_h <= reserves.within_h[k]].sum(axis=0)
        over_mw = np.where(reserves.may_hold[k], quick_mw - reserves.most_mw[k], reserve_mw[k])
        breaches[f"the limit on {product.id}"] = np.maximum(over_mw, -reserve_mw[k])
    for name, over_mw in breaches.items():
        yield over_mw, lambda n, name=name: f"{name} of {market.name_of(n)}"  # type: ignore[misc]
    short_mw = (reserves.need_mw - reserves.held_mw(reserve_mw)) * np.isnan(
        reserves.shortfall_price
    )
    for product, own in zip(reserves.products, short_mw, strict=True):
        yield own, lambda t, name=product.id: market.grid.name(f"the reserve {name}", t)  # type: ignore[misc]


def _changes(fleet: Fleet, on: Bools) -> tuple[Bools, Bools, Bools]:
    """By plant and period: where it starts, where it stops, and where it goes on from a known MW.

    A plant with no minimum output that is on whenever it can be does neither of the first two.
    """
    was_on = fleet.was_on(on)
    switches = fleet.has_minimum | (fleet.is_in & ~on).any(axis=1, keepdims=True)
    switches &= fleet.market.commitment == "optimal"
    starts, stops = switches & on & ~was_on, fleet.is_in & ~on & was_on
    return starts, stops, on & ~starts & earlier(on, ~np.isnan(fleet.initial_mw))
