"""Everything public about a market. No cost can be reached from these types."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from mechanisms.arrays import Floats, Ints
from mechanisms.errors import InputError
from mechanisms.exchange import REVISION, Link
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.curves import Curve
from mechanisms.model.demand import Demand
from mechanisms.model.grid import Grid
from mechanisms.model.priors import Prior
from mechanisms.model.trading import Border, Contract, Interval, RedispatchRule, Reserve, Right

# A tenth of a watt.
SLIVER_MW = 1e-7

RentRule: TypeAlias = Literal["watchers", "loads", "operator"]
Commitment: TypeAlias = Literal["fixed", "optimal"]
Pricing: TypeAlias = Literal["marginal", "extended", "convex-hull"]


def has_range(min_mw: float, max_mw: float) -> bool:
    """False for a fixed output, and for a range that only rounding has left."""
    return max_mw - min_mw > SLIVER_MW


def with_public_curves(participants: Sequence[Participant], own: Sequence[Curve]) -> list[Curve]:
    """A curve for every participant, from one for each that has a choice."""
    private = iter(own)
    return [
        next(private)
        if party.has_choice
        else Curve((party.min_mw, party.max_mw), (party.public_price or 0.0,) * 2)
        for party in participants
    ]


def lost_load_mw(parties: Sequence[Participant], mw: Floats) -> Floats:
    """By participant. Only load that may be shed has a public price above 0."""
    return (mw - [party.min_mw for party in parties]) * [bool(p.public_price) for p in parties]


def tradable_mw(participants: Sequence[Participant]) -> float:
    """The scale of the market. A capacity far beyond it, as some files have, says nothing."""
    sold = sum([party.max_mw for party in participants if party.max_mw > 0])
    bought = -sum([party.min_mw for party in participants if party.min_mw < 0])
    return min(sold, bought) or max(sold, bought)


@dataclass(frozen=True)
class AuctionRules:
    """Choices that only the sealed-bid mechanisms read. None means the mechanism's default."""

    physics: Literal["dc", "transport"] | None = None
    bid_cap: float | None = None
    value_of_lost_load: float | None = None
    ex_post: bool = False
    draws: int | None = None
    default_prior: Prior | None = None
    # The search for who runs stops at this relative gap, or after this many seconds.
    mip_gap: float | None = None
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        if (gap := self.mip_gap) is not None and not 0 <= gap < 1:
            raise InputError(f"mip_gap must be a share from 0 to under 1, such as 0.001, not {gap}")
        if (seconds := self.time_limit_s) is not None and not 0 < seconds <= 1e9:
            raise InputError(f"time_limit_s must be a positive number, at most 1e9, not {seconds}")


