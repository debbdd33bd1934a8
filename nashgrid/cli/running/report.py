"""`nashgrid report`."""

from dataclasses import replace
from pathlib import Path

import click

from mechanisms.errors import InputError, refusing_path
from nashgrid.report.toolkit.text import inert
from nashgrid.result import Result, published
from nashgrid.result_file import RESULT_FILE, read_result, write_result

_JOURNAL_FILE = "journal.db"
_SQLITE_HEADER = b"SQLite format 3\0"


@click.command("report")
@click.argument("source", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write. By default, beside the source.",
)
@click.option(
    "--period",
    "periods",
    multiple=True,
    metavar="P",
    help="Show this period in detail, by label or number. May be repeated.",
)
def report_command(source: Path, out: Path | None, periods: tuple[str, ...]) -> None:
    """Write the report and tables of an earlier run.

    SOURCE is a journal, a result.json, or a folder that holds either. A report made from a journal
    has no cost or profit in it, and never replaces a result that has.
    """
    path, result = _read_folder(source) if source.is_dir() else (source, _read(source))
    folder = out or path.parent
    if _would_lose(folder / RESULT_FILE, path, result, asked=out is not None):
        if out is not None or not result.public:
            raise InputError(
                f"{folder / RESULT_FILE} may hold more than {path} does, and would be lost; "
                "choose another folder with --out"
            )
        click.echo(inert(f"{folder / RESULT_FILE} may hold more, and is kept"), err=True)
        folder /= "public"
        if _would_lose(folder / RESULT_FILE, path, result, asked=False):
            raise InputError(f"{folder / RESULT_FILE} would be lost; choose a folder with --out")
    write_result(result, folder, periods)
    click.echo(inert(f"wrote {folder / 'report.html'} from {path}"))


def _read_folder(folder: Path) -> tuple[Path, Result]:
    stored, journal = folder / RESULT_FILE, folder / _JOURNAL_FILE
    if stored.exists():
        result = read_result(stored)
        # A public result is only a copy of the journal, which may have grown since.
        if not (result.public and journal.exists()):
            return stored, result
    if not journal.exists():
        raise InputError(f"{folder}: holds neither {RESULT_FILE} nor {_JOURNAL_FILE}")
    return journal, _from_journal(journal)


def _read(path: Path) -> Result:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give a journal, a {RESULT_FILE} or their folder")
    with refusing_path(path, "read it"), path.open("rb") as file:
        is_journal = file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return _from_journal(path) if is_journal or path.suffix == ".db" else read_result(path)


def _from_journal(path: Path) -> Result:
    from iso_server.journal.inspection import inspect_journal
    from nashgrid.analysis.public import public_result

    found = inspect_journal(path)
    agenda, endings = found.header.agenda, found.endings
    if not endings:
        raise InputError(f"{path}: no period has ended yet, so there is nothing to report")
    result = published(public_result(agenda, endings))
    if len(endings) < len(agenda.periods) and result.status != "aborted":
        note = f"only {len(endings):,} of {len(agenda.periods):,} periods have ended so far"
        result = replace(result, notes=(*result.notes, note))
    return result


def _would_lose(target: Path, source: Path, result: Result, asked: bool) -> bool:
    """Whether writing over `target` loses something that the user has not `asked` to replace."""
    if not target.exists() or target.samefile(source):
        return False
    if asked and result.has_costs:
        return False
    try:
        earlier = read_result(target)
    except InputError:
        return True
    return not earlier.public and earlier != result
