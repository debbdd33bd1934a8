"""What a run gives back. Power is net injection in MW, prices $/MWh, and money $/h received."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from iso_server.history.ending import Residuals
from mechanisms.exchange import Status
from mechanisms.model.market import RentRule
from nashgrid.result_data import (
    BusResult,
    Certificate,
    DcLineResult,
    DeferredRows,
    Disclosure,
    FirmResult,
    LineResult,
    OverloadedLine,
    ParticipantResult,
    ParticipantTotal,
    Premium,
    ReserveResult,
    StageResult,
    Totals,
    Verification,
    consumer_payment,
    plain,
)

if TYPE_CHECKING:
    import pandas

    from producer_client.strategy import Strategy

FORMAT = 1
_UNCERTIFIED = Certificate(holds=False)


@dataclass(frozen=True, repr=False)
class Result:
    """What `run` gives back: one period, or a whole script. `totals` sums the whole of either.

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
    participants: tuple[ParticipantResult, ...] = cast(Any, DeferredRows())
    buses: tuple[BusResult, ...] = cast(Any, DeferredRows())
    lines: tuple[LineResult, ...] = cast(Any, DeferredRows())
    # What the ISO keeps: minus the sum of the payments.
    budget_surplus: float = 0.0
    total_cost: float | None = None
    imbalance_mw: float = 0.0
    certificate: Certificate = _UNCERTIFIED
    verification: Verification | None = None
    trace: tuple[Residuals, ...] = ()
    disclosure: tuple[Disclosure, ...] = ()
    dropped: Mapping[str, str] = field(default_factory=dict)
    shortfall_mw: Mapping[str, float] = field(default_factory=dict)
    advice_mw: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # Made from the ISO's journal, with the marginal costs that the ISO could infer left out.
    public: bool = False
    periods: tuple["Result", ...] = ()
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
    # Empty under a mechanism that keeps to the lines' limits.
    overloaded_lines: tuple[OverloadedLine, ...] = ()
    # The price of truthfulness, by owner that trades. Empty but under `vcg`.
    truthfulness: tuple[Premium, ...] = cast(Any, DeferredRows())
    reserves: tuple[ReserveResult, ...] = ()
    # If the ISO decides who runs: the share of the horizon's cost by which a better schedule might
    # beat this one, and the share that convex-hull prices leave in doubt. A script has the largest.
    mip_gap: float | None = None
    hull_gap: float | None = None
    # `participants` and `lines` hold the last stage's power, and `buses` the first stage's prices.
    stages: tuple[StageResult, ...] = cast(Any, DeferredRows())
    # Under `zonal`, each zone's buses.
    zones: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def totals(self) -> Totals:
        """The energy and the money of the whole run, in MWh and $."""
        settled, paid = self.settled_periods, 0.0
        costs = [p.hours * p.total_cost for p in settled if p.total_cost is not None]
        cost = math.fsum(costs) if costs and len(costs) == len(settled) else None
        mwh, payment, profit = (defaultdict[str, float](float) for _ in range(3))
        for period in settled:
            paid += period.hours * consumer_payment(period.participants)
            for party in period.participants:
                mwh[party.id] += period.hours * party.mw
                payment[party.id] += period.hours * party.payment
                if party.profit is not None and cost is not None:
                    profit[party.id] += period.hours * party.profit
        rows = (ParticipantTotal(name, mwh[name], payment[name], profit.get(name)) for name in mwh)
        return Totals(cost, paid, tuple(rows))

    @property
    def strategies(self) -> Mapping[str, "Strategy"]:
        """The played copy of each strategy that was given as an instance, by owner.

        They are no part of the result's JSON, equality or pickle.
        """
        played: Mapping[str, Strategy] = vars(self).get("_strategies", {})
        return played

    @property
    def each_period(self) -> tuple["Result", ...]:
        """The periods of a script, or else this one alone."""
        return self.periods or (self,)

    @property
    def settled_periods(self) -> tuple["Result", ...]:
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

    def stage(self, name: str) -> StageResult:
        """One stage's schedule and prices. Raises KeyError if there is none."""
        for stage in self.stages:
            if stage.name == name:
                return stage
        raise KeyError(f"no stage {name!r} in this {self.status} result")

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints and `result.json` holds."""
        return {"format": FORMAT, "totals": plain(self.totals), **plain(self)}

    def to_pandas(self) -> dict[str, "pandas.DataFrame"]:
        """The CSV tables by name, such as "totals", "participants", "buses" and "lines"."""
        from nashgrid.report.views.tidy import tidy_tables

        return {name: table.to_pandas() for name, table in tidy_tables(self).items()}

    def _repr_html_(self) -> str:
        from nashgrid.report.views.result_page import result_html

        return result_html(self)

    def _with_strategies(self, played: Mapping[str, "Strategy"]) -> "Result":
        result = revised(self)
        vars(result)["_strategies"] = dict(played)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_strategies"}

    def __repr__(self) -> str:
        rounds = f"{self.rounds} round{'' if self.rounds == 1 else 's'}"
        detail = f": {self.reason}" if self.reason else ""
        return f"<Result of {self.name}: {self.mechanism}, {self.status} in {rounds}{detail}>"


def published(result: Result) -> Result:
    """The ISO's result, saying how much of each curve was disclosed but not what it showed."""
    disclosure = tuple(
        replace(entry, points=(), floor=None, ceiling=None, withheld=entry.point_count)
        for entry in result.disclosure
    )
    periods = tuple(map(published, result.periods))
    return revised(result, public=True, disclosure=disclosure, periods=periods)


def revised(result: Result, **changes: Any) -> Result:
    """As `dataclasses.replace`, which would read every field and so make the deferred rows."""
    return Result(**{part.name: vars(result)[part.name] for part in fields(result)} | changes)
