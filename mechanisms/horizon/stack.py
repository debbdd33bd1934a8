"""One market from several periods, in which every store and DC line is plants with links."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from mechanisms.exchange import REVISION, Link
from mechanisms.horizon.links import binding
from mechanisms.model.assets.declaration import AssetPeriod, link
from mechanisms.model.assets.plant import Participant, energy_links, ramp_links
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market, Period


@dataclass(frozen=True)
class Carried:
    """What the last horizon left: outputs in its last period, and levels at its end."""

    output_mw: Mapping[str, float] = field(default_factory=dict)
    level_mwh: Mapping[str, float] = field(default_factory=dict)
    # For how long each plant has been on, or if negative off.
    held_h: Mapping[str, float] = field(default_factory=dict)
    # The outputs in its last real-time interval, which only the next such interval may know.
    real_mw: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def at_start(cls, market: Market) -> "Carried":
        parties = market.participants
        output_mw = {p.id: p.initial_mw for p in parties if p.initial_mw is not None}
        level_mwh = {p.id: p.storage.initial_mwh for p in parties if p.storage}
        held_h = {p.id: p.initial_h for p in parties if p.initial_h is not None}
        return cls(output_mw, level_mwh, held_h, real_mw=output_mw)

    def as_initial_state(self, market: Market) -> Market:
        parties = (
            replace(p, initial_mw=self.output_mw.get(p.id), initial_h=self.held_h.get(p.id))
            for p in market.participants
        )
        return replace(market, participants=tuple(parties))


class Horizon:
    """Periods that are cleared together.

    `markets` holds each period's own, and `market` all of them in one, period by period.
    """

    def __init__(
        self,
        base: Market,
        periods: Sequence[Period],
        labels: Sequence[str],
        carried: Carried,
        uses_lines: bool = True,
        revision: int = REVISION,
    ) -> None:
        """Raises Infeasible if some link cannot hold, whatever the others do."""
        if len(set(labels)) < len(labels):
            # A label such as 02:00 may repeat, and a message must say which period it means.
            labels = [f"{label} (number {t + 1} of the horizon)" for t, label in enumerate(labels)]
        self.periods, self.labels, self.carried = periods, labels, carried
        base = carried.as_initial_state(base) if base.is_scheduled else base
        self.markets = [period.apply(base, keep_slivers=not revision) for period in periods]
        self.stores = {party.id: party.storage for party in base.participants if party.storage}
        hours, grid = tuple([period.hours for period in periods]), self._grid()
        plants, links = self.markets[0].participants, tuple[Link, ...]()
        if len(periods) > 1 or not base.is_plain:
            plants, links = self._plants_and_links(base, grid, uses_lines)
        self.market = replace(
            self.markets[0],
            grid=grid,
            participants=plants,
            dc_lines=(),
            links=links,
            hours=hours,
            revision=revision,
            gaps_h=tuple([period.gap_h for period in periods]),
            reserves=tuple(
                replace(reserve, period=t)
                for t, market in enumerate(self.markets)
                for reserve in market.reserves
            ),
        )

    def _plants_and_links(
        self, base: Market, grid: Grid, uses_lines: bool
    ) -> tuple[tuple[Participant, ...], tuple[Link, ...]]:
        plants, links = list[Participant](), list[Link]()
        for t, market in enumerate(self.markets):
            ramps = self.periods[t].ramps_mw_per_h if base.is_scheduled else {}
            for party in market.participants:
                if party.id in ramps:
                    rise, fall = ramps[party.id]
                    party = replace(party, ramp_mw_per_h=rise, ramp_down_mw_per_h=fall)
                plants += party.in_period(t, base.value_of_lost_load)
            for line in market.dc_lines if uses_lines else ():
                for sending, receiving, ratio in line.ends(t):
                    terms = {len(plants): ratio, len(plants) + 1: 1.0}
                    links.append(link(f"DC line {grid.name(line.id, t)}", terms, 0.0, 0.0))
                    plants += sending, receiving
        links += self._links_over_time(base, plants)
        reach = plants
        if base.commitment == "optimal":
            # A plant that may be off can also give nothing.
            reach = [p.with_range(0.0, p.max_mw) if _has_minimum_output([p]) else p for p in plants]
        return tuple(plants), tuple(binding(links, reach))

    def _links_over_time(self, base: Market, plants: Sequence[Participant]) -> Iterator[Link]:
        linked = [party for party in base.participants if party.is_linked]
        places: dict[tuple[str, int], dict[str, int]] = {}
        for n, plant in enumerate(plants if linked else ()):
            places.setdefault((plant.id, plant.period), {})[plant.side] = n
        for party in linked:
            steps = [
                AssetPeriod(
                    t,
                    self.labels[t],
                    period.hours,
                    places.get((party.id, t), {}),
                    period.gap_h,
                    period.ramp_mw(party),
                )
                for t, period in enumerate(self.periods)
                if party.id not in period.absent
            ]
            own = [plants[n] for step in steps for n in step.plants.values()]
            # A start or a stop jumps past the ramp, so the commitment keeps such a plant's ramps.
            if not (base.commitment == "optimal" and _has_minimum_output(own)):
                yield from ramp_links(party, steps, self.carried.output_mw.get(party.id), plants)
            if steps:
                yield from energy_links(party, steps)
            if steps and party.storage:
                start_mwh = self.carried.level_mwh[party.id]
                yield from party.storage.level_links(party.id, steps, start_mwh)

    def _grid(self) -> Grid:
        first = self.markets[0].grid
        if len(self.markets) == 1:
            return first
        lines = [
            replace(line, period=t)
            for t, market in enumerate(self.markets)
            for line in market.grid.lines
        ]
        return replace(first, lines=tuple(lines), period_labels=tuple(self.labels))


def _has_minimum_output(periods: Sequence[Participant]) -> bool:
    only_sells = all(own.min_mw >= 0 and not own.storage for own in periods)
    return only_sells and any(own.has_choice and own.min_mw > 0 for own in periods)


def with_periods_in_names(market: Market) -> Market:
    """The same market with a name of its own for each bus, line and plant in each period.

    Release 0.2 gave a mechanism its horizon in this form, which a plug-in of that time relies on.
    """
    grid, count = market.grid, market.grid.periods
    if count == 1 and not any(party.side for party in market.participants):
        return market

    def named(name: str, period: int) -> str:
        return f"{name} in period {period + 1}" if count > 1 else name

    def plant(party: Participant) -> Participant:
        name = named(f"{party.id} ({party.side})" if party.side else party.id, party.period)
        renamed = replace(party, id=name, bus=named(party.bus, party.period), firm=party.owner)
        return party if name == party.id else renamed

    lines = [
        replace(
            line,
            id=named(line.id, line.period),
            from_bus=named(line.from_bus, line.period),
            to_bus=named(line.to_bus, line.period),
        )
        for line in grid.lines
    ]
    buses, references = (
        tuple(named(bus, t) for t in range(count) for bus in names)
        for names in (grid.buses, grid.references)
    )
    flat = Grid(buses, tuple(lines), grid.base_mva, references)
    return replace(market, grid=flat, participants=tuple(map(plant, market.participants)))
