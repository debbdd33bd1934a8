"""Who trades in one horizon and under which rules, and so each one's brief and receipt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from iso_server.history.ending import Ending
from iso_server.market.horizons import check_features, horizon_of
from iso_server.processes import process_name
from iso_server.settings import Agenda
from mechanisms.exchange import (
    Brief,
    Receipt,
)
from mechanisms.horizon.stack import Horizon, with_periods_in_names
from mechanisms.interface import Mechanism, Outcome, Profile
from mechanisms.registry import rules_class


class Seating:
    """A *seat* is an owner with a choice. Mechanisms deal in plants; frames, in seats."""

    def __init__(
        self,
        agenda: Agenda,
        period: int,
        dropped: Mapping[str, str],
        number: int,
        earlier: Sequence[Ending],
        revision: int,
        previous: "Seating | None",
    ) -> None:
        if previous is None:
            check_features(agenda)
        self.number, self.period = number, period
        self._periods = agenda.periods[period : period + agenda.horizon]
        # All that sets one period's market apart from another's, where neither has a past.
        self._basis = vars(self._periods[0]) | {"label": (revision, *dropped)}
        self.horizon: Horizon
        if previous and previous._basis == self._basis and not agenda.links_periods:
            self.horizon = previous.horizon
        else:
            self.horizon = horizon_of(agenda, period, dropped, earlier, revision)
        self.market = market = self.horizon.market
        self.process_name: str
        self.rules: Mechanism
        kind = rules_class(market.mechanism) if previous is None else type(previous.rules)
        seen = market if kind.keeps_lines is not None else with_periods_in_names(market)
        if previous is None:
            self.process_name = process_name(market.mechanism, agenda.settings)
            kind = rules_class(market.mechanism, self.process_name)
            self.rules = kind.for_process(seen, self.process_name)
        else:
            self.process_name = previous.process_name
            self.rules = previous.rules.successor(seen, self.process_name)

        self.seats = market.players
        # By owner, positions in `market.links`.
        self.links: dict[str, list[int]] = {}
        for k, link in enumerate(market.links):
            self.links.setdefault(market.participants[link.plants[0]].owner, []).append(k)
        self.portfolios = market.portfolios

    def brief(self, name: str) -> Brief:
        if name not in self.portfolios:
            return self._plant_brief(self.seats[name][0])
        plants = tuple(map(self._plant_brief, self.seats[name]))
        place = {n: k for k, n in enumerate(self.seats[name])}
        links = (self.market.links[k] for k in self.links.get(name, ()))
        return replace(
            plants[0],
            period=self.period,
            period_label=self._periods[0].label,
            participant=name,
            bus="",
            min_mw=math.fsum(plant.min_mw for plant in plants),
            max_mw=math.fsum(plant.max_mw for plant in plants),
            terms={},
            labels=(),
            hours=sum(self.market.hours),
            side="",
            plants=plants,
            links=tuple(replace(ln, plants=tuple(place[n] for n in ln.plants)) for ln in links),
        )

    def receipts_for(self, profile: Profile, outcome: Outcome) -> dict[str, Receipt]:
        market, views = self.market, self.rules.settled_views(profile, outcome)
        parties, hours = market.participants, market.hours
        mw, payment = outcome.mw.tolist(), outcome.payment.tolist()
        bus_price = outcome.bus_price[market.nodes].tolist()

        def of_plant(n: int) -> Receipt:
            period, price = self.period + parties[n].period, bus_price[n]
            price = price if math.isfinite(price) else None
            return Receipt(
                self.number, period, "settled", "", mw[n], payment[n], profile[n], views(n), price
            )

        def of_portfolio(plants: Sequence[int]) -> Receipt:
            shares = {n: hours[parties[n].period] / sum(hours) for n in plants}
            return Receipt(
                brief=self.number,
                period=self.period + len(hours) - 1,
                status="settled",
                mw=math.fsum(mw[n] * shares[n] for n in plants),
                payment=math.fsum(payment[n] * shares[n] for n in plants),
                plants=tuple(map(of_plant, plants)),
            )

        return {
            name: of_portfolio(plants) if name in self.portfolios else of_plant(plants[0])
            for name, plants in self.seats.items()
        }

    def _plant_brief(self, n: int) -> Brief:
        market, party = self.market, self.market.participants[n]
        period = self._periods[party.period]
        return Brief(
            number=self.number,
            period=self.period + party.period,
            period_label=period.label,
            mechanism=market.mechanism,
            process=self.process_name,
            participant=party.id,
            bus=party.bus,
            min_mw=party.min_mw,
            max_mw=party.max_mw,
            seed=market.seed,
            terms=self.rules.terms(n),
            labels=self.rules.labels(n),
            hours=period.hours,
            side=party.side,
        )
