"""The parts of a result. Power is net injection in MW, prices $/MWh, and money $/h received."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, lru_cache, partial
from typing import Any

from iso_server.history.ending import Residuals
from mechanisms.model.assets.plant import Kind
from mechanisms.model.trading import DEMAND_ID as DEMAND_ID

_CASE_LOAD, _CASE_GENERATOR = re.compile(r"load\d+"), re.compile(r"g\d+")


@dataclass(frozen=True, slots=True)
class ParticipantResult:
    """One participant in one period. `payment` is the sum of its `charges`.

    `energy_payment` is the bus price times `mw`, and `rent` is the rest of the payment. `cost`,
    `profit` and `surplus` are None for a fixed load and in what the ISO knows.
    """

    id: str
    bus: str | None
    mw: float
    payment: float
    energy_payment: float | None
    rent: float | None
    # The standard error, where the payment is estimated by sampling.
    payment_error: float | None = None
    gain_bound: float | None = None
    allowed_gain: float | None = None
    cost: float | None = None
    profit: float | None = None
    # Profit over what it would make with no output and no payment, if it could choose that.
    surplus: float | None = None
    kind: Kind | None = None
    firm: str | None = None
    # A store's level at the end of the period.
    level_mwh: float | None = None
    # What a load went without, at the value of lost load. `mw` is what it was served.
    shed_mw: float = 0.0
    # By name, such as "energy" and "rent". A zero is left out.
    charges: Mapping[str, float] = field(default_factory=dict, hash=False)
    # Whether a plant runs. None unless the ISO decides that.
    on: bool | None = None
    reserve_mw: float = 0.0
    # What a schedule of its own would earn it on its offer, over the ISO's before make-whole.
    lost_opportunity: float | None = None

    def __post_init__(self) -> None:
        # A result file from before charges were named has only the two parts.
        if self.payment and not self.charges:
            energy = self.payment if self.energy_payment is None else self.energy_payment
            parts = {"energy": energy, "rent": self.rent}
            object.__setattr__(self, "charges", {name: x for name, x in parts.items() if x})


@dataclass(frozen=True, slots=True)
class FirmResult:
    """The sums over a firm's plants. Its bound on gain is the mean over the whole horizon."""

    id: str
    plants: tuple[str, ...]
    mw: float
    payment: float
    gain_bound: float | None = None
    allowed_gain: float | None = None
    cost: float | None = None
    profit: float | None = None


@dataclass(frozen=True, slots=True)
class Premium:
    """What `vcg` pays one owner, beside what its bus prices would have paid for the same MW.

    It is `pivotal` if more load is shed without it.
    """

    id: str
    payment: float
    at_bus_price: float
    premium: float
    pivotal: bool


@dataclass(frozen=True, slots=True)
class BusResult:
    """One bus's price in one period.

    `price` is `energy + congestion + loss`. It is None on an island with no participant.
    """

    id: str
    price: float | None
    energy: float | None = None
    congestion: float | None = None
    loss: float | None = None


@dataclass(frozen=True, slots=True)
class LineResult:
    """One line's flow in one period.

    `mw` leaves `from_bus`, and `mw − loss_mw` reaches `to_bus`.
    """

    id: str
    from_bus: str = field(metadata={"alias": "from"})
    to_bus: str = field(metadata={"alias": "to"})
    mw: float
    loss_mw: float
    limit_mw: float | None
    shadow_price: float | None


@dataclass(frozen=True, slots=True)
class DcLineResult:
    """One DC line's flow in one period.

    `mw` leaves `from_bus`, and `mw − loss_mw` reaches `to_bus`. `rent` is what it earns, $/h.
    """

    id: str
    from_bus: str = field(metadata={"alias": "from"})
    to_bus: str = field(metadata={"alias": "to"})
    mw: float
    loss_mw: float
    rent: float


@dataclass(frozen=True, slots=True)
class OverloadedLine:
    """A line that a schedule made without regard to lines takes past its limit."""

    id: str
    from_bus: str = field(metadata={"alias": "from"})
    to_bus: str = field(metadata={"alias": "to"})
    mw: float
    # None if it breaks only a limit on the angle across it.
    limit_mw: float | None


@dataclass(frozen=True, slots=True)
class ReserveResult:
    """One reserve in one period.

    `mw` is held, at `price` in $/MWh, and `shortfall_mw` more was wanted.
    """

    id: str
    mw: float
    price: float
    shortfall_mw: float = 0.0


@dataclass(frozen=True, slots=True)
class StageParticipant:
    id: str
    mw: float


@dataclass(frozen=True, slots=True)
class StageBus:
    id: str
    price: float | None


@dataclass(frozen=True, slots=True)
class IntervalResult:
    """One real-time interval: MW by participant, and prices by bus."""

    hours: float
    mw: Mapping[str, float]
    prices: Mapping[str, float | None]


