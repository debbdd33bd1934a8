"""From any tool's grid, as a file or an object, to a builder. Each reader loads when needed."""

import re
from pathlib import Path
from typing import Any

from mechanisms.errors import InputError, some
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.cases.formats import calling, is_pypsa_folder, tool_of
from nashgrid.files.cases.matpower import read_dictionary, read_m_file
from nashgrid.files.syntax.names import printable
from nashgrid.files.syntax.text import read_bytes, read_text

# A pandapower net is JSON too, but has neither key outside a string.
_PGLIB_UC = re.compile(r'(?<!\\)"(thermal_generators|time_periods)"\s*:')


def read_case(source: Any) -> ScenarioBuilder:
    """`source` is a path that `is_case` accepts, or an object that `tool_of` knows."""
    kind = source.suffix.lower() if isinstance(source, Path) else tool_of(source)
    if kind in (".nc", ".h5", "pypsa") or (isinstance(source, Path) and is_pypsa_folder(source)):
        from nashgrid.files.cases.pypsa_network import read_pypsa

        return read_pypsa(source)
    if kind == ".json" and _PGLIB_UC.search(text := read_text(source).content):
        from nashgrid.files.cases.pglib_uc import read_pglib_uc

        return read_pglib_uc(source, text)
    if kind in (".json", "pandapower"):
        from nashgrid.files.cases.pandapower_net import read_pandapower

        return read_pandapower(source)
    if kind == ".mat":
        return _read_mat_file(source)
    return read_m_file(source) if kind == ".m" else read_dictionary(source)


def _read_mat_file(path: Path) -> ScenarioBuilder:
    """A MATPOWER case that MATLAB or Octave saved."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{path}: save it again in version 7: save('case.mat', 'mpc', '-v7')")
    with calling("scipy", str(path)):
        variables = loadmat(path, simplify_cells=True)
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: it holds several cases ({printable(some(cases))}); call one mpc")
    # Version 1 has no struct, only the tables.
    case = variables["mpc" if "mpc" in cases else cases[0]] if cases else variables
    return read_dictionary(case, str(path), printable(path.stem))
