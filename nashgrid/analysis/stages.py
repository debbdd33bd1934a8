"""What a result says of each stage, and how real time changes a period's ranges and costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from iso_server.history.ending import Ending, StageSchedule
from iso_server.market.horizons import period_of, settled_market
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.exchange import FIRST_STAGE
from mechanisms.model.costs import Cost
from mechanisms.model.market import Market
from nashgrid.analysis.notes import Incurred
from nashgrid.result_data import DEMAND_ID, IntervalResult, StageBus, StageParticipant, StageResult


def stage_rows(market: Market, ending: Ending) -> tuple[StageResult, ...]:
    outcome, rows = ending.outcome, []
    assert outcome is not None
    only = StageSchedule(FIRST_STAGE, None, 1.0, outcome.mw, outcome.bus_price, outcome.demand_mw)
    ids = (*ending.participants, *([DEMAND_ID] if market.demand else []))
    for name, group in groupby(ending.stages or (only,), lambda schedule: schedule.stage):
        parts = list(group)
        shares = np.array([part.hours for part in parts]) / sum(part.hours for part in parts)
        mw = np.array([np.append(part.mw, part.demand_mw)[: len(ids)] for part in parts])
        prices = np.array([part.bus_price for part in parts])
        intervals = (
            IntervalResult(
                part.hours,
                dict(zip(ids, own_mw, strict=True)),
                dict(zip(market.grid.buses, _known(part.bus_price), strict=True)),
            )
            for part, own_mw in zip(parts, mw.tolist(), strict=True)
            if part.interval is not None
        )
        participants = map(StageParticipant, ids, (shares @ mw).tolist())
        buses = map(StageBus, market.grid.buses, _known(shares @ prices))
        rows.append(StageResult(name, tuple(participants), tuple(buses), tuple(intervals)))
    return tuple(rows)


def real_market(agenda: Agenda, ending: Ending) -> Market:
    """The settled market as it happened: a fixed output at its mean, and a range at its widest."""
    market, period = settled_market(agenda, ending), period_of(agenda, ending.period, {})
    if not period.real_time:
        return market
    markets = [period.as_it_happened(k).apply(agenda.market) for k in range(len(period.real_time))]
    shares = np.array([real.hours for real in period.real_time]) / period.hours
    spans = [{party.id: (party.min_mw, party.max_mw) for party in m.participants} for m in markets]
    parties = []
    for party in market.participants:
        low, high = np.array([span.get(party.id, (0.0, 0.0)) for span in spans]).T
        ends = (shares @ low,) * 2 if (low == high).all() else (low.min(), high.max())
        parties.append(party.with_range(*map(float, ends)))
    limits_mw: dict[str, float] = {}
    for line in (line for real in markets for line in real.grid.lines):
        limits_mw[line.id] = max(line.limit_mw, limits_mw.get(line.id, 0.0))
    lines = [replace(ln, limit_mw=limits_mw.get(ln.id, ln.limit_mw)) for ln in market.grid.lines]
    return replace(market, participants=tuple(parties), grid=replace(market.grid, lines=(*lines,)))


def by_interval(
    agenda: Agenda, ending: Ending, at_mean: Incurred, costs: Mapping[str, Cost]
) -> Incurred:
    """From each plant's cost at its mean output, its mean cost over the real-time intervals."""
    period, found = agenda.periods[ending.period], dict(at_mean)
    intervals: Sequence[StageSchedule] = [
        part for part in ending.stages if part.interval is not None
    ]
    if len(intervals) < 2 or ending.outcome is None:
        return at_mean
    outputs_mw = np.array([part.mw for part in intervals]).T
    for name, mw, mean_mw in zip(ending.participants, outputs_mw, ending.outcome.mw, strict=True):
        if name in found and mw.min() < mw.max():
            cost, (whole, idle) = costs[name], found[name]
            incurred = math.fsum(
                real.hours * cost.value(own_mw)
                for real, own_mw in zip(period.real_time, mw.tolist(), strict=True)
                if name not in real.absent
            )
            found[name] = whole + incurred / period.hours - cost.value(float(mean_mw)), idle
    return found


def planned_stage(ending: Ending) -> Ending:
    """As if the last stage that clears a whole horizon were the only one, to verify that."""
    assert ending.outcome is not None
    plan = [part for part in ending.stages if part.interval is None][-1]
    power = replace(ending.outcome, mw=plan.mw, bus_price=plan.bus_price, demand_mw=plan.demand_mw)
    return replace(ending, outcome=power, stages=())


def without_real_time(agenda: Agenda) -> Agenda:
    return replace(agenda, periods=tuple(replace(p, real_time=()) for p in agenda.periods))


def _known(prices: Floats) -> list[float | None]:
    return [price if math.isfinite(price) else None for price in prices.tolist()]
