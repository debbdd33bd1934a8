"""The keys for firms, storage, ramps and DC lines."""

import math
from pathlib import Path

import pytest

from mechanisms.errors import InputError
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import Polynomial
from nashgrid.files import load, producer_template, read_producer
from producer_client.producer import Producer, Recipe
from tests.support.awkward import TRIANGLE
from tests.support.files import ranges, read, refusal, write

SAMPLES = Path(__file__).parents[1] / "samples"
LINKED = SAMPLES / "scenario_v1_links.toml"
POOL = """
loads.town = 6
producers.a = { max_mw = 5, cost = 10 }
producers.b = { max_mw = 5, cost = 20 }
"""
STORE = "storage.s = { max_mw = 5, capacity_mwh = 9 }"


def test_the_sample_with_links():
    scenario = load(LINKED)
    agenda, market = scenario.agenda, scenario.agenda.market
    assert market.participants == (
        Participant("coal", "1", 0, 300, None, "acme", 40, 60, 120),
        Participant("hydro", "3", 0, 150, energy_mwh=90),
        Participant("battery", "2", -5, 5, firm="acme", storage=Storage(10, 0.9, 0.8, 3, 3)),
        Participant("pond", "3", -6, 8, storage=Storage(50, 1, 1, 9, 0, 0.01)),
        Participant("mill", "2", -10, 0),
        Participant("town", "2", -140, -140, shunt_mw=4),
        Participant("roofs", "3", 2, 2),
    )
    kinds = ["producer"] * 2 + ["storage"] * 2 + ["consumer"] + ["load"] * 2
    assert [party.kind for party in market.participants] == kinds
    assert market.dc_lines == (DcLine("cable", "2", "3", -30, 30, 0.02),)
    assert (market.rent, market.value_of_lost_load) == ("operator", 3000)
    assert (agenda.horizon, agenda.settings.disclosure, scenario.warnings) == (2, "least", ())
    assert agenda.periods[1].ranges_mw == {"battery": (-4, 4)}
    assert agenda.roster() == ("acme", "hydro", "pond", "mill")
    assert scenario.party("pond") == Producer("pond", Polynomial((0, 0)), Recipe("markup"))
    assert scenario.party("acme") == read_producer(SAMPLES / "scenario_v1_firm.toml")


def test_a_base_scenarios_links_change_key_by_key(tmp_path):
    text = f"""base = '{LINKED}'
producers.coal.ramp_down_mw_per_h = inf
producers.hydro.energy_mwh = inf
storage.battery = {{ max_mw = 7, initial_mwh = 5 }}
storage.pond = {{ max_mw = 7, initial_mwh = 5 }}
dc_lines.cable.max_mw = 20
firms.rival.plants = ["battery", "pond"]
firms.acme.plants = ["coal"]"""
    scenario = read(tmp_path, "a.toml", text)
    coal, hydro, battery, pond, *_ = scenario.agenda.market.participants
    assert (coal.ramp_down_mw_per_h, hydro.energy_mwh) == (math.inf, None)
    assert (battery.min_mw, battery.storage.final_mwh) == (-7, 5)
    assert (pond.min_mw, pond.storage.final_mwh) == (-6, 0)
    assert scenario.agenda.market.dc_lines[0].min_mw == -20
    assert scenario.agenda.roster() == ("acme", "hydro", "rival", "mill")
    assert scenario.firms["rival"] == Recipe("markup")


