"""All that takes a search: the schedule and its prices, as a record that can be checked later."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mechanisms.arrays import Fields, Floats, floats, scalar, vector
from mechanisms.commitment.dispatch import Priced, dispatch, excess_cost, extended_prices
from mechanisms.commitment.fleet import Schedule
from mechanisms.commitment.hull import HullPricing
from mechanisms.commitment.infeasibility import check_initial_state, why_infeasible
from mechanisms.commitment.search import Search, relative_gap, search_program
from mechanisms.commitment.system import Day, Prices
from mechanisms.errors import BadMessage, NoEquilibrium
from mechanisms.exchange import check_numbers
from mechanisms.model.market import Pricing
from mechanisms.progress import working

# Of all the money at stake: what a recorded dispatch may cost above the least.
_ROUND_OFF = 1e-7


@dataclass(frozen=True)
class PricedSchedule:
    """What the search decided: a schedule, the grid's state under it, and its prices.

    `marginal_price`, by balance, proves the dispatch optimal, whichever rule set `priced`.
    """

    schedule: Schedule
    state: Floats
    marginal_price: Floats
    priced: Priced
    mip_gap: float
    hull_gap: float = 0.0

    def to_fields(self) -> Fields:
        return {
            **{name: np.ravel(part) * 1.0 for name, part in self.schedule._asdict().items()},
            "state": self.state,
            "marginal_price": self.marginal_price,
            "price": self.priced.prices.balance,
            "line_price": self.priced.prices.line,
            "unique_prices": floats(self.priced.is_unique),
            "mip_gap": floats(self.mip_gap),
            "hull_gap": floats(self.hull_gap),
        }

    @classmethod
    def from_fields(cls, day: Day, record: Fields) -> Self:
        """Raises BadMessage if the record does not fit the day."""
        check_numbers("the recorded schedule", *record.values())
        may_hold, balances = day.offers.reserves.may_hold, len(day.balance_hours)
        on, mw = (vector(record, name, len(day.node)) for name in ("on", "mw"))
        reserve_mw = vector(record, "reserve_mw", may_hold.size).reshape(may_hold.shape)
        by_line = vector(record, "line_price", day.physics.line_count)
        prices = Prices(vector(record, "price", balances), by_line)
        return cls(
            Schedule(on > 0, mw, reserve_mw),
            vector(record, "state", day.physics.state_size),
            vector(record, "marginal_price", balances),
            Priced(prices, scalar(record, "unique_prices") > 0),
            scalar(record, "mip_gap"),
            scalar(record, "hull_gap"),
        )


def clear(day: Day, pricing: Pricing) -> PricedSchedule:
    """Raises Infeasible, or NoEquilibrium if the time limit comes before any schedule."""
    check_initial_state(day)
    offers, found = day.offers, None
    if (offers.must_be_on < offers.may_be_on).any():
        with working("deciding who runs") as work:
            if (found := Search(search_program(day), work).run()) is None:
                raise why_infeasible(day)
    with working("dispatching"):
        if (dispatched := dispatch(day, found.on if found else offers.must_be_on)) is None:
            if found:
                raise NoEquilibrium("the schedule that was found holds only within round-off")
            raise why_infeasible(day)
    schedule, state, marginal = dispatched
    priced, hull_gap = marginal, 0.0
    # With nothing to decide, each asset is its own hull, and the three rules agree.
    if found and pricing != "marginal":
        with working(f"finding {pricing} prices") as work:
            if pricing == "extended":
                priced = extended_prices(day)[0]
            else:
                priced, hull_gap = HullPricing(day, schedule).prices(work)
    mip_gap = relative_gap(offers.total_cost(schedule), found.bound) if found else 0.0
    return PricedSchedule(schedule, state, marginal.prices.balance, priced, mip_gap, hull_gap)


def check(day: Day, cleared: PricedSchedule, pricing: Pricing) -> None:
    """Raise BadMessage unless a record keeps to the offers, and is their cheapest dispatch.

    That takes one linear program. Whether a better commitment exists would take a search.
    """
    offers, (on, mw, reserve_mw) = day.offers, cleared.schedule
    noise_mw = 1e-6 * max(np.abs(mw).max(), 1.0)
    is_wrong = (on < offers.must_be_on) | (on > offers.may_be_on)
    is_wrong |= mw < on * offers.min_mw - noise_mw
    is_wrong |= mw + reserve_mw.sum(axis=0) > on * offers.max_mw + noise_mw
    for n in np.flatnonzero(is_wrong).tolist():
        name = offers.fleet.market.name_of(n)
        raise BadMessage(f"the recorded schedule of {name} is not one that it offered")
    price = cleared.marginal_price
    stake = offers.hours @ (np.abs(offers.cost(cleared.schedule)) + np.abs(price[day.node] * mw))
    if abs(excess_cost(day, cleared.schedule, price)) > _ROUND_OFF * (stake + 1e3):
        raise BadMessage("the recorded dispatch or its prices are not what the offers give")
    if pricing == "marginal" and (cleared.priced.prices.balance != price).any():
        raise BadMessage("the recorded prices are not the marginal ones")
