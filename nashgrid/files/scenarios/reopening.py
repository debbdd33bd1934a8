"""A loaded scenario, opened again so that more keys can be laid over it."""

import math
from dataclasses import fields, replace

from nashgrid.files.builder import PlacedCost, ReaderState, ScenarioBuilder
from nashgrid.files.schema import ScenarioFile
from nashgrid.scenario import Scenario

_STRUCTURE = ("name", "grid", "participants", "dc_lines")


def reopen(scenario: Scenario, changes: ScenarioFile) -> ScenarioBuilder:
    agenda, market, grid = scenario.agenda, scenario.agenda.market, scenario.agenda.market.grid
    reader_state = (
        scenario.reader_state if isinstance(scenario.reader_state, ReaderState) else ReaderState()
    )
    builder = ScenarioBuilder(
        market.name,
        market.name,
        buses=dict.fromkeys(grid.buses),
        lines={line.id: line for line in grid.lines},
        dc_lines={line.id: line for line in market.dc_lines},
        case_dc_lines=scenario.case_dc_lines,
        base_mva=grid.base_mva,
        references=grid.references,
        default_strategy=reader_state.default_strategy,
        areas=dict(reader_state.areas),
        spares=dict(reader_state.spares),
        scheduled=set(reader_state.scheduled),
        plant_columns=dict(reader_state.plant_columns),
        start_costs={name: own.start_cost for name, own in scenario.producers.items()},
        market_options={
            f.name: getattr(market, f.name) for f in fields(market) if f.name not in _STRUCTURE
        },
        is_relaxed=scenario.is_relaxed,
        settings=agenda.settings,
        periods=agenda.periods,
        horizon=agenda.horizon,
        warnings=list(scenario.reader_warnings),
    )
    if bound_mw := reader_state.open_bound_mw:
        builder.periods = tuple(
            replace(p, ranges_mw={k: _opened(span, bound_mw) for k, span in p.ranges_mw.items()})
            for p in agenda.periods
        )
    for party in market.participants:
        name = party.id
        low, high = _opened((party.min_mw, party.max_mw), bound_mw)
        builder.participants[name] = replace(party, min_mw=low, max_mw=high)
        builder.places[name] = market.name
        if party.firm:
            builder.firms[party.firm] = market.name
        if party.kind == "load" or (party.kind is None and party.is_fixed and party.max_mw < 0):
            builder.loads.add(name)
        # A case's consumers are generators, and go on being changed as producers.
        elif party.kind == "consumer" and name not in (changes.producers or ()):
            builder.consumers.add(name)
    strategies = {name: scenario.party(name).strategy for name in builder.firms}
    for name, producer in scenario.producers.items():
        if producer.cost is not None:
            builder.costs[name] = PlacedCost(producer.cost, f"{name}'s cost")
        if producer.cost_changes:
            builder.cost_changes[name] = {
                k: PlacedCost(cost, f"{name}'s cost") for k, cost in producer.cost_changes.items()
            }
        if not builder.participants[name].firm:
            strategies[name] = producer.strategy
    builder.strategies = {
        name: strategy
        for name, strategy in strategies.items()
        if name in reader_state.named_strategies or strategy != reader_state.default_strategy
    }
    return builder


def _opened(span_mw: tuple[float, float], bound_mw: float | None) -> tuple[float, float]:
    low, high = span_mw
    return -math.inf if -low == bound_mw else low, math.inf if high == bound_mw else high
