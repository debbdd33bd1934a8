"""Learning loops, in-process and warm, beside ASSUME and beside our first release."""

import contextlib
import io
import json
import logging
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import nashgrid
from benchmarks import markets
from benchmarks.harness import Row, pglib, timed, warm_pair

_FIRST_RELEASE = "840ee47"
_HERE = Path(__file__).parent
_PLAYS, _PAIRS = 300, 3
_LOOPS = {
    "shipped_learners": "at least 5",
    "outside_learners": "at least 5",
    "random_markups": "",
}


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", str(_HERE.parent), "archive", _FIRST_RELEASE]
        released = subprocess.run(archive, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=released, check=True)
        rows = [row for name in ("nodal", "network") for row in _beside_release(name, Path(folder))]
    return [_beside_assume(), *rows]


def _beside_release(mechanism: str, release: Path) -> list[Row]:
    """The release has no environment, so each loop is set beside its shipped learners."""
    scenario = release / "learners.toml"
    keys = {"case": str(pglib("5_pjm").resolve()), "mechanism": mechanism, "plays": _PLAYS}
    keys["strategy"] = "learner"
    scenario.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))

    def seconds(source: Path, loop: str) -> float:
        script = [sys.executable, _HERE / "learning_loop.py", loop, scenario]
        return float(timed(["env", f"PYTHONPATH={source}", *script]).output)

    turns = [
        (seconds(release, "shipped_learners"), {own: seconds(_HERE.parent, own) for own in _LOOPS})
        for _ in range(_PAIRS)
    ]
    rows = []
    for loop, target in _LOOPS.items():
        rates = (_PLAYS / median(ours[loop] for _, ours in turns), _PLAYS / median(dict(turns)))
        what = "PGLib 5, {}, {} / first release ({:.0f} / {:.0f} a second)"
        ratio = median(theirs / ours[loop] for theirs, ours in turns)
        rows.append((what.format(mechanism, loop.replace("_", " "), *rates), ratio, target))
    return rows


def _beside_assume() -> Row:
    # ASSUME opens a log file in the working folder, and draws a progress bar.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        from benchmarks import assume_pool

        logging.disable()
        row, prices, _ = warm_pair(
            f"{markets.PLAYS} clearings of ten producers: ASSUME's time / ours",
            (assume_pool.world, assume_pool.prices),
            (lambda: markets.pool(learners=5), lambda own: nashgrid.run(own, in_process=True)),
            "at least 7",
            pairs=9,
        )
    [honest] = nashgrid.run(markets.pool(learners=0), in_process=True).prices.values()
    if len(prices) < markets.PLAYS - 2 or not all(math.isclose(p, honest) for p in prices):
        raise RuntimeError("ASSUME found other prices than our honest producers")
    return row
