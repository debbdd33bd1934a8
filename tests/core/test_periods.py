"""A period is an index, so no name of a bus, plant or period can be taken for another."""

import pytest

from tests.horizon.days import plant, run


def two_buses(far, labels, **keys):
    return {
        "horizon": 2,
        "periods": [{"label": labels[0], "load_scale": 0.5}, {"label": labels[1]}],
        "lines": {"tie": {"from": "a", "to": far, "reactance_pu": 0.1, "limit_mw": 100}},
        "producers": {
            "coal": plant(200, 10, bus="a", ramp_mw_per_h=500),
            "coal in period x": plant(200, 50, bus=far),
        },
        "loads": {"city": {"bus": far, "mw": 120}},
        "auction": {"value_of_lost_load": 500},
    } | keys


@pytest.mark.parametrize("mechanism", ["nodal", "network", "pay-as-bid", "vcg"])
@pytest.mark.parametrize(
    ("far", "labels"), [("a in period x", ("x in period y", "y")), ("a in period 1", ("2", "2"))]
)
def test_names_that_run_together_stay_apart(mechanism, far, labels):
    night, day = run(two_buses(far, labels), mechanism=mechanism).periods
    # 60 MW of coal; then the line's 100 MW of coal, and 20 MW at 50.
    assert (night.total_cost, day.total_cost) == pytest.approx((600, 2000))
    assert night.participant("coal").mw == pytest.approx(60)
    assert day.prices == pytest.approx({"a": 10, far: 50})


def test_a_shortfall_is_told_in_its_own_period():
    day = two_buses("a in period x", ("x in period y", "y"))
    day["producers"]["coal in period x"]["max_mw"] = 5
    night, evening = run(day, mechanism="nodal").periods
    assert night.shortfall_mw == {}
    assert evening.shortfall_mw == pytest.approx({"a in period x": 15})
