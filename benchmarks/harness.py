"""Whole commands, timed in turns, and the case files that they run on."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeAlias

import numpy as np

from mechanisms.arrays import Floats
from nashgrid.files.cases.matlab import read_fields
from nashgrid.files.cases.matlab_values import NumberTable

# What was measured, the figure, and the target or a remark.
Row: TypeAlias = tuple[str, float, str]
Command: TypeAlias = Sequence[str | Path]
# Something that makes the input, and something that solves it.
Work: TypeAlias = tuple[Callable[[], Any], Callable[[Any], Any]]

TABLES = ("bus", "gen", "branch", "gencost")


@dataclass(frozen=True)
class Run:
    seconds: float
    output: str

    @property
    def result(self) -> Any:
        return json.loads(self.output)


def pglib(name: str) -> Path:
    return Path(os.environ["NASHGRID_CASES"], "pglib", f"pglib_opf_case{name}.m")


def nashgrid_run(source: str | Path, *options: str) -> Command:
    return [sys.executable, "-m", "nashgrid", "run", source, "--json", *options]


def timed(command: Command) -> Run:
    """Raises unless the command succeeds, which for a market means that it settled."""
    started = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return Run(time.perf_counter() - started, done.stdout)


def peak_mb(command: Command) -> float:
    """Peak resident memory. A child inherits its parent's peak, so a small parent starts it."""
    code = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(timed([sys.executable, "-c", code, *command]).output) * 1024 / 1e6


def paired(
    what: str, ours: Command, theirs: Command, target: str, pairs: int = 5
) -> tuple[Row, Run, Run]:
    """The median ratio of alternating runs, after one of each to warm the caches."""
    runs = [(timed(ours), timed(theirs)) for _ in range(pairs + 1)][1:]
    ratio = median(one.seconds / other.seconds for one, other in runs)
    seconds = (f"{median(run.seconds for run in side):.2f} s" for side in zip(*runs, strict=True))
    return (f"{what} ({' / '.join(seconds)})", ratio, target), *runs[-1]


def warm_pair(
    what: str, one: Work, other: Work, target: str, pairs: int = 5
) -> tuple[Row, Any, Any]:
    """As `paired`, within this process. Only the second half of each piece of work is timed."""
    seconds, found = np.empty((pairs + 1, 2)), [None, None]
    for pair in seconds:
        for side, (prepare, solve) in enumerate((one, other)):
            prepared, found[side] = prepare(), None
            gc.collect()
            started = time.perf_counter()
            found[side] = solve(prepared)
            pair[side] = time.perf_counter() - started
    times = " / ".join(f"{side:.3g} s" for side in np.median(seconds[1:], axis=0))
    return (f"{what} ({times})", float(np.median(seconds[1:, 0] / seconds[1:, 1])), target), *found


def case_tables(path: Path) -> dict[str, Floats]:
    fields = read_fields(path)
    return {name: table.cells for name in TABLES if isinstance(table := fields[name], NumberTable)}


def write_case(path: Path, tables: Mapping[str, Floats]) -> Path:
    parts = [f"function mpc = {path.stem}", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    for name in TABLES:
        rows = ("\t".join(f"{value:.12g}" for value in row) + ";" for row in tables[name].tolist())
        parts += [f"mpc.{name} = [", *rows, "];"]
    path.write_text("\n".join(parts) + "\n")
    return path
