"""What the studies give back. Power is in MW, prices in $/MWh and money in $/h."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from mechanisms.exchange import Status
from mechanisms.model.demand import Demand
from mechanisms.model.market import Pricing, RentRule
from mechanisms.model.priors import Prior
from nashgrid.result_data import plain
from nashgrid.studies.measures.caveats import Caveat
from nashgrid.studies.measures.market_power import LineTest, MarketPower
from nashgrid.studies.moves import Kind, Move, Moves, spoken_moves
from nashgrid.studies.search.equilibrium import Ending
from nashgrid.studies.search.expected import Expectation

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """A `partial` one was `stopped_by` its "time limit" or an "interrupt"."""

    kind: ClassVar[str]

    partial: bool = False
    stopped_by: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints and the study's JSON file holds."""
        return {"format": FORMAT, "study": self.kind, **plain(self)}

    def to_pandas(self) -> "dict[str, DataFrame]":
        """The tables that `--out` writes as CSV, by the names of their files."""
        from nashgrid.studies.views import tables

        return {name: table.to_pandas() for name, table in tables(self).items()}

    def _repr_html_(self) -> str:
        from nashgrid.studies.views import notebook_html

        return notebook_html(self)


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What every figure of a study takes as given."""

    # The most that anyone may claim, under every mechanism.
    bid_cap: float
    max_markup: float | None = None
    # By plant. One that is left out is taken as uniform from 0 to the bid cap.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    without_prior: tuple[str, ...] = ()
    value_of_lost_load: float | None = None
    demand: Demand | None = None
    # How many periods the figures cover, of how many in the scenario, and their hours.
    periods_seen: int = 1
    period_count: int = 1
    hours: float = 1.0


@dataclass(frozen=True, slots=True)
class ProbePoint:
    """One session. `value` is the strategy's factor, fraction or price; `price` is at its bus."""

    strategy: Kind
    value: float
    status: Status
    mw: float | None = None
    price: float | None = None
    payment: float | None = None
    payment_error: float | None = None
    profit: float | None = None
    reason: str = ""


@dataclass(frozen=True, slots=True)
class PlantResult:
    id: str
    honest_mw: float
    honest_price: float
    honest_profit: float
    best_mw: float
    best_price: float
    best_profit: float


@dataclass(frozen=True, slots=True)
class ScheduleRow:
    """One plant in one period, when honest and under the best lie. A level is a store's."""

    period: str
    plant: PlantResult
    honest_level_mwh: float | None
    best_level_mwh: float | None
    lie: Move | None


@dataclass(frozen=True, repr=False)
class Probe(Study, Assumptions):
    """What `probe` gives back. `status` and `reason` are the honest session's.

    `moves` is the best lie by plant, and `best` its first move; they are empty if no lie pays.
    If `exact`, no lie within the bid cap earns more. Otherwise `best_profit` is a lower bound.
    """

    kind = "probe"

    status: Status
    name: str
    mechanism: str
    process: str
    producer: str
    period: str
    seed: int
    reason: str = ""
    honest_profit: float | None = None
    best_profit: float | None = None
    gain: float | None = None
    best: Move | None = None
    points: tuple[ProbePoint, ...] = ()
    expected: Expectation | None = None
    notes: tuple[str, ...] = ()
    owners: tuple[str, ...] = ()
    moves: Moves = field(default_factory=dict)
    exact: bool = False
    rests_on: tuple[Caveat, ...] = ()
    gain_error: float | None = None
    # Each plant's output and profit, when honest and under the best lie.
    plants: tuple[PlantResult, ...] = ()
    # The points seen of the curve that price follows against output: MW, and $/MWh.
    residual_demand: tuple[tuple[float, float], ...] = ()
    honest_lerner: float | None = None
    best_lerner: float | None = None
    market_power: MarketPower | None = None
    # `gain` is a mean in $/h. This is its sum over the periods seen, in $.
    total_gain: float | None = None
    # Empty for a single period.
    schedule: tuple[ScheduleRow, ...] = ()

    @property
    def lie(self) -> str:
        """The best lie, in words."""
        return str(self.best) if [*self.moves] == [self.producer] else spoken_moves(self.moves)

    def __repr__(self) -> str:
        found = f"gains {self.gain:.6g} $/h by {self.lie}" if self.best else "no gain found"
        detail = found if self.status == "settled" else self.status
        return f"<Probe of {self.producer} in {self.name} under {self.mechanism}: {detail}>"


@dataclass(frozen=True, kw_only=True)
class Measures:
    """One session's, or their means over a cycle. All are None unless it settled.

    `redispatch_cost` is part of the true cost and of the consumer payment.
    """

    true_cost: float | None = None
    welfare_lost: float | None = None
    consumer_payment: float | None = None
    producer_profit: float | None = None
    iso_surplus: float | None = None
    rounds: float | None = None
    profits: Mapping[str, float] = field(default_factory=dict)
    redispatch_cost: float | None = None
    # The standard error of the payments, where they are sampled.
    sampling_error: float | None = None
    shed_mw: float | None = None
    # Of the owners' shares of output, from 0 to 10,000.
    hhi: float | None = None
    lerner: float | None = None
    # By owner, what it loses on output that it could not refuse.
    forced_losses: Mapping[str, float] = field(default_factory=dict)
    # Totals, where the ISO decides who runs and pays a price.
    make_whole: float | None = None
    lost_opportunity: float | None = None


@dataclass(frozen=True, kw_only=True)
class Step(Measures):
    """A profile at which a search ended. Anyone that `moves` leaves out is honest."""

    moves: Moves
    # Set where several stretches of a run were played apart.
    period: str = ""


