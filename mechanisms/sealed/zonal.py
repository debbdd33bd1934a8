"""Zonal pricing: a day-ahead auction between zones, and then a redispatch on the real grid.

With `redispatch = "market"` it invites the gaming of Hirth and Schlecht, "Market-Based Redispatch
in Zonal Electricity Markets".
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.design import Account, ChargeRule, Cleared, Design, Stage
from mechanisms.dispatch.dispatcher import Dispatch, Dispatcher
from mechanisms.dispatch.physics import Physics, Transport
from mechanisms.errors import Infeasible, NotApplicable, Spoiled, some
from mechanisms.exchange import REDISPATCH, Link, Message
from mechanisms.interface import Mechanism, Outcome, Profile
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.grid import Grid, Line
from mechanisms.model.market import Market, Period, with_public_curves
from mechanisms.sealed import bids
from mechanisms.sealed.auction import recovery_rate
from mechanisms.sealed.nodal import Nodal
from mechanisms.sealed.stages.settling import Differences, bought_mw, demand_shares


class _Costed(Nodal):
    """Also says what each schedule costs by its offer, from which a move is paid."""

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        outcome = super().outcome(profile, multipliers)
        return outcome if self.market.is_scheduled else self._costed(profile, outcome)

    def settle_decided(self, profile: Profile, decided: Fields) -> Outcome:
        return self._costed(profile, super().settle_decided(profile, decided))

    def _costed(self, profile: Profile, outcome: Outcome) -> Outcome:
        offers = with_public_curves(self.parties, self.offers(profile))
        cost = floats(*map(bids.asked, offers, outcome.mw.tolist()))
        if outcome.offered_cost is not None:
            cost[self.choosers] = outcome.offered_cost[self.choosers]
        return replace(outcome, offered_cost=cost)


class Zonal(_Costed):
    """The day-ahead stage. Each zone has one price, and the ISO keeps the borders' rent."""

    keeps_lines = False

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        grid, zone_of = market.grid, zone_by_bus(market)
        ends = tuple(party for party in market.participants if party.kind == "dc-line")
        self.physics = grid.derived.get_or_make(
            (*zone_of.items(), market.borders, ends), lambda: _border_physics(market, zone_of, ends)
        )
        # A DC line counts in its border, so here both its ends are in the zone that it leaves.
        sent_from = {p.id: p.bus for p in self.parties if p.side.startswith("from")}
        self.parties = tuple(
            replace(p, bus=zone_of[sent_from[p.id] if p.kind == "dc-line" else p.bus])
            for p in self.parties
        )
        zones = self.physics.grid
        self.bus = zones.nodes(self.parties)
        self._zone = [zones.node(zone_of[b], t) for t in range(grid.periods) for b in grid.buses]

    @classmethod
    def design(cls, market: Market, periods: Sequence[Period]) -> Design:
        if market.redispatch == "market":
            return Design((Stage(), Redispatch(True)), (_AtBusPrices(REDISPATCH), _Uplift()))
        return Design((Stage(), Redispatch(False)), (_AsOffered(), _Uplift()))

    def clear(self, offers: Sequence[Curve]) -> Dispatch:
        try:
            return super().clear(offers)
        except Spoiled:
            raise
        except Infeasible as error:
            reason = str(error).replace(" at bus ", " in zone ").replace("line ", "border ")
            raise Infeasible(reason) from error

    def _node_prices(self, dispatch: Dispatch) -> Floats:
        return dispatch.bus_price[self._zone]

    def _line_parts(self, dispatch: Dispatch) -> dict[str, Floats]:
        return {}


class Redispatch(Stage):
    """The cheapest dispatch that the real grid allows, and of those the one that moves least."""

    name = REDISPATCH

    def __init__(self, takes_offers: bool) -> None:
        self.takes_offers = takes_offers

    def rules(
        self, market: Market, earlier: Sequence[Cleared], previous: Mechanism | None
    ) -> Mechanism:
        return _NearestNodal(market, earlier[0].outcome.mw)

    def standing_message(self, plant: Participant, first: Message | None, whole: bool) -> Message:
        assert first is not None
        if not whole:
            return first
        offer = bids.extended(bids.as_offer(first), plant.min_mw, plant.max_mw)
        return replace(bids.as_message(offer), commitment=first.commitment)


class _NearestNodal(_Costed):
    def __init__(self, market: Market, scheduled_mw: Floats) -> None:
        super().__init__(market)
        self._scheduled_mw, self.is_later_stage = scheduled_mw, True

    def _dispatcher_of(self, parties: Sequence[Participant], links: Sequence[Link]) -> Dispatcher:
        dispatcher = super()._dispatcher_of(parties, links)
        # A DC line's flow is the grid's affair, and no move.
        is_line = [party.kind == "dc-line" for party in parties]
        dispatcher.near_mw = np.where(is_line, np.nan, self._scheduled_mw)
        return dispatcher