@dataclass(frozen=True)
class Market:
    name: str
    grid: Grid
    participants: tuple[Participant, ...]
    mechanism: str = "network"
    losses: bool = False
    demand: Demand | None = None
    auction: AuctionRules = AuctionRules()
    seed: int = 0
    dc_lines: tuple[DcLine, ...] = ()
    # Who gets the network's congestion and loss rent. None is "watchers", left unchosen.
    rent: RentRule | None = None
    # $/MWh. If set, fixed load is shed at this price.
    value_of_lost_load: float | None = None
    # These three are set only in a horizon's market.
    links: tuple[Link, ...] = ()
    hours: tuple[float, ...] = (1.0,)
    # That of the ISO which runs it. An audit keeps the rules of the release that made the journal.
    revision: int = REVISION
    # Under "optimal" the ISO decides who runs, and `pricing` says how that schedule is priced.
    commitment: Commitment = "fixed"
    pricing: Pricing = "marginal"
    reserves: tuple[Reserve, ...] = ()
    # Set only in a horizon's market: the hours that pass before each period with nothing traded.
    gaps_h: tuple[float, ...] = ()
    # Each price zone's buses. With none the case's `areas` serve, or else the grid is one zone.
    zones: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    areas: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)
    borders: tuple[Border, ...] = ()
    redispatch: RedispatchRule = "as-offered"
    contracts: tuple[Contract, ...] = ()
    rights: tuple[Right, ...] = ()
    # Set only in real time, which must clear even if the day ahead has left nobody a choice.
    is_real_time: bool = False

    def __post_init__(self) -> None:
        choices = {"commitment": Commitment, "pricing": Pricing, "redispatch": RedispatchRule}
        for name, kind in choices.items():
            if (chosen := getattr(self, name)) not in get_args(kind):
                raise InputError(f"{name} must be one of {get_args(kind)}, not {chosen!r}")
        if self.rent not in (None, *get_args(RentRule)):
            raise InputError(f"rent must be 'watchers', 'loads' or 'operator', not {self.rent!r}")
        if (price := self.value_of_lost_load) is not None and not 0 < price <= 1e18:
            raise InputError(f"value_of_lost_load must be a positive price, not {price:g}")

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple([party.id for party in self.participants])

    @cached_property
    def nodes(self) -> Ints:
        """Each participant's place in every array by bus. The next three are by participant too."""
        return self.grid.nodes(self.participants)

    @cached_property
    def period(self) -> Ints:
        return np.array([party.period for party in self.participants], np.intp)

    @cached_property
    def min_mw(self) -> Floats:
        return np.array([party.min_mw for party in self.participants], np.float64)

    @cached_property
    def max_mw(self) -> Floats:
        return np.array([party.max_mw for party in self.participants], np.float64)

    def name_of(self, n: int) -> str:
        """What a message calls participant n."""
        party = self.participants[n]
        return self.grid.name(
            f"{party.id} ({party.side})" if party.side else party.id, party.period
        )

    def by_asset(self, by_participant: Floats) -> list[dict[str, float]]:
        """For each period, the net amount by id. DC lines are left out."""
        amounts: list[dict[str, float]] = [{} for _ in self.hours]
        for party, amount in zip(self.participants, by_participant.tolist(), strict=True):
            if party.kind != "dc-line":
                own = amounts[party.period]
                own[party.id] = own.get(party.id, 0.0) + amount
        return amounts

    @property
    def price_zones(self) -> Mapping[str, tuple[str, ...]]:
        """Each zone's buses, for a mechanism that has zones."""
        return self.zones or (self.areas if len(self.areas) > 1 else {"all": self.grid.buses})

    @cached_property
    def choosers(self) -> tuple[int, ...]:
        """Positions of the participants that have a choice, which their owners' processes play."""
        return tuple([n for n, party in enumerate(self.participants) if party.has_choice])

    @cached_property
    def played(self) -> tuple[int, ...]:
        """Positions of the rest, which the ISO plays."""
        return tuple(sorted({*range(len(self.participants))}.difference(self.choosers)))

    @cached_property
    def players(self) -> Mapping[str, tuple[int, ...]]:
        """The choosers, by owner."""
        owned: dict[str, list[int]] = {}
        for n in self.choosers:
            owned.setdefault(self.participants[n].owner, []).append(n)
        return {owner: tuple(plants) for owner, plants in owned.items()}

    @cached_property
    def is_plain(self) -> bool:
        """Whether it has no links, no DC lines and no load that may be shed."""
        is_linked = any(party.is_linked for party in self.participants)
        return not (is_linked or self.links or self.dc_lines or self.value_of_lost_load)

    @property
    def is_scheduled(self) -> bool:
        """Whether the ISO decides who runs, or who holds reserve."""
        return self.commitment == "optimal" or bool(self.reserves)

    @cached_property
    def stoppable(self) -> frozenset[str]:
        """The plants that are blocks in any period that leaves them one output."""
        return frozenset(
            party.id
            for party in (self.participants if self.commitment == "optimal" else ())
            if party.must_run is False or (not party.must_run and 0 < party.min_mw < party.max_mw)
        )

    @cached_property
    def usual(self) -> "Market":
        """The market of every period that changes nothing in this base market."""
        parties = _trading(map(_without_sliver, self.participants), self.stoppable)
        return replace(self, participants=parties)

    @cached_property
    def plants_of_firm(self) -> Mapping[str, Sequence[str]]:
        """By firm, the ids of all that it owns."""
        owned: dict[str, list[str]] = {}
        for party in self.participants:
            if party.firm is not None:
                owned.setdefault(party.firm, []).append(party.id)
        return owned

    @cached_property
    def portfolios(self) -> frozenset[str]:
        """The players that are anything but a lone, unlinked plant under its own name."""
        parties = self.participants
        linked = {parties[link.plants[0]].owner for link in self.links}
        return frozenset(
            owner
            for owner, plants in self.players.items()
            if max(len(plants), len(self.hours)) > 1
            or owner in linked
            or (parties[plants[0]].id, parties[plants[0]].side) != (owner, "")
        )


