"""A result on disk: result.json, a row to a line, beside its tables and its report."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mechanisms.errors import InputError, refusing_path
from nashgrid.report.views.measures import all_lines
from nashgrid.result import FORMAT, Result, revised
from nashgrid.result_data import plain

RESULT_FILE = "result.json"
_MOST_BYTES = 1 << 30
# Far above any real figure, and far enough below the largest float for sums and products.
_LARGEST_NUMBER = 1e100
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def write_result(
    result: Result,
    folder: Path,
    in_detail: Sequence[str] = (),
    along_with: Callable[[], None] | None = None,
) -> None:
    """Write result.json, the CSV tables and report.html. Raises InputError if it cannot.

    `in_detail` names the periods that the report shows in full, by label or number. The JSON and
    the tables are made as they are written, and the report's size does not grow with the periods.
    """
    from nashgrid.report.toolkit.folder import write_files
    from nashgrid.report.views.result_page import result_page
    from nashgrid.report.views.tidy import TABLE_NAMES, csv_files, is_table_file

    tables = csv_files(result)
    unused = (folder / f"{name}.csv" for name in TABLE_NAMES if f"{name}.csv" not in tables)
    # A table's name may be taken by the user's own file, such as the script's periods.csv.
    used = (folder / name for name in tables)
    foreign = (path for path in used if path.is_file() and not is_table_file(path))
    page = result_page(result, in_detail)
    files = {**tables, "report.html": page, RESULT_FILE: json_pieces(result)}
    write_files(
        folder, files, stale=filter(is_table_file, unused), kept=foreign, along_with=along_with
    )


def json_pieces(result: Result) -> Iterator[str]:
    """The text of `result.to_dict()`, a period at a time, with each row on a line of its own."""
    outer = revised(result, periods=()).to_dict() | {"totals": plain(result.totals)}
    before, after = _object(outer, "").split('\n "periods": []')
    yield before + '\n "periods": ['
    for k, period in enumerate(result.periods):
        yield f"{',' * bool(k)}\n  {_object(plain(period), '  ')}"
    yield "\n " * bool(result.periods) + f"]{after}\n"


def read_result(path: Path) -> Result:
    """Raises InputError, naming the place and the cause, unless the file is a whole result."""
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    text = _checked_text(path)
    # Pydantic applies a configuration to a plain dataclass only from a type that holds it.
    reader = TypeAdapter(tuple[Result], config=ConfigDict(strict=True, allow_inf_nan=False))
    try:
        (result,) = reader.validate_json(f"[{text}]")
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"][1:])
        raise InputError(f"{path}: {place[1:] or 'the result'}: {first['msg']}") from error
    for k, period in enumerate(result.each_period):
        if fault := _fault(period):
            raise InputError(f"{path}: {f'periods[{k}]: ' if result.periods else ''}{fault}")
    return result


def _checked_text(path: Path) -> str:
    """The file's text, once it is known to be JSON of our format."""
    with refusing_path(path, "read it"):
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path}: larger than {_MOST_BYTES >> 30} GiB, the limit for a result")
        data = path.read_bytes()
    try:
        # PowerShell saves `nashgrid run --json > result.json` as UTF-16.
        text = data.decode(json.detect_encoding(data))
        document = json.loads(text, parse_float=_bounded, parse_int=_bounded)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a result or a journal: {error}") from error
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f'{path}: not a nashgrid result: it has no "format"')
    if document["format"] != FORMAT:
        found = f"{document['format']!r:.20}".removesuffix(".0")
        raise InputError(f"{path}: result format {found}; this release reads format {FORMAT}")
    return text


def _bounded(digits: str) -> float:
    if abs(value := float(digits)) > _LARGEST_NUMBER:
        raise ValueError(f"the number {digits:.20} is too large")
    return value


def _fault(period: Result) -> str:
    if period.periods:
        return "a period cannot have periods"
    if period.hours <= 0:
        return "hours must be positive"
    if period.horizon < 1:
        return "horizon must be at least 1"
    buses = {bus.id for bus in period.buses}
    for line in all_lines(period):
        if not {line.from_bus, line.to_bus} <= buses:
            return f"line {line.id!r} ends at a bus that is not listed"
    return ""


def _object(fields: dict[str, object], indent: str) -> str:
    lines = []
    for key, value in fields.items():
        if isinstance(value, list) and value:
            rows = f",\n{indent}  ".join(map(_encode, value))
            lines.append(f'{indent} "{key}": [\n{indent}  {rows}\n{indent} ]')
        elif key == "totals" and isinstance(value, dict):
            lines.append(f'{indent} "{key}": {_object(value, indent + " ")}')
        else:
            lines.append(f'{indent} "{key}": {_encode(value)}')
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
