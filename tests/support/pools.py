"""Pool markets for tests, and their optimum and payoffs stated apart from the product."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from iso_server.settings import Agenda
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import PiecewiseLinear, Polynomial, Supply
from mechanisms.model.demand import (
    ConstantElasticityDemand,
    LinearDemand,
    LogarithmicDemand,
    TableDemand,
)
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market
from mechanisms.registry import rules_for, seat_for
from nashgrid.scenario import Scenario
from producer_client import Producer
from tests.support.briefs import brief_for

# Example C.1 of the inelastic paper: (cost, least MW, most MW) for each producer.
PAPER = [
    (Polynomial(coefficients), 0.0, 2.0)
    for coefficients in [(0, 2, 1), (0, 3, 0, 1), (0, 4, 0, 0, 1), (0, 5, 1)]
]
KINDS = ["inelastic", "linear", "logarithmic", "constant-elasticity", "table"]


def paper_profit(markup):
    """The true profit of Example C.1's g1 at a markup, from the first-order conditions."""

    def outputs(price):
        free = [(price / markup - 2) / 2, ((price - 3) / 3) ** 0.5, ((price - 4) / 4) ** (1 / 3)]
        return np.clip([*free, (price - 5) / 2], 0, 2)

    price = brentq(lambda price: outputs(price).sum() - 4, 4, 20, xtol=1e-13)
    mw = outputs(price)[0]
    return price * mw - (2 * mw + mw**2)


def paper_best_markup():
    return minimize_scalar(lambda markup: -paper_profit(markup), bounds=(1, 2)).x


def pool(units, load_mw=0.0, demand=None):
    """A one-bus scenario whose producers are g1, g2 and so on."""
    parties = [Participant(f"g{k}", "1", low, high) for k, (_, low, high) in enumerate(units, 1)]
    producers = {p.id: Producer(p.id, unit[0]) for p, unit in zip(parties, units, strict=True)}
    if load_mw:
        parties.append(Participant("load", "1", -load_mw, -load_mw))
    mechanism = "pool-elastic" if demand else "pool-inelastic"
    market = Market("pool", Grid(("1",)), tuple(parties), mechanism, demand=demand)
    return Scenario(Agenda(market), producers)


def random_pool(kind, seed, as_in_paper=False):
    """(units, load, demand). Beyond the papers: linear and kinked costs, minimums, consumers."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    units = []
    for _ in range(rng.integers(3, 7)):
        slope, bend, most = rng.uniform([1, 0.1, 1], [10, 2, 5]).tolist()
        kink = (most / 2, slope * most / 2)
        costs = [
            Polynomial((0, slope, bend)),
            Polynomial((0, slope, bend, bend / 4)),
            Polynomial((3, slope)),
            PiecewiseLinear(((0, 0), kink, (most, (slope + 2 * bend) * most))),
        ]
        least = 0.0 if as_in_paper or rng.random() < 0.7 else most / 10
        units.append((costs[rng.integers(2 if as_in_paper else 4)], least, most))
    capacity = sum(most for _, _, most in units)
    if not as_in_paper and seed % 2:
        units.insert(1, (Polynomial((0, rng.uniform(5, 20), 1.0)), -2.0, 0.0))
    a, b, c = rng.uniform(0.5, 1.5, 3).tolist()
    demand = {
        "inelastic": None,
        "linear": LinearDemand(25 * a, 2 * b),
        "logarithmic": LogarithmicDemand(60 * a, 2 * b),
        "constant-elasticity": ConstantElasticityDemand(4 * a, 8 * b, (0.5, 1, 2)[seed % 3]),
        "table": TableDemand(((1, 30 * a), (3 * b, 12), (6 * b, 7 * c), (20, 1))),
    }[kind]
    share = rng.uniform(0.2, 0.9) if demand is None else 0.0 if as_in_paper else 0.2 * (seed % 3)
    return units, share * capacity, demand


def optimum(units, load_mw, demand):
    """(price, outputs) of the central problem, by cvxpy."""
    import cvxpy as cp

    mw, bought = cp.Variable(len(units)), cp.Variable(nonneg=True)
    total = 0
    for k, (cost, _, _) in enumerate(units):
        if isinstance(cost, Polynomial):
            total += sum(c * mw[k] ** power for power, c in enumerate(cost.coefficients) if power)
        else:
            (_, _), (x1, y1), (x2, y2) = cost.points
            total += cp.maximum(y1 / x1 * mw[k], y1 + (y2 - y1) / (x2 - x1) * (mw[k] - x1))
    balance = load_mw + (bought if demand else 0) - cp.sum(mw) == 0
    _, least, most = zip(*units, strict=True)
    limits = [balance, mw >= np.array(least), mw <= np.array(most)]
    match demand:
        case LinearDemand(choke, slope):
            total -= choke * bought - slope * bought**2 / 2
        case LogarithmicDemand(weight, offset):
            total -= weight * cp.log(1 + bought / offset)
        case ConstantElasticityDemand(at_mw, at_price, 1):
            total -= at_mw * at_price * cp.log(bought)
        case ConstantElasticityDemand(at_mw, at_price, elasticity):
            power = 1 - 1 / elasticity
            total -= at_mw * at_price / power * (bought / at_mw) ** power
        case TableDemand(points):
            edges, prices = np.array(points, dtype=float).T
            slopes = np.diff(prices) / np.diff(edges)
            prices[0], edges[0] = prices[0] - slopes[0] * edges[0], 0
            blocks = cp.Variable(len(slopes), nonneg=True)
            limits += [blocks[:-1] <= np.diff(edges)[:-1], cp.sum(blocks) == bought]
            total -= prices[:-1] @ blocks + slopes / 2 @ blocks**2
    accuracy = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-9)
    cp.Problem(cp.Minimize(total), limits).solve(cp.CLARABEL, **accuracy)
    return float(balance.dual_value), mw.value


def paper_payment(i, mw, prices, load_mw, demand):
    """Eq. 17 of the inelastic paper, or Eq. 18 of the elastic. Entry i may be an array."""
    p, q, r = (prices[(i + k) % len(prices)] for k in range(3))
    if demand is None:
        return q * mw[i] - (p - q) ** 2 - 2 * p * (load_mw - sum(mw)) ** 2
    zeta = load_mw + np.vectorize(demand.mw)(sum(prices) / len(prices)) - sum(mw)
    return q * mw[i] - (p - q) ** 2 - q**2 * zeta**2 + (q - r) ** 2


def seated(units, load_mw=0.0, demand=None):
    """The rules of a pool, and each producer's seat and true supply."""
    market = pool(units, load_mw, demand).agenda.market
    rules = rules_for(market)
    seats = [
        seat_for(brief_for(market.mechanism, "guided", p.id, "1", *unit[1:], 0, terms))
        for n, (p, unit) in enumerate(zip(market.participants, units, strict=False))
        for terms in [rules.terms(n)]
    ]
    return rules, seats, [Supply(*unit) for unit in units]
