"""From the ISO's public endings, and true costs where the caller has them, to a Result."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from iso_server.history.ending import Ending
from iso_server.market.horizons import market_of
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.frozen import changed
from mechanisms.interface import Outcome
from mechanisms.model.costs import Cost
from mechanisms.model.grid import Grid
from mechanisms.model.market import Kind, Market, Participant
from nashgrid.analysis.disclosure import Disclosures
from nashgrid.analysis.notes import events, notes
from nashgrid.result import Result
from nashgrid.result_data import (
    DEMAND_ID,
    BusResult,
    Certificate,
    DcLineResult,
    FirmResult,
    LineResult,
    ParticipantResult,
)

# A load that lacks less than this share of itself is served in full.
_SERVED = 1e-5
# In a longer session, the rows of buses and lines are made when they are read.
_MOST_EAGER_PERIODS = 24


def public_result(agenda: Agenda, endings: Sequence[Ending]) -> Result:
    """What the ISO knows. It holds no cost and no profit."""
    seen = Disclosures()
    return whole_result(agenda, [period_result(agenda, ending, None, seen) for ending in endings])


def whole_result(agenda: Agenda, periods: Sequence[Result]) -> Result:
    if len(agenda.periods) == 1:
        return periods[0]
    last = periods[-1]
    failed = last if last.status == "aborted" else None
    failed = failed or next((p for p in periods if p.status != "settled"), None)
    return changed(
        last,
        status=failed.status if failed else "settled",
        reason=f"{failed.label}: {failed.reason}" if failed else "",
        rounds=sum(period.rounds for period in periods),
        periods=tuple(periods),
    )


def period_result(
    agenda: Agenda,
    ending: Ending,
    costs: Mapping[str, Cost] | None = None,
    seen: Disclosures | None = None,
) -> Result:
    """`seen` holds what the earlier periods disclosed, and takes in this one."""
    market, period = market_of(agenda, ending.period, ending.dropped), agenda.periods[ending.period]
    result = Result(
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
        notes=ending.notes,
        horizon=agenda.horizon,
        rent_rule=(market.rent or "watchers") if market.mechanism == "network" else None,
        events=events(agenda, ending.period),
    )
    if (outcome := ending.outcome) is None:
        return result
    grid = market.grid
    prices = dict(zip(grid.buses, _numbers(outcome.bus_price, len(grid.buses)), strict=True))
    participants = _participants(market, ending, outcome, prices, costs or {})
    is_long = len(agenda.periods) > _MOST_EAGER_PERIODS
    total_cost = None
    if costs is not None:
        # As in MATPOWER, a unit in service at 0 MW still runs up its constant cost.
        idle = costs.keys() - {*ending.participants}
        total_cost = math.fsum(
            [*(p.cost or 0.0 for p in participants), *(costs[n].value(0.0) for n in idle)]
        )
    result = changed(
        result,
        participants=participants,
        buses=partial(_buses, grid, outcome) if is_long else _buses(grid, outcome),
        lines=partial(_lines, grid, outcome) if is_long else _lines(grid, outcome),
        budget_surplus=0.0 - math.fsum(party.payment for party in participants),
        total_cost=total_cost,
        imbalance_mw=outcome.imbalance_mw,
        certificate=_certificate(ending),
        firms=_firms(ending, participants),
        dc_lines=tuple(
            DcLineResult(
                line.id, line.from_bus, line.to_bus, *ending.dc_flows.get(line.id, (0, 0, 0))
            )
            for line in (market.dc_lines if outcome.line_mw is not None else ())
        ),
        unique_prices=outcome.unique_prices,
        shed_mw=math.fsum(party.shed_mw for party in participants),
    )
    said = tuple(notes(market, ending, result))
    return changed(result, notes=result.notes + said) if said else result


def _participants(
    market: Market,
    ending: Ending,
    outcome: Outcome,
    prices: Mapping[str, float | None],
    costs: Mapping[str, Cost],
) -> tuple[ParticipantResult, ...]:
    rows, gains = [], ending.gains or {}
    errors = _numbers(outcome.payment_error, len(market.participants))
    for party, mw, payment, error in zip(
        market.participants, outcome.mw.tolist(), outcome.payment.tolist(), errors, strict=True
    ):
        cost = profit = surplus = None
        if party.id in costs:
            costly_mw = ending.discharge_mw.get(party.id, min(max(mw, party.min_mw), party.max_mw))
            cost = float(costs[party.id].value(costly_mw))
            profit = payment - cost
            if party.min_mw <= 0 <= party.max_mw:
                surplus = profit + float(costs[party.id].value(0.0))
        gain, allowed = gains.get(party.id, (None, None))
        energy, rent = _split(mw, payment, prices[party.bus])
        shed_mw = _shed_mw(party, mw) if market.value_of_lost_load else 0.0
        rows.append(
            ParticipantResult(
                party.id,
                party.bus,
                mw,
                payment,
                energy,
                rent,
                error,
                gain,
                allowed,
                cost,
                profit,
                surplus,
                party.kind or _usual_kind(party),
                party.firm,
                ending.levels_mwh.get(party.id),
                shed_mw,
            )
        )
    if market.demand is not None:
        mw, payment = float(outcome.demand_mw), float(outcome.demand_payment)
        # The curve may be spread over buses, so only a common price splits its payment.
        price, *others = set(prices.values())
        energy, rent = _split(mw, payment, None if others else price)
        rows.append(ParticipantResult(DEMAND_ID, None, mw, payment, energy, rent))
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


def _numbers(values: Floats | None, count: int) -> Sequence[float | None]:
    """Plain numbers, with None for what is missing, since JSON has no NaN."""
    if values is None:
        return [None] * count
    return [value if math.isfinite(value) else None for value in values.tolist()]
