"""From a TOML file to a checked scenario, with the first mistake told in a user's words."""

import dataclasses
import re
from collections.abc import Collection, Iterator
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from nashgrid.files.schema import IntervalEntry, ScenarioFile, ScenarioTable
from nashgrid.files.syntax.names import advice, quoted, unknown
from nashgrid.files.syntax.toml_file import Place, TomlFile

_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table of entries by id",
    "model_type": "a table",
}


def validate(file: TomlFile) -> ScenarioFile:
    try:
        return ScenarioFile.model_validate(file.data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key also shows as a missing one, and the spelling is the cause.
    error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
    place = Place(file, tuple(key for key in error["loc"] if key != "[key]"))
    raise place.error(_cause(error))


def read_kind(place: Place, given: object, union: Any) -> Any:
    """One of a union of dataclasses, such as the priors, chosen by its `kind`."""
    if isinstance(given, get_args(union)):
        return given
    kinds = {option.kind: option for option in get_args(union)}
    if not isinstance(given, dict) or not isinstance(given.get("kind"), str):
        raise place.error(f"expected a table with a `kind`: {', '.join(kinds)}")
    if given["kind"] not in kinds:
        raise (place / "kind").error(unknown("kind", given["kind"], kinds))
    chosen = kinds[given["kind"]]
    fields = [field for field in dataclasses.fields(chosen) if field.init]
    place.only(given, (field.name for field in fields))
    for field in fields:
        if field.name not in given and field.default is dataclasses.MISSING:
            raise place.error(f"the kind {given['kind']!r} needs `{field.name}`")
    values = {
        name: (place / name).points(value) if name == "points" else (place / name).number(value)
        for name, value in given.items()
        if name != "kind"
    }
    with place.blame():
        return chosen(**values)


def keys_of(section: type[ScenarioTable]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def _cause(error: ErrorDetails) -> str:
    kind, found = error["type"], error["input"]
    if kind == "extra_forbidden":
        return _unknown_key(error["loc"])
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "literal_error" and isinstance(found, str):
        choices = re.findall(r"'(.*?)'", error["ctx"]["expected"])
        return f"{quoted(found)} is not allowed; {advice(found, choices)}"
    if kind in ("too_short", "too_long"):
        return error["msg"].replace(" after validation", "").replace("List", "the list")
    shown = {"dict": "a table", "list": "a list"}.get(type(found).__name__) or quoted(found)
    expected = _EXPECTED.get(kind) or error["msg"].replace("Input should be ", "a value ")
    return f"expected {expected}, not {shown}"


def _unknown_key(keys: tuple[int | str, ...]) -> str:
    key, section = str(keys[-1]), ScenarioFile
    within: type[ScenarioTable] = section
    if len(keys) > 1:
        within = next(_sections(section.model_fields[str(keys[0])].annotation))
        if keys[0] == "periods" and "real_time" in keys[:-1]:
            return unknown("key", key, keys_of(IntervalEntry))
        if key in keys_of(section):
            return f"`{key}` belongs at the top of the file, above the first [table]"
    else:
        for name, field in section.model_fields.items():
            if name in ("session", "auction") and key in keys_of(next(_sections(field.annotation))):
                return f"`{key}` belongs under [{name}]"
    return unknown("key", key, keys_of(within))


def _sections(annotation: object) -> Iterator[type[ScenarioTable]]:
    if isinstance(annotation, type) and issubclass(annotation, ScenarioTable):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)


def require(place: Place, kind: str, name: str, known: Collection[str]) -> str:
    if name not in known:
        raise place.error(unknown(kind, name, known))
    return name
