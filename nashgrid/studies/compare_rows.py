"""One mechanism's rows in a comparison: honest play, the best lie, and strategic play."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

from mechanisms.exchange import FIRST_STAGE, REDISPATCH
from nashgrid.cycles import find_cycle
from nashgrid.result import Result
from nashgrid.studies.measures.caveats import Caveat, caveats, in_order
from nashgrid.studies.measures.welfare import FirstBest, ignores_lines, mean, measures
from nashgrid.studies.moves import Move, Moves, in_period, scheduled
from nashgrid.studies.results import Lie, Measures, Row, Step
from nashgrid.studies.search.budget import clearing_budget
from nashgrid.studies.search.equilibrium import BestReplyPlay, Ending
from nashgrid.studies.search.outcomes import Outcomes, outcomes_for, settlement_of
from nashgrid.studies.search.problem import pricing
from nashgrid.studies.search.replay import replayed, search_tolerance, turnover
from nashgrid.studies.study_market import StudyMarket
from producer_client.producer import Recipe

# The gain that makes a player move, as a share of what sellers are paid at the optimum.
REST_SHARE = 1e-3
# Quantities converge with no price war, so they can be followed to the equilibrium itself.
_COURNOT_REST_SHARE = 1e-12
# Payments closer than this share may swap in a finer search: two at rest, and any others.
_CLOSE_AT_REST, _CLOSE = 2 * REST_SHARE, 0.02
# There is a player for every so many clearings of the budget.
_CLEARINGS_A_PLAYER = 60
_WORST_FIRST: tuple[Ending, ...] = ("unfinished", "cycle", "at rest")
# The strategy that a design's own theory gives everyone, and the plays that it needs.
_TEXTBOOK = {"pay-as-bid": ("equilibrium-bid", 1), "cournot": ("cournot-reply", 120)}


@dataclass(frozen=True)
class Candidate:
    """A mechanism on its market. `name` also tells the network's rent rules apart."""

    name: str
    study: StudyMarket
    honest: Result
    optimum: FirstBest | None
    # What all its rows rest on.
    rests_on: frozenset[Caveat] = frozenset()

    def honest_row(self) -> Row:
        return self._row("honest", [({}, self.honest)])

    def rows(self, sessions: int | None) -> list[Row]:
        study, honest = self.study, self.honest_row()
        if honest.status != "settled" or not study.owners:
            return [honest]
        refine = study.refine
        budget = sessions or refine * clearing_budget(study, self.honest)
        # The same players at any refinement, so that a finer search is of the same game.
        players = self._players((sessions or budget // refine) // _CLEARINGS_A_PLAYER)
        share = _COURNOT_REST_SHARE if pricing(study.market) == "quantity" else REST_SHARE / refine
        rest_gain = share * turnover(self.optimum.result if self.optimum else self.honest)
        outcomes, tolerance = outcomes_for(study, self.honest), search_tolerance(study, self.honest)
        game = BestReplyPlay(outcomes, players, rest_gain, tolerance, budget)
        rows = [self._with_best_lie(honest, game, players)]
        rows.append(self._strategic(game, outcomes, max(rest_gain, tolerance)))
        if len(players) < len(study.owners):
            rows = [replace(_resting(row, {"some players"}), exact=False) for row in rows]
        return [
            rows[0],
            replace(rows[1], players=tuple(players)),
            *self._textbook(),
            *self._foresight(),
        ]

    def _players(self, count: int) -> list[str]:
        """The largest by optimal output, in the scenario's order."""
        study = self.study
        found = settlement_of(self.optimum.result if self.optimum else self.honest)
        assert found is not None

        def size(owner: str) -> tuple[float, float]:
            plants = study.owners[owner]
            capacity_mw = sum(study.plants[plant].capacity_mw for plant in plants)
            return round(abs(found.total(plants, "mw")), 6), capacity_mw

        largest = set(sorted(study.owners, key=size, reverse=True)[: max(count, 1)])
        return [owner for owner in study.owners if owner in largest]

    def _with_best_lie(self, row: Row, game: BestReplyPlay, players: Sequence[str]) -> Row:
        lies = {p: replayed(self.study, [p], game.reply(p, {}), self.honest) for p in players}
        best = max(lies.values(), key=lambda lie: lie.gain)
        row = _resting(row, caveats(self.study, best.moves, best.result))
        row = replace(row, exact=all(lie.is_exact for lie in lies.values()))
        gains = {player: lie.gain for player, lie in lies.items()}
        return _with_gains(row, gains, {p: lie.moves for p, lie in lies.items() if lie.moves})

    def _strategic(self, game: BestReplyPlay, outcomes: Outcomes, rest_gain: float) -> Row:
        path = game.play()
        played = [(moves, self.study.replay(moves)) for moves in path.profiles]
        row = self._row("strategic", played, path.ending)
        planned, real = outcomes.of(path.profiles[-1]), settlement_of(played[-1][1])
        # A negotiation may break a near tie otherwise than the search did.
        is_as_planned = (
            planned is not None
            and real is not None
            and all(
                abs(award.profit - planned.awards[plant].profit)
                <= rest_gain + 1e-5 * abs(award.payment)
                for plant, award in real.awards.items()
            )
        )
        return replace(
            _resting(row, {"unfinished"} if path.ending == "unfinished" else set()),
            sessions=outcomes.count,
            unsettled_sessions=outcomes.unsettled_count,
            exact=path.is_exact and is_as_planned,
            rest_gain=max(rest_gain, path.gain or 0.0),
            remaining_gain=path.gain,
        )

    def _textbook(self) -> list[Row]:
        if self.honest.mechanism not in _TEXTBOOK or self.study.is_linked:
            return []
        strategy, plays = _TEXTBOOK[self.honest.mechanism]
        everyone = dict.fromkeys(self.study.owners, Recipe(strategy))
        result = self.study.attempt(everyone, plays)
        if result.status == "aborted":  # The strategy is not made for this market.
            return []
        results = [result]
        ending: Ending | None = None
        if result.periods:
            cycle = find_cycle(result)
            results = list(result.periods[-cycle.length if cycle else -1 :])
            ending = "unfinished" if not cycle else "at rest" if cycle.length == 1 else "cycle"
        row = self._row(strategy, [({}, each) for each in results], ending)
        row = _resting(row, {"unfinished"} if ending == "unfinished" else set())
        return [replace(row, players=tuple(everyone), sessions=plays)]

    def _foresight(self) -> list[Row]:
        """Hirth and Schlecht's price takers, which offer a day ahead what redispatch will pay."""
        study = self.study
        if REDISPATCH not in study.offering_stages:
            return []
        plants, cap = [p for p in study.plants.values() if not p.is_linked], study.bid_cap
        moves = scheduled(
            [
                {
                    plant.id: Move("claim", min(max(price, -cap), cap), stage=FIRST_STAGE)
                    for plant in plants
                    if (price := prices[plant.bus]) is not None
                }
                for prices in (p.stage(REDISPATCH).prices for p in self.honest.each_period)
            ]
        )
        row = self._row("foresight", [(moves, study.replay(moves))])
        return [replace(row, players=tuple(dict.fromkeys(plant.owner for plant in plants)))]

    def _row(
        self, play: str, played: Sequence[tuple[Moves, Result]], ending: Ending | None = None
    ) -> Row:
        """The mean of these sessions, if all settled."""
        study = self.study
        last = next((each for _, each in played if each.status != "settled"), played[-1][1])
        row = Row(
            mechanism=self.name,
            play=play,
            status=last.status,
            reason=last.reason,
            ignores_lines=ignores_lines(study, self.honest),
            ending=ending,
            rent=(study.market.rent or "watchers") if last.mechanism == "network" else None,
            pricing=study.market.pricing if study.market.commitment == "optimal" else None,
        )
        if last.status != "settled":
            return row
        each = [measures(study, result, self.optimum) for _, result in played]
        steps = [Step(moves=moves, **own) for (moves, _), own in zip(played, each, strict=True)]
        row = replace(row, steps=tuple(steps) if play == "strategic" else (), **mean(each))
        row = _resting(row, {"forced loss"} if row.forced_losses else set())
        return _resting(row, self.rests_on.union(*(caveats(study, *pair) for pair in played)))


def joined(rows: Sequence[Row], parts: Sequence[StudyMarket]) -> Row:
    """One row from its like in each part of a run. Figures in $/h are means."""
    for row, part in zip(rows, parts, strict=True):
        if row.status != "settled":
            return replace(row, reason=f"in period {part.label}, {row.reason}")
    hours, endings = [part.hours for part in parts], {row.ending for row in rows}
    names = [*(f.name for f in fields(Measures)), "rest_gain", "remaining_gain"]
    lies = {
        liar: scheduled(
            [
                in_period(row.lies.get(liar, {}), t)
                for row, part in zip(rows, parts, strict=True)
                for t in range(len(part.periods))
            ]
        )
        for liar in dict.fromkeys(liar for row in rows for liar in row.lies)
    }
    steps = ((part, step) for row, part in zip(rows, parts, strict=True) for step in row.steps)
    whole = replace(
        rows[0],
        **{name: mean([getattr(row, name) for row in rows], hours) for name in names},
        ending=next((e for e in _WORST_FIRST if e in endings), None),
        players=tuple(dict.fromkeys(player for row in rows for player in row.players)),
        sessions=sum(row.sessions for row in rows),
        unsettled_sessions=sum(row.unsettled_sessions for row in rows),
        steps=tuple(replace(step, period=part.label) for part, step in steps),
        exact=all(row.exact for row in rows),
        rests_on=in_order(caveat for row in rows for caveat in row.rests_on),
        expected_gain=None,
        expected_gain_error=None,
    )
    gains = mean([row.gains for row in rows], hours)
    return _with_gains(whole, gains, lies) if gains else whole


def _with_gains(row: Row, gains: Mapping[str, float], lies: Mapping[str, Moves]) -> Row:
    liar = max(gains, key=gains.__getitem__)
    lie = Lie(liar, next(iter(lies[liar].values())), lies[liar]) if liar in lies else None
    return replace(row, gains=gains, lies=lies, best_gain=gains[liar], best_lie=lie)


def ranked(rows: Sequence[Row], value_of_lost_load: float | None) -> list[Row]:
    """A strategic row's rank is one more than the number that are clearly cheaper.

    No design may look cheap for leaving a plant unpaid, or a load unserved. One that ignores the
    lines has no rank beside those that keep them, since its bidders foresee no redispatch.
    """
    some_keep_lines = any(row.steps and not row.ignores_lines for row in rows)
    paid = [
        (row, row.consumer_payment + sum(row.forced_losses.values()) + unserved)
        for row in rows
        if row.steps and row.consumer_payment is not None
        if not (row.ignores_lines and some_keep_lines)
        for unserved in [(row.shed_mw or 0.0) * (value_of_lost_load or 0.0)]
    ]

    def rank(row: Row, payment: float) -> int:
        at_rest = row.ending == "at rest"
        return 1 + sum(
            payment - less
            > abs(payment) * (_CLOSE_AT_REST if at_rest and other.ending == "at rest" else _CLOSE)
            for other, less in paid
        )

    ranks = {(row.mechanism, row.play): rank(row, payment) for row, payment in paid}
    return [replace(row, rank=ranks.get((row.mechanism, row.play))) for row in rows]


def _resting(row: Row, more: set[Caveat] | frozenset[Caveat]) -> Row:
    return replace(row, rests_on=in_order([*row.rests_on, *more]))
