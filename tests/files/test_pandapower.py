"""pandapower nets, against pandapower's own DC optimum."""

import json
import sys

import pytest

import nashgrid
from tests.support.awkward import FOLDER
from tests.support.files import ranges, refusal, unnamed

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def assert_same_optimum(net):
    result = nashgrid.run(net, in_process=True).to_dict()
    pp.rundcopp(net)
    assert result["total_cost"] == pytest.approx(net.res_cost, rel=1e-6)
    prices = {int(b["id"]): b["price"] for b in result["buses"] if b["id"].isdigit()}
    supplied = net.res_bus.lam_p[net.res_bus.va_degree.notna()]
    assert prices == pytest.approx(supplied.to_dict(), abs=1e-3)
    return result


def two_towns():
    """Cheap power in the north, behind a full line, with fused buses and unsorted indices."""
    net = pp.create_empty_network()
    north, yard, south, spur = (pp.create_bus(net, 110, index=k) for k in (7, 3, 20, 1))
    pp.create_switch(net, north, yard, "b")
    for end, closed in ((south, True), (spur, False)):
        line = pp.create_line_from_parameters(
            net, yard, end, 9, 0.1, 0.4, 0, 0.3, max_loading_percent=90
        )
        pp.create_switch(net, end, line, "l", closed)
    pp.create_gen(net, south, 0, in_service=False, min_p_mw=0, max_p_mw=99)
    plants = {
        "ext_grid": (pp.create_ext_grid(net, north, min_p_mw=0, max_p_mw=300), 10),
        "gen": (pp.create_gen(net, south, 0, min_p_mw=5, max_p_mw=200, name="Gas"), 40),
        "sgen": (pp.create_sgen(net, south, 0, controllable=True, min_p_mw=0, max_p_mw=8), 2),
        "load": (pp.create_load(net, north, 0, controllable=True, min_p_mw=0, max_p_mw=9), -25),
    }
    for table, (index, price) in plants.items():
        pp.create_poly_cost(net, index, table, price)
    pp.create_sgen(net, south, 12, scaling=0.5, controllable=False)
    pp.create_load(net, south, 120, controllable=False)
    pp.create_load(net, spur, 3, controllable=False)
    return net


@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts", "example_multivoltage"])
def test_stock_examples(name):
    assert_same_optimum(getattr(networks, name)())


def test_switches_flexible_loads_and_fixed_injections():
    net = two_towns()
    scenario = nashgrid.load(net)
    assert "_ppc" not in net or net._ppc is None
    assert ranges(scenario.agenda.market) == {
        "ext_grid0": (0, 300),
        "gen1": (5, 200),
        "sgen0": (0, 8),
        "flexible_load0": (-9, 0),
        "load20": (-120, -120),
        "sgen1": (6, 6),
    }
    assert "no slack reaches bus 1" in scenario.warnings[0]
    assert "Gas" in nashgrid.load(net, ids="names").producers
    assert_same_optimum(net)


def test_piecewise_linear_costs():
    net = two_towns()
    net.poly_cost = net.poly_cost[net.poly_cost.et != "gen"]
    pp.create_pwl_cost(net, 1, "gen", [[0, 30, 35], [30, 200, 55]])
    assert_same_optimum(net)


@pytest.mark.parametrize(("mw", "ends", "loss_percent"), [(1, (7, 20), 4), (-1, (20, 7), 0)])
def test_dc_lines(mw, ends, loss_percent):
    net = two_towns()
    pp.create_dcline(net, *ends, mw, loss_percent, 0.5, 1, 1, max_p_mw=20)
    assert_same_optimum(net)


def test_a_standing_loss_is_in_mw_whatever_the_base():
    net = two_towns()
    pp.create_dcline(net, 7, 20, 1, 0, 0.1, 1, 1, max_p_mw=20)
    at_base_1 = assert_same_optimum(net)["total_cost"]
    net.sn_mva = 100.0
    result = nashgrid.run(net, in_process=True)
    assert result.total_cost == pytest.approx(at_base_1)
    assert "rundcopp loses 100 times that" in str(result.notes)


def test_a_cost_that_pandapower_gives_to_another_plant_is_pointed_out():
    net = two_towns()
    pp.create_poly_cost(net, 0, "gen", -99)
    notes = str(assert_same_optimum(net)["notes"])
    assert "gen0 is out of service or not controllable" in notes
    assert "gives its cost to flexible_load0" in notes


def test_the_sample_of_a_json_file():
    saved = nashgrid.load(FOLDER.parent / "samples" / "pandapower_3.json")
    assert unnamed(saved).agenda == unnamed(nashgrid.load(two_towns())).agenda


def test_other_json_is_refused(tmp_path):
    assert "pandapower.to_json" in refusal(tmp_path, "a.json", json.dumps({"bus": {}}))
    assert "pandapower cannot read it" in refusal(tmp_path, "a.json", '{"_module": "pandapower')


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    assert "pip install 'nashgrid[pandapower]'" in refusal(tmp_path, "a.json", '"pandapower"')
