"""A bidder's expected result against the cost that it claims, when it knows only the priors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.errors import NotApplicable
from mechanisms.sealed.bayesian.claims import claim_range, claim_replicate, combine
from mechanisms.sealed.bids import constant_marginal
from mechanisms.sealed.expectations.sampling import REPLICATES, standard_error
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers

_ZOOM_POINTS = 11


@dataclass(frozen=True, slots=True)
class ExpectedPoint:
    """Means over the rivals' costs, with standard errors. Profit is counted from C(0)."""

    claim: float
    mw: float
    mw_error: float
    payment: float
    payment_error: float
    profit: float
    profit_error: float


@dataclass(frozen=True)
class Expectation:
    """`true_cost` and the three after it are None unless the true marginal cost is a constant
    that could be claimed. `best_claim` is the truth unless `gain` is over twice its error.
    """

    points: tuple[ExpectedPoint, ...]
    best_claim: float
    best_profit: float
    true_cost: float | None = None
    truthful_profit: float | None = None
    gain: float | None = None
    gain_error: float | None = None


def expectation(
    study: StudyMarket, name: str, workers: Workers, points: int, zooms: int = 0
) -> Expectation:
    """Over the range of the bidder's prior. Each zoom looks closer round the best claim."""
    low, high = claim_range(study.cleared_market, name)
    truth = _true_cost(study, name, low, high)
    # By claim: MW, payment and profit, for each replicate. Every claim meets the same draws.
    found: dict[float, Floats] = {}
    wanted = {*np.linspace(low, high, points).tolist(), *([] if truth is None else [truth])}
    for _ in range(zooms + 1):
        new = np.array(sorted(wanted - found.keys()))
        tasks = [partial(_replicate, study, name, new, k) for k in range(REPLICATES)]
        parts = workers.map(tasks, f"{study.market.mechanism}: sampling the priors")
        found.update(zip(new.tolist(), np.moveaxis(np.array(parts), 2, 0), strict=True))
        claims = sorted(found)
        top = int(np.argmax([found[claim][:, 2].mean() for claim in claims]))
        best = claims[top]
        if truth is not None and not _beats(found[best], found[truth], high - low):
            best = truth
            break
        ends = claims[max(top - 1, 0)], claims[min(top + 1, len(claims) - 1)]
        wanted = set(np.linspace(*ends, _ZOOM_POINTS + 1).tolist())

    curve = combine(np.array(claims), list(np.stack([found[claim] for claim in claims], axis=2)))
    rows = tuple(ExpectedPoint(*row) for row in np.transpose([*vars(curve).values()]).tolist())
    best_profit = rows[claims.index(best)].profit
    if truth is None:
        return Expectation(rows, best, best_profit)
    truthful = rows[claims.index(truth)].profit
    error = float(standard_error(found[best][:, 2] - found[truth][:, 2]))
    return Expectation(rows, best, best_profit, truth, truthful, best_profit - truthful, error)


def _beats(lie: Floats, truth: Floats, spread: float) -> bool:
    gains = lie[:, 2] - truth[:, 2]
    # The optimal auction's integrals are good to about this share of output × the prior's range.
    round_off = 1e-5 * spread * max(np.abs(lie[:, 0]).max(), np.abs(truth[:, 0]).max())
    return bool(gains.mean() > max(2 * float(standard_error(gains)), round_off))


def _true_cost(study: StudyMarket, name: str, low: float, high: float) -> float | None:
    party = study.plants[name]
    try:
        cost = constant_marginal(study.cost(name), party.min_mw, party.max_mw, "a true claim")
    except NotApplicable:
        return None
    return float(cost) if low <= cost <= high else None


def _replicate(study: StudyMarket, name: str, claims: Floats, replicate: int) -> Floats:
    return claim_replicate(study.cleared_market, name, study.cost(name), claims, replicate)


def without_priors(study: StudyMarket) -> list[str]:
    """The bidders for whom the scenario gives no prior."""
    if study.market.auction.default_prior is not None:
        return []
    return [name for name, party in study.plants.items() if party.prior is None]
