"""What the studies give back. Power is in MW, prices in $/MWh and money in $/h."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from mechanisms.exchange import Status
from mechanisms.model.demand import Demand
from mechanisms.model.market import RentRule
from mechanisms.model.priors import Prior
from nashgrid.result_data import plain
from nashgrid.studies.measures.caveats import Caveat
from nashgrid.studies.measures.market_power import MarketPower
from nashgrid.studies.moves import Kind, Move, Moves, spoken_moves
from nashgrid.studies.search.equilibrium import Ending
from nashgrid.studies.search.expected import Expectation

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1


class Study:
    kind: ClassVar[str]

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


@dataclass(frozen=True, repr=False)
class Probe(Study, Assumptions):
    """`status` and `reason` are the honest session's.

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


@dataclass(frozen=True, kw_only=True)
class Step(Measures):
    """A profile at which a search ended. Anyone that `moves` leaves out is honest."""

    moves: Moves


@dataclass(frozen=True)
class Lie:
    """`move` is the first of `moves`, which are by plant."""

    producer: str
    move: Move
    moves: Moves = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Row(Measures):
    """`play` is "honest", "strategic", or the name of a shipped strategy that everyone plays.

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
    # Of a strategic row, by consumer payment from the least. Rows too close to call share one.
    rank: int | None = None


@dataclass(frozen=True, repr=False)
class Comparison(Study, Assumptions):
    """`status` is "settled" if a mechanism settled, unless only by ignoring an infeasible grid."""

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


@dataclass(frozen=True)
class Series:
    """`best_x` is the best claim, on a curve of profit."""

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
