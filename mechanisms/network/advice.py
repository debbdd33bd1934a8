"""A small problem and its solution, as the ISO and a participant write them to each other."""

from dataclasses import replace

from mechanisms.arrays import floats, scalar, vector
from mechanisms.consensus import BestOutput
from mechanisms.errors import BadMessage
from mechanisms.exchange import Answer, Quote
from mechanisms.network.scope import Scope
from mechanisms.network.small_problem import Pull, ScopeOptimum, SmallProblem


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
