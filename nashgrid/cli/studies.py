"""The commands that study a market."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nashgrid.cli.endings import EXIT_STATUS
from nashgrid.cli.options import Command, Seconds, json_option, market_options
from nashgrid.report.toolkit.text import inert

if TYPE_CHECKING:
    from nashgrid.studies.results import Study

_MARKET = partial(market_options, with_time_limit=False)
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
    click.option("--refine", type=int, metavar="K", help="Search K times as finely."),
    click.option(
        "--period",
        metavar="P",
        help="A script's period, by label or number, or all. Default: the first; for screen, all.",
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
    click.option(
        "--time-limit", type=Seconds(), help="Then stop, and give what there is as partial."
    ),
    json_option,
)


def _with(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def _conduct(study: Callable[..., "Study"], as_json: bool, out: Path | None, **options: Any) -> int:
    """Do a study, show it, and give the exit status."""
    from rich.console import Console

    from nashgrid.studies.conduct import Interrupted
    from nashgrid.studies.views import print_study

    # A strategy's print() must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        try:
            found = study(out=out, **{k: v for k, v in options.items() if v is not None})
        except Interrupted as interrupt:
            found = interrupt.study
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
    if found.partial:
        click.echo(f"partial: stopped by the {found.stopped_by}", err=True)
    return EXIT_STATUS["aborted" if found.stopped_by == "interrupt" else status]


@click.command("probe")
@click.argument("source")
@click.option(
    "--producer",
    required=True,
    multiple=True,
    metavar="ID",
    help="The producer or firm that lies. Give several for a coalition.",
)
@_MARKET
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
@_MARKET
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


@click.command("screen")
@click.argument("source")
@_MARKET
@_with(*_LIES, *_RUNNING)
def screen_command(**options: Any) -> int:
    """Screen every owner in every period for market power.

    Gives each owner's RSI, its pivotal hours and what its best reply gains, and the
    three-pivotal-supplier test of each full line. Give --out to get the heat map.
    """
    from nashgrid.studies.screening import screen

    return _conduct(screen, **options)


@click.command("sweep")
@click.argument("source")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="A scenario's key, dotted, and its values. A range is FIRST..LAST or FIRST..LAST..STEP.",
)
@click.option("--seeds", type=int, metavar="N", help="Play each point with seeds 0 to N - 1.")
@click.option(
    "--study",
    "each",
    type=click.Choice(["run", "probe", "compare", "screen"]),
    default="run",
    help="What to do at each point. Default: run.",
)
@click.option("--producer", multiple=True, metavar="ID", help="Who lies, for --study probe.")
@_MARKET
@_with(*_LIES, *_RUNNING)
def sweep_command(vary: tuple[str, ...], each: str, **options: Any) -> int:
    """Run or study a market at every combination of some values.

    --out gets a tidy table, a figure as SVG and PDF, and a LaTeX table, with intervals over
    seeds. Given again, it resumes: points that ended are not played twice.
    """
    from nashgrid.studies.sweep_files import read_vary
    from nashgrid.studies.sweeping import sweep

    return _conduct(partial(sweep, study=each), vary=read_vary(vary), **options)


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
