"""From the ISO's public endings, and true costs where the caller has them, to a Result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from iso_server.history.ending import Ending
from iso_server.market.horizons import period_of
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.exchange import StartCost, start_price
from mechanisms.interface import Outcome
from mechanisms.model.assets.plant import Kind, Participant
from mechanisms.model.costs import Cost
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market
from nashgrid.analysis.disclosure import Disclosures
from nashgrid.analysis.notes import Incurred, events, notes, overloaded_lines, rent_rule, run_notes
from nashgrid.analysis.stages import by_interval, real_market, stage_rows
from nashgrid.result import Result, revised
from nashgrid.result_data import (
    DEMAND_ID,
    BusResult,
    Certificate,
    DcLineResult,
    FirmResult,
    KeptRows,
    LineResult,
    ParticipantResult,
    Premium,
    ReserveResult,
)

# A load that lacks less than this share of itself is served in full.
_SERVED = 1e-5
# In a longer session, the rows of participants, buses and lines are made when they are read.
_MOST_EAGER_PERIODS = 24
# In a longer one still, even the participants' rows are made anew for each reading.
_MOST_KEPT_PERIODS = 2500


def public_result(agenda: Agenda, endings: Sequence[Ending]) -> Result:
    """What the ISO knows. It holds no cost and no profit."""
    seen = Disclosures()
    return whole_result(agenda, [period_result(agenda, ending, None, seen) for ending in endings])


def whole_result(
    agenda: Agenda, periods: Sequence[Result], more_notes: tuple[str, ...] = ()
) -> Result:
    if len(agenda.periods) == 1:
        return periods[0]
    last = periods[-1]
    failed = last if last.status == "aborted" else None
    failed = failed or next((p for p in periods if p.status != "settled"), None)
    return revised(
        last,
        status=failed.status if failed else "settled",
        reason=f"{failed.label}: {failed.reason}" if failed else "",
        rounds=sum(period.rounds for period in periods),
        notes=(*last.notes, *run_notes(agenda), *more_notes),
        periods=tuple(periods),
        mip_gap=max((p.mip_gap for p in periods if p.mip_gap is not None), default=None),
        hull_gap=max((p.hull_gap for p in periods if p.hull_gap is not None), default=None),
    )


def period_result(
    agenda: Agenda,
    ending: Ending,
    costs: Mapping[str, Cost] | None = None,
    seen: Disclosures | None = None,
    warnings: tuple[str, ...] = (),
    start_costs: Mapping[str, StartCost] | None = None,
) -> Result:
    """`seen` holds what the earlier periods disclosed, and takes in this one."""
    market, period = _market(agenda, ending), agenda.periods[ending.period]
    settled: dict[str, Any] = {}
    said = warnings + ending.notes
    if (outcome := ending.outcome) is not None:
        incurred = _incurred(market, ending, outcome, costs or {})
        if outcome.on is not None:
            incurred = _with_commitment(ending, incurred, start_costs or {}, period.hours)
        if ending.stages:
            incurred = by_interval(agenda, ending, incurred, costs or {})
        settled = _settlement(market, ending, outcome, incurred, len(agenda.periods))
        if costs is not None:
            # As in MATPOWER, a unit in service at 0 MW still runs up its constant cost.
            in_service = costs if outcome.on is None else {}
            idle = [costs[name].value(0.0) for name in in_service if name not in incurred]
            settled["total_cost"] = math.fsum([cost for cost, _ in incurred.values()] + idle)
        said += tuple(notes(market, ending, outcome, incurred, settled.get("shed_mw", 0.0)))
    return Result(
        status=ending.status,
        name=market.name,
        mechanism=market.mechanism,
        process=ending.process,
        rounds=ending.rounds,
        reason=ending.reason,
        label=period.label or (str(ending.period + 1) if len(agenda.periods) > 1 else ""),
        hours=period.hours,
        trace=ending.trace,
        disclosure=(seen or Disclosures()).after(market, ending),
        dropped=ending.dropped,
        shortfall_mw=ending.shortfall_mw,
        advice_mw=ending.advice_mw,
        notes=said,
        horizon=agenda.horizon,
        rent_rule=rent_rule(market),
        events=events(agenda, ending.period),
        zones=market.price_zones if market.mechanism == "zonal" else {},
        **settled,
    )


def _market(agenda: Agenda, ending: Ending) -> Market:
    """The period's market, but with its loads unscaled unless some may be shed.

    The outcome says what each load took, and scaling them is most of the work of making a market.
    """
    if ending.outcome is not None and agenda.design.charges:
        return real_market(agenda, ending)
    period, base = period_of(agenda, ending.period, ending.dropped), agenda.market
    if period.load_scale != 1 and base.value_of_lost_load is None:
        unscaled = replace(period, load_scale=1.0).apply(base)
        if unscaled.ids == ending.participants:
            return unscaled
    return period.apply(base)


def _incurred(
    market: Market, ending: Ending, outcome: Outcome, costs: Mapping[str, Cost]
) -> Incurred:
    found = {}
    for party, mw in zip(market.participants, outcome.mw.tolist(), strict=True):
        if (cost := costs.get(party.id)) is not None:
            costly_mw = ending.discharge_mw.get(party.id, min(max(mw, party.min_mw), party.max_mw))
            idle = float(cost.value(0.0)) if party.min_mw <= 0 <= party.max_mw else None
            found[party.id] = float(cost.value(costly_mw)), idle
    return found


def _with_commitment(
    ending: Ending, incurred: Incurred, start_costs: Mapping[str, StartCost], hours: float
) -> Incurred:
    """A plant that is off costs nothing, and a start is spread over its period."""
    outcome, found = ending.outcome, dict(incurred)
    assert outcome is not None
    for name, on, off_h in zip(
        ending.participants,
        *(_numbers(column, len(outcome.mw)) for column in (outcome.on, outcome.off_h)),
        strict=True,
    ):
        if name in found and on is not None:
            start = 0.0 if off_h is None else start_price(start_costs.get(name, ()), off_h)
            found[name] = found[name][0] + start / hours if on else 0.0, 0.0
    return found


def _reserves(market: Market, outcome: Outcome) -> Iterator[ReserveResult]:
    for reserve in market.reserves:
        held_mw = math.fsum(outcome.reserve_mw[reserve.id].tolist())
        is_met = math.isclose(held_mw, reserve.mw, rel_tol=1e-9, abs_tol=1e-6)
        held_mw = reserve.mw if is_met else held_mw
        price = outcome.reserve_price[reserve.id].item()
        yield ReserveResult(reserve.id, held_mw, price, reserve.mw - held_mw)


def _settlement(
    market: Market, ending: Ending, outcome: Outcome, incurred: Incurred, period_count: int
) -> dict[str, Any]:
    """The fields of a Result that only a settled period fills."""
    defers_rows = period_count > _MOST_EAGER_PERIODS
    deferred = KeptRows if period_count <= _MOST_KEPT_PERIODS else partial
    found: dict[str, Any] = {
        "participants": deferred(_participants, market, ending, outcome, incurred),
        "buses": partial(_buses, market.grid, outcome),
        "lines": partial(_lines, market.grid, outcome),
    }
    if outcome.shed_without_mw is not None:
        found["truthfulness"] = partial(_premiums, market, outcome)
    if not defers_rows:
        found = {name: make() for name, make in found.items()}
    if market.plants_of_firm or market.value_of_lost_load:
        rows = found["participants"]() if defers_rows else found["participants"]
        shed_mw = math.fsum(row.shed_mw for row in rows)
        found |= {"participants": rows, "firms": _firms(ending, rows), "shed_mw": shed_mw}
    return found | {
        "stages": partial(stage_rows, market, ending),
        "budget_surplus": outcome.budget_surplus,
        "imbalance_mw": outcome.imbalance_mw,
        "certificate": _certificate(ending),
        "dc_lines": tuple(
            DcLineResult(
                line.id, line.from_bus, line.to_bus, *ending.dc_flows.get(line.id, (0, 0, 0))
            )
            for line in (market.dc_lines if outcome.line_mw is not None else ())
        ),
        "unique_prices": outcome.unique_prices,
        "overloaded_lines": overloaded_lines(market, ending),
        "reserves": tuple(_reserves(market, outcome)),
        "mip_gap": outcome.mip_gap,
        "hull_gap": outcome.hull_gap,
    }


def _participants(
    market: Market, ending: Ending, outcome: Outcome, incurred: Incurred
) -> tuple[ParticipantResult, ...]:
    rows, gains, buses = [], ending.gains or {}, market.grid.buses
    prices = dict(zip(buses, _numbers(outcome.bus_price, len(buses)), strict=True))
    held_mw = sum(outcome.reserve_mw.values(), 0 * outcome.mw) if outcome.reserve_mw else None
    errors, on, reserve_mw, lost = (
        _numbers(column, len(market.participants))
        for column in (outcome.payment_error, outcome.on, held_mw, outcome.lost_opportunity)
    )
    amounts = outcome.named_charges(outcome.bus_price[market.nodes])
    charges = {name: by_participant.tolist() for name, by_participant in amounts.items()}
    settled = zip(market.participants, outcome.mw.tolist(), outcome.payment.tolist(), strict=True)
    for n, (party, mw, payment) in enumerate(settled):
        cost, idle_cost = incurred.get(party.id, (None, None))
        profit = None if cost is None else payment - cost
        gain, allowed = gains.get(party.id, (None, None))
        energy, rent = _split(mw, payment, prices[party.bus])
        rows.append(
            ParticipantResult(
                id=party.id,
                bus=party.bus,
                mw=mw,
                payment=payment,
                energy_payment=energy,
                rent=rent,
                payment_error=errors[n],
                gain_bound=gain,
                allowed_gain=allowed,
                cost=cost,
                profit=profit,
                surplus=None if profit is None or idle_cost is None else profit + idle_cost,
                kind=party.kind or _usual_kind(party),
                firm=party.firm,
                level_mwh=ending.levels_mwh.get(party.id),
                shed_mw=_shed_mw(party, mw) if market.value_of_lost_load else 0.0,
                charges={name: own[n] for name, own in charges.items() if own[n]},
                on=None if on[n] is None else bool(on[n]),
                reserve_mw=reserve_mw[n] or 0.0,
                lost_opportunity=lost[n],
            )
        )
    if market.demand is not None:
        mw, payment = float(outcome.demand_mw), float(outcome.demand_payment)
        # The curve may be spread over buses, so only a common price splits its payment.
        price, *others = set(prices.values())
        energy, rent = _split(mw, payment, None if others else price)
        own = {name: x.item() for name, x in outcome.demand_charges.items() if x.item()}
        rows.append(ParticipantResult(DEMAND_ID, None, mw, payment, energy, rent, charges=own))
    return tuple(rows)


def _split(mw: float, payment: float, price: float | None) -> tuple[float | None, float | None]:
    return (None, None) if price is None else (price * mw, payment - price * mw)


def _buses(grid: Grid, outcome: Outcome) -> tuple[BusResult, ...]:
    names = grid.buses
    columns = (outcome.bus_price, outcome.energy_price, outcome.loss_price)
    rows = []
    for name, price, energy, loss in zip(
        names, *(_numbers(c, len(names)) for c in columns), strict=True
    ):
        if price is None or energy is None:
            rows.append(BusResult(name, price))
        else:
            rows.append(BusResult(name, price, energy, price - energy - (loss or 0.0), loss or 0.0))
    return tuple(rows)


def _lines(grid: Grid, outcome: Outcome) -> tuple[LineResult, ...]:
    if outcome.line_mw is None:
        return ()
    lines = grid.lines
    losses, shadows = (
        _numbers(c, len(lines)) for c in (outcome.line_loss_mw, outcome.shadow_price)
    )
    rows = []
    for line, mw, loss, shadow in zip(
        lines, outcome.line_mw.tolist(), losses, shadows, strict=True
    ):
        ends, loss_mw = (line.from_bus, line.to_bus), loss or 0.0
        limit_mw = line.limit_mw if math.isfinite(line.limit_mw) else None
        rows.append(LineResult(line.id, *ends, mw + loss_mw / 2, loss_mw, limit_mw, shadow))
    return tuple(rows)


def _certificate(ending: Ending) -> Certificate:
    if ending.gains is None:
        return Certificate(holds=None)
    bounds = [gain for gain, _ in ending.gains.values()]
    holds = all(gain <= allowed for gain, allowed in ending.gains.values())
    return Certificate(holds, max(bounds, default=0.0), math.fsum(bounds))


def _usual_kind(party: Participant) -> Kind:
    if party.storage:
        return "storage"
    return "load" if party.load_mw else "consumer" if party.max_mw <= 0 else "producer"


def _shed_mw(party: Participant, mw: float) -> float:
    if party.storage or not party.load_mw:
        return 0.0
    return shed_mw if (shed_mw := party.load_mw + mw) > _SERVED * party.load_mw else 0.0


def _firms(ending: Ending, rows: Sequence[ParticipantResult]) -> tuple[FirmResult, ...]:
    owned: dict[str, list[ParticipantResult]] = {}
    for row in rows:
        if row.firm is not None:
            owned.setdefault(row.firm, []).append(row)
    firms = []
    for name, plants in owned.items():
        payment = math.fsum(plant.payment for plant in plants)
        costs = [plant.cost for plant in plants if plant.cost is not None]
        gain, allowed = (ending.gains or {}).get(name, (None, None))
        cost, profit = (math.fsum(costs), payment - math.fsum(costs)) if costs else (None, None)
        ids, mw = tuple(plant.id for plant in plants), math.fsum(plant.mw for plant in plants)
        firms.append(FirmResult(name, ids, mw, payment, gain, allowed, cost, profit))
    return tuple(firms)


def _premiums(market: Market, outcome: Outcome) -> tuple[Premium, ...]:
    assert outcome.shed_without_mw is not None
    at_bus_price = outcome.mw * outcome.bus_price[market.nodes]
    owned: dict[str, list[int]] = {owner: [] for owner in market.players}
    for n, party in enumerate(market.participants):
        owned.get(party.owner, []).append(n)
    rows = []
    for owner, own in owned.items():
        payment, usual = float(outcome.payment[own].sum()), float(at_bus_price[own].sum())
        if payment or outcome.mw[own].any():
            is_pivotal = bool(outcome.shed_without_mw[own].any())
            rows.append(Premium(owner, payment, usual, payment - usual, is_pivotal))
    return tuple(rows)


def _numbers(values: Floats | None, count: int) -> Sequence[float | None]:
    """Plain numbers, with None for what is missing, since JSON has no NaN."""
    if values is None:
        return [None] * count
    return [value if math.isfinite(value) else None for value in values.tolist()]
