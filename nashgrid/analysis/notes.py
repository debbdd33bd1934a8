"""What a reader of a period's result should be told, and what changed as the period began."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from iso_server.history.ending import RULE_REFUSED, Ending
from iso_server.settings import Agenda
from mechanisms.arrays import Floats
from mechanisms.errors import some
from mechanisms.interface import Outcome
from mechanisms.model.market import Market, Period, RentRule
from nashgrid.result_data import OverloadedLine

# Of the largest output, and of the largest payment.
_NOTHING = 1e-5
# $/h. In a period with no trade, every payment is round-off.
_LEAST_MONEY = 1e-6
# More who join or leave at once are counted, so that they do not bury an outage.
_MOST_NAMED = 3
_MOST_OVERLOADS = 20

# By participant, in $/h: its true cost, and that of making nothing if it could choose to.
Incurred: TypeAlias = Mapping[str, tuple[float, float | None]]


def rent_rule(market: Market) -> RentRule | None:
    return (market.rent or "watchers") if market.mechanism == "network" else None


def overloaded_lines(market: Market, ending: Ending) -> tuple[OverloadedLine, ...]:
    found = []
    for line in market.grid.lines if ending.overloads_mw else ():
        if (mw := ending.overloads_mw.get(line.id)) is not None:
            limit_mw = line.limit_mw if abs(mw) > line.limit_mw else None
            found.append(OverloadedLine(line.id, line.from_bus, line.to_bus, mw, limit_mw))
    return tuple(found)


def notes(
    market: Market, ending: Ending, outcome: Outcome, incurred: Incurred, shed_mw: float
) -> Iterator[str]:
    if overloads := [*map(_overload, overloaded_lines(market, ending))]:
        yield f"the grid cannot carry this schedule: {some(overloads, _MOST_OVERLOADS)}"
    if not outcome.unique_prices:
        by_path = ending.process == "local" or RULE_REFUSED in ending.notes
        which = "depend on the path" if by_path else "follow the price rule"
        yield f"the prices are not unique: others clear this dispatch too, and these {which}"
    if shed_mw:
        price = market.value_of_lost_load
        yield f"{shed_mw:,.6g} MW of load is shed, at its value of {price:,.6g} $/MWh"
    may_burn = ending.discharge_mw or ending.dc_flows
    if may_burn and (burning := list(_burning(market, ending, outcome))):
        yield f"{some(burning)} runs both ways at once, burning power that is worth nothing or less"
    if rent_rule(market) == "watchers":
        yield from _rent_notes(market, outcome, incurred)


def run_notes(agenda: Agenda) -> Iterator[str]:
    """Those on a whole script."""
    market, parties = agenda.market, agenda.market.participants
    if market.mechanism != "vcg" or len(agenda.periods) <= agenda.horizon:
        return
    ramped = {name for period in agenda.periods for name in period.ramps_mw_per_h}
    carriers = [
        party.id
        for party in parties
        if party.storage or party.id in ramped or min(party.ramps_mw_per_h) < math.inf
    ]
    carried = [f"the output or level of {some(carriers)}"] * bool(carriers)
    carried += ["which plants are on"] * (market.commitment == "optimal")
    if carried:
        yield (
            f"each horizon carries into the next {' and '.join(carried)}, but a pivot sees one "
            "horizon only, so a lie in one can pay in a later one; honesty is best only with "
            f"horizon = {len(agenda.periods)}"
        )


def events(agenda: Agenda, period: int) -> tuple[str, ...]:
    now, before = agenda.periods[period], agenda.periods[period - 1] if period else Period()
    changes = [f"line {line} is out" for line in now.lines_out if line not in before.lines_out]
    changes += [f"line {line} is back" for line in before.lines_out if line not in now.lines_out]
    for line in {**before.line_limits_mw, **now.line_limits_mw}:
        if (limit_mw := now.line_limits_mw.get(line)) != before.line_limits_mw.get(line):
            what = "has its usual limit" if limit_mw is None else f"is limited to {limit_mw:g} MW"
            changes.append(f"line {line} {what}")
    if period and now.absent != before.absent:
        was, is_absent = set(before.absent), set(now.absent)
        changes += _moves([name for name in now.absent if name not in was], "leave")
        changes += _moves([name for name in before.absent if name not in is_absent], "join")
    return (*changes, *now.events)


def _overload(line: OverloadedLine) -> str:
    limit = "its angle limit" if line.limit_mw is None else f"a limit of {line.limit_mw:,.6g}"
    return f"line {line.id} takes {abs(line.mw):,.6g} MW against {limit}"


def _moves(names: list[str], verb: str) -> list[str]:
    if len(names) > _MOST_NAMED:
        return [f"{len(names):,} participants {verb}"]
    return [f"{name} {verb}s" for name in names]


def _burning(market: Market, ending: Ending, outcome: Outcome) -> Iterator[str]:
    noise_mw = _noise(outcome.mw)
    for party, mw in zip(market.participants, outcome.mw.tolist(), strict=True):
        if (store := party.storage) and store.charge_efficiency * store.discharge_efficiency < 1:
            out_mw = ending.discharge_mw.get(party.id, 0.0)
            if min(out_mw, out_mw - mw) > noise_mw:
                yield party.id
    for line in market.dc_lines:
        if (flow := ending.dc_flows.get(line.id)) and line.loss_share:
            sent_mw = flow.mw if flow.mw > 0 else flow.loss_mw - flow.mw
            if flow.loss_mw / line.loss_share - sent_mw > noise_mw:
                yield f"DC line {line.id}"


def _rent_notes(market: Market, outcome: Outcome, incurred: Incurred) -> Iterator[str]:
    noise_mw, noise = _noise(outcome.mw), max(_noise(outcome.payment), _LEAST_MONEY)
    mw, payment, prices = outcome.mw.tolist(), outcome.payment.tolist(), outcome.bus_price.tolist()
    idle_rent, surplus = dict[str, float](), defaultdict[str, float](float)
    for n in market.choosers:
        party, is_idle = market.participants[n], abs(mw[n]) <= noise_mw
        rent = payment[n] - prices[market.grid.bus_index[party.bus]] * mw[n]
        if is_idle and rent > noise:
            idle_rent[party.id] = rent
        cost, idle_cost = incurred.get(party.id, (0.0, None))
        # The ISO knows no cost, but an idle plant's surplus is its payment.
        own = payment[n] * is_idle if idle_cost is None else payment[n] - cost + idle_cost
        # A linked plant may rightly lose in one period what it makes up in another.
        surplus[party.owner] += math.nan if party.is_linked else own
    losing = [owner for owner, own in surplus.items() if own < -noise]
    advice = 'with rent = "loads" (--rent loads) each is paid only its bus price times its MW'
    if idle_rent:
        names, total = some([*idle_rent]), sum(idle_rent.values())
        yield f"{total:,.2f} $/h of rent goes to parties that are idle ({names}); {advice}"
    if losing:
        yield f"{some(losing)} could stay out, yet loses money; {advice}"


def _noise(values: Floats) -> float:
    return _NOTHING * float(abs(values).max(initial=0.0))
