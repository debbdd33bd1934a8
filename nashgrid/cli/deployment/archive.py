"""`nashgrid archive`."""

from pathlib import Path

import click

from iso_server.journal.writer import archive
from mechanisms.errors import InputError
from nashgrid.report.toolkit.text import inert


@click.command("archive")
@click.argument("folder", type=click.Path(path_type=Path))
def archive_command(folder: Path) -> None:
    """Put a session away, so that the ISO can begin another.

    FOLDER is the ISO's folder, or the journal itself. It becomes journal.1.db, or the next free
    number, with all that a crash may have left in its write-ahead log.
    """
    journal = folder / "journal.db" if folder.is_dir() else folder
    if journal.suffix != ".db" or not journal.parent.is_dir():
        raise InputError(f"{folder}: neither the ISO's folder nor a journal")
    target = archive(journal)
    if target is None:
        raise InputError(f"{journal}: there is no journal to archive")
    if target.exists():
        click.echo(inert(f"archived the session as {target}"))
    else:
        click.echo(inert(f"kept the log as {target}-wal; put its journal beside it as {target}"))
