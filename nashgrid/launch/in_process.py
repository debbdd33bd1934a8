"""A session with no sockets. Everyone answers at once, so the run is repeatable."""

import ctypes
import math
from collections import deque
from contextlib import nullcontext
from copy import deepcopy
from functools import partial
from pathlib import Path
from threading import Event, Thread

from iso_server.events import Effect, Joined, Received, Send
from iso_server.journal.writer import Journal
from iso_server.serving.clock import TICK_S
from iso_server.session import Session
from mechanisms.exchange import FromIso, FromParticipant
from nashgrid.launch.play import Play, Stopped, Watch, is_shipped
from nashgrid.scenario import Scenario
from producer_client.agent import Agent
from producer_client.strategy import Strategy


def play_in_process(
    scenario: Scenario, journal_path: Path | None, watch: Watch, stop: Event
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

    # The session's clock only moves when it waits for someone who will never answer.
    session, now = Session(agenda, can_rejoin=False), 0.0
    effects = deque[Effect]()
    for name in agents:
        effects += session.receive(Joined(name), now)
    journal_or_none = (
        Journal(journal_path, agenda, repeatable=True) if journal_path else nullcontext()
    )
    with journal_or_none as journal:
        while effects or session.phase != "finished":
            if stop.is_set():
                raise Stopped
            if not effects:
                now = max(now, session.wake_at)
                effects += session.advance(now)
                watch(session.progress())
            batch, effects = effects, deque()
            if journal and (records := [own for own in batch if not isinstance(own, Send)]):
                journal.append(records)
            for effect in batch:
                if isinstance(effect, Send) and (
                    said := agents[effect.participant].handle(effect.frame)
                ):
                    effects += session.receive(Received(effect.participant, said), now)
    return Play(session.ledger.endings, failures, strategies)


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
