"""Seeded pandapower nets with every kind of element, against `rundcopp`."""

import numpy as np
import pytest

import nashgrid
from tests.support.soak import seeds

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


def random_net(seed):
    rng = np.random.default_rng(seed)

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def some(chance=0.5, **options):
        return {key: value for key, value in options.items() if rng.random() < chance}

    def rarely_out():
        return {"in_service": bool(rng.random() > 0.1)}

    net = pp.create_empty_network(sn_mva=float(rng.choice([1, 100])))
    indices = rng.permutation(40).tolist()
    high = [pp.create_bus(net, 110, index=indices.pop()) for _ in range(5)]
    mid, low, yard = (pp.create_bus(net, kv, index=indices.pop()) for kv in (20, 10, 110))
    pp.create_switch(net, high[0], yard, "b", **some(z_ohm=0.5))
    for k, (start, end) in enumerate([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3), (0, 2)]):
        options = some(max_loading_percent=number(50, 100), df=number(0.7, 1), parallel=2)
        options |= rarely_out() if k > 4 else {}
        ohms = number(0.05, 0.2), number(0.2, 0.5)
        line = pp.create_line_from_parameters(
            net, high[start], high[end], number(5, 30), *ohms, 9, number(0.1, 0.3), **options
        )
    pp.create_switch(net, high[2], line, "l", closed=bool(rng.random() < 0.5))
    for bus in high[1:3]:
        options = some(max_loading_percent=number(50, 100), shift_degree=number(-2, 2), parallel=2)
        taps = {"tap_side": str(rng.choice(["hv", "lv"])), "tap_neutral": 0, "tap_pos": 2}
        options |= taps | {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(
            net, bus, mid, 40, 110, 20, 0.3, number(8, 16), 20, 0.05, **options
        )
    three = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, high[3], mid, low, three, **some(max_loading_percent=80))
    pp.create_impedance(net, yard, high[3], 0.01, number(0.02, 0.1), number(20, 60), **rarely_out())
    pp.create_shunt(net, high[1], 1, p_mw=number(0, 2), **rarely_out(), **some(step=2, max_step=2))
    pp.create_ward(net, high[2], number(0, 4), 0, number(0, 2), 0, **rarely_out())
    pp.create_motor(net, mid, number(0, 3), 0.9, efficiency_percent=90, **rarely_out())
    plants = [("ext_grid", pp.create_ext_grid(net, high[0], min_p_mw=-50, max_p_mw=300), 20)]
    for bus in (*high[1:], mid, low):
        pp.create_load(net, bus, number(5, 40), controllable=False, **some(scaling=0.8))
        plants.append(("gen", pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=90), number(60, 99)))
    for bus in rng.choice([*high, mid], 2).tolist():
        limits = {"min_p_mw": number(0, 3), "max_p_mw": number(10, 30), **rarely_out()}
        flexible = {"controllable": bool(rng.random() < 0.7), **limits, **some(scaling=0.5)}
        plants += [
            ("gen", pp.create_gen(net, bus, 6, **flexible), number(5, 50)),
            ("sgen", pp.create_sgen(net, bus, 4, **flexible), number(0, 50)),
            ("load", pp.create_load(net, bus, 4, **flexible), number(-70, -10)),
            ("storage", pp.create_storage(net, bus, 2, 9, **flexible), number(-70, -10)),
        ]
    for table, index, price in plants:
        sells = table in ("gen", "sgen")
        if seed % 3 == 1 and sells and rng.random() < 0.5:
            pp.create_pwl_cost(net, index, table, [[0, 8, price], [8, 90, price + number(1, 20)]])
        else:
            options = some(0.5 * (seed % 3 == 2 and sells), cp2_eur_per_mw2=0.1, cp0_eur=7)
            pp.create_poly_cost(net, index, table, price, **options)
    for end in high[2 : 2 + rng.integers(3)]:
        # Elsewhere pandapower's optimum scales `loss_mw`, and gains on a reversed line.
        loss_mw, way = number(0, 1) * (net.sn_mva == 1), int(rng.choice([1, -1]))
        ends, percent = (high[0], end)[::way], number(0, 5) * (way > 0)
        pp.create_dcline(net, *ends, way, percent, loss_mw, 1, 1, max_p_mw=number(5, 25))
    return net


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_random_nets(seed):
    net = random_net(seed)
    result = nashgrid.run(net, in_process=True)
    if "gives its cost to a DC line" in str(result.notes):
        # That slip is pandapower's alone, so it is compared without those costs.
        for costs in (net.poly_cost, net.pwl_cost):
            rows = [net[cost.et].loc[cost.element] for cost in costs.itertuples()]
            is_idle = [
                not (r.in_service and (r.controllable or e in ("gen", "ext_grid")))
                for r, e in zip(rows, costs.et, strict=True)
            ]
            costs.drop(costs.index[np.array(is_idle, dtype=bool)], inplace=True)
    pp.rundcopp(net)
    assert result.total_cost == pytest.approx(net.res_cost, rel=1e-6, abs=1e-3)
