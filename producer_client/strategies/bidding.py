"""Profit-seeking bids for sealed-bid markets, from one's own cost, brief and receipts alone."""

from functools import lru_cache

import numpy as np

from mechanisms.arrays import EMPTY, Floats, floats, scalar, vector
from mechanisms.errors import InputError, NotApplicable
from mechanisms.exchange import Answer, Message, Receipt, Turn
from mechanisms.model.costs import Polynomial, Supply
from mechanisms.sealed import bids
from mechanisms.sealed.binodal import Binodal
from mechanisms.sealed.equilibrium import QUANTILES, BidFunction, gradient_flow
from mechanisms.sealed.seats import CournotSeat
from producer_client.strategies.fleet import JointSupply
from producer_client.strategy import Position, Strategy


class EquilibriumBid(Strategy):
    """Bid the symmetric pay-as-bid equilibrium of Heymann and Jofré's two-bus market.

    The rival's cost is drawn from the public prior, or with `known_costs` equals this one's.
    """

    def __init__(self, known_costs: bool = False) -> None:
        self._known_costs = _flag("equilibrium-bid", "known_costs", known_costs)

    def pose(self, position: Position) -> Supply:
        supply, terms = position.supply, position.seat.brief.terms
        if "binodal" not in terms or len(position.portfolio) > 1 or position.links:
            raise NotApplicable(
                "equilibrium-bid is for pay-as-bid under transport physics on two buses with "
                "equal loads, one lone producer each, one lossy line and no limit that binds"
            )
        market, cap = Binodal(*vector(terms, "binodal", 2).tolist()), scalar(terms, "bid_cap")
        cost = bids.constant_marginal(supply.cost, 0.0, supply.max_mw, "equilibrium-bid")
        if self._known_costs:
            bid = market.known_cost_bid(cost)
        else:
            if "prior_quantiles" not in terms:
                raise NotApplicable("equilibrium-bid needs both producers to have the same prior")
            found = _equilibrium(market, tuple(vector(terms, "prior_quantiles", QUANTILES)), cap)
            if not found.cost[0] <= cost <= found.cost[-1]:
                raise NotApplicable("equilibrium-bid needs a cost within the public prior")
            bid = float(np.interp(cost, found.cost, found.bid))
        return Supply(Polynomial((0.0, max(min(bid, cap), cost))), supply.min_mw, supply.max_mw)


class CournotReply(Strategy):
    """In repeated Cournot play, move towards the best reply to the rivals' last total.

    With `price_taker`, move towards the output at which price meets marginal cost instead.
    A firm chooses one total, and shares it among its plants at least cost.
    """

    def __init__(self, price_taker: bool = False) -> None:
        self._price_taker = _flag("cournot-reply", "price_taker", price_taker)
        # The owner's total and its rivals' in the last play, and its plan for this one, by plant.
        self._last_mw: tuple[float, float] | None = None
        self._planned_mw: dict[str, float] = {}

    def answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        seat, positions = position.seat, position.portfolio
        if not isinstance(seat, CournotSeat):
            raise NotApplicable(f"cournot-reply is for cournot, not {seat.brief.mechanism}")
        if self._last_mw is None:
            return seat.answer(posed, turn.quote)
        if position is positions[0]:
            fleet = JointSupply(
                {position.plant: posed} | {p.plant: self.pose(p) for p in positions[1:]}
            )
            whole = Supply(fleet, fleet.min_mw, fleet.max_mw)
            self._planned_mw = fleet.split(self._total_mw(seat, whole, *self._last_mw))
        return Answer(Message(floats(self._planned_mw[position.plant]), EMPTY))

    def learn(self, position: Position, receipt: Receipt) -> None:
        if receipt.status != "settled":
            self._last_mw = None
        elif self._last_mw is None or position is position.portfolio[0]:
            self._last_mw = receipt.mw, scalar(receipt.view, "others_mw")
        else:
            self._last_mw = self._last_mw[0] + receipt.mw, self._last_mw[1] - receipt.mw

    def _total_mw(
        self, seat: CournotSeat, supply: Supply, own_mw: float, others_mw: float
    ) -> float:
        # All move at once, so full steps would overshoot and, from three bidders on, never rest.
        bidders = max(scalar(seat.brief.terms, "bidders"), 1.0)
        pace = min(1.5 / bidders if self._price_taker else 3 / (bidders + 1), 1.0)
        return own_mw + pace * (self._reply(seat, supply, others_mw) - own_mw)

    def _reply(self, seat: CournotSeat, supply: Supply, others_mw: float) -> float:
        if self._price_taker:
            return seat.price_taking_mw(supply, others_mw, others_mw)
        terms, high = seat.brief.terms, supply.max_mw
        own_fixed_mw = scalar(terms, "own_fixed_mw") if "own_fixed_mw" in terms else 0.0
        # What it has sold forward earns the strike, whatever the price.
        own_fixed_mw -= scalar(terms, "contracted_mw") if "contracted_mw" in terms else 0.0
        low = min(max(supply.min_mw, -seat.fixed_mw - others_mw), high)
        # Revenue need not be concave, so search the whole range before closing in.
        for _ in range(6):
            outputs: Floats = np.linspace(low, high, 65)
            profits = [
                seat.price(mw, others_mw) * (mw + own_fixed_mw) - supply.value(mw)
                for mw in outputs.tolist()
            ]
            best = int(np.argmax(profits))
            low, high = outputs[max(best - 1, 0)], outputs[min(best + 1, len(outputs) - 1)]
        return float(outputs[best])


@lru_cache(maxsize=8)
def _equilibrium(market: Binodal, costs: tuple[float, ...], cap: float) -> BidFunction:
    found = gradient_flow(market, np.array(costs), cap)
    if not found.is_equilibrium:
        raise NotApplicable("the gradient flow found no equilibrium for this prior and loss")
    return found


def _flag(strategy: str, option: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"the {strategy} strategy's {option} must be true or false, not {value!r}")
    return value
