"""PGLib-UC's instances, held to its published model by a check that reads only the JSON."""

import json
from itertools import groupby

import numpy as np
import pytest

import nashgrid
from tests.support.soak import seeds

# The gap to ask for, and bounds on the optimum from a separate statement of the model on HiGHS.
INSTANCES = [
    ("rts_gmlc_2020-07-06", 0.001, 3_728_654, 3_729_241),
    ("rts_gmlc_2020-01-27", 0.01, 1_226_578, 1_244_515),
    ("ca_2014-09-01_reserves_3", 0.005, 48_399, 48_436),
]
NOISE_MW = 1e-5


def unit_cost(unit, on, mw, reserve_mw):
    """Asserts every constraint of one thermal generator."""
    low, high = unit["power_output_minimum"], unit["power_output_maximum"]
    u = np.array([unit["unit_on_t0"], *on])
    p = np.array([unit["power_output_t0"], *mw]) - low * u
    r = np.array([0, *reserve_mw])
    v, w = np.diff(u).clip(min=0), (-np.diff(u)).clip(min=0)
    start_cut, stop_cut = (max(high - unit[f"ramp_{x}_limit"], 0) for x in ("startup", "shutdown"))
    room = (high - low) * u
    for slack in (
        p,
        r,
        u[1:] - unit["must_run"],
        (room - p - r)[1:] - start_cut * v,
        (room - p - r)[:-1] - stop_cut * w,
        unit["ramp_up_limit"] - np.diff(p) - r[1:],
        unit["ramp_down_limit"] + np.diff(p),
    ):
        assert slack.min() >= -NOISE_MW, unit["name"]

    past = unit["time_up_t0"] if u[0] else unit["time_down_t0"]
    runs = [(state, len([*run])) for state, run in groupby([u[0]] * past + [*on])]
    cost = 0.0
    for state, length in runs[:-1]:
        assert length >= unit["time_up_minimum" if state else "time_down_minimum"], unit["name"]
        if not state:
            cost += [step["cost"] for step in unit["startup"] if step["lag"] <= length][-1]
    curve = np.array([(point["mw"], point["cost"]) for point in unit["piecewise_production"]])
    return cost + u[1:] @ np.interp(mw, *curve.T)


@pytest.mark.parametrize("number", seeds(1, len(INSTANCES)))
def test_the_schedule_keeps_the_published_model_and_its_cost_is_within_the_bounds(cases, number):
    name, gap, bound, best = INSTANCES[number]
    path = cases / "pglib-uc" / f"{name}.json"
    instance, result = (
        json.loads(path.read_text()),
        nashgrid.run(path, in_process=True, mip_gap=gap),
    )
    periods = [{row.id: row for row in period.participants} for period in result.periods]

    def series(name, field):
        return np.array([getattr(rows[name], field) if name in rows else 0 for rows in periods])

    cost = supply_mw = reserve_mw = 0
    for key, unit in instance["thermal_generators"].items():
        mw, held_mw = series(key, "mw"), series(key, "reserve_mw")
        # A fixed output that must run makes no offer, so the ISO decides nothing about it.
        on = [int(state is not False) for state in series(key, "on").tolist()]
        cost += unit_cost(unit, on, mw, held_mw)
        supply_mw, reserve_mw = supply_mw + mw, reserve_mw + held_mw
    for key, plant in instance["renewable_generators"].items():
        mw = series(key, "mw")
        assert mw.clip(
            plant["power_output_minimum"], plant["power_output_maximum"]
        ) == pytest.approx(mw)
        supply_mw += mw
    assert supply_mw == pytest.approx(instance["demand"], abs=NOISE_MW)
    assert (reserve_mw >= np.array(instance["reserves"]) - NOISE_MW).all()

    assert result.totals.cost == pytest.approx(cost, rel=1e-9)
    assert result.mip_gap <= gap
    assert bound <= cost and cost * (1 - result.mip_gap) <= best
    assert all(
        row.profit >= -1e-4
        for row in result.totals.participants
        if row.id in instance["thermal_generators"] and periods[0][row.id].on is not None
    )
