"""The best reply of plants at several buses, as one mixed-integer program.

Whatever a firm offers, the rest of the market ends at its least-cost dispatch round the firm's
outputs. So the firm's best profit is at most the best over its outputs and the prices that clear
the rest. The optimality conditions of that dispatch are stated with a binary for each limit, and
strong duality makes the firm's revenue linear (Ruiz and Conejo, "Pool Strategy of a Producer With
Endogenous Formation of Locational Marginal Prices"). The bound is called exact only once a real
offer earns it.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mechanisms.arrays import Floats, Ints
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.programs.program import Program, Term
from mechanisms.dispatch.shift_factors import ShiftFactors, shift_factors
from mechanisms.model.curves import Curve
from mechanisms.model.market import with_public_curves
from nashgrid.studies.moves import Move, Moves
from nashgrid.studies.search.outcomes import DirectOutcomes
from nashgrid.studies.search.problem import MARGIN, BestReply, Problem
from producer_client.strategies.fleet import supply_curve

_MOST_BUSES, _MOST_BLOCKS, _MOST_NODES, _MOST_CUTS = 30, 120, 3000, 8
# No multiplier is sought beyond this many times the bid cap or the value of lost load.
_PRICE_RANGE = 100.0
# Of the firm's revenue: how nearly an offer must earn the bound.
_NEARLY = 1e-5


class _Blocks(NamedTuple):
    """The stretches of all the curves, along each of which price is `price + slope × MW`."""

    party: Ints
    width_mw: Floats
    price: Floats
    slope: Floats


def bilevel_reply(problem: Problem) -> BestReply:
    """Honesty with no bound, unless the market is a small lossless one that pays bus prices."""
    best, outcomes, market = problem.reply({}), problem.outcomes, problem.study.cleared_market
    if (
        not isinstance(outcomes, DirectOutcomes)
        or market.mechanism not in ("nodal", "network")
        or problem.pricing != "bus price"
        or len(market.grid.buses) > _MOST_BUSES
        or market.auction.physics == "transport"
        # In a war of best replies it would be solved hundreds of times.
        or problem.rivals
        or any((market.demand, market.links, problem.study.max_markup))
    ):
        return best
    physics = Physics.of(market.grid, market.losses)
    offers = [
        supply_curve(problem.supply[name]) if name in problem.supply else outcomes.offer(name, None)
        for name in (market.participants[n].id for n in market.choosers)
    ]
    curves = with_public_curves(market.participants, offers)
    if (factors := shift_factors(physics)) is None or len(_blocks(curves).party) > _MOST_BLOCKS:
        return best
    statement = _Statement(problem, physics, factors, curves)
    # A pivotal firm's prices have no bound, and it can then name only the cap.
    for is_capped in (False, True):
        if (found := statement.solve(is_capped)) is None:
            continue
        mw, price, bound = found
        slack = problem.tolerance + _NEARLY * float(np.abs(price) @ np.abs(mw))
        spares = [*_moves_to(problem, mw, price)]
        for moves in spares:
            best = problem.better(best, moves)
            if not is_capped and best.profit >= bound - slack:
                return BestReply(best.moves, best.profit, max(bound, best.profit), tuple(spares))
    return best


def _moves_to(problem: Problem, mw: Floats, price: Floats) -> Iterator[Moves]:
    """Offers just inside those prices, or outputs just short, which draw the best of the prices."""
    cap = problem.study.bid_cap
    for margin in (MARGIN, 30 * MARGIN, 1000 * MARGIN):
        inside = np.clip(price - np.where(mw < 0, -1, 1) * margin * np.abs(price), -cap, cap)
        ends = list(zip(problem.plants, inside.tolist(), (mw * (1 - margin)).tolist(), strict=True))
        yield {plant: Move("output", own_mw) for plant, _, own_mw in ends}
        exact = dict(zip(problem.plants, mw.tolist(), strict=True))
        yield {plant: Move("offer", asked, exact[plant]) for plant, asked, _ in ends}
        yield {plant: Move("claim", asked) for plant, asked, _ in ends}


class _Statement:
    def __init__(
        self, problem: Problem, physics: Physics, factors: ShiftFactors, curves: Sequence[Curve]
    ) -> None:
        market = problem.study.cleared_market
        ids = [party.id for party in market.participants]
        self._problem, self._physics, self._blocks = problem, physics, _blocks(curves)
        self._nodes, self._plants = market.nodes, [ids.index(plant) for plant in problem.plants]
        self._is_own = np.isin(ids, problem.holdings)
        self._least_mw = np.array([curve.mw[0] for curve in curves])
        limited = np.flatnonzero(
            np.isfinite(physics.min_flow_mw) | np.isfinite(physics.max_flow_mw)
        )
        shifts = factors.of_lines(limited)
        # Each side of each limit is a row: shifts × injections <= room.
        self._shifts = np.vstack([shifts, -shifts])
        idle_mw = factors.idle_flow_mw[limited]
        self._room_mw = np.concatenate(
            [physics.max_flow_mw[limited] - idle_mw, idle_mw - physics.min_flow_mw[limited]]
        )
        self._fixed_cost = sum(
            problem.study.cost(ids[n]).value(self._least_mw[n])
            for n in np.flatnonzero(self._is_own)
        )
        self._most_price = _PRICE_RANGE * max(problem.study.bid_cap, market.value_of_lost_load or 0)

    def solve(self, is_capped: bool) -> tuple[Floats, Floats, float] | None:
        """Each plant's output and price, and a bound on profit. Squares are bounded by tangents."""
        blocks, program = self._blocks, self._program(is_capped)
        output, square = program.columns["output"], program.columns["square"]
        sloped, found = np.flatnonzero(blocks.slope), None
        width_mw = blocks.width_mw[sloped, None]
        touches_mw = width_mw * np.linspace(0, 1, 9)
        for cut in range(1, _MOST_CUTS + 1):
            terms: list[Term] = [(2 * touches_mw, output[sloped, None].repeat(9, 1))]
            terms.append((-1, square[sloped, None]))
            program.constraints(f"tangents {cut}", terms, high=touches_mw**2)
            values, least = solve_mixed(program, _MOST_NODES, gap=_NEARLY / 10)
            if values is None or self._problem.is_spent:
                break
            mw = self._least_mw + np.bincount(blocks.party, values[output], len(self._least_mw))
            price = values[program.columns["price"]][self._nodes]
            found = mw[self._plants], price[self._plants], -least - self._fixed_cost
            missed = blocks.slope @ (values[output] ** 2 - values[square])
            if missed <= _NEARLY / 100 * np.abs(found[0]) @ np.abs(found[1]):
                break
            touches_mw = values[output][sloped, None] + width_mw * np.linspace(-1, 1, 9) / 8**cut
        return found

    def _program(self, is_capped: bool) -> Program:
        """It minimises the firm's cost less its revenue, which is what the others do not get."""
        physics, blocks, most = self._physics, self._blocks, self._most_price
        node, is_own = self._nodes[blocks.party], self._is_own[blocks.party]
        rival, count = np.flatnonzero(~is_own), physics.bus_count
        least_mw = np.bincount(self._nodes, self._least_mw, count)
        others_mw = np.bincount(self._nodes, self._least_mw * ~self._is_own, count).astype(float)
        by_block = self._shifts[:, node]
        spare_mw = self._room_mw - self._shifts @ least_mw
        # Only a limit that some dispatch can reach needs a multiplier.
        reach = [most_along(row, blocks.width_mw, -least_mw.sum()) for row in by_block]
        if len(physics.reference) > 1:
            reach = list(by_block.clip(min=0) @ blocks.width_mw)
        lines = np.flatnonzero(np.array(reach) >= spare_mw - 1e-6)
        by_block, spare_mw = by_block[lines], spare_mw[lines]
        limit = np.full(count, most)
        limit[self._nodes[self._plants]] = self._problem.study.bid_cap if is_capped else most

        program = Program()
        output = program.variables("output", len(node), 0, blocks.width_mw, blocks.price)
        program.variables("square", len(node), 0, cost=blocks.slope * np.where(is_own, 0.5, 1))
        price = program.variables("price", count, -limit, limit, others_mw)
        energy = program.variables("energy price", len(physics.reference))
        toll = program.variables("shadow price", len(lines), 0, most, self._room_mw[lines])
        rent = program.variables("rent", len(rival), 0, most, blocks.width_mw[rival])
        loss = program.variables("loss", len(rival), 0, most)
        slack = program.variables("slack", len(lines), 0)

        islands = sparse.csr_array(np.eye(len(physics.reference))[:, physics.island[node]])
        load_mw = -np.bincount(physics.island, least_mw).astype(float)
        program.constraints("balance", [(islands, output)], load_mw, load_mw)
        flows: list[Term] = [(sparse.csr_array(by_block), output), (1, slack)]
        program.constraints("lines", flows, spare_mw, spare_mw)
        tolls = sparse.csr_array(self._shifts[lines].T)
        program.constraints(
            "prices", [(1, price), (-1, energy[physics.island]), (tolls, toll)], 0, 0
        )
        margin: list[Term] = [(1, price[node[rival]]), (-blocks.slope[rival], output[rival])]
        asked = blocks.price[rival]
        program.constraints("margins", [*margin, (-1, rent), (1, loss)], asked, asked)

        width_mw = blocks.width_mw[rival]
        most_slack_mw = spare_mw - by_block.clip(max=0) @ blocks.width_mw
        # A multiplier is 0 unless its limit binds: unless sign × variable + offset is 0.
        for name, multiplier, sign, variable, offset, widest in (
            ("line", toll, 1.0, slack, 0.0, most_slack_mw),
            ("top", rent, -1.0, output[rival], width_mw, width_mw),
            ("bottom", loss, 1.0, output[rival], 0.0, width_mw),
        ):
            binds = program.variables(f"{name} binds", len(multiplier), 0, 1, integer=True)
            program.constraints(f"{name} price", [(1, multiplier), (-most, binds)], high=0)
            gap: list[Term] = [(sign, variable), (widest, binds)]
            program.constraints(f"{name} gap", gap, high=widest - offset)
        return program


