"""One market from several periods, in which every store and DC line is plants with links."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from mechanisms.exchange import REVISION, Link
from mechanisms.horizon.links import binding
from mechanisms.model.assets.declaration import Step, link
from mechanisms.model.assets.plant import Participant, energy_links, ramp_links
from mechanisms.model.grid import Grid
from mechanisms.model.market import Market, Period


@dataclass(frozen=True)
class Carried:
    """What the last horizon left: outputs in its last period, and levels at its end."""

    output_mw: Mapping[str, float] = field(default_factory=dict)
    level_mwh: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def at_start(cls, market: Market) -> "Carried":
        parties = market.participants
        return cls(
            {p.id: p.initial_mw for p in parties if p.initial_mw is not None},
            {p.id: p.storage.initial_mwh for p in parties if p.storage},
        )


class Horizon:
    """`markets` holds each period's own, and `market` all of them in one, period by period."""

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
        )

    def _plants_and_links(
        self, base: Market, grid: Grid, uses_lines: bool
    ) -> tuple[tuple[Participant, ...], tuple[Link, ...]]:
        plants, links = list[Participant](), list[Link]()
        for t, market in enumerate(self.markets):
            for party in market.participants:
                plants += party.in_period(t, base.value_of_lost_load)
            for line in market.dc_lines if uses_lines else ():
                for sending, receiving, ratio in line.ends(t):
                    terms = {len(plants): ratio, len(plants) + 1: 1.0}
                    links.append(link(f"DC line {grid.name(line.id, t)}", terms, 0.0, 0.0))
                    plants += sending, receiving
        links += self._links_over_time(base, plants)
        return tuple(plants), tuple(binding(links, plants))

    def _links_over_time(self, base: Market, plants: Sequence[Participant]) -> Iterator[Link]:
        linked = [party for party in base.participants if party.is_linked]
        places: dict[tuple[str, int], dict[str, int]] = {}
        for n, plant in enumerate(plants if linked else ()):
            places.setdefault((plant.id, plant.period), {})[plant.side] = n
        for party in linked:
            steps = [
                Step(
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
            if steps:
                yield from ramp_links(party, steps, self.carried.output_mw.get(party.id), plants)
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
