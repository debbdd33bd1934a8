"""`plants_csv`: a table with a row for each plant, read as the [producers] that it stands for."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from mechanisms.errors import InputError, some
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios import rts_gmlc
from nashgrid.files.scenarios.entries import apply_participants
from nashgrid.files.scenarios.private import TERMS, beside
from nashgrid.files.scenarios.validation import keys_of, validate
from nashgrid.files.schema import PlantsSection, ProducerEntry, ScenarioFile
from nashgrid.files.series.csv_numbers import read_number
from nashgrid.files.series.table import FileTable, in_file, read_table
from nashgrid.files.syntax.names import printable, quoted, unknown
from nashgrid.files.syntax.text import code_page_doubt
from nashgrid.files.syntax.toml_file import Place, TomlFile

_TEXTS = ("id", "bus")
_NO_CELL = ("strategy", "prior", "remove")
_ROLES = ("id", *(key for key in keys_of(ProducerEntry) if key not in _NO_CELL), *TERMS)
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OTHER_UNIT = re.compile(r"\b[kg]wh?\b|/ ?min\b|\bminutes\b", re.IGNORECASE)
_BLANKS = ("", "na", "n/a")


def _as_key(title: str) -> str:
    """As "Max (MW)" stands for max_mw."""
    return "_".join(re.findall(r"[^\W_]+", title.lower()))


_RTS_ROLES = {_as_key(title): role for title, role in rts_gmlc.TITLES.items()}


class PlantTable(NamedTuple):
    """A table of plants, as the scenario file that it stands for.

    `cells` has all that the table says, by plant and then by title.
    """

    top: Place
    content: ScenarioFile
    cells: Mapping[str, Mapping[str, str]]
    notes: list[str]


def apply_plant_table(builder: ScenarioBuilder, place: Place, section: PlantsSection) -> None:
    """A generator that the case has out of service stays so, until a series puts it in."""
    top, content, cells, notes = read_plant_table(place, section)
    entries, idle = content.producers or {}, set(builder.out_of_service)
    for name in entries.keys() & builder.names.values() - builder.participants.keys():
        raise place.error(
            f'the case calls a generator {quoted(name)}; to use its names, say ids = "names"'
        )
    if left := [name for name in entries if name in builder.spares.keys() - builder.participants]:
        notes.append(f"{top}: {some(left)} stay out of service, as in the case")
    kept = {name: entry for name, entry in entries.items() if name not in left}
    apply_participants(builder, top, content.model_copy(update={"producers": kept}))
    builder.out_of_service |= idle
    builder.plant_columns |= cells
    builder.warnings += notes


def read_plant_table(place: Place, section: PlantsSection) -> PlantTable:
    for title, role in (section.columns or {}).items():
        if role not in _ROLES:
            raise (place / "columns" / title).error(unknown("key", role, _ROLES))
    known = {*_ROLES, *_RTS_ROLES, *map(_as_key, section.columns or ())}
    with place.blame():
        path = beside(place, section.file)
        table = read_table(path, lambda title: _as_key(title) in known, section.sheet)
        try:
            rows = _rows(table, section)
            producers, lines, notes = _producers(table, section, rows)
        except InputError as error:
            raise InputError(in_file(path, error)) from None
    notes = [*table.notes, *(in_file(path, note) for note in notes)]
    if table.guessed and (odd := next((name for name in lines if not name.isascii()), None)):
        notes.append(code_page_doubt(path, odd))
    # As a file of [producers] whose lines are the table's, it is checked like any other.
    file = TomlFile(path, {"producers": producers})
    file.lines = {("producers", name): line for name, line in lines.items()}
    cells = {name: rows[line] for name, line in lines.items()}
    return PlantTable(file.top, validate(file), cells, notes)


def _producers(
    table: FileTable, section: PlantsSection, rows: Mapping[int, Mapping[str, str]]
) -> tuple[dict[str, Any], dict[str, int], list[str]]:
    """The entries and the lines by id, and notes on what was passed over."""
    titles = [t for t in table.header.cells if t and t not in (section.ignore or ())]
    is_rts = section.columns is None and {"gen_uid", "hr_avg_0"} <= {*map(_as_key, titles)}
    ours = _RTS_ROLES if is_rts else {role: role for role in _ROLES}
    used = section.columns or {t: ours[_as_key(t)] for t in titles if _as_key(t) in ours}
    _check_columns(table, used)
    figures = [title for title, role in used.items() if role not in _TEXTS]
    mark = section.decimal or table.decimal_mark(
        (line, row[title]) for line, row in rows.items() for title in figures
    )
    producers, lines, notes = {}, {}, []
    for line, row in rows.items():
        try:
            cells = ((role, _value(title, row[title], role, mark)) for title, role in used.items())
            entry = {role: value for role, value in cells if value is not None}
            if (name := entry.pop("id", None)) is None:
                raise InputError("it has no id")
            if name in lines:
                raise InputError(f"{quoted(name)} is listed twice")
            lines[name] = line
            if is_rts and "STORAGE" in row.values():
                # Its size is in another file, and as a generator it would give free energy.
                notes.append(f"{quoted(name)} is left out; give a store under [storage]")
            else:
                producers[name] = rts_gmlc.producer(entry) if is_rts else _producer(entry)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if section.columns is None and (unused := [printable(t) for t in titles if t not in used]):
        notes.append(f"the columns {some(unused)} are not used")
    return producers, lines, notes


def _rows(table: FileTable, section: PlantsSection) -> dict[int, dict[str, str]]:
    """By line, the cells of each row that `where` keeps."""
    titles = table.header.cells
    for title in (*(section.columns or ()), *(section.ignore or ()), *(section.where or ())):
        if title not in titles:
            raise InputError(unknown("column", title, titles))
    for title in (title for title in titles if title and titles.count(title) > 1):
        raise InputError(f"two columns have the title {quoted(title)}")
    rows = {}
    for row in table.rows:
        if len(row.cells) > len(titles):
            raise InputError(f"line {row.line}: it has more cells than the header has titles")
        cells = {title: row.cell(k) for k, title in enumerate(titles)}
        if all(cells[title] == wanted for title, wanted in (section.where or {}).items()):
            rows[row.line] = cells
    if not rows:
        raise InputError("`where` keeps no row" if section.where else "it has no row of a plant")
    return rows


def _check_columns(table: FileTable, used: Mapping[str, str]) -> None:
    roles = list(used.values())
    if "id" not in roles:
        raise InputError('no column holds the ids; name it, as in columns = { "Unit" = "id" }')
    for role in (role for role in roles if roles.count(role) > 1):
        raise InputError(f"two columns give {role}")
    for k, title in enumerate(table.header.cells):
        unit = table.units.get(k, title)
        if used.get(title) in _ROLES and (other := _OTHER_UNIT.search(unit)):
            raise InputError(f"{quoted(title)} is in {other[0]!r}; give it in MW, hours and $")


def _value(title: str, cell: str, role: str, mark: str) -> Any:
    """None for a cell that says nothing."""
    if role in _TEXTS:
        # A spreadsheet may write bus 101 as 101.0.
        return (re.sub(r"^(\d+)\.0+$", r"\1", cell) if role == "bus" else cell) or None
    if cell.lower() in _BLANKS:
        return None
    try:
        if role in ("must_run", "holds_reserve"):
            if cell.lower() not in _FLAGS:
                raise InputError(f"expected true or false, not {quoted(cell)}")
            return _FLAGS[cell.lower()]
        unit = "MW" if role.endswith("_mw") else "h" if role.endswith("_h") else "$"
        return math.inf if cell.lower() == "inf" else read_number(cell.lstrip("$"), mark, unit)
    except InputError as error:
        raise InputError(f"{quoted(title)}: {error}") from None


def _producer(entry: dict[str, Any]) -> dict[str, Any]:
    """`cost` is the linear term, if there are others."""
    if terms := {term: entry.pop(term) for term in TERMS if term in entry}:
        if "cost" in entry and terms.setdefault("linear", entry["cost"]) != entry["cost"]:
            raise InputError("give `cost` or `linear`, not both")
        entry["cost"] = terms
    return entry
