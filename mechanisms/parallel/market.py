"""One of the parallel markets: how it is planned, and all that can be checked of it in public."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Floats, add_up, largest
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.dispatcher import Dispatcher
from mechanisms.dispatch.elastic import load_shares
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.price_rule import ClearingPrices
from mechanisms.dispatch.system import Dispatch, Purchase
from mechanisms.errors import BadMessage, Infeasible
from mechanisms.exchange import SILENCE, Message
from mechanisms.horizon.links import link_charges
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, tradable_mw
from mechanisms.plan import Plan, PriceChoice, Profile

_ROUND_OFF = 1e-15


class ParallelMarket:
    """The real market, or the one without `absent`.

    A plan's multipliers hold its whole dispatch but the outputs. No message goes with a quote.
    """

    uses_lines: ClassVar[bool] = True

    def __init__(self, market: Market, physics: Physics, absent: str | None = None) -> None:
        self.market, self.physics, self.absent = market, physics, absent
        parties = market.participants
        self.dispatcher = Dispatcher(physics, parties, market.links, market.hours, market.demand)
        self._silence = (SILENCE,) * len(parties)
        sizes = physics.state_size, physics.bus_count, physics.line_count, len(physics.ties)
        self._cuts = np.cumsum([0, *sizes, len(market.links)]).tolist()
        self._is_live = self.dispatcher.system.live_bus

    def opening(self) -> Profile:
        return self._silence

    def plan(self, curves: Sequence[Curve]) -> Plan:
        # Under links, ties are shared only in a final dispatch. The sealed rule shares them.
        is_final = len(self.market.hours) > 1 and (self.absent is None or bool(self.market.links))
        found = self.dispatcher.solve(curves, is_final)
        if found.demand.is_starved and self.absent is None:
            raise Infeasible("no power is left for the demand curve, whose price then has no bound")
        plan = self._planned(found)
        # What a final dispatch says of its prices rests on guesses about plants at their bounds.
        return replace(plan, unique_prices=False) if is_final else plan

    def bus_prices(self, plan: Plan) -> Floats:
        return self.dispatch(plan.mw, plan.multipliers).bus_price

    def clearing_prices(
        self, plan: Plan, marginals: Marginals, noise_mw: float
    ) -> PriceChoice | None:
        """Only the real market's prices are published, and a demand curve sets its own."""
        if self.absent is not None or self.market.demand is not None:
            return None
        dispatch = self.dispatch(plan.mw, plan.multipliers)
        prices = ClearingPrices(self.dispatcher.system, dispatch, marginals, noise_mw)
        return PriceChoice(prices.are_unique, lambda: self._planned(prices.chosen()))

    def dispatch(self, mw: Floats, multipliers: Floats) -> Dispatch:
        """A plan's dispatch, with these outputs."""
        cuts = self._cuts
        state, bus, line, tie, link = (multipliers[cuts[k] : cuts[k + 1]] for k in range(5))
        found = Dispatch(mw, state, np.where(self._is_live, bus, np.nan), line, tie, link)
        if (demand := self.market.demand) is None:
            return found
        shares, periods = self._demand_shares(), len(self.market.hours)
        bought_mw = np.maximum(self._left_mw(found), 0.0) * (shares > 0)
        pairs = zip(shares.tolist(), bought_mw.tolist(), strict=True)
        utility = np.array([share and share * demand.utility(mw / share) for share, mw in pairs])
        totals = (own.reshape(periods, -1).sum(1) for own in (bought_mw, bought_mw * bus, utility))
        return found._replace(demand=Purchase(next(totals), next(totals), next(totals)))

    def read(self, record: Message) -> tuple[Dispatch, Message]:
        """The dispatch at the start of the ISO's message, and the rest of that message."""
        count, size = len(self.market.participants), self._cuts[-1]
        if len(record.quantities) < count or len(record.prices) < size:
            raise BadMessage("the record of the parallel markets is cut short")
        found = self.dispatch(record.quantities[:count], record.prices[:size])
        return found, Message(record.quantities[count:], record.prices[size:])

    def plant_prices(self, found: Dispatch) -> Floats:
        """By participant, the bus price less what its links charge."""
        prices = self.dispatcher.system.plant_prices(found.bus_price, found.link_price)
        return prices[: len(found.mw)]

    def breach_mw(self, found: Dispatch) -> float:
        """The most by which a dispatch breaks a range, balance, line or link."""
        market, physics, system = self.market, self.physics, self.dispatcher.system
        level_mw = system.link_level_mw(self._with_buyers(found.mw))
        breaches = (
            np.maximum(market.min_mw - found.mw, found.mw - market.max_mw),
            np.abs(self._mismatch_mw(found)),
            system.overload_mw(found.state),
            np.abs(physics.tie_gaps_rad(found.state)) * physics.grid.base_mva,
            np.maximum(system.link_low - level_mw, level_mw - system.link_high),
        )
        return largest(np.concatenate(breaches))

    def public_gap(self, found: Dispatch) -> float:
        """Weak duality: with the owners' regrets, this bounds the cost above the optimum's.

        In $/h, as a mean over the horizon. It covers angles up to π from the dispatch's.
        """
        market, physics = self.market, self.physics
        hours, price = np.array(market.hours), np.nan_to_num(found.bus_price)
        public = np.array([p.public_price or 0.0 for p in market.participants])
        margin = self.plant_prices(found) - public
        regret = np.abs(margin * (np.where(margin > 0, market.max_mw, market.min_mw) - found.mw))
        regret[list(market.choosers)] = 0.0
        # A payment is shown as this product and a remainder, so an absurd price would blur it.
        regret += _ROUND_OFF * np.abs(price[market.nodes] * found.mw)

        flow_mw, ties = physics.flow_mw(found.state), physics.ties
        priced, by_line = np.flatnonzero(found.line_price), np.zeros(physics.line_count)
        limit_mw = np.where(found.line_price > 0, physics.max_flow_mw, physics.min_flow_mw)
        by_line[priced] = np.abs(found.line_price[priced] * (limit_mw - flow_mw)[priced])
        # At an optimum, no change of a flow or an angle is worth anything at these prices.
        lost = physics.loss_factor * flow_mw
        per_mw = price[physics.from_bus] * (1 + lost) - price[physics.to_bus] * (1 - lost)
        per_mw += found.line_price
        per_rad = per_mw * physics.susceptance
        per_rad[ties] = found.tie_price
        by_line[ties] += np.abs(found.tie_price * physics.tie_gaps_rad(found.state))
        by_line[ties] += np.abs(per_mw[ties]) * 2 * tradable_mw(market.participants) / len(hours)
        gradient = add_up(physics.from_bus, per_rad, len(price))
        gradient -= add_up(physics.to_bus, per_rad, len(price))
        gradient[physics.reference] = 0.0

        by_bus = np.pi * np.abs(gradient) + np.abs(price * self._mismatch_mw(found))
        by_bus += add_up(physics.from_bus, by_line, len(price)) + self._demand_regret(found)
        by_bus += add_up(market.nodes, regret, len(price))
        slacks = link_charges(market.links, found.link_price, found.mw)[1]
        return float(self.dispatcher.system.bus_hours @ by_bus + slacks.sum()) / float(hours.sum())

    def is_convex_at(self, found: Dispatch) -> bool:
        """False if losses are worth having somewhere, so that weak duality bounds nothing."""
        physics, price = self.physics, np.nan_to_num(found.bus_price)
        worth = (price[physics.from_bus] + price[physics.to_bus])[physics.loss_factor > 0]
        return not np.any(worth < -1e-9 * (1 + np.abs(price).mean()))

    def _planned(self, found: Dispatch) -> Plan:
        price = np.where(self._is_live, found.bus_price, 0.0)
        parts = found.state, price, found.line_price, found.tie_price, found.link_price
        return Plan(
            mw=found.mw,
            price=self.plant_prices(found),
            profile=self._silence,
            multipliers=np.concatenate(parts),
            price_scale=float(np.abs(price[self._is_live]).mean()),
            unique_prices=bool(found.unique_prices),
        )

    def _with_buyers(self, mw: Floats) -> Floats:
        """The dispatcher lists a demand curve's buyers after the participants."""
        return np.pad(mw, (0, len(self.dispatcher.system.bus) - len(mw)))

    def _demand_shares(self) -> Floats:
        return load_shares(self.market.grid, self.market.participants)

    def _left_mw(self, found: Dispatch) -> Floats:
        """By node, what its participants give beyond what its lines take."""
        physics = self.physics
        flow_mw = physics.flow_mw(found.state) * self.dispatcher.system.live_line
        return add_up(self.market.nodes, found.mw, physics.bus_count) - physics.outflow_mw(flow_mw)

    def _mismatch_mw(self, found: Dispatch) -> Floats:
        left_mw = self._left_mw(found)
        if self.market.demand is None:
            return left_mw
        return np.where(self._demand_shares() > 0, np.minimum(left_mw, 0.0), left_mw)

    def _demand_regret(self, found: Dispatch) -> Floats:
        """By node, what the demand curve gives up as a price taker."""
        regret = np.zeros(self.physics.bus_count)
        if (demand := self.market.demand) is not None:
            shares, left_mw = self._demand_shares(), self._left_mw(found)
            for node in np.flatnonzero(shares).tolist():
                mw, price = max(left_mw[node], 0.0) / shares[node], found.bus_price[node]
                best_mw = demand.mw(max(price, 0.0))
                gain = demand.utility(best_mw) - demand.utility(mw) - price * (best_mw - mw)
                regret[node] = shares[node] * abs(gain)
        return regret
