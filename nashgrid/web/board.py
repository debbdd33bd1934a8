"""What a whole room may see of a market: the demand, the capacities, the grid and the prices."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from iso_server.market.horizons import horizon_periods, market_of
from iso_server.settings import Agenda
from mechanisms.model.assets.plant import Participant
from mechanisms.model.market import Market
from nashgrid.report.views import measures
from nashgrid.result import Result
from nashgrid.result_data import consumer_payment


@dataclass(frozen=True)
class Outlook:
    """One period as it is known before anyone offers."""

    label: str
    hours: float
    market: Market

    @cached_property
    def assets(self) -> Mapping[str, Participant]:
        return {party.id: party for party in self.market.participants}

    @cached_property
    def load_mw(self) -> float:
        return math.fsum(party.load_mw for party in self.market.participants)

    @cached_property
    def capacity_mw(self) -> float:
        return math.fsum(max(party.max_mw, 0.0) for party in self.market.participants)


@dataclass(frozen=True)
class PeriodPrices:
    """One settled period's, in $/MWh. `mean` is weighted by load, and `paid` counts all charges."""

    period: int
    label: str
    served_mw: float
    low: float
    mean: float
    high: float
    paid: float | None

    @classmethod
    def of(cls, period: int, result: Result) -> "PeriodPrices | None":
        if (span := measures.price_range(result)) is None:
            return None
        mean = measures.mean_price(result)
        served_mw = (measures.load_mw(result) or 0.0) + measures.flexible_mw(result)
        paid = consumer_payment(result.participants) / served_mw if served_mw > 1e-9 else None
        mean = sum(span) / 2 if mean is None else mean
        return cls(period, result.label or str(period + 1), served_mw, span[0], mean, span[1], paid)


class Board:
    """A round is one horizon: the periods that are offered for and cleared together."""

    def __init__(self, agenda: Agenda) -> None:
        self.agenda, self.market = agenda, agenda.market
        self.results: list[Result] = []
        self.prices: list[PeriodPrices] = []
        self.round_count = math.ceil(len(agenda.periods) / agenda.horizon)
        # What the ISO is doing, where no game's clock says so.
        self.activity = "Waiting for the market to open."
        self.outlook = lru_cache(maxsize=2)(self._outlook)

    def add(self, results: Iterable[Result]) -> None:
        for result in results:
            if prices := PeriodPrices.of(len(self.results), result):
                self.prices.append(prices)
            self.results.append(result)

    @property
    def is_over(self) -> bool:
        is_aborted = bool(self.results) and self.results[-1].status == "aborted"
        return is_aborted or len(self.results) == len(self.agenda.periods)

    @property
    def first(self) -> int:
        """The first period of the round in play, or of the last one."""
        return self.first_of(len(self.results) - self.is_over)

    def first_of(self, period: int) -> int:
        return period - period % self.agenda.horizon

    def number(self, period: int) -> int:
        """That of the period's round, from 1."""
        return period // self.agenda.horizon + 1

    @property
    def latest(self) -> PeriodPrices | None:
        """The busiest period of the last round that settled, which the pictures show."""
        recent = self.prices[-self.agenda.horizon :]
        same = (own for own in recent if self.number(own.period) == self.number(recent[-1].period))
        return max(same, key=lambda own: own.served_mw, default=None)

    @property
    def pictured(self) -> tuple[Outlook, Result | None]:
        if (latest := self.latest) is None:
            return max(self.outlook(self.first), key=lambda own: own.load_mw), None
        first = self.first_of(latest.period)
        return self.outlook(first)[latest.period - first], self.results[latest.period]

    def _outlook(self, first: int) -> Sequence[Outlook]:
        periods = self.agenda.periods
        return [
            Outlook(periods[t].label or str(t + 1), periods[t].hours, market_of(self.agenda, t, {}))
            for t in horizon_periods(self.agenda, first)
        ]
