"""A session with no sockets. Everyone answers at once, so the run is repeatable."""

import ctypes
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event, Thread
from typing import TypeAlias

from iso_server.events import Effect, Joined, Received, Send
from iso_server.history.records import Ended
from iso_server.journal.writer import Journal
from iso_server.serving.clock import TICK_S
from iso_server.session import Session
from iso_server.settings import Agenda
from mechanisms.exchange import FromIso, FromParticipant
from mechanisms.progress import Work, watched
from nashgrid.launch.play import OnEnded, Play, Stopped, Watch, is_shipped
from nashgrid.scenario import Scenario
from producer_client.agent import Agent
from producer_client.strategy import Strategy

Party: TypeAlias = Callable[[FromIso], FromParticipant | None]


def play_in_process(
    scenario: Scenario,
    journal_path: Path | None,
    watch: Watch | None,
    stop: Event,
    on_ended: OnEnded | None = None,
) -> Play:
    agenda, failures = scenario.agenda, dict[str, str]()
    agents: dict[str, Agent | _Guarded] = {}
    strategies: dict[str, Strategy] = {}
    for name in agenda.roster():
        producer, on_failure = scenario.party(name), partial(failures.__setitem__, name)
        if is_shipped(producer):
            agents[name] = Agent(producer, on_failure, keeps_records=False)
        else:
            agent = Agent(copy := deepcopy(producer), on_failure)
            if isinstance(copy.strategy, Strategy):
                strategies[name] = copy.strategy
            agents[name] = _Guarded(agent, agenda.settings.answer_timeout_s)

    local = LocalSession(agenda, {name: agent.handle for name, agent in agents.items()}, watch)
    journal_or_none = (
        Journal(journal_path, agenda, repeatable=True) if journal_path else nullcontext()
    )

    def hear_of_work(work: Work) -> None:
        if stop.is_set():
            raise Stopped
        if watch:
            watch(replace(local.session.progress(), task=work.task, gap=work.gap))

    with journal_or_none as journal, watched(hear_of_work):
        for effects in local.run_until(lambda: local.session.phase == "finished"):
            if stop.is_set():
                raise Stopped
            if journal and (records := [own for own in effects if not isinstance(own, Send)]):
                journal.append(records)
            if on_ended is not None:
                on_ended([e for own in effects if isinstance(own, Ended) for e in own.endings])
    return Play(local.session.ledger.endings, failures, strategies)


class LocalSession:
    """The ISO's state machine, wired to parties that are functions from a frame to its answer."""

    def __init__(
        self, agenda: Agenda, parties: Mapping[str, Party], watch: Watch | None = None
    ) -> None:
        self.session, self._parties, self._watch = Session(agenda, can_rejoin=False), parties, watch
        # The clock only moves when the session waits for someone who will never answer.
        self._now = 0.0
        self._effects = [e for name in parties for e in self.session.receive(Joined(name), 0.0)]

    def run_until(self, is_done: Callable[[], bool]) -> Iterator[list[Effect]]:
        """Yields each batch of effects before its frames are delivered, to be written down."""
        session = self.session
        while self._effects or not is_done():
            if not self._effects:
                self._now = max(self._now, session.wake_at)
                self._effects = session.advance(self._now)
                if self._watch:
                    self._watch(session.progress())
            batch, self._effects = self._effects, []
            yield batch
            for sent in batch:
                if isinstance(sent, Send) and (said := self._parties[sent.participant](sent.frame)):
                    self._effects += session.receive(Received(sent.participant, said), self._now)


class _Guarded:
    """Runs a user's code on copies and against the clock, as a process of its own would."""

    def __init__(self, agent: Agent, timeout_s: float) -> None:
        self._agent, self._timeout_s = agent, timeout_s
        self._hung = False

    def handle(self, frame: FromIso) -> FromParticipant | None:
        if self._hung:
            return None
        said: list[FromParticipant | None] = []
        copy = deepcopy(frame)
        thread = Thread(target=lambda: said.append(self._agent.handle(copy)), daemon=True)
        thread.start()
        # In slices, so that time for which this whole process was stopped counts against nobody.
        slices = math.ceil(self._timeout_s / TICK_S)
        for _ in range(slices):
            thread.join(self._timeout_s / slices)
            if not thread.is_alive():
                break
        if said:
            return said[0]
        self._hung = True
        # A thread cannot be killed, but a loop in Python can be made to stop eating a core.
        thread_id, exit_ = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, exit_)
        return None
