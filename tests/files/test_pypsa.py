"""PyPSA networks, against PyPSA's own optimum."""

import json
import re
import shutil
import socket

import numpy as np
import pandas as pd
import pytest

import nashgrid
from mechanisms.errors import InputError
from nashgrid.files import public_toml, read_public
from tests.support.awkward import FOLDER
from tests.support.files import ranges, refusal, unnamed, write

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings(
    "ignore:::pypsa", "ignore:::linopy", "ignore::FutureWarning"
)
SAMPLES = FOLDER.parent / "samples"
SAVED_BY_1_2 = {"case_ignore": ["pypsa_version"]} if pypsa.__version__ < "1.2" else {}


def meshed(weightings=1.0):
    """Four snapshots on a congested ring with a transformer, wind, and a fuel price that moves."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2026-01-15", periods=4, freq="h"))
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = np.broadcast_to(weightings, 4).astype(float)
    n.add("Bus", ["a", "b", "c"], v_nom=[380, 380, 220])
    n.add(
        "Line", "ab", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=500
    )
    n.add("Line", "ac", bus0="a", bus1="c", x=30, s_nom=100, s_max_pu=[1, 0.7, 1, 0.9])
    n.add("Transformer", "bc", bus0="b", bus1="c", x=0.1, s_nom=400, tap_ratio=1.05)
    n.add("Generator", "coal", bus="a", p_nom=400, marginal_cost=18, marginal_cost_quadratic=0.02)
    n.add("Generator", "gas", bus="c", p_nom=300, p_min_pu=0.05, marginal_cost=[50, 50, 65, 55])
    n.add("Generator", "wind", bus="b", p_nom=120, p_max_pu=[0.9, 0.4, 0, 0.2])
    n.add("Generator", "old", bus="b", p_nom=99, active=False)
    n.add("Generator", "mill", bus="b", p_nom=10, sign=-1, marginal_cost=-33)
    n.add("Load", "gas", bus="c", p_set=[110, 260, 330, 170])
    return n


def linked(weightings=1.0):
    n = meshed(weightings)
    n.add("Bus", ["isle", "cell"])
    n.add(
        "Link", "cable", bus0="a", bus1="isle", p_nom=40, efficiency=0.95, p_max_pu=[1, 1, 0.5, 0]
    )
    n.add("Link", "tie", bus0="c", bus1="a", p_nom=15, p_min_pu=-1)
    n.add("Generator", "diesel", bus="isle", p_nom=90, marginal_cost=95)
    n.add("Generator", "hydro", bus="c", p_nom=80, marginal_cost=1, e_sum_max=70)
    n.add("Load", "village", bus="isle", p_set=30)
    n.add(
        "StorageUnit",
        "pumps",
        bus="c",
        p_nom=40,
        p_min_pu=-0.8,
        max_hours=2,
        marginal_cost=1,
        efficiency_store=0.9,
        efficiency_dispatch=0.85,
        standing_loss=0.02,
        state_of_charge_initial=20,
    )
    n.add("Store", "tank", bus="isle", e_nom=12, e_min_pu=0.25, e_initial=5)
    return n


def solve(n):
    # PyPSA 1.2 fails on an inactive generator beside ramps or quadratic costs.
    n.remove("Generator", "old")
    assert n.optimize(log_to_console=False, include_objective_constant=False)[1] == "optimal"
    return n


def assert_same_optimum(n):
    periods = nashgrid.run(n, in_process=True).to_dict()["periods"]
    solve(n)
    assert sum(p["total_cost"] * p["hours"] for p in periods) == pytest.approx(
        n.objective, rel=1e-6
    )
    supplied = [bus for bus in n.buses.index if bus != "cell"]
    for period, (_, prices) in zip(periods, n.buses_t.marginal_price.iterrows(), strict=True):
        ours = {bus["id"]: bus["price"] for bus in period["buses"] if bus["id"] in supplied}
        assert ours == pytest.approx(prices[supplied].to_dict(), abs=0.01)


def test_snapshots_weightings_and_availability():
    n = meshed([1, 3, 0.5, 2])
    assert nashgrid.load(n).warnings == ()
    assert_same_optimum(n)


def test_storage_budgets_and_links():
    assert_same_optimum(linked([1, 3, 0.5, 2]))


def test_ramps_and_an_objective_weighted_apart():
    n = linked(2.0)
    n.snapshot_weightings["objective"] = 10.0
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.1, 0.05, 60
    n.generators.loc["gas", "ramp_limit_up"] = 0.3
    assert_same_optimum(n)


def test_a_solved_expansion_is_dispatched_at_its_capacities():
    n = meshed()
    n.add(
        "StorageUnit",
        "new",
        bus="c",
        p_nom_extendable=True,
        p_nom_max=25,
        capital_cost=1,
        max_hours=2,
        cyclic_state_of_charge=True,
    )
    solve(n)
    result = nashgrid.run(n, in_process=True).to_dict()
    assert sum(p["total_cost"] for p in result["periods"]) == pytest.approx(
        n.objective - 25, rel=1e-6
    )
    assert "expansion is not modelled, so the capacity is `p_nom_opt`" in str(result["notes"])


@pytest.mark.parametrize("sample", ["pypsa_1.nc", "pypsa_1"])
def test_the_samples_of_saved_networks(sample, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address, **_: asked.append(address) or [])
    saved = nashgrid.load(SAMPLES / sample, **SAVED_BY_1_2)
    assert not asked
    assert unnamed(saved).agenda == unnamed(nashgrid.load(linked())).agenda
    assert read_public(write(tmp_path, "iso.toml", public_toml(saved.agenda))) == saved.agenda


def test_a_scenario_changes_a_network_and_cuts_its_snapshots():
    changes = {"producers.wind.remove": True, "start": "2026-01-15 02:00", "load_scale": 0.5}
    scenario = nashgrid.load({"case": SAMPLES / "pypsa_1", **changes, **SAVED_BY_1_2})
    markets = [ranges(p.apply(scenario.agenda.market)) for p in scenario.agenda.periods]
    assert [market["Load gas"][0] for market in markets] == [-165, -85]
    assert [scenario.producers["Generator gas"].cost_in(k).marginal(0) for k in (0, 1)] == [65, 55]


def test_what_is_not_modelled_is_named():
    n = linked()
    n.generators.loc["gas", "committable"] = True
    n.generators.loc["wind", ["p_nom_extendable", "e_sum_min"]] = True, 5
    n.storage_units.loc["pumps", ["inflow", "cyclic_state_of_charge"]] = 3, True
    n.links.loc["tie", ["efficiency", "marginal_cost"]] = 0.9, 1
    n.buses.loc["cell", "carrier"] = "heat"
    n.add("GlobalConstraint", "co2", constant=9)
    with pytest.raises(InputError, match="case_ignore") as refused:
        nashgrid.load(n)
    keys = json.loads(str(refused.value).rpartition(" = ")[2])
    assert set(keys) == {"e_sum_min", "inflow", "marginal_cost", "efficiency", "GlobalConstraint"}
    warnings = "\n".join(nashgrid.load(n, case_ignore=keys).warnings)
    for words in (
        "Generator gas: commitment",
        "Generator wind: expansion",
        "Generator wind: `e_sum_min`",
        "StorageUnit pumps: `inflow`",
        "StorageUnit pumps: a cycle",
        "Link tie: `marginal_cost`",
        "Link tie: the power that a reversed flow gains",
        "buses of heat",
        "GlobalConstraint co2",
    ):
        assert words in warnings


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda n: n.add("Link", "x", bus0="a", bus1="b", bus2="c"), "Link x: sectors coupled"),
        (lambda n: n.add("Link", "x", bus0="a", bus1="b", efficiency=3), "couples sectors"),
        (lambda n: n.add("Load", "x", bus="z"), "Load x: its `bus` is not a bus"),
        (lambda n: n.set_investment_periods([2030]), "investment periods"),
        (lambda n: n.set_scenarios(["dry", "wet"]), "stochastic"),
    ],
)
def test_what_cannot_be_dispatched_is_refused(change, cause):
    n = meshed()
    change(n)
    with pytest.raises(InputError, match=re.escape(cause)):
        nashgrid.load(n)


def test_a_damaged_file_is_refused(tmp_path):
    assert "pypsa cannot read it" in refusal(tmp_path, "a.nc", b"CDF\x01 and no more")


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("loads-p_set.csv", ",", ";", "only commas"),
        ("loads-p_set.csv", "gas", "Gas", "did you mean 'gas'?"),
        ("generators.csv", "p_nom", "P Nom", "unknown column 'P Nom'"),
        ("snapshots.csv", "objective", " objective", "did you mean 'objective'?"),
    ],
)
def test_a_column_that_pypsa_would_drop_is_refused(tmp_path, file, old, new, cause):
    folder = shutil.copytree(SAMPLES / "pypsa_1", tmp_path / "n")
    write(folder, file, (folder / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(cause)):
        nashgrid.load(folder)


def committable():
    n = pypsa.Network()
    n.set_snapshots(range(6))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=[60, 150, 85, 170, 70, 140])
    n.add("Generator", "river", bus="a", p_nom=90, marginal_cost=10)
    n.add("Generator", "peaker", bus="a", p_nom=90, marginal_cost=95)
    steam = {"p_nom": 80, "p_min_pu": 0.4, "start_up_cost": 900, "stand_by_cost": 150}
    steam |= {"min_up_time": 3, "min_down_time": 2, "up_time_before": 0, "down_time_before": 1}
    steam |= {"ramp_limit_start_up": 0.6, "ramp_limit_shut_down": 0.9}
    prices, available = [30, 30, 30, 34, 34, 34], [1, 1, 1, 0.95, 1, 0.3]
    n.add(
        "Generator",
        "steam",
        bus="a",
        committable=True,
        marginal_cost=prices,
        p_max_pu=available,
        **steam,
    )
    return n


def test_committable_generators_run_as_pypsa_commits_them():
    n = committable()
    # Steam's outage would end its minimum time, which does not bind here.
    scenario = nashgrid.load(n, commitment="optimal", case_ignore=["p_max_pu"])
    result = nashgrid.run(scenario, mechanism="nodal", mip_gap=0, in_process=True)
    n.optimize()
    assert result.totals.cost == pytest.approx(n.objective)
    on = [period.dispatch_mw.get("steam", 0) for period in result.periods]
    assert on == pytest.approx(list(n.generators_t.p.steam), abs=1e-6)
    assert not any("commitment is not used" in note for note in result.notes)


def test_a_network_that_was_read_without_its_commitment_must_be_read_again():
    relaxed = nashgrid.load(committable())
    assert 'unless commitment = "optimal"' in relaxed.warnings[0]
    with pytest.raises(InputError, match="reader"):
        relaxed.with_options(commitment="optimal")