@dataclass(frozen=True, slots=True)
class StageResult:
    """One stage's schedule and prices in a period. In real time, the means of its `intervals`."""

    name: str
    participants: tuple[StageParticipant, ...]
    buses: tuple[StageBus, ...]
    intervals: tuple[IntervalResult, ...] = ()

    @property
    def dispatch_mw(self) -> dict[str, float]:
        return {party.id: party.mw for party in self.participants}

    @property
    def prices(self) -> dict[str, float | None]:
        return {bus.id: bus.price for bus in self.buses}


@dataclass(frozen=True, slots=True)
class Certificate:
    """The largest and the sum of the participants' bounds on their gain.

    `holds` is None where bids are sealed, since nobody is asked to confirm.
    """

    holds: bool | None
    max_gain: float | None = None
    total_gain: float | None = None


@dataclass(frozen=True, slots=True)
class Disclosure:
    """What one participant's answers let the ISO infer about its marginal cost.

    It knows the marginal cost at `points` (MW, $/MWh), and by convexity bounds it between them:
    `share` of the range. `floor` and `ceiling` are the bounds shown at the two ends of the range.
    """

    id: str
    points: tuple[tuple[float, float], ...]
    share: float
    floor: float | None
    ceiling: float | None
    # How many points a public result leaves out.
    withheld: int = 0
    # Whether the answers pin its marginal cost somewhere to within 2%, and whether the outcome
    # alone does. Both count this period and all before it.
    exposed: bool | None = None
    exposed_by_outcome: bool | None = None
    # How many it reported under negotiated vcg. Each is a mean marginal cost, and so exposes it.
    cost_differences: int = 0

    @property
    def point_count(self) -> int:
        return len(self.points) + self.withheld


@dataclass(frozen=True, slots=True)
class Verification:
    """The settlement beside the central optimum on the true costs, as cvxpy finds it.

    `cost_gap` is relative to the optimal cost, and `price_gap` to the largest optimal price.
    Where the optimum has several dispatches or prices, the last two gaps may be large.
    """

    agrees: bool
    optimal_cost: float | None = None
    cost_gap: float | None = None
    price_gap: float | None = None
    dispatch_gap_mw: float | None = None
    note: str = ""


@dataclass(frozen=True, slots=True)
class ParticipantTotal:
    """One participant's net injection and money over a run. `profit` needs its true cost."""

    id: str
    mwh: float
    payment: float
    profit: float | None


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over the periods that settled, in $ and MWh. `cost` needs the true costs."""

    cost: float | None
    consumer_payment: float
    participants: tuple[ParticipantTotal, ...]

    def participant(self, participant_id: str) -> ParticipantTotal:
        """One participant's sums. Raises KeyError if no period settled with it."""
        for party in self.participants:
            if party.id == participant_id:
                return party
        raise KeyError(f"no participant {participant_id!r} in these totals")


def kind_of(party: ParticipantResult) -> Kind:
    """What a participant is. A demand curve counts as load."""
    if party.bus is None and party.id == DEMAND_ID:
        return "load"
    if party.kind is not None:
        return party.kind
    # A result that names no kinds still has a case's ids, and no cost for a load.
    if party.cost is None and _CASE_LOAD.fullmatch(party.id):
        return "load"
    if party.mw >= 0 or _CASE_GENERATOR.fullmatch(party.id):
        return "producer"
    return "load" if party.cost is None else "consumer"


def consumer_payment(participants: Iterable[ParticipantResult]) -> float:
    """What loads, consumers and the demand curve pay in one period, in $/h, with every charge.

    A negative load is netted against the rest. A store or a generator that draws power is left out.
    """
    return 0.0 - math.fsum(p.payment for p in participants if kind_of(p) in ("load", "consumer"))


class KeptRows(partial[tuple[Any, ...]]):
    """A function for a `DeferredRows` field, whose rows are made once and then stay."""


class DeferredRows:
    """A dataclass field that may be given a function, which makes its rows when they are read.

    A year of hours has millions of rows, which take many times the memory of their numbers.
    So unless they are `KeptRows`, only those of the last few periods that were read stay made.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: object, owner: type) -> tuple[Any, ...]:
        rows = () if record is None else vars(record)[self._name]
        if isinstance(rows, KeptRows):
            rows = vars(record)[self._name] = rows()
        return _made(rows) if callable(rows) else rows

    def __set__(self, record: object, rows: object) -> None:
        vars(record)[self._name] = rows


@lru_cache(maxsize=64)
def _made(make: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
    return make()


def plain(value: Any) -> Any:
    """Results as dictionaries, lists and numbers."""
    if value is None or isinstance(value, (float, str, int)):
        return value
    if is_dataclass(value):
        return {key: plain(getattr(value, name)) for key, name in _keys(value.__class__)}
    if isinstance(value, Residuals):
        return value._asdict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value]


@cache
def _keys(kind: Any) -> list[tuple[str, str]]:
    return [(f.metadata.get("alias", f.name), f.name) for f in fields(kind)]
