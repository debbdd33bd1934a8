"""A real session, paused whenever the participants have been briefed to offer again."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial

from iso_server.events import Send
from iso_server.history.ending import Ending
from iso_server.settings import Agenda
from mechanisms.exchange import FIRST_STAGE, Brief, FromIso, FromParticipant
from nashgrid.env.player import Player
from nashgrid.launch.in_process import LocalSession, Party
from nashgrid.launch.play import is_shipped
from producer_client.agent import Agent
from producer_client.producer import Producer


class SteppedSession:
    """Everyone answers at once and in this thread, so no clock runs."""

    def __init__(self, agenda: Agenda, parties: Mapping[str, Producer]) -> None:
        # Why parties resigned, in their own words.
        self.failures: dict[str, str] = {}
        # The briefs of the stage that is about to be played, and its name.
        self.briefs: dict[str, Brief] = {}
        self.stage = FIRST_STAGE
        self._asking = {stage.name for stage in agenda.design.stages if stage.takes_offers}
        self._local = LocalSession(agenda, {n: self._party(n, p) for n, p in parties.items()})
        self._session, self._played = self._local.session, 0
        self._endings = self._session.ledger.endings
        self._open()

    @property
    def is_over(self) -> bool:
        return self._session.phase == "finished" and self._played == len(self._endings)

    def step(self) -> list[Ending]:
        """Play one stage or interval, and open the next that takes offers.

        Returns the horizon's endings, or none while it goes on.
        """
        ledger = self._session.ledger
        while True:
            self._run(partial(self._has_moved_on, len(ledger.cleared)))
            if len(self._endings) == self._played:
                self._open()
            if len(self._endings) > self._played or self.stage in self._asking:
                break
        ended, self._played = self._endings[self._played :], len(self._endings)
        if ended:
            self._open()
        return ended

    def _has_moved_on(self, cleared: int) -> bool:
        return len(self._endings) > self._played or len(self._session.ledger.cleared) > cleared

    def _party(self, name: str, producer: Producer) -> Party:
        agent = Agent(producer, partial(self.failures.__setitem__, name), keeps_records=False)
        if is_shipped(producer) or isinstance(producer.strategy, Player):
            return agent.handle
        return partial(_on_a_copy, agent)

    def _open(self) -> None:
        self.briefs = {}
        self._run(lambda: self._session.phase != "forming" or len(self._endings) > self._played)
        self.stage = self._session.stage

    def _run(self, is_done: Callable[[], bool]) -> None:
        for effects in self._local.run_until(is_done):
            for sent in effects:
                if isinstance(sent, Send) and isinstance(sent.frame, Brief):
                    self.briefs[sent.participant] = sent.frame


def _on_a_copy(agent: Agent, frame: FromIso) -> FromParticipant | None:
    """For a user's own code, since frames share their arrays with the ISO."""
    return agent.handle(deepcopy(frame))
