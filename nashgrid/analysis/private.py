"""A result with the true costs, which only the launcher knows."""

from collections.abc import Sequence
from dataclasses import replace

from iso_server.history.ending import Ending
from iso_server.market.horizons import period_of
from mechanisms.errors import InputError
from mechanisms.model.costs import Cost
from nashgrid.analysis.disclosure import Disclosures
from nashgrid.analysis.public import period_result, whole_result
from nashgrid.analysis.stages import planned_stage, without_real_time
from nashgrid.cycles import Cycle, shortest_cycle
from nashgrid.launch.play import Play
from nashgrid.result import Result, revised
from nashgrid.result_data import DEMAND_ID
from nashgrid.scenario import Scenario

_NOT_VERIFIED = (
    "nothing was verified, since the central model has no commitment or reserves: "
    "mip_gap bounds how far a schedule is from the best on the offers, and `audit` checks the rest"
)


def experiment_result(scenario: Scenario, play: Play, verify: bool) -> Result:
    """Raises InputError if the mechanism refused the market or a bid at the outset."""
    last = play.endings[-1]
    if last.bad_input and len(play.endings) == 1:
        raise InputError(f"{scenario.agenda.market.name}: {_reason(last, play)}")
    agenda, seen, periods = scenario.agenda, Disclosures(), list[Result]()
    for first in range(0, len(play.endings), agenda.horizon):
        endings = play.endings[first : first + agenda.horizon]
        found = [_result(scenario, ending, play, seen) for ending in endings]
        if verify and agenda.market.is_scheduled:
            found = [revised(r, notes=(*r.notes, _NOT_VERIFIED)) for r in found]
        elif verify and all(result.total_cost is not None for result in found):
            from nashgrid.verify.optimum import verifications

            costs, checked = [_true_costs(scenario, ending) for ending in endings], found
            if endings[0].stages:
                endings = [*map(planned_stage, endings)]
                plan = replace(scenario, agenda=without_real_time(agenda))
                checked = private_results(plan, Play(list(endings), {}))
            checks = verifications(agenda, [*play.endings[:first], *endings], costs, checked)
            if stages := play.endings[first].stages:
                told = (
                    f"this checks the {[s for s in stages if s.interval is None][-1].stage} stage"
                )
                checks = [replace(v, note="; ".join(filter(None, [told, v.note]))) for v in checks]
            found = [revised(r, verification=v) for r, v in zip(found, checks, strict=True)]
        periods += found
    cycle = _cycle(play.endings) if scenario.is_repeated else None
    return whole_result(agenda, periods, (str(cycle),) if cycle else ())


def private_results(scenario: Scenario, play: Play) -> list[Result]:
    """One for each of some periods' endings, while the session goes on."""
    return [_result(scenario, ending, play, Disclosures()) for ending in play.endings]


def _result(scenario: Scenario, ending: Ending, play: Play, seen: Disclosures) -> Result:
    costs = _true_costs(scenario, ending) if ending.status != "aborted" else None
    if ending.dropped or ending.status != "settled":
        ending = _with_private_reasons(scenario, ending, play)
    producers = scenario.producers if scenario.agenda.market.commitment == "optimal" else {}
    starts = {name: own.start_cost for name, own in producers.items()}
    try:
        return period_result(scenario.agenda, ending, costs, seen, scenario.warnings, starts)
    except (ArithmeticError, ValueError) as error:
        # A user's cost may fail where its producer never looked, such as at 0 MW.
        note = f"no costs or profits are shown, because a cost's value() failed: {error}"
        return period_result(scenario.agenda, ending, None, seen, (*scenario.warnings, note))


def _with_private_reasons(scenario: Scenario, ending: Ending, play: Play) -> Ending:
    dropped = {
        name: _detailed(why, play.failures.get(name)) for name, why in ending.dropped.items()
    }
    reason = _reason(ending, play)
    if ending.status == "infeasible" and scenario.case_dc_lines:
        reason += "; the case's DC lines are ignored, as in MATPOWER, unless --dc-lines is given"
    return replace(ending, reason=reason, dropped=dropped)


def _cycle(endings: Sequence[Ending]) -> Cycle | None:
    """What `find_cycle` would find, without making every play's rows."""
    plays = [dict[str, tuple[float, float]]() for _ in endings]
    for play, ending in zip(plays, endings, strict=True):
        if (outcome := ending.outcome) is not None:
            settled = zip(outcome.mw.tolist(), outcome.payment.tolist(), strict=True)
            play[DEMAND_ID] = outcome.demand_mw, outcome.demand_payment
            play.update(zip(ending.participants, settled, strict=True))
    return shortest_cycle([ending.status for ending in endings], plays)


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
