"""`run --scheduler`, on a real Dask cluster."""

import json
import os
import shutil
import signal
import struct
import sys
import time
from pathlib import Path

import psutil
import pytest

import nashgrid
from mechanisms.errors import RunError
from producer_client import Strategy
from tests.support.commands import Gate, holds, is_dead, wait_for
from tests.support.grids import TRIANGLE_MW, triangle
from tests.support.namespaces import ADDRESSES
from tests.support.soak import sampled

CONSTANTS = {"hydro": 987654.3210987, "gas": 876543.2109876}
# The line is full, so hydro makes 100 MW and gas the other 150.
SCENARIO = """
[lines]
link = {{ from = "north", to = "south", reactance_pu = 0.1, limit_mw = 100 }}

[producers.hydro]
bus = "north"
max_mw = 250
cost = {{ constant = {hydro}, linear = 10, quadratic = 0.01 }}

[producers.gas]
bus = "south"
max_mw = 250
cost = {{ constant = {gas}, linear = 30, quadratic = 0.02 }}
strategy = {{ file = "gate.py", class = "Gate", folder = "{folder}", method = "gain" }}

[loads]
city = {{ bus = "south", mw = 250 }}
"""


class Cluster:
    """`places` gives the address and the command prefix of the scheduler, then of each worker."""

    def __init__(self, shell, port, places):
        (host, prefix), *others = places
        self.address, self.folders, self.workers = f"tcp://{host}:{port}", [], []
        common = ("--no-dashboard", "--dashboard-address")
        dask = (sys.executable, "-m", "dask")
        scheduler = shell.start(
            *prefix, *dask, "scheduler", "--host", host, "--port", str(port), *common, f"{host}:0"
        )
        wait_for(lambda: "Scheduler at" in scheduler.stderr.read_text())
        started = []
        for k, (host, prefix) in enumerate(others):
            self.folders.append(shell.folder / f"worker{k}")
            flags = ("--host", host, "--no-nanny", "--nthreads", "1", *common, f"{host}:0")
            words = ("worker", self.address, "--local-directory", self.folders[-1], *flags)
            started.append(shell.start(*prefix, *dask, *words))
        wait_for(lambda: all("Registered to" in w.stderr.read_text() for w in started))
        self.workers = [psutil.Process(worker.process.pid) for worker in started]

    def children(self):
        living = (worker for worker in self.workers if not is_dead(worker))
        return [child for worker in living for child in worker.children(recursive=True)]

    def files(self):
        # Unlike rglob, os.walk bears a folder being removed under it.
        walked = (entry for folder in self.folders for entry in os.walk(folder))
        return [Path(place) for place, _, names in walked if "gate.py" in names]


def gated_run(shell, cluster, prefix=()):
    gate = Gate(shell.folder, "gain")
    (shell.folder / "reached").unlink(missing_ok=True)
    (shell.folder / "s.toml").write_text(SCENARIO.format(**CONSTANTS, folder=shell.folder))
    run = shell.nashgrid("run", "s.toml", "--scheduler", cluster.address, "--json", prefix=prefix)
    return gate, run, psutil.Process(gate.reached())


@pytest.mark.parametrize("loss", sampled(["killed"], ["killed", "cut off"]))
def test_workers_get_only_their_own_and_a_lost_one_is_replaced(network, shell, loss):
    hosts = ("iso", "hydro", "gas")
    cluster = Cluster(shell, 8786, [(ADDRESSES[host], network.on(host)) for host in hosts])
    gate, run, gas = gated_run(shell, cluster, network.on("iso"))
    [lost] = [k for k, worker in enumerate(cluster.workers) if worker in gas.parents()]
    for k, worker in enumerate(cluster.workers):
        own, other = ("gas", "hydro") if k == lost else ("hydro", "gas")
        family = [worker, *worker.children(recursive=True)]
        assert len(family) == 3
        for name, expected in ((own, True), (other, False)):
            needles = [struct.pack(order, CONSTANTS[name]) for order in ("<d", ">d")]
            assert any(holds(process, needles) for process in family) == expected
    [file] = cluster.files()
    assert cluster.folders[lost] in file.parents

    first = cluster.children()
    (shell.folder / "reached").unlink()
    if loss == "killed":
        cluster.workers[lost].kill()
    else:
        network.cut_off(hosts[1 + lost])
    assert cluster.workers[1 - lost] in psutil.Process(gate.reached()).parents()
    gate.open()
    dispatch_mw = {party["id"]: party["mw"] for party in run.json()["participants"]}
    assert dispatch_mw == pytest.approx({"hydro": 100, "gas": 150, "city": -250})
    assert all(map(is_dead, first)) and not cluster.children()


def test_nothing_is_left_after_any_ending(shell, loopback_address):
    cluster = Cluster(shell, loopback_address.split(":")[1], [("127.0.0.1", ())] * 2)

    class Counting(Strategy):
        periods = 0

        def learn(self, position, receipt):
            self.periods += 1

    scenario = triangle().with_producer("g1", strategy=Counting()).repeated(2)
    result = nashgrid.run(scenario, scheduler=cluster.address)
    assert result.dispatch_mw == pytest.approx(TRIANGLE_MW)
    assert (result.strategies["g1"].periods, cluster.children()) == (2, [])

    class Crashing(Strategy):
        def pose(self, position):
            signal.raise_signal(signal.SIGKILL)

    result = nashgrid.run(
        triangle().with_producer("g2", strategy=Crashing()), scheduler=cluster.address
    )
    assert (result.status, result.reason, cluster.children()) == ("aborted", "g2 crashed", [])

    _, run, _ = gated_run(shell, cluster)
    run.process.terminate()
    assert run.process.wait(60) == 4
    assert json.loads(run.stdout.read_text())["reason"] == "interrupted"
    assert not (cluster.children() or cluster.files())

    _, run, _ = gated_run(shell, cluster)
    run.process.kill()
    wait_for(lambda: not (cluster.children() or cluster.files()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheduler": "tcp://127.0.0.1:0", "in_process": True}, "cannot also be"),
        ({"listen": "127.0.0.1:0"}, "with a scheduler"),
        ({"scheduler": " "}, "address is empty"),
    ],
)
def test_options_that_do_not_fit_are_named(options, words):
    with pytest.raises(nashgrid.InputError, match=words):
        nashgrid.run(triangle(), **options)


def test_a_market_outlasts_the_schedulers_idle_timeout_and_no_cost_reaches_a_log(tmp_path):
    from distributed import Client, LocalCluster

    class Slow(Strategy):
        def learn(self, position, receipt):
            time.sleep(1)

    cost = 31.4159265
    scenario = triangle().with_producer("g1", cost=cost, strategy=Slow())
    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **place) as cluster:
        cluster.scheduler.idle_timeout = 3
        result = nashgrid.run(scenario.repeated(6), scheduler=cluster.scheduler_address)
        assert len(result.settled_periods) == 6

        cluster.scheduler.idle_timeout = None
        with Client(cluster) as client:
            client.run(lambda dask_worker: shutil.rmtree(dask_worker.local_directory))
            with pytest.raises(RunError, match="cannot start a process"):
                nashgrid.run(scenario, scheduler=cluster.scheduler_address)
            log = str([text for rows in client.get_worker_logs().values() for _, text in rows])
    assert "Run Failed" in log and "<a party's job>" in log.replace("\\'", "'")
    assert "Job(" not in log and str(cost) not in log
