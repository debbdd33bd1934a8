"""The market of one period or one horizon of an agenda, and what the last horizon left it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from iso_server.history.ending import Ending
from iso_server.processes import process_class, process_name
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.errors import NotApplicable
from mechanisms.exchange import REVISION
from mechanisms.horizon.stack import Carried, Horizon
from mechanisms.interface import Feature
from mechanisms.model.market import Market, Period
from mechanisms.registry import rules_class

# For each feature: what it is, and what to use.
_ADVICE: Mapping[Feature, tuple[str, str]] = {
    "firms": ("firms", "network, a pool, nodal, uniform, pay-as-bid or vcg"),
    "links": (
        "a horizon, ramps, energy budgets or storage",
        "network with the guided process, nodal, uniform, pay-as-bid or vcg",
    ),
    "dc-lines": ("DC lines", "network with the guided process, nodal, pay-as-bid or vcg"),
    "lost-load": ("value_of_lost_load", "a built-in mechanism"),
    "commitment": (
        "optimal commitment",
        'nodal, uniform, zonal, pay-as-bid or sealed vcg, or commitment = "relaxed"',
    ),
    "reserves": ("reserves", "nodal, uniform, zonal, pay-as-bid or sealed vcg"),
}


def period_of(agenda: Agenda, period: int, dropped: Mapping[str, str]) -> Period:
    """A period with the plants of the dropped owners absent."""
    changes = agenda.periods[period]
    if not dropped:
        return changes
    gone = (party.id for party in agenda.market.participants if party.owner in dropped)
    return replace(changes, absent=(*changes.absent, *gone))


def market_of(agenda: Agenda, period: int, dropped: Mapping[str, str]) -> Market:
    return period_of(agenda, period, dropped).apply(agenda.market)


def with_bystanders(base: Market, market: Market, names: Iterable[str]) -> Market:
    """A period's market, and after its own participants, at 0 MW, those named that it lacks.

    A firm that has no plant there is stood for by its first.
    """
    lacking = set(names).difference(*((party.id, party.owner) for party in market.participants))
    added = []
    for party in base.participants if lacking else ():
        if party.id in lacking or party.owner in lacking:
            added.append(party.with_range(0.0, 0.0))
            lacking -= {party.id, party.owner}
    return replace(market, participants=(*market.participants, *added)) if added else market


def settled_market(agenda: Agenda, ending: Ending) -> Market:
    """The market in whose order an ending is, with any that only a design's charges bring in."""
    market = market_of(agenda, ending.period, ending.dropped)
    return with_bystanders(agenda.market, market, ending.participants[len(market.participants) :])


def horizon_periods(agenda: Agenda, first: int) -> range:
    return range(first, min(first + agenda.horizon, len(agenda.periods)))


def horizon_of(
    agenda: Agenda,
    first: int,
    dropped: Mapping[str, str] | None = None,
    earlier: Sequence[Ending] = (),
    revision: int = REVISION,
) -> Horizon:
    """The horizon that begins with period `first`, after the endings of the periods before it."""
    periods = horizon_periods(agenda, first)
    return Horizon(
        agenda.market,
        [period_of(agenda, period, dropped or {}) for period in periods],
        [agenda.periods[period].label or str(period + 1) for period in periods],
        carried_after(agenda, earlier[first - 1] if earlier and first else None),
        rules_class(agenda.market.mechanism).uses_lines,
        revision,
    )


def carried_after(agenda: Agenda, last: Ending | None) -> Carried:
    """A period that did not settle moves no energy, and leaves every ramp free."""
    if last is None:
        return Carried.at_start(agenda.market)
    ramped = (*agenda.linked_plants, *last.held_h)
    if last.outcome is None or not ramped:
        return Carried({}, last.levels_mwh)
    period = agenda.periods[last.period]

    def of_ramped(outputs_mw: Floats, absent: Sequence[str]) -> dict[str, float]:
        mw = dict(zip(last.participants, outputs_mw.tolist(), strict=True))
        return {name: mw.get(name, 0.0) for name in ramped if name not in absent}

    if not last.stages or last.stages[-1].interval is None:
        return Carried(of_ramped(last.outcome.mw, period.absent), last.levels_mwh, last.held_h)
    # The next day ahead goes on from this one's schedule, since it may not see real time.
    real_mw = of_ramped(last.stages[-1].mw, period.as_it_happened(-1).absent)
    return Carried(
        of_ramped(last.stages[0].mw, period.absent), last.levels_mwh, last.held_h, real_mw
    )


def check_features(agenda: Agenda) -> None:
    """Raise NotApplicable if the market has what its mechanism or process cannot take."""
    market, parties = agenda.market, agenda.market.participants
    present: dict[Feature, bool] = {
        "commitment": market.commitment == "optimal",
        "reserves": bool(market.reserves),
        "firms": any(party.firm for party in parties),
        "links": len(horizon_periods(agenda, 0)) > 1 or bool(agenda.linked_plants),
        "dc-lines": bool(market.dc_lines),
        "lost-load": market.value_of_lost_load is not None,
    }
    rules, process = rules_class(market.mechanism), process_name(market.mechanism, agenda.settings)
    for feature in (feature for feature, has in present.items() if has):
        what, use = _ADVICE[feature]
        if feature not in rules.features:
            raise NotApplicable(f"{market.mechanism} does not take {what}; use {use}")
        needs_offers = feature in ("commitment", "reserves") and process != "sealed"
        if needs_offers or (rules.uses_lines and feature in process_class(process).refuses):
            raise NotApplicable(f"the {process} process does not take {what}; use {use}")
