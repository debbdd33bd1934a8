"""The network as a consensus: members agree on the public variables, and on each line's flow.

The flows follow from the variables, so they add no constraint. But a penalty on angles alone
resists a whole neighbourhood turning together, and lets one stiff line drown out the rest.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Protocol

import numpy as np

from mechanisms.arrays import Floats, Ints
from mechanisms.consensus import Accord, BestOutput, Consensus, Finding
from mechanisms.dispatch.physics import Physics, matrix, times
from mechanisms.errors import BadMessage, NotApplicable
from mechanisms.exchange import Answer, Quote
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, traded_mw
from mechanisms.network.advice import (
    advised_answer,
    defect_mw,
    posed_pull,
    problem_size_mw,
    reported_solution,
)
from mechanisms.network.rings import Rings
from mechanisms.network.scope import Scope
from mechanisms.network.small_problem import SmallProblem
from mechanisms.plan import Plan, Profile

# An angle's weight, as a share of (Σ|b| at its bus) × (median |b|). A flow's weight is 1.
_ANGLE_WEIGHT = 0.05
# Times a line's loss factor and a typical trade, this adds to the weight of its flow.
_LOSS_WEIGHT = 10.0
# A witness has no stake, so it should hardly slow a variable down.
_WITNESS_WEIGHT = 1e-3
# A small problem is held in dense matrices, some twenty numbers for each of these.
MOST_SQUARED_SCOPES = 5_000_000
# A report whose defect is under the first share of a typical trade is taken as it is. Under the
# second share of its problem's size, or so many times the defect of the ISO's own solution, it is
# replaced by that solution.
_EXACT, _ROUND_OFF, _TIMES_OWN = 1e-10, 1e-6, 1e3


class Network(Protocol):
    """What a consensus reads of the network market."""

    market: Market
    physics: Physics
    rings: Rings

    @property
    def variable_names(self) -> list[str]: ...

    def scope(self, n: int) -> Scope: ...

    def watched_buses(self, n: int) -> Ints: ...

    def watched_lines(self, n: int) -> Ints: ...

    def profile(self, proposals: Floats, ring_prices: Floats) -> Profile: ...

    def supported(self, mw: Floats, values: Floats, multipliers: Floats) -> Plan: ...


class NetworkConsensus(Consensus):
    """A member's copies are the variables in its scope, then the flows on the lines it watches."""

    def __init__(self, rules: Network) -> None:
        self._rules, rings, physics = rules, rules.rings, rules.physics
        parties = rules.market.participants
        sizes = np.diff(rings.first_slot)[: len(parties)]
        if sizes @ sizes > MOST_SQUARED_SCOPES:
            raise NotApplicable(
                f"this grid's scopes, of up to {sizes.max():,} variables, are too large for the "
                "local process; use guided"
            )
        self.members = range(len(parties))
        self.unit_mw = traded_mw(rules.market) / len(np.unique(rings.bus))
        self._scopes = [rules.scope(n) for n in self.members]
        self._problems: dict[int, SmallProblem] = {}

        lines = [rules.watched_lines(n) for n in self.members]
        held = [
            np.concatenate([rings.variable[rings.slots(n)], rings.variable_count + lines[n]])
            for n in self.members
        ]
        # By copy: what it is a copy of, counting the variables and then the lines.
        self._shared = np.concatenate(held)
        self._cuts = list(pairwise(np.cumsum([0, *map(len, held)]).tolist()))
        self._is_variable = self._shared < rings.variable_count
        titles = [*rules.variable_names, *(f"line:{line.id}" for line in physics.grid.lines)]
        self.names = [(parties[n].id, titles[k]) for n in self.members for k in held[n].tolist()]
        self._weigh()
        # By member: where its multipliers go among the market's.
        self._places: list[Ints] = [
            np.concatenate(
                [
                    rules.watched_buses(n),
                    physics.bus_count + lines[n],
                    physics.line_count + held[n][self._scopes[n].tie_flows],
                ]
            )
            for n in self.members
        ]

    def start(self, price: float) -> Accord:
        rings, physics = self._rules.rings, self._rules.physics
        prices = np.zeros(len(self._shared))
        sent = (rings.bus_shares @ physics.incidence).tocsr()
        for n, (start, end) in enumerate(self._cuts):
            scope, own = self._scopes[n], prices[start:end]
            if len(lines := self._rules.watched_lines(n)):
                own[-len(lines) :] = price * sent[[n]][:, lines].toarray()[0]
            own[scope.injections] = -price / max(len(scope.injections), 1)
            own[scope.injections[:1]] += price
        return Accord(np.zeros(len(prices)), prices)

    def average(self, pulled: Floats, stiffness: float) -> Accord:
        values = self._mean(pulled)[self._shared]
        return Accord(values, stiffness * self.weights * (values - pulled))

    def quotes(
        self, accord: Accord, stiffness: float, last: Mapping[int, Finding]
    ) -> tuple[dict[int, Quote], Profile]:
        rules, quotes = self._rules, {}
        proposals = self._variables(self._mean(accord.values))[rules.rings.variable]
        profile = rules.profile(proposals, rules.rings.ring_prices(self._own_prices(accord.prices)))
        weights = stiffness * self.weights
        for n, (start, end) in enumerate(self._cuts):
            flows = start + len(self._scopes[n].ring_size)
            advice = {
                "own_prices": accord.prices[start:flows],
                "weights": weights[start:flows],
                "flow_mw": accord.values[flows:end],
                "flow_prices": accord.prices[flows:end],
                "flow_weights": weights[flows:end],
            }
            mw, price = last[n][:2] if n in last else (0.0, 0.0)
            quotes[n] = Quote(mw, price, stiffness, 0.0, profile[n], advice)
        return quotes, profile

    def solve(self, n: int, best_mw: BestOutput, quote: Quote) -> Answer:
        if n not in self._problems:
            self._problems[n] = SmallProblem(self._scopes[n])
        return advised_answer(self._problems[n], best_mw, quote)

    def checked(self, n: int, quote: Quote, answer: Answer) -> Answer:
        scope, party = self._scopes[n], self._rules.market.participants[n]
        pull, found = posed_pull(scope, quote), reported_solution(scope, answer)
        off_mw, fault = defect_mw(scope, pull, found, quote.stiffness)
        if off_mw <= _EXACT * self.unit_mw:
            return answer
        # The report stands or falls by what the same solver makes of the cost that it shows.
        shown = Curve((party.min_mw, party.max_mw), (found.price, found.price))
        own = self.solve(n, shown.best_mw, quote)
        if not off_mw <= self.tolerated_mw(n, quote, own):
            raise BadMessage(f"its report is not the answer for any cost: {fault}")
        return own

    def tolerated_mw(self, n: int, quote: Quote, own: Answer) -> float:
        """The largest defect that passes for round-off, given the ISO's own answer."""
        scope = self._scopes[n]
        pull, found = posed_pull(scope, quote), reported_solution(scope, own)
        own_mw, _ = defect_mw(scope, pull, found, quote.stiffness)
        size_mw = problem_size_mw(scope, pull, found, quote.stiffness)
        return max(_ROUND_OFF * size_mw, _TIMES_OWN * own_mw)

    def read(self, n: int, quote: Quote, answer: Answer) -> Finding:
        scope = self._scopes[n]
        found = reported_solution(scope, answer)
        moves = [
            found.values - quote.message.quantities,
            scope.flow_mw(found.values) - quote.advice["flow_mw"],
        ]
        multipliers = [found.balance_prices, found.line_prices, found.tie_prices]
        return Finding(found.mw, found.price, np.concatenate(moves), np.concatenate(multipliers))

    def imbalance_mw(self, accord: Accord, findings: Mapping[int, Finding]) -> float:
        rings, physics = self._rules.rings, self._rules.physics
        flow_mw = self._mean(accord.values)[rings.variable_count :]
        mw = np.bincount(rings.bus, [findings[n].mw for n in self.members], physics.bus_count)
        return float(np.abs(mw - physics.outflow_mw(flow_mw)).max())

    def closing(self, accord: Accord, findings: Mapping[int, Finding], price_noise: float) -> Plan:
        rules, found = self._rules, [findings[n] for n in self.members]
        moved = accord.values + np.concatenate([finding.moves for finding in found])
        multipliers = np.bincount(
            np.concatenate(self._places),
            np.concatenate([finding.multipliers for finding in found]),
            rules.physics.state_size + rules.physics.line_count,
        ).astype(np.float64)
        multipliers[np.abs(multipliers) <= price_noise] = 0.0
        values, mw = self._variables(self._mean(moved)), np.array([f.mw for f in found])
        return rules.supported(mw, values, multipliers)

    def _mean(self, by_copy: Floats) -> Floats:
        totals = np.bincount(self._shared, self.weights * by_copy, len(self._total_weights))
        return totals / self._total_weights

    def _variables(self, shared: Floats) -> Floats:
        """The public variables, with each island turned so that its reference angle is 0."""
        physics = self._rules.physics
        values = shared[: self._rules.rings.variable_count].copy()
        values[: physics.bus_count] -= values[physics.reference[physics.island]]
        return values

    def _own_prices(self, prices: Floats) -> Floats:
        """Each slot's l: a price on a flow is a price on the variables that make it."""
        own_prices = times(self._flow_gradients, prices)
        own_prices[: self._is_variable.sum()] += prices[self._is_variable]
        return own_prices

    def _weigh(self) -> None:
        rings, physics = self._rules.rings, self._rules.physics
        sizes = np.abs(physics.susceptance)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else physics.grid.base_mva
        at_bus = physics.ends @ sizes
        at_bus[at_bus == 0] = typical
        leverage_mw, weights = np.ones((2, rings.variable_count + physics.line_count))
        leverage_mw[: physics.bus_count] = at_bus
        weights[: physics.bus_count] = _ANGLE_WEIGHT * typical * at_bus
        # Losses are linearised, so the penalty must supply their curvature.
        weights[rings.variable_count :] += _LOSS_WEIGHT * self.unit_mw * physics.loss_factor
        shares = np.concatenate([_shares(scope) for scope in self._scopes])
        self.leverage_mw, self.weights = leverage_mw[self._shared], weights[self._shared] * shares
        self._total_weights = np.bincount(self._shared, self.weights, len(weights))
        self._total_weights[self._total_weights == 0] = 1.0

        slots, copies, slopes = [], [], []
        for scope, first, (_, end) in zip(self._scopes, rings.first_slot, self._cuts, strict=False):
            flows, is_tie = np.arange(end - len(scope.line_from), end), scope.susceptance == 0
            slots += [first + scope.line_from, first + scope.line_to, first + scope.tie_flows]
            copies += [flows, flows, flows[is_tie]]
            slopes += [scope.susceptance, -scope.susceptance, np.ones(len(scope.tie_flows))]
        self._flow_gradients = matrix(
            np.concatenate(slopes),
            np.concatenate(slots),
            np.concatenate(copies),
            (len(rings.variable), len(self._shared)),
        )


def _shares(scope: Scope) -> Floats:
    """Those who share a bus share one member's say over its angles and flows."""
    share = 1 / max(len(scope.injections), 1)
    shares = np.full(len(scope.ring_size) + len(scope.line_from), share)
    shares[: len(scope.ring_size)] = _WITNESS_WEIGHT * share
    shares[np.concatenate([scope.balances, scope.line_from, scope.line_to])] = share
    shares[scope.tie_flows], shares[scope.injections] = share, 1.0
    return shares
