"""The check of a schedule that comes before any money moves, and that an audit repeats.

Every design keeps the plants' ranges, links and minimum times, and each period's balance and
reserves. One that says that it keeps the lines is held to each bus's balance, the law of loops
and the lines' limits too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mechanisms.arrays import Floats, add_up, largest
from mechanisms.commitment.schedule_check import schedule_breaches
from mechanisms.dispatch.elastic import load_shares
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.shift_factors import ShiftFactors, shift_factors
from mechanisms.horizon.links import link_levels
from mechanisms.interface import Mechanism, Outcome
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market

# Of the largest output: what a solver's round-off may leave in a schedule.
_ROUND_OFF = 1e-6
# Of the least reactance: what stands in for one of 0.
_NEARLY_TIED = 1e-7

# The MW by which each of some constraints is broken, and the name of one of them by position.
_Breaches: TypeAlias = tuple[Floats, Callable[[int], str]]


def physical_breach(
    market: Market, rules: Mechanism, outcome: Outcome, allowed_mw: float | None = None
) -> str:
    """What the outcome breaks the most, if by more than `allowed_mw`, or else round-off."""
    if not largest(np.abs(outcome.payment + outcome.mw)) < np.inf:
        return "the outcome has an output or a payment that is not a number"
    worst_mw, worst = _round_off_mw(outcome) if allowed_mw is None else allowed_mw, ""
    for size_mw, name in _breaches(market, rules, outcome):
        if not largest(size_mw) <= worst_mw:
            worst_mw, worst = largest(size_mw), name(int(size_mw.argmax()))
    return worst and f"the outcome breaks {worst} by {worst_mw:.6g} MW"


def overloads_mw(market: Market, outcome: Outcome) -> dict[str, float]:
    """For one period of a design that keeps no lines: the flow on each that is over its limits."""
    if not market.grid.lines:
        return {}
    physics = Physics.of(market.grid)
    flow_mw = _flows_mw(market, outcome)
    over = np.flatnonzero(physics.overload_mw(flow_mw) > _round_off_mw(outcome))
    return {market.grid.lines[k].id: float(flow_mw[k]) for k in over}


def _breaches(market: Market, rules: Mechanism, outcome: Outcome) -> Iterator[_Breaches]:
    grid, mw, low_mw, high_mw = market.grid, outcome.mw, market.min_mw, market.max_mw
    if outcome.on is not None:
        low_mw, high_mw = np.where(outcome.on != 0, [low_mw, high_mw], 0.0)
    yield np.maximum(low_mw - mw, mw - high_mw), lambda n: f"the range of {market.name_of(n)}"
    if market.is_scheduled:
        yield from schedule_breaches(market, outcome)
    if links := market.links:
        low, high, unit = np.array(
            [(k.low, k.high, max(map(abs, k.coefficients))) for k in links]
        ).T
        level = np.array(link_levels(links, mw))
        yield np.maximum(low - level, level - high) / unit, lambda k: links[k].name
    if rules.keeps_lines and rules.uses_lines:
        yield from _line_breaches(market, rules.line_physics(), outcome)
        return
    left_mw = add_up(market.period, mw, grid.periods) + outcome.demand_mw_by_period
    if outcome.line_loss_mw is not None:
        period = np.array([line.period for line in grid.lines], np.intp)
        left_mw -= add_up(period, outcome.line_loss_mw, grid.periods)
    yield np.abs(left_mw), lambda t: grid.name("the balance", t)


def _line_breaches(market: Market, physics: Physics, outcome: Outcome) -> Iterator[_Breaches]:
    grid = market.grid
    flow_mw = _flows_mw(market, outcome)
    left_mw = add_up(market.nodes, outcome.mw, grid.node_count) - physics.outflow_mw(flow_mw)
    if market.demand is not None:
        # The curve buys at each bus with a share of it, and the outcome gives only the total.
        bought_mw = np.maximum(left_mw, 0.0) * (load_shares(grid, market.participants) > 0)
        left_mw -= bought_mw
        gap_mw = bought_mw.reshape(grid.periods, -1).sum(axis=1) + outcome.demand_mw_by_period
        yield np.abs(gap_mw), lambda t: grid.name("the balance", t)
    yield np.abs(left_mw), lambda k: f"the balance of bus {grid.node_name(k)}"
    if not grid.lines:
        return
    # An island with no participant is dead, whatever its phase shifts.
    is_live = np.bincount(physics.island[market.nodes], minlength=len(physics.reference)) > 0
    is_live = is_live[physics.island[physics.from_bus]]
    over_mw = np.where(is_live, physics.overload_mw(flow_mw), 0.0)
    yield over_mw, lambda k: f"the limit of line {grid.line_name(k)}"
    lossless = Physics.of(grid)
    if not len(physics.ties) and (factors := shift_factors(lossless)):
        looping_mw = flow_mw - lossless.flow_mw(factors.angles(lossless.outflow_mw(flow_mw)))
        yield np.abs(looping_mw * is_live), lambda k: f"the law of loops on {grid.line_name(k)}"


def _flows_mw(market: Market, outcome: Outcome) -> Floats:
    """Those that the outcome states, or else the lossless DC power flow of its injections."""
    if outcome.line_mw is not None:
        return outcome.line_mw
    grid = market.grid
    injection_mw = add_up(market.nodes, outcome.mw, grid.node_count)
    if market.demand is not None:
        has_load = any(party.load_mw for party in market.participants)
        shares = load_shares(grid, market.participants) if has_load else 1 / len(grid.buses)
        injection_mw += shares * np.repeat(outcome.demand_mw_by_period, len(grid.buses))
    physics, factors = grid.derived.get_or_make(_power_flow, lambda: _power_flow(grid))
    if factors is None:
        return np.full(len(grid.lines), np.nan)
    return physics.flow_mw(factors.angles(injection_mw))


def _power_flow(grid: Grid) -> tuple[Physics, ShiftFactors | None]:
    physics = Physics.of(grid)
    if len(physics.ties):
        sizes_pu = (abs(line.reactance_pu) for line in grid.lines if line.reactance_pu)
        tie_pu = _NEARLY_TIED * min(sizes_pu, default=1.0)
        lines = [replace(line, reactance_pu=line.reactance_pu or tie_pu) for line in grid.lines]
        physics = Physics(replace(grid, lines=tuple(lines)))
    return physics, shift_factors(physics)


def _round_off_mw(outcome: Outcome) -> float:
    return _ROUND_OFF * max(largest(np.abs(outcome.mw)), 1.0)
