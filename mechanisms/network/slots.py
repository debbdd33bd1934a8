"""A profile read by slot. On a large grid one array by slot takes hundreds of MB."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Fields, Floats, Ints
from mechanisms.exchange import Message
from mechanisms.interface import Profile, Views
from mechanisms.network.rings import Rings


class SlotProfile(NamedTuple):
    """A profile's messages, and the same numbers as two arrays by slot."""

    messages: tuple[Message, ...]
    proposals: Floats
    ring_prices: Floats

    @classmethod
    def of_messages(cls, profile: Profile) -> "SlotProfile":
        proposals = np.concatenate([message.quantities for message in profile])
        return cls(tuple(profile), proposals, np.concatenate([own.prices for own in profile]))

    @classmethod
    def of_arrays(
        cls, rings: Rings, choosers: Sequence[int], proposals: Floats, ring_prices: Floats
    ) -> "SlotProfile":
        messages = [Message(proposals[a:b], ring_prices[a:b]) for a, b in pairwise(rings.cuts)]
        for n in choosers:
            # A chooser's message outlives its round, and must not keep the whole arrays alive.
            messages[n] = Message(messages[n].quantities.copy(), messages[n].prices.copy())
        return cls(tuple(messages), proposals, ring_prices)


def views_at_once(rings: Rings, profile: SlotProfile) -> Views:
    """For a small grid: works out every view, in three more arrays by slot."""
    _, proposals, ring_prices = profile
    others_total = rings.total(proposals)[rings.variable] - proposals
    next_proposals, own_prices = proposals[rings.next_slot], rings.own_prices(ring_prices)

    def view(n: int) -> Fields:
        own = rings.slots(n)
        # Copies, so that no frame holds the numbers of another.
        return {
            "others_total": others_total[own].copy(),
            "next_proposal": next_proposals[own].copy(),
            "own_price": own_prices[own].copy(),
        }

    return view


def views_on_demand(rings: Rings, messages: Sequence[Message]) -> Views:
    """For a large grid: reads each view from the messages, and makes no array by slot."""
    totals = np.zeros(rings.variable_count)
    for n, message in enumerate(messages):
        totals[rings.variable[rings.slots(n)]] += message.quantities

    def read(slots: Ints) -> Message:
        found = Message(np.empty(len(slots)), np.empty(len(slots)))
        senders = rings.first_slot.searchsorted(slots, "right") - 1
        for sender in np.unique(senders).tolist():
            theirs = np.flatnonzero(senders == sender)
            places = slots[theirs] - rings.cuts[sender]
            found.quantities[theirs] = messages[sender].quantities[places]
            found.prices[theirs] = messages[sender].prices[places]
        return found

    def view(n: int) -> Fields:
        following = rings.next_slot[rings.slots(n)]
        neighbours = read(following)
        return {
            "others_total": totals[rings.variable[rings.slots(n)]] - messages[n].quantities,
            "next_proposal": neighbours.quantities,
            "own_price": neighbours.prices - read(rings.next_slot[following]).prices,
        }

    return view
