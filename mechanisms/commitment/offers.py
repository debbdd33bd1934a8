"""A horizon's offers as arrays, and what a schedule costs on them."""

from collections.abc import Sequence

import numpy as np

from mechanisms.arrays import Bools, Floats, Ints, add_up
from mechanisms.commitment.fleet import SAME_H, Fleet, Reserves, Schedule
from mechanisms.dispatch.blocks import Blocks
from mechanisms.exchange import CommitmentOffer
from mechanisms.model.curves import Curve

_MOST_TANGENTS = 64


class Offers:
    """Arrays are by participant. One that the ISO plays offers its public price."""

    def __init__(
        self,
        fleet: Fleet,
        reserves: Reserves,
        curves: Sequence[Curve],
        min_energy_cost: Floats,
        parts: Sequence[CommitmentOffer | None],
    ) -> None:
        self.fleet, self.reserves, self.curves = fleet, reserves, curves
        market, given = fleet.market, [own or CommitmentOffer() for own in parts]
        self.hours = fleet.hours[market.period]
        self.blocks = Blocks.cut(curves)
        self.min_mw = self.blocks.least_mw
        self.max_mw = self.blocks.output_mw(self.blocks.width_mw)
        self.is_curved = bool((self.blocks.end_price > self.blocks.start_price).any())
        # $/h while on at the least output offered.
        self.min_cost = min_energy_cost + [own.no_load for own in given]
        # So that a buyer's cost is the value of what it goes without, as a relative gap needs.
        self.offset = -float(self.hours @ (self.min_cost * ~fleet.is_plant))

        width = max(1, *(len(own.start_cost) for own in given))
        steps = np.array(
            [(*(row := own.start_cost or ((0, 0),)), *row[-1:] * width)[:width] for own in given],
            np.float64,
        )
        self._step_h, self._step_price = steps[..., 0], steps[..., 1]
        self.cold_price = self._step_price[:, -1]
        self.cold_h = np.where(self.cold_price > self._step_price[:, 0], self._step_h[:, -1], 0.0)

        # A plant is always on only if that is free, or it could collect any no-load price idle.
        is_dear = (self.min_cost > 0) | (self.cold_price > 0)
        is_lumpy = fleet.table(fleet.chooses & ((self.min_mw > 0) | is_dear))
        # Nor may an offer of free starts lift a public limit.
        is_lumpy |= fleet.table(fleet.chooses) & fleet.limited_returns()
        self.is_switched: Bools = fleet.is_in & is_lumpy.any(axis=1, keepdims=True)
        self.is_switched &= market.commitment == "optimal"
        is_held = fleet.must_run | fleet.kept_on | ~fleet.table(fleet.chooses)
        self.must_be_on: Bools = fleet.by_participant(~self.is_switched | is_held, True)
        self.may_be_on: Bools = fleet.by_participant(~(self.is_switched & fleet.kept_off), True)

    def start_price(self, participants: Ints, off_h: Floats) -> Floats:
        """The $ that each asks for a start after so many hours off."""
        reached = (self._step_h[participants] <= off_h[:, None] + SAME_H).sum(axis=1)
        prices: Floats = self._step_price[participants, np.maximum(reached - 1, 0)]
        return prices

    def cost(self, schedule: Schedule) -> Floats:
        """By participant, in $/h, with each start spread over its period."""
        blocks, off_h = self.blocks, self.fleet.off_h(schedule.on)
        taken_mw = blocks.taken_mw(schedule.mw)
        energy = add_up(blocks.plant, taken_mw * blocks.price_at(taken_mw / 2), len(off_h))
        cost: Floats = schedule.on * (self.min_cost + energy)
        starts = np.flatnonzero(~np.isnan(off_h))
        cost[starts] += self.start_price(starts, off_h[starts]) / self.hours[starts]
        return cost

    def total_cost(self, schedule: Schedule) -> float:
        """The $ that the ISO minimises, with any reserve that it goes without."""
        reserves = self.reserves
        short_mw = reserves.need_mw - reserves.held_mw(schedule.reserve_mw)
        penalty = (np.nan_to_num(reserves.shortfall_price) * short_mw) @ self.fleet.hours
        return float(self.hours @ self.cost(schedule) + penalty.sum() + self.offset)

    def segments(self, error: float, most_mw: float = np.inf) -> Blocks:
        """Flat blocks on tangents to the offered costs, so that they never overstate one.

        They understate a plant's cost by at most the share `error` of its cost at full output,
        if 64 tangents are enough for that. Output beyond `most_mw` is left out.
        """
        blocks = self.blocks if most_mw == np.inf else Blocks.cut(self.curves, most_mw)
        rise, width_mw = blocks.end_price - blocks.start_price, blocks.width_mw
        scale = np.abs(blocks.price_at(width_mw / 2)) * width_mw
        size = add_up(blocks.plant, scale, len(self.min_mw)) + np.abs(self.min_cost)
        # Between two of n + 1 evenly spaced tangents, a block is understated by rise·width/8n².
        spans = np.sqrt(rise * width_mw / 8 / np.maximum(error * size[blocks.plant], 1e-12))
        most = np.maximum(_MOST_TANGENTS // np.bincount(blocks.plant)[blocks.plant], 1)
        spans = np.minimum(np.ceil(spans), most).astype(np.intp)
        block = np.repeat(np.arange(len(spans)), spans + 1)
        step = np.arange(len(block)) - np.searchsorted(block, block)
        span = np.maximum(spans[block], 0.5)
        start_mw, end_mw = (
            blocks.start_mw[block] + width_mw[block] * np.clip((step + side) / span, 0, 1)
            for side in (-0.5, 0.5)
        )
        price = blocks.start_price[block] + rise[block] * step / span
        return Blocks(blocks.least_mw, blocks.plant[block], start_mw, end_mw, price, price)
