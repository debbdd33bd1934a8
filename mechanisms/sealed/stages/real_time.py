"""The real-time stage: one interval at a time, on what really happened, from the last output."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanisms.design import Cleared, Clearing, Stage
from mechanisms.errors import NotApplicable
from mechanisms.exchange import REAL_TIME, Message
from mechanisms.horizon.stack import Carried, Horizon
from mechanisms.interface import Mechanism
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, Period
from mechanisms.registry import rules_class
from mechanisms.sealed import bids


class RealTime(Stage):
    """Commitment, stores and energy budgets keep to the day ahead, and reserves are released.

    All that ties an interval to the others is put into its ranges, so its market has no links.
    """

    name = REAL_TIME
    clears_intervals = True

    def __init__(self, market: Market, periods: Sequence[Period]) -> None:
        stores = {party.id for party in market.participants if party.storage}
        for real in (real for period in periods for real in period.real_time):
            if changed := stores.intersection([*real.ranges_mw, *real.absent]):
                raise NotApplicable(
                    f"a store keeps to its day-ahead schedule, so real time cannot change "
                    f"{min(changed)}; change it in the period itself"
                )
        self._parties = market.participants
        unlinked = tuple(map(_unlinked, market.participants))
        self._base = replace(
            market, participants=unlinked, commitment="fixed", reserves=(), is_real_time=True
        )

    def horizon(self, clearing: Clearing, earlier: Sequence[Cleared]) -> Horizon:
        first, t = earlier[0], clearing.period
        real = first.horizon.periods[t].as_it_happened(clearing.interval or 0)
        ranges_mw, absent = dict(real.ranges_mw), set(real.absent)
        for party in self._parties:
            if party.id in absent:
                continue
            if not _is_on(first, party.id, t):
                ranges_mw[party.id] = 0.0, 0.0
            elif party.is_linked or party.start_mw is not None or party.stop_mw is not None:
                low, high = ranges_mw.get(party.id, (party.min_mw, party.max_mw))
                least, most = _reach_mw(party, low, real, clearing.period, earlier)
                # What really happened outranks a ramp: wind that drops away does so at once.
                ranges_mw[party.id] = min(max(least, low), high), max(min(most, high), low)
        real = replace(real, ranges_mw=ranges_mw, reserves_mw={})
        uses_lines = rules_class(self._base.mechanism).uses_lines
        return Horizon(self._base, [real], [first.horizon.labels[t]], Carried(), uses_lines)

    def rules(
        self, market: Market, earlier: Sequence[Cleared], previous: Mechanism | None
    ) -> Mechanism:
        if previous is None:
            return rules_class(market.mechanism)(market)
        return previous.successor(market, "sealed")

    def standing_message(self, plant: Participant, first: Message | None, whole: bool) -> Message:
        """The day-ahead offer within the real range, or with none, the output nearest to 0."""
        offer = Curve((0.0,), (0.0,)) if first is None else bids.as_offer(first)
        offer = bids.extended(offer, plant.min_mw, plant.max_mw) if whole else offer
        corners = zip(offer.mw, offer.price, strict=True)
        low, high = (min(max(mw, plant.min_mw), plant.max_mw) for mw in (offer.mw[0], offer.mw[-1]))
        inside = [(mw, price) for mw, price in corners if low <= mw <= high]
        ends = [(mw, float(np.interp(mw, offer.mw, offer.price))) for mw in (low, high)]
        mw, price = zip(*sorted({*inside, *ends}), strict=True)
        return bids.as_message(Curve(mw, price))


def _unlinked(party: Participant) -> Participant:
    """A store's kind keeps its charging from being taken for a load that may be shed."""
    keeps_schedule = party.storage or party.energy_mwh is not None
    plain = Participant(party.id, party.bus, party.min_mw, party.max_mw, party.prior, party.firm)
    return replace(plain, shunt_mw=party.shunt_mw, kind="storage" if keeps_schedule else party.kind)


def _is_on(first: Cleared, plant: str, period: int) -> bool:
    """False only if the ISO decided that it is off."""
    on, n = first.outcome.on, first.position(plant, period)
    return on is None or n is None or on[n] != 0


def _reach_mw(
    party: Participant, min_mw: float, real: Period, t: int, earlier: Sequence[Cleared]
) -> tuple[float, float]:
    """The least and the most output that its schedule, its ramps and its starts allow."""
    first = earlier[0]
    if party.storage:
        mw = first.mw(party.id, t, "charge") + first.mw(party.id, t, "discharge")
        return mw, mw
    if party.energy_mwh is not None:
        return (first.mw(party.id, t),) * 2
    last, carried = earlier[-1], first.horizon.carried
    if last is first:
        before_mw = carried.real_mw.get(party.id)
    else:
        was_absent = party.id in last.horizon.periods[0].absent
        before_mw = None if was_absent else last.mw(party.id, 0)
    least_mw, most_mw = -math.inf, math.inf
    is_committed = first.outcome.on is not None and min_mw > 0
    if before_mw is not None:
        # Under commitment a ramp is of the output above the minimum, so a start leaps to that.
        before_mw = max(before_mw, min_mw) if is_committed else before_mw
        rise_mw, fall_mw = real.ramp_mw(party)
        least_mw, most_mw = before_mw - fall_mw, before_mw + rise_mw
    if is_committed:
        starts = not _is_on(first, party.id, t - 1) if t else carried.held_h.get(party.id, 0) < 0
        stops = not _is_on(first, party.id, t + 1)
        for applies, limit_mw in ((starts, party.start_mw), (stops, party.stop_mw)):
            if applies and limit_mw is not None:
                most_mw = max(min(most_mw, limit_mw), least_mw)
    return least_mw, most_mw
