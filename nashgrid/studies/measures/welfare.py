"""The best that any design could do, and how a session's money and welfare compare with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mechanisms.dispatch.elastic import load_shares
from mechanisms.errors import NotApplicable
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market
from mechanisms.sealed.bids import marginal_curve
from nashgrid.result import Result
from nashgrid.result_data import DEMAND_ID, consumer_payment, kind_of
from nashgrid.studies.measures.market_power import lerner, output_hhi
from nashgrid.studies.search.outcomes import DirectOutcomes
from nashgrid.studies.study_market import StudyMarket
from producer_client.strategies.fleet import JointSupply

_NO_CAP = 1e18
# As a share of the price, so that of two plans that cost alike the one that moves less is taken.
_FRICTION = 1e-6


@dataclass(frozen=True)
class FirstBest:
    """On the true costs, under the scenario's physics. Both figures are means in $/h."""

    cost: float
    welfare: float
    result: Result


def competitive(study: StudyMarket, mechanism: str) -> Result:
    """Honest offers under `nodal` or `uniform`, with no cap to keep dear output out."""
    uncapped = study.with_options(mechanism=mechanism).with_auction(bid_cap=_NO_CAP)
    return replace(uncapped, players=frozenset(study.owners), honest_moves={}).replay({})


def optimum(study: StudyMarket) -> FirstBest | str:
    """Or the reason why there is none."""
    result = competitive(study, "nodal")
    if result.status != "settled":
        return result.reason
    sums = _over_periods(study, result)
    return FirstBest(sums["true_cost"], sums["welfare"], result)


def ignores_lines(study: StudyMarket, result: Result) -> bool:
    return result.status == "settled" and bool(study.markets[-1].grid.lines) and not result.lines


def measures(study: StudyMarket, result: Result, best: FirstBest | None) -> dict[str, Any]:
    """The fields of `Measures`, for a session that settled."""
    found = _over_periods(study, result)
    # Some demand curves value their first MW infinitely.
    lost = math.nan if best is None else best.welfare - found["welfare"]
    extra = None
    if ignores_lines(study, result):
        extra = redispatch_cost(study, result)
        if extra is None and math.isfinite(lost):
            # No redispatch can cost less than what the schedule saves on the optimum.
            extra = max(-lost, 0.0)
    del found["welfare"]
    return found | {
        "true_cost": found["true_cost"] + (extra or 0.0),
        "consumer_payment": found["consumer_payment"] + (extra or 0.0),
        "welfare_lost": lost + (extra or 0.0) if math.isfinite(lost) else None,
        "redispatch_cost": _redispatch_paid(result) if result.zones else extra,
        "sampling_error": sum(p.payment_error or 0.0 for p in result.participants) or None,
        "rounds": result.rounds,
        "forced_losses": _forced_losses(study, result, found["profits"]),
        "hhi": output_hhi(study, result),
        "lerner": lerner(study, result, study.scenario.producers),
    }


def _redispatch_paid(result: Result) -> float:
    """Under a design with a redispatch of its own, which its consumers' payment already holds."""
    periods = result.each_period
    paid = [math.fsum(p.charges.get("redispatch", 0.0) for p in t.participants) for t in periods]
    return float(mean(paid, [period.hours for period in periods]))


def _forced_losses(
    study: StudyMarket, result: Result, profits: Mapping[str, float]
) -> dict[str, float]:
    """By owner, the $/h lost by each that traded only what it could not refuse to."""
    forced, chose = set[str](), set[str]()
    for market, period in zip(study.markets, result.each_period, strict=True):
        mw = period.dispatch_mw
        for party in (p for p in market.participants if p.id in study.scenario.producers):
            least_mw = party.idle_mw
            may_stop = market.commitment == "optimal" and party.has_choice and not party.must_run
            if abs(mw.get(party.id, 0.0) - least_mw * (not may_stop)) > 1e-6 * party.capacity_mw:
                chose.add(party.owner)
            elif least_mw and not may_stop:
                forced.add(party.owner)
    noise = 1e-6 * abs(result.total_cost or 0.0)
    losses = {
        owner: -math.fsum(profits.get(plant, 0.0) for plant in study.holdings([owner]))
        for owner in sorted(forced - chose)
    }
    return {owner: loss for owner, loss in losses.items() if loss > noise}


def mean(values: Sequence[Any], weights: Sequence[float] | None = None) -> Any:
    """Of numbers, or of mappings key by key. A key that is missing counts as zero."""
    if len(values) == 1:
        return values[0]
    weights = weights or [1.0] * len(values)
    if isinstance(values[0], Mapping):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: mean([value.get(key, 0.0) for value in values], weights) for key in keys}
    if None in values:
        return None
    return math.fsum(v * w for v, w in zip(values, weights, strict=True)) / math.fsum(weights)


