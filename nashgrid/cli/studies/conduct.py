"""What the commands of the studies share."""

import json
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nashgrid.cli.endings import EXIT_STATUS
from nashgrid.cli.options import Command, json_option
from nashgrid.report.toolkit.text import inert

if TYPE_CHECKING:
    from nashgrid.studies.results import Study

_LIES = (
    click.option(
        "--bid-cap",
        type=float,
        metavar="P",
        help="The most that anyone may claim, in $/MWh. Default: the scenario's, or 1000.",
    ),
    click.option(
        "--prior", metavar="PRIOR", help="For each bidder that has none, such as uniform:0,200."
    ),
    click.option(
        "--demand",
        metavar="CURVE",
        help="On top of the fixed load, such as linear:100,0.5 for choke price and slope.",
    ),
    click.option(
        "--max-markup",
        type=float,
        metavar="F",
        help="Try no claim over F times a plant's cost or honest price. Default: up to the cap.",
    ),
    click.option("--refine", type=int, default=1, metavar="K", help="Search K times as finely."),
    click.option(
        "--period", metavar="P", help="A script's period, by label or number. Default: the first."
    ),
)
_RUNNING = (
    click.option(
        "--workers", type=int, metavar="N", help="Local processes. Default: one for each core."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        help="Write JSON, CSV tables, SVG plots and report.html here.",
    ),
    json_option,
)


def lie_options(command: Command) -> Command:
    return _with(_LIES, command)


def study_options(command: Command) -> Command:
    return _with(_RUNNING, command)


def _with(options: Sequence[Callable[[Command], Command]], command: Command) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def conduct(study: Callable[[], "Study"], out: Path | None, as_json: bool) -> int:
    """Do a study, show it, and give the exit status."""
    from rich.console import Console

    from nashgrid.studies.views import print_study

    # A strategy's print() must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        found = study()
    document = found.to_dict()
    if as_json:
        click.echo(json.dumps(document, allow_nan=False))
    else:
        print_study(found, Console(width=None if sys.stdout.isatty() else 100))
    status: str = document.get("status", "settled")
    if status != "settled":
        click.echo(inert(f"{status.replace('_', ' ')}: {document['reason']}"), err=True)
    if out is not None:
        click.echo(inert(f"report: {out / 'report.html'}"), err=True)
    return EXIT_STATUS[status]
