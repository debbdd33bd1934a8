"""A real session, paused whenever the participants have been briefed for a new horizon."""

from collections import deque
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial

from iso_server.events import Effect, Joined, Received, Send
from iso_server.history.ending import Ending
from iso_server.session import Session
from iso_server.settings import Agenda
from mechanisms.exchange import Brief
from nashgrid.env.player import Player
from nashgrid.launch.play import is_shipped
from producer_client.agent import Agent
from producer_client.producer import Producer


class SteppedSession:
    """Everyone answers at once and in this thread, so no clock runs."""

    def __init__(self, agenda: Agenda, parties: Mapping[str, Producer]) -> None:
        # Why parties resigned, in their own words.
        self.failures: dict[str, str] = {}
        # The briefs of the horizon that is about to be played.
        self.briefs: dict[str, Brief] = {}
        self._agents = {
            name: Agent(party, partial(self.failures.__setitem__, name), keeps_records=False)
            for name, party in parties.items()
        }
        # A user's own code gets copies, since frames share their arrays with the ISO.
        self._copied = {
            name
            for name, party in parties.items()
            if not (is_shipped(party) or isinstance(party.strategy, Player))
        }
        self._session, self._now = Session(agenda, can_rejoin=False), 0.0
        self._effects = deque[Effect]()
        self._played = 0
        for name in parties:
            self._effects += self._session.receive(Joined(name), self._now)
        self._open()

    @property
    def is_over(self) -> bool:
        return self._session.phase == "finished" and self._played == len(self._endings)

    def step(self) -> list[Ending]:
        """Play one horizon, and open the next."""
        self._run(lambda: len(self._endings) > self._played)
        ended, self._played = self._endings[self._played :], len(self._endings)
        self._open()
        return ended

    @property
    def _endings(self) -> list[Ending]:
        return self._session.ledger.endings

    def _open(self) -> None:
        self.briefs = {}
        self._run(lambda: self._session.phase != "forming" or len(self._endings) > self._played)

    def _run(self, is_done: Callable[[], bool]) -> None:
        session, effects = self._session, self._effects
        while effects or not is_done():
            if not effects:
                self._now = max(self._now, session.wake_at)
                effects += session.advance(self._now)
            elif isinstance(sent := effects.popleft(), Send):
                if isinstance(sent.frame, Brief):
                    self.briefs[sent.participant] = sent.frame
                frame = deepcopy(sent.frame) if sent.participant in self._copied else sent.frame
                if said := self._agents[sent.participant].handle(frame):
                    effects += session.receive(Received(sent.participant, said), self._now)
