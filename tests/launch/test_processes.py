"""The launcher: clean children, and none left behind."""

import asyncio
import json
import pickle
import signal
import struct
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import nashgrid
from iso_server.history.records import Heard
from iso_server.journal.writer import read_journal
from mechanisms.model.costs import Polynomial
from producer_client import Strategy
from tests.support.commands import Gate, command, finished, holds, is_dead, start, wait_for
from tests.support.grids import TRIANGLE_MW, triangle
from tests.support.soak import sampled


def family(producer_pid):
    """The fork server of this producer, the ISO, and all the producers."""
    server = psutil.Process(producer_pid).parent()
    return [server, *server.children()]


@pytest.fixture
def stopped_run(tmp_path):
    gate = Gate(tmp_path, "answer")
    strategy = f'{{ file = "gate.py", class = "Gate", folder = "{tmp_path}", method = "answer" }}'
    (tmp_path / "s.toml").write_text(f'base = "ieee14"\n[producers.g1]\nstrategy = {strategy}\n')
    launcher = start("run", tmp_path / "s.toml", "--json")
    g1 = gate.reached()
    yield launcher, psutil.Process(g1), family(g1)
    launcher.kill()
    launcher.communicate()


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "producer dies", "iso dies"])
def test_no_process_outlives_the_command(stopped_run, how):
    launcher, g1, processes = stopped_run
    assert len(processes) == 1 + 1 + 5
    iso = next(p for p in processes if any(c.status == "LISTEN" for c in p.net_connections()))
    if how.endswith("dies"):
        (g1 if how == "producer dies" else iso).kill()
    else:
        launcher.send_signal(signal.SIGINT if how == "ctrl-c" else signal.SIGTERM)
    status, result, _ = finished(launcher)
    assert (status, result["status"]) == (4, "aborted")
    assert {"producer dies": "g1 crashed", "iso dies": "ISO"}.get(how, "interrupted") in result[
        "reason"
    ]
    assert not any(process.is_running() for process in processes)


def test_children_end_when_the_launcher_is_killed(stopped_run):
    launcher, _, processes = stopped_run
    launcher.kill()
    wait_for(lambda: all(map(is_dead, processes)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_cost_is_in_the_memory_of_its_own_process_alone(tmp_path):
    canary, gate = 987654.3210987, Gate(tmp_path, "learn")
    scenario = gate.on(triangle(), "g1").with_producer("g1", cost=Polynomial((canary, 10, 0.01)))
    needles = [struct.pack("<d", canary), struct.pack(">d", canary), b"987654.321"]
    with ThreadPoolExecutor() as pool:
        running = pool.submit(nashgrid.run, scenario)
        try:
            g1 = gate.reached()
            alive = [process for process in family(g1) if not is_dead(process)]
            assert len(alive) >= 3
            assert [process.pid for process in alive if holds(process, needles)] == [g1]
        finally:
            gate.open()
        assert running.result().total_cost == pytest.approx(canary + 3872)


def test_a_producer_ten_times_slower_changes_nothing(tmp_path):
    class Pausing(Strategy):
        def __init__(self, pause_s):
            self.pause_s = pause_s

        def answer(self, *arguments):
            time.sleep(self.pause_s)
            return super().answer(*arguments)

    scenario = triangle()
    for name, pause_s in (("g1", 0.1), ("g2", 0.1), ("g3", 1.0)):
        scenario = scenario.with_producer(name, strategy=Pausing(pause_s))
    assert nashgrid.run(scenario, out=tmp_path).dispatch_mw == pytest.approx(TRIANGLE_MW)
    heard = [
        r.participant for r in read_journal(tmp_path / "journal.db").records if isinstance(r, Heard)
    ]
    assert heard[: heard.index("g3")].count("g1") >= 2


async def test_both_calls_work_inside_a_running_loop():
    results = [
        nashgrid.run(triangle()),
        *await asyncio.gather(*(nashgrid.run_async(triangle()) for _ in "ab")),
    ]
    assert all(result.dispatch_mw == pytest.approx(TRIANGLE_MW) for result in results)


async def test_cancelling_stops_every_process(tmp_path):
    gate = Gate(tmp_path, "answer")
    task = asyncio.create_task(nashgrid.run_async(gate.on(triangle(), "g1")))
    processes = family(await asyncio.to_thread(gate.reached))
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert not any(process.is_running() for process in processes)


def test_a_proxy_does_not_capture_loopback(monkeypatch):
    for name in ("http_proxy", "https_proxy", "grpc_proxy"):
        monkeypatch.setenv(name, "http://127.0.0.1:0")
    assert nashgrid.run(triangle(join_timeout_s=20)).status == "settled"


@pytest.mark.parametrize("name", sampled(["300_ieee"], ["300_ieee", "2869_pegase"]))
def test_many_producers_leave_at_once(cases, name):
    """News of them fills the launcher's channel one way, while the result fills it the other."""
    case = cases / "pglib" / f"pglib_opf_case{name}.m"
    done = command("run", case, "--disclosure", "any", "--json")
    assert json.loads(done.stdout)["status"] == "settled"


@pytest.mark.parametrize("in_process", [True, False])
def test_the_played_copy_of_a_strategy_comes_back(in_process):
    class Counting(Strategy):
        def __init__(self):
            self.seen = []

        def learn(self, position, receipt):
            self.seen.append(receipt.payment)

    mine, learn = Counting(), Counting.learn
    scenario = triangle().with_producer("g1", strategy=mine).repeated(3)
    result = nashgrid.run(scenario, in_process=in_process)
    assert list(result.strategies) == ["g1"]
    assert result.strategies["g1"].seen == [p.participant("g1").payment for p in result.periods]
    assert (mine.seen, type(result.strategies["g1"]), Counting.learn) == ([], Counting, learn)
    assert "strategies" not in result.to_dict()
    assert pickle.loads(pickle.dumps(result)) == result
