"""Every mechanism that applies to a market, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any, get_args

from iso_server.processes import process_name
from iso_server.settings import Settings
from mechanisms.errors import Infeasible, InputError, NoEquilibrium, some
from mechanisms.model.market import Pricing
from mechanisms.registry import check_name, mechanism_names, rules_class
from mechanisms.sealed.auction import SealedBid
from mechanisms.sealed.bayesian.rules import Bayesian
from nashgrid.api import Source
from nashgrid.studies.compare_rows import Candidate, joined, ranked
from nashgrid.studies.conduct import Conduct, Drafts
from nashgrid.studies.measures.caveats import Caveat, assumptions, cap_note
from nashgrid.studies.measures.market_power import MarketPower, market_power
from nashgrid.studies.measures.welfare import (
    FirstBest,
    bought_by_bus,
    competitive,
    demand_as_loads,
    ignores_lines,
    mean,
    optimum,
)
from nashgrid.studies.moves import HONEST, Move
from nashgrid.studies.options import DemandOption, PriorOption, load_for_study
from nashgrid.studies.results import Comparison, Row
from nashgrid.studies.search import budget
from nashgrid.studies.search.equilibrium import UNDERCUT
from nashgrid.studies.search.expected import expectation, without_priors
from nashgrid.studies.study_market import StudyMarket
from nashgrid.studies.workers.pool import Workers

# The rows of `zonal`, by their rule of redispatch.
_ZONAL = {"as-offered": "zonal", "market": "zonal-market"}
NETWORK_LOADS = "network-loads"
# The first of these that is compared gets a row for each pricing rule.
_PRICED = ("nodal", "uniform", "zonal")
_EXPECTATION_DRAWS = 256
_NO_ROW = "no mechanism was played in all these periods"


def compare(
    source: Source,
    *,
    mechanism: str | Sequence[str] | None = None,
    bid_cap: float | None = None,
    prior: PriorOption = None,
    demand: DemandOption = None,
    max_markup: float | None = None,
    refine: int = 1,
    sessions: int | None = None,
    period: str | int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Comparison:
    """Play a market under each mechanism, honestly and strategically, under one bid cap.

    `mechanism` names one or several, and by default all. `sessions` bounds the clearings in each
    mechanism's search; by default it follows the market's size. `process` applies to the
    mechanisms that have it. The other arguments are as for `probe`.
    """
    conduct = Conduct(workers, scheduler, progress, out, time_limit)
    if sessions is not None and sessions < 1:
        raise InputError(f"sessions must be at least 1, not {sessions}")
    process = options.pop("process", None)
    scenario = load_for_study(source, prior, demand, bid_cap, options)
    whole = replace(StudyMarket.of(scenario, period, max_markup, refine), deadline=conduct.deadline)
    names = _with_zonal_rows(_names(mechanism), options.get("redispatch"))
    parts = [*map(_Part, replace(whole, players=frozenset(whole.owners)).parts())]
    _studies(whole, names, process, options)  # Refuses a bad choice before any work.

    def drafts(pool: Workers) -> Drafts[Comparison]:
        done: list[_Part] = []
        yield lambda: _joined(whole, done or parts[:1])
        for part in parts:
            studies = _studies(part.study, names, process, options)
            part.compare(studies, demand is not None, sessions, pool, len(parts) == 1)
            done.append(part)

    return conduct.carry_out(drafts)


def _joined(study: StudyMarket, done: "list[_Part]") -> Comparison:
    parts, hours = [part.study for part in done], [part.study.hours for part in done]
    keyed = [{(r.mechanism, r.play): r for own in p.rows.values() for r in own} for p in done]
    rows = [
        joined([own[key] for own in keyed], parts) if len(done) > 1 else row
        for key, row in keyed[0].items()
        if all(key in own for own in keyed)
    ]
    refused = {name: why for part in done[::-1] for name, why in part.refused.items()}
    notes = [*study.notes, *(note for part in done for note in part.notes)]
    if own := [name for name in study.owners if study.strategy(name) != HONEST]:
        notes.append(f"the scenario's own strategies, of {some(own)}, are set aside")
    ending = min(
        rows, key=_precedence, default=Row(mechanism="", play="", status="aborted", reason=_NO_ROW)
    )
    powers = (each.market_power for each in done if each.market_power)
    return Comparison(
        *(ending.status, study.market.name, study.label, study.market.seed, ending.reason),
        optimal_cost=mean([each.optimal_cost for each in done], hours),
        rows=tuple(ranked(rows, study.market.value_of_lost_load)),
        not_applicable=refused,
        method=_method(study.refine),
        notes=tuple(dict.fromkeys([*notes, *_search_notes(study, rows)])),
        market_power=max(powers, key=lambda power: power.load_mw, default=None),
        **assumptions(study, [period for part in parts for period in part.periods]),
    )


def _names(mechanism: str | Sequence[str] | None) -> list[str]:
    if mechanism is None:
        return mechanism_names()
    given = mechanism.split(",") if isinstance(mechanism, str) else mechanism
    names = list(dict.fromkeys(name.strip() for name in given))
    for name in names or [""]:
        check_name({NETWORK_LOADS: "network", _ZONAL["market"]: "zonal"}.get(name, name))
    return names


def _with_zonal_rows(names: Sequence[str], redispatch: str | None) -> list[str]:
    """`zonal` stands for both its designs, unless one is chosen."""
    rows = [row for rule, row in _ZONAL.items() if redispatch in (None, rule)]
    return [row for name in names for row in (rows if name == "zonal" else [name])]


def _studies(
    given: StudyMarket, names: Sequence[str], process: str | None, chosen: Mapping[str, Any]
) -> dict[str, StudyMarket]:
    """A rent rule or a pricing rule that is not `chosen` gets a row for each of its values."""
    choices: dict[str, dict[str, str]] = {}
    priced = None
    if given.market.commitment == "optimal" and chosen.get("pricing") is None:
        priced = next((name for name in _PRICED if name in names), None)
    for name in names:
        choices[name] = {"mechanism": name}
        if name == "network" and chosen.get("rent") is None:
            choices[name]["rent"] = "watchers"
        if name == NETWORK_LOADS or "rent" in choices[name]:
            choices[NETWORK_LOADS] = {"mechanism": "network", "rent": "loads"}
        for rule in get_args(Pricing) if name == priced else ():
            row = name if rule == "marginal" else f"{name}-{rule}"
            choices[row] = {"mechanism": name, "pricing": rule}
    for rule, row in _ZONAL.items():
        if row in choices:
            choices[row] |= {"mechanism": "zonal", "redispatch": rule}
    if process is not None:
        takers = [own for own in choices.values() if _has_process(own["mechanism"], process)]
        if not takers:
            first = next(iter(choices.values()))["mechanism"]
            process_name(first, Settings(process=process))  # Raises, in the words of a run.
        for own in takers:
            own["process"] = process
    honest = replace(given, players=frozenset(given.owners))
    return {name: honest.with_options(**own) for name, own in choices.items()}


def _has_process(mechanism: str, process: str) -> bool:
    try:
        return process in rules_class(mechanism).processes
    except InputError:  # A package that fails to load is listed as not applicable.
        return False


@dataclass
class _Part:
    """What has been found so far in one part of the run."""

    study: StudyMarket
    optimal_cost: float | None = None
    market_power: MarketPower | None = None
    rows: dict[str, list[Row]] = field(default_factory=dict)
    # By mechanism, why it does not apply.
    refused: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def compare(
        self,
        studies: dict[str, StudyMarket],
        fix_demand: bool,
        sessions: int | None,
        workers: Workers,
        with_priors: bool,
    ) -> None:
        given, notes = self.study, self.notes
        [found] = workers.map([partial(optimum, given)], "the optimum")
        best = found if isinstance(found, FirstBest) else None
        self.optimal_cost = best.cost if best else None
        tasks = [partial(_design, name, study, best, fix_demand) for name, study in studies.items()]
        tried = dict(zip(studies, workers.map(tasks, "honest"), strict=True))
        self.refused = {name: why for name, why in tried.items() if isinstance(why, str)}
        designs = [design for design in tried.values() if isinstance(design, Candidate)]
        if not designs:
            reasons = dict.fromkeys(self.refused.values())
            raise InputError(f"{given.market.name}: {'; '.join(reasons)}")
        for design, row in zip(
            designs, workers.map([d.honest_row for d in designs], "honest"), strict=True
        ):
            self.rows[design.name] = [row]

        notes += workers.map([partial(cap_note, given)], "the cap")[0]
        if best is None:
            notes.append(f"welfare lost is unknown, since the true costs have no optimum: {found}")
        self.market_power = power = market_power(given, best.result, workers) if best else None
        if power and power.pivotal:
            lost_load = frozenset[Caveat](["lost load"])
            designs = [
                replace(d, rests_on=d.rests_on | lost_load) if d.honest.mechanism == "vcg" else d
                for d in designs
            ]
        for k, rows in workers.each([partial(d.rows, sessions) for d in designs], "best replies"):
            self.rows[designs[k].name] = rows
        for design in designs:
            rows = self.rows[design.name]
            if with_priors:
                rows[0] = _with_expected_gain(design, rows, notes, workers)
            notes += _design_notes(design, given)


def _design(
    name: str, study: StudyMarket, best: FirstBest | None, fix_demand: bool
) -> Candidate | str:
    """With its honest session played, or else why the mechanism does not apply."""
    found = _played(name, study, best)
    if isinstance(found, Candidate) or not fix_demand or best is None or study.is_linked:
        return found
    bought = bought_by_bus(study.market, best.result)
    loads = demand_as_loads({bus: share * mw for bus, (share, mw) in bought.items()})
    lost = best.result.shed_mw * (study.market.value_of_lost_load or 0.0)
    fixed = study.with_market(demand=None).with_loads(loads)
    again = _played(name, fixed, replace(best, welfare=-best.cost - lost))
    if isinstance(again, Candidate):
        return replace(again, rests_on=frozenset(["fixed demand"]))
    return again if "demand curve" in found else found


def _played(name: str, study: StudyMarket, best: FirstBest | None) -> Candidate | str:
    market = study.scenario.agenda.market
    if market.mechanism == "zonal" and not (market.grid.lines or market.dc_lines):
        return "with no lines, nothing is redispatched; see uniform"
    if name == "cournot" and study.market.demand:
        # Its seat can only guess at the rivals, so price-taking outputs are worked out for it.
        mw = competitive(study, "uniform").dispatch_mw
        outputs = {plant: Move("output", mw[plant]) for plant in study.plants if plant in mw}
        study = replace(study, honest_moves=outputs)
    try:
        if issubclass(rules_class(study.market.mechanism), Bayesian):
            study = study.with_auction(draws=budget.study_draws(study))
        return Candidate(name, study, study.play(study.strategies({})), best)
    except InputError as error:
        return str(error).removeprefix(f"{study.market.name}: ")


def _with_expected_gain(
    design: Candidate, rows: Sequence[Row], notes: list[str], workers: Workers
) -> Row:
    """The most that a lone plant that knows only the priors expects from claiming another cost."""
    study, rules = design.study, rules_class(design.honest.mechanism)
    if len(rows) < 2 or not issubclass(rules, SealedBid) or not budget.has_quick_draws(study):
        return rows[0]
    if without_priors(study) and not issubclass(rules, Bayesian):
        return rows[0]
    study = study.with_auction(draws=min(budget.study_draws(study), _EXPECTATION_DRAWS))
    lone = [name for name in rows[1].players if name in study.plants]
    try:
        found = [expectation(study, name, workers, 13, 1) for name in lone]
    except (InputError, Infeasible, NoEquilibrium) as error:
        notes.append(f"{design.name} has no expected gain: {error}")
        return rows[0]
    gains = [(each.gain, each.gain_error) for each in found if each.gain is not None]
    gain, error_size = max(gains, default=(None, None))
    return replace(rows[0], expected_gain=gain, expected_gain_error=error_size)


def _precedence(row: Row) -> int:
    """Which row speaks for the whole. Ignoring the lines does not make a grid feasible."""
    if row.status == "settled":
        return 2 if row.ignores_lines else 0
    return 1 if row.status == "infeasible" else 3


def _design_notes(design: Candidate, given: StudyMarket) -> list[str]:
    study, honest = design.study, design.honest
    # The mark in the table says all that a mechanism's note on the lines would.
    own = [] if ignores_lines(study, honest) else [n for n in honest.notes if n not in given.notes]
    if study.market.auction.physics == "transport" and honest.mechanism == "network":
        own.append("it keeps to DC physics, while the optimum uses the scenario's transport")
    notes = [f"{design.name}: {note}" for note in own]
    if budget.is_sampled(honest):
        notes += budget.draws_note(study.with_auction(draws=given.market.auction.draws))
    return notes


def _search_notes(given: StudyMarket, rows: Sequence[Row]) -> list[str]:
    owners = given.owners
    searched: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        if row.play == "strategic" and len(row.players) < len(owners):
            searched.setdefault(row.players, []).append(row.mechanism)
    notes = [
        f"the search is bounded: under {some(names, 12)} the players are the {len(players)} "
        f"largest of {len(owners)} ({some(players)}), and the rest stay honest; "
        "--sessions widens it"
        for players, names in searched.items()
    ]
    if cut := [row.mechanism for row in rows if row.steps and row.ending == "unfinished"]:
        notes.append(
            f"under {', '.join(cut)} the search ran out of sessions, and its row is the mean of "
            "the later half of the play; --sessions allows more"
        )
    return notes


def _method(refine: int) -> str:
    return (
        "Strategic means best replies. From honest play, each owner in turn takes the bid that "
        "gives it the most true profit against the others' standing bids, with no claim over the "
        "bid cap. Play is at rest when no best reply gains more than the amount shown. If it "
        "repeats, the row is the mean of the cycle, in which a player that undercuts gives up "
        f"about {100 * UNDERCUT / refine:.3g}% of its margin. Best gain is the most that one "
        "owner gains while all the others are honest. Each row is played as real sessions. There "
        "may be other equilibria than the one that this play reaches."
    )
