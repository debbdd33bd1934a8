"""Find the bids that leave a market with no dispatch, by insisting on output that it cannot take.

An offer may leave out its plant's idle output, as a self-schedule does. That is legal as long as
the market can take it. Were it not refused otherwise, one bidder could void any horizon unnamed.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from mechanisms.errors import Infeasible, Spoiled
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market

# Given an offer for each bidder, it raises Infeasible if they have no dispatch.
_Solver: TypeAlias = Callable[[Sequence[Curve]], object]


def refuse_spoilers(market: Market, offers: Sequence[Curve], solve: _Solver) -> None:
    """For offers with no dispatch. Raises Spoiled if there is one once they all reach idle.

    Owners then get their own offers back one by one, from the least that they force on the market.
    """
    offered = dict(zip(market.choosers, offers, strict=True))
    relaxed, forced_mwh = dict(offered), dict[int, float]()
    for n, offer in offered.items():
        party = market.participants[n]
        idle_mw = min(max(0.0, party.min_mw), party.max_mw)
        if offer.mw[0] > idle_mw:
            relaxed[n] = Curve((idle_mw, *offer.mw), (offer.price[0], *offer.price))
        elif offer.mw[-1] < idle_mw:
            relaxed[n] = Curve((*offer.mw, idle_mw), (*offer.price, offer.price[-1]))
        else:
            continue
        forced_mwh[n] = market.hours[party.period] * min(abs(mw - idle_mw) for mw in offer.mw)
    if not forced_mwh or not _clears(solve, relaxed):
        return
    by_owner = defaultdict[str, float](float)
    for n, mwh in forced_mwh.items():
        by_owner[market.participants[n].owner] += mwh
    reasons = {}
    for owner in sorted(by_owner, key=by_owner.__getitem__):
        restored = relaxed | {n: offered[n] for n in market.players[owner]}
        if _clears(solve, restored):
            relaxed = restored
        else:
            # An owner reads its own reason, so this names no bus or load.
            reasons[owner] = (
                f"was refused: its offer insists on trading {by_owner[owner]:.6g} MWh more than it "
                "must, which leaves the market with no dispatch"
            )
    if reasons:
        raise Spoiled(reasons)


def _clears(solve: _Solver, offers: Mapping[int, Curve]) -> bool:
    try:
        solve(list(offers.values()))
    except Infeasible:
        return False
    return True