@dataclass(frozen=True)
class Lie:
    """One owner's lie. `move` is the first of `moves`, which are by plant."""

    producer: str
    move: Move
    moves: Moves = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Row(Measures):
    """One mechanism under one kind of play.

    `play` is "honest", "strategic", "foresight", or a shipped strategy that everyone plays.

    `best_gain` and `expected_gain` belong to an honest row. At rest, `remaining_gain` is the most
    that a player's best reply still gains, which is at most `rest_gain`. `exact` says whether the
    row's gain is the true most, or a lower bound.
    """

    mechanism: str
    play: str
    status: Status
    reason: str = ""
    ignores_lines: bool = False
    best_gain: float | None = None
    best_lie: Lie | None = None
    expected_gain: float | None = None
    ending: Ending | None = None
    players: tuple[str, ...] = ()
    sessions: int = 1
    unsettled_sessions: int = 0
    steps: tuple[Step, ...] = ()
    rent: RentRule | None = None
    exact: bool = False
    rests_on: tuple[Caveat, ...] = ()
    expected_gain_error: float | None = None
    rest_gain: float | None = None
    remaining_gain: float | None = None
    # Of a strategic row, from the least that consumers would pay with forced losses made good and
    # shed load counted at its value. Rows too close to call share one. None for a design that
    # ignores the lines, if others keep them.
    rank: int | None = None
    # Of an honest row: by player, its gain and its lie while all the others are honest.
    gains: Mapping[str, float] = field(default_factory=dict)
    lies: Mapping[str, Moves] = field(default_factory=dict)
    pricing: Pricing | None = None


@dataclass(frozen=True, repr=False)
class Comparison(Study, Assumptions):
    """What `compare` gives back.

    `status` is "settled" if a mechanism settled, unless only by ignoring an infeasible grid.
    """

    kind = "compare"

    status: Status
    name: str
    period: str
    seed: int
    reason: str
    optimal_cost: float | None
    rows: tuple[Row, ...]
    # By mechanism, the reason.
    not_applicable: Mapping[str, str]
    # What "strategic" means here, in words.
    method: str
    notes: tuple[str, ...]
    market_power: MarketPower | None = None

    def row(self, mechanism: str, play: str = "honest") -> Row:
        for row in self.rows:
            if (row.mechanism, row.play) == (mechanism, play):
                return row
        raise KeyError(self.not_applicable.get(mechanism, f"no {play} row for {mechanism}"))

    def __repr__(self) -> str:
        count = len({row.mechanism for row in self.rows})
        return f"<Comparison of {count} mechanisms on {self.name}>"


@dataclass(frozen=True, slots=True)
class OwnerPeriod:
    """`gain` is None if it was not searched. Over linked periods, one period's may be negative."""

    owner: str
    period: str
    number: int
    hours: float
    rsi: float | None
    pivotal: bool | None
    must_run_mw: float | None
    gain: float | None
    exact: bool
    moves: Moves


@dataclass(frozen=True)
class Owner:
    """`gain` is in $ over the run. `failing_hours` are those in which it fails a line's test."""

    id: str
    gain: float
    exact: bool
    pivotal_hours: float
    failing_hours: float
    least_rsi: float | None
    rests_on: tuple[Caveat, ...]


@dataclass(frozen=True, repr=False)
class Screen(Study, Assumptions):
    """What `screen` gives back.

    `owners` has the greatest gain first. It is "settled" if any period did.
    """

    kind = "screen"

    status: Status
    name: str
    mechanism: str
    seed: int
    reason: str
    owners: tuple[Owner, ...]
    periods: tuple[OwnerPeriod, ...]
    lines: tuple[LineTest, ...]
    notes: tuple[str, ...]

    def owner(self, name: str) -> Owner:
        return {owner.id: owner for owner in self.owners}[name]

    def __repr__(self) -> str:
        return f"<Screen of {len(self.owners)} owners in {self.name} under {self.mechanism}>"


@dataclass(frozen=True)
class SweepPoint:
    """`of` names the owner or the design, where a point's study gives figures for several.

    `status` is a run's, or "bad_input", or "failed". `profits` is a run's, by owner and in $.
    """

    values: Mapping[str, Any]
    status: str
    reason: str = ""
    of: str = ""
    figures: Mapping[str, float | bool | None] = field(default_factory=dict)
    profits: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SeedInterval:
    """A figure's mean over `count` seeds, and Student's 95% interval if there are several."""

    values: Mapping[str, Any]
    of: str
    figure: str
    count: int
    mean: float
    low: float | None
    high: float | None


@dataclass(frozen=True, repr=False)
class Sweep(Study):
    """What `sweep` gives back.

    It is "settled" if any point did. `resumed` of its points were read from an earlier one.
    """

    kind = "sweep"

    status: str
    name: str
    reason: str
    each: str
    vary: Mapping[str, Sequence[Any]]
    # By figure, its unit.
    units: Mapping[str, str]
    points: tuple[SweepPoint, ...]
    summary: tuple[SeedInterval, ...]
    resumed: int

    def __repr__(self) -> str:
        return f"<Sweep of {self.name} over {', '.join(self.vary)}: {len(self.points)} rows>"


@dataclass(frozen=True)
class Series:
    """One curve. `best_x` is the best claim, on a curve of profit."""

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    best_x: float | None = None


@dataclass(frozen=True)
class PaperFigure:
    """Each axis is a name and a unit. `true_x` marks the true cost, where there is one."""

    name: str
    title: str
    caption: str
    x_axis: tuple[str, str]
    y_axis: tuple[str, str]
    series: tuple[Series, ...]
    true_x: float | None = None


@dataclass(frozen=True, repr=False)
class Figures(Study):
    kind = "figures"

    seed: int
    figures: tuple[PaperFigure, ...]