def bought_by_bus(market: Market, result: Result) -> dict[str, tuple[float, float]]:
    """Each bus's share of the demand curve, and the MW of the whole curve at its price."""
    demand, prices = market.demand, _final_prices(result)
    assert demand is not None
    shares = zip(market.grid.buses, load_shares(market.grid, market.participants), strict=True)
    return {bus: (share, demand.mw(max(prices[bus] or 0.0, 0.0))) for bus, share in shares if share}


def _final_prices(result: Result) -> dict[str, float | None]:
    """The last stage's, at which a demand curve buys what it does in the end."""
    return result.stages[-1].prices if result.stages else result.prices


def _over_periods(study: StudyMarket, result: Result) -> dict[str, Any]:
    periods = result.each_period
    by_period = [_money(*pair) for pair in zip(study.markets, periods, strict=True)]
    return dict(mean(by_period, [period.hours for period in periods]))


def _money(market: Market, result: Result) -> dict[str, Any]:
    sellers = {p.id for p in result.participants if kind_of(p) not in ("load", "consumer")}
    profits = {
        party.id: party.payment if party.profit is None else party.profit
        for party in result.participants
        if party.id in sellers or party.profit is not None
    }
    cost, rows = result.total_cost or 0.0, result.participants
    lost = [row.lost_opportunity for row in rows if row.lost_opportunity is not None]
    make_whole = math.fsum(row.charges.get("make_whole", 0.0) for row in rows)
    is_priced = market.commitment == "optimal" and bool(lost)
    return {
        "make_whole": make_whole if is_priced else None,
        "lost_opportunity": math.fsum(lost) if is_priced else None,
        "true_cost": cost,
        "welfare": _utility(market, result)
        - cost
        - result.shed_mw * (market.value_of_lost_load or 0.0),
        "consumer_payment": consumer_payment(result.participants),
        "producer_profit": math.fsum(profits[name] for name in sellers),
        "iso_surplus": result.budget_surplus,
        "shed_mw": result.shed_mw,
        "profits": profits,
    }


def _utility(market: Market, result: Result) -> float:
    """What the demand curve values its power at. Fixed loads add nothing."""
    if (demand := market.demand) is None:
        return 0.0
    if len(set(_final_prices(result).values())) == 1:
        return demand.utility(max(-result.participant(DEMAND_ID).mw, 0.0))
    bought = bought_by_bus(market, result).values()
    return math.fsum(share * demand.utility(mw) for share, mw in bought)


def redispatch_cost(study: StudyMarket, result: Result) -> float | None:
    """The $/h that it takes to make a schedule that ignores the lines fit them.

    The operator moves plants at their true costs, and only as the lines require: no plant counts as
    cheaper to raise, or dearer to lower, than the competitive price. So an efficient schedule ends
    at the optimum, and an inefficient one is not repaired for free. None if plants alone cannot do
    it, or if periods are linked, plants are committed or load was shed.
    """
    if study.is_linked or study.market.is_scheduled or result.shed_mw:
        return None
    market, scheduled = study.market, result.dispatch_mw
    grid = study.with_market(mechanism="nodal", demand=None, value_of_lost_load=None)
    try:
        if market.demand is not None:
            by_bus_mw = -scheduled[DEMAND_ID] * load_shares(market.grid, market.participants)
            bought_mw = dict(zip(market.grid.buses, by_bus_mw.tolist(), strict=True))
            grid = grid.with_loads(demand_as_loads(bought_mw))
        outcomes = DirectOutcomes(replace(grid, honest_moves={}), {})
    except NotApplicable:
        return None
    supply = outcomes.supply
    price = JointSupply(supply).marginal(sum(scheduled[plant] for plant in supply))
    found = outcomes.of({p: _adjustment_offer(s, scheduled[p], price) for p, s in supply.items()})
    if found is None:
        return None
    extra = sum(s.value(found.awards[p].mw) - s.value(scheduled[p]) for p, s in supply.items())
    return extra if abs(extra) > 1e-9 * abs(result.total_cost or 0.0) else 0.0


def demand_as_loads(bought_mw: Mapping[str, float]) -> list[Participant]:
    return [Participant(f"{DEMAND_ID} at {bus}", bus, -mw, -mw) for bus, mw in bought_mw.items()]


def _adjustment_offer(true: Supply, scheduled_mw: float, price: float) -> Curve:
    scheduled_mw = min(max(scheduled_mw, true.min_mw), true.max_mw)
    low, high = sorted((true.best_mw(price, scheduled_mw), scheduled_mw))
    below = marginal_curve(true.cost, true.min_mw, low)
    above = marginal_curve(true.cost, high, true.max_mw)
    friction = _FRICTION * (abs(price) or 1.0)
    down = np.minimum([*below.price, price, price], price) - friction
    up = np.maximum([price, price, *above.price], price) + friction
    corners_mw = (*below.mw, low, scheduled_mw, scheduled_mw, high, *above.mw)
    return Curve(corners_mw, (*down.tolist(), *up.tolist()))
