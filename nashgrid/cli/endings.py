"""How a command ends: what it prints, and its exit status."""

import json
import os
import re
import signal
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from mechanisms.errors import InputError, RunError
from nashgrid.launch.address_space import limit_advice
from nashgrid.report.toolkit.text import inert

if TYPE_CHECKING:
    from nashgrid.result import Result

EXIT_STATUS = {"settled": 0, "bad_input": 2, "infeasible": 3, "not_converged": 4, "aborted": 4}
# The ways in which running out of memory shows.
_SHORTAGE = re.compile("memory|alloc|address space|thread|map segment|was killed", re.IGNORECASE)


def finish(result: "Result", as_json: bool) -> int:
    if as_json:
        from nashgrid.result_file import json_pieces

        # A period at a time, since a year's is large, but on one line.
        sys.stdout.writelines(piece.replace("\n", "") for piece in json_pieces(result))
        click.echo()
    else:
        from rich.console import Console

        from nashgrid.report.views.terminal import print_result

        print_result(result, Console())
    if result.status != "settled" and (as_json or not sys.stdout.isatty()):
        click.echo(inert(f"{result.status.replace('_', ' ')}: {result.reason}"), err=True)
    return EXIT_STATUS[result.status]


def fail(error: BaseException, as_json: bool) -> int:
    """One message and no traceback, unless NASHGRID_DEBUG is set."""
    if os.environ.get("NASHGRID_DEBUG"):
        raise error
    status, reason = "aborted", str(error)
    if isinstance(error, click.ClickException):
        status, reason = "bad_input", error.format_message()
    elif isinstance(error, InputError):
        status = "bad_input"
    elif isinstance(error, KeyboardInterrupt | click.Abort):
        reason = "interrupted"
    elif isinstance(error, MemoryError):
        reason = "out of memory"
    elif not isinstance(error, RunError | OSError):
        reason = f"unexpected {type(error).__name__}: {error} (NASHGRID_DEBUG=1 shows where)"
    if status == "aborted" and _SHORTAGE.search(reason):
        reason += limit_advice()
    with suppress(OSError):
        click.echo(inert(f"error: {reason}"), err=True)
    if as_json:
        nothing = {"participants": [], "buses": [], "lines": [], "budget_surplus": 0.0}
        ending = {
            "format": 1,
            "status": status,
            "reason": reason,
            "mechanism": None,
            "rounds": 0,
            **nothing,
        }
        with suppress(OSError):
            click.echo(json.dumps({**ending, "certificate": {"holds": False, "max_gain": None}}))
    return EXIT_STATUS[status]


def cancel_on_signals() -> None:
    """Make Ctrl-C and SIGTERM cancel the running task, so that it can stop in good order."""
    import asyncio

    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task is not None

    def cancel(*_: object) -> None:
        if loop.is_closed():
            raise KeyboardInterrupt
        loop.call_soon_threadsafe(task.cancel)

    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, cancel)
