"""Find the bids that leave a market with no dispatch, by leaving out part of their range.

An offer may leave out its plant's idle output, as a self-schedule does. That is legal as long as
the market can take it. Were it not refused otherwise, one bidder could void any horizon unnamed.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from mechanisms.errors import Infeasible, NotApplicable, Spoiled, some
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market
from mechanisms.sealed import bids

# Given an offer for each bidder, it raises Infeasible or NotApplicable if they do not settle.
_Solver: TypeAlias = Callable[[Sequence[Curve]], object]


def refuse_spoilers(
    market: Market, offers: Sequence[Curve], solve: _Solver, whole_range: bool = False
) -> None:
    """For offers with no dispatch. Raises Spoiled if there is one once they all reach idle, or
    with `whole_range`, once they cover their plants' ranges.

    Owners then get their own offers back one by one, from the least that they left out.
    """
    offered = dict(zip(market.choosers, offers, strict=True))
    relaxed, left_out_mwh = dict(offered), defaultdict[str, float](float)
    for n, offer in offered.items():
        party = market.participants[n]
        idle_mw = party.idle_mw
        low, high = (party.min_mw, party.max_mw) if whole_range else (idle_mw, idle_mw)
        if mw := max(offer.mw[0] - low, 0.0) + max(high - offer.mw[-1], 0.0):
            relaxed[n] = bids.extended(offer, low, high)
            left_out_mwh[party.owner] += market.hours[party.period] * mw
    if not left_out_mwh or not _clears(solve, relaxed):
        return
    reasons = {}
    for owner, mwh in sorted(left_out_mwh.items(), key=lambda pair: pair[1]):
        restored = relaxed | {n: offered[n] for n in market.players[owner]}
        if _clears(solve, restored):
            relaxed = restored
            continue
        # An owner reads its own reason, so this names no bus or load.
        fault = f"insists on trading {mwh:.6g} MWh more than it must"
        if whole_range:
            fault = f"leaves out {mwh:.6g} MWh of its range"
        reasons[owner] = f"was refused: its offer {fault}, which leaves the market with no dispatch"
    if reasons:
        raise Spoiled(reasons)


def withheld(market: Market, offers: Sequence[Curve], bid_cap: float) -> str:
    """For the end of a failure's reason: who offered less than its capacity, if anyone did."""
    by_period, owners = [0.0] * len(market.hours), dict[str, None]()
    for n, offer in zip(market.choosers, offers, strict=True):
        if (party := market.participants[n]).max_mw > offer.mw[-1]:
            by_period[party.period] += party.max_mw - offer.mw[-1]
            owners[party.owner] = None
    if not owners:
        return ""
    return (
        f"; {max(by_period):.6g} MW of capacity was not offered "
        f"(the bid cap is {bid_cap:g} $/MWh), by {some(list(owners))}"
    )


def _clears(solve: _Solver, offers: Mapping[int, Curve]) -> bool:
    try:
        solve(list(offers.values()))
    except (Infeasible, NotApplicable):
        return False
    return True
