"""A session over real processes: an ISO here, and one for each party, with mutual TLS."""

import tempfile
import time
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection as Channel
from pathlib import Path
from threading import Event

from iso_server.events import Gone, Progress
from iso_server.history.ending import Ending
from mechanisms.errors import RunError
from nashgrid.deploy.authority import Authority
from nashgrid.launch.children import Starter, receive
from nashgrid.launch.parties import Parties
from nashgrid.launch.play import OnEnded, Play, Stopped, Watch
from nashgrid.scenario import Scenario
from producer_client.strategy import Strategy

_ISO = "nashgrid.launch.iso_child"
_POLL_S = 0.05


def play_over_processes(
    scenario: Scenario,
    starter: Starter,
    parties: Parties,
    journal_path: Path | None,
    watch: Watch | None,
    stop: Event,
    on_ended: OnEnded | None = None,
) -> Play:
    with ExitStack() as stack:
        if journal_path is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="nashgrid-"))
            journal_path = Path(folder, "journal.db")
        # The children must be dead before the journal's folder goes.
        stack.callback(starter.close)
        stack.callback(parties.close)
        try:
            iso = stack.enter_context(closing(starter.spawn()))
            return _Launch(scenario, iso, parties, stop).run(journal_path, watch, on_ended)
        except (OSError, EOFError) as error:
            raise RunError(f"the market's processes could not be kept running: {error}") from error


class _Launch:
    def __init__(self, scenario: Scenario, iso: Channel, parties: Parties, stop: Event) -> None:
        self._scenario, self._iso, self._parties, self._stop = scenario, iso, parties, stop
        self._failures: dict[str, str] = {}
        self._strategies: dict[str, Strategy] = {}
        # Whose strategy instance has yet to come back.
        self._lent: set[str] = set()

    def run(self, journal_path: Path, watch: Watch | None, on_ended: OnEnded | None) -> Play:
        self._begin(journal_path, is_live=on_ended is not None)
        endings: list[Ending] = []
        while not self._stop.is_set():
            for name in self._hear_parties():
                with suppress(ConnectionError):
                    self._iso.send(Gone(name, "crashed"))
            if not self._iso.poll(_POLL_S):
                continue
            match receive(self._iso):
                case int(port):
                    self._parties.start(port)
                case Progress() as progress:
                    if watch:
                        watch(progress)
                case [_, *_] as more:
                    endings += more
                    if on_ended is not None:
                        on_ended(more)
                case []:
                    self._hear_last_words(endings[-1])
                    return Play(endings, self._failures, self._strategies)
                case str() | None as error:
                    raise RunError(f"the ISO's process failed: {error or 'it was killed'}")
                case error:
                    raise error
        raise Stopped

    def _begin(self, journal_path: Path, is_live: bool) -> None:
        agenda, authority = self._scenario.agenda, Authority.create()
        credentials = {name: authority.issue_participant() for name in agenda.roster()}
        certificates = {name: issued.certificate for name, issued in credentials.items()}
        own = authority.issue_iso()
        listen = self._parties.listen
        self._iso.send((_ISO, agenda, journal_path, own, certificates, listen, is_live))
        producers = {name: self._scenario.party(name) for name in credentials}
        self._lent = {name for name, p in producers.items() if isinstance(p.strategy, Strategy)}
        self._parties.prepare({name: (producers[name], credentials[name]) for name in producers})

    def _hear_parties(self) -> list[str]:
        """Returns those whose process has ended."""
        ended = []
        for name, word in self._parties.news():
            if isinstance(word, str):
                self._failures[name] = word
                continue
            self._lent.discard(name)
            if word is None:
                ended.append(name)
                continue
            from nashgrid.launch.user_objects import unpack_played

            # Unpickling runs the user's code, and the market's result must not depend on it.
            with suppress(Exception):
                self._strategies[name] = unpack_played(word, self._parties.code[name])
        return ended

    def _hear_last_words(self, last: Ending) -> None:
        """A party that played to the end gets the usual time to hand its strategy back."""
        patience_s = self._scenario.agenda.settings.answer_timeout_s
        deadline = time.monotonic() + (0.5 if last.status == "aborted" else patience_s)
        # The session has ended, and nothing that befalls the parties now may lose its result.
        with suppress(RunError):
            self._hear_parties()
            while self._lent - last.dropped.keys() and time.monotonic() < deadline:
                if self._stop.wait(0.005):
                    return
                self._hear_parties()
            self._parties.close()
            self._hear_parties()
