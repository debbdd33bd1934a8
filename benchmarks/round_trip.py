"""One round of 54 producers, without the solve, beside a bare echo.

The ISO issues its last quotes again and again. All else is real: views, encoding, TLS, each
producer's answer, validation, and a journal commit for every round.
"""

import asyncio
import sys
import tempfile
import time
from collections.abc import Set
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from statistics import median
from unittest.mock import patch

from pypower.api import case118

import nashgrid
from benchmarks.harness import Row, timed
from iso_server.journal.writer import Journal
from iso_server.processes import guided
from iso_server.processes.base import AtRest, Round
from iso_server.serving.server import fingerprint
from iso_server.serving.service import Service
from mechanisms.interface import Profile
from nashgrid.deploy.authority import Authority
from nashgrid.launch.fork_server import PRODUCER, ForkServer

_ROUNDS, _PAIRS = 100, 9


def measure() -> list[Row]:
    bare = [sys.executable, "-m", "benchmarks.bare", "54", str(_ROUNDS)]
    ours = [sys.executable, "-m", __name__]
    pairs = [(float(timed(ours).output), float(timed(bare).output)) for _ in range(_PAIRS)]
    times = " / ".join(f"{1e3 * median(side):.1f} ms" for side in zip(*pairs, strict=True))
    ratio = median(one / other for one, other in pairs)
    return [(f"a round of 54 producers / bare echo ({times})", ratio, "at most 2")]


async def _median_round_s(forks: ForkServer, folder: Path) -> float:
    stamps: list[float] = []

    class Repeating(guided.Guided):
        def step(self, profile: Profile, late: Set[int]) -> Round | AtRest | None:
            step = super().step(profile, late)
            if isinstance(step, Round):
                self.last = step
            elif len(stamps) <= _ROUNDS:
                stamps.append(time.perf_counter())
                return self.last
            return step

    scenario, authority = nashgrid.load(case118()).with_options(requote_s=60), Authority.create()
    keys = {name: authority.issue_participant() for name in scenario.agenda.roster()}
    roster = {fingerprint(issued.certificate): name for name, issued in keys.items()}
    with (
        patch.object(guided, "Guided", Repeating),
        Journal(folder / "j.db", scenario.agenda) as journal,
    ):
        service = Service(scenario.agenda, journal, authority.issue_iso(), lambda: roster)
        address = f"127.0.0.1:{await service.listen('127.0.0.1:0')}"
        for name, issued in keys.items():
            with closing(forks.spawn()) as child:
                child.send((PRODUCER, scenario.producers[name], issued, address))
        [ending] = await service.trade()
        await service.close()
    assert ending.status == "settled"
    return median(later - earlier for earlier, later in pairwise(stamps))


if __name__ == "__main__":
    with closing(ForkServer()) as server, tempfile.TemporaryDirectory() as scratch:
        print(asyncio.run(_median_round_s(server, Path(scratch))))
