"""The network market's outcome function, and the equilibrium that supports a dispatch."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mechanisms.arrays import EMPTY, Fields, Floats, Ints, floats, largest
from mechanisms.consensus import Consensus
from mechanisms.dispatch.blocks import Marginals
from mechanisms.dispatch.dispatcher import Dispatch, Dispatcher
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.price_parts import energy_and_loss_prices, shadow_prices
from mechanisms.dispatch.price_rule import ClearingPrices
from mechanisms.errors import BadMessage, NoEquilibrium, NotApplicable, some
from mechanisms.exchange import Message
from mechanisms.interface import Negotiated, Outcome, Plan, Profile, Views
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market
from mechanisms.network.consensus import NetworkConsensus
from mechanisms.network.equilibrium import Equilibrium, Multipliers
from mechanisms.network.rings import Rings
from mechanisms.network.scope import Scope
from mechanisms.network.scopes import Scopes
from mechanisms.network.slots import SlotProfile, views_at_once, views_on_demand
from mechanisms.plan import PriceChoice

# So that no ring's total, which others must be able to read, can pass LARGEST_NUMBER.
LARGEST_PROPOSAL = 1e24
# With no more slots than this for each chooser, all the views are quicker to work out at once.
_FEW_SLOTS_EACH = 1000


class NetworkMarket(Negotiated):
    features = frozenset({"firms", "links", "dc-lines", "lost-load"})
    keeps_lines = True

    def __init__(self, market: Market, process: str = "guided") -> None:
        super().__init__(market)
        if market.demand is not None:
            raise NotApplicable(
                "the network mechanism takes no public demand curve; "
                "add a consumer with a private value, or use pool-elastic"
            )
        if not market.participants:
            raise NotApplicable("the network mechanism needs a participant, and has none")
        self.physics = physics = Physics.of(market.grid, market.losses)
        has_grid = market.rent in ("loads", "operator")
        # Where the grid takes every multiplier, only `local` needs anyone else to watch it.
        watching = process == "local" or not has_grid
        self.rings = Rings.of(
            physics, market.participants, has_grid, watching, market.revision >= 2
        )
        self._dispatcher = Dispatcher(physics, market.participants, market.links, market.hours)
        self._system = system = self._dispatcher.system
        capacity_mw = np.maximum(-system.min_mw, system.max_mw)
        self._equilibrium = Equilibrium(physics, self.rings, capacity_mw)
        self._scopes = Scopes(physics, self.rings, market)
        # The last profile, since a call reads one profile many times.
        self._last: SlotProfile | None = None

    @classmethod
    def for_process(cls, market: Market, process: str) -> Self:
        return cls(market, process)

    def successor(self, market: Market, process: str) -> Self:
        if market is self.market:
            return self
        rules = type(self)(market, process)
        rules._dispatcher.inherit(self._dispatcher)
        if rules.rings is self.rings:
            rules._scopes = self._scopes
        return rules

    def scope(self, n: int) -> Scope:
        return Scope.from_terms(self.terms(n))

    @classmethod
    def keeps_rent(cls, market: Market) -> bool:
        return market.rent == "operator"

    def terms(self, n: int) -> Fields:
        reach = self._equilibrium.reach[self.rings.variable[self.rings.slots(n)]]
        return {**self._scopes[n].terms, "reach": reach}

    def labels(self, n: int) -> tuple[str, ...]:
        return self._scopes[n].labels

    def check(self, n: int, message: Message) -> None:
        size = self.rings.cuts[n + 1] - self.rings.cuts[n]
        if not len(message.quantities) == len(message.prices) == size:
            raise BadMessage(f"its message must have {size} proposals and {size} prices")
        if message.prices[message.prices.argmin()] < 0:
            raise BadMessage("its message has a negative ring price")
        if largest(np.abs(message.quantities)) > LARGEST_PROPOSAL:
            raise BadMessage(f"its message has a proposal beyond {LARGEST_PROPOSAL:g}")

    def opening(self) -> Profile:
        return self.rings.silence

    def profile(self, proposals: Floats, ring_prices: Floats) -> Profile:
        """Cut two arrays by slot into everyone's messages. The caller gives the arrays up."""
        self._last = SlotProfile.of_arrays(self.rings, self.market.choosers, proposals, ring_prices)
        return [*self._last.messages]

    def views(self, profile: Profile) -> Views:
        if len(self.rings.variable) > _FEW_SLOTS_EACH * len(self.market.choosers):
            return views_on_demand(self.rings, tuple(profile))
        # A round's standing profile is read once, and must not displace the plan's.
        return views_at_once(self.rings, self._read(profile))

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        physics, rings, system = self.physics, self.rings, self._system
        _, proposals, ring_prices = self._by_slot(profile)
        values = rings.mean(proposals)  # Eq. 13
        values[physics.reference] = 0.0
        earned = rings.own_prices(ring_prices)  # Eq. 14
        earned *= values[rings.variable]
        earned -= rings.penalties(proposals, ring_prices)

        flow_mw = physics.flow_mw(values[: physics.state_size]) * system.live_line
        outflow_mw = physics.outflow_mw(flow_mw)
        mw = outflow_mw[rings.bus]  # Eq. 6
        mw[rings.sharers] = values[physics.state_size :]
        # A lone load takes what the angles imply, so its mismatch shows against its range.
        possible_mw = np.minimum(np.maximum(mw, system.min_mw), system.max_mw)
        delivered_mw = np.bincount(rings.bus, possible_mw, physics.bus_count)
        payment = np.add.reduceat(earned, rings.first_slot[:-1])[: len(mw)]

        prices = self.split(multipliers)
        bus_price = np.where(self._system.live_bus, prices.bus, np.nan)
        energy_price, loss_price = energy_and_loss_prices(physics, flow_mw, bus_price)
        return Outcome(
            mw=mw,
            payment=pass_on_rent(self.market, payment),
            bus_price=bus_price,
            energy_price=energy_price,
            loss_price=loss_price,
            line_mw=flow_mw,
            line_loss_mw=physics.loss_mw(flow_mw),
            shadow_price=shadow_prices(physics, flow_mw, prices.line),
            imbalance_mw=largest(np.abs(delivered_mw - outflow_mw)),
        )

    def plan(self, curves: Sequence[Curve]) -> Plan:
        return self._planned(self._dispatcher.solve(curves))

    def supported(
        self, mw: Floats, values: Floats, multipliers: Floats, unique_prices: bool | None = None
    ) -> Plan:
        """The profile in which all propose these values, at the prices that support them."""
        rings, prices = self.rings, self.split(multipliers)
        state = values[: self.physics.state_size]
        ring_prices = rings.ring_prices(self._equilibrium.own_prices(state, prices))
        return Plan(
            mw=mw,
            price=self._system.plant_prices(prices.bus, prices.link),
            profile=self.profile(values[rings.variable], ring_prices),
            multipliers=multipliers,
            price_scale=float(np.abs(prices.bus[self._system.live_bus]).mean()),
            unique_prices=bool(unique_prices),
        )

    def clearing_prices(self, plan: Plan, marginals: Marginals, noise_mw: float) -> PriceChoice:
        state = self.rings.mean(self._by_slot(plan.profile).proposals)[: self.physics.state_size]
        dispatch = Dispatch(plan.mw, state, *self.split(plan.multipliers))
        prices = ClearingPrices(self._system, dispatch, marginals, noise_mw)
        return PriceChoice(prices.are_unique, lambda: self._planned(prices.chosen()))

    def consensus(self) -> Consensus:
        return NetworkConsensus(self)

    def split(self, multipliers: Floats) -> Multipliers:
        buses, lines = self.physics.bus_count, self.physics.bus_count + self.physics.line_count
        ties = lines + len(self.physics.ties)
        return Multipliers(
            multipliers[:buses],
            multipliers[buses:lines],
            multipliers[lines:ties],
            multipliers[ties:],
        )

    def link_prices(self, multipliers: Floats) -> Floats:
        return self.split(multipliers).link

    def hints(self, multipliers: Floats) -> Views:
        physics, rings, prices = self.physics, self.rings, self.split(multipliers)
        bus_price = prices.bus[rings.bus]
        if (watchers := rings.watchers) is None:
            nothing = {"balance_prices": floats(0), "line_prices": EMPTY, "tie_prices": EMPTY}
            return lambda n: {"price": bus_price[n : n + 1], **nothing}
        # Where there is a grid, it takes every multiplier whole.
        share = watchers.share * (not rings.has_grid)
        line_share, tie_price = share[watchers.line_group], np.zeros(physics.line_count)
        tie_price[physics.ties] = prices.tie * line_share[physics.ties]
        by_bus, by_line = prices.bus * share[watchers.bus_group], prices.line * line_share

        def hint(n: int) -> Fields:
            scope, heads = self._scopes[n], watchers.heads[n]
            return {
                "price": bus_price[n : n + 1],
                "balance_prices": by_bus[scope.buses] * heads,
                "line_prices": by_line[scope.lines] * heads,
                "tie_prices": tie_price[scope.ties] * heads,
            }

        return hint

    def public_gains(self, profile: Profile, multipliers: Floats) -> Floats:
        _, proposals, ring_prices = self._by_slot(profile)
        return self._equilibrium.public_gains(proposals, ring_prices, self.split(multipliers))

    def breach(self, profile: Profile, outcome: Outcome) -> tuple[float, str]:
        physics, worst = self.physics, super().breach(profile, outcome)
        if not len(physics.ties):
            return worst
        state = self.rings.mean(self._by_slot(profile).proposals)[: physics.state_size]
        state[physics.reference] = 0.0
        gaps_rad = np.abs(physics.tie_gaps_rad(state)) * self._system.live_line[physics.ties]
        name = physics.grid.line_name(physics.ties[gaps_rad.argmax()])
        return max(worst, (largest(gaps_rad) * physics.grid.base_mva, f"the tie of line {name}"))

    def vet(self, profile: Profile, multipliers: Floats) -> None:
        physics, price = self.physics, self.split(multipliers).bus
        if not physics.is_lossy:
            return
        lossy = physics.ends @ physics.loss_factor > 0
        negative = np.flatnonzero(lossy & (price < -1e-9 * (1 + np.abs(price).mean())))
        if len(negative):
            names = some([self.market.grid.node_name(k) for k in negative.tolist()], most=20)
            raise NoEquilibrium(
                f"with losses, the price is negative at bus {names}; those who watch such a bus "
                "would gain by burning power, so no equilibrium can be certified",
                self.market.by_asset(self.outcome(profile, multipliers).mw),
            )

    def _planned(self, dispatch: Dispatch) -> Plan:
        bus_price = np.where(self._system.live_bus, dispatch.bus_price, 0.0)
        prices = bus_price, dispatch.line_price, dispatch.tie_price, dispatch.link_price
        values = np.concatenate([dispatch.state, dispatch.mw[self.rings.sharers]])
        return self.supported(dispatch.mw, values, np.concatenate(prices), dispatch.unique_prices)

    def watched_lines(self, n: int) -> Ints:
        return self._scopes[n].lines

    def watched_buses(self, n: int) -> Ints:
        return self._scopes[n].buses

    @property
    def variable_names(self) -> list[str]:
        return self._scopes.variable_names

    def _by_slot(self, profile: Profile) -> SlotProfile:
        self._last = self._read(profile)
        return self._last

    def _read(self, profile: Profile) -> SlotProfile:
        last = self._last
        return (
            last if last and last.messages == tuple(profile) else SlotProfile.of_messages(profile)
        )


def pass_on_rent(market: Market, payment: Floats) -> Floats:
    """The payments, with each period's rent shared among its fixed loads if it is theirs.

    Nobody bids these shares. Under "watchers" the outcome function has shared out all but the DC
    lines' earnings.
    """
    parties = market.participants
    kinds = [party.kind for party in parties]
    if market.rent == "operator" or not (market.rent == "loads" or "dc-line" in kinds):
        return payment
    is_line = np.array([kind == "dc-line" for kind in kinds])
    period, periods = market.period, len(market.hours)
    # A load whose owner has a choice elsewhere would give that owner a stake in the rent.
    load_mw = np.array([p.load_mw * (p.owner not in market.players) for p in parties])
    total_mw = np.bincount(period, load_mw, periods)
    rent = -np.bincount(period, payment * ~is_line, periods)
    rate = np.divide(rent, total_mw, out=np.zeros(periods), where=total_mw > 0)
    shared: Floats = payment + rate[period] * load_mw
    return shared