REFUSED = {
    "'a' already belongs to 'f'": "firms.f.plants = ['a']\nfirms.g.plants = ['a', 'b']",
    "'a' is listed twice": "firms.f.plants = ['a', 'a']",
    "unknown plant 'c'": "firms.f.plants = ['c']",
    "'town' is a fixed load": "firms.f.plants = ['town']",
    "firms.b: the id 'b' is already that of a participant": "firms.b.plants = ['a']",
    "a new firm needs `plants`": "firms.f.strategy = 'markup'",
    "a firm has one strategy": "firms.f.plants = ['c']\n"
    "producers.c = { max_mw = 1, cost = 1, strategy = 'markup' }",
    "storage.a: the id 'a' is already that of a producer": STORE.replace(".s", ".a"),
    "`capacity_mwh` is required": "storage.s.max_mw = 1",
    "final_mwh (10) is above capacity_mwh (9)": STORE.replace("}", ", final_mwh = 10 }"),
    "charge_efficiency: expected a value less": STORE.replace("}", ", charge_efficiency = 90 }"),
    "ramp_mw_per_h: expected a value greater": "producers.c = { max_mw = 1, ramp_mw_per_h = -1 }",
    "horizon: expected a value greater": "horizon = 0",
    "did you mean 'loads'?": "rent = 'load'",
    "a new DC line needs `max_mw`": "dc_lines.x = { from = 1, to = 2 }",
    "min_mw (3) must be no more": "dc_lines.x = { from = 1, to = 2, max_mw = 2, min_mw = 3 }",
    "joins bus '1' to itself": "dc_lines.x = { from = 1, to = 1, max_mw = 2 }",
    "both a line and a DC line": "dc_lines.x = { from = 1, to = 2, max_mw = 2 }\n"
    "lines.x = { from = 1, to = 2, reactance_pu = 1 }",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    assert cause in refusal(tmp_path, "a.toml", REFUSED[cause] + POOL)


def test_a_horizon_of_one_period_warns_of_each_link():
    myopic = load(LINKED).with_options(horizon=1)
    for warning, names in zip(myopic.warnings, ("battery, pond", "hydro", "coal"), strict=True):
        assert names in warning
        assert "horizon = 2" in warning
    assert myopic.with_options(horizon=2).warnings == ()


def test_a_lone_period_warns_whatever_the_horizon(tmp_path):
    [warning] = read(tmp_path, "a.toml", f"horizon = 24\n{STORE}{POOL}").warnings
    assert "add periods" in warning


def test_a_firm_takes_the_strategy_and_its_plants_the_costs():
    scenario = load(LINKED)
    assert scenario.with_producer("acme", strategy="honest").party("acme").strategy.name == "honest"
    with pytest.raises(InputError, match="coal belongs to acme"):
        scenario.with_producer("coal", strategy="honest")
    with pytest.raises(InputError, match="acme is a firm"):
        scenario.with_producer("acme", cost=Polynomial((0, 1)))


def test_a_firms_template_is_filled_in_plant_by_plant(tmp_path):
    template = producer_template("acme", ["coal", "no. 2"])
    assert "plants.coal: coal has no cost" in refusal(tmp_path, "a.toml", template, read_producer)
    filled = template.replace("\n# cost = 25\n# changes", "\ncost = 25\nchanges")
    firm = read_producer(write(tmp_path, "a.toml", filled))
    assert firm.plants["no. 2"] == Producer(
        "no. 2", Polynomial((0, 25)), cost_changes={17: Polynomial((0, 32))}
    )


def with_dcline(*rows):
    return TRIANGLE.text() + f"mpc.dcline = [{'; '.join(rows)}];\n"


def test_a_cases_dc_lines_wait_to_be_asked_for(tmp_path):
    rows = ("1 3 0 0 0 0 0 1 1 0 9 0 0 0 0 0 0", "1 3 1 0 0 0 0 1 1 5 60 0 0 0 0 2 0.01")
    plain = read(tmp_path, "a.m", with_dcline(*rows))
    assert plain.agenda.market.dc_lines == ()
    assert "--dc-lines" in plain.warnings[0]
    asked = plain.with_options(dc_lines=True)
    assert asked == read(tmp_path, "a.toml", "case = 'a.m'\ncase_dc_lines = true")
    assert asked.agenda.market.dc_lines == (DcLine("dc2", "1", "3", 5, 60, 0.01),)
    assert ranges(asked.agenda.market)["dc2_loss"] == (-2, -2)
    assert asked.warnings == ()


def test_a_faulty_dcline_table_matters_only_when_it_is_used(tmp_path):
    plain = read(tmp_path, "a.m", with_dcline("1 9 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0"))
    with pytest.raises(InputError, match="dcline row 1: bus 9 is not in the bus table"):
        plain.with_options(dc_lines=True)


@pytest.mark.parametrize(
    "keys",
    [{"load_scale": 0.5}, {"periods": [{"load_scale": 0.5}]}, {"periods": [{"total_mw": 50}]}],
)
def test_a_scale_leaves_a_shunt_alone(keys):
    agenda = load({"case": SAMPLES / "series_v1" / "grid.m", **keys}).agenda
    # The loads are 10, 30 and 50 MW, and bus 2's shunt draws 5 MW more.
    scaled = ranges(agenda.periods[0].apply(agenda.market))
    assert [scaled[f"load{bus}"][0] for bus in (1, 2, 3)] == [-5, -20, -25]
