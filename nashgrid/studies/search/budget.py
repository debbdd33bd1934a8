"""How much a study may spend. It counts work, never time, so that every machine agrees."""

from mechanisms.registry import rules_class
from mechanisms.sealed.auction import SealedBid, sealed_rules
from mechanisms.sealed.expectations.sampling import REPLICATES, draws_per_replicate
from nashgrid.result import Result
from nashgrid.studies.study_market import StudyMarket

_MOST_CLEARINGS = 4_000
# One mechanism's search, in plain clearings × the market's size.
_SEARCH_WORK = 400_000
# A session costs about this many clearings, and one with sampled payments about twice that.
_SESSION_WEIGHT = 4
# One sampled session, in draws × bidders² × the market's size.
_SAMPLING_WORK = 6_500_000
_FEWEST_DRAWS = 16
# Losses make each solve several.
_LOSSY_WEIGHT = 8
# So does a demand curve.
_DEMAND_WEIGHT = 2


def is_sampled(result: Result) -> bool:
    return any(party.payment_error is not None for party in result.participants)


def study_draws(study: StudyMarket) -> int:
    """The scenario's number of draws, or as many as each of a study's sessions can afford."""
    bidders, asked = len(study.plants), study.market.auction.draws
    if asked is not None:
        return REPLICATES * draws_per_replicate(asked, bidders, is_quick=True)
    if not bidders or not has_quick_draws(study):
        return _FEWEST_DRAWS
    affordable = max(_SAMPLING_WORK // (bidders**2 * _size(study)), _FEWEST_DRAWS)
    return min(1 << (affordable.bit_length() - 1), _usual_draws(study))


def with_study_draws(study: StudyMarket) -> StudyMarket:
    is_sealed = issubclass(rules_class(study.market.mechanism), SealedBid)
    return study.with_auction(draws=study_draws(study)) if is_sealed else study


def draws_note(study: StudyMarket) -> list[str]:
    """Says so, if a study takes fewer draws than a run does."""
    if study.market.auction.draws is not None or study_draws(study) == _usual_draws(study):
        return []
    return [
        f"{study.market.mechanism} estimates its payments here from {study_draws(study):,} draws "
        f"of the priors, where a run takes {_usual_draws(study):,}; "
        "draws in the scenario's [auction] table sets another number"
    ]


def clearing_budget(study: StudyMarket, honest: Result) -> int:
    """Clearings for one search: fewer as the market grows, and the work of this honest session."""
    market, weight = study.market, _weight(study, honest)
    if market.losses and market.grid.lines:
        weight *= _LOSSY_WEIGHT
    return int(min(_SEARCH_WORK / _size(study), _MOST_CLEARINGS) / weight)


def pivotal_tests(study: StudyMarket) -> int:
    """How many owners the grid is cleared without."""
    return max(_SEARCH_WORK // (10 * _size(study)), 5)


def has_quick_draws(study: StudyMarket) -> bool:
    """False where every draw needs the general solver, as with losses or a demand curve."""
    if study.market.demand or study.market.dc_lines or study.is_linked or study.unmodelled:
        return False
    return (
        sealed_rules(study.with_market(mechanism="nodal").cleared_market).linear_market().is_quick
    )


def _usual_draws(study: StudyMarket) -> int:
    return REPLICATES * draws_per_replicate(None, len(study.plants), has_quick_draws(study))


def _weight(study: StudyMarket, honest: Result) -> float:
    """A horizon is searched by whole sessions, and sampling solves again for each winner."""
    later = len(study.scenario.agenda.design.clearings(study.periods)) - 1
    if study.is_linked:
        return _SESSION_WEIGHT * (len(study.periods) + later / 2)
    if study.unmodelled:
        return _SESSION_WEIGHT * (1 + later / 2)
    if not is_sampled(honest):
        return _DEMAND_WEIGHT if study.market.demand else 1.0
    winners = sum(party.mw > 0 for party in honest.participants)
    return max(winners * (1 if has_quick_draws(study) else study_draws(study)), 2 * _SESSION_WEIGHT)


def _size(study: StudyMarket) -> int:
    market = study.market
    return len(market.grid.buses) + len(market.participants)
