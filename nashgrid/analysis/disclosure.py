"""What the answers have shown of each cost, beside what the outcomes show anyway."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from iso_server.history.ending import Ending, ShownPoint
from mechanisms.exchange import stated_gain
from mechanisms.model.assets.plant import Participant
from mechanisms.model.exposure import PINNED, Exposure
from mechanisms.model.market import Market
from nashgrid.result_data import Disclosure

# An outcome within this share of its range from a bound is at the bound.
_AT_BOUND = 1e-6


class Disclosures:
    """Adds up over the periods of a session, which it must be given in order."""

    def __init__(self) -> None:
        self._by_answers = defaultdict[str, Exposure](Exposure)
        self._by_outcomes = defaultdict[str, Exposure](Exposure)

    def after(self, market: Market, ending: Ending) -> tuple[Disclosure, ...]:
        entries, outcome = [], ending.outcome
        if not ending.disclosed:
            return ()
        buses = market.grid.bus_index
        for n, party in enumerate(market.participants):
            if (points := ending.disclosed.get(party.id)) is None:
                continue
            low, high = _range_mw(party)
            answers, outcomes = self._by_answers[party.id], self._by_outcomes[party.id]
            for point in points:
                answers.add(*point, low, high)
            for mw, price, wants in ending.directions.get(party.id, ()):
                answers.add(mw, price, low, high, wants)
            differences = len(ending.differences.get(party.id, ()))
            answers.is_exposed |= bool(differences)
            if outcome is not None and not outcomes.is_exposed:
                mw = ending.discharge_mw.get(party.id, outcome.mw.item(n))
                near_mw = _AT_BOUND * (high - low)
                price = outcome.bus_price.item(buses[party.bus])
                outcomes.add(mw, price, low + near_mw, high - near_mw)
                if not answers.is_exposed and (stated := (ending.gains or {}).get(party.owner)):
                    answers.is_exposed = _gain_shows_cost(*stated, mw, price, low, high)
            by_outcome = outcomes.is_exposed
            entry = _entry(party, points, answers.is_exposed or by_outcome, by_outcome)
            entries.append(replace(entry, cost_differences=differences) if differences else entry)
        return tuple(entries)


def _gain_shows_cost(
    gain: float, allowed_gain: float, mw: float, price: float, low_mw: float, high_mw: float
) -> bool:
    """Clients before revision 2 confirm with their exact bound on gain.

    It holds (price − cost) × the plant's distance from its nearest bound, and all else is public.
    """
    if not gain or gain == stated_gain(gain, allowed_gain) or not low_mw < mw < high_mw:
        return False
    end_mw = min(low_mw, high_mw, key=lambda end: abs(end - mw))
    round_off = 4 * (math.ulp(gain) + math.ulp(price * end_mw))
    return round_off < PINNED * abs(price * (end_mw - mw))


def _range_mw(party: Participant) -> tuple[float, float]:
    """The range over which it has a private cost."""
    return max(party.min_mw, 0.0) if party.storage else party.min_mw, party.max_mw


def _entry(
    party: Participant, points: Sequence[ShownPoint], exposed: bool, by_outcome: bool
) -> Disclosure:
    low, high = _range_mw(party)
    inside = sorted([(mw, price) for mw, price in points if low < mw < high])
    share = (inside[-1][0] - inside[0][0]) / (high - low) if inside else 0.0
    floors = [price for mw, price in points if mw <= low]
    ceilings = [price for mw, price in points if mw >= high]
    floor, ceiling = max(floors) if floors else None, min(ceilings) if ceilings else None
    return Disclosure(party.id, tuple(inside), share, floor, ceiling, 0, exposed, by_outcome)
