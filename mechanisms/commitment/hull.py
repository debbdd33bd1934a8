"""What each asset would do at given prices, and the prices that leave the least to regret."""

import math
import time
from contextlib import suppress

import numpy as np
from scipy import sparse

from mechanisms.arrays import Bools, Floats, Ints, add_up
from mechanisms.commitment.dispatch import PRICING_ERROR, Priced, extended_prices
from mechanisms.commitment.fleet import Schedule
from mechanisms.commitment.formulation import AssetProgram
from mechanisms.commitment.search import relative_gap, time_limit_s
from mechanisms.commitment.solver import OutOfTime, Solver
from mechanisms.commitment.system import Day, SystemProgram
from mechanisms.dispatch.physics import Matrix, matrix, times, weigh_rows
from mechanisms.dispatch.programs import qp
from mechanisms.errors import NoEquilibrium
from mechanisms.progress import Work

# Of the whole cost: a schedule that saves less is no improvement.
_EXACT = 1e-11
# Of the mean price: how far prices may first move from the best so far.
_FIRST_STEP = 0.02


class SelfSchedules:
    """Each asset's most profitable schedule on its own offer, taking prices as given."""

    def __init__(self, day: Day) -> None:
        self._day, offers = day, day.offers
        self._own = own = AssetProgram(offers, offers.segments(PRICING_ERROR))
        self._asset, self._table = offers.fleet.asset[own.party], own.program.coefficients
        self._bounds, self._row_bounds = own.program.bounds, own.program.row_bounds
        self._solver = _solver(own)
        self._apart: dict[int, tuple[Ints, Ints, Solver]] = {}

    def at(self, price: Floats) -> tuple[Schedule, Floats]:
        """The schedules, and by asset a lower bound on its cost less its revenue, in $.

        The bound is what the schedule gives, unless the offer slopes.
        """
        own, cost = self._own, self._net_cost(self._own, price)
        self._solver.set_cost(np.arange(len(cost)), cost)
        if (optimum := self._solver.relax()) is None:
            raise NoEquilibrium("an asset has no schedule within the solver's round-off")
        # The relaxation is tight, so few plants need a search of their own.
        values = optimum.values
        is_split = np.abs(values[own.on] - values[own.on].round()) > 1e-9
        for asset in np.unique(self._asset[own.on[is_split]]).tolist():
            columns, decisions, solver = self._alone(asset)
            solver.set_cost(np.arange(len(columns)), cost[columns])
            values[columns] = solver.search(decisions, mip_heuristic_effort=0.0).values
        least = add_up(self._asset, cost * values, own.offers.fleet.asset_count)
        schedule = own.schedule(values)
        if own.offers.is_curved:
            exact = AssetProgram(own.offers, own.offers.blocks, schedule.on)
            solver = _solver(exact, self._net_cost(exact, price))
            with suppress(qp.Unsolved):
                schedule = exact.schedule(solver.solve_curved(exact.curvature))
        return schedule, least

    def _net_cost(self, own: AssetProgram, price: Floats) -> Floats:
        supplied = own.supplied(self._day.node, self._day.physics.bus_count)
        return own.program.cost - weigh_rows(price * self._day.balance_hours, supplied)

    def _alone(self, asset: int) -> tuple[Ints, Ints, Solver]:
        if asset not in self._apart:
            columns = np.flatnonzero(self._asset == asset)
            table = self._table[:, columns]
            rows = np.flatnonzero(np.diff(table.indptr))
            (low, high), (row_low, row_high) = self._bounds, self._row_bounds
            bounds, row_bounds = (low[columns], high[columns]), (row_low[rows], row_high[rows])
            solver = Solver(np.zeros(len(columns)), bounds, table[rows], row_bounds)
            self._apart[asset] = columns, np.flatnonzero(np.isin(columns, self._own.on)), solver
        return self._apart[asset]


def supplied_mw(day: Day, schedule: Schedule) -> Matrix:
    """Asset by balance."""
    fleet, nodes = day.offers.fleet, day.physics.bus_count
    products = np.arange(len(schedule.reserve_mw))[:, None]
    balance = np.append(day.node, nodes + products * len(fleet.hours) + fleet.market.period)
    mw = np.append(schedule.mw, schedule.reserve_mw)
    shape = fleet.asset_count, len(day.balance_hours)
    table = matrix(mw, np.tile(fleet.asset, 1 + len(products)), balance, shape)
    table.eliminate_zeros()
    return table


