"""What a run gives back. Power is net injection in MW, prices $/MWh, and money $/h received."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Any, Self, TypeVar, cast

from iso_server.history.ending import Residuals
from mechanisms.exchange import Status
from mechanisms.frozen import changed, quick_init
from mechanisms.model.market import Kind, RentRule
from nashgrid.deferred import DeferredRows

FORMAT = 1
# The participant that stands for a demand curve.
DEMAND_ID = "demand"


@quick_init
@dataclass(frozen=True, slots=True)
class ParticipantResult:
    """`payment` is `energy_payment`, the bus price times `mw`, plus `rent`.

    The last three need the true cost, so they are None for a fixed load and in what the ISO knows.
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


@quick_init
@dataclass(frozen=True, slots=True)
class BusResult:
    """`price` is `energy + congestion + loss`. It is None on an island with no participant."""

    id: str
    price: float | None
    energy: float | None = None
    congestion: float | None = None
    loss: float | None = None


@quick_init
@dataclass(frozen=True, slots=True)
class LineResult:
    """`mw` leaves `from_bus`, and `mw − loss_mw` reaches `to_bus`."""

    id: str
    from_bus: str = field(metadata={"alias": "from"})
    to_bus: str = field(metadata={"alias": "to"})
    mw: float
    loss_mw: float
    limit_mw: float | None
    shadow_price: float | None


@dataclass(frozen=True, slots=True)
class DcLineResult:
    """`mw` leaves `from_bus`, and `mw − loss_mw` reaches `to_bus`. `rent` is what it earns, $/h."""

    id: str
    from_bus: str = field(metadata={"alias": "from"})
    to_bus: str = field(metadata={"alias": "to"})
    mw: float
    loss_mw: float
    rent: float


@dataclass(frozen=True, slots=True)
class Certificate:
    """The largest and the sum of the participants' bounds on their gain.

    `holds` is None where bids are sealed, since nobody is asked to confirm.
    """

    holds: bool | None
    max_gain: float | None = None
    total_gain: float | None = None


@quick_init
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


@dataclass(frozen=True, repr=False)
class ResultData:
    """One period, or a whole script.

    For a script, `periods` holds each period. `status` and `reason` are then those of the abort,
    or else of the first period that did not settle; `rounds` is the total; and the other fields
    are those of the last period played.
    """

    status: Status
    name: str
    mechanism: str
    process: str
    rounds: int
    reason: str = ""
    label: str = ""
    hours: float = 1.0
    # All three are empty unless the period settled; `lines` also if the mechanism ignores them.
    participants: tuple[ParticipantResult, ...] = ()
    buses: tuple[BusResult, ...] = cast(Any, DeferredRows())
    lines: tuple[LineResult, ...] = cast(Any, DeferredRows())
    # What the ISO keeps: minus the sum of the payments.
    budget_surplus: float = 0.0
    total_cost: float | None = None
    imbalance_mw: float = 0.0
    certificate: Certificate = Certificate(holds=False)
    verification: Verification | None = None
    trace: tuple[Residuals, ...] = ()
    disclosure: tuple[Disclosure, ...] = ()
    dropped: Mapping[str, str] = field(default_factory=dict)
    shortfall_mw: Mapping[str, float] = field(default_factory=dict)
    advice_mw: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # Made from the ISO's journal, with the marginal costs that the ISO could infer left out.
    public: bool = False
    periods: tuple[Self, ...] = ()
    firms: tuple[FirmResult, ...] = ()
    dc_lines: tuple[DcLineResult, ...] = ()
    # How many periods are cleared together. A horizon's rounds are counted in its first period.
    horizon: int = 1
    # Who gets the congestion and loss rent, under `network`.
    rent_rule: RentRule | None = None
    # False if other prices would clear this dispatch too.
    unique_prices: bool = True
    shed_mw: float = 0.0
    # What changed as this period began, such as "line l3 is out".
    events: tuple[str, ...] = ()

    @property
    def each_period(self) -> tuple[Self, ...]:
        """The periods of a script, or else this one alone."""
        return self.periods or (self,)

    @property
    def settled_periods(self) -> tuple[Self, ...]:
        """Those of `each_period` that settled."""
        return tuple(period for period in self.each_period if period.status == "settled")

    @property
    def has_costs(self) -> bool:
        return any(period.total_cost is not None for period in self.each_period)

    @property
    def prices(self) -> dict[str, float | None]:
        """$/MWh by bus: the LMPs."""
        return {bus.id: bus.price for bus in self.buses}

    @property
    def dispatch_mw(self) -> dict[str, float]:
        """Net injection by participant."""
        return {party.id: party.mw for party in self.participants}

    def participant(self, participant_id: str) -> ParticipantResult:
        """One participant's row. Raises KeyError if there is none."""
        for party in self.participants:
            if party.id == participant_id:
                return party
        raise KeyError(f"no participant {participant_id!r} in this {self.status} result")

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints and `result.json` holds."""
        return {"format": FORMAT, **plain(self)}

    def __repr__(self) -> str:
        rounds = f"{self.rounds} round{'' if self.rounds == 1 else 's'}"
        detail = f": {self.reason}" if self.reason else ""
        return f"<Result of {self.name}: {self.mechanism}, {self.status} in {rounds}{detail}>"


_Data = TypeVar("_Data", bound=ResultData)


def published(result: _Data) -> _Data:
    """The ISO's result, saying how much of each curve was disclosed but not what it showed."""
    disclosure = tuple(
        replace(entry, points=(), floor=None, ceiling=None, withheld=entry.point_count)
        for entry in result.disclosure
    )
    periods = tuple(map(published, result.periods))
    return changed(result, public=True, disclosure=disclosure, periods=periods)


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
