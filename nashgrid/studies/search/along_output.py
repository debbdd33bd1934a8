"""The best reply of plants that meet one price, by a search along their residual demand curve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mechanisms.model.curves import Curve
from mechanisms.model.market import tradable_mw
from nashgrid.studies.moves import Move, Moves
from nashgrid.studies.search.outcomes import Trials
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem
from nashgrid.studies.search.residual_demand import Point, ResidualDemand
from producer_client.strategies.fleet import JointSupply

# Times the bid cap: a trial price at which a plant sells only what the market cannot do without.
_PROHIBITIVE = 1e4
_MOST_TRIALS = 400
# Where the rest of the owner's profit has no bound, so that no stretch can be ruled out.
_UNPRUNED_TRIALS = 16


class AlongOutput:
    """`plants` move together. The owners' other plants keep the moves in `partners`."""

    def __init__(self, problem: Problem, plants: Sequence[str], partners: Moves) -> None:
        self._problem, self._plants, self._partners = problem, plants, partners
        self._supply = JointSupply({plant: problem.supply[plant] for plant in plants})
        volume_mw = tradable_mw(problem.market.participants)
        self._range_mw = min(self._supply.max_mw - self._supply.min_mw, volume_mw)
        self._pricing = problem.pricing
        self._is_whole = len(plants) == len(problem.plants)
        self._is_bounded = self._is_whole and problem.meets_one_price
        self._is_bounded &= self._pricing != "bus price and rent"
        lows, highs = zip(*map(problem.claim_limits, plants), strict=True)
        self._floor, self._ceiling = max(lows), min(highs)

    def best(self) -> BestReply:
        problem = self._problem
        best = problem.reply(self._partners)
        ends = self._ends()
        if not (known := [point for point in ends if point is not None]):
            return best
        trials = problem.refine * (_MOST_TRIALS if self._is_bounded else _UNPRUNED_TRIALS)
        search = ResidualDemand(self._supply, self._crossing, problem.tolerance)
        peak = search.peak(known, trials, prune=self._is_bounded or self._is_whole)
        # What a margin costs, in price and in output.
        mw, price, _ = peak.point
        per_mw = 2 * MARGIN * (abs(price) or 1.0)
        enough, spares = peak.profit - problem.tolerance - per_mw * abs(mw), list[Moves]()
        for moves in self._moves_to(peak.point, MARGIN):
            if best.profit >= enough:
                break
            best = problem.better(best, {**self._partners, **moves})
        if best.moves != self._partners:
            wider = (self._moves_to(peak.point, MARGIN * factor) for factor in (1, 30, 1000))
            spares = [{**self._partners, **moves} for each in wider for moves in each]
        is_exact = self._is_bounded and None not in ends
        is_exact &= peak.bound - best.profit <= peak.profit - enough + per_mw * self._range_mw
        is_exact &= problem.study.max_markup is None
        return replace(
            best,
            bound=max(peak.bound, best.profit) if is_exact else None,
            spares=tuple(spares),
            curve=tuple(point[:2] for point in peak.curve),
        )

    def _point(self, trials: Trials) -> Point | None:
        problem = self._problem
        if (found := problem.settlement({**self._partners, **trials})) is None:
            return None
        mw, price = found.total(self._plants, "mw"), found.awards[self._plants[0]].price
        other = found.total(plant for plant in problem.holdings if plant not in self._plants)
        if self._pricing != "as bid":
            other += found.total(self._plants, "payment") - price * mw
        return Point(mw, price, other)

    def _at_price(self, price: float) -> Point | None:
        supply = self._supply
        if self._floor <= price <= self._ceiling:
            return self._point(dict.fromkeys(self._plants, Move("claim", price)))
        return self._point(supply.spread(Curve((supply.min_mw, supply.max_mw), (price, price))))

    def _at_output(self, mw: float) -> Point | None:
        return self._point(self._outputs(mw))

    def _outputs(self, mw: float) -> dict[str, Move]:
        return {plant: Move("output", share) for plant, share in self._supply.split(mw).items()}

    def _crossing(self, aim: Point, corner: Point) -> Point | None:
        if self._pricing == "quantity":
            return self._at_output(aim.mw)
        supply = self._supply
        # A kink at the corner itself leaves the line's slope open.
        width_mw = abs(corner.mw - aim.mw) or MARGIN * self._range_mw
        slope = (abs(corner.price - aim.price) or MARGIN * abs(aim.price)) / width_mw
        ends = max(aim.mw - 2 * width_mw, supply.min_mw), min(aim.mw + 2 * width_mw, supply.max_mw)
        line = Curve(ends, tuple(aim.price + slope * (mw - aim.mw) for mw in ends))
        return self._point(supply.spread(line))

    def _ends(self) -> list[Point | None]:
        """The honest point and the furthest that a lie reaches on each side that may pay."""
        supply = self._supply
        if self._pricing == "quantity":
            found = self._problem.settlement({**self._partners, **self._outputs(supply.max_mw)})
            # With less, the quantities would fall short of the fixed load.
            least_mw = supply.max_mw - found.demand_mw if found else supply.min_mw
            least = self._at_output(supply.min_mw) or self._at_output(least_mw)
            return [least, self._at_output(supply.max_mw)]
        points = [self._point({})]
        if supply.max_mw > 0 or not self._is_bounded:
            points += self._end(self._ceiling, supply.min_mw, 1)
        if supply.min_mw < 0 or not self._is_bounded:
            points += self._end(self._floor, supply.max_mw, -1)
        return points

    def _end(self, limit: float, end_mw: float, side: int) -> list[Point | None]:
        """The point at the limit on claims, and what holding back reaches beyond that price."""
        point, margin_mw = self._at_price(limit), MARGIN * self._range_mw
        if point is None:
            return [None]
        if self._pricing == "as bid":
            # It is paid its claim for what it must sell, and never more than that.
            return [point._replace(price=limit)]
        if abs(point.mw - end_mw) <= margin_mw:
            return [point]
        prohibitive = side * _PROHIBITIVE * self._problem.study.bid_cap
        far = self._at_price(prohibitive)
        if far is not None and abs(far.mw - point.mw) <= margin_mw:
            return [point]
        if far is not None and math.isclose(far.price, prohibitive, rel_tol=1e-3):
            far = self._at_output(far.mw + side * margin_mw)
        return [point, far]

    def _moves_to(self, point: Point, margin: float) -> Iterator[Moves]:
        """Lies that may end at this point, those that hold back no capacity first."""
        if self._pricing == "quantity":
            yield self._outputs(point.mw)
            return
        side = 1 if point.mw >= 0 else -1
        step, step_mw = margin * (abs(point.price) or 1.0), margin * self._range_mw
        price = min(max(point.price - side * step, self._floor), self._ceiling)
        if self._floor - step <= point.price <= self._ceiling + step:
            if min(self._ceiling - point.price, point.price - self._floor) <= step / 2:
                limit = min(self._floor, self._ceiling, key=lambda end: abs(end - point.price))
                yield from self._claims(limit, point.mw)
            if self._pricing != "as bid":
                yield from self._markups(price, point.mw - side * step_mw)
            yield from self._claims(price, point.mw)
            if not self._is_bounded:
                yield from self._claims(min(point.price + step, self._ceiling), point.mw)
        if self._pricing != "as bid":
            yield self._withholding(point.mw - side * step_mw)
            yield from (self._outputs(point.mw + way * step_mw) for way in (-side, side))

    def _markups(self, price: float, mw: float) -> Iterator[Moves]:
        supply = self._supply
        is_flat = supply.marginal(supply.min_mw) == supply.marginal(supply.max_mw)
        factor = price / (supply.marginal(mw) or math.inf)
        largest = min(map(self._problem.largest_factor, self._plants))
        if not is_flat and 1 / (self._problem.study.max_markup or 1e6) <= factor <= largest:
            yield dict.fromkeys(self._plants, Move("markup", factor))

    def _claims(self, price: float, mw: float) -> Iterator[Moves]:
        yield dict.fromkeys(self._plants, Move("claim", price))
        yield {plant: Move("offer", price, own) for plant, own in self._supply.split(mw).items()}

    def _withholding(self, mw: float) -> Moves:
        moves = {}
        for plant, own_mw in self._supply.split(mw).items():
            true = self._supply.supplies[plant]
            held_mw = true.max_mw - own_mw if true.max_mw > 0 else own_mw - true.min_mw
            if held_mw > 0:
                moves[plant] = Move("withholding", min(held_mw / (true.max_mw - true.min_mw), 1.0))
        return moves
