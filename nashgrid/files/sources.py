"""From what a user names to a scenario: an example, a file or a dictionary."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

from iso_server.settings import Agenda
from mechanisms.errors import InputError
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.cases.formats import is_case, tool_of
from nashgrid.files.cases.reading import read_case
from nashgrid.files.scenarios.catalog import locate
from nashgrid.files.scenarios.dictionary import as_file
from nashgrid.files.syntax.toml_file import TomlFile
from nashgrid.scenario import Scenario

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load(source: Source, changes: Mapping[str, Any] | None = None, **keys: Any) -> Scenario:
    """Read a market, and lay any of a scenario file's keys over it.

    `source` is an example's name, a scenario .toml, a dictionary with its keys, a Scenario, or a
    grid of MATPOWER, PYPOWER, pandapower or PyPSA, as a file or an object. `changes` and `keys` are
    checked as a file's are, and `changes` may have dotted keys:

        load("ieee14", {"lines.l1.limit_mw": 90}, load_scale=1.1)
    """
    if not isinstance(changes, Mapping | None):
        raise InputError(f"changes are a dictionary of keys, not {type(changes).__name__}")
    keys = {**(changes or {}), **keys}
    if isinstance(source, Mapping) and isinstance(source.get("base"), Scenario):
        rest = {key: value for key, value in source.items() if key != "base"}
        source = load(source["base"], rest)
    if isinstance(source, Scenario):
        return _changed(source, keys) if keys else source
    # Applied last, so that it also scales the loads that periods give in MW.
    scale = keys.pop("load_scale", None)
    scenario = _read(source, keys).scenario()
    return scenario if scale is None else _changed(scenario, {"load_scale": scale})


def load_with_options(source: Source, options: Mapping[str, Any], **keys: Any) -> Scenario:
    """`load`, then `with_options`. Commitment bears on how plants are read, so it goes first."""
    rest = dict(options)
    keys |= {"commitment": rest.pop("commitment", None)}
    return load(source, {k: v for k, v in keys.items() if v is not None}).with_options(**rest)


def _changed(scenario: Scenario, keys: Mapping[str, Any]) -> Scenario:
    from nashgrid.files.scenarios.scenario_file import change_scenario

    return change_scenario(scenario, as_file("the changes", keys)).scenario()


def _read(
    source: str | os.PathLike[str] | Mapping[str, Any], keys: Mapping[str, Any]
) -> ScenarioBuilder:
    start: ScenarioBuilder | TomlFile
    if tool_of(source):
        start = read_case(source)
    elif not isinstance(source, Mapping):
        path = locate(source)
        start = read_case(path) if is_case(path) else TomlFile(path)
    else:
        start = as_file("the scenario dictionary", source)
    if isinstance(start, ScenarioBuilder) and not keys:
        return _priced(start)
    # A plain case needs no schema, which is slow to import.
    from nashgrid.files.scenarios.scenario_file import change_case, read_scenario

    if isinstance(start, ScenarioBuilder):
        return change_case(start, as_file("the changes", keys))
    return read_scenario(start, as_file("the changes", keys)) if keys else read_scenario(start)


def read_public(path: str | os.PathLike[str]) -> Agenda:
    """Read a market for the ISO, refusing a file that holds anything private."""
    return load_public(path).agenda


def load_public(path: str | os.PathLike[str]) -> Scenario:
    """As `read_public`, with the reader's warnings and the case's unused DC lines."""
    found = locate(path)
    if is_case(found):
        case = read_case(found)
        case.refuse_costs()
        return case.public_scenario()
    from nashgrid.files.scenarios.scenario_file import read_scenario

    return read_scenario(TomlFile(found), public=True).public_scenario()


def _priced(case: ScenarioBuilder) -> ScenarioBuilder:
    if not case.cost_table:
        raise InputError(
            f"{case.source}: there is no gencost table, so this is a power-flow case; add one, "
            'or give the costs in a scenario that says case = "..."'
        )
    return case
