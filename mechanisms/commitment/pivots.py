"""Clarke's pivots under commitment: a search for the market without each owner."""

from collections.abc import Callable, Iterator

import numpy as np

from mechanisms.arrays import Bools, Fields, Floats, add_up, floats, scalar, vector
from mechanisms.commitment.dispatch import exact_optimum
from mechanisms.commitment.fleet import Schedule
from mechanisms.commitment.infeasibility import why_infeasible
from mechanisms.commitment.search import Search, relative_gap, search_program
from mechanisms.commitment.system import Day, SystemProgram
from mechanisms.errors import BadMessage, Infeasible, NotApplicable
from mechanisms.model.market import lost_load_mw
from mechanisms.progress import working


class Pivots:
    """The record has, for each owner that trades, who runs without it, and at what price load
    and reserve are shed: 0 unless they must be, which the owner's own offers cannot affect.
    """

    def __init__(self, day: Day, schedule: Schedule) -> None:
        self._day, self._schedule, market = day, schedule, day.offers.fleet.market
        owners = [None if party.kind == "dc-line" else party.owner for party in market.participants]
        by_participant = np.array(owners, dtype=object)
        self.owned: dict[str, Bools] = {owner: by_participant == owner for owner in market.players}
        self.traded_mw: Floats = np.abs(schedule.mw) + schedule.reserve_mw.sum(axis=0)

    def decide(self, price_of_loss: Callable[[str, Infeasible], float]) -> Fields:
        day, record, gaps = self._day, dict[str, Floats](), [0.0]
        for owner, without in self._traders():
            with working(f"deciding who would run without {owner}") as work:
                price, found = 0.0, Search(search_program(day, without), work).run()
                if found is None:
                    price = price_of_loss(owner, error := why_infeasible(day, without))
                    system = self._shedding(search_program(day, without), price)
                    if (found := Search(system, work).run()) is None:
                        raise NotApplicable(
                            f"vcg cannot price {owner}: without it no schedule exists, "
                            f"even with load shed: {error}"
                        )
            record[f"on without {owner}"] = found.on.astype(np.float64)
            record[f"shedding price without {owner}"] = floats(price)
            gaps.append(relative_gap(found.cost, found.bound))
        return record | {"pivot_gap": floats(max(gaps))}

    def saved(self, record: Fields) -> dict[str, tuple[float, Floats]]:
        """By owner, from a dispatch of its recorded commitment: the $ that its presence saves,
        and by period the MW of load.
        """
        day, offers = self._day, self._day.offers
        total, asked = offers.total_cost(self._schedule), offers.hours * offers.cost(self._schedule)
        # One that trades nothing saves nothing, and costs whatever it asks for standing by.
        shed_mw = self._shed_mw(self._schedule, np.zeros(len(day.balance_period)))
        saved = {name: (-float(asked[own].sum()), 0 * shed_mw) for name, own in self.owned.items()}
        is_free = (offers.min_mw == 0) & (offers.min_cost == 0) & (offers.cold_price == 0)
        is_bound = offers.must_be_on & ~is_free
        is_bound[[link.plants[0] for link in offers.fleet.market.links]] = True
        for owner, without in self._traders():
            on = vector(record, f"on without {owner}", len(day.node)) > 0
            price = scalar(record, f"shedding price without {owner}")
            system = self._shedding(SystemProgram(day, offers.blocks, on, without), price)
            if (optimum := exact_optimum(system)) is None:
                raise BadMessage(f"the recorded commitment without {owner} has no dispatch")
            schedule, bought_mw = system.own.schedule(optimum.values), optimum.values[system.bought]
            more = (
                offers.total_cost(schedule) + price * float(day.balance_hours @ bought_mw) - total
            )
            # An owner that could have stayed out cannot add to the cost, but for a search's gap.
            # A pivotal one can, by asking more than the price at which load is shed without it.
            if not price and not is_bound[self.owned[owner]].any():
                more = max(more, 0.0)
            saved[owner] = more, self._shed_mw(schedule, bought_mw) - shed_mw
        return saved

    def _shed_mw(self, schedule: Schedule, bought_mw: Floats) -> Floats:
        market, nodes = self._day.offers.fleet.market, self._day.physics.bus_count
        lost_mw = lost_load_mw(market.participants, schedule.mw)
        by_bus = bought_mw[:nodes].reshape(len(market.hours), -1)
        shed_mw: Floats = add_up(market.period, lost_mw, len(by_bus)) + by_bus.sum(axis=1)
        return shed_mw

    def _traders(self) -> Iterator[tuple[str, Bools]]:
        """Each owner that trades, and by asset whether it is the owner's."""
        for owner, own in self.owned.items():
            if self.traded_mw[own].any():
                yield owner, self._day.offers.fleet.by_asset(own) > 0

    def _shedding(self, system: SystemProgram, price: float) -> SystemProgram:
        day, offers, reserves = self._day, self._day.offers, self._day.offers.reserves
        load_mw = (-offers.max_mw).clip(min=0) * system.is_present
        firm_mw = reserves.need_mw * np.isnan(reserves.shortfall_price)
        most_mw = np.append(add_up(day.node, load_mw, day.physics.bus_count), firm_mw)
        system.open_trade(price, 0, most_mw * bool(price), 0)
        return system
