"""SIGKILL in every phase, with the real commands."""

import sys
from dataclasses import replace
from itertools import product

import psutil
import pytest

import nashgrid
from iso_server.journal.audit import audit
from iso_server.journal.inspection import inspect_journal
from iso_server.journal.writer import read_journal
from mechanisms.model.market import Period
from tests.support.commands import Gate, command, finished, logged
from tests.support.grids import TRIANGLE_MW, triangle
from tests.support.soak import sampled
from tests.support.stages import CALM

# Bus price times output; g1 also gets half of 62.4 $/MWh on the 100 MW line.
PAYMENTS = {"g1": 12.4 * 120 + 3120, "g2": 33.2 * 40, "g3": 33.2 * 40}
PHASES = {"gathering": "", "negotiating": "answer", "confirming": "gain", "settled": "learn"}


def assert_settled_once(market, iso, producers):
    for name, process in producers.items():
        status, told, _ = finished(process)
        [period] = told["periods"]
        assert (status, period["objection"]) == (0, "")
        assert period["payment"] == pytest.approx(PAYMENTS[name])
        assert period["recomputed_payment"] == pytest.approx(PAYMENTS[name])
    status, result, _ = finished(iso)
    assert status == 0
    assert {party["id"]: party["mw"] for party in result["participants"]} == pytest.approx(
        TRIANGLE_MW
    )
    assert all(party["cost"] is None for party in result["participants"])
    assert [ending.status for ending in audit(read_journal(market.journal)).endings] == ["settled"]


KILLS = [*product(PHASES, ["iso", "producer"])]


@pytest.mark.parametrize(
    ("phase", "victim"), sampled([*zip(PHASES, ["producer", "iso"] * 2, strict=True)], KILLS)
)
def test_the_settlement_survives_a_kill(deploy, tmp_path, phase, victim):
    gate = Gate(tmp_path, PHASES[phase])
    market = deploy(gate.on(triangle(), "g1"))
    # Producers start first, and in one phase g3 stays away.
    producers = {
        name: market.producer(name) for name in PAYMENTS if (name, phase) != ("g3", "gathering")
    }
    iso = market.iso()
    if phase == "gathering":
        logged(iso, "g1 joined")
    else:
        gate.reached()
    if phase == "settled":
        for name in ("g2", "g3"):
            producers[name].wait()
    doomed = iso if victim == "iso" else producers["g1"]
    doomed.kill()
    doomed.wait()
    gate.open()
    if victim == "iso":
        iso = market.iso()
    else:
        producers["g1"] = market.producer("g1")
    if "g3" not in producers:
        producers["g3"] = market.producer("g3")
    assert_settled_once(market, iso, producers)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_failed_write_announces_nothing_and_can_be_resumed(deploy, tmp_path):
    gate = Gate(tmp_path, "gain")
    market = deploy(gate.on(triangle(), "g1"))
    iso, producers = market.iso(), {name: market.producer(name) for name in PAYMENTS}
    gate.reached()
    # As on a full disk, no file of the ISO's can grow from here on.
    psutil.Process(iso.pid).rlimit(psutil.RLIMIT_FSIZE, (0, 0))
    gate.open()
    status, result, log = finished(iso)
    assert (status, result["status"], result["participants"]) == (4, "aborted", [])
    assert "cannot write the journal" in log
    assert audit(read_journal(market.journal)).endings == []
    for process in producers.values():
        logged(process, "joined the market")
        assert logged(process, "settled|waiting for the ISO")[0] != "settled"
    assert_settled_once(market, market.iso(), producers)


def test_a_script_resumes_where_it_stopped(deploy, tmp_path):
    periods = (Period("a", absent=("g3",)), Period("b"), Period("c", lines_out=("b",)))
    scenario, gate = triangle(), Gate(tmp_path, "gain")
    market = deploy(
        gate.on(replace(scenario, agenda=replace(scenario.agenda, periods=periods)), "g3")
    )
    iso, producers = market.iso(), {name: market.producer(name) for name in PAYMENTS}
    gate.reached()
    iso.terminate()
    assert "run the same command again" in finished(iso)[1]["reason"]
    gate.open()
    status, result, _ = finished(market.iso())
    prices = [period["buses"][1]["price"] for period in result["periods"]]
    assert (status, prices) == (0, pytest.approx([36.4, 33.2, 14]))
    told = {
        name: [p["period"] for p in finished(process)[1]["periods"]]
        for name, process in producers.items()
    }
    assert told == {"g1": [1, 2, 3], "g2": [1, 2, 3], "g3": [2, 3]}
    assert "3 settled" in command("audit", market.journal).stdout


def test_a_second_iso_is_refused(deploy):
    market, other = deploy(triangle()), deploy(triangle())
    logged(market.iso(), "listening")
    same_journal = command("iso", market.folder / "iso", "--listen", "127.0.0.1:0")
    assert same_journal.returncode == 2 and "another ISO" in same_journal.stderr
    same_port = command("iso", other.folder / "iso", "--listen", market.address)
    assert same_port.returncode == 2 and "in use" in same_port.stderr
    stranger = command("producer", other.folder / "g1", "--iso", market.address)
    assert stranger.returncode == 2 and "not the ISO that issued" in stranger.stderr


def test_a_closed_standard_output_withholds_no_receipt(deploy):
    market = deploy(triangle())
    market.iso().stdout.close()
    for process in [market.producer(name) for name in PAYMENTS]:
        assert finished(process)[1]["status"] == "settled"


@pytest.mark.parametrize("victim", sampled(["iso"], ["iso", "producer"]))
def test_positions_survive_a_kill_between_stages(deploy, tmp_path, victim):
    gate = Gate(tmp_path, "notice")
    market = deploy(gate.on(nashgrid.load(CALM), "wind"))
    payments = {"wind": -2200, "coal": 4000, "gas": 1200}
    producers, iso = {name: market.producer(name) for name in payments}, market.iso()
    gate.reached()
    doomed = iso if victim == "iso" else producers["wind"]
    doomed.kill()
    doomed.wait()
    gate.open()
    if victim == "iso":
        iso = market.iso()
    else:
        producers["wind"] = market.producer("wind")
    for name, process in producers.items():
        [period] = finished(process)[1]["periods"]
        assert (period["recomputed_payment"], period["objection"]) == (payments[name], "")
    assert finished(iso)[0] == 0
    inspection = inspect_journal(market.journal)
    assert [ending.status for ending in inspection.endings] == ["settled"]
    assert not any(own.unsigned_periods for own in inspection.signing.values())
