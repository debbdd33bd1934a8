"""`nashgrid key`."""

from pathlib import Path

import click

from nashgrid.deploy.folders import ProducerFolder
from nashgrid.deploy.signing_key import SigningKey


@click.command("key")
@click.argument("folder", type=click.Path(path_type=Path))
def key_command(folder: Path) -> None:
    """Print a party's public key, making its signing key if it has none.

    Run it on the party's own machine, and publish what it prints. Anyone can then tell with
    `audit --key` that a signature is this party's, and not the operator's.
    """
    home = ProducerFolder(folder)
    home.check()
    click.echo(SigningKey.read_or_make(home.signing_key).public)
