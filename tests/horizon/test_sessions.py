"""Horizons among real processes, and through crashes."""

import json
import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from grpc_tools import protoc
from pytest import approx

import nashgrid
from iso_server.events import Joined, Send
from iso_server.history.records import Ended
from iso_server.journal.audit import audit
from iso_server.journal.writer import Contents, Header, JournalError, read_journal
from iso_server.session import Session
from producer_client import Strategy
from tests.horizon.days import BATTERY, column, one_bus, plant, prices, run, store
from tests.support.commands import PATIENCE_S, Deployment, Gate, command, finished
from tests.support.simulation import Simulation
from tests.support.soak import sampled

ROOT = Path(__file__).parents[2]
# The battery sells all that it can, 10 MW, until it is empty. Coal climbs 5 MW an hour.
DRAINING = one_bus(
    [100] * 5,
    {"coal": plant(100, 10, ramp_mw_per_h=5, initial_mw=0), "gas": plant(200, 40)},
    horizon=2,
    storage={"battery": store(10, 50, initial_mwh=45, final_mwh=0, cost=1)},
    firms={"acme": {"plants": ["coal", "battery"]}},
    rent="loads",
    session={"disclosure": "any", "answer_timeout_s": 30, "join_timeout_s": 60},
)
LEVELS_MWH, COAL_MW = [35, 25, 15, 5, 0], [5, 10, 15, 20, 25]


def assert_drained_once(endings):
    assert [ending.period for ending in endings] == [*range(5)]
    assert [ending.levels_mwh["battery"] for ending in endings] == approx(LEVELS_MWH, abs=1e-6)
    assert [ending.outcome.mw[0] for ending in endings] == approx(COAL_MW)


def test_lost_frames_and_crashes_lose_no_energy_and_play_none_twice():
    loaded, settled = nashgrid.load(DRAINING), 0
    scenario = replace(loaded, producers={n: loaded.party(n) for n in loaded.agenda.roster()})
    for seed in range(20):
        world = Simulation(scenario, seed).run()
        endings = audit(Contents(Header("test", scenario.agenda), tuple(world.disk), "")).endings
        if endings[-1].status == "settled":
            settled += 1
            assert_drained_once(endings)
        else:
            assert "did not" in endings[-1].reason
            kept = [ending.levels_mwh["battery"] for ending in endings]
            assert kept == approx([*LEVELS_MWH[: len(kept) - 1], [45, *LEVELS_MWH][len(kept) - 1]])
        assert not any(s.objection for agent in world.agents.values() for s in agent.statements)
    assert settled >= 10


class LaterGate(Gate):
    """Stops the firm in the second horizon, or as it hears the end of the first."""

    def __init__(self, folder, method):
        super().__init__(folder, method)
        with (folder / "gate.py").open("a") as file:
            file.write(
                "\n    def pose(self, position):\n"
                "        self.period = position.seat.brief.period\n"
                "        return position.supply\n"
                "\n    def pause(self, method, pause=pause):\n"
                "        if method == 'learn' or self.period >= 2:\n"
                "            pause(self, method)\n"
            )


KILLS = [("learn", "iso"), ("gain", "acme"), ("answer", "iso"), ("gain", "iso")]


@pytest.mark.parametrize(("method", "victim"), sampled(KILLS[:2], KILLS))
def test_a_kill_loses_no_energy_and_plays_none_twice(tmp_path, method, victim):
    gate = LaterGate(tmp_path, method)
    scenario = replace(nashgrid.load(DRAINING), firms={"acme": gate.recipe})
    with closing(Deployment(scenario, tmp_path)) as market:
        running = {name: market.producer(name) for name in ("acme", "gas")} | {"iso": market.iso()}
        gate.reached()
        running[victim].kill()
        running[victim].wait()
        gate.open()
        running[victim] = market.iso() if victim == "iso" else market.producer(victim)
        status, told, _ = finished(running["acme"])
        assert (status, finished(running["iso"])[0]) == (0, 0)
    assert_drained_once(audit(read_journal(market.journal)).endings)
    assert sum(entry["payment"] for entry in told["periods"]) == approx(40 * (75 + 45))


def test_an_audit_finds_a_level_that_was_changed(tmp_path):
    run(DRAINING, out=tmp_path)
    journal = read_journal(tmp_path / "journal.db")
    assert_drained_once(audit(journal).endings)
    records = [*journal.records]
    k, ended = next((k, own) for k, own in enumerate(records) if isinstance(own, Ended))
    records[k] = replace(ended, ending=replace(ended.ending, levels_mwh={"battery": 45.0}))
    with pytest.raises(JournalError, match="levels_mwh"):
        audit(replace(journal, records=tuple(records)))


