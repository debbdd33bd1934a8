"""The launcher's work round a session: it alone knows both the endings and the true costs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Event

from iso_server.processes import process_name
from nashgrid.analysis.private import experiment_result
from nashgrid.launch.children import Starter
from nashgrid.launch.parties import Parties
from nashgrid.launch.play import OnEnded, Watch
from nashgrid.result import Result
from nashgrid.scenario import Scenario, check_bid_sizes, require_costs

# A period makes and frees thousands of objects. At the usual 700, so many are caught alive that
# the caller's whole heap is searched again every few periods, which takes a fifth of the time.
_NEW_OBJECTS = 50_000


@contextmanager
def fewer_collections() -> Iterator[None]:
    """Run Python's cycle collector less often while a session plays in this process."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Experiment:
    def __init__(self, scenario: Scenario, out: Path | None) -> None:
        self._scenario, self._out, agenda = scenario, out, scenario.agenda
        # With nothing to check, the launcher need not load the mechanism and its solvers.
        if agenda.settings.process is not None:
            process_name(agenda.market.mechanism, agenda.settings)
        require_costs(scenario)

    @fewer_collections()
    def play(
        self,
        placement: tuple[Starter, Parties] | None,
        watch: Watch | None,
        stop: Event,
        verify: bool,
        on_ended: OnEnded | None = None,
    ) -> Result:
        """With no `placement`, all play in this process."""
        if self._out is None:
            return self._result(placement, None, watch, stop, verify, on_ended)
        from nashgrid.run_folder import run_folder

        with run_folder(self._out) as folder:
            result = self._result(placement, folder.journal, watch, stop, verify, on_ended)
            folder.write(result)
        return result

    def _result(
        self,
        placement: tuple[Starter, Parties] | None,
        journal_path: Path | None,
        watch: Watch | None,
        stop: Event,
        verify: bool,
        on_ended: OnEnded | None,
    ) -> Result:
        scenario = self._scenario
        if placement is None:
            from nashgrid.launch.in_process import play_in_process

            play = play_in_process(scenario, journal_path, watch, stop, on_ended)
        else:
            from nashgrid.launch.processes import play_over_processes

            check_bid_sizes(scenario)
            scenario = replace(scenario, agenda=scenario.agenda.across_processes())
            play = play_over_processes(scenario, *placement, journal_path, watch, stop, on_ended)
        result = experiment_result(scenario, play, verify)
        return result._with_strategies(play.strategies) if play.strategies else result
