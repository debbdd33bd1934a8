"""An auction in which the ISO decides who runs, or buys reserve: its record and its charges."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from mechanisms.arrays import EMPTY, Bools, Fields, Floats, floats, scalar
from mechanisms.commitment import clearing
from mechanisms.commitment.clearing import PricedSchedule
from mechanisms.commitment.fleet import Fleet, Reserves, Schedule
from mechanisms.commitment.hull import SelfSchedules, profits
from mechanisms.commitment.offers import Offers
from mechanisms.commitment.pivots import Pivots
from mechanisms.commitment.search import wanted_gap
from mechanisms.commitment.system import Day
from mechanisms.dispatch.system import Dispatch
from mechanisms.errors import Infeasible, NotApplicable
from mechanisms.exchange import LARGEST_NUMBER
from mechanisms.interface import Outcome, Profile, Views
from mechanisms.model.curves import Curve
from mechanisms.model.market import Pricing, with_public_curves
from mechanisms.sealed import bids
from mechanisms.sealed.auction import SealedBid
from mechanisms.sealed.spoilers import refuse_spoilers, withheld

# The bus price, the offered cost, or that and Clarke's pivot.
Pays: TypeAlias = Literal["price", "offer", "pivot"]

# Of a plant's offered cost: a loss or a lost opportunity that is only round-off.
_ROUND_OFF = 1e-9


class ScheduledAuction:
    """Clears on the grid of `rules`, and pays as `pays` says."""

    def __init__(
        self, rules: SealedBid, pays: Pays, price_of_loss: Callable[[str, Infeasible], float]
    ) -> None:
        self._pays, self._price_of_loss = pays, price_of_loss
        self._rules, market = rules, rules.market
        what = "optimal commitment" if market.commitment == "optimal" else "reserves"
        if rules.physics.is_lossy:
            raise NotApplicable(
                f"a market with {what} takes no line losses; use the DC model with losses = false"
            )
        if market.demand is not None:
            raise NotApplicable(
                f"a market with {what} takes no demand curve; use consumers, which bid their value"
            )
        self._fleet = Fleet(market)
        self._reserves = Reserves(self._fleet)
        self._pricing: Pricing = market.pricing if self._pays == "price" else "marginal"
        if self._pricing != market.pricing:
            rules.notes += (
                f"{market.mechanism} pays no bus price, so it reports marginal prices, "
                f"not {market.pricing} ones",
            )
        if self._pays != "pivot" and not any(party.load_mw for party in market.participants):
            rules.notes += ("with no fixed load to bear the uplift, the ISO bears it",)
        self._standing_notes = rules.notes
        # A record that this auction has just made needs no check, and its day no second reading.
        self._made: tuple[Fields, Day] | None = None

    def decide(self, profile: Profile) -> Fields:
        rules, day = self._rules, self._day(profile)
        try:
            record = self._search(day, self._pricing)
        except (Infeasible, NotApplicable) as error:
            offers = rules.offers(profile)
            refuse_spoilers(
                rules.market,
                offers,
                lambda own: self._search(self._day(profile, own), "marginal"),
                rules.is_later_stage,
            )
            error.args = (f"{error}{withheld(rules.market, offers, rules.cap)}",)
            raise
        self._made = record, day
        return record

    def settle(self, profile: Profile, record: Fields) -> Outcome:
        """The money, with no search over the market. Raises BadMessage if the record is wrong."""
        rules, made = self._rules, self._made if self._made and self._made[0] is record else None
        day = made[1] if made else self._day(profile)
        cleared = PricedSchedule.from_fields(day, record)
        if not made:
            clearing.check(day, cleared, self._pricing)
        outcome = self._scheduled(day, cleared, self._energy(day, cleared, record))
        if self._pays != "pivot" and self._reserves.products:
            price = np.array([*outcome.reserve_price.values()])[:, rules.period]
            paid = (price * cleared.schedule.reserve_mw).sum(axis=0)
            outcome = rules.with_uplift(outcome, "reserve", paid)
        if self._pays == "price" and rules.market.commitment == "optimal":
            outcome = self._made_whole(day, cleared, outcome)
        rules.notes = self._standing_notes + self._notes(day, cleared, record)
        return outcome

    def views(self, outcome: Outcome) -> Views:
        rules, products = self._rules, [*outcome.reserve_mw]
        charges = {"make_whole": "make_whole", "rent": "pivot"}
        columns = {key: outcome.charges.get(name) for key, name in charges.items()}
        columns |= {"mw": outcome.mw, "on": outcome.on, "off_h": outcome.off_h}
        if self._pays == "price":
            columns["price"] = outcome.bus_price[rules.market.nodes]

        def view(n: int) -> Fields:
            own = {
                name: floats(column[n])
                for name, column in columns.items()
                if column is not None and not np.isnan(column[n])
            }
            if held := [products[k] for k in np.flatnonzero(self._reserves.may_hold[:, n])]:
                price = floats(*(outcome.reserve_price[name][rules.period[n]] for name in held))
                own["reserve_mw"] = floats(*(outcome.reserve_mw[name][n] for name in held))
                own["reserve_price"] = price * (self._pays != "pivot")
            return own

        return view

    def _search(self, day: Day, pricing: Pricing) -> Fields:
        cleared = clearing.clear(day, pricing)
        record = dict(cleared.to_fields())
        if self._pays == "pivot":
            record |= Pivots(day, cleared.schedule).decide(self._price_of_loss)
        return record

    def _day(self, profile: Profile, curves: Sequence[Curve] = ()) -> Day:
        rules = self._rules
        curves = with_public_curves(rules.parties, curves or rules.offers(profile))
        parts = [message.commitment for message in profile]
        at_minimum = np.array([bids.asked(curve, curve.mw[0]) for curve in curves])
        offers = Offers(self._fleet, self._reserves, curves, at_minimum, parts)
        return Day(offers, rules.physics, rules.bus)

    def _energy(self, day: Day, cleared: PricedSchedule, record: Fields) -> Outcome:
        rules, (prices, is_unique), schedule = self._rules, cleared.priced, cleared.schedule
        bus_price = np.where(day.is_live, prices.balance[: day.physics.bus_count], np.nan)
        found = Dispatch(
            schedule.mw, cleared.state, bus_price, prices.line, EMPTY, EMPTY, is_unique
        )
        if self._pays == "price":
            return rules.outcome_of(found, {"energy": bus_price[day.node] * schedule.mw + 0.0}, {})
        asked = day.offers.cost(schedule)
        if self._pays == "offer":
            return rules.paid_as_bid(found, asked[rules.choosers])
        outcome = rules.paid_by_loads(found, energy=asked[rules.choosers])
        pivots, hours, period = Pivots(day, schedule), day.offers.hours, rules.period
        pivot, averted_mw = np.zeros((2, len(asked)))
        for owner, (saved, shed_mw) in pivots.saved(record).items():
            # One pivot for the whole owner, net of its fixed outputs' pay, shown on its bids by MW.
            whole = pivots.owned[owner]
            due = saved + (hours * (asked - outcome.payment))[whole].sum()
            own = np.flatnonzero(whole & self._fleet.chooses)
            size_mw = pivots.traded_mw[own] + (not pivots.traded_mw[own].any())
            weight = size_mw / size_mw.max()
            pivot[own] = due * weight / (hours[own] @ weight) + 0.0
            averted_mw[own] = shed_mw[period[own]] / np.bincount(period[own])[period[own]]
        averted_mw[averted_mw < 1e-6 * max(np.abs(schedule.mw).max(), 1.0)] = 0.0
        paid = rules.paid_by_loads(found, energy=asked[rules.choosers], pivot=pivot[rules.choosers])
        return replace(paid, shed_without_mw=averted_mw)

    def _scheduled(self, day: Day, cleared: PricedSchedule, outcome: Outcome) -> Outcome:
        fleet, reserves, schedule = self._fleet, self._reserves, cleared.schedule
        names = [product.id for product in reserves.products]
        prices = cleared.priced.prices.balance[day.physics.bus_count :].clip(min=0)
        outcome = replace(
            outcome,
            reserve_mw=dict(zip(names, schedule.reserve_mw, strict=True)),
            reserve_price=dict(zip(names, prices.reshape(reserves.need_mw.shape), strict=True)),
        )
        if fleet.market.commitment != "optimal":
            return outcome
        return replace(
            outcome,
            on=np.where(fleet.is_plant, schedule.on, np.nan),
            off_h=np.minimum(fleet.off_h(schedule.on), LARGEST_NUMBER),
            offered_cost=day.offers.cost(schedule) * fleet.chooses + 0.0,
            mip_gap=cleared.mip_gap,
            hull_gap=cleared.hull_gap if self._pricing == "convex-hull" else None,
        )

    def _made_whole(self, day: Day, cleared: PricedSchedule, outcome: Outcome) -> Outcome:
        """A plant is lifted to its offered cost. A store or a consumer is lifted no further than
        to what it could have had by itself, so that what it must buy is not given to it.
        """
        fleet, schedule, price = self._fleet, cleared.schedule, cleared.priced.prices.balance
        earned = profits(day, schedule, price)
        noise = _ROUND_OFF * (1 + fleet.total(np.abs(day.offers.cost(schedule))))
        lost = profits(day, SelfSchedules(day).at(price)[0], price) - earned
        lost[lost < noise] = 0.0
        loss = np.where(-earned < noise, 0.0, -earned)
        loss = np.where(fleet.by_asset(fleet.is_plant) > 0, loss, np.minimum(loss, lost))
        paid = self._spread(loss * (fleet.by_asset(fleet.chooses) > 0), schedule, fleet.chooses)
        outcome = self._rules.with_uplift(outcome, "make_whole", paid)
        return replace(outcome, lost_opportunity=self._spread(lost, schedule, True))

    def _spread(self, by_asset: Floats, schedule: Schedule, among: Bools | bool) -> Floats:
        """From $ by asset to $/h: evenly over the hours in which it is on, or else over all."""
        fleet = self._fleet
        runs = schedule.on & among
        counts = runs | ((fleet.by_asset(runs) == 0)[fleet.asset] & among)
        hours = fleet.total(1.0 * counts)
        rate: Floats = np.divide(by_asset, hours, out=np.zeros(len(hours)), where=hours > 0)
        return np.where(counts, rate[fleet.asset], 0.0)

    def _notes(self, day: Day, cleared: PricedSchedule, record: Fields) -> tuple[str, ...]:
        gap, notes = cleared.mip_gap, []
        # Tangents leave a sliver of a gap on quadratic costs, however long the search runs.
        allowed = wanted_gap(day) * (1 + 1e-6) + 1e-4 * day.offers.is_curved + 1e-9
        if gap > allowed:
            notes.append(
                f"the search for who runs reached its time limit; the schedule that is settled "
                f"may cost up to {100 * gap:.3g}% more than the best"
            )
        if cleared.hull_gap > 1e-4 * day.offers.is_curved + 1e-7:
            notes.append(
                f"the convex-hull prices reached their time limit, with a gap of "
                f"{100 * cleared.hull_gap:.3g}% of the cost left"
            )
        if "pivot_gap" in record and (gap := max(gap, scalar(record, "pivot_gap"))) > 1e-9:
            notes.append(
                f"each pivot may be off by {100 * gap:.3g}% of the whole cost, which the "
                "searches left in doubt, and a lie may gain as much"
            )
        return tuple(notes)
