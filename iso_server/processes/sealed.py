"""The short case: ask once for a bid, and settle when all are in."""

from collections.abc import Set

from iso_server.processes.base import AtRest, Process, Round
from iso_server.processes.certificate import Certifier
from iso_server.settings import Settings
from mechanisms.arrays import EMPTY
from mechanisms.exchange import SILENCE, Answer, Quote
from mechanisms.interface import Mechanism, Profile

_NO_ADVICE = Quote()


class Sealed(Process):
    confirms = False

    def __init__(
        self,
        rules: Mechanism,
        settings: Settings,
        certifier: Certifier | None,
    ) -> None:
        super().__init__(rules, settings, certifier)
        self._market = rules.market
        self._asked = False

    def opening(self) -> Profile:
        return [SILENCE] * len(self._market.participants)

    def hear(self, n: int, quote: Quote, answer: Answer) -> tuple[()]:
        return ()

    def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
        if not self._asked:
            self._asked = True
            return Round(dict.fromkeys(self._market.choosers, _NO_ADVICE))
        return None if late else AtRest(EMPTY, 0.0)
