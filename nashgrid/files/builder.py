"""A scenario while it is being read, and the checks that need the whole of it."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from iso_server.settings import Agenda, Settings
from mechanisms.errors import InputError, some
from mechanisms.exchange import StartCost
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Kind, Participant
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial
from mechanisms.model.grid import Grid, Line
from mechanisms.model.market import Market, Period
from nashgrid.files.commitment import hull
from nashgrid.files.convexity import convex_over
from nashgrid.files.syntax.names import check_id, quoted
from nashgrid.scenario import CaseDcLines, Scenario
from producer_client.producer import Producer, Recipe
from producer_client.strategy import Strategy

# Case files write "no limit" as a huge number as often as Inf.
UNLIMITED_MW = 1e9


class PlacedCost(NamedTuple):
    """A cost, and where it was written. A place is anything that prints as one."""

    cost: Cost | Recipe
    place: object


class Unmodelled(NamedTuple):
    """Part of a case that is refused, unless `case_ignore` names its `key`."""

    key: str
    fault: str
    instead: str


@dataclass(frozen=True)
class ReaderState:
    """What a scenario's files said that its market does not show, kept for later changes."""

    default_strategy: Recipe | Strategy = field(default_factory=lambda: Recipe("honest"))
    named_strategies: frozenset[str] = frozenset()
    # What stands in for an unlimited range.
    open_bound_mw: float | None = None
    areas: Mapping[str, str] = field(default_factory=dict)
    spares: Mapping[str, tuple[Participant, Cost | Recipe | None]] = field(default_factory=dict)
    scheduled: frozenset[str] = frozenset()
    plant_columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass
class ScenarioBuilder:
    """Participants' ranges may still be open, and costs are not yet known to be convex."""

    source: str
    name: str
    buses: dict[str, None] = field(default_factory=dict)
    lines: dict[str, Line] = field(default_factory=dict)
    dc_lines: dict[str, DcLine] = field(default_factory=dict)
    # Those of the case, until they are asked for.
    case_dc_lines: CaseDcLines | None = None
    base_mva: float = 100.0
    references: tuple[str, ...] = ()
    participants: dict[str, Participant] = field(default_factory=dict)
    # Generators that are out of service, which a series may put in.
    spares: dict[str, tuple[Participant, Cost | Recipe | None]] = field(default_factory=dict)
    # The spares that stand among the participants until the series have been read.
    out_of_service: set[str] = field(default_factory=set)
    # What the case calls its generators, by id, and each bus's area.
    names: dict[str, str] = field(default_factory=dict)
    areas: dict[str, str] = field(default_factory=dict)
    # Plants whose commitment a series gives, and the former minimum of those relaxed instead.
    scheduled: set[str] = field(default_factory=set)
    relaxed_mw: dict[str, float] = field(default_factory=dict)
    is_relaxed: bool = False
    # Reads what a case says of commitment, if it has left that aside until it is asked for.
    commit_case: Callable[[], None] | None = None
    load_scale: float = 1.0
    loads: set[str] = field(default_factory=set)
    consumers: set[str] = field(default_factory=set)
    places: dict[str, object] = field(default_factory=dict)
    costs: dict[str, PlacedCost] = field(default_factory=dict)
    # Where the case's gencost table is, if it has one.
    cost_table: str | None = None
    cost_changes: dict[str, dict[int, PlacedCost]] = field(default_factory=dict)
    start_costs: dict[str, StartCost] = field(default_factory=dict)
    # Every cell of `plants_csv`, by plant and then by title.
    plant_columns: dict[str, Mapping[str, str]] = field(default_factory=dict)
    strategies: dict[str, Recipe | Strategy] = field(default_factory=dict)
    # Where each firm was declared.
    firms: dict[str, object] = field(default_factory=dict)
    default_strategy: Recipe | Strategy = field(default_factory=lambda: Recipe("honest"))
    market_options: dict[str, Any] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    periods: tuple[Period, ...] = (Period(),)
    horizon: int = 1
    open_bound_mw: float | None = None
    warnings: list[str] = field(default_factory=list)
    unmodelled: list[Unmodelled] = field(default_factory=list)

    def kind_of(self, name: str) -> Kind:
        if self.participants[name].storage:
            return "storage"
        return (
            "load" if name in self.loads else "consumer" if name in self.consumers else "producer"
        )

    def producers(self) -> list[str]:
        return [name for name in self.participants if self.kind_of(name) == "producer"]

    def buses_by_area(self) -> dict[str, tuple[str, ...]]:
        areas: dict[str, list[str]] = {}
        for bus in (bus for bus in self.buses if bus in self.areas):
            areas.setdefault(self.areas[bus], []).append(bus)
        return {area: tuple(buses) for area, buses in areas.items()}

    def usual_order(self) -> list[str]:
        """Producers, stores, consumers and then loads, each as they came."""
        kinds = ("producer", "storage", "consumer", "load")
        return sorted(self.participants, key=lambda name: kinds.index(self.kind_of(name)))

    def use_names(self) -> None:
        if not self.names:
            raise InputError("the case has no `gen_name` list with a name for each generator")
        ids = {name: self.names.get(name, name) for name in (*self.participants, *self.spares)}
        first: dict[str, str] = {}
        for name, new in ids.items():
            if first.setdefault(check_id(new), name) != name:
                raise InputError(f"{first[new]} and {name} are both named {quoted(new)}")
        self.participants = {ids[k]: replace(p, id=ids[k]) for k, p in self.participants.items()}
        self.spares = {ids[k]: (replace(p, id=ids[k]), c) for k, (p, c) in self.spares.items()}
        self.costs = {ids[name]: cost for name, cost in self.costs.items()}
        self.start_costs = {ids[name]: steps for name, steps in self.start_costs.items()}
        self.places = {ids[name]: place for name, place in self.places.items()}
        self.loads, self.consumers = (
            {ids[k] for k in kind} for kind in (self.loads, self.consumers)
        )
        self.names = {}

    def offer_spares(self) -> None:
        for name, (party, cost) in self.spares.items():
            if name not in self.participants and party.bus in self.buses:
                self.participants[name] = party
                self.out_of_service.add(name)
                if cost is not None:
                    self.costs[name] = PlacedCost(cost, f"{self.source}: {name}'s cost")

    def retire_out_of_service(self) -> None:
        for name in list(self.out_of_service):
            self.remove(name)

    def relax_commitment(self) -> None:
        for name, party in self.participants.items():
            if party.min_mw <= 0 or name in self.scheduled or name not in self.costs:
                continue
            if not isinstance(self.costs[name].cost, Polynomial | PiecewiseLinear):
                raise InputError(f"{name}'s cost is a class, so its convex hull is not known")
            self.relaxed_mw[name] = party.min_mw
            self.participants[name] = replace(party, min_mw=0.0)
        if self.relaxed_mw:
            self.is_relaxed = True
            self.periods = tuple(map(self._relaxed, self.periods))
            self.warnings.append(
                f"commitment is relaxed: {some(list(self.relaxed_mw))} may run below their minimum "
                "outputs, on the convex hulls of their costs, so the cost is a lower bound"
            )

    def _relaxed(self, period: Period) -> Period:
        lowered = {
            name: (0.0, high)
            for name, (low, high) in period.ranges_mw.items()
            if name in self.relaxed_mw and low < high
        }
        return replace(period, ranges_mw={**period.ranges_mw, **lowered})

    def use_case_dc_lines(self) -> None:
        if spare := self.case_dc_lines:
            spare.check([*self.participants, *self.lines, *self.dc_lines])
            self.dc_lines |= {line.id: line for line in spare.lines}
            self.participants |= {load.id: load for load in spare.standing_losses}
            self.loads |= {load.id for load in spare.standing_losses}
            self.warnings = [w for w in self.warnings if w != spare.ignored] + [*spare.caveats]
            self.case_dc_lines = None

    def remove(self, name: str) -> None:
        for by_id in (self.participants, self.costs, self.cost_changes, self.strategies):
            by_id.pop(name, None)
        if name not in self.out_of_service:
            self.start_costs.pop(name, None)
        self.loads.discard(name)
        self.consumers.discard(name)
        self.out_of_service.discard(name)

    def go_without(self, keys: Collection[str]) -> None:
        ignored = [part for part in self.unmodelled if part.key in keys]
        self.warnings += [f"{self.source}: {part.fault}, so {part.instead}" for part in ignored]
        self.unmodelled = [part for part in self.unmodelled if part.key not in keys]

    def refuse_costs(self) -> None:
        if self.cost_table:
            delete = "delete the gencost table, or " * ("gencost" in self.cost_table)
            raise InputError(
                f"{self.cost_table}: costs are private, so the ISO's file may not hold them; "
                f"{delete}write a file without costs with `nashgrid split`"
            )

    def agenda(self) -> Agenda:
        if not self.participants:
            raise InputError(f"{self.source}: the market has no producer and no load")
        if self.unmodelled:
            faults = "; ".join(part.fault for part in self.unmodelled)
            keys = ", ".join(dict.fromkeys(f'"{part.key}"' for part in self.unmodelled))
            raise InputError(
                f"{self.source}: {faults}. To go on, a scenario may say case_ignore = [{keys}]"
            )
        self._close_ranges()
        self.market_options["areas"] = self.buses_by_area()
        for name in {name for period in self.periods for name in period.ramps_mw_per_h}:
            if not (party := self.participants[name]).is_linked:
                self.participants[name] = replace(party, ramp_mw_per_h=math.inf)
        grid = Grid(tuple(self.buses), tuple(self.lines.values()), self.base_mva, self.references)
        try:
            parties = tuple(
                party if party.kind else replace(party, kind=self.kind_of(name))
                for name, party in self.participants.items()
            )
            links = tuple(self.dc_lines.values())
            market = Market(self.name, grid, parties, dc_lines=links, **self.market_options)
            return Agenda(market, self.periods, self.settings, self.horizon)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    def public_scenario(self) -> Scenario:
        """With no costs and no strategies."""
        agenda = self.agenda()
        self._check_references(agenda.market.grid)
        scenario = Scenario(agenda, {}, tuple(self.warnings), case_dc_lines=self.case_dc_lines)
        return scenario.revised(agenda, {})

    def scenario(self) -> Scenario:
        public = self.public_scenario()
        choosers = set(public.agenda.plants_with_choice())
        producers = {
            name: self._producer(name, span_mw)
            for name, span_mw in self._spans_mw(with_real_time=True).items()
            if name in self.costs
            or name in choosers
            or name in self.cost_changes
            or self.start_costs.get(name)
        }
        owners = {party.firm for party in self.participants.values()}
        firms = {
            k: self.strategies.get(k, self.default_strategy) for k in self.firms if k in owners
        }
        reader_state = ReaderState(
            self.default_strategy,
            frozenset(self.strategies),
            self.open_bound_mw,
            self.areas,
            self.spares,
            frozenset(self.scheduled),
            self.plant_columns,
        )
        whole = replace(public, firms=firms, reader_state=reader_state, is_relaxed=self.is_relaxed)
        return whole.revised(public.agenda, producers)

    def _producer(self, name: str, span_mw: tuple[float, float]) -> Producer:
        party = self.participants[name]
        usual = Recipe("honest") if party.firm else self.default_strategy
        strategy = self.strategies.get(name, usual)
        if party.storage:
            span_mw = (0.0, max(span_mw[1], 0.0))
        if name not in self.costs and isinstance(strategy, Recipe) and strategy.file is None:
            place = self.places.get(name, self.source)
            need = "`value`" if name in self.consumers else "`cost`"
            raise InputError(f"{place}: {name} needs a {need}, such as 20 ($/MWh)")
        least_mw = self.relaxed_mw.get(name)
        cost = _convex(self.costs[name], span_mw, least_mw) if name in self.costs else None
        changes = {
            k: _convex(c, span_mw, least_mw) for k, c in self.cost_changes.get(name, {}).items()
        }
        return Producer(name, cost, strategy, changes, start_cost=self.start_costs.get(name, ()))

    def _spans_mw(self, with_real_time: bool = False) -> dict[str, tuple[float, float]]:
        """The lowest and highest injection that each participant is ever allowed."""
        spans = {name: (party.min_mw, party.max_mw) for name, party in self.participants.items()}
        intervals = [real for period in self.periods if with_real_time for real in period.real_time]
        for ranges_mw in (*(p.ranges_mw for p in self.periods), *(i.ranges_mw for i in intervals)):
            for name, (low, high) in ranges_mw.items():
                spans[name] = (min(spans[name][0], low), max(spans[name][1], high))
        return spans

    def _close_ranges(self) -> None:
        """Give an open range twice what all the others could ever take from it, or give to it."""
        spans = self._spans_mw()
        sources = {name for name, (_, high) in spans.items() if high == math.inf}
        sinks = {name for name, (low, _) in spans.items() if low == -math.inf}
        if not sources and not sinks:
            return
        ends_mw = [mw for span in spans.values() for mw in set(span) if math.isfinite(mw)]
        scale = max(1.0, *(period.load_scale for period in self.periods))
        bound_mw = max(2 * scale * math.fsum(map(abs, ends_mw)), 1.0)
        has_curve = self.market_options.get("demand") is not None
        if sources and (has_curve or (sinks and len(sources | sinks) > 1)):
            bound_mw = max(10 * bound_mw, 1000.0)
            self.warnings.append(
                f"{self.source}: supply and demand are both unlimited, so open ranges such as "
                f"{min(sources)}'s are cut at {bound_mw:g} MW, which may bind"
            )
        self.open_bound_mw = bound_mw

        def closed(low: float, high: float) -> tuple[float, float]:
            return max(low, -bound_mw), min(high, bound_mw)

        for name in sources | sinks:
            party = self.participants[name]
            low, high = closed(party.min_mw, party.max_mw)
            self.participants[name] = replace(party, min_mw=low, max_mw=high)
        self.periods = tuple(
            replace(period, ranges_mw={k: closed(*span) for k, span in period.ranges_mw.items()})
            for period in self.periods
        )

    def _check_references(self, grid: Grid) -> None:
        if len(self.references) < 2:
            return
        # Not at the top, since few cases have two references, and it loads scipy.
        from mechanisms.dispatch.physics import components

        ends = [(grid.bus_index[ln.from_bus], grid.bus_index[ln.to_bus]) for ln in grid.lines]
        numbers = components(len(grid.buses), *np.array(ends, np.intp).reshape(-1, 2).T)
        island = dict(zip(grid.buses, numbers.tolist(), strict=True))
        first: dict[int, str] = {}
        for bus in self.references:
            if (used := first.setdefault(island[bus], bus)) != bus:
                self.warnings.append(
                    f"{self.source}: buses {used} and {bus} are both references of one island; "
                    f"bus {used} is used"
                )


def _convex(
    placed: PlacedCost, span_mw: tuple[float, float], least_mw: float | None
) -> Cost | Recipe:
    """`least_mw` is the minimum when committed, if commitment is relaxed."""
    if not isinstance(placed.cost, Polynomial | PiecewiseLinear):
        return placed.cost
    try:
        if least_mw is None:
            return convex_over(placed.cost, *span_mw)
        most_mw = max(least_mw, span_mw[1])
        return hull(convex_over(placed.cost, least_mw, most_mw), least_mw, most_mw)
    except InputError as error:
        raise InputError(f"{placed.place}: {error}") from None
