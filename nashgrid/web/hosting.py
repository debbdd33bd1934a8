"""A game that one server hosts: an ISO in another process, and a seat here for each party."""

import asyncio
import json
import logging
import math
import tomllib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any

from iso_server.history.ending import Ending
from iso_server.journal.writer import archive
from iso_server.market.order_book import check_agenda
from mechanisms.errors import InputError, RunError
from nashgrid.analysis.private import experiment_result, private_results
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.folders import write_private
from nashgrid.deploy.own_files import portable
from nashgrid.files import producer_toml
from nashgrid.files.builder import ReaderState
from nashgrid.launch.children import Starter, receive
from nashgrid.launch.play import Play
from nashgrid.report.toolkit.folder import write_files
from nashgrid.report.toolkit.table import Table
from nashgrid.result_file import write_result
from nashgrid.scenario import Scenario, require_costs
from nashgrid.web import debrief
from nashgrid.web.audience import HOST, Audience, Viewer
from nashgrid.web.board import Board
from nashgrid.web.debrief import Competitive, Hindsight
from nashgrid.web.game import Game
from nashgrid.web.offers import Bids
from nashgrid.web.saved import SavedGame
from nashgrid.web.scores import Scores, offers_table
from nashgrid.web.seat import HeldConnection, WebSeat
from producer_client.producer import Recipe

log = logging.getLogger("nashgrid.web")

_ISO = "nashgrid.launch.iso_child"
# The game's own clock closes each round, so the ISO must never tire of waiting.
_EVER_S = 1e9
_OPENING_S = 2.0
_HONEST = Recipe("honest")


