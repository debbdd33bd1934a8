"""Electricity markets among strategic parties, each in a process of its own.

For example:

    import nashgrid
    result = nashgrid.run("ieee14")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mechanisms.errors import InputError
    from nashgrid.api import run, run_async
    from nashgrid.cycles import find_cycle
    from nashgrid.files import load
    from nashgrid.result import Result
    from nashgrid.scenario import Scenario
    from nashgrid.studies.comparing import compare
    from nashgrid.studies.probing import probe
    from nashgrid.studies.screening import screen
    from nashgrid.studies.sweeping import sweep

__all__ = [
    "InputError",
    "Result",
    "Scenario",
    "compare",
    "find_cycle",
    "load",
    "probe",
    "run",
    "run_async",
    "screen",
    "sweep",
]

# Imported on first use, since every producer's process loads this package and needs none of them.
_HOMES = {
    "InputError": "mechanisms.errors",
    "Result": "nashgrid.result",
    "Scenario": "nashgrid.scenario",
    "compare": "nashgrid.studies.comparing",
    "find_cycle": "nashgrid.cycles",
    "load": "nashgrid.files",
    "probe": "nashgrid.studies.probing",
    "run": "nashgrid.api",
    "run_async": "nashgrid.api",
    "screen": "nashgrid.studies.screening",
    "sweep": "nashgrid.studies.sweeping",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("iso_server.version").VERSION
    if name == "env":
        return import_module("nashgrid.env")
    if name not in _HOMES:
        raise AttributeError(f"module 'nashgrid' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