def test_a_day_over_processes_with_losses_verification_and_an_audit(tmp_path):
    text = """base = "firms"
horizon = 2
periods = [{ load_scale = 0.5, hours = 2 }, { load_scale = 1.5 }]
lines.valley-city.resistance_pu = 0.01
firms.acme = { plants = ["harbour", "hill", "battery"], strategy = "honest" }
storage.battery = { bus = "city", max_mw = 20, capacity_mwh = 20 }
"""
    (tmp_path / "day.toml").write_text(text)
    done = command(
        *("run", tmp_path / "day.toml", "--losses", "--verify", "--json", "--out", tmp_path / "out")
    )
    night, day = json.loads(done.stdout)["periods"]
    assert done.returncode == 0 and day["verification"]["agrees"]
    rows = [{row["id"]: row["mw"] for row in period["participants"]} for period in (night, day)]
    assert [row["battery"] for row in rows] == approx([-10, 20], abs=1e-4)
    assert sum(rows[1].values()) > 1
    assert command("audit", tmp_path / "out" / "journal.db").returncode == 0


def test_a_folder_holds_one_owners_costs_and_an_invitation_none(tmp_path):
    with closing(Deployment(nashgrid.load(DRAINING), tmp_path)) as market:
        assert {path.name for path in market.folder.iterdir()} == {"iso", "acme", "gas"}
        [firm] = (path.read_text() for path in (market.folder / "acme").glob("*.toml"))
        [public] = (market.folder / "iso").glob("market.toml")
    assert "coal" in firm and "battery" in firm and "gas" not in firm
    assert command("invite", public, "--out", tmp_path / "invited").returncode == 0
    [form] = (path.read_text() for path in (tmp_path / "invited" / "acme").glob("*.toml"))
    assert "coal" in form and "battery" in form and "gas" not in form


class Quitter(Strategy):
    def pose(self, position):
        if position.seat.brief.period >= 2:
            raise RuntimeError
        return position.supply


@pytest.mark.parametrize("mechanism", ["network", "nodal"])
def test_a_firm_that_is_dropped_takes_all_its_plants(tmp_path, mechanism):
    scenario = nashgrid.load(DRAINING).with_producer("acme", strategy=Quitter())
    result = run(scenario, on_absence="continue", mechanism=mechanism, verify=True, out=tmp_path)
    assert (result.status, [*result.dropped]) == ("settled", ["acme"])
    assert column(result, "gas") == approx([85, 80, 100, 100, 100])
    assert all(period.verification.agrees for period in result.periods)
    assert audit(read_journal(tmp_path / "journal.db")).endings[-1].levels_mwh == approx(
        {"battery": 25}
    )


def test_an_abort_keeps_the_horizons_before_it():
    result = run(nashgrid.load(DRAINING).with_producer("acme", strategy=Quitter()), verify=True)
    assert [period.status for period in result.periods] == ["settled", "settled", "aborted"]
    assert column(result, "battery", "level_mwh") == approx(LEVELS_MWH[:2])


def test_a_store_over_processes():
    assert prices(nashgrid.run(BATTERY)) == approx([16, 27, 16], abs=0.01)


def test_a_client_of_the_first_revision_plays_one_plant_beside_a_firm(tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    assert protoc.main(["protoc", f"-I{ROOT / 'protos'}", *outputs, "market.proto"]) == 0
    with closing(Deployment(nashgrid.load(DRAINING | {"horizon": 1}), tmp_path)) as market:
        iso, _ = market.iso(), market.producer("acme")
        words = [ROOT / "tests/outside/foreign_client.py", market.folder / "gas", market.address]
        client = subprocess.run(
            [sys.executable, *words, "gas", "40", "0.01"],
            env={**os.environ, "PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        assert finished(iso)[0] == 0
    told = [json.loads(line)["mw"] for line in client.stdout.splitlines()]
    assert told == approx([85, 80, 75, 70, 70])


@pytest.mark.parametrize(("name", "horizon"), [("acme", 1), ("gas", 2)])
def test_a_client_of_the_first_revision_is_refused_a_portfolio(name, horizon):
    session = Session(nashgrid.load(DRAINING | {"horizon": horizon}).agenda)
    effects = session.receive(Joined(name, 0, revision=0), 0.0) + session.advance(0.0)
    receipt, _ = (effect.frame for effect in effects if isinstance(effect, Send))
    assert receipt.status == "aborted"
    assert "needs a newer client" in receipt.reason
