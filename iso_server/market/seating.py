"""Who trades in one horizon and under which rules, and so each one's brief and receipt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from msgspec import structs

from iso_server.history.ending import Ending
from iso_server.market.horizons import check_features, horizon_of
from iso_server.processes import process_name
from iso_server.settings import Agenda
from mechanisms.design import Cleared, Clearing
from mechanisms.exchange import Brief, Message, Receipt, asks_three_parts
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
        clearing: Clearing | None = None,
        cleared: Sequence[Cleared] = (),
    ) -> None:
        """`cleared` holds the clearings before this one, which by default is the first."""
        if previous is None:
            check_features(agenda)
        self._design, self._cleared = agenda.design, cleared
        self.clearing = clearing = clearing or Clearing(self._design.stages[0])
        self.number, self.period = number, period + clearing.period
        self._periods = agenda.periods[self.period : period + agenda.horizon]
        # All that sets one period's market apart from another's, where neither has a past.
        self._basis = vars(self._periods[0]) | {"label": (revision, *dropped)}
        self.horizon: Horizon
        if cleared:
            self.horizon = clearing.stage.horizon(clearing, cleared)
        elif previous and previous._basis == self._basis and not agenda.links_periods:
            self.horizon = previous.horizon
        else:
            self.horizon = horizon_of(agenda, period, dropped, earlier, revision)
        self.market = market = self.horizon.market
        self.process_name: str = (
            previous.process_name if previous else process_name(market.mechanism, agenda.settings)
        )
        self.rules: Mechanism
        kind = rules_class(market.mechanism) if previous is None else type(previous.rules)
        seen = market if kind.keeps_lines is not None else with_periods_in_names(market)
        if cleared:
            self.rules = clearing.stage.rules(market, cleared, previous.rules if previous else None)
        elif previous is None:
            kind = rules_class(market.mechanism, self.process_name)
            self.rules = kind.for_process(seen, self.process_name)
        else:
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
        return structs.replace(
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
            scheduled_mw=math.fsum(p.scheduled_mw or 0 for p in plants) if self._cleared else None,
            scheduled_price=None,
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

    def notices_for(self, profile: Profile, outcome: Outcome) -> dict[str, Receipt]:
        """Each seat's own schedule and price in this stage."""

        def notice(receipt: Receipt) -> Receipt:
            plants = tuple(map(notice, receipt.plants))
            return replace(receipt, stage=self.clearing.stage.name, payment=0.0, plants=plants)

        return {name: notice(own) for name, own in self.receipts_for(profile, outcome).items()}

    def standing_message(self, n: int, whole_range: bool) -> Message:
        party, first = self.market.participants[n], self._cleared[0]
        k = first.position(party.id, self.clearing.period + party.period, party.side)
        has_bid = k is not None and first.horizon.market.participants[k].has_choice
        bid = first.profile[k] if k is not None and has_bid else None
        return self.clearing.stage.standing_message(party, bid, whole_range)

    def unmet_need(self, name: str, revision: int) -> str:
        """Why a client of this revision cannot play a seat. Empty if it can."""
        if revision < self.rules.least_revision:
            played = f"{self.market.mechanism} with the {self.process_name} process"
            return f"needs a newer client, to play {played}"
        if revision < 1 and name in self.portfolios:
            return "needs a newer client, since it has several plants, periods or links"
        if revision >= 2:
            return ""
        if any(asks_three_parts(self.rules.terms(n)) for n in self.seats[name]):
            return "needs a newer client, to offer start and no-load prices"
        if self.market.reserves:
            return "needs a newer client, to check its pay for reserve"
        own = {name, *self.market.plants_of_firm.get(name, ())}
        if any(own.intersection(rule.parties()) for rule in self._design.charges):
            return "needs a newer client, since it holds a contract or a right"
        return ""

    def _plant_brief(self, n: int) -> Brief:
        market, party = self.market, self.market.participants[n]
        period, terms = self._periods[party.period], self.rules.terms(n)
        for rule in self._design.charges:
            terms = {**terms, **more} if (more := rule.terms(party)) else terms
        brief = Brief(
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
            terms=terms,
            labels=self.rules.labels(n),
            hours=market.hours[party.period],
            side=party.side,
        )
        if not self._cleared:
            return brief
        first, t = self._cleared[0], self.clearing.period + party.period
        price = first.outcome.bus_price.item(first.horizon.market.grid.node(party.bus, t))
        return structs.replace(
            brief,
            stage=self.clearing.stage.name,
            interval=self.clearing.interval or 0,
            scheduled_mw=first.mw(party.id, t, party.side),
            scheduled_price=price if math.isfinite(price) else None,
        )
