"""One learning agent's side of the market: its actions as a strategy, and what it may observe."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from mechanisms.errors import InputError
from mechanisms.exchange import FIRST_STAGE, Brief, Receipt
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Cost, Supply
from mechanisms.sealed.seats import CournotSeat, SealedSeat
from mechanisms.sealed.three_part import START_CAP_H
from nashgrid.scenario import Scenario
from producer_client.strategies.offer import offered
from producer_client.strategy import Position, Strategy

ActionKind: TypeAlias = Literal["markup", "offer"]
Vector: TypeAlias = NDArray[np.float32]

# For each slot, and then once for the whole agent.
SLOT_FIELDS = (
    "min_mw",
    "max_mw",
    "min_cost",
    "max_cost",
    "level_mwh",
    "last_mw",
    "last_price",
    "last_profit",
)
AGENT_FIELDS = ("progress", "last_settled")
# What follows each of those where several stages take offers.
STAGED_SLOT_FIELDS, STAGED_AGENT_FIELDS = ("scheduled_mw", "scheduled_price"), ("later_stage",)
_LAST = SLOT_FIELDS.index("last_mw")
_LEAST_MARKUP, _FREE_MARKUP, _PART_MARKUP = 0.5, 3.0, 10.0
# Finite, as Gymnasium asks, and beyond any real market.
_LARGEST = 1e18


class Player(Strategy):
    """A *slot* is one plant, or one side of a store, in one period of a horizon.

    All that it observes comes from its own costs, briefs and receipts.
    """

    def __init__(
        self, scenario: Scenario, name: str, kind: ActionKind, cap: float, max_markup: float | None
    ) -> None:
        agenda = scenario.agenda
        self._name, self._kind, self._periods = name, kind, len(agenda.periods)
        self._horizon = min(agenda.horizon, self._periods)
        free = set(agenda.plants_with_choice())
        plants = [p for p in agenda.market.participants if p.owner == name and p.id in free]
        self._costs = {plant.id: _costs_by_period(scenario, plant.id) for plant in plants}
        self.slots = [
            (plant.id, side, offset)
            for offset in range(self._horizon)
            for plant in plants
            for side in (("charge", "discharge") if plant.storage else ("",))
        ]
        self._initial_mwh = {p.id: p.storage.initial_mwh for p in plants if p.storage}
        self._row = {slot: row for row, slot in enumerate(self.slots)}
        spans = {plant.id: self._cost_span(scenario, plant) for plant in plants}
        bounds = np.array([_bounds(kind, *spans[slot[0]], cap, max_markup) for slot in self.slots])
        if agenda.market.commitment == "optimal":
            most = {plant.id: cap * max(plant.max_mw, 1.0) for plant in plants}
            parts = [_part_bounds(kind, most[slot[0]], max_markup) for slot in self.slots]
            bounds = np.concatenate([bounds, np.array(parts)], axis=2)
        self._low, self._high = bounds[:, 0].ravel(), bounds[:, 1].ravel()
        self.action_space = Box(self._low.astype(np.float32), self._high.astype(np.float32))
        self._is_staged = sum(stage.takes_offers for stage in agenda.design.stages) > 1
        self._width = len(SLOT_FIELDS) + self._is_staged * len(STAGED_SLOT_FIELDS)
        size = len(self.slots) * self._width + len(AGENT_FIELDS)
        size += self._is_staged * len(STAGED_AGENT_FIELDS)
        self.observation_space = Box(-_LARGEST, _LARGEST, (size,), np.float32)
        self.reset()

    def reset(self) -> None:
        self._levels_mwh = dict(self._initial_mwh)
        self.act(self._low)

    def carry(self, levels_mwh: Mapping[str, float]) -> None:
        """Takes its own stores' levels, which its receipts imply."""
        self._levels_mwh = {store: levels_mwh.get(store, 0.0) for store in self._levels_mwh}

    def checked(self, action: Any) -> NDArray[np.float64]:
        """The action in full precision, and within its space."""
        try:
            values = np.asarray(action, dtype=np.float64).reshape(self._low.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the action of {self._name} must be {len(self._low)} numbers, not {action!r}"
            ) from error
        if np.isnan(values).any():
            raise InputError(f"the action of {self._name} holds NaN")
        return values.clip(self._low, self._high)

    def act(self, values: NDArray[np.float64]) -> None:
        self._action: list[list[float]] = values.reshape(len(self.slots), -1).tolist()
        self._last = np.zeros((len(self.slots), len(SLOT_FIELDS) - _LAST))
        # In $, over the hours of the horizon.
        self.profit = 0.0
        self._settled = False

    def observe(self, brief: Brief | None, period: int, stage: str = FIRST_STAGE) -> Vector:
        rows = np.zeros((len(self.slots), self._width))
        rows[:, _LAST : len(SLOT_FIELDS)] = self._last
        for own in (brief.plants or (brief,)) if brief else ():
            row = rows[self._row_of(own)]
            row[:2] = own.min_mw, own.max_mw
            row[4] = self._levels_mwh.get(own.participant, 0.0)
            if own.side != "charge":
                cost = self._cost_in(own.participant, own.period)
                row[2:4] = cost.marginal(own.min_mw), cost.marginal(own.max_mw)
            if own.scheduled_mw is not None:
                row[len(SLOT_FIELDS) :] = own.scheduled_mw, own.scheduled_price or 0.0
        later = (stage != FIRST_STAGE,) * self._is_staged
        values = np.append(rows, (period / self._periods, self._settled, *later))
        return np.asarray(values.clip(-_LARGEST, _LARGEST), dtype=np.float32)

    def _cost_in(self, plant: str, period: int) -> Cost:
        costs = self._costs[plant]
        return costs[max(start for start in costs if start <= period)]

    def pose(self, position: Position) -> Supply:
        true, seat = position.supply, position.seat
        action = self._action[self._row_of(seat.brief)]
        if self._kind == "markup":
            parts = dict(zip(("no_load_factor", "start_factor"), action[1:], strict=False))
            return offered(true, factor=action[0] if true.max_mw > 0 else 1 / action[0], **parts)
        price, share, *more = action
        parts = dict(zip(("no_load", "start_cost"), more, strict=False))
        if isinstance(seat, SealedSeat):
            low, high = seat.price_limits()
            price = min(max(price, low), high)
        posed = offered(true, price=price, fraction=1 - share, **parts)
        if isinstance(seat, CournotSeat):
            return offered(true, fixed_mw=posed.max_mw if true.max_mw > 0 else posed.min_mw)
        return posed

    def notice(self, position: Position, notice: Receipt) -> None:
        self._last[self._row_of(position.seat.brief)] = notice.mw, notice.price or 0.0, 0.0

    def learn(self, position: Position, receipt: Receipt) -> None:
        brief = position.seat.brief
        profit = receipt.payment - position.true_cost(receipt)
        self._last[self._row_of(brief)] = receipt.mw, receipt.price or 0.0, profit
        self.profit += profit * brief.hours
        self._settled = True

    def _row_of(self, brief: Brief) -> int:
        return self._row[brief.participant, brief.side, brief.period % self._horizon]

    def _cost_span(self, scenario: Scenario, plant: Participant) -> tuple[float, float]:
        """The least and the greatest marginal cost that it ever has."""
        ends_mw = {plant.min_mw, plant.max_mw}
        for period in scenario.agenda.periods:
            ends_mw.update(period.ranges_mw.get(plant.id, ()))
        costs, ends = self._costs[plant.id].values(), (min(ends_mw), max(ends_mw))
        slopes = [
            cost.marginal(max(mw, 0) if plant.storage else mw) for cost in costs for mw in ends
        ]
        return min(slopes), max(slopes)


def _costs_by_period(scenario: Scenario, plant: str) -> dict[int, Cost]:
    producer = scenario.producers[plant]
    return {start: producer.cost_in(start) for start in {0, *producer.cost_changes}}


def _part_bounds(
    kind: ActionKind, no_load_cap: float, max_markup: float | None
) -> tuple[list[float], list[float]]:
    """For the no-load part and then the start part: their amounts, or factors on them."""
    if kind == "offer":
        return [-no_load_cap, 0.0], [no_load_cap, START_CAP_H * no_load_cap]
    return [0.0, 0.0], [max_markup or _PART_MARKUP] * 2


def _bounds(
    kind: ActionKind, cheapest: float, dearest: float, cap: float, max_markup: float | None
) -> tuple[list[float], list[float]]:
    if kind == "offer":
        return [max(min(cheapest, 0.0), -cap), 0.0], [cap, 1.0]
    size = max(abs(cheapest), abs(dearest))
    at_cap = max(cap / size, 1.0) if size else max_markup or _FREE_MARKUP
    return [_LEAST_MARKUP], [min(at_cap, max_markup or at_cap)]
