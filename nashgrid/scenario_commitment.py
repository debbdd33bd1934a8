"""What a scenario's choice of commitment makes of its plants, and which keys it leaves unused."""

from collections.abc import Mapping
from dataclasses import replace

from iso_server.settings import Agenda
from mechanisms.errors import some
from mechanisms.model.assets.plant import COMMITMENT_KEYS, Participant
from mechanisms.model.costs import Polynomial
from producer_client.producer import Producer


def with_blocks(agenda: Agenda, producers: Mapping[str, Producer]) -> Agenda:
    """Mark the plants that have one output, in some period or in all, and yet may be off.

    The ISO plays any other fixed output, such as a rooftop's or a river's. It cannot tell the two
    apart by their costs, so a block says `must_run = false` in its market.
    """
    market = agenda.market
    if market.commitment != "optimal":
        return agenda
    periods = (period.ranges_mw.items() for period in agenda.periods)
    pinned = {name for ranges in periods for name, (low, high) in ranges if 0 < low == high}

    def is_block(party: Participant) -> bool:
        own, is_fixed = producers.get(party.id), party.is_fixed and party.max_mw > 0
        if party.must_run is not None or party.storage or not (is_fixed or party.id in pinned):
            return False
        if own is not None and (own.start_cost or (is_fixed and not _is_free(own))):
            return True
        return any(getattr(party, key) for key in COMMITMENT_KEYS)

    parties = tuple(replace(p, must_run=False) if is_block(p) else p for p in market.participants)
    return replace(agenda, market=replace(market, participants=parties))


def unused_warnings(agenda: Agenda, producers: Mapping[str, Producer]) -> tuple[str, ...]:
    """The keys that are set, and that only an optimal commitment would use."""
    market = agenda.market
    if market.commitment == "optimal":
        return ()
    holders = {"start_cost": [name for name, own in producers.items() if own.start_cost]}
    for key in COMMITMENT_KEYS:
        holders[key] = [party.id for party in market.participants if getattr(party, key)]
    unused = [f"the {key} of {some(names, 3)}" for key, names in holders.items() if names]
    unused += ["pricing"] * (market.pricing != "marginal")
    unused += [
        key for key in ("mip_gap", "time_limit_s") if getattr(market.auction, key) is not None
    ]
    advice = 'not used unless commitment = "optimal" (--commitment optimal)'
    return (f"{advice}: {'; '.join(unused)}",) if unused else ()


def _is_free(plant: Producer) -> bool:
    return isinstance(plant.cost, Polynomial) and not any(plant.cost.coefficients)
