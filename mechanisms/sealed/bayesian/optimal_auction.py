"""Heymann and Jofré's optimal auction: dispatch on virtual costs, and Myerson's payment."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mechanisms.arrays import Floats, Ints
from mechanisms.interface import Outcome, Profile
from mechanisms.model.market import Market
from mechanisms.sealed.bayesian.rules import Bayesian
from mechanisms.sealed.expectations.linear import LinearMarket
from mechanisms.sealed.expectations.virtual import VirtualCost

# The most that one stretch of the integral may be out, as a share of output × the prior's range.
_TOLERANCE = 1e-6
_SIMPSON = np.array([4, 2, 4, 2, 4, 2, 4]) / 24

# From draws and a virtual cost for each: that cost, the bidder's output and the least total cost.
Probe: TypeAlias = Callable[[Ints, Floats], Floats]


class OptimalAuction(Bayesian):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.notes += ("bus prices are in virtual costs, and nobody trades at them",)
        linear = self.linear_market()
        self._owner = linear.owner
        # Purchases are mirrored, so that every block is a sale whose output falls as J rises.
        self._sign = np.where(linear.is_sale, 1.0, -1.0)
        kinds = [
            (self.priors[k], sign < 0) for k, sign in zip(self._owner, self._sign, strict=True)
        ]
        tables = {kind: VirtualCost(*kind) for kind in set(kinds)}
        self._virtual = [tables[kind] for kind in kinds]

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        claims, linear = self._claims(profile), self.linear_market()
        virtual = self._virtual_costs(claims[None])
        dispatch = self.clear(linear.offers(virtual[0]))
        mw, rent = dispatch.mw[self.choosers], np.zeros(len(claims))
        for block in np.flatnonzero(self._sign * mw[self._owner] > 0).tolist():
            bidder = self._owner[block]
            rent[bidder] = self._trade(linear, virtual, block, claims[[bidder]])[1].item()
        return self._pay(dispatch, claims, rent)

    def try_claims(self, bidder: int, claims: Floats, costs: Floats) -> tuple[Floats, Floats]:
        linear, virtual = self.linear_market(), self._virtual_costs(costs)
        blocks = np.flatnonzero(self._owner == bidder).tolist()
        mw, rent = np.sum([self._trade(linear, virtual, block, claims) for block in blocks], axis=0)
        return mw, claims * mw + rent

    def _virtual_costs(self, costs: Floats) -> Floats:
        """From a column for each bidder to one for each block."""
        blocks = zip(self._owner, self._sign, self._virtual, strict=True)
        return np.column_stack([sign * table(sign * costs[:, k]) for k, sign, table in blocks])

    def _trade(
        self, linear: LinearMarket, virtual: Floats, block: int, claims: Floats
    ) -> tuple[Floats, Floats]:
        """By draw and claim: a block's MW, and their integral from the claim to the worst type."""
        sign, table = self._sign[block], self._virtual[block]
        virtual = virtual.copy()
        # The owner's other block is priced so that it never trades with this one.
        virtual[:, self._owner == self._owner[block]] = sign * (2 * table.low - table.high)

        def probe(rows: Ints, value: Floats, share: bool = False) -> Floats:
            costs = virtual[rows]
            costs[:, block] = sign * value
            found = linear.solve_each(costs) if share else linear.solve(costs)
            return np.stack([value, sign * found.mw[:, block], found.cost])

        start = sign * claims
        knots = np.union1d(start, [*table.knots[table.knots > start.min()], table.high])
        rows, values = np.meshgrid(np.arange(len(virtual)), table(knots), indexing="ij")
        points = probe(rows.ravel(), values.ravel()).reshape(3, *rows.shape)
        # On an ironed stretch a tie has real weight, so there the tie rule decides the output.
        is_flat = np.diff(values[0]) == 0
        for level in np.unique(values[0, 1:][is_flat]).tolist():
            tied = np.flatnonzero((virtual == sign * level).any(axis=1) | (len(virtual) == 1))
            shared_mw = probe(tied, np.full(len(tied), level), share=True)[1]
            points[1][np.ix_(tied, values[0] == level)] = shared_mw[:, None]

        areas = points[1, :, :-1] * np.diff(knots)
        rising = np.broadcast_to(~is_flat, areas.shape)
        spans = np.stack([knots[:-1], knots[1:]])[:, np.nonzero(rising)[1]]
        allowed = _TOLERANCE * points[1].max() * (table.high - table.low)
        left, right = points[:, :, :-1][:, rising], points[:, :, 1:][:, rising]
        areas[rising] = _integrate(probe, table, rows[:, 1:][rising], spans, left, right, allowed)
        to_top = np.cumsum(np.pad(areas, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        place = np.searchsorted(knots, start)
        return sign * points[1][:, place], to_top[:, place]


def _integrate(
    probe: Probe,
    table: VirtualCost,
    rows: Ints,
    spans: Floats,
    left: Floats,
    right: Floats,
    allowed: float,
) -> Floats:
    """∫ q(J(s)) ds over spans of s on which J rises, given the probes at their ends.

    Output is the slope of the least cost, so two probes give its exact mean over J. That is the
    whole answer where J is straight or the output is constant. Any other span is cut where the
    tangents at its ends meet, which is exactly the place of a single step.
    """
    total, origin = np.zeros(len(rows)), np.arange(len(rows))
    shares = np.linspace(0, 1, len(_SIMPSON) + 2)[1:-1, None]
    while len(origin):
        rise, drop_mw = right[0] - left[0], np.maximum(left[1] - right[1], 0)
        mean_mw = np.clip((right[2] - left[2]) / np.maximum(rise, 1e-300), right[1], left[1])
        cut = (mean_mw - right[1]) / np.maximum(drop_mw, 1e-300)
        width = spans[1] - spans[0]
        bend = table.inverse(left[0] + shares * rise) - (spans[0] + shares * width)
        drop_mw[np.minimum(cut, 1 - cut) < 1e-9] = 0.0
        go_on = drop_mw * np.minimum(np.abs(bend).max(axis=0), width) > allowed
        area = mean_mw * width + drop_mw * np.clip(_SIMPSON @ bend, -width, width)
        total += np.bincount(origin[~go_on], area[~go_on], len(total))
        if not go_on.any():
            break
        middle = probe(rows[origin[go_on]], (left[0] + cut * rise)[go_on])
        (start, end), at = spans[:, go_on], table.inverse(middle[0])
        spans = np.array([[*start, *at], [*at, *end]])
        left, right = np.hstack([left[:, go_on], middle]), np.hstack([middle, right[:, go_on]])
        origin = np.tile(origin[go_on], 2)
    return total
