"""Ramps, energy budgets, storage and DC lines in cvxpy, with each level a variable of its own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cvxpy as cp

from mechanisms.horizon.stack import Carried
from mechanisms.model.assets.plant import Participant
from mechanisms.model.market import Market, Period

# By period, then by a term's name and part: its output, in units of `unit_mw`.
Outputs = Sequence[Mapping[tuple[str, str], Any]]


def link_constraints(
    base: Market, periods: Sequence[Period], carried: Carried, outputs: Outputs, unit_mw: float
) -> Iterator[Any]:
    for own in outputs:
        for line in base.dc_lines:
            for way in ("forward", "back") if (line.id, "back sent") in own else ():
                sent, received = own[line.id, f"{way} sent"], own[line.id, f"{way} received"]
                yield received == -(1 - line.loss_share) * sent
    for party in base.participants:
        if party.is_linked:
            yield from _over_time(party, periods, carried, outputs, unit_mw)


def _over_time(
    party: Participant,
    periods: Sequence[Period],
    carried: Carried,
    outputs: Outputs,
    unit_mw: float,
) -> Iterator[Any]:
    name, store, nothing = party.id, party.storage, cp.Constant(0.0)
    up = math.inf if party.ramp_mw_per_h is None else party.ramp_mw_per_h
    down = up if party.ramp_down_mw_per_h is None else party.ramp_down_mw_per_h
    before = carried.output_mw[name] / unit_mw if name in carried.output_mw else None
    energy, level = nothing, cp.Constant(carried.level_mwh.get(name, 0.0) / unit_mw)
    present_h = 0.0
    for period, own in zip(periods, outputs, strict=True):
        if name in period.absent:
            before = None
            continue
        rise, fall = period.ramps_mw_per_h.get(name, (up, down))
        passed_h, present_h = period.gap_h + period.hours, present_h + period.hours
        plain, charge, discharge = (
            own.get((name, p), nothing) for p in ("", "charge", "discharge")
        )
        output = plain + charge + discharge
        for change, rate in (
            ((output - before, rise), (before - output, fall)) if before is not None else ()
        ):
            if rate < math.inf:
                yield change <= rate * passed_h / unit_mw
        energy, before = energy + period.hours * output, output
        if store:
            gained = -charge * store.charge_efficiency - discharge / store.discharge_efficiency
            kept, level = level * (1 - store.loss_per_h) ** passed_h, cp.Variable()
            yield level == kept + period.hours * gained
            most_mwh = store.capacity_mwh if store.max_mwh is None else store.max_mwh
            yield from (level >= store.min_mwh / unit_mw, level <= most_mwh / unit_mw)
    if party.energy_mwh is not None:
        share = min(present_h / party.energy_over_h, 1.0) if party.energy_over_h else 1.0
        yield energy <= share * party.energy_mwh / unit_mw
    if store and isinstance(level, cp.Variable):
        yield level >= store.final_mwh / unit_mw
