"""Why no schedule exists: the plant that cannot keep its own limits, or what falls short."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from mechanisms.arrays import Bools, Floats, add_up
from mechanisms.commitment.formulation import AssetProgram
from mechanisms.commitment.search import Search, search_program
from mechanisms.commitment.solver import Solver
from mechanisms.commitment.system import Day
from mechanisms.errors import Infeasible, NoEquilibrium, some
from mechanisms.progress import working

# Reserve gives way before load does.
_RESERVE_WEIGHT = 0.01
# Relief is this much dearer in the first period than in the last, so that it comes when it must.
_EARLY = 1e-3
_NOISE_MW = 1e-6


def check_initial_state(day: Day) -> None:
    """Raise Infeasible if a plant must be on while its time off keeps it off."""
    offers = day.offers
    for n in np.flatnonzero(offers.must_be_on > offers.may_be_on).tolist():
        name = offers.fleet.market.name_of(n)
        raise Infeasible(f"{name} must run, but its minimum down time has not passed")


def why_infeasible(day: Day, without: Bools | None = None) -> Infeasible:
    """Finds the schedule that needs the least relief, at no other cost."""
    system, nodes = search_program(day, without), day.physics.bus_count
    hours, count = day.offers.fleet.hours, len(system.balances)
    timing = 1 + _EARLY * np.linspace(1, 0, len(hours))
    price = np.append(timing.repeat(nodes // len(hours)), np.full(count - nodes, _RESERVE_WEIGHT))
    system.solver.set_cost(np.arange(system.own.program.column_count), 0.0)
    system.solver.set_offset(0.0)
    # Relief stands in for load or for output, so it is never more than a bus has of those.
    most_mw = np.zeros((2, count))
    most_mw[0, nodes:] = np.inf
    for own, mw in zip(most_mw, (-day.offers.min_mw, day.offers.max_mw), strict=True):
        own[:nodes] = add_up(day.node, mw.clip(min=0), nodes)
    system.open_trade(price, -price, *most_mw)
    try:
        with working("looking for why no schedule exists") as work:
            (search := Search(system, work, gap=_EARLY / 100)).run()
    except NoEquilibrium:
        return Infeasible("no schedule exists, and the time limit came before the reason was found")
    if search.values is None:
        return Infeasible(_own_conflict(system.own))
    missing_mw = search.values[system.bought] - search.values[system.sold]
    missing_mw[np.abs(missing_mw) < _NOISE_MW] = 0.0
    grid, by_period = day.physics.grid, [dict[str, float]() for _ in hours]
    for node in np.flatnonzero(missing_mw[:nodes]).tolist():
        bus, period = grid.place(node)
        by_period[period][bus] = float(missing_mw[node])
    parts = [*_shortfalls(day, missing_mw)]
    flow_mw = day.physics.flow_mw(system.state(search.values))
    full = np.flatnonzero(day.physics.overload_mw(flow_mw) > -_NOISE_MW).tolist()
    if names := [grid.line_name(k) for k in full if by_period[grid.lines[k].period]]:
        parts.append(f"lines at their limit: {some(names)}")
    on = search.values[system.own.on] > 0.5
    if names := [*dict.fromkeys(_held_plants(day, on, missing_mw))]:
        parts.append(f"in the way: {some(names, most=3)}")
    return Infeasible("; ".join(parts) or "no schedule keeps every limit exactly", by_period)


def _shortfalls(day: Day, missing_mw: Floats) -> Iterator[str]:
    grid, nodes, reserves = day.physics.grid, day.physics.bus_count, day.offers.reserves
    for sign, trouble in ((1, "load cannot be served"), (-1, "minimum output has nowhere to go")):
        by_node = sign * missing_mw[:nodes]
        if places := [f"{by_node[k]:.6g} MW at bus {grid.node_name(k)}" for k in _over(by_node)]:
            yield f"{by_node.clip(min=0).sum():.6g} MW of {trouble} ({some(places)})"
    short_mw = missing_mw[nodes:].reshape(reserves.need_mw.shape)
    for product, own in zip(reserves.products, short_mw, strict=True):
        if places := [grid.name(f"{own[t]:.6g} MW", t) for t in _over(own)]:
            advice = "give it a shortfall_price to go without"
            yield f"the reserve {product.id} is short by {some(places)}; {advice}"


def _held_plants(day: Day, on: Bools, missing_mw: Floats) -> Iterator[str]:
    """The limits that keep plants off where power is short, or on where there is too much."""
    fleet, nodes, is_switched = day.offers.fleet, day.physics.bus_count, day.offers.is_switched
    by_bus = missing_mw[:nodes].reshape(len(fleet.hours), -1)
    by_reserve = missing_mw[nodes:].reshape(-1, len(fleet.hours))
    is_short, is_long = (by_bus > 0).any(axis=1) | by_reserve.any(axis=0), (by_bus < 0).any(axis=1)
    table = fleet.table(on)
    held_h, stays = fleet.held_h(table), is_switched & (table == fleet.was_on(table))
    for limit, binds in (
        ("the minimum down time of {}", is_short & stays & ~table & (held_h < fleet.min_down_h)),
        ("the start limit of {}", is_short & ~stays & table & (fleet.start_mw < fleet.max_mw)),
        ("the ramp of {}", is_short & table & (fleet.rise_mw < fleet.max_mw - fleet.min_mw)),
        ("{} must run", is_long & table & fleet.must_run & (fleet.min_mw > 0)),
        ("the minimum up time of {}", is_long & stays & table & (held_h < fleet.min_up_h)),
        ("the ramp of {}", is_long & table & (fleet.fall_mw < fleet.max_mw - fleet.min_mw)),
        ("the minimum output of {}", (is_short | is_long) & is_switched & (table == is_long)),
    ):
        yield from (limit.format(fleet.ids[k]) for k in _over(binds.any(axis=1)))


def _own_conflict(own: AssetProgram) -> str:
    """The first asset, and its first period, whose own constraints cannot hold."""
    market, table = own.offers.fleet.market, own.program.coefficients[: own.row_count]
    (low, high), (row_low, row_high) = own.program.bounds, own.program.row_bounds
    # Participants come period by period, so a row is settled once its last one is.
    last = np.full(own.row_count, -1)
    np.maximum.at(last, table.tocoo().row, own.party[table.indices])

    def is_impossible(up_to: int) -> bool:
        rows = np.flatnonzero(last <= up_to)
        solver = Solver(
            0 * own.program.cost, (low, high), table[rows], (row_low[rows], row_high[rows])
        )
        return solver.search(own.on).values is None

    n = bisect_left(range(len(own.on)), True, key=is_impossible)
    if n == len(own.on):
        return "the line and angle limits cannot all hold, whatever load is shed"
    return (
        f"{market.name_of(n)} cannot keep its own limits within its offer: check its ramps, "
        "minimum times, start and stop limits and energy"
    )


def _over(values: Floats | Bools) -> list[int]:
    positions: list[int] = np.flatnonzero(values > 0).tolist()
    return positions
