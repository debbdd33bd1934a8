"""The two parts that an offer has besides its energy curve when the ISO decides who runs.

A plant that is on asks its no-load price plus the area under its curve from 0 MW, and for each
start the price that goes with its time off. A plant that is off asks nothing.
"""

from dataclasses import replace
from itertools import pairwise

from mechanisms.arrays import Fields, floats, scalar
from mechanisms.errors import BadMessage
from mechanisms.exchange import MAX_START_STEPS, CommitmentOffer, Message, asks_three_parts, is_on
from mechanisms.model.costs import Supply
from mechanisms.model.market import Market
from mechanisms.sealed import bids

# A start may ask what the plant would earn in this many hours at its capacity and the bid cap.
START_CAP_H = 24.0


def offer_caps(market: Market, bid_cap: float) -> dict[int, Fields]:
    """The terms that ask for three parts and bound them, for each plant that only sells."""
    if market.commitment != "optimal":
        return {}
    parties = market.participants
    # One that may buy in any period is never switched off, so it may not charge for being on.
    buyers = {p.id for p in parties if (p.min_mw < 0 or p.storage) and p.kind != "dc-line"}
    plants = [n for n in market.choosers if parties[n].id not in buyers]
    capacity_mw: dict[str, float] = {}
    for party in (parties[n] for n in plants):
        capacity_mw[party.id] = max(capacity_mw.get(party.id, 1.0), party.max_mw)
    caps = {
        name: {"no_load_cap": floats(bid_cap * mw), "start_cap": floats(START_CAP_H * bid_cap * mw)}
        for name, mw in capacity_mw.items()
    }
    return {n: caps[parties[n].id] for n in plants}


def check_parts(offer: CommitmentOffer | None, terms: Fields) -> None:
    """Raise BadMessage unless the no-load and start parts are there, and within their caps."""
    if offer is None:
        raise BadMessage("the ISO decides who runs, so an offer needs a no-load and a start part")
    advice = "the scenario's bid_cap sets that"
    if not abs(offer.no_load) <= (cap := scalar(terms, "no_load_cap")):
        raise BadMessage(f"the no-load offer of {offer.no_load:g} $/h is beyond ±{cap:g}; {advice}")
    if len(offer.start_cost) > MAX_START_STEPS:
        raise BadMessage(f"a start offer has at most {MAX_START_STEPS} steps")
    cap = scalar(terms, "start_cap")
    for off_h, price in offer.start_cost:
        if not 0 <= price <= cap:
            raise BadMessage(f"the start offer of {price:g} $ is outside 0 to {cap:g}; {advice}")
        if not 0 <= off_h <= 1e9:
            raise BadMessage(f"a start offer's hours off run from 0 to 1e9, not {off_h:g}")
    for (hot_h, hot), (cold_h, cold) in pairwise(offer.start_cost):
        if cold_h <= hot_h or cold < hot:
            raise BadMessage("a start offer's hours off must rise, and its prices must not fall")


def completed(posed: Supply, true: Supply, terms: Fields) -> Supply:
    """A pose with both parts named, the true start cost standing in for one that it left out.

    A bent part stops at its cap. A true cost beyond the cap does not, so that its owner is told.
    """
    if not asks_three_parts(terms):
        return posed
    true_starts = true.start_cost or ()
    starts = true_starts if posed.start_cost is None else posed.start_cost
    most = max([scalar(terms, "start_cap"), *(price for _, price in true_starts)])
    cap = max(scalar(terms, "no_load_cap"), abs(true.no_load_cost()))
    return replace(
        posed,
        start_cost=tuple((float(off_h), float(min(price, most))) for off_h, price in starts),
        no_load=float(min(max(posed.no_load_cost(), -cap), cap)),
    )


def offered_cost(message: Message, view: Fields, hours: float) -> float:
    """The $/h that an offer asks for the award in a settled view, a start spread over `hours`."""
    if not is_on(view):
        return 0.0
    asked = bids.asked(bids.as_offer(message), scalar(view, "mw"))
    if (parts := message.commitment) is None:
        return asked
    start = parts.start(scalar(view, "off_h")) if "off_h" in view else 0.0
    return asked + parts.no_load + start / hours