def profits(day: Day, schedule: Schedule, price: Floats) -> Floats:
    """By asset: the $ that a schedule earns at these prices, over what its offer asks."""
    revenue = times(supplied_mw(day, schedule), price * day.balance_hours)
    return revenue - day.offers.fleet.total(day.offers.cost(schedule))


class HullPricing:
    """Convex-hull prices (Gribik, Hogan and Pope), by column generation (Andrianesis and others).

    The master program mixes each plant's known schedules, and its duals bring out better ones.
    Prices are kept in a box round the best so far (Marsten, Hogan and Blankenship), which begins
    at the extended prices. An asset that is linear and always on is its own hull, and stays whole.
    """

    def __init__(self, day: Day, schedule: Schedule) -> None:
        self._day, offers, fleet = day, day.offers, day.offers.fleet
        self._deadline = time.monotonic() + time_limit_s(fleet.market.auction)
        self._start, relaxed = extended_prices(day)
        blocks, is_mixed = offers.blocks, fleet.by_participant(offers.is_switched)
        is_mixed[blocks.plant[blocks.end_price > blocks.start_price]] = True
        self._is_mixed: Bools = fleet.by_asset(is_mixed) > 0
        self._master = SystemProgram(day, blocks, schedule.on, without=self._is_mixed)
        self._master.limit_lines(relaxed.limited_lines)
        # Each plant's weights add up to one.
        ones = np.ones(self._is_mixed.sum())
        self._mixes = np.zeros(fleet.asset_count, np.intp)
        empty = sparse.csr_array((len(ones), 1))
        self._mixes[self._is_mixed] = self._master.solver.add_rows(empty, ones, ones)
        self._add(schedule, self._is_mixed)
        self._cost = offers.total_cost(schedule)

    def prices(self, work: Work) -> tuple[Priced, float]:
        """With the share of the hulls' least cost by which their Lagrangian may fall short."""
        day, master, is_mixed, cost = self._day, self._master, self._is_mixed, self._cost
        (best, is_unique), bound, step = self._start, -math.inf, 0.0
        centre, responses, noise = best.balance, SelfSchedules(day), _EXACT * (1 + abs(cost))
        # The first round has no deadline, so that there is always a bound.
        deadline = math.inf
        with suppress(OutOfTime):
            while time.monotonic() < deadline:
                master.open_trade(centre + step, centre - step, np.inf, np.inf)
                if (optimum := master.relax(deadline)) is None:
                    raise NoEquilibrium("the schedule is infeasible within the solver's round-off")
                prices, share = master.prices(optimum), optimum.duals[self._mixes]
                schedule, least = responses.at(prices.balance)
                gains = (share + profits(day, schedule, prices.balance)) * is_mixed
                # The Lagrangian at these prices.
                value = optimum.cost + float((least - share) @ is_mixed)
                if value > bound + noise:
                    best, bound = prices if step else best, value
                is_boxed = optimum.values[np.append(master.bought, master.sold)].max() > 1e-7
                cost = cost if is_boxed else min(cost, optimum.cost)
                work.gap = relative_gap(cost, bound)
                is_improved = gains > noise + 1e-6
                if not work.gap or not (is_boxed or is_improved.any()):
                    break
                self._add(schedule, is_improved)
                centre, deadline = best.balance, self._deadline
                if not step:
                    step = _FIRST_STEP * (float(np.abs(centre).mean()) or 1.0)
                elif not is_improved.any():
                    centre, step = prices.balance, 4 * step
        return Priced(best, is_unique), relative_gap(cost, bound)

    def _add(self, schedule: Schedule, assets: Bools) -> None:
        offers, balances = self._day.offers, self._master.balances
        mw = supplied_mw(self._day, schedule)[assets].tocoo()
        count = mw.shape[0]
        rows = np.append(balances[mw.col], self._mixes[assets])
        column: Ints = np.concatenate([mw.row, np.arange(count)])
        shape = count, rows.max(initial=0) + 1
        table = matrix(np.append(mw.data, np.ones(count)), column, rows, shape)
        cost = offers.fleet.total(offers.cost(schedule))[assets]
        self._master.solver.add_columns(cost, table)


def _solver(own: AssetProgram, cost: Floats | None = None) -> Solver:
    program = own.program
    cost = program.cost if cost is None else cost
    return Solver(cost, program.bounds, program.coefficients, program.row_bounds)
