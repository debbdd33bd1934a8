"""A result with the true costs, which only the launcher knows."""

from iso_server.history.ending import Ending
from iso_server.market.horizons import period_of
from mechanisms.errors import InputError
from mechanisms.frozen import changed
from mechanisms.model.costs import Cost
from nashgrid.analysis.disclosure import Disclosures
from nashgrid.analysis.public import period_result, whole_result
from nashgrid.cycles import find_cycle
from nashgrid.launch.play import Play
from nashgrid.result import Result
from nashgrid.scenario import Scenario


def experiment_result(scenario: Scenario, play: Play, verify: bool) -> Result:
    """Raises InputError if the mechanism refused the market or a bid at the outset."""
    last = play.endings[-1]
    if last.bad_input and len(play.endings) == 1:
        raise InputError(f"{scenario.agenda.market.name}: {_reason(last, play)}")
    agenda, seen, periods = scenario.agenda, Disclosures(), list[Result]()
    for first in range(0, len(play.endings), agenda.horizon):
        endings = play.endings[first : first + agenda.horizon]
        found = [_result(scenario, ending, play, seen) for ending in endings]
        if verify and all(result.total_cost is not None for result in found):
            from nashgrid.verify.optimum import verifications

            costs = [_true_costs(scenario, ending) for ending in endings]
            checks = verifications(agenda, play.endings[: first + len(endings)], costs, found)
            found = [changed(r, verification=v) for r, v in zip(found, checks, strict=True)]
        periods += found
    result = whole_result(scenario.agenda, periods)
    if scenario.is_repeated and (cycle := find_cycle(result)):
        result = changed(result, notes=(*result.notes, str(cycle)))
    return result


def _result(scenario: Scenario, ending: Ending, play: Play, seen: Disclosures) -> Result:
    costs = _true_costs(scenario, ending) if ending.status != "aborted" else None
    try:
        result = period_result(scenario.agenda, ending, costs, seen)
    except (ArithmeticError, ValueError) as error:
        # A user's cost may fail where its producer never looked, such as at 0 MW.
        result = period_result(scenario.agenda, ending, None, seen)
        note = f"no costs or profits are shown, because a cost's value() failed: {error}"
        result = changed(result, notes=(*result.notes, note))
    dropped = {
        name: _detailed(why, play.failures.get(name)) for name, why in ending.dropped.items()
    }
    reason = _reason(ending, play)
    if ending.status == "infeasible" and scenario.case_dc_lines:
        reason += "; the case's DC lines are ignored, as in MATPOWER, unless --dc-lines is given"
    return changed(result, reason=reason, dropped=dropped, notes=scenario.warnings + result.notes)


def _true_costs(scenario: Scenario, ending: Ending) -> dict[str, Cost]:
    away = set(period_of(scenario.agenda, ending.period, ending.dropped).absent)
    producers = scenario.producers
    return {name: producers[name].cost_in(ending.period) for name in producers if name not in away}


def _reason(ending: Ending, play: Play) -> str:
    if ending.status != "aborted":
        return ending.reason
    # Once one has ended the session, others may fail in the same way; the first says it all.
    causes = (why for name, why in play.failures.items() if ending.reason.startswith(f"{name} "))
    return _detailed(ending.reason, next(causes, None))


def _detailed(public: str, private: str | None) -> str:
    return public if not private or private in public else f"{public}: {private}"
