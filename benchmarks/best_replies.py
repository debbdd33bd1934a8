"""Firms at several buses: the mixed-integer best reply beside the climb that larger grids get."""

import time
from unittest.mock import patch

import numpy as np

import nashgrid
from benchmarks.harness import Row, pglib
from nashgrid.studies.probing import best_reply_to

_CASES, _FIRMS = ("5_pjm", "14_ieee", "24_ieee_rts", "30_ieee"), 5


def measure() -> list[Row]:
    exact, missed, seconds = [], [], np.zeros(2)
    for case in _CASES:
        base = nashgrid.load(pglib(case), mechanism="nodal", value_of_lost_load=1000)
        plants = [party.id for party in base.agenda.market.participants if party.has_choice]
        for seed in range(_FIRMS):
            rng = np.random.default_rng(seed)
            owned = rng.choice(plants, min(2 + seed % 2, len(plants)), replace=False).tolist()
            firms = {"firm": {"plants": owned}}
            scenario = nashgrid.load(base, firms=firms, load_scale=rng.uniform(0.7, 1.1))
            times = [time.process_time()]
            solved = best_reply_to(scenario, "firm")
            times.append(time.process_time())
            with patch("nashgrid.studies.search.bilevel._MOST_BUSES", 0):
                climbed = best_reply_to(scenario, "firm")
            seconds += np.diff([*times, time.process_time()])
            share = (solved.profit - climbed.profit) / max(abs(solved.profit), 1.0)
            if solved.is_exact and share < -1e-4:
                raise RuntimeError(f"{case}, seed {seed}: the climb beats an exact figure")
            exact.append(solved.is_exact)
            missed.append(share)
    count = len(exact)
    return [
        (f"of {count} firms, those solved exactly", sum(exact), ""),
        ("those for which the climb alone falls short", sum(s > 1e-4 for s in missed), ""),
        ("the most that it misses, %", 100 * max(missed), ""),
        ("CPU seconds for a firm, with the program", seconds[0] / count, ""),
        ("  and by the climb alone", seconds[1] / count, ""),
    ]
