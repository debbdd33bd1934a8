"""Whole studies: RTS-GMLC's day screened and probed, and a sweep beside a plain loop."""

import json
import os
import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nashgrid
from benchmarks.harness import Command, Row, Run, pglib, timed

_BATTERY = """horizon = 24
[storage.battery]
bus = 313
max_mw = 50
capacity_mwh = 150
charge_efficiency = 0.92
discharge_efficiency = 0.92
"""
_SCALES = [round(0.5 + 0.0025 * k, 4) for k in range(200)]
_LOOP = """import sys, nashgrid
for scale in {scales}:
    nashgrid.run(nashgrid.load(sys.argv[1], load_scale=scale), in_process={in_process})
"""
# A run over processes is timed on every tenth point.
_STRIDE = 10


def measure() -> list[Row]:
    week = Path(os.environ["NASHGRID_CASES"], "rts-gmlc", "week.toml")
    day = f'base = {json.dumps(str(week))}\nend = "2020-07-06"\n'
    plants = list(nashgrid.load(week, end="2020-07-06").producers)
    firms = "".join(f"firms.f{k}.plants = {json.dumps(plants[k::10])}\n" for k in range(10))
    with TemporaryDirectory() as folder:
        (owned := Path(folder, "firms.toml")).write_text(day + firms)
        (stored := Path(folder, "battery.toml")).write_text(day + _BATTERY)
        screen, screen_cpu_s = _with_cpu(_study("screen", owned))
        probe, probe_cpu_s = _with_cpu(_study("probe", stored, "--producer", "battery"))
    found, gains = probe.result, [owner["gain"] for owner in screen.result["owners"]]
    return [
        (
            f"screen, a day of ten firms, s ({screen_cpu_s:.0f} CPU s)",
            screen.seconds,
            "at most 120",
        ),
        ("  the largest gain that it found, $", max(gains), ""),
        (f"probe of a battery, s ({probe_cpu_s:.0f} CPU s)", probe.seconds, "at most 30"),
        (
            f"  its best profit, $ ({24 * found['honest_profit']:,.0f} when honest)",
            24 * found["best_profit"],
            "",
        ),
        *_sweep(),
    ]


def _sweep() -> list[Row]:
    case, rows = pglib("118_ieee"), []
    vary = f"load_scale={','.join(map(str, _SCALES))}"
    sweep, cpu_s = _with_cpu(_study("sweep", case, "--vary", vary))
    if [point["status"] for point in sweep.result["points"]] != ["settled"] * len(_SCALES):
        raise RuntimeError("some point of the sweep did not settle")
    for what, stride, target in (("a loop", _STRIDE, "at most 0.6"), ("one in-process", 1, "")):
        code = _LOOP.format(scales=_SCALES[::stride], in_process=stride == 1)
        loop, loop_cpu_s = _with_cpu([sys.executable, "-c", code, case])
        loop_s = stride * loop.seconds
        times = f"{sweep.seconds:.1f} / {loop_s:.1f} s; CPU {cpu_s:.1f} / {stride * loop_cpu_s:.1f}"
        rows.append((f"200 points / {what} ({times})", sweep.seconds / loop_s, target))
    return rows


def _study(*words: str | Path) -> Command:
    return [sys.executable, "-m", "nashgrid", *words, "--json", "--workers", "2"]


def _with_cpu(command: Command) -> tuple[Run, float]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = timed(command)
    return done, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
