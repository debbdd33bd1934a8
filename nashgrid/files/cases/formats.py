"""Which tool a grid comes from, how to call its library, and how to convert from other tools."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import printable

SUFFIXES = (".m", ".mat", ".json", ".nc", ".h5")
_MATPOWER_KEYS = ("baseMVA", "bus", "gen", "branch", "gencost")
_PSSE = (
    "PSS/E; convert it in MATPOWER with savecase('grid.m', psse2mpc('grid.raw')), and give the "
    'costs in a scenario that says case = "grid.m"'
)
_CIM = "CIM; read it with pandapower's from_cim, and save it with pandapower.to_json"
_POWERWORLD = "PowerWorld; save it from there as a MATPOWER .m file"
_PICKLE = "a pickle, which can run code; save the grid with pandapower.to_json instead"
_EXCEL = "a workbook; open it in pandapower or PyPSA, and save it as .json or .nc"
_CONVERSIONS = {
    ".raw": _PSSE,
    ".rawx": f"{_PSSE}, after saving it as .raw",
    ".sav": f"{_PSSE}, after saving it as .raw",
    ".epc": f"PSLF; export it as .raw, the format of {_PSSE}",
    ".cdf": "IEEE Common Data Format; convert it in MATPOWER with cdf2mpc",
    ".xml": _CIM,
    ".rdf": _CIM,
    ".uct": "UCTE; read it with pandapower's from_ucte, and save it with pandapower.to_json",
    ".pfd": "PowerFactory; export it with pandapower's from_pfd, and save it with to_json",
    ".xiidm": "PowSyBl; save it with pypowsybl in the format MATPOWER, which writes a .mat file",
    ".pwb": _POWERWORLD,
    ".aux": _POWERWORLD,
    ".p": _PICKLE,
    ".pkl": _PICKLE,
    ".xlsx": _EXCEL,
    ".xls": _EXCEL,
    ".zip": "an archive; unpack it, and name the grid's file or folder",
}


def is_case(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or is_pypsa_folder(path)


def is_pypsa_folder(path: Path) -> bool:
    return os.path.isfile(path / "buses.csv")  # noqa: PTH113 (Path's own can raise)


def conversion(path: Path) -> str | None:
    """What to do with a file of a format that is known, but not read."""
    advice = _CONVERSIONS.get(path.suffix.lower())
    return advice and f"this looks like {advice}"


def tool_of(source: object) -> str | None:
    """Whose grid an object is, if anyone's. No library is imported to find out."""
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pypsa" in packages and hasattr(source, "snapshots"):
        return "pypsa"
    if "pandapower" in packages and isinstance(source, Mapping):
        return "pandapower"
    if isinstance(source, Mapping) and any(key in source for key in _MATPOWER_KEYS):
        return "matpower"
    return None


def require_extra(package: str, source: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            f"{source}: reading this needs {package}; pip install 'nashgrid[{package}]'"
        )


@contextmanager
def calling(package: str, source: str) -> Iterator[None]:
    """Whatever the library raises is about the file, so it becomes an InputError."""
    logger, root, silence = logging.getLogger(package), logging.getLogger(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    # PyPSA configures logging for the whole program, unless a handler is there already.
    root.addHandler(silence)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"{source}: {package} cannot read it ({cause})") from error
    finally:
        root.removeHandler(silence)
        logger.setLevel(level)
