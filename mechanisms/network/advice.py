"""A small problem and its solution, as the ISO and a participant write them to each other.

All of that problem is public but one marginal cost, which the report gives. So a report that
meets the optimality conditions is the honest answer for some cost.
"""

from dataclasses import replace

import numpy as np

from mechanisms.arrays import Floats, floats, scalar, vector
from mechanisms.consensus import BestOutput
from mechanisms.errors import BadMessage
from mechanisms.exchange import Answer, Quote
from mechanisms.network.scope import Scope
from mechanisms.network.small_problem import Pull, ScopeOptimum, SmallProblem, tangent_flow_mw

# An angle's round-off reaches the flows, but its size alone is no MW in play.
_ANGLE_SHARE = 1e-3


def posed_pull(scope: Scope, quote: Quote) -> Pull:
    size, lines, advice = len(scope.ring_size), len(scope.line_from), quote.advice
    pull = Pull(
        quote.message.quantities,
        vector(advice, "own_prices", size),
        vector(advice, "weights", size),
        vector(advice, "flow_mw", lines),
        vector(advice, "flow_prices", lines),
        vector(advice, "flow_weights", lines),
    )
    if min(quote.stiffness, pull.weights.min()) <= 0 or pull.flow_weights.min(initial=0) < 0:
        raise BadMessage("the stiffness and weights of a quote must be positive")
    return pull


def reported_solution(scope: Scope, answer: Answer) -> ScopeOptimum:
    report = answer.report
    return ScopeOptimum(
        vector(report, "proposals", len(scope.ring_size)),
        answer.mw,
        scalar(report, "price"),
        vector(report, "balance_prices", len(scope.balances)),
        vector(report, "line_prices", len(scope.line_from)),
        vector(report, "tie_prices", len(scope.tie_flows)),
    )


def advised_answer(problem: SmallProblem, best_mw: BestOutput, quote: Quote) -> Answer:
    """Solve the problem that the quote's advice poses."""
    found = problem.solve(best_mw, posed_pull(problem.scope, quote), quote.price, quote.stiffness)
    report = {
        "proposals": found.values,
        "price": floats(found.price),
        "balance_prices": found.balance_prices,
        "line_prices": found.line_prices,
        "tie_prices": found.tie_prices,
    }
    return Answer(replace(quote.message, quantities=found.values), found.mw, report)


def problem_size_mw(scope: Scope, pull: Pull, own: ScopeOptimum, stiffness: float) -> float:
    """What a solver's round-off grows with: the whole problem, and the ISO's `own` solution.

    No report may count, or a huge claimed price would hide any defect.
    """
    leverage = _leverage(scope)
    prices = [pull.flow_prices, pull.own_prices / leverage, own.balance_prices, own.line_prices]
    angles_mw = _ANGLE_SHARE * leverage * (np.abs(pull.centre) + np.abs(own.values))
    sizes_mw = [pull.flow_mw, scope.flow_mw(own.values), angles_mw, pull.centre[scope.injections]]
    price = max(_most(np.concatenate(prices)), abs(own.price))
    return max(_most(np.concatenate(sizes_mw)), abs(own.mw), price / stiffness)


def defect_mw(scope: Scope, pull: Pull, found: ScopeOptimum, stiffness: float) -> tuple[float, str]:
    """By how much the worst condition fails, and which. A price counts as the MW it would move."""
    values, sizes, leverage = found.values, np.abs(scope.susceptance), _leverage(scope)
    flow_mw, tangent_mw = scope.flow_mw(values), tangent_flow_mw(scope, pull.flow_mw)
    mismatch_mw = scope.outflow_mw(flow_mw, tangent_mw)
    own_mw = values[scope.injections[0]] if len(scope.injections) else mismatch_mw[0]
    mismatch_mw[0] -= values[scope.injections].sum() if len(scope.injections) else own_mw
    tie_gaps_mw = scope.angle_gap_rad(values)[scope.susceptance == 0] * sizes.max(initial=1.0)
    over_mw = np.maximum(flow_mw - scope.max_flow_mw, scope.min_flow_mw - flow_mw)
    slack_mw = np.abs(scope.slack_mw(flow_mw, found.line_prices))
    idle_mw = np.minimum(slack_mw, np.abs(found.line_prices) / stiffness)

    per_flow = pull.flow_prices + pull.flow_weights * (pull.flow_mw - flow_mw)
    pulled = pull.own_prices - pull.weights * (values - pull.centre)
    held = scope.explained(
        found.price,
        found.balance_prices,
        found.line_prices - per_flow,
        found.tie_prices,
        tangent_mw,
    )
    unpaid = 0.0 if len(scope.injections) else found.balance_prices[0] - found.price
    unsupported = max(_most((pulled - held) / leverage), abs(unpaid))
    defects_mw = {
        "its proposals do not give the output that it states": abs(own_mw - found.mw),
        "its proposals break a balance that it watches": _most(np.append(mismatch_mw, tie_gaps_mw)),
        "its proposals overload a line": float(over_mw.max(initial=0)),
        "it puts a price on a line that is not full": _most(idle_mw),
        "its prices do not support its proposals": unsupported / stiffness,
    }
    worst = max(defects_mw, key=defects_mw.__getitem__)
    return defects_mw[worst], worst


def _leverage(scope: Scope) -> Floats:
    """By variable, the MW that a move of 1 stands for."""
    sizes = np.abs(scope.susceptance)
    leverage = scope.gather(scope.line_from, sizes) + scope.gather(scope.line_to, sizes)
    leverage[leverage == 0] = 1.0
    return leverage


def _most(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))