def _blocks(curves: Sequence[Curve]) -> _Blocks:
    rows = [
        (n, mw1 - mw0, price0, (price1 - price0) / (mw1 - mw0))
        for n, curve in enumerate(curves)
        for (mw0, price0), (mw1, price1) in pairwise(zip(curve.mw, curve.price, strict=True))
        if mw1 > mw0
    ]
    party, *figures = np.array(rows).T
    return _Blocks(party.astype(np.intp), *figures)


def most_along(worth: Floats, room_mw: Floats, total_mw: float) -> float:
    """The most of Σ worth × MW, with each MW within its room and up to this total in all."""
    order = np.argsort(-worth)
    before_mw = np.cumsum(room_mw[order]) - room_mw[order]
    return float(worth[order] @ np.clip(total_mw - before_mw, 0, room_mw[order]))


def solve_mixed(program: Program, most_nodes: int, gap: float) -> tuple[Floats | None, float]:
    """The best values found, if any, and a lower bound on the cost. Work is bounded, not time."""
    import highspy

    table, model = program.coefficients.tocsc(), highspy.HighsLp()
    model.num_row_, model.num_col_ = table.shape
    model.col_cost_ = program.cost
    model.col_lower_, model.col_upper_ = program.bounds
    model.row_lower_, model.row_upper_ = program.row_bounds
    model.a_matrix_.start_, model.a_matrix_.index_ = table.indptr, table.indices
    model.a_matrix_.value_ = table.data
    model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.is_integer]
    solver = highspy.Highs()
    options = {"output_flag": False, "mip_max_nodes": most_nodes, "mip_rel_gap": gap}
    for name, value in (options | {"mip_feasibility_tolerance": 1e-8}).items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    solver.run()
    solution, info = solver.getSolution(), solver.getInfo()
    least = info.mip_dual_bound if program.is_integer.any() else info.objective_function_value
    return np.array(solution.col_value) if info.primal_solution_status == 2 else None, least
