"""`nashgrid split` and `nashgrid invite`: a folder for each party."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from nashgrid.cli.options import market_options
from nashgrid.deploy.issue import Issued, invite, invite_again, split, withdraw
from nashgrid.files import load_public, load_with_options
from nashgrid.report.toolkit.text import inert


@click.command("split")
@click.argument("source")
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path))
@market_options
def split_command(source: str, out: Path, **options: Any) -> None:
    """Split a scenario into a folder for each party.

    OUT/iso gets the public market, and OUT/<id> one producer's cost and credentials.
    """
    show(split(load_with_options(source, options), out))


def show(issued: Issued) -> None:
    for warning in issued.warnings:
        click.echo(inert(f"warning: {warning}"), err=True)
    for name, folder in issued.folders.items():
        click.echo(inert(f"{folder}  for {name}"))
    click.echo(inert(f"{issued.iso}  for the operator"))


@click.command("invite")
@click.argument("market", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Where folders go.")
@click.option("--producer", "invited", metavar="ID", multiple=True, help="Invite only these.")
@click.option("--withdraw", "withdrawn", metavar="ID", multiple=True, help="Withdraw these.")
@market_options
def invite_command(
    market: Path,
    out: Path | None,
    invited: tuple[str, ...],
    withdrawn: tuple[str, ...],
    **options: Any,
) -> None:
    """Issue or withdraw credentials for real parties.

    MARKET is a public market file, with no costs in it. That writes OUT/iso, and for each producer
    OUT/<id> with its credentials and a cost file to fill in.

    Later, give the ISO's folder as MARKET to withdraw an invitation or to issue a new one, which
    replaces the old. Both take effect in a running ISO.
    """
    if not market.is_dir():
        if withdrawn or out is None:
            raise click.UsageError("a market file needs --out; --withdraw needs the ISO's folder")
        public = load_public(market).with_options(**options)
        issued = invite(public.agenda, out, invited)
        return show(replace(issued, warnings=(*public.warnings, *issued.warnings)))
    if any(value is not None for value in options.values()):
        raise click.UsageError("market options apply only to a market file")
    if not (withdrawn or invited) or (invited and out is None):
        raise click.UsageError("give --withdraw ID, or --producer ID with --out DIR")
    withdraw(market, withdrawn)
    for name in withdrawn:
        click.echo(inert(f"withdrew the invitation of {name}"))
    if invited and out is not None:
        show(invite_again(market, out, invited))
