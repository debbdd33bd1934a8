"""The commands that study a market."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nashgrid.cli.endings import EXIT_STATUS
from nashgrid.cli.options import Command, json_option, market_options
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


def _with(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def _conduct(study: Callable[..., "Study"], as_json: bool, out: Path | None, **options: Any) -> int:
    """Do a study, show it, and give the exit status."""
    from rich.console import Console

    from nashgrid.studies.views import print_study

    # A strategy's print() must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        found = study(out=out, **options)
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


@click.command("probe")
@click.argument("source")
@click.option(
    "--producer",
    required=True,
    multiple=True,
    metavar="ID",
    help="The producer or firm that lies. Give several for a coalition.",
)
@market_options
@_with(*_LIES, *_RUNNING)
def probe_command(**options: Any) -> int:
    """Find what a producer, a firm or a coalition gains by lying.

    Searches for the best lie within the bid cap, plays it on SOURCE, and says whether the gain is
    exact or a lower bound. Under a sealed-bid mechanism it also shows what a lone producer expects
    from each claim when it knows only the rivals' priors.
    """
    from nashgrid.studies.probing import probe

    return _conduct(probe, **options)


@click.command("compare")
@click.argument("source")
@market_options
@click.option(
    "--sessions",
    type=int,
    metavar="N",
    help="Stop a mechanism's search after N clearings. Default: by the market's size.",
)
@_with(*_LIES, *_RUNNING)
def compare_command(**options: Any) -> int:
    """Compare the mechanisms on one market.

    Plays SOURCE under every mechanism that applies, honestly and with best replies, and shows
    cost, welfare, payments and the gain from lying. To compare only some, give --mechanism their
    names with commas between.
    """
    from nashgrid.studies.comparing import compare

    return _conduct(compare, **options)


@click.command("figures")
@click.option("--seed", type=int, metavar="N", help="Seeds the sampling of priors.")
@_with(*_RUNNING)
def figures_command(**options: Any) -> int:
    """Redraw the papers' figures from computation.

    These are Figs. 5, 6 and 8 to 10 of Silva, Wollenberg and Zheng, and Figs. 3 and 4 of Heymann
    and Jofré. Give --out to get the drawings.
    """
    from nashgrid.studies.papers import figures

    return _conduct(figures, **options)
