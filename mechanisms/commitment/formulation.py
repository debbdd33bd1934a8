"""Each asset's own constraints and costs, as a tight mixed-integer program.

The feasible schedules are those of PGLib-UC's model. Knueven, Ostrowski and Watson, "On Mixed-
Integer Programming Formulations for the Unit Commitment Problem", compare the sources named here.
In the comments, u is on, v a start, w a stop, p output above the minimum, and r reserve.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mechanisms.arrays import Bools, Floats, Ints
from mechanisms.commitment.fleet import SAME_H, Schedule, earlier, later
from mechanisms.commitment.offers import Offers
from mechanisms.dispatch.blocks import Blocks
from mechanisms.dispatch.physics import Matrix, matrix
from mechanisms.dispatch.programs.program import ABSENT, Program
from mechanisms.exchange import LARGEST_NUMBER

_Terms = list[tuple[Any, Ints]]


class AssetProgram:
    """Every asset's own variables, costs and constraints, with no balance among them.

    Money is in $. With `fixed_on`, by participant, only output and reserve are left to choose.

    `segments` are the offers' blocks, or flat ones in their place.
    """

    def __init__(self, offers: Offers, segments: Blocks, fixed_on: Bools | None = None) -> None:
        self.offers, self.segments, self.program = offers, segments, Program()
        self._fleet = fleet = offers.fleet
        self._parties: list[Ints] = []
        everyone = np.arange(len(fleet.asset))
        self.min_mw, self.max_mw = segments.least_mw, segments.output_mw(segments.width_mw)
        self._low, self._high = fleet.table(self.min_mw), fleet.table(self.max_mw)
        room_mw = self.max_mw - self.min_mw

        low, high = (offers.must_be_on, offers.may_be_on) if fixed_on is None else (fixed_on,) * 2
        self.on = self._variables("on", everyone, low, high, offers.hours * offers.min_cost, True)
        self.above = self._variables("above minimum", everyone, 0, room_mw)
        cost = offers.hours[segments.plant] * segments.start_price
        self.taken = self._variables("segment", segments.plant, 0, segments.width_mw, cost)
        most_mw = np.minimum(offers.reserves.most_mw, room_mw) * offers.reserves.may_hold
        self.reserve = self._variables(
            "reserve", np.where(most_mw > 0, everyone, ABSENT), 0, most_mw
        )

        self.u, self._p = fleet.table(self.on, ABSENT), fleet.table(self.above, ABSENT)
        self._r: _Terms = [(1, fleet.table(own, ABSENT)) for own in self.reserve]
        self.v, self.w = self._starts_and_stops(fixed_on)
        if fixed_on is None:
            self._minimum_times()
            self._warm_starts()
        self._output_limits()
        self._ramps()
        self._reserve_times()
        self._links()
        # The participant that each variable belongs to.
        self.party: Ints = np.concatenate(self._parties)
        self.row_count = self.program.row_count

    def schedule(self, values: Floats) -> Schedule:
        """From whole-numbered values of the variables."""
        on = values[self.on] > 0.5
        # The last entry is what ABSENT picks.
        within = np.append(np.clip(values, *self.program.bounds), 0.0)
        mw = on * (self.min_mw + within[self.above]) + 0.0
        return Schedule(on, mw, on * within[self.reserve])

    @property
    def curvature(self) -> Floats:
        """By variable: how fast its cost rises, where the segments slope."""
        blocks, rates = self.segments, np.zeros(self.program.column_count)
        slopes = (blocks.end_price - blocks.start_price) / blocks.width_mw
        rates[self.taken] = self.offers.hours[blocks.plant] * slopes
        return rates

    def supplied(self, node: Ints, node_count: int) -> Matrix:
        """Times the variables: the MW at each node, then of each reserve in each period."""
        period, need_mw = self._fleet.market.period, self.offers.reserves.need_mw
        product, holder = np.nonzero(self.reserve != ABSENT)
        table = matrix(
            np.concatenate([self.min_mw, np.ones(len(node) + len(holder))]),
            np.concatenate([node, node, node_count + product * need_mw.shape[1] + period[holder]]),
            np.concatenate([self.on, self.above, self.reserve[product, holder]]),
            (node_count + need_mw.size, len(self.party)),
        )
        table.eliminate_zeros()
        return table

    def _starts_and_stops(self, fixed_on: Bools | None) -> tuple[Ints, Ints]:
        """u(t) − u(t−1) = v(t) − w(t) (Garver). A start costs what a cold one does."""
        fleet, is_switched = self._fleet, self.offers.is_switched
        # A stop may fall in an outage, where the plant has no participant of its own.
        party = np.where(fleet.is_in, fleet.place, fleet.place.max(axis=1, keepdims=True))
        counts = is_switched | earlier(is_switched, is_switched.any(axis=1))
        counts[:, 0] &= ~np.isnan(fleet.initial_h)
        starts, stops = (0, 1), (0, 1)
        if fixed_on is not None:
            on = fleet.table(fixed_on)
            starts, stops = (on & ~fleet.was_on(on),) * 2, (~on & fleet.was_on(on),) * 2
        cost = fleet.table(self.offers.cold_price)
        v = self._variables("start", np.where(counts & fleet.is_in, party, ABSENT), *starts, cost)
        w = self._variables("stop", np.where(counts, party, ABSENT), *stops)
        before = earlier(np.zeros(w.shape), fleet.initial_h > 0)
        terms = [(1, self.u), (-1, earlier(self.u, ABSENT)), (-1, v), (1, w)]
        self._constraints("change of state", counts, terms, before, before)
        return v, w

    def _minimum_times(self) -> None:
        """Σ recent v <= u, and Σ recent w <= 1 − u (Rajan and Takriti)."""
        fleet, is_switched = self._fleet, self.offers.is_switched
        for name, changes, periods, sign, high in (
            ("minimum up time", self.v, fleet.up_periods, -1, 0),
            ("minimum down time", self.w, fleet.down_periods, 1, 1),
        ):
            lags = range(periods.max(initial=1))
            recent = [(lag < periods, earlier(changes, ABSENT, lag)) for lag in lags]
            self._constraints(name, is_switched, [*recent, (sign, self.u)], high=high)

    def _warm_starts(self) -> None:
        """A start that is matched with a recent stop gets back what it saves on a cold one.

        Knueven, Ostrowski and Watson, "A Novel Matching Formulation for Startup Costs".
        """
        fleet, offers, periods = self._fleet, self.offers, self.v.shape[1]
        # Stop 0 is the one before the horizon.
        stopped_at = np.column_stack([fleet.initial_h, np.tile(fleet.clock_h, (len(self.v), 1))])
        has_stop = np.column_stack([fleet.initial_h < 0, self.w != ABSENT])
        cold_h = np.where(self.v != ABSENT, fleet.table(offers.cold_h), 0.0)
        plants = np.flatnonzero(cold_h.any(axis=1))
        off_h = fleet.clock_h - stopped_at[plants, :, None]
        is_warm = has_stop[plants, :, None] & (off_h < cold_h[plants, None] - SAME_H)
        is_warm &= (off_h > 0) & (off_h >= fleet.min_down_h[plants, None] - SAME_H)
        row, stop, start = np.nonzero(is_warm)
        plant = plants[row]
        party = fleet.place[plant, start]
        saving = offers.cold_price[party] - offers.start_price(party, off_h[is_warm])
        match = self._variables("warm start", party, 0, 1, -saving)

        stops = np.column_stack([np.full(len(self.w), ABSENT), self.w]).ravel()
        for name, ends, changes in (
            ("one match for a start", plant * periods + start, self.v.ravel()),
            ("one match for a stop", plant * (periods + 1) + stop, stops),
        ):
            used, end = np.unique(ends, return_inverse=True)
            total = matrix(1.0, end, np.arange(len(end)), (len(used), len(end)))
            terms: _Terms = [(total, match), (-1, changes[used])]
            self.program.constraints(name, terms, high=1.0 * (changes[used] == ABSENT))

    def _output_limits(self) -> None:
        """p is the sum of its segments. Each of them, p, and p + r are limited by u, v and w."""
        fleet, segments = self._fleet, self.segments
        used, party = np.unique(segments.plant, return_inverse=True)
        total = matrix(1.0, party, np.arange(len(party)), (len(used), len(party)))
        self.program.constraints("segments", [(total, self.taken), (-1, self.above[used])], 0, 0)

        after_start, before_stop = self._trajectories()
        holds = np.any([own != ABSENT for _, own in self._r], axis=0) & fleet.is_in
        cell = np.nonzero(holds)
        # Reserve is a promise to ramp up, so only the stop limit itself bounds it before a stop.
        stop_mw = [later(fleet.stop_mw[0], np.inf)]
        terms = [(1, own[cell]) for _, own in [(1, self._p), *self._r]]
        span = self._low[cell], self._high[cell]
        self._limit("output and reserve", terms, cell, span, after_start, stop_mw)

        # Knueven, Ostrowski and Watson bound each segment as the whole output is bounded.
        cells = np.arange(fleet.place.size).reshape(fleet.place.shape)
        own = fleet.by_participant(np.where(self.offers.is_switched, cells, ABSENT), ABSENT)
        kept = np.flatnonzero(own[segments.plant] != ABSENT)
        cell = np.unravel_index(own[segments.plant[kept]], cells.shape)
        span = segments.start_mw[kept], segments.end_mw[kept]
        self._limit("segment", [(1, self.taken[kept])], cell, span, after_start, before_stop)

    def _trajectories(self) -> tuple[list[Floats], list[Floats]]:
        """The most output some periods after a start, and some before a stop (Pan and Guan)."""
        fleet = self._fleet
        after_start, before_stop = [fleet.start_mw], [later(fleet.stop_mw[1], np.inf)]
        for _ in range(1, fleet.up_periods.max(initial=1)):
            rising = earlier(after_start[-1], np.inf) + fleet.rise_mw
            falling = later(before_stop[-1] + fleet.fall_mw, np.inf)
            if not (np.minimum(rising, falling) < self._high).any():
                break
            after_start.append(rising)
            before_stop.append(falling)
        return after_start, before_stop

    def _limit(
        self,
        name: str,
        terms: _Terms,
        cell: tuple[Ints, ...],
        span_mw: tuple[Floats, Floats],
        after_start: list[Floats],
        before_stop: list[Floats],
    ) -> None:
        """x <= (high − low)·u, less what each recent v and coming w leaves out of reach.

        They share a row as far as the minimum up time lets at most one of them be 1. A plant that
        can start and stop at once needs two rows (Gentile, Morales-España and Ramos).
        """
        (low, high), up = span_mw, self._fleet.up_periods
        terms = [*terms, (low - high, self.u[cell])]

        def cut_mw(most_mw: Floats) -> Floats:
            return high - np.clip(most_mw[cell], low, high)

        room = np.minimum(up, later(up, up[:, -1] + 1) - 1)[cell]
        starts = [
            (cut_mw(most_mw) * (lag < room.clip(min=1)), earlier(self.v, ABSENT, lag)[cell])
            for lag, most_mw in enumerate(after_start)
        ]
        reach = np.max([(lag + 1) * (cut > 0) for lag, (cut, _) in enumerate(starts)], axis=0)
        stops = [
            (cut_mw(most_mw) * (reach + lag < later(up, 0, lag + 1)[cell]), w[cell])
            for lag, most_mw in enumerate(before_stop)
            for w in [later(self.w, ABSENT, lag + 1)]
        ]
        (start_cut, v), (shared_cut, w) = starts[0], stops[0]
        stop_cut = (cut_mw(before_stop[0]) - shared_cut) * (w != ABSENT)
        both = [*terms, *starts, *stops, ((stop_cut - start_cut).clip(min=0), w)]
        self.program.constraints(f"{name} limit", both, high=0)
        stopping = [*terms, (stop_cut, w), ((start_cut - stop_cut).clip(min=0), v)]
        self._constraints(f"{name} before a stop", stop_cut > 0, stopping, high=0)

    def _ramps(self) -> None:
        """Ramps between two periods, with starts and stops (Damcı-Kurt and others)."""
        fleet, low, high, p = self._fleet, self._low, self._high, self._p
        # Before the horizon, the known output takes the place of the minimum, and p is 0.
        low_before, high_before = earlier(low, fleet.initial_mw), earlier(high, fleet.initial_mw)
        was_in = earlier(fleet.is_in, ~np.isnan(fleet.initial_mw))
        p_before, step_mw = earlier(p, ABSENT), low - low_before

        # p(t) + r(t) − p(t−1) <= rise·(u − v) + start·v
        binds = fleet.is_in & was_in & (fleet.rise_mw < high - low_before)
        rise_mw = np.where(binds, fleet.rise_mw - step_mw, 0.0)
        start_mw = np.minimum(fleet.start_mw, high) - low
        terms = [
            (1, p),
            *self._r,
            (-1, p_before),
            (-rise_mw, self.u),
            (rise_mw - start_mw, self.v),
        ]
        self._constraints("ramp up", binds, terms, high=0)

        # p(t−1) − p(t) <= fall·(u − v) + stop·w
        binds = fleet.is_in & was_in & (fleet.fall_mw < high_before - low)
        fall_mw = np.where(binds, fleet.fall_mw + step_mw, 0.0)
        stop_mw = np.minimum(fleet.stop_mw[1], high_before) - low_before
        stop_mw[:, 0] = 0.0
        terms = [
            (1, p_before),
            (-1, p),
            (-fall_mw, self.u),
            (fall_mw, self.v),
            (-stop_mw, self.w),
        ]
        self._constraints("ramp down", binds, terms, high=0)

        # An offer may begin above what a start can reach, or above what a stop can leave.
        cannot_start = self.offers.is_switched & (fleet.start_mw < low - 1e-6)
        cannot_stop = earlier(low, 0.0) > fleet.stop_mw[1] + 1e-6
        terms = [(cannot_start, self.v), (cannot_stop, self.w)]
        self._constraints("out of reach", cannot_start | cannot_stop, terms, high=0)

    def _reserve_times(self) -> None:
        """A product and all quicker ones together are within what the plant can add in its time."""
        reserves, fleet = self.offers.reserves, self._fleet
        for product, within_h, most_mw in zip(
            reserves.products, reserves.within_h, reserves.most_mw, strict=True
        ):
            quick = [self._r[k] for k in np.flatnonzero(reserves.within_h <= within_h)]
            limit_mw = fleet.table(most_mw, np.inf)
            binds = limit_mw < self._high - self._low
            self._constraints(product.id, binds, [*quick, (-limit_mw, self.u)], high=0)

    def _links(self) -> None:
        """Stores' levels, energy budgets, DC lines, and the ramps of those who never stop."""
        if not (links := self._fleet.market.links):
            return
        row = np.repeat(np.arange(len(links)), [len(link.plants) for link in links])
        party = np.concatenate([link.plants for link in links])
        weight, shape = np.concatenate([k.coefficients for k in links]), (len(links), len(self.on))
        bounds = np.array([(link.low, link.high) for link in links]).T
        bounds[np.abs(bounds) >= LARGEST_NUMBER] *= np.inf
        at_minimum = matrix(weight * self.min_mw[party], row, party, shape)
        terms = [(at_minimum, self.on), (matrix(weight, row, party, shape), self.above)]
        self.program.constraints("links", terms, *bounds)

    def _variables(
        self, name: str, party: Ints, low: Any, high: Any, cost: Any = 0.0, integer: bool = False
    ) -> Ints:
        """One for each entry of `party` that is not ABSENT, in its shape."""
        exists, columns = party != ABSENT, np.full(party.shape, ABSENT)
        low, high, cost = (_where(exists, part) for part in (low, high, cost))
        columns[exists] = self.program.variables(name, len(cost), low, high, cost, integer=integer)
        self._parties.append(party[exists])
        return columns

    def _constraints(
        self,
        name: str,
        where: Bools,
        terms: Iterable[tuple[Any, Ints]],
        low: Any = -np.inf,
        high: Any = np.inf,
    ) -> None:
        chosen = [(_where(where, factor), columns[where]) for factor, columns in terms]
        self.program.constraints(name, chosen, _where(where, low), _where(where, high))


def _where(chosen: Bools, numbers: Any) -> NDArray[Any]:
    return np.broadcast_to(numbers, chosen.shape)[chosen]
