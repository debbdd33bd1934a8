"""Who sits on which variable's ring."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Self

import numpy as np

from mechanisms.arrays import Floats, Ints, add_up, narrowed
from mechanisms.dispatch.physics import Matrix, Physics, matrix
from mechanisms.exchange import Message
from mechanisms.model.assets.plant import Participant
from mechanisms.network.watchers import Watchers, expand

SMALLEST_RING = 3
_place = attrgetter("id", "bus", "firm", "period")


class Rings:
    """The rings of all public variables, in flat arrays.

    The variables are the physical state, then the injection of each participant that shares its
    bus. A *slot* is one place on one ring. Slots run participant by participant, so that joining
    everyone's messages gives an array by slot. Ring order is market order.

    The slots of the members that are no participants come last, as one more message:
    - with `has_grid`, the grid is on every ring, and every injection is a variable;
    - two stakeless members follow each slot of an owner that has several on a ring, since the two
      members after a slot set its price;
    - stakeless members fill a ring that is still short.

    Without `watching`, which needs the grid, a participant's scope is its own injection alone.
    With `one_head_each`, the sides of a store, or of a DC line's end, halve one share of the rent.
    """

    def __init__(
        self,
        physics: Physics,
        participants: Sequence[Participant],
        has_grid: bool = False,
        watching: bool = True,
        one_head_each: bool = True,
    ) -> None:
        self._physics, self.has_grid = physics, has_grid
        count = len(participants)
        self.bus = physics.grid.nodes(participants)
        crowd = np.bincount(self.bus, minlength=physics.bus_count)
        self.sharers = np.flatnonzero(has_grid | (crowd[self.bus] > 1))
        self.variable_count = physics.state_size + len(self.sharers)
        # By participant: the variable that is its injection, or -1 if it is alone at its bus.
        self.injection = np.full(count, -1, dtype=np.intp)
        self.injection[self.sharers] = np.arange(physics.state_size, self.variable_count)
        self.home_bus = np.concatenate(
            [np.arange(physics.bus_count), physics.from_bus[physics.ties], self.bus[self.sharers]]
        )

        sides = Counter(_place(party) for party in participants if party.side and one_head_each)
        self._heads = np.array([1 / sides.get(_place(party), 1) for party in participants])
        self.watchers = Watchers(physics, self.bus, self._heads) if watching else None
        # A slot's key is its participant times `variable_count`, plus its variable.
        keys = self.sharers * self.variable_count + self.injection[self.sharers]
        if self.watchers is not None:
            keys = self._watched_slots(self.watchers)
        if not has_grid:
            keys = self._with_witnesses(keys, [party.period for party in participants])
        # Participant n has the slots from first_slot[n] up to first_slot[n + 1].
        self.first_slot = keys.searchsorted(np.arange(count + 1) * self.variable_count)
        self.injection_slots = keys.searchsorted(
            self.sharers * self.variable_count + self.injection[self.sharers]
        )
        self.variable: Ints = keys % self.variable_count
        del keys
        by_ring = self._add_other_members(participants)
        self.size = np.bincount(self.variable, minlength=self.variable_count)
        self._divisor, self.cuts = np.maximum(self.size, 1.0), self.first_slot.tolist()

        self._ring_sizes = self.size[self.size > 0]
        self._ring_starts = np.cumsum(self._ring_sizes) - self._ring_sizes
        self._ring_ends = self._ring_starts + self._ring_sizes - 1
        self.variable = narrowed(self.variable)
        self._by_ring: Ints = narrowed(by_ring)
        del by_ring
        following = np.roll(self._by_ring, -1)
        following[self._ring_ends] = self._by_ring[self._ring_starts]
        self.next_slot = np.empty_like(following)
        self.next_slot[self._by_ring] = following
        if self.watchers is not None:
            self._pack_pairs()

    @classmethod
    def of(cls, physics: Physics, participants: Sequence[Participant], *options: bool) -> Self:
        """Built once for all the periods that have the same parties at the same buses."""
        key = *options, *map(_place, participants)
        return physics.derived.get_or_make(key, lambda: cls(physics, participants, *options))

    @cached_property
    def silence(self) -> tuple[Message, ...]:
        """The profile in which every number is zero."""
        sizes = np.diff(self.first_slot).tolist()
        nothing = np.zeros(max(sizes))
        nothing.flags.writeable = False
        silent = {size: Message(nothing[:size], nothing[:size]) for size in set(sizes)}
        return tuple(silent[size] for size in sizes)

    @cached_property
    def bus_shares(self) -> Matrix:
        """Participant by bus: its share of the balance's multiplier, where it watches."""
        watchers, count = self.watchers, len(self.bus)
        assert watchers is not None
        buses = [watchers.buses(n) for n in range(count)]
        rows, columns = np.repeat(np.arange(count), [*map(len, buses)]), np.concatenate(buses)
        shares = watchers.share[watchers.bus_group[columns]] * self._heads[rows]
        return matrix(shares, rows, columns, (count, self._physics.bus_count))

    def slots(self, n: int) -> slice:
        return slice(self.cuts[n], self.cuts[n + 1])

    def total(self, by_slot: Floats) -> Floats:
        """The sum over each variable's ring."""
        return add_up(self.variable, by_slot, self.variable_count)

    def mean(self, by_slot: Floats) -> Floats:
        """The mean over each variable's ring; 0 for a variable that nobody has in scope."""
        return self.total(by_slot) / self._divisor

    def own_prices(self, ring_prices: Floats) -> Floats:
        """Eq. 15: l is the next member's ring price less that of the one after."""
        following = ring_prices[self.next_slot]
        following -= following[self.next_slot]
        return following

    def penalties(self, proposals: Floats, ring_prices: Floats) -> Floats:
        """The second term of Eq. 14, by slot."""
        gaps = proposals[self.next_slot]
        gaps -= proposals
        gaps *= gaps
        gaps *= ring_prices
        return gaps

    def ring_prices(self, own_prices: Floats) -> Floats:
        """The smallest non-negative ring prices that give these l, less each ring's mean."""
        # On a large grid each array by slot is 100 MB, so no more than two are held at once.
        running = own_prices[self._by_ring]
        del own_prices
        running -= np.repeat(
            np.add.reduceat(running, self._ring_starts) / self._ring_sizes, self._ring_sizes
        )
        # Every ring sums to zero, so one running sum serves them all and stays small.
        totals = running.cumsum()
        running -= totals
        # Its round-off would all fall on each ring's last member, so it is spread over the ring.
        drift = totals[self._ring_ends]
        drift[1:] -= totals[self._ring_ends[:-1]]
        del totals
        spread = (drift / self._ring_sizes).repeat(self._ring_sizes)
        running += spread.cumsum(out=spread)
        del spread
        running -= np.repeat(np.minimum.reduceat(running, self._ring_starts), self._ring_sizes)
        # Each member sets the price that was worked out at the place before its own.
        prices = np.empty_like(running)
        prices[1:], prices[self._ring_starts] = running[:-1], running[self._ring_ends]
        running[self._by_ring] = prices
        return running

    def shared_out(self, terms: Floats) -> Floats:
        """By slot, its shares of the terms of the constraints' gradients, in `_terms`' order."""
        by_entry = add_up(self._term_entry, terms, len(self._entry_share)) * self._entry_share
        by_slot: Floats = np.append(by_entry, 0.0)[self._slot_entry]
        np.add.at(by_slot, self._pair_slot, by_entry[self._pair_entry])
        for n in np.flatnonzero(self._heads != 1).tolist():
            by_slot[self.slots(n)] *= self._heads[n]
        return by_slot

    def _terms(self, watchers: Watchers) -> tuple[Ints, Ints]:
        """The group and the variable of each term of the constraints' gradients.

        A line has terms in its from bus's balance, its to bus's and its own limit: first those in
        the from angle, then in the to angle, then in a tie's flow. The injections follow, and last
        each bus's own angle, which is in its scope even if it has no line.
        """
        physics, bus_group = self._physics, watchers.bus_group
        ends = physics.from_bus, physics.to_bus
        by_line = np.stack([bus_group[ends[0]], bus_group[ends[1]], watchers.line_group])
        groups = [by_line.ravel(), by_line.ravel(), by_line[:, physics.ties].ravel()]
        flows = np.arange(physics.bus_count, physics.state_size)
        variables = [np.tile(part, 3) for part in (*ends, flows)]
        groups += [bus_group[self.bus[self.sharers]], bus_group]
        variables += [self.injection[self.sharers], np.arange(physics.bus_count)]
        return np.concatenate(groups), np.concatenate(variables)

    def _watched_slots(self, watchers: Watchers) -> Ints:
        """An *entry* is one variable of one group. A watcher has a slot for each of its groups'."""
        groups, variables = self._terms(watchers)
        entries, self._term_entry = np.unique(
            groups * self.variable_count + variables, return_inverse=True
        )
        group, variable = np.divmod(entries, self.variable_count)
        self._entry_share = watchers.share[group]
        starts = group.searchsorted(np.arange(watchers.group_count + 1))
        pair_keys, self._pair_entry = expand(starts, watchers.group)
        pair_keys = (watchers.watcher * self.variable_count)[pair_keys] + variable[self._pair_entry]
        # They come in sorted runs, which a stable sort merges quickly.
        keys: Ints = np.sort(pair_keys, kind="stable")
        keys = keys[np.append(True, keys[1:] != keys[:-1])]
        self._pair_slot = keys.searchsorted(pair_keys)
        return np.asarray(keys)

    def _pack_pairs(self) -> None:
        """Most slots have one entry, so pairs are kept only for the further ones."""
        slot_entry = np.full(len(self.variable), len(self._entry_share))
        slot_entry[self._pair_slot] = self._pair_entry
        is_further = slot_entry[self._pair_slot] != self._pair_entry
        self._pair_slot = self._pair_slot[is_further]
        self._pair_entry = self._pair_entry[is_further]
        self._slot_entry = narrowed(slot_entry)

    def _add_other_members(self, participants: Sequence[Participant]) -> Ints:
        """Returns all the slots, ring by ring, each ring in its order."""
        numbers: dict[str, int] = {}
        owner = np.array([numbers.setdefault(p.owner, len(numbers)) for p in participants])
        repeated = np.zeros(0, dtype=np.intp)
        if len(numbers) < len(participants):
            places = self.variable * len(numbers) + np.repeat(owner, np.diff(self.first_slot))
            _, place, counts = np.unique(places, return_inverse=True, return_counts=True)
            repeated = np.repeat(np.flatnonzero(counts[place] > 1), 2)
        grid = np.arange(self.variable_count * self.has_grid)
        # By variable, if there is a grid.
        self.grid_slots = len(self.variable) + len(repeated) + grid
        variable = np.concatenate([self.variable, self.variable[repeated], grid])
        size = np.bincount(variable)
        missing = np.where(size > 0, np.maximum(SMALLEST_RING - size, 0), 0)
        variable = np.concatenate([variable, np.repeat(np.arange(len(size)), missing)])
        if len(variable) == len(self.variable):
            return np.argsort(variable, kind="stable")
        after = np.full(len(variable), len(participants))
        member = np.repeat(np.arange(len(participants)), np.diff(self.first_slot))
        after[: len(member) + len(repeated)] = np.append(member, member[repeated])
        self.variable, self.first_slot = variable, np.append(self.first_slot, len(variable))
        return np.lexsort((after, variable))

    def _with_witnesses(self, keys: Ints, periods: Sequence[int]) -> Ints:
        """Pad each short ring with the nearest others of its period."""
        variable = keys % self.variable_count
        short: dict[int, set[int]] = {}
        for key in keys[(np.bincount(variable) < SMALLEST_RING)[variable]].tolist():
            short.setdefault(key % self.variable_count, set()).add(key // self.variable_count)
        if not short:
            return keys
        physics = self._physics
        neighbours: list[list[int]] = [[] for _ in range(physics.bus_count)]
        residents: list[list[int]] = [[] for _ in range(physics.bus_count)]
        for one, other in zip(physics.from_bus.tolist(), physics.to_bus.tolist(), strict=True):
            neighbours[one].append(other)
            neighbours[other].append(one)
        for n, bus in enumerate(self.bus.tolist()):
            residents[bus].append(n)

        added: list[int] = []
        for padded, ring in short.items():
            buses, period = _outwards(self.home_bus[padded], neighbours), periods[min(ring)]
            nearest = (n for bus in buses for n in residents[bus])
            for n in chain(nearest, (n for n, own in enumerate(periods) if own == period)):
                if n not in ring:
                    ring.add(n)
                    added.append(n * self.variable_count + padded)
                if len(ring) == SMALLEST_RING:
                    break
        places = keys.searchsorted(sorted(added))
        self._pair_slot += places.searchsorted(self._pair_slot, "right")
        return np.insert(keys, places, sorted(added))


def _outwards(start: int, neighbours: list[list[int]]) -> Iterator[int]:
    """The buses of an island, nearest to `start` first."""
    seen, queue = {start}, deque([start])
    while queue:
        bus = queue.popleft()
        yield bus
        fresh = sorted(set(neighbours[bus]) - seen)
        seen.update(fresh)
        queue.extend(fresh)
