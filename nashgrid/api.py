"""Run a market from Python."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, TypeAlias

from mechanisms.errors import InputError
from nashgrid.launch.children import Starter, new_starter

if TYPE_CHECKING:
    from nashgrid.launch.parties import Parties
    from nashgrid.launch.play import OnEnded, Watch
    from nashgrid.result import Result
    from nashgrid.scenario import Scenario

Source: TypeAlias = "str | PathLike[str] | Mapping[str, Any] | Scenario"


def run(
    source: Source,
    *,
    in_process: bool = False,
    verify: bool = False,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    listen: str | None = None,
    **options: Any,
) -> "Result":
    """Run a market to its end. This uses no event loop, so it works inside a notebook's.

    `source` is a Scenario or whatever `load` takes, such as an example's name or a case file.
    `options` are `mechanism`, `losses`, `seed`, and the session settings, such as `process` and
    `tolerance`. `verify` adds a comparison with the central optimum, and `out` names a folder for
    the journal, tables and report. Bad input raises InputError; every other ending is a status.

    With `scheduler`, the address of a Dask cluster, each party is a process on one of its workers.
    `listen` is then the HOST:PORT at which they reach the ISO, if not a free port on the way there.
    """
    return execute(source, options, in_process, verify, out, scheduler, listen)


async def run_async(
    source: Source,
    *,
    in_process: bool = False,
    verify: bool = False,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    listen: str | None = None,
    **options: Any,
) -> "Result":
    """As `run`, leaving the event loop free. Cancelling it stops every process that it began."""
    import asyncio

    stop = Event()
    work = asyncio.ensure_future(
        asyncio.to_thread(
            execute, source, options, in_process, verify, out, scheduler, listen, stop=stop
        )
    )
    try:
        return await asyncio.shield(work)
    except asyncio.CancelledError:
        stop.set()
        await asyncio.gather(work, return_exceptions=True)
        raise


def execute(
    source: Source,
    options: Mapping[str, Any],
    in_process: bool,
    verify: bool,
    out: str | PathLike[str] | None,
    scheduler: str | None = None,
    listen: str | None = None,
    watch: "Watch | None" = None,
    stop: Event | None = None,
    on_ended: "OnEnded | None" = None,
) -> "Result":
    if in_process and scheduler is not None:
        raise InputError("a run in-process cannot also be on a scheduler")
    if listen is not None and scheduler is None:
        raise InputError("an address to listen on is for a run with a scheduler")
    with ExitStack() as stack:
        # The starter comes first, so that it does its imports while this process does its own.
        starter = None if in_process else stack.enter_context(closing(new_starter()))
        from nashgrid.experiment import Experiment
        from nashgrid.files import load_with_options

        experiment = Experiment(
            load_with_options(source, options), None if out is None else Path(out)
        )
        placement = (starter, _parties(starter, scheduler, listen, stack)) if starter else None
        return experiment.play(placement, watch, stop or Event(), verify, on_ended)


def _parties(
    starter: Starter, scheduler: str | None, listen: str | None, stack: ExitStack
) -> "Parties":
    if scheduler is None:
        from nashgrid.launch.parties import LocalParties

        return LocalParties(starter)
    from nashgrid.launch.dask_client import connected
    from nashgrid.launch.dask_parties import DaskParties

    return DaskParties(stack.enter_context(connected(scheduler)), listen)
