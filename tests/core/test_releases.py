"""Each release's own code, taken from git, beside today's: its figures, files and clients."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import nashgrid
from iso_server.journal.inspection import inspect_journal
from nashgrid.result_file import read_result
from tests.support.commands import Deployment, finished

RELEASES = {"0.1": "840ee47", "0.2": "4e3459e"}
IS_SOAK = bool(os.environ.get("NASHGRID_SOAK"))
# Runs each [source, options] into a numbered folder.
PLAY = """
import json, sys, nashgrid
for k, (source, options) in enumerate(json.loads(sys.argv[1])):
    nashgrid.run(source, in_process=True, out=str(k), **options)
"""


class Release:
    def __init__(self, version, folder):
        archive = ["git", "-C", Path(__file__).parents[2], "archive", RELEASES[version]]
        found = subprocess.run(archive, capture_output=True)
        if found.returncode:
            pytest.skip(f"needs a git checkout that holds release {version}")
        subprocess.run(["tar", "-x", "-C", folder], input=found.stdout, check=True)
        self.version, self.env = version, os.environ | {"PYTHONPATH": str(folder)}
        self.examples = sorted(path.stem for path in folder.glob("nashgrid/examples/*.toml"))

    def python(self, *words, cwd):
        command = [sys.executable, *map(str, words)]
        return subprocess.Popen(
            command,
            env=self.env,
            cwd=cwd,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def check_runs(self, runs, folder):
        playing = self.python("-c", PLAY, json.dumps(runs), cwd=folder)
        assert playing.wait() == 0, playing.stderr.read()
        for k, (source, options) in enumerate(runs):
            stored = read_result(folder / str(k) / "result.json")
            today = nashgrid.run(source, in_process=True, **options)
            for then, now in zip(stored.each_period, today.each_period, strict=True):
                assert_same(then, now, f"{source} {options}")
            inspect_journal(folder / str(k) / "journal.db")


def assert_same(then, now, what):
    """Negotiations stop within a millionth, so two paths to one equilibrium differ by as much."""
    assert (then.status, now.status) == ("settled", "settled"), what
    assert now.total_cost == pytest.approx(then.total_cost, rel=1e-6), what
    if now.unique_prices:
        assert now.prices == pytest.approx(then.prices, rel=1e-4, abs=1e-4), what
        payments = [{p.id: p.payment for p in own.participants} for own in (then, now)]
        noise = 1e-4 * max(map(abs, payments[0].values()))
        assert payments[1] == pytest.approx(payments[0], abs=noise), what


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


def test_its_examples_give_the_same_figures_and_their_journals_pass_audit(release, tmp_path):
    slow = () if IS_SOAK else ("two-area", "day")
    runs = [(name, {}) for name in release.examples if name not in slow]
    designs = ("nodal", "uniform", "pay-as-bid") if IS_SOAK else ("nodal",)
    sources = [name for name in ("ieee14", "storage-day") if name in release.examples]
    runs += [(name, {"mechanism": design}) for name in sources for design in designs]
    release.check_runs(runs, tmp_path)


@pytest.mark.skipif(not IS_SOAK, reason="runs under make soak")
def test_the_pglib_cases_give_the_same_figures(release, cases, tmp_path):
    files = sorted(map(str, (cases / "pglib").glob("*.m")))
    release.check_runs(
        [(f, {"mechanism": m}) for f in files for m in ("network", "nodal")], tmp_path
    )


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
def test_its_clients_trade_with_todays_iso(release, mechanism, tmp_path):
    lines = {"tie": {"from": "a", "to": "b", "reactance_pu": 0.1, "limit_mw": 60}}
    plants = {"coal": {"bus": "a", "cost": 10}, "gas": {"bus": "b", "cost": 50}}
    scenario = {
        "mechanism": mechanism,
        "rent": "operator" if release.version == "0.2" and mechanism == "network" else "watchers",
        "lines": lines,
        "producers": {name: plant | {"max_mw": 200} for name, plant in plants.items()},
        "loads": {"city": {"bus": "b", "mw": 100}},
        "periods": [{}, {}],
        "horizon": 2 if release.version == "0.2" else 1,
    }
    market = Deployment(nashgrid.load(scenario), tmp_path)
    try:
        iso = market.iso()
        for name in plants:
            words = "producer", market.folder / name, "--iso", market.address, "--json"
            market.started.append(release.python("-m", "nashgrid", *words, cwd=tmp_path))
        assert [finished(client)[0] for client in market.started[1:]] == [0, 0]
        status, result, _ = finished(iso)
    finally:
        market.close()
    assert status == 0
    assert {bus["id"]: bus["price"] for bus in result["buses"]} == pytest.approx({"a": 10, "b": 50})
    inspect_journal(market.journal)


def test_its_journals_pass_audit_under_the_payment_rules_that_they_had(release, tmp_path):
    """Since then a fixed plant is paid, a buyer's price is bounded, and a store has one share."""
    market = """
        [lines]
        tie = { from = "a", to = "b", reactance_pu = 0.1, limit_mw = 50 }
        [loads]
        town = { bus = "b", mw = 120 }
        [consumers]
        mill = { bus = "b", min_mw = 10, max_mw = 20, value = 5 }
        [producers]
        wind = { bus = "a", max_mw = 200, cost = 10 }
        nuclear = { bus = "b", min_mw = 40, max_mw = 40, cost = 20 }
        coal = { bus = "b", max_mw = 200, cost = 30 }
        gas = { bus = "b", max_mw = 200, cost = 50 }
    """
    if release.version != "0.1":
        market += """
            [storage]
            store = { bus = "b", max_mw = 1, capacity_mwh = 1 }
            [firms]
            acme = { plants = ["nuclear", "coal"] }
        """
    (tmp_path / "market.toml").write_text(market)
    runs = [("market.toml", {"mechanism": name}) for name in ("pay-as-bid", "vcg", "network")]
    playing = release.python("-c", PLAY, json.dumps(runs), cwd=tmp_path)
    assert playing.wait() == 0, playing.stderr.read()
    for k in range(len(runs)):
        inspect_journal(tmp_path / str(k) / "journal.db")
    then = read_result(tmp_path / "0" / "result.json")
    assert [then.participant(name).payment for name in ("nuclear", "mill")] == [0, -50]