class _AsOffered(ChargeRule):
    """A move is paid its offered cost. The demand curve's offer is its value."""

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        for account in accounts:
            first, [(_, _, last)] = account.first, account.last
            assert first.offered_cost is not None and last.offered_cost is not None
            lost = _value(account.market, first) - _value(account.market, last)
            account.charge(REDISPATCH, last.offered_cost - first.offered_cost, lost)
        return ()


class _AtBusPrices(Differences):
    """Reserve that moves is paid likewise, and a plant that is switched on is made whole."""

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        super().apply(accounts)
        loss, hours_on = defaultdict[str, float](float), defaultdict[str, float](float)
        started: list[list[tuple[int, str]]] = [[] for _ in accounts]
        for account, own in zip(accounts, started, strict=True):
            first, [(_, _, last)] = account.first, account.last
            for name, held_mw in last.reserve_mw.items():
                moved_mw = held_mw - first.reserve_mw[name]
                account.charge("reserve", last.reserve_price[name] * moved_mw)
            if first.on is None or last.on is None or last.offered_cost is None:
                continue
            earned = account.outcome.payment - first.payment
            for n in np.flatnonzero(last.on > first.on).tolist():
                own.append((n, name := account.market.participants[n].id))
                loss[name] += account.hours * (last.offered_cost[n] - earned[n])
                hours_on[name] += account.hours
        for account, own in zip(accounts, started, strict=True) if loss else ():
            paid = np.zeros(len(account.first.mw))
            for n, name in own:
                paid[n] = max(loss[name], 0.0) / hours_on[name]
            account.charge("make_whole", paid)
        return ()


class _Uplift(ChargeRule):
    """The loads share what redispatch costs, by MWh: in its period, or else over the horizon."""

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        has_loads = any(p.load_mw for account in accounts for p in account.market.participants)
        served = [_served_mw(account, has_loads) for account in accounts]
        total_mw = floats(*(by_load.sum() + bought for by_load, bought in served))
        due = floats(*(own.first.budget_surplus - own.outcome.budget_surplus for own in accounts))
        rates = recovery_rate(due, total_mw, floats(*(account.hours for account in accounts)))
        for account, rate, (by_load, bought) in zip(accounts, rates, served, strict=True):
            account.charge("uplift", 0.0 - rate * by_load, 0.0 - rate * bought)
        return ()


def zone_by_bus(market: Market) -> dict[str, str]:
    zone_of = {bus: zone for zone, buses in market.price_zones.items() for bus in buses}
    if outside := [bus for bus in market.grid.buses if bus not in zone_of]:
        raise NotApplicable(f"no zone holds bus {some(outside)}; list every bus under [zones]")
    return zone_of


def _border_physics(
    market: Market, zone_of: Mapping[str, str], ends: Sequence[Participant]
) -> Physics:
    """Zones as buses, joined by borders on which no angle binds the flow. `ends` are DC lines'."""
    grid = market.grid
    # By exporter, importer and period.
    most_mw = defaultdict[tuple[str, str, int], float](float)
    for line in grid.lines:
        one, other = zone_of[line.from_bus], zone_of[line.to_bus]
        most_mw[one, other, line.period] += line.limit_mw
        most_mw[other, one, line.period] += line.limit_mw
    for start, end in zip(ends[::2], ends[1::2], strict=True):
        one, other = zone_of[start.bus], zone_of[end.bus]
        most_mw[one, other, start.period] += max(end.max_mw, 0.0)
        most_mw[other, one, start.period] += max(start.max_mw, 0.0)
    stated = {(border.to_zone, border.from_zone): border.mw for border in market.borders}
    stated |= {(border.from_zone, border.to_zone): border.mw for border in market.borders}
    most_mw |= {(*pair, t): mw for pair, mw in stated.items() for t in range(grid.periods)}
    ways = sorted((way for way in most_mw if way[0] < way[1]), key=lambda way: (way[2], way))
    lines = tuple(Line(f"{one} to {other}", one, other, 0.0, period=t) for one, other, t in ways)
    zones = tuple(dict.fromkeys(zone_of[bus] for bus in grid.buses))
    physics = Transport(Grid(zones, lines, period_labels=grid.period_labels))
    physics.max_flow_mw = floats(*(most_mw[way] for way in ways))
    physics.min_flow_mw = -floats(*(most_mw[other, one, t] for one, other, t in ways))
    return physics


def _value(market: Market, outcome: Outcome) -> float:
    """The $/h that the demand curve's purchases are worth to it."""
    if market.demand is None:
        return 0.0
    pairs = zip(demand_shares(market).tolist(), bought_mw(market, outcome).tolist(), strict=True)
    return math.fsum(share * market.demand.utility(mw / share) for share, mw in pairs if share)


def _served_mw(account: Account, has_loads: bool) -> tuple[Floats, float]:
    """What each load takes in the end, or with none each consumer, and the demand curve."""
    outcome, parties = account.outcome, account.market.participants
    pays = [bool(p.load_mw) if has_loads else p.max_mw <= 0 and not p.storage for p in parties]
    return np.where(pays, -outcome.mw, 0.0), -outcome.demand_mw