def traded_mw(market: Market) -> float:
    """The scale of every tolerance: what could change hands, were no owner out of proportion.

    A demand curve may buy all that is offered. One giant that can both buy and sell, such as a
    store of vast power, must not loosen what the others are held to.
    """
    parties, owned_mw = market.participants, dict[str, float]()
    for party in parties:
        owner, low, high = party.owner, party.min_mw, party.max_mw
        owned_mw[owner] = owned_mw.get(owner, 0.0) + (high if high > -low else -low)
    small_mw = sorted(owned_mw.values())[len(owned_mw) // 4] if parties else 0.0
    offered_mw = sum(max(party.max_mw, 0) for party in parties) if market.demand else 0
    volume_mw, most_mw = offered_mw or tradable_mw(parties), 3 * len(owned_mw) * small_mw
    if volume_mw > most_mw:
        most_mw = max(most_mw, sum(party.load_mw for party in parties))
    return min(volume_mw, most_mw) or 1.0


@dataclass(frozen=True)
class Period:
    """One trading period, told as its whole difference from the base market.

    `load_scale` multiplies every fixed participant that `ranges_mw` does not name and that is
    listed in `loads`; with `loads` unset, those are the fixed participants that consume.
    """

    label: str = ""
    hours: float = 1.0
    load_scale: float = 1.0
    loads: tuple[str, ...] | None = None
    ranges_mw: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    lines_out: tuple[str, ...] = ()
    line_limits_mw: Mapping[str, float] = field(default_factory=dict)
    reserves_mw: Mapping[str, float] = field(default_factory=dict)
    dc_ranges_mw: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The fastest rise and fall into this period, of plants that are linked in the base market.
    ramps_mw_per_h: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The hours that pass before it with nothing traded, as between sample days.
    gap_h: float = 0.0
    # What changes as it begins, in words, where its figures alone could be any series.
    events: tuple[str, ...] = field(default=(), compare=False)
    # What really happened, interval by interval. Only the real-time stage reads it.
    real_time: tuple[Interval, ...] = ()

    def ramp_mw(self, party: Participant) -> tuple[float, float]:
        """The most that its output may rise, and fall, from the period before."""
        rise, fall = self.ramps_mw_per_h.get(party.id, party.ramps_mw_per_h)
        return rise * (self.gap_h + self.hours), fall * (self.gap_h + self.hours)

    def as_it_happened(self, interval: int) -> "Period":
        """One real-time interval as a period. With none given, the forecast came true."""
        real = self.real_time[interval] if self.real_time else Interval(self.hours)
        return replace(
            self,
            hours=real.hours,
            load_scale=self.load_scale if real.load_scale is None else real.load_scale,
            ranges_mw={**self.ranges_mw, **real.ranges_mw},
            absent=(*self.absent, *real.absent),
            lines_out=(*self.lines_out, *real.lines_out),
            line_limits_mw={**self.line_limits_mw, **real.line_limits_mw},
            gap_h=0.0 if interval else self.gap_h,
            real_time=(),
        )

    def apply(self, base: Market, keep_slivers: bool = False) -> Market:
        """The market of this period, less the participants that are absent or fixed at 0 MW."""
        if self.reserves_mw:
            held = (replace(r, mw=self.reserves_mw.get(r.id, r.mw)) for r in base.reserves)
            base = replace(base, reserves=tuple(held))
        present, out = base.participants, set(self.lines_out)
        changes_parties = self.absent or self.ranges_mw or self.load_scale != 1
        if not (changes_parties or out or self.line_limits_mw or self.dc_ranges_mw or keep_slivers):
            return base.usual
        if absent := set(self.absent):
            present = tuple([party for party in present if party.id not in absent])
        if self.ranges_mw or self.load_scale != 1:
            present = self._adjusted(present)
        present = present if keep_slivers else tuple(map(_without_sliver, present))
        grid, limits_mw = base.grid, self.line_limits_mw
        if out or limits_mw:
            changes = self.lines_out, tuple(limits_mw.items())
            grid = grid.derived.get_or_make(changes, lambda: self._changed_grid(base.grid))
        return replace(
            base,
            grid=grid,
            participants=_trading(present, base.stoppable),
            dc_lines=tuple(
                line.within(limits_mw.get(line.id, math.inf), self.dc_ranges_mw.get(line.id))
                for line in base.dc_lines
                if line.id not in out
            ),
        )

    def _changed_grid(self, grid: Grid) -> Grid:
        limits_mw, out = self.line_limits_mw, set(self.lines_out)
        lines = (
            replace(line, limit_mw=limits_mw[line.id]) if line.id in limits_mw else line
            for line in grid.lines
            if line.id not in out
        )
        return replace(grid, lines=tuple(lines))

    def _adjusted(self, parties: Sequence[Participant]) -> tuple[Participant, ...]:
        scale, ranges_mw, adjusted = self.load_scale, self.ranges_mw, []
        loads = None if self.loads is None else set(self.loads)
        for party in parties:
            mw = party.max_mw
            if party.id in ranges_mw:
                party = party.with_range(*ranges_mw[party.id])
            elif (
                party.min_mw == mw
                and scale != 1
                and (mw < 0 if loads is None else party.id in loads)
            ):
                mw = (mw + party.shunt_mw) * scale - party.shunt_mw
                party = party.with_range(mw, mw)
            adjusted.append(party)
        return tuple(adjusted)


def _trading(parties: Iterable[Participant], stoppable: frozenset[str]) -> tuple[Participant, ...]:
    """Less those that are fixed at 0 MW, and with the blocks marked."""
    trading = [
        replace(p, is_block=True) if p.id in stoppable and 0 < p.min_mw == p.max_mw else p
        for p in parties
        if p.min_mw or p.max_mw
    ]
    return tuple(trading)


def _without_sliver(party: Participant) -> Participant:
    width_mw = party.max_mw - party.min_mw
    if width_mw > SLIVER_MW or (not width_mw and not 0 < abs(party.max_mw) <= SLIVER_MW):
        return party
    mw = (party.min_mw + party.max_mw) / 2 if party.capacity_mw > SLIVER_MW else 0.0
    return party.with_range(mw, mw)
