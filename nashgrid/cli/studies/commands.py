"""`nashgrid probe`, `compare` and `figures`."""

from pathlib import Path
from typing import Any

import click

from nashgrid.cli.options import market_options
from nashgrid.cli.studies.conduct import conduct, lie_options, study_options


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
@lie_options
@study_options
def probe_command(
    source: str, producer: tuple[str, ...], out: Path | None, as_json: bool, **options: Any
) -> int:
    """Find what a producer, a firm or a coalition gains by lying.

    Searches for the best lie within the bid cap, plays it on SOURCE, and says whether the gain is
    exact or a lower bound. Under a sealed-bid mechanism it also shows what a lone producer expects
    from each claim when it knows only the rivals' priors.
    """
    from nashgrid.studies.probing import probe

    return conduct(lambda: probe(source, producer, out=out, **options), out, as_json)


@click.command("compare")
@click.argument("source")
@market_options
@click.option(
    "--sessions",
    type=int,
    metavar="N",
    help="Stop a mechanism's search after N clearings. Default: by the market's size.",
)
@lie_options
@study_options
def compare_command(source: str, out: Path | None, as_json: bool, **options: Any) -> int:
    """Compare the mechanisms on one market.

    Plays SOURCE under every mechanism that applies, honestly and with best replies, and shows
    cost, welfare, payments and the gain from lying. To compare only some, give --mechanism their
    names with commas between.
    """
    from nashgrid.studies.comparing import compare

    return conduct(lambda: compare(source, out=out, **options), out, as_json)


@click.command("figures")
@click.option("--seed", type=int, metavar="N", help="Seeds the sampling of priors.")
@study_options
def figures_command(out: Path | None, as_json: bool, **options: Any) -> int:
    """Redraw the papers' figures from computation.

    These are Figs. 5, 6 and 8 to 10 of Silva, Wollenberg and Zheng, and Figs. 3 and 4 of Heymann
    and Jofré. Give --out to get the drawings.
    """
    from nashgrid.studies.papers import figures

    return conduct(lambda: figures(out=out, **options), out, as_json)
