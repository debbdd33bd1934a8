"""PGLib-UC days beside Egret, on the same solver, gap and seeds, in CPU seconds of one thread.

Ours is a whole run: reading, offers, the search, prices and settlement. Egret's is reading,
building and solving. EGRET_PYTHON names an interpreter that has `gridx-egret`, if this has not.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import nashgrid
from benchmarks.harness import Row, nashgrid_run, peak_mb, timed
from mechanisms.commitment.solver import SEED

GAPS = {
    "rts_gmlc_2020-07-06": 0.001,
    "rts_gmlc_2020-01-27": 0.01,
    "ca_2014-09-01_reserves_3": 0.005,
}


def instance(name: str) -> Path:
    return Path(os.environ["NASHGRID_CASES"], "pglib-uc", f"{name}.json")


def ours(name: str, seed: int = 0, **options: Any) -> tuple[float, nashgrid.Result]:
    SEED.set(seed)
    started = time.process_time()
    result = nashgrid.run(instance(name), in_process=True, mip_gap=GAPS[name], **options)
    assert result.mip_gap is not None and result.mip_gap <= GAPS[name], result
    return time.process_time() - started, result


def egrets(name: str, seed: int) -> dict[str, float]:
    python, script = os.environ.get("EGRET_PYTHON", sys.executable), Path(__file__).parent
    run = timed([python, script / "egret_day.py", instance(name), str(GAPS[name]), str(seed)])
    return dict(json.loads(run.output.splitlines()[-1]))


def measure() -> Iterator[Row]:
    (*days, largest), ratios = GAPS, []
    for name in GAPS:
        # Egret takes minutes over the largest, so that has one seed.
        for seed in (0,) if name == largest else (0, 1):
            (seconds, result), theirs = ours(name, seed), egrets(name, seed)
            cost, gap = result.totals.cost, result.mip_gap
            assert theirs["bound"] <= cost * (1 + 1e-7) and cost * (1 - gap) <= theirs["cost"]
            ratios.append(seconds / theirs["seconds"])
            what = f"{name}, seed {seed} ({seconds:.1f} s / {theirs['seconds']:.1f} s)"
            yield what, ratios[-1], f"{cost:,.0f} $, gap {gap:.3%}; Egret {theirs['cost']:,.0f} $"
    yield "geometric mean", geometric_mean(ratios), "at most 0.7"

    command = nashgrid_run(instance(largest), "--in-process", "--mip-gap", str(GAPS[largest]))
    yield f"{largest}: peak MB", peak_mb(command), "at most 4,000"
    for name in days:
        seconds, result = ours(name, pricing="convex-hull")
        yield f"{name} with hull prices, s", seconds, f"at most 300; gap {result.hull_gap:.1e}"
