"""The public limits of a horizon's plants, as tables by plant and period."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.dispatch.programs.program import ABSENT
from mechanisms.model.market import Market

# Hours are sums of periods, which may fall short of a limit by round-off.
SAME_H = 1e-9


class Schedule(NamedTuple):
    """Who is on, with what output and reserve.

    By participant. `reserve_mw` has a row for each product.
    """

    on: Bools
    mw: Floats
    reserve_mw: Floats


class Fleet:
    """A horizon's public limits, as tables by plant and period.

    An *asset* is all the participants with one id. A *plant* is an asset that only sells.

    A plant that has no place in a period is *out*. An outage excuses it from its minimum up time
    and from its ramp down, and counts as time off.
    """

    def __init__(self, market: Market) -> None:
        self.market, parties = market, market.participants
        self.hours = np.array(market.hours)
        numbers: dict[tuple[str, bool], int] = {}
        self.asset: Ints = np.array(
            [numbers.setdefault((p.id, p.kind == "dc-line"), len(numbers)) for p in parties]
        )
        self.asset_count = len(numbers)
        self.chooses: Bools = np.array([party.has_choice for party in parties])
        buys = self.by_asset(np.array([p.min_mw < 0 or bool(p.storage) for p in parties])) > 0
        self.plants = np.flatnonzero((self.by_asset(self.chooses) > 0) & ~buys)
        self.is_plant: Bools = np.isin(self.asset, self.plants)
        places = np.full((self.asset_count, len(self.hours)), ABSENT)
        places[self.asset, market.period] = np.arange(len(parties))
        # The participant that each plant is in each period.
        self.place: Ints = places[self.plants]
        self.is_in: Bools = self.place != ABSENT
        self.ids = [parties[n].id for n in self.place.max(axis=1)]

        gaps_h = np.array(market.gaps_h or 0.0)
        # When each period begins, counted from the end of the last horizon.
        self.clock_h = np.cumsum(self.hours + gaps_h) - self.hours
        self.min_mw, self.max_mw = self.table(market.min_mw), self.table(market.max_mw)
        self.has_minimum = (self.table(self.chooses) & (self.min_mw > 0)).any(axis=1, keepdims=True)
        self.ramp_mw_per_h = self.table(self._field("ramp_mw_per_h", np.inf), np.inf)
        down = self.table(self._field("ramp_down_mw_per_h", np.nan), np.nan)
        self.rise_mw = self.ramp_mw_per_h * (self.hours + gaps_h)
        self.fall_mw = np.where(np.isnan(down), self.rise_mw, down * (self.hours + gaps_h))
        self.min_up_h, self.min_down_h = self._own("min_up_h", 0.0), self._own("min_down_h", 0.0)
        self.must_run = self._own("must_run", 0.0) > 0

        # The last two are NaN where nothing is known of the time before the horizon.
        mw, held_h = self._own("initial_mw", np.nan)[:, 0], self._own("initial_h", np.nan)[:, 0]
        held_h[np.isnan(held_h) & (mw > 0)] = np.inf
        held_h[np.isnan(held_h) & (mw == 0) & (self.min_mw[:, 0] > 0)] = -np.inf
        self.initial_mw, self.initial_h = mw, held_h

    def table(self, by_participant: NDArray[Any], if_out: float = 0) -> NDArray[Any]:
        """By plant and period."""
        return np.append(by_participant, np.array(if_out, by_participant.dtype))[self.place]

    def by_participant(self, table: NDArray[Any], others: float = 0) -> NDArray[Any]:
        """The reverse of `table`."""
        values = np.full(len(self.asset), others, table.dtype)
        values[self.place[self.is_in]] = table[self.is_in]
        return values

    def by_asset(self, by_participant: NDArray[Any]) -> Floats:
        return np.bincount(self.asset, by_participant, self.asset_count).astype(np.float64)

    def total(self, rates: Floats) -> Floats:
        """From $/h by participant to $ by asset."""
        return self.by_asset(rates * self.hours[self.market.period])

    @cached_property
    def start_mw(self) -> Floats:
        """The most output and reserve in the period of a start."""
        most_mw: Floats = np.minimum(self._own("start_mw", np.inf), self.min_mw + self.rise_mw)
        return most_mw

    @cached_property
    def stop_mw(self) -> tuple[Floats, Floats]:
        """By the period of a stop, the most just before it: with reserve, and of output alone."""
        with_reserve = np.where(self.is_in, self._own("stop_mw", np.inf), np.inf)
        min_mw = earlier(self.min_mw, self.min_mw[:, 0])
        return with_reserve, np.minimum(with_reserve, min_mw + self.fall_mw)

    @cached_property
    def up_periods(self) -> Ints:
        """Of a period and those before it, in how many a start would still keep the plant on."""
        periods = np.arange(len(self.hours))
        last_out = np.maximum.accumulate(np.where(self.is_in, -1, periods), axis=1)
        return np.maximum(np.minimum(self._within(self.min_up_h), periods - last_out), 1)

    @cached_property
    def down_periods(self) -> Ints:
        """Likewise, in how many a stop would still keep it off."""
        return np.maximum(self._within(self.min_down_h), 1)

    @cached_property
    def kept_on(self) -> Bools:
        """Where its state before the horizon leaves a plant no way to be off."""
        held_h = self.initial_h[:, None]
        kept: Bools = (held_h > 0) & (held_h + self.clock_h < self.min_up_h - SAME_H)
        kept[:, 0] |= (self.initial_h > 0) & (self.initial_mw > self.stop_mw[1][:, 0] + 1e-6)
        kept &= np.logical_and.accumulate(self.is_in, axis=1)
        return kept

    @cached_property
    def kept_off(self) -> Bools:
        held_h = self.initial_h[:, None]
        kept: Bools = (held_h < 0) & (self.clock_h - held_h < self.min_down_h - SAME_H)
        return kept

    def limited_returns(self) -> Bools:
        """Where a plant that was off before the horizon, or out, may not come straight back."""
        is_early = self.held_h(self.is_in) < self.min_down_h - SAME_H
        is_limited: Bools = is_early | (self.start_mw < self.max_mw)
        return self.is_in & ~self.was_on(self.is_in) & is_limited

    def was_on(self, on: Bools) -> Bools:
        """The table `on`, a period earlier. A plant with no past begins as it goes on."""
        return earlier(on, np.where(np.isnan(self.initial_h), on[:, 0], self.initial_h > 0))

    def held_h(self, on: Bools) -> Floats:
        """For how long each plant has been on, or off, as each period begins."""
        changed_at = np.where(on != self.was_on(on), self.clock_h, -np.inf)
        began_at = np.where(np.isnan(self.initial_h), -np.inf, -np.abs(self.initial_h))
        hours: Floats = self.clock_h - np.maximum.accumulate(earlier(changed_at, began_at), axis=1)
        return hours

    def off_h(self, on: Bools) -> Floats:
        """From and by participant: the hours off before a start, and NaN where there is none."""
        table = self.table(on)
        starts = table & ~self.was_on(table)
        return self.by_participant(np.where(starts, self.held_h(table), np.nan), np.nan)

    def _within(self, span_h: Floats) -> Ints:
        first = np.searchsorted(self.clock_h, self.clock_h - span_h + SAME_H, side="right")
        counts: Ints = np.arange(1, len(self.hours) + 1) - first
        return counts

    def _field(self, name: str, default: float) -> Floats:
        values = np.array([getattr(p, name) for p in self.market.participants], np.float64)
        return np.where(np.isnan(values), default, values)

    def _own(self, name: str, default: float) -> Floats:
        """A column of what is the same for a plant in every period."""
        return self._field(name, default)[self.place.max(axis=1), None]


def earlier(table: NDArray[Any], first: Any, periods: int = 1) -> NDArray[Any]:
    """The table some periods earlier, with `first` for the time before the horizon."""
    moved = np.roll(table, periods, axis=1)
    moved[:, :periods] = np.reshape(first, (-1, 1))
    return moved


def later(table: NDArray[Any], last: Any, periods: int = 1) -> NDArray[Any]:
    return earlier(table[:, ::-1], last, periods)[:, ::-1]


class Reserves:
    """The reserves of a horizon, by product and period. `most_mw` is by product and participant."""

    def __init__(self, fleet: Fleet) -> None:
        market, parties = fleet.market, fleet.market.participants
        self.products = list({reserve.id: reserve for reserve in market.reserves}.values())
        row = {reserve.id: k for k, reserve in enumerate(self.products)}
        self.need_mw = np.zeros((len(row), len(fleet.hours)))
        for reserve in market.reserves:
            self.need_mw[row[reserve.id], reserve.period] = reserve.mw
        prices = [reserve.shortfall_price for reserve in self.products]
        # NaN where a shortfall is not allowed.
        self.shortfall_price = np.array(prices, np.float64)[:, None]
        self.within_h = np.array([reserve.within_min or np.inf for reserve in self.products]) / 60

        holds = fleet.is_plant & fleet.chooses & [party.holds_reserve for party in parties]
        self.may_hold = np.zeros((len(row), len(parties)), dtype=bool)
        for own, reserve in zip(self.may_hold, self.products, strict=True):
            buses = set(market.grid.buses if reserve.buses is None else reserve.buses)
            own[:] = holds & [party.bus in buses for party in parties]
        rate = fleet.by_participant(fleet.ramp_mw_per_h, np.inf)
        # What a plant can add in the product's time, for it and all quicker products together.
        self.most_mw = np.full(self.may_hold.shape, np.inf)
        is_timed = np.isfinite(self.within_h)
        self.most_mw[is_timed] = np.outer(self.within_h[is_timed], rate)
        self._period = market.period

    def held_mw(self, reserve_mw: Floats) -> Floats:
        """From product and participant to product and period."""
        totals = [np.bincount(self._period, own, self.need_mw.shape[1]) for own in reserve_mw]
        return np.reshape(totals, self.need_mw.shape)
