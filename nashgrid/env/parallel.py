"""The PettingZoo environment, in which every agent bids at once."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, get_args

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from iso_server.history.ending import Ending
from iso_server.settings import MAX_PERIODS
from mechanisms.errors import InputError
from mechanisms.exchange import FIRST_STAGE, Brief
from nashgrid.analysis.private import private_results
from nashgrid.api import Source
from nashgrid.env.player import ActionKind, Player, Vector
from nashgrid.env.stepping import SteppedSession
from nashgrid.files.syntax.names import unknown
from nashgrid.launch.play import Play, is_shipped
from nashgrid.scenario import Scenario
from nashgrid.studies.options import DemandOption, PriorOption, load_for_study
from nashgrid.studies.study_market import StudyMarket
from producer_client.producer import Producer
from producer_client.strategy import Strategy

DEFAULT_PLAYS = 100


def parallel_env(
    source: Source,
    *,
    agents: str | Sequence[str] | None = None,
    action: ActionKind = "markup",
    plays: int | None = None,
    max_markup: float | None = None,
    bid_cap: float | None = None,
    prior: PriorOption = None,
    demand: DemandOption = None,
    render_mode: None = None,
    **options: Any,
) -> "MarketEnv":
    """A PettingZoo `ParallelEnv` on the real mechanism. A step is a period, a horizon or a stage.

    `agents` are the producers and firms that learn, by default all; the others keep the
    scenario's strategies. An episode is the scenario's script, or else `plays` plays of its one
    period. `source`, `options` and the other arguments are as for `probe`.
    """
    if action not in get_args(ActionKind):
        raise InputError(f"action must be 'markup' or 'offer', not {action!r}")
    if render_mode is not None:
        raise InputError(f"the environment does not render, so it has no mode {render_mode!r}")
    if plays is not None and not (isinstance(plays, Integral) and 1 <= plays <= MAX_PERIODS):
        raise InputError(f"plays must be a whole number from 1 to {MAX_PERIODS:,}, not {plays!r}")
    scenario = load_for_study(source, prior, demand, bid_cap, options)
    cap = StudyMarket.of(scenario, None, max_markup).bid_cap
    if plays is not None or len(scenario.agenda.periods) == 1:
        scenario = scenario.repeated(plays or DEFAULT_PLAYS)
    roster = scenario.agenda.roster()
    names = roster if agents is None else [agents] if isinstance(agents, str) else agents
    for name in names or [""]:
        if name not in roster:
            raise InputError(unknown("agent", str(name), roster))
    players = {name: Player(scenario, name, action, cap, max_markup) for name in names}
    _check_playable(scenario, list(players))
    return MarketEnv(scenario, players)


def _check_playable(scenario: Scenario, agents: Sequence[str]) -> None:
    """Refuse now what honest agents could not play, so that no episode is lost to it."""
    session = SteppedSession(scenario.agenda, _parties(scenario, dict.fromkeys(agents, Strategy())))
    while not (endings := session.step()):
        pass
    if (ending := endings[-1]).status == "aborted":
        causes = [why for why in session.failures.values() if why not in ending.reason]
        raise InputError(": ".join([scenario.agenda.market.name, ending.reason, *causes[:1]]))


def _parties(scenario: Scenario, strategies: Mapping[str, Strategy]) -> dict[str, Producer]:
    """Rivals start each episode afresh."""
    parties = {}
    for name in scenario.agenda.roster():
        party = scenario.party(name)
        if name in strategies:
            # Its own strategy is set aside, but not a cost that the strategy brings.
            cost = None if party.plants else party.cost_in(0)
            parties[name] = replace(party, cost=cost, strategy=strategies[name])
        else:
            parties[name] = party if is_shipped(party) else deepcopy(party)
    return parties


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """Made by `parallel_env`. A reward is true profit in $, and is 0 where nothing settles."""

    metadata: ClassVar[dict[str, Any]] = {"name": "nashgrid_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Scenario, players: Mapping[str, Player]) -> None:
        self._scenario, self._players = scenario, players
        self.possible_agents = list(players)
        self.agents: list[str] = []
        self.observation_spaces = {name: own.observation_space for name, own in players.items()}
        self.action_spaces = {name: own.action_space for name, own in players.items()}
        self._is_repeated = scenario.is_repeated or len(scenario.agenda.periods) == 1
        parties = scenario.agenda.market.participants
        self._firm_of = {
            p.id: p.firm for p in parties if p.firm in players and p.id in scenario.producers
        }
        self._opening_briefs: dict[str, Brief] = {}
        self._seeds: np.random.Generator | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def slots(self, agent: str) -> list[tuple[str, str, int]]:
        """What its actions and observations are for, in order: plant, store's side, and period."""
        return list(self._players[agent].slots)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        """The seed is the market's, which its sampling and any learning rivals follow."""
        scenario = self._scenario
        if seed is None and self._seeds is not None:
            seed = int(self._seeds.integers(2**63))
        else:
            seed = scenario.agenda.market.seed if seed is None else seed
            self._seeds = np.random.default_rng(scenario.with_options(seed=seed).agenda.market.seed)
        agenda = scenario.with_options(seed=int(seed)).agenda
        for player in self._players.values():
            player.reset()
        parties = _parties(scenario, self._players)
        self._session, self._period = SteppedSession(agenda, parties), 0
        self.agents = list(self.possible_agents)
        return self._observations(), {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[
        dict[str, Vector],
        dict[str, float],
        dict[str, bool],
        dict[str, bool],
        dict[str, dict[str, Any]],
    ]:
        names = self.agents
        if not names:
            raise InputError("no episode is under way: call reset() first")
        if actions.keys() != set(names):
            raise InputError(f"give one action for each of {names}, not for {list(actions)}")
        checked = {name: self._players[name].checked(actions[name]) for name in names}
        for name, values in checked.items():
            self._players[name].act(values)
        endings = self._session.step()
        if not endings:
            # A later stage follows, and no money has moved yet.
            going = dict.fromkeys(names, False)
            infos = {name: self._info("pending") for name in names}
            return self._observations(), dict.fromkeys(names, 0.0), going, dict(going), infos
        last, is_over = endings[-1], self._session.is_over
        self.agents = [] if is_over else names
        self._period = last.period + 1
        for player in self._players.values():
            player.carry(last.levels_mwh)
        rewards = {name: self._players[name].profit for name in names}
        if self._scenario.agenda.design.charges:
            rewards = self._profits(endings)
        elif self._firm_of:
            for ending in endings:
                self._add_fixed_plants(ending, rewards)
        # Any other reason names buses and rivals, which a participant is not told.
        info = self._info(last.status, last.reason * (last.status == "aborted"))
        is_cut = is_over and self._is_repeated and last.status != "aborted"
        return (
            self._observations(is_cut),
            rewards,
            dict.fromkeys(names, is_over and not is_cut),
            dict.fromkeys(names, is_cut),
            {name: dict(info) for name in names},
        )

    def render(self) -> None:
        return None

    def _observations(self, is_cut: bool = False) -> dict[str, Vector]:
        briefs, stage = self._session.briefs, self._session.stage
        if is_cut:
            # A learner bootstraps at a truncation, so it sees the play that would follow.
            briefs, stage = self._opening_briefs, FIRST_STAGE
        elif stage == FIRST_STAGE:
            self._opening_briefs = briefs
        now = self._period, stage
        return {name: own.observe(briefs.get(name), *now) for name, own in self._players.items()}

    def _info(self, status: str, reason: str = "") -> dict[str, Any]:
        """In a design of several stages, it also names the one that the next action is for."""
        info = {"status": status, "reason": reason}
        is_staged = len(self._scenario.agenda.design.stages) > 1
        return info | {"stage": self._session.stage} if is_staged else info

    def _profits(self, endings: Sequence[Ending]) -> dict[str, float]:
        """From the result, which has each interval's cost, and what is charged off a seat."""
        profits = dict.fromkeys(self._players, 0.0)
        for period in private_results(self._scenario, Play(list(endings), {})):
            for row in (row for row in period.participants if (row.firm or row.id) in profits):
                profit = row.payment if row.profit is None else row.profit
                profits[row.firm or row.id] += period.hours * profit
        return profits

    def _add_fixed_plants(self, ending: Ending, rewards: dict[str, float]) -> None:
        """The ISO plays a firm's plants that have no choice, so no receipt shows their profit."""
        if (outcome := ending.outcome) is None:
            return
        agenda = self._scenario.agenda
        period = agenda.periods[ending.period]
        fixed = {p.id for p in period.apply(agenda.market).participants if not p.has_choice}
        for n, plant in enumerate(ending.participants):
            if plant in fixed and (firm := self._firm_of.get(plant)):
                cost = self._scenario.producers[plant].cost_in(ending.period)
                rewards[firm] += period.hours * float(
                    outcome.payment[n] - cost.value(outcome.mw[n])
                )