class Hosting:
    """Everything that it must not lose is in `out`, from which another can take over."""

    def __init__(self, scenario: Scenario, out: Path, starter: Starter) -> None:
        require_costs(scenario)
        patient = scenario.with_options(
            requote_s=_EVER_S, join_timeout_s=_EVER_S, answer_timeout_s=_EVER_S
        )
        agenda = patient.agenda.across_processes()
        check_agenda(agenda)
        self.scenario, self.out, self._starter = replace(scenario, agenda=agenda), out, starter
        self.journal, self.saved = out / "journal.db", SavedGame(out / "game.db")
        self._check_same_game()
        seats = [WebSeat(scenario.party(name), self.saved) for name in agenda.roster()]
        for seat in seats:
            seat.is_bot = _has_strategy(scenario, seat.id)
        self.audience, self.board = Audience(), Board(agenda)
        can_run_short = agenda.market.value_of_lost_load is None and agenda.market.demand is None
        if can_run_short and not all(seat.is_bot for seat in seats):
            log.warning(
                "warning: with no value_of_lost_load, a round in which teams withhold too much "
                "does not clear; under vcg, such a first round ends the game"
            )
        self.game = Game(seats, self.saved, self.audience)
        self.scores, self.wants_debrief = Scores(self.board, agenda.roster()), asyncio.Event()
        # Whether the game is over and its results are in `out`.
        self.is_written = False
        self._endings: list[Ending] = []
        self._has_begun, self._has_news = asyncio.Event(), asyncio.Event()
        self._writing, self._written_count = asyncio.Lock(), 0

    def links(self, url: str) -> dict[str, Any]:
        seats = {name: url + self.game.link(Viewer("seat", name)) for name in self.game.seats}
        return {"host": url + self.game.link(HOST), "board": f"{url}/board", "seats": seats}

    def write_links(self, url: str) -> dict[str, Any]:
        draft = self.out / ".links.json"
        draft.unlink(missing_ok=True)
        write_private(draft, json.dumps(links := self.links(url), indent=1) + "\n")
        draft.replace(self.out / "links.json")
        return links

    def bids(self, first: int | None = None) -> list[Bids]:
        """Those of one round, or of all that have ended."""
        found, now = [], self.game.clock.round
        for own in self.saved.every("bids", Bids):
            has_ended = (
                now and own.round.session == now.session and own.round.period < len(self._endings)
            )
            if has_ended and first in (None, self.board.first_of(own.round.period)):
                found.append(own)
        return found

    async def play(self, serve: Callable[[], Awaitable[None]]) -> None:
        """Runs until it is cancelled, since the debrief is read after the last round.

        `serve` starts once the game is open. A page that came back sooner would find no seat.
        """
        self.game.pause_after_restart()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._trade(tasks))
                tasks.create_task(self.game.keep_time())
                tasks.create_task(self._debrief())
                await self._has_begun.wait()
                await serve()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            # This ends the threads that wait to hear from the other processes.
            self._starter.close()

    def tables(self) -> dict[str, Table]:
        """The game's own CSV files, by name."""
        return {"offers.csv": offers_table(self.board, self.bids()), **self.scores.tables()}

    async def write_results(self) -> None:
        """The usual files of a run, for the rounds so far, and the game's own tables."""
        async with self._writing:
            files = {name: table.to_csv() for name, table in self.tables().items()}
            await asyncio.to_thread(write_files, self.out, files)
            if self._written_count < len(endings := list(self._endings)):
                play = self._play(endings)
                result = await asyncio.to_thread(experiment_result, self.scenario, play, False)
                await asyncio.to_thread(write_result, result, self.out)
                self._written_count = len(endings)

    def _check_same_game(self) -> None:
        """The journal vouches for what is public. Only this can tell that a cost has changed."""
        parties = map(self.scenario.party, self.scenario.agenda.roster())
        files = (producer_toml(portable(replace(own, strategy=_HONEST))[0]) for own in parties)
        costs = [tomllib.loads(text) | {"format": 0} for text in files]
        digest = sha256(json.dumps(costs, sort_keys=True).encode()).hexdigest()
        if not (known := self.saved.get("costs", str, "")):
            # A new game keeps whatever it finds under the names that it will use.
            archive(self.journal)
            taken = (self.out / name for name in ("offers.csv", "teams.csv", "rounds.csv"))
            write_files(self.out, {}, kept=filter(Path.is_file, taken))
        elif known != digest and self.journal.exists():
            raise InputError(f"{self.out} holds a game with other costs; choose another --out")
        self.saved.put("costs", digest)

    async def _trade(self, tasks: asyncio.TaskGroup) -> None:
        authority, seats, clients = Authority.create(), self.game.seats, []
        issued = {name: authority.issue_participant() for name in seats}
        certificates = {name: own.certificate for name, own in issued.items()}
        iso, agenda = self._starter.spawn(), self.scenario.agenda
        keys, is_live = (authority.issue_iso(), certificates), True
        iso.send((_ISO, agenda, self.journal, *keys, "127.0.0.1:0", is_live))
        while (news := await asyncio.to_thread(receive, iso)) != []:
            match news:
                case int(port):
                    for name, seat in seats.items():
                        place = f"127.0.0.1:{port}", issued[name]
                        connection = HeldConnection(seat, self._on_asked, *place)
                        clients.append(tasks.create_task(connection.take_part(math.inf)))
                case list(endings):
                    self._settle(endings)
                case str() | None:
                    cause = news or "it was killed"
                    raise RunError(f"the ISO's process failed: {cause}; run this again to resume")
                case InputError():
                    raise InputError(f"cannot resume in {self.out}; choose another --out: {news}")
                case Exception():
                    raise news
        for client in clients:
            client.cancel()
        # The seats are told of the last round before the report takes the processor.
        await asyncio.sleep(0.5)
        await self.write_results()
        self.wants_debrief.set()
        self.is_written = True
        log.info("the game is over, and its report is %s", self.out / "report.html")

    def _on_asked(self, seat: WebSeat) -> asyncio.Event:
        """The links are given out once every seat has its form, or at the latest soon after."""
        if not self._has_begun.is_set():
            asyncio.get_running_loop().call_later(_OPENING_S, self._has_begun.set)
            if all(own.round for own in self.game.seats.values()):
                self._has_begun.set()
        return self.game.on_asked(seat)

    def _settle(self, endings: Sequence[Ending]) -> None:
        """The endings of whole rounds."""
        self._endings += endings
        board, horizon = self.board, self.scenario.agenda.horizon
        for first in range(len(board.results), len(self._endings), horizon):
            play = self._play(self._endings[first : first + horizon])
            results = private_results(self.scenario, play)
            board.add(results)
            self.scores.add(first, results)
            if play.endings[0].bad_input and not first:
                raise InputError(f"{board.market.name}: {results[0].reason}")
        if board.is_over:
            self.game.end()
            self._has_begun.set()
        self._has_news.set()
        self.audience.tell()

    def _play(self, endings: Sequence[Ending]) -> Play:
        return Play(endings, {name: s.failure for name, s in self.game.seats.items() if s.failure})

    async def _debrief(self) -> None:
        """Begins when the host asks or the game ends, and keeps up with the game from then on."""
        await self.wants_debrief.wait()
        worker = self._starter.spawn()
        worker.send((debrief.__name__, not self.board.is_over))
        for first in count(0, self.scenario.agenda.horizon):
            while first >= len(self._endings):
                if self.board.is_over:
                    return await self.write_results()
                self._has_news.clear()
                await self._has_news.wait()
            before = self._endings[first - 1] if first else None
            alone = debrief.round_alone(self.scenario, first, before)
            await asyncio.to_thread(worker.send, (alone, first, self.bids(first)))
            while (finding := await asyncio.to_thread(receive, worker)) != debrief.ROUND_DONE:
                if isinstance(finding, Hindsight):
                    self.scores.add_reply(finding)
                    self.audience.tell(HOST, Viewer("seat", finding.seat))
                elif isinstance(finding, Competitive):
                    self.scores.competitive[first] = finding.outcome
                else:
                    self.scores.failure = finding or "its process was killed"
                    return self.audience.tell()


def _has_strategy(scenario: Scenario, seat: str) -> bool:
    """Whether the scenario names one, even `honest`. `manual` asks for a person."""
    strategy, state = scenario.party(seat).strategy, scenario.reader_state
    is_named = isinstance(state, ReaderState) and seat in state.named_strategies
    return strategy != Recipe("manual") and (is_named or strategy != _HONEST)
