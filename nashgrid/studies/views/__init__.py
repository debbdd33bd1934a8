"""A study in the terminal, in a notebook and in a folder.

Each kind of study has a module here with `tables`, `view` and `plots`, and perhaps `documents`.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

from mechanisms.errors import refusing_path
from nashgrid.report.toolkit.folder import write_files
from nashgrid.report.toolkit.table import Table
from nashgrid.report.toolkit.text import inert
from nashgrid.studies.results import Study

if TYPE_CHECKING:
    from rich.console import Console

    from nashgrid.studies.views.common import View


def tables(study: Study) -> dict[str, Table]:
    found: dict[str, Table] = _module(study).tables(study)
    return found


def print_study(study: Study, console: "Console") -> None:
    from rich.text import Text

    from nashgrid.report.views.terminal import print_sections

    view = _view(study, {})
    console.print(Text.assemble((inert(view.title), "bold"), "\n", inert(view.subtitle)))
    if view.alert:
        console.print(Text(inert(view.alert), "red"))
    print_sections(view.sections, console)


def notebook_html(study: Study) -> str:
    from nashgrid.report.toolkit.page import render_fragment

    view = _view(study, _module(study).plots(study))
    return render_fragment([*filter(None, (view.title, view.subtitle, view.alert))], view.sections)


@contextmanager
def writing(out: str | PathLike[str] | None) -> Iterator[Callable[[Study], None]]:
    """Gives what writes a study to `out`. A bad folder is refused now, before the work is done."""
    if out is None:
        yield lambda study: None
        return
    folder = Path(out)
    with refusing_path(folder, "write there"):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    yield lambda study: _write(study, folder)


def _write(study: Study, folder: Path) -> None:
    from nashgrid.report.toolkit.page import render_page

    plots, tidy = _module(study).plots(study), tables(study)
    view = _view(study, plots)
    files: dict[str, str | bytes] = {}
    files |= {f"{name}.csv": table.to_csv() for name, table in tidy.items() if table.rows}
    files |= {f"{name}.svg": plot.file for name, plot in plots.items()}
    files |= {f"{name}.pdf": plot.pdf for name, plot in plots.items() if plot.pdf}
    files |= getattr(_module(study), "documents", lambda study: {})(study)
    files[f"{study.kind}.json"] = json.dumps(study.to_dict(), allow_nan=False, indent=1) + "\n"
    files["report.html"] = render_page(
        view.title, view.subtitle, view.sections, view.facts, view.alert
    )
    # An earlier study's files must not pass for this one's.
    names = (f"{name}.{end}" for name in tidy for end in ("csv", "svg", "pdf"))
    write_files(folder, files, [folder / name for name in names if name not in files])


def _view(study: Study, plots: Mapping[str, Any]) -> "View":
    found: View = _module(study).view(study, {name: plot.chart for name, plot in plots.items()})
    if not study.partial:
        return found
    alert = f"Partial: the {study.stopped_by} stopped this study before its end. {found.alert}"
    return replace(found, title=f"Partial: {found.title}", alert=alert.strip())


def _module(study: Study) -> Any:
    """Imported late, since a worker has no use for matplotlib."""
    return import_module(f"{__name__}.{study.kind}")
